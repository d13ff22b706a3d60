"""Functions that make states, measurements and combs. Their `kwargs` go to each tensor's constructor.

Those named `*_tnet` return a chain, the names of its tensors, and the spaces that join them.
"""

from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np

from ..._inputs import Array
from ...qtools import _markov_krauses
from ..classes._general import Structure
from ..classes.tensors import DEFAULT_SDICT, ConstTensor, SpaceDict, TensorNetwork, VarTensor
from .single import tensor_from_krauses

__all__ = [
    "cmarkov_param_tnet",
    "comb_var",
    "comb_var_tnet",
    "input_state_var",
    "measure_var",
    "mpo_measure_var_tnet",
    "mps_var_tnet",
]

Chain: TypeAlias = tuple[TensorNetwork, list[str], list[Hashable]]


def _chain(tensors: list[Any], joins: list[Hashable], name: str, sdict: SpaceDict) -> Chain:
    return TensorNetwork(tensors, sdict, name), [tensor.name for tensor in tensors], joins


def _sites(
    spaces: list[Hashable], name: str, sdict: SpaceDict, bond: int, state: bool, **kwargs: Any
) -> Chain:
    bonds = sdict.arrange_bonds(len(spaces) - 1, bond, (name, "BOND"))
    sites = [
        VarTensor([space, *bonds[max(k - 1, 0) : k + 1]], sdict, f"{name}, {k}", [space] * state, **kwargs)
        for k, space in enumerate(spaces)
    ]
    return _chain(sites, bonds, name, sdict)


def mps_var_tnet(
    output_spaces: list[Hashable],
    name: str,
    sdict: SpaceDict = DEFAULT_SDICT,
    mps_bond_dim: int = 1,
    **kwargs: Any,
) -> Chain:
    """A variable MPS, as the sites of its density matrix."""
    return _sites(output_spaces, name, sdict, mps_bond_dim**2, True, **kwargs)


def input_state_var(
    output_spaces: list[Hashable],
    name: str,
    sdict: SpaceDict = DEFAULT_SDICT,
    mps_bond_dim: int | None = None,
    **kwargs: Any,
) -> VarTensor | TensorNetwork:
    """A variable state: dense, or an MPS if it has a bond dimension."""
    if mps_bond_dim is None:
        return VarTensor(output_spaces, sdict, name, output_spaces, **kwargs)
    return mps_var_tnet(output_spaces, name, sdict, mps_bond_dim, **kwargs)[0]


def mpo_measure_var_tnet(
    input_spaces: list[Hashable],
    name: str,
    sdict: SpaceDict = DEFAULT_SDICT,
    bond_dim: int = 1,
    **kwargs: Any,
) -> Chain:
    """A pre-SLD as an MPO."""
    return _sites(input_spaces, name, sdict, bond_dim, False, is_measurement=True, **kwargs)


def measure_var(
    input_spaces: list[Hashable],
    name: str,
    sdict: SpaceDict = DEFAULT_SDICT,
    bond_dim: int | None = None,
    **kwargs: Any,
) -> VarTensor | TensorNetwork:
    """A pre-SLD: dense, or an MPO if it has a bond dimension."""
    if bond_dim is None:
        return VarTensor(input_spaces, sdict, name, is_measurement=True, **kwargs)
    return mpo_measure_var_tnet(input_spaces, name, sdict, bond_dim, **kwargs)[0]


def comb_var_tnet(
    structure: Structure, name: str, sdict: SpaceDict = DEFAULT_SDICT, ancilla_dim: int = 1, **kwargs: Any
) -> Chain:
    """A variable comb as one channel for each `(inputs, outputs)`, joined by ancillas."""
    ancillas = sdict.arrange_spaces(len(structure) - 1, ancilla_dim, (name, "ANCILLA"))
    teeth = []
    for k, (inputs, outputs) in enumerate(structure):
        before, after = ancillas[max(k - 1, 0) : k], ancillas[k : k + 1]
        spaces = [*inputs, *before, *outputs, *after]
        teeth.append(VarTensor(spaces, sdict, f"{name}, tooth: {k}", [*after, *outputs], **kwargs))
    return _chain(teeth, ancillas, name, sdict)


def comb_var(
    structure: Structure,
    name: str,
    sdict: SpaceDict = DEFAULT_SDICT,
    ancilla_dim: int | None = None,
    **kwargs: Any,
) -> VarTensor | TensorNetwork:
    """A variable comb: whole, or in teeth if `ancilla_dim` limits its memory."""
    if ancilla_dim is not None:
        return comb_var_tnet(structure, name, sdict, ancilla_dim, **kwargs)[0]
    spaces = [space for inputs, outputs in structure for space in (*inputs, *outputs)]
    return VarTensor(spaces, sdict, name, comb_structure=structure, **kwargs)


def cmarkov_param_tnet(
    krauses: list[Array],
    dkrauses: list[Array],
    input_spaces: list[list[Hashable]],
    output_spaces: list[list[Hashable]],
    transition_mat: Array,
    name: str,
    sdict: SpaceDict = DEFAULT_SDICT,
    initial_prob: Array | None = None,
    trace_end: bool = True,
    **kwargs: Any,
) -> Chain:
    """Uses of a random unitary whose choice follows a Markov chain.

    In state i a use applies `krauses[i]`, rescaled to an isometry, and moves to state j with probability
    `transition_mat[i, j]`. The chain starts from `initial_prob`, uniform by default; its last state is
    traced out if `trace_end`, and otherwise left on the last of the spaces returned.
    """
    count = len(krauses)
    norms = [np.linalg.norm(kraus, 2) for kraus in krauses]
    maps = [([k / norm], [dk / norm]) for k, dk, norm in zip(krauses, dkrauses, norms, strict=True)]
    step, dstep = _markov_krauses(maps, transition_mat)
    memory = sdict.arrange_spaces(len(input_spaces) + 1, count, (name, "ENV"))
    start = np.diag(np.full(count, 1 / count) if initial_prob is None else initial_prob)
    tensors = [ConstTensor(memory[:1], start, sdict, name=f"{name}, start", output_spaces=memory[:1])]
    for k, (inputs, outputs) in enumerate(zip(input_spaces, output_spaces, strict=True)):
        sides = [memory[k], *inputs], [memory[k + 1], *outputs]
        tensors.append(tensor_from_krauses(step, *sides, sdict, dstep, name=f"{name}, {k}", **kwargs))
    if trace_end:
        tensors.append(sdict.choi_identity(memory[-1:], name=f"{name}, end"))
    return _chain(tensors, memory, name, sdict)

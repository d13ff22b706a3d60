"""Reading a connected tensor network as a circuit: its nodes, the direction of its wires, their order."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qmetro_graph import WiringError

from .._inputs import TOLERANCE
from .._maps import largest
from ..qmtensor.classes._general import Structure
from ..qmtensor.classes.tensors import ConstTensor, TensorNetwork
from ..qmtensor.operations import contr, is_const, is_measurement, is_var


@dataclass(eq=False)
class Piece:
    """The tensors that make one node: a single one, or the sites of a chain in order."""

    tensors: list[Any]
    teeth: Structure

    @property
    def name(self) -> str:
        return str(self.tensors[0].name)

    @property
    def inputs(self) -> list[Hashable]:
        return [space for inputs, _ in self.teeth for space in inputs]

    @property
    def outputs(self) -> list[Hashable]:
        return [space for _, outputs in self.teeth for space in outputs]


def read(network: TensorNetwork) -> list[Piece]:
    """The nodes of a connected network. Its measurements, which multiply, become one."""
    groups = _bonded(network)
    measured = [tensor for group in groups if is_measurement(group[0]) for tensor in group]
    if not measured:
        raise WiringError(f"{list(network.tensors)[:5]} lead to no measurement. Add one with measure_var.")
    groups = [group for group in groups if not is_measurement(group[0])]
    pieces = [Piece(measured, [(_physical(measured), [])])]
    loose = []
    for group in groups:
        if is_var(group[0]) or any(tensor.output_spaces for tensor in group):
            outputs = [space for tensor in group for space in tensor.output_spaces]
            teeth = group[0].comb_structure if len(group) == 1 else None
            pieces.append(
                Piece(group, teeth or [([s for s in _physical(group) if s not in outputs], outputs)])
            )
        else:
            loose.append(group)

    # A constant need not say which spaces are outputs: its inputs are those that a neighbour gives out.
    given = {space for piece in pieces for space in piece.outputs}
    group_of = {tensor.name: group for group in loose for tensor in group}
    joined = TensorNetwork([tensor for group in loose for tensor in group], network.sdict, "")
    for names in joined.connected_components():
        group = group_of[names[0]]
        if len(group) < len(names):
            group = [_merged([joined.tensors[name] for name in names])]
        spaces = _physical(group)
        pieces.append(
            Piece(group, [([s for s in spaces if s in given], [s for s in spaces if s not in given])])
        )

    for piece in pieces:
        if is_const(piece.tensors[0]) and piece.inputs:  # only a state can stay a chain
            piece.tensors = [_merged(piece.tensors)]
    _check_wires(pieces, network)
    _split_teeth(pieces)
    return pieces


def _physical(tensors: Sequence[Any]) -> list[Hashable]:
    return [space for tensor in tensors for space in tensor.physical_spaces]


def _merged(tensors: list[Any]) -> ConstTensor:
    """The product of constants, under the first one's name."""
    if len(tensors) == 1:
        return tensors[0]
    product = contr(*tensors)
    product.name = tensors[0].name
    product.output_spaces = [s for tensor in tensors for s in tensor.output_spaces if s in product.spaces]
    return product


def _bonded(network: TensorNetwork) -> list[list[Any]]:
    """The tensors that bonds join, each group as a chain from end to end."""
    bonds = {space: ends for space, ends in network.edges.items() if space in network.sdict.bond_spaces}
    if open_bonds := [space for space, ends in bonds.items() if len(ends) == 1]:
        raise WiringError(f"The bonds {open_bonds} join nothing. The end of a chain has no outer bond.")
    skeleton = TensorNetwork([], network.sdict, "")
    skeleton.tensors, skeleton.edges = network.tensors, bonds
    groups = []
    for names in skeleton.connected_components():
        members = [network.tensors[name] for name in names]
        if len({(is_var(tensor), is_measurement(tensor)) for tensor in members}) > 1:
            raise WiringError(
                f"Bonds join {names[:5]}: they must be all constant, all state or all measurement."
            )
        counts = [len(tensor.bond_spaces) for tensor in members]
        is_chain = max(counts) <= 2 and min(counts) < 2
        if is_const(members[0]) and not (is_chain and all(len(t.physical_spaces) == 1 for t in members)):
            groups.append([_merged(members)])
            continue
        if not is_chain:
            raise WiringError(
                f"Bonds join {names[:5]} in a ring or a tree. Only an open chain can be optimised."
            )
        chain = [members[counts.index(min(counts))]]
        while len(chain) < len(members):
            near = {name for bond in chain[-1].bond_spaces for name in bonds[bond]}
            chain.append(network.tensors[(near - {tensor.name for tensor in chain[-2:]}).pop()])
        groups.append(chain)
    return groups


def _check_wires(pieces: list[Piece], network: TensorNetwork) -> None:
    """Each input needs one source. Those of dimension 1 that have none are dropped."""
    sources: dict[Hashable, str] = {}
    for piece in pieces:
        for space in piece.outputs:
            if space in sources:
                raise WiringError(
                    f"Space {space!r} is an output of both {sources[space]!r} and {piece.name!r}."
                )
            sources[space] = piece.name
    for piece in pieces:
        if unfed := [s for s in piece.inputs if s not in sources and network.sdict[s] > 1]:
            raise WiringError(
                f"{piece.name!r} takes the spaces {unfed}, which no tensor gives out. Prepare them with a "
                "state, or list them in output_spaces."
            )
        if not is_measurement(piece.tensors[0]):
            piece.teeth = [
                ([s for s in inputs if s in sources], list(outputs)) for inputs, outputs in piece.teeth
            ]


def _split_teeth(pieces: list[Piece]) -> None:
    """Run through the circuit, and cut a constant into teeth wherever the rest waits for its early outputs.

    The product of two channels is one tensor, although a control may lead from the first to the second.
    """
    taker = {space: piece for piece in pieces for space in piece.inputs}
    ready: set[Hashable] = set()
    done = dict.fromkeys(pieces, 0)
    awake = list(pieces)
    while awake:
        piece = awake.pop()
        while done[piece] < len(piece.teeth) and ready.issuperset(piece.teeth[done[piece]][0]):
            outputs = piece.teeth[done[piece]][1]
            ready.update(outputs)
            awake += [taker[space] for space in outputs if space in taker]
            done[piece] += 1
        if not awake:  # if no constant can be cut, what is left is a cycle, which the compiler reports
            stuck = (p for p in pieces if done[p] < len(p.teeth) and is_const(p.tensors[0]))
            cut = next((p for p in stuck if _cut(p, done[p], ready)), None)
            awake = [] if cut is None else [cut]


def _cut(piece: Piece, k: int, ready: set[Hashable]) -> bool:
    """Split tooth `k` after the outputs that do not depend on inputs still to come, if there are any."""
    (inputs, outputs), tensor = piece.teeth[k], piece.tensors[0]
    late = [space for space in piece.inputs if space not in ready]
    early: list[Hashable] = []
    for space in outputs:
        marginal = tensor.choi_trace(*(s for s in piece.outputs if s not in {*ready, *early, space}))
        blind = marginal.choi_trace(*late) * tensor.sdict.choi_identity(late) * (1 / tensor._size(late))
        pairs = zip((marginal - blind)._arrays(), tensor._arrays(), strict=True)
        if np.all([largest(signal) <= TOLERANCE * largest(whole) for signal, whole in pairs]):
            early.append(space)
    if early:
        rest = [s for s in inputs if s not in ready], [s for s in outputs if s not in early]
        piece.teeth[k : k + 1] = [([s for s in inputs if s in ready], early), rest]
    return bool(early)

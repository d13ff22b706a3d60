"""The standard protocols, optimised by the see-saw.

Each returns the QFI, its history, the protocol, and whether the search converged. A probe comes before its
ancilla. `artificial_noise_after` has no effect, and neither have the tuning options of `iss_opt`, which are
accepted as `kwargs`. A comb counts once in `number_of_channels`, and has a control between any two teeth.
"""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np

from qmetro_graph import ArgumentError, Channel, Result, Wire

from .._inputs import Array, as_count
from ..iss_opt._values import control_start, padded
from ..iss_opt.main import _optimize, iss_opt
from ..param_channel.param_channel import ParamChannel
from ._uses import Uses, as_one_system, warn_of_single_use
from .errors import UnitalDimsError

__all__ = [
    "iss_adaptive_qfi",
    "iss_channel_qfi",
    "iss_parallel_qfi",
    "iss_tnet_adaptive_qfi",
    "iss_tnet_collisional_qfi",
    "iss_tnet_parallel_qfi",
]


def iss_channel_qfi(
    channel: ParamChannel,
    ancilla_dim: int = 1,
    env_inp_state: Array | None = None,
    artificial_noise_after: bool | None = True,
    **kwargs: Any,
) -> tuple[float, list[float], Array, Array, bool]:
    """One use. The protocol is the input's density matrix and the SLD."""
    warn_of_single_use(channel)
    as_one_system(channel)
    return iss_parallel_qfi(channel, 1, ancilla_dim, None, env_inp_state, **kwargs)


def iss_parallel_qfi(
    channel: ParamChannel,
    number_of_channels: int,
    ancilla_dim: int,
    artificial_noise_after: bool | None = None,
    env_inp_state: Array | None = None,
    **kwargs: Any,
) -> tuple[float, list[float], Array, Array, bool]:
    """Entangled probes and one ancilla. The protocol is the input's density matrix and the SLD."""
    uses = Uses(channel, number_of_channels, env_inp_state)
    found = _parallel(uses, _ancilla(ancilla_dim), None, None, kwargs)
    return found.qfi, found.history, found.choi("rho0"), found.sld(), found.converged


def iss_tnet_parallel_qfi(
    channel: ParamChannel,
    number_of_channels: int,
    ancilla_dim: int,
    mps_bond_dim: int,
    measure_bond_dim: int,
    artificial_noise_after: bool | None = None,
    env_inp_state: Array | None = None,
    **kwargs: Any,
) -> tuple[float, list[float], list[Array], list[Array], bool]:
    """The same with an MPS and an MPO, whose last site is the ancilla's even if its dimension is 1.

    A site is (left, physical, right), without the outer bonds; for the MPO, physical = d·row + column.
    """
    uses = Uses(channel, number_of_channels, env_inp_state)
    ancilla = _ancilla(ancilla_dim)
    found = _parallel(uses, ancilla, mps_bond_dim, measure_bond_dim, kwargs)
    empty = [] if ancilla else [np.ones((1, 1, 1))]
    state, pre_sld = _sites(found.mps() + empty, mps_bond_dim), _sites(found.mpo() + empty, measure_bond_dim)
    return found.qfi, found.history, state, pre_sld, found.converged


def iss_adaptive_qfi(
    channel: ParamChannel,
    number_of_channels: int,
    ancilla_dim: int,
    artificial_noise_after: bool | None = None,
    env_inp_state: Array | None = None,
    **kwargs: Any,
) -> tuple[float, list[float], Array, Array, bool]:
    """One whole comb. Its Choi matrix is on the channels' inputs, the last ancilla, then their outputs."""
    uses = Uses(channel, number_of_channels, env_inp_state)
    teeth = [(uses.outputs[max(k - 1, 0) : k], [dim]) for k, dim in enumerate(uses.inputs)]
    teeth[-1][1].extend(_ancilla(ancilla_dim))
    comb = uses.strategy.comb(teeth, name="comb")
    wires: list[Wire] = []
    for k in range(len(teeth)):
        probe, *ancilla = comb.tooth(k, wires)
        wires = [uses(probe), *ancilla]
    uses.strategy.measure(wires)
    found = _run(uses, {}, kwargs)
    return found.qfi, found.history, found.choi("comb"), found.sld(), found.converged


def iss_tnet_adaptive_qfi(
    channel: ParamChannel,
    number_of_channels: int,
    ancilla_dim: int,
    unital_teeth: bool = False,
    initial_teeth: list[Array] | None = None,
    initial_sld: Array | None = None,
    artificial_noise_after: bool | None = True,
    fixed_teeth: list[tuple[int, Array]] | None = None,
    env_inp_state: Array | None = None,
    **kwargs: Any,
) -> tuple[float, list[float], list[Array], Array, bool]:
    """A control between the uses. The protocol is the Choi matrices `[rho0, C0, C1, …]`, and the SLD.

    `initial_teeth` starts the search from the first teeth, and `fixed_teeth` holds `(index, value)` of those
    that stay as they are. `initial_sld` has no effect: the SLD is solved for exactly.
    """
    uses = Uses(channel, number_of_channels, env_inp_state)
    ancilla, count = _ancilla(ancilla_dim), len(uses.inputs)
    teeth = _Teeth(
        uses, ["rho0", *(f"C{k}" for k in range(count - 1))], unital_teeth, initial_teeth, fixed_teeth
    )
    probe, *rest = uses.strategy.state([uses.inputs[0], *ancilla], teeth.fixed.get("rho0"), name="rho0")
    for k in range(count - 1):
        probe, *rest = teeth.control(k, [uses(probe), *rest])
    uses.strategy.measure([uses(probe), *rest])
    found = _run(uses, teeth.initial, kwargs)
    return found.qfi, found.history, [found.choi(name) for name in teeth.names], found.sld(), found.converged


def iss_tnet_collisional_qfi(
    channel: ParamChannel,
    number_of_channels: int,
    ancilla_dim: int,
    mps_bond_dim: int,
    measure_bond_dim: int,
    unital_teeth: bool = False,
    initial_teeth: list[Array] | None = None,
    artificial_noise_after: bool | None = True,
    fixed_teeth: list[tuple[int, Array]] | None = None,
    env_inp_state: Array | None = None,
    **kwargs: Any,
) -> tuple[float, list[float], list[Array], list[Array], list[Array], bool]:
    """A fresh ancilla for each control. The protocol is the MPS, the teeth `[C0, C1, …]` and the MPO.

    The MPS has the probe first and the MPO has it last; sites are as in `iss_tnet_parallel_qfi`.
    """
    uses = Uses(channel, number_of_channels, env_inp_state)
    ancilla, count = _ancilla(ancilla_dim), len(uses.inputs) - 1
    teeth = _Teeth(uses, [f"C{k}" for k in range(count)], unital_teeth, initial_teeth, fixed_teeth)
    probe, *fresh = uses.strategy.state(
        [uses.inputs[0], *ancilla * count], bond_dim=mps_bond_dim, name="rho0"
    )
    spent: list[Wire] = []
    for k in range(count):
        probe, *left = teeth.control(k, [uses(probe), *fresh[k : k + 1]])
        spent += left
    uses.strategy.measure([*spent, uses(probe)], bond_dim=measure_bond_dim)
    found = _run(uses, teeth.initial, kwargs)
    empty = [] if ancilla else [np.ones((1, 1, 1))] * count
    state, pre_sld = _sites(found.mps() + empty, mps_bond_dim), _sites(empty + found.mpo(), measure_bond_dim)
    return (
        found.qfi,
        found.history,
        state,
        [found.choi(name) for name in teeth.names],
        pre_sld,
        found.converged,
    )


class _Teeth:
    """Places the controls, and turns the Choi matrices that were given for them into channels."""

    def __init__(self, uses: Uses, names: list[str], unital: bool, initial: Any, fixed: Any) -> None:
        self.names, self._uses, self._unital = names, uses, unital
        starts, kept = [] if initial is None else list(initial), dict(fixed or [])
        if len(starts) > len(names) or any(index not in range(len(names)) for index in kept):
            raise ArgumentError(
                f"The protocol has the {len(names)} teeth {names[:3]}…, counted from 0; initial_teeth has "
                f"{len(starts)}, and fixed_teeth names {list(kept)}."
            )
        self.fixed = {names[index]: value for index, value in kept.items()}
        pairs = zip(names, starts, strict=False)
        self.initial = {name: value for name, value in pairs if name not in self.fixed and value is not None}

    def control(self, k: int, wires: list[Wire]) -> Any:
        name, uses = f"C{k}", self._uses
        out_dims = [uses.inputs[k + 1], *(wire.dim for wire in wires[1:])]
        ancilla = int(np.prod(out_dims[1:]))
        dims = uses.outputs[k] * ancilla, uses.inputs[k + 1] * ancilla
        if name in self.fixed:
            value = Channel.from_choi(self.fixed[name], dims=dims)
            return uses.strategy.control(wires, value, out_dims=out_dims, name=name)
        if self._unital and dims[0] != dims[1]:
            raise UnitalDimsError(uses.inputs[k + 1 : k + 2], uses.outputs[k : k + 1])
        if name in self.initial:
            self.initial[name] = control_start(self.initial[name], dims, self._unital)
        return uses.strategy.control(
            wires, out_dims=out_dims, kind="unital" if self._unital else "cptp", name=name
        )


def _ancilla(dim: int) -> list[int]:
    dim = as_count(dim, "ancilla_dim")
    return [dim] if dim > 1 else []


def _parallel(
    uses: Uses, ancilla: list[int], state_bond: int | None, sld_bond: int | None, options: dict[str, Any]
) -> Result:
    wires = uses.strategy.state(uses.inputs + ancilla, bond_dim=state_bond, name="rho0")
    count = len(uses.inputs)
    uses.strategy.measure([*map(uses, wires[:count]), *wires[count:]], bond_dim=sld_bond)
    return _run(uses, {}, options)


def _run(uses: Uses, initial: dict[str, Any], options: dict[str, Any]) -> Result:
    inspect.signature(iss_opt).bind(None, **options)  # a misspelt option is a TypeError
    return _optimize(uses.strategy, initial, options.get("print_messages", False))


def _sites(chain: Sequence[Array], bond: int) -> list[Array]:
    """Sites with one physical axis and the full bond dimension, without the outer bonds."""
    sites = padded(chain, int(bond))
    sites[0] = sites[0][0]
    sites[-1] = sites[-1][..., 0]
    return sites

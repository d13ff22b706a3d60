"""Export to QuTiP and Qiskit. Their objects need no import: pass them wherever arrays go.

An operator has the same matrix in all three libraries. So wires are in QuTiP's order, and in the reverse
of Qiskit's, whose subsystem 0 is the last factor of a Kronecker product.
"""

import importlib
import math
from typing import Any

from ._api.result import Result
from ._engine.circuit.steps import require_qubits
from ._engine.readout import require_povms
from ._model.arrays import Array
from ._model.channel import Channel, require_channel
from ._model.errors import ArgumentError, MissingLibraryError, WiringError
from ._model.inputs import as_counts
from ._model.limits import require_memory
from ._model.linalg import swap_factors
from ._model.nodes import MeasureNode
from ._model.subsystems import require_fit
from .compiler.checks import check

__all__ = ["to_circuit", "to_qiskit", "to_qutip"]


def _library(module: str, where: str) -> Any:
    name = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingLibraryError(
            f"{where} needs {name}, which could not be imported. Install it: pip install {name}"
        ) from error


def _wires(channel: Channel, in_dims: Any, out_dims: Any, where: str) -> tuple[list[int], list[int]]:
    """The dimensions of the input and output wires: as given, or the environment and the system."""
    if out_dims is None and channel.dims[0] == channel.dims[1] and channel.env_dim[0] == channel.env_dim[1]:
        out_dims = in_dims = None if in_dims is None else as_counts(in_dims, f"{where}: in_dims")
    sides = []
    for k, (name, given) in enumerate((("in_dims", in_dims), ("out_dims", out_dims))):
        total, env = channel.dims[k], channel.env_dim[k]
        default = [env, total // env] if 1 < env < total else [total]
        dims = default if given is None else list(as_counts(given, f"{where}: {name}"))
        if math.prod(dims) != total:
            raise WiringError(f"{where}: {name} = {dims} must multiply to the channel's dimension, {total}.")
        if given is not None:
            require_fit(channel._factors[k], dims, where, "the channel", f"{name} is")
        sides.append(dims)
    return sides[0], sides[1]


def to_qutip(channel: Channel, in_dims: Any = None, out_dims: Any = None) -> Any:
    """The channel, without its derivative, as a QuTiP superoperator with `superrep="super"`.

    Args:
        channel: A `Channel`, such as `result.channel(name)`.
        in_dims: The dimensions of the input wires, which become QuTiP's subsystems in the same order.
            If left out there is one wire, after the environment if the channel has memory.
        out_dims: The same for the output; `in_dims` if left out and the sizes agree.
    """
    channel = require_channel(channel, "to_qutip")
    ins, outs = _wires(channel, in_dims, out_dims, "to_qutip")
    d_in, d_out = channel.dims
    # Stacked columns: S[(o', o), (i', i)] takes ρ[i, i'] to ρ[o, o'].
    stacked = channel.choi.reshape(d_out, d_in, d_out, d_in).transpose(2, 0, 3, 1).reshape(d_out**2, d_in**2)
    return _library("qutip", "to_qutip").Qobj(
        stacked.copy(), dims=[[outs, outs], [ins, ins]], superrep="super"
    )


def to_qiskit(channel: Channel, in_dims: Any = None, out_dims: Any = None) -> Any:
    """The channel, without its derivative, as a `qiskit.quantum_info.Choi`.

    Args:
        channel: A `Channel`, such as `result.channel(name)`.
        in_dims: The dimensions of the input wires, in this package's order. The **last** wire becomes
            Qiskit's subsystem 0. If left out, Qiskit splits a power of two into qubits.
        out_dims: The same for the output; `in_dims` if left out and the sizes agree.
    """
    channel = require_channel(channel, "to_qiskit")
    ins, outs = _wires(channel, in_dims, out_dims, "to_qiskit")
    input_dims, output_dims = (
        dims[0] if len(dims) == 1 and in_dims is None and out_dims is None else tuple(dims[::-1])
        for dims in (ins, outs)
    )
    d_in, d_out = channel.dims
    choi = swap_factors(channel.choi, d_out, d_in).copy()
    return _library("qiskit.quantum_info", "to_qiskit").Choi(
        choi, input_dims=input_dims, output_dims=output_dims
    )


def to_circuit(r: Result, channel: Any = None) -> Any:
    """One run of an optimised protocol as a `qiskit.QuantumCircuit`, whose counts go to `m.estimate`.

    It prepares the states, applies the controls with ancillas that are reset and used again, and measures
    as `r.measurement()` says. Every wire must have a power of two for its dimension.

    Each use of a channel is a *place* between two barriers, the first of which has the node's name as its
    label. A gate appended to that barrier's `qubits` has the matrix that it has here. If the channel changes
    the dimension, the last of those qubits enter in |0⟩, or are discarded.

    The bits, in the register "meas", read from left to right: the number of the outcome of each measurement,
    and within one of each POVM, in binary. For one projective measurement, `int(key, 2)` is the column of
    `basis`.

    Args:
        r: What `optimize` or `load` returned.
        channel: What fills the places; they stay empty if it is left out. A Qiskit gate or circuit goes in
            as it is, with any delays and unbound parameters. Any other channel, such as `ch.at(delta)`,
            becomes gates if it is unitary, and else a `kraus` instruction, which Aer runs. A mapping, as
            for `r.freeze`, gives these by node or by old channel; the other nodes keep their own channel.
            A driven step needs a channel from `from_lindblad`; an empty place lacks its drive too.

    Examples:
        >>> import qmetro_graph as qg
        >>> from qiskit.circuit.library import RZGate
        >>> r = qg.optimize(qg.strategies.adaptive(qg.channels.par_dephasing(0.9), 2, 1), seed=0)
        >>> circuit = qg.interop.to_circuit(r, RZGate(0.05))
        >>> len([step for step in circuit.data if step.label]), circuit.num_clbits
        (2, 1)
    """
    if not isinstance(r, Result):
        raise ArgumentError(
            f"to_circuit needs a Result, but got {type(r).__name__}. Pass qmetro_graph.optimize(strategy), "
            "also for a strategy whose states and controls are all fixed."
        )
    graph = r._solution.graph
    require_qubits(graph)
    require_povms(graph, "to_circuit")
    _library("qiskit", "to_circuit")

    from ._engine.circuit import build, places  # noqa: PLC0415  (Qiskit)

    fillings = places.fillings(r._solution, channel)
    return build.build(r._solution, _bases(r, [part.measurements[0] for part in check(graph)]), fillings)


def _bases(r: Result, nodes: list[MeasureNode]) -> dict[str, Array | None]:
    """The basis of each measurement that has no POVM, also if it sees nothing of θ."""
    for node in nodes:
        if node.povm is None:
            require_memory(
                64 * math.prod(node.in_dims) ** 2,
                f"to_circuit: diagonalising the measurement {node.name!r}",
                'Optimise with one fixed POVM for each wire, s.measure(wires, povm=..., bond_dim="auto")',
            )
    return {node.name: None if node.povm else r._likelihood(node.name).readouts[0].basis for node in nodes}

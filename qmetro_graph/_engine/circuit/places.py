"""What stands in the place of each use of a channel."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus

from qmetro_graph._language import values
from qmetro_graph._language.controls import as_control
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.defects import warn
from qmetro_graph._model.errors import ArgumentError, WiringError
from qmetro_graph._model.foreign.qiskit import is_circuit
from qmetro_graph._model.gate import GateNode
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.nodes import ChannelNode, Node
from qmetro_graph._model.solution import Solution
from qmetro_graph._model.text import printable

from .gates import as_gates, fewest
from .steps import qubits_for


def label_of(name: str) -> str:
    """Qiskit's drawers take a label as it is, and matplotlib reads a formula between two dollar signs."""
    return printable(name).replace("$", r"\$") if name.count("$") > 1 else printable(name)


def fillings(solution: Solution, channel: Any) -> dict[str, QuantumCircuit]:
    """A circuit for each use of a channel, on as many qubits as the larger of its input and output."""
    graph, uses = solution.graph, values.uses_of(solution.graph)
    if channel is None:
        if graph.driven:
            warn(
                f"to_circuit: the circuit lacks the drives of {values.listing(graph.driven)}, since they act "
                "within places that stay empty. Pass the channel, or {} for the steps' own; or play "
                "result.angles(name) there."
            )
        return {node.name: QuantumCircuit(_size(node)) for node in uses}
    given = {node.name: node.channels[0] for node in uses}
    given |= values.replacements(graph, channel, "to_circuit: the channel for the driven step")
    made: dict[tuple[Any, ...], QuantumCircuit] = {}
    found = {}
    for node in uses:
        if isinstance(node, GateNode):
            parts = solution.tensors.get(node.name, ())
            given[node.name] = node.with_channels([given[node.name]]).as_channel(parts)
        key = id(given[node.name]), node.in_dims, node.out_dims, node.channels[0].env_dim
        if key not in made:
            place = ChannelNode(node.name, node.in_dims, node.out_dims, node.channels[0])
            made[key] = _filling(place, given[node.name])
        found[node.name] = made[key]
    return found


def _size(node: Node) -> int:
    return qubits_for(max(node.channels[0].dims))


def _filling(node: ChannelNode, value: Any) -> QuantumCircuit:
    # A transpiled circuit has moved its qubits, so only its matrix is of use.
    if is_circuit(value) and getattr(value, "layout", None) is None:
        return _verbatim(node, value)
    where = f"to_circuit: the channel for {node.name!r}"
    if isinstance(value, Channel):
        values.with_channels(Graph({node.name: node}, ()), value)
    elif np.isscalar(value):
        raise ArgumentError(
            f"{where} must be a Channel, a Qiskit gate, circuit or channel, or a mapping to these; got "
            f"{value!r}. For an offset δ of θ, pass ch.at(δ)."
        )
    kraus, side = fewest(as_control(value, *node.channel.dims, where).kraus), 2 ** _size(node)
    count, d_out, d_in = kraus.shape
    if count * d_out <= side:
        return as_gates(kraus, node.name)
    # Qiskit's channels are square. New qubits are traced out, and those that are left over are set to |0⟩.
    square = np.kron(np.eye(side // d_in)[:, None, :], np.pad(kraus, ((0, 0), (0, side - d_out), (0, 0))))
    circuit = QuantumCircuit(_size(node))
    circuit.append(Kraus(list(square)).to_instruction(), circuit.qubits)
    return circuit


def _verbatim(node: ChannelNode, value: Any) -> QuantumCircuit:
    """The user's own instructions, with any delays and unbound parameters."""
    if value.num_qubits != _size(node):
        raise WiringError(
            f"to_circuit: channel {node.name!r} acts on {_size(node)} qubit(s), any environment included, "
            f"but its replacement on {value.num_qubits}. Use one of that size; a mapping {{name: gate}} "
            "replaces only some."
        )
    own = value
    if not isinstance(value, QuantumCircuit):
        own = QuantumCircuit(value.num_qubits, value.num_clbits)
        own.append(value, own.qubits, own.clbits)
    circuit = QuantumCircuit(own.qubits)
    for instruction in own.data:
        if instruction.clbits:
            raise ArgumentError(
                f"to_circuit: the replacement of {node.name!r} uses classical bits, which would be mixed up "
                "with the outcomes. If it measures only at the end, pass "
                "circuit.remove_final_measurements(inplace=False)."
            )
        circuit.append(instruction)
    return circuit

"""From steps to one circuit, on qubits that are reset and used again."""

import heapq
import warnings
from collections.abc import Iterable
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, Reset

from qmetro_graph._language.values import listing
from qmetro_graph._model.arrays import Array
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.solution import Solution

from .gates import as_gates
from .order import narrow_order
from .places import label_of
from .steps import Line, protocol_steps


class _Tape:
    """Operations in order, and where each line is. A list of qubits starts with the least significant."""

    def __init__(self) -> None:
        self.operations: list[tuple[Any, list[int]]] = []
        self.held: dict[Line, list[int]] = {}
        self.size = 0
        self._spent: list[int] = []

    def take(self, lines: Iterable[Line], size: int = 0) -> list[int]:
        """The qubits of these lines, and as many in |0⟩ as make `size`."""
        qubits = [qubit for line in reversed(list(lines)) for qubit in self.held.pop(line)]
        while len(qubits) < size:
            if self._spent:
                qubits.append(heapq.heappop(self._spent))
                self.operations.append((Reset(), qubits[-1:]))
            else:
                qubits.append(self.size)
                self.size += 1
        return qubits

    def give(self, qubits: list[int], lines: Iterable[Line], needed: set[Line]) -> None:
        """Put the lines on the lowest of these qubits, and free whatever is not `needed`."""
        spent = []
        for line in reversed(list(lines)):
            own, qubits = qubits[: line.qubits], qubits[line.qubits :]
            if line in needed:
                self.held[line] = own
            else:
                spent += own
        for qubit in spent + qubits:
            heapq.heappush(self._spent, qubit)


def build(
    solution: Solution, bases: dict[str, Array | None], places: dict[str, QuantumCircuit]
) -> QuantumCircuit:
    """`bases` is as for `protocol_steps`, and `places` comes from `fillings`."""
    steps, outcomes = protocol_steps(solution, bases)
    needed = {line for step in steps for line in step.inputs}.union(outcomes)
    tape = _Tape()
    known: dict[tuple[Any, ...], QuantumCircuit] = {}
    for step in narrow_order(steps):
        if step.kraus is None:
            part = places[step.node]
            before, after = [Barrier(part.num_qubits, label_of(step.node))], [Barrier(part.num_qubits)]
        else:
            if (key := (step.kraus.shape, step.kraus.tobytes())) not in known:
                known[key] = as_gates(step.kraus, step.node)
            part, before, after = known[key], [], []
        qubits = tape.take(step.inputs, part.num_qubits)
        tape.operations += [(operation, qubits) for operation in (*before, part, *after) if qubits]
        tape.give(qubits, step.outputs, needed)
    read = tape.take(outcomes)
    circuit = QuantumCircuit(QuantumRegister(tape.size, "q"), ClassicalRegister(len(read), "meas"))
    for operation, qubits in tape.operations:
        circuit.compose(operation, qubits, inplace=True)
    for bit, qubit in enumerate(read):
        circuit.measure(qubit, bit)
    _warn_of_other_signals(solution.graph)
    return circuit


def _warn_of_other_signals(graph: Graph) -> None:
    others = [node for node in graph.nodes.values() if node.teeth or not node.channels]
    if names := [node.name for node in others if node.depends_on_theta]:
        warnings.warn(
            f"to_circuit: θ also enters through {listing(names)}, which the circuit holds at δ = 0. To give "
            "a state or comb a place of its own, write its dependence on θ as channel nodes.",
            stacklevel=4,
        )

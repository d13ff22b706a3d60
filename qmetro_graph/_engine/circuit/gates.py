"""A map as gates: its Stinespring isometry, synthesised by Qiskit and checked.

A map takes the lowest qubits of its circuit, and the others start in |0⟩. It leaves its output on the
lowest qubits, and the index of its Kraus operator on the others.
"""

import numpy as np
from qiskit import QiskitError, QuantumCircuit, transpile
from qiskit.circuit.library import Isometry, UnitaryGate
from qiskit.quantum_info import Statevector
from qiskit.synthesis import qs_decomposition

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import SolverError
from qmetro_graph._model.limits import require_memory

from .steps import NO_WEIGHT, qubits_for

_ERROR = 1e-10  # the distance allowed between the output of the gates and that of the isometry
_MOST_LAYERS = 16
_MOST_CX = 5000  # past this, one `unitary` instruction is far quicker to build and to simulate


def fewest(kraus: Array) -> Array:
    """The same map, with no more operators than its rank."""
    if len(kraus) == 1:
        return kraus
    _, amplitudes, operators = np.linalg.svd(kraus.reshape(len(kraus), -1), full_matrices=False)
    kept = amplitudes**2 > NO_WEIGHT
    return (amplitudes[kept, None] * operators[kept]).reshape(-1, *kraus.shape[1:])


def as_gates(kraus: Array, name: str) -> QuantumCircuit:
    """The circuit of a map, which belongs to the node `name`."""
    kraus = fewest(kraus)
    spare, out, taken = map(qubits_for, kraus.shape)
    n = spare + out
    generic, column_wise = 4**n // 2, 2 ** (n + taken)  # about the CX gates of Qiskit's two methods
    is_large = taken > 0 and min(generic, column_wise) > _MOST_CX
    columns = 2**n if is_large or generic <= column_wise else 2**taken
    what = f"to_circuit: the gate of {name!r}, on {n} qubits,"
    require_memory(4 * 16 * 2**n * columns, what, "Use fewer or smaller wires there")
    padding = (0, 2**spare - len(kraus)), (0, 2**out - kraus.shape[1]), (0, 0)
    isometry = np.pad(kraus.astype(complex), padding).reshape(2**n, -1)
    if not is_large:
        return _synthesised(isometry, columns, name)
    unitary = isometry if isometry.shape[1] == columns else _completed(isometry, columns)
    circuit = QuantumCircuit(n)
    circuit.append(UnitaryGate(unitary, check_input=False), circuit.qubits)
    return circuit


def _completed(isometry: Array, columns: int) -> Array:
    """The same columns, and more, orthonormal to the last digit."""
    more = np.random.default_rng(0).normal(size=(len(isometry), columns - isometry.shape[1]))
    q, r = np.linalg.qr(np.hstack([isometry, more]))
    return q * np.exp(1j * np.angle(np.diagonal(r)))


def _synthesised(isometry: Array, columns: int, name: str) -> QuantumCircuit:
    """Gates that have been seen to apply the isometry V.

    Close to a degenerate matrix, as an optimised control often is, `qs_decomposition` can be off by 1e-5
    and `Isometry` by 1, without an error. Then G·V is synthesised, for a few random gates G, and G undone.
    """
    rng, n = np.random.default_rng(0), qubits_for(len(isometry))
    target = _completed(isometry, columns)
    probe = rng.normal(size=(isometry.shape[1], 2)) @ [1, 1j]
    probe /= np.linalg.norm(probe)
    start, wanted = np.pad(probe, (0, 2**n - len(probe))), target[:, : len(probe)] @ probe

    def is_right(found: Array) -> bool:
        return bool(np.linalg.norm(found - wanted * np.exp(1j * np.angle(np.vdot(wanted, found)))) < _ERROR)

    if is_right(start):
        return QuantumCircuit(n)
    scramble = QuantumCircuit(n)
    for layer in range(_MOST_LAYERS):
        scrambled = np.array([Statevector(v).evolve(scramble).data for v in target.T]).T if layer else target
        try:
            circuit = _decomposed(scrambled).compose(scramble.inverse())
            if is_right(Statevector(start).evolve(circuit).data):
                return circuit
        except BaseException as error:
            is_panic = type(error).__name__ == "PanicException"  # of Qiskit's Rust; it cannot be imported
            if not (is_panic or isinstance(error, QiskitError | ValueError)):
                raise
        for qubit in range(n):
            if layer and qubit:
                scramble.cx(qubit - 1, qubit)
        for qubit in range(n):
            scramble.u(*rng.uniform(0, 2 * np.pi, 3), qubit)
    raise SolverError(
        f"to_circuit: Qiskit found no gates within {_ERROR:g} of {name!r}. Try another version of Qiskit, "
        "or optimise again with another seed."
    )


def _decomposed(isometry: Array) -> QuantumCircuit:
    if len(isometry) == isometry.shape[1]:
        return qs_decomposition(isometry)
    circuit = QuantumCircuit(qubits_for(len(isometry)))
    circuit.append(Isometry(isometry, 0, 0).inv_gate(), circuit.qubits)  # quicker to invert once it is flat
    return transpile(circuit, basis_gates=["u", "cx"], optimization_level=0).inverse()

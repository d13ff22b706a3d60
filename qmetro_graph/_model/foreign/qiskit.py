"""Qiskit's states, operators, channels and circuits, and Aer's errors. Qiskit's subsystem 0 is the last."""

import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InvalidChannelError
from ..limits import require_memory
from ..linalg import swap_factors
from .common import UNKNOWN, Factors, is_instance, require_dense

_INFO = "qiskit.quantum_info"
_STATES = ("Statevector", "DensityMatrix")
_OPERATORS = ("Operator", "Pauli", "SparsePauliOp", "Clifford", "ScalarOp", "CNOTDihedral")
_CHANNELS = ("Kraus", "Choi", "SuperOp", "Stinespring", "Chi", "PTM")
_NOISY = {"reset", "kraus", "superop", "quantum_channel"}


def is_circuit(value: object) -> bool:
    """Whether this is a circuit, or an instruction of one."""
    return is_instance(value, "qiskit.circuit", "QuantumCircuit", "Instruction", "AnnotatedOperation")


def is_readout(value: object) -> bool:
    return is_instance(value, "qiskit_aer.noise", "ReadoutError")


def _is_error(value: object) -> bool:
    return is_instance(value, "qiskit_aer.noise", "QuantumError", "PauliError", "PauliLindbladError")


def owns(value: object) -> bool:
    known = is_instance(value, _INFO, *_STATES, "StabilizerState", *_OPERATORS, *_CHANNELS)
    return known or is_circuit(value) or is_readout(value) or _is_error(value)


def _names(value: Any) -> Iterator[str]:
    """The names of the instructions in a circuit, at any depth. Gates are unitary, and are not opened."""
    if is_instance(value, "qiskit.circuit", "QuantumCircuit"):
        for instruction in value.data:
            yield from _names(instruction.operation)
    elif not is_instance(value, "qiskit.circuit", "Gate"):
        yield value.name
        if value.name not in _NOISY and getattr(value, "definition", None) is not None:
            yield from _names(value.definition)


def is_channel(value: Any) -> bool:
    if is_circuit(value):
        return not _NOISY.isdisjoint(_names(value))
    return is_instance(value, _INFO, *_CHANNELS) or is_readout(value) or _is_error(value)


def factors(value: Any) -> Factors:
    if is_instance(value, _INFO, *_STATES):
        return (), tuple(map(int, value.dims()[::-1]))
    if is_instance(value, _INFO, "Operator", "ScalarOp", *_CHANNELS):
        return tuple(map(int, value.input_dims()[::-1])), tuple(map(int, value.output_dims()[::-1]))
    return UNKNOWN


def _require_bound(value: Any, where: str) -> None:
    names = sorted(parameter.name for parameter in getattr(value, "parameters", ()))
    if names:
        raise InvalidChannelError(
            f"{where}: these parameters have no value: {', '.join(names)}. Bind them with assign_parameters. "
            "If one of them is θ, do that inside the function that Channel.from_function differentiates."
        )


def checked_circuit(value: Any, where: str) -> Any:
    """A circuit or an instruction as a circuit whose parameters are bound, and which does not measure."""
    circuit = value
    if not is_instance(value, "qiskit.circuit", "QuantumCircuit"):
        circuit = sys.modules["qiskit.circuit"].QuantumCircuit(value.num_qubits, value.num_clbits)
        circuit.append(value, circuit.qubits, circuit.clbits)
    _require_bound(circuit, where)
    if "measure" in _names(circuit):
        raise InvalidChannelError(
            f"{where}: the circuit measures. If it does so only at the end, pass "
            "circuit.remove_final_measurements(inplace=False); write any other measurement as a control."
        )
    return circuit


def _simulated(value: Any, where: str, noisy: bool) -> Any:
    """The `Operator`, or the `SuperOp`, of a circuit on the qubits that it had before it was transpiled."""
    info, circuit = sys.modules[_INFO], checked_circuit(value, where)
    require_dense((16 if noisy else 4) ** circuit.num_qubits, where)
    try:
        if not noisy:
            return info.Operator.from_circuit(circuit)
        if circuit.layout is None:
            return info.SuperOp(circuit)
        # Each qubit goes back to its place at the start; the layout alone then undoes the routing.
        places = np.argsort(circuit.layout.initial_index_layout(filter_ancillas=False)).tolist()
        relabelled = circuit.copy_empty_like().compose(circuit, places)
        return info.SuperOp(relabelled).compose(info.Operator.from_circuit(circuit.copy_empty_like()))
    except sys.modules["qiskit"].QiskitError as error:
        raise InvalidChannelError(f"{where}: Qiskit finds no matrix for this circuit ({error}).") from None


def array(value: Any, where: str) -> Array:
    if is_circuit(value):
        return _simulated(value, where, False).data
    if is_instance(value, _INFO, *_STATES, "Operator"):
        return value.data
    if is_instance(value, _INFO, "StabilizerState"):
        require_dense(4**value.num_qubits, where)
        return value.clifford.to_matrix()[:, 0]
    _require_bound(value, where)
    require_dense(math.prod(value.dim), where)
    return value.to_matrix()


def sparse(value: Any, where: str) -> Any:
    """The matrix of a Pauli string, or of a sum of them, without its zeros; None for anything else."""
    if not is_instance(value, _INFO, "Pauli", "SparsePauliOp"):
        return None
    _require_bound(value, where)
    flips = len(np.unique(value.paulis.x, axis=0)) if hasattr(value, "paulis") else 1
    require_memory(96 * flips * 2**value.num_qubits, f"{where}, as a sparse matrix,", "Use fewer qubits")
    return value.to_matrix(sparse=True)


def effects(readout: Any) -> Array:
    """The POVM of a `ReadoutError`, whose probabilities[m, n] is P(recorded n | true m)."""
    return np.einsum("mn,mk->nmk", readout.probabilities, np.eye(len(readout.probabilities)))


def kraus(value: Any) -> list[Array] | None:
    """Those of a one-sided `Kraus`; or of a `ReadoutError`, as a measurement that outputs its record."""
    if is_instance(value, _INFO, "Kraus") and isinstance(value.data, list):
        return value.data
    if not is_readout(value):
        return None
    basis = np.eye(len(value.probabilities))
    require_dense(len(basis) ** 4, "The ReadoutError")
    return [
        p**0.5 * np.outer(basis[n], basis[m]) for (m, n), p in np.ndenumerate(value.probabilities) if p > 0
    ]


def choi(value: Any, where: str) -> tuple[Array, tuple[int, int], Factors]:
    if is_circuit(value):
        value = _simulated(value, where, True)
    d_in, d_out = (int(dim) for dim in value.dim)
    require_dense((d_in * d_out) ** 2, where)
    theirs = sys.modules[_INFO].Choi(value.to_quantumchannel() if _is_error(value) else value)
    return swap_factors(np.asarray(theirs.data), d_in, d_out), (d_in, d_out), factors(value)

"""States, their derivatives and POVMs, read from users' input, checked and tidied."""

from typing import Any

import numpy as np

from .arrays import Array
from .errors import InvalidChannelError
from .foreign import is_circuit
from .inputs import as_array
from .linalg import dagger, hermitian_part, inverse_sqrt, largest
from .tidy import (
    EXACT,
    TOLERANCE,
    hermitian,
    is_rounding,
    positive,
    require_choi_memory,
    without_kernel_rounding,
)


def _ket_or_matrix(value: Any, dim: int | None, where: str, what: str) -> Array:
    """A vector, from a flat array, a column or a row; or a square matrix."""
    if is_circuit(value):
        raise InvalidChannelError(
            f"{where}: a Qiskit circuit stands for its unitary, which is no state. For the state that it "
            "prepares, pass qiskit.quantum_info.Statevector(circuit)."
        )
    array = as_array(value, where)
    shape = array.shape
    if array.ndim == 2 and min(shape) == 1 and array.size > 1:
        array = array.ravel()
    size = dim or (len(array) if array.ndim else 0)
    if size == 0 or array.shape not in ((size,), (size, size)):
        wanted = "a ket or a square matrix" if dim is None else f"a ket or a matrix of dimension {dim}"
        raise InvalidChannelError(f"{where}: {what} must be {wanted}, but has shape {shape}.")
    require_choi_memory(size, where)
    return array


def as_state(value: Any, dim: int | None, where: str) -> Array:
    """A density matrix, from a ket or a matrix; of any dimension if `dim` is None."""
    state = _ket_or_matrix(value, dim, where, "the state")
    if state.ndim == 1:
        norm = float(np.linalg.norm(state)) if largest(state) < 1e100 else np.inf
        if abs(norm - 1) > TOLERANCE:
            raise InvalidChannelError(f"{where}: the ket has norm {norm:.6g}, not 1. Divide it by its norm.")
        state = hermitian_part(np.outer(state, state.conj()))
    else:
        state = hermitian(state, where, "the density matrix")
        trace = np.trace(state).real
        if abs(trace - 1) > TOLERANCE * max(1.0, len(state) / 32):
            raise InvalidChannelError(
                f"{where}: the density matrix has trace {trace:.6g}, not 1. Divide it by its trace."
            )
        state = positive(state, where, "the density matrix", "Check its off-diagonal entries.")
    trace = np.trace(state).real
    return state / trace if abs(trace - 1) > EXACT else state


def as_operator(value: Any, dim: int, where: str) -> Array:
    """Any square matrix as it is, or the density matrix of a ket."""
    array = _ket_or_matrix(value, dim, where, "the input")
    return as_state(array, dim, where) if array.ndim == 1 else array


def as_state_derivative(dvalue: Any, value: Any, where: str) -> Array:
    """The θ-derivative of the density matrix of the state `value`, which is taken as the user gave it.

    `dvalue` is a matrix, or the derivative of the ket if `value` is a ket.
    """
    given = _ket_or_matrix(value, None, where, "the state")
    state = as_state(given, None, where)
    derivative = _ket_or_matrix(dvalue, len(state), where, "the state's derivative")
    scale = derivative
    if derivative.ndim == 1:
        if given.ndim != 1:
            raise InvalidChannelError(
                f"{where}: the derivative is a ket but the state is a matrix, which has lost the ket's "
                "phase. Give both as kets, or the derivative as a matrix."
            )
        derivative = 2 * hermitian_part(np.outer(derivative, given.conj())) / np.vdot(given, given).real
    derivative = hermitian(derivative, where, "the state's derivative")
    if not is_rounding(np.trace(derivative), scale):
        raise InvalidChannelError(
            f"{where}: the derivative does not keep the trace: its own trace must be 0, but is "
            f"{np.trace(derivative).real:.3g}. Differentiate the normalised state."
        )
    derivative = without_kernel_rounding(state, derivative)
    drift = np.trace(derivative).real
    return derivative - drift * state if abs(drift) > EXACT * largest(derivative) else derivative


def as_povm(value: Any, dim: int | None, where: str) -> Array:
    """POVM elements (outcome, row, column), from a list of matrices, or of kets for rank-one elements."""
    povm = as_array(value, where)
    shape = povm.shape
    if povm.ndim == 3 and shape[2] == 1 and shape[1] > 1:
        povm = povm[:, :, 0]
    if povm.ndim == 2 and povm.size and dim in (None, povm.shape[1]):
        require_choi_memory(int(len(povm) ** 0.5 * povm.shape[1] / 2), where)
        povm = povm[:, :, None] * povm[:, None, :].conj()
    if povm.ndim != 3 or povm.size == 0 or povm.shape[1:] != (dim or povm.shape[1],) * 2:
        size = "square" if dim is None else f"{dim}×{dim}"
        raise InvalidChannelError(
            f"{where}: a POVM is a list of {size} matrices, one for each outcome, but this has shape {shape}."
        )
    clipped = np.empty_like(povm)
    for k, element in enumerate(povm):
        what = f"POVM element {k}"
        clipped[k] = positive(
            hermitian(element, where, what), where, what, "Probabilities would be negative."
        )
    identity = np.eye(povm.shape[1])
    defect = largest(povm.sum(axis=0) - identity)
    if defect > TOLERANCE * max(1.0, len(povm) ** 0.5 / 8):
        raise InvalidChannelError(
            f"{where}: the POVM elements must sum to the identity, but miss it by {defect:.3g}. "
            "Add the missing outcome, or correct the weights."
        )
    total = clipped.sum(axis=0)
    if largest(total - identity) <= EXACT:
        return clipped
    root = inverse_sqrt(total)
    return hermitian_part(root @ clipped @ dagger(root))

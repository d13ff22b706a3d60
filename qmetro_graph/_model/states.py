"""States, their derivatives and POVMs, read from users' input and made exact."""

from typing import Any

import numpy as np

from .arrays import Array
from .conditions import povm_defects, state_defects, state_derivative_defects
from .defects import Repair, through, worst
from .errors import InvalidChannelError
from .foreign import qiskit
from .inputs import as_array, listed
from .linalg import dagger, hermitian_part, inverse_sqrt, largest
from .mend import nearest_comb, needs_nearest
from .nearest import nearest, warn_if_changed
from .noise import Noise, denoised, noise_of_state
from .subsystems import subsystems_of
from .tidy import EXACT, clipped, require_choi_memory, without_kernel_rounding


def _ket_or_matrix(value: Any, dim: int | None, where: str, what: str) -> Array:
    """A vector, from a flat array, a column or a row; or a square matrix."""
    if qiskit.is_circuit(value):
        circuit, cure = qiskit.checked_circuit(value, where), "qiskit.quantum_info.Statevector(circuit)"
        if circuit.layout is not None or qiskit.is_channel(circuit):  # Statevector would get these wrong
            cure = f"Channel.from_kraus(circuit)(np.eye({2**circuit.num_qubits})[0])[0]"
        raise InvalidChannelError(
            f"{where}: a Qiskit circuit stands for an operation, which is no state. For the state that it "
            f"prepares, pass {cure}."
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


def _how_to_repair(given: Array) -> str:
    """`state_qfi` and `env_state` have no `repair`, but a state is a channel without an input."""
    if given.ndim == 1:
        return through("state")
    return (
        "pass {0} to s.state; elsewhere, take the choi and dchoi of "
        f"Channel.from_choi(rho, drho, dims=(1, {len(given)}), {{0}})"
    )


def read_state(
    value: Any, dvalue: Any, dim: int | None, where: str, repair: float | None = None, how: str | None = None
) -> tuple[Array, Array]:
    """A density matrix and its θ-derivative, from a ket or a matrix; of any dimension if `dim` is None.

    `dvalue` is None for zero, a matrix, or the derivative of the ket if `value` is a ket. `how` replaces the
    advice on `repair`. Information that is only the input's noise is left out, with a warning.
    """
    state, derivative, noise = tidied_state(value, dvalue, dim, where, repair, how)
    if repair != 0 and (clean := denoised(state, derivative, noise, where)) is not derivative:
        derivative = clean - np.trace(clean).real * state
    return state, derivative


def tidied_state(
    value: Any, dvalue: Any, dim: int | None, where: str, repair: float | None = None, how: str | None = None
) -> tuple[Array, Array, Noise]:
    """The same with all of its derivative, and the noise that the input showed."""
    subsystems_of((value, dvalue), where)
    given = _ket_or_matrix(value, dim, where, "the state")
    size, of_value = len(given), state_defects(given)
    moved = np.zeros((size, size), complex)
    if dvalue is not None:
        moved = _ket_or_matrix(dvalue, size, where, "the state's derivative")
    if moved.ndim < given.ndim:
        raise InvalidChannelError(
            f"{where}: the derivative is a ket but the state is a matrix, which has lost the ket's "
            "phase. Give both as kets, or the derivative as a matrix."
        )
    derivative, of_derivative = moved, []
    if dvalue is not None and np.isfinite(worst(of_value)):
        if moved.ndim == 1:
            derivative = 2 * hermitian_part(np.outer(moved, given.conj())) / np.vdot(given, given).real
        of_derivative = state_derivative_defects(derivative, moved)
    mending = Repair(repair, _how_to_repair(given) if how is None else how)
    mends = needs_nearest(of_value, of_derivative, where, mending)
    state = hermitian_part(np.outer(given, given.conj()) if given.ndim == 1 else given)
    derivative = before = hermitian_part(derivative)
    if mends and moved.ndim == 2:
        state = state / np.trace(state).real if given.ndim == 1 else state  # the nearest ket
        state, derivative = nearest_comb(state, derivative, [(1, size)], where)
    elif given.ndim == 2:
        state = clipped(state)
    trace = np.trace(state).real
    state = state / trace if abs(trace - 1) > EXACT else state
    derivative = without_kernel_rounding(state, derivative)
    drift = np.trace(derivative).real
    if abs(drift) > EXACT * largest(derivative):
        derivative = derivative - drift * state
    if mends and moved.ndim == 1:
        warn_if_changed((state, before), (state, derivative), where)
    return state, derivative, noise_of_state(given, moved) if derivative.any() else Noise()


def as_state(value: Any, dim: int | None, where: str) -> Array:
    """A density matrix, from a ket or a matrix; of any dimension if `dim` is None."""
    return read_state(value, None, dim, where)[0]


def as_operator(value: Any, dim: int, where: str) -> Array:
    """Any square matrix as it is, or the density matrix of a ket."""
    array = _ket_or_matrix(value, dim, where, "the input")
    return as_state(array, dim, where) if array.ndim == 1 else array


def as_povm(value: Any, dim: int | None, where: str, repair: float | None = None) -> Array:
    """POVM elements (outcome, row, column), from a list of matrices, or of kets for rank-one elements."""
    value = qiskit.effects(value) if qiskit.is_readout(value) else listed(value)
    subsystems_of(value, where)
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
    identity = np.eye(povm.shape[1])
    if needs_nearest(povm_defects(povm), [], where, Repair(repair, through("measure"))):
        white = np.broadcast_to(identity / len(povm), povm.shape)
        povm = nearest(hermitian_part(povm), 0 * povm, white, _mean_effect, where)[0]
    povm = np.array([clipped(element) for element in hermitian_part(povm)])
    total = povm.sum(axis=0)
    if largest(total - identity) <= EXACT:
        return povm
    root = inverse_sqrt(total)
    return hermitian_part(root @ povm @ dagger(root))


def _mean_effect(povm: Array) -> Array:
    """The orthogonal projection on the direction in which all POVMs agree."""
    return np.broadcast_to(povm.mean(axis=0), povm.shape)

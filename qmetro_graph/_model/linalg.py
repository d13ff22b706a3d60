"""Small pieces of linear algebra on Choi matrices (output ⊗ input) and Kraus operators (count, out, in)."""

import numpy as np

from .arrays import Array

EPS = float(np.finfo(float).eps)
NEVER = 1e-22  # a probability so small that round-off in ṗ, squared and divided by it, would begin to show


def dagger(matrix: Array) -> Array:
    """The conjugate transpose of a matrix, or of each matrix of a stack."""
    return matrix.conj().swapaxes(-1, -2)


def hermitian_part(matrix: Array) -> Array:
    """(M + M†)/2, of a matrix or of each matrix of a stack."""
    return (matrix + dagger(matrix)) / 2


def largest(array: Array) -> float:
    """The largest absolute entry: a norm that neither overflows nor underflows."""
    return float(np.abs(array).max(initial=0.0))


def frozen(array: Array) -> Array:
    """A read-only complex copy in C order."""
    copy = np.array(array, dtype=complex, order="C")
    copy.flags.writeable = False
    return copy


def inverse_sqrt(matrix: Array) -> Array:
    """M^(−1/2) of a positive definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors / np.sqrt(values)) @ dagger(vectors)


def round_off(eigenvalues: Array) -> float:
    """The size below which double precision cannot tell one of these eigenvalues from zero."""
    return 2 * EPS * (1 + len(eigenvalues) ** 0.5) * largest(eigenvalues)


def is_diagonal(matrix: Array) -> bool:
    return np.count_nonzero(matrix) == np.count_nonzero(np.diagonal(matrix))


def resolution(matrix: Array, eigenvalues: Array) -> float:
    """The least eigenvalue of this matrix that is not zero. Those of a diagonal one have no round-off."""
    return NEVER if is_diagonal(matrix) else round_off(eigenvalues)


def trace_output(choi: Array, d_in: int) -> Array:
    """Tr_out of a matrix on output ⊗ input."""
    d_out = len(choi) // d_in
    return np.einsum("oioj->ij", choi.reshape(d_out, d_in, d_out, d_in))


def swap_factors(matrix: Array, first: int, second: int) -> Array:
    """A matrix on A ⊗ B, of sizes `first` and `second`, written on B ⊗ A."""
    return matrix.reshape(first, second, first, second).transpose(1, 0, 3, 2).reshape(matrix.shape)


def times_input(choi: Array, matrix: Array) -> Array:
    """J·(1 ⊗ M)."""
    return (choi.reshape(-1, len(matrix)) @ matrix).reshape(choi.shape)


def kraus_overlap(left: Array, right: Array) -> Array:
    """Σ_k L_k† R_k."""
    d_in = left.shape[-1]
    return dagger(left.reshape(-1, d_in)) @ right.reshape(-1, d_in)


def kraus_outer(left: Array, right: Array) -> Array:
    """Σ_k |L_k⟩⟨R_k| on output ⊗ input: the Choi matrix, if both are the Kraus operators."""
    return left.reshape(len(left), -1).T @ right.reshape(len(right), -1).conj()


def independent_kraus(kraus: Array, dkraus: Array) -> tuple[Array, Array]:
    """Linearly independent operators with the same Choi matrix and derivative; the given ones if they are."""
    flat = kraus.reshape(len(kraus), -1)
    left, singular, _ = np.linalg.svd(flat, full_matrices=False)
    rank = max(1, int(np.sum(singular > 4 * round_off(singular))))
    if rank == len(kraus):
        return kraus, dkraus
    mix = dagger(left[:, :rank])
    return np.tensordot(mix, kraus, 1), np.tensordot(mix, dkraus, 1)

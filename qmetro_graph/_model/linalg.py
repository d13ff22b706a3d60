"""Small pieces of linear algebra on Choi matrices (output ⊗ input) and Kraus operators (count, out, in)."""

import numpy as np

from .arrays import Array
from .diagonal_blocks import blockwise
from .sparse import Sparse, einsum, entries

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
    return float(np.abs(entries(array)).max(initial=0.0))


def frozen(array: Array) -> Array:
    """A read-only complex copy in C order. A sparse array is never written to."""
    if isinstance(array, Sparse):
        return array
    copy = np.array(array, dtype=complex, order="C")
    copy.flags.writeable = False
    return copy


def inverse_sqrt(matrix: Array) -> Array:
    """M^(−1/2) of a positive definite matrix."""

    def of(block: Array) -> list[Array]:
        values, vectors = np.linalg.eigh(block)
        return [(vectors / np.sqrt(values)[..., None, :]) @ dagger(vectors)]

    return blockwise(of, matrix)[0]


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
    if isinstance(choi, Sparse):
        return einsum("oipj,op->ij", choi.reshape(d_out, d_in, d_out, d_in), np.eye(d_out))
    return np.einsum("oioj->ij", choi.reshape(d_out, d_in, d_out, d_in))


def swap_factors(matrix: Array, first: int, second: int) -> Array:
    """A matrix on A ⊗ B, of sizes `first` and `second`, written on B ⊗ A."""
    return matrix.reshape(first, second, first, second).transpose(1, 0, 3, 2).reshape(matrix.shape)


def times_input(choi: Array, matrix: Array) -> Array:
    """J·(1 ⊗ M)."""
    return (choi.reshape(-1, len(matrix)) @ matrix).reshape(choi.shape)


def kraus_overlap(left: Array, right: Array) -> Array:
    """Σ_k L_k† R_k."""
    if isinstance(left, Sparse):
        return einsum("koi,koj->ij", left.conj(), right)
    d_in = left.shape[-1]
    return dagger(left.reshape(-1, d_in)) @ right.reshape(-1, d_in)


def kraus_outer(left: Array, right: Array) -> Array:
    """Σ_k |L_k⟩⟨R_k| on output ⊗ input: the Choi matrix, if both are the Kraus operators."""
    return np.asarray(left.reshape(len(left), -1).swapaxes(0, 1) @ right.reshape(len(right), -1).conj())

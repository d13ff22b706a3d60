"""Hermitian matrices in the orthonormal real coordinates Re Y + Im Y, and maps on them as real matrices."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from qmetro_graph._model.arrays import Array


def to_hermitian(real: Array) -> Array:
    """The Hermitian matrices whose real and imaginary parts add up to `real`."""
    return (0.5 + 0.5j) * real + (0.5 - 0.5j) * real.swapaxes(-1, -2)


def to_real(matrix: Array) -> Array:
    """The coordinates of one matrix, as a vector."""
    return (matrix.real + matrix.imag).ravel()


@cache
def imaginary_basis(size: int) -> Array:
    """The Hermitian matrices i·(|a⟩⟨b| − |b⟩⟨a|), for a < b."""
    upper = np.zeros((size * (size - 1) // 2, size, size), complex)
    upper[(range(len(upper)), *np.triu_indices(size, 1))] = 1j
    return upper + upper.conj().swapaxes(1, 2)


def real_matrices(left: Array, right: Array) -> Array:
    """For each of a batch of factors (batch, row, a, column), the real matrix of Y ↦ Σ_a left_a Y right_a†.

    It is M[pq, st] = Re T[pq, st] + Im T[pq, ts], with T = Σ left ⊗ conj(right).
    """
    batch, rows, terms, columns = left.shape
    right = right.conj().swapaxes(1, 2).reshape(batch, terms, -1)
    result = np.empty((batch, rows, rows, columns, columns))
    step = max(1, 2**16 // (batch * rows * columns**2), 16 // columns)  # a slice of T that stays in the cache
    for p in range(0, rows, step):
        part = left[:, p : p + step].swapaxes(2, 3).reshape(batch, -1, terms) @ right
        part = part.reshape(batch, -1, columns, rows, columns)
        np.add(part.real.swapaxes(2, 3), part.imag.transpose(0, 1, 3, 4, 2), result[:, p : p + step])
    return result.reshape(batch, rows**2, columns**2)


def from_real(coordinates: Array) -> Array:
    return to_hermitian(coordinates.reshape(math.isqrt(len(coordinates)), -1))


def positive_solver(matrix: Array) -> Callable[[Array], Array]:
    """Solve with a positive matrix, given by its upper triangle, that rounding may have left indefinite."""
    diagonal = matrix.diagonal().copy()
    for shift in (1e-15, 1e-13, 1e-11, 1e-9):
        np.fill_diagonal(matrix, diagonal * (1 + shift))
        try:
            factor = cho_factor(matrix.T, lower=True, check_finite=False)
        except LinAlgError:
            continue
        return lambda vector: cho_solve(factor, vector, check_finite=False)  # noqa: B023
    raise LinAlgError("the Newton system is not positive")


@dataclass(frozen=True)
class Sandwich:
    """The map Y ↦ Σ_a left[a] Y right[a]†, which must keep matrices Hermitian."""

    left: Array
    right: Array

    def __call__(self, matrix: Array) -> Array:
        return np.tensordot(self.left @ matrix, self.right.conj(), axes=([0, 2], [0, 2]))

    def adjoint(self, matrix: Array) -> Array:
        return np.tensordot(self.left.conj(), matrix @ self.right, axes=([0, 1], [0, 1]))

    def overlap(self, other: "Sandwich") -> Array:
        """The real matrix of `other` followed by the adjoint of this map."""

        def products(mine: Array, theirs: Array) -> Array:
            pairs = np.tensordot(mine.conj(), theirs, axes=(1, 1)).transpose(0, 2, 1, 3)
            return pairs.reshape(-1, *pairs.shape[2:])

        return Sandwich(products(self.left, other.left), products(self.right, other.right)).matrix()

    def matrix(self) -> Array:
        """The real matrix."""
        return np.asarray(real_matrices(self.left.swapaxes(0, 1)[None], self.right.swapaxes(0, 1)[None])[0])

"""Hermitian matrices in the orthonormal real coordinates Re Y + Im Y, and maps on them as real matrices."""

import math
from dataclasses import dataclass

import numpy as np

from qmetro_graph._model.arrays import Array


def to_hermitian(real: Array) -> Array:
    """The Hermitian matrices whose real and imaginary parts add up to `real`."""
    return (0.5 + 0.5j) * real + (0.5 - 0.5j) * real.swapaxes(-1, -2)


def to_real(matrix: Array) -> Array:
    """The coordinates of one matrix, as a vector."""
    return (matrix.real + matrix.imag).ravel()


def from_real(coordinates: Array) -> Array:
    return to_hermitian(coordinates.reshape(math.isqrt(len(coordinates)), -1))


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
        """The real matrix: M[pq, st] = Re T[pq, st] + Im T[pq, ts], with T = Σ left ⊗ conj(right)."""
        terms, rows, columns = self.left.shape
        right = self.right.conj().reshape(terms, -1)
        result = np.empty((rows, rows, columns, columns))
        batch = max(1, 2**16 // (rows * columns**2))  # a slice of T that stays in the cache
        for p in range(0, rows, batch):
            part = self.left[:, p : p + batch].reshape(terms, -1).T @ right
            part = part.reshape(-1, columns, rows, columns)
            np.add(part.real.transpose(0, 2, 1, 3), part.imag.transpose(0, 2, 3, 1), result[p : p + batch])
        return result.reshape(rows**2, columns**2)

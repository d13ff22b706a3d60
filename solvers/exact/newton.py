"""The linear algebra of the interior-point method: maps between Hermitian matrices as real matrices.

A Hermitian Y has the real coordinates Re Y + Im Y, which are orthonormal.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from qmetro_graph._model.arrays import Array


def to_real(matrix: Array) -> Array:
    return (matrix.real + matrix.imag).ravel()


def to_hermitian(coordinates: Array) -> Array:
    square = coordinates.reshape(round(len(coordinates) ** 0.5), -1)
    return (0.5 + 0.5j) * square + (0.5 - 0.5j) * square.T


@dataclass(frozen=True)
class Sandwich:
    """The map Y ↦ Σ_a left[a] Y right[a]†, which must keep matrices Hermitian."""

    left: Array
    right: Array

    def __call__(self, matrix: Array) -> Array:
        return np.tensordot(self.left @ matrix, self.right.conj(), axes=([0, 2], [0, 2]))

    def adjoint(self, matrix: Array) -> Array:
        return np.tensordot(self.left.conj(), matrix @ self.right, axes=([0, 1], [0, 1]))

    def then(self, factor: Array) -> "Sandwich":
        """This map followed by Z ↦ factor Z factor†."""
        return Sandwich(factor @ self.left, factor @ self.right)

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


def eliminating_solver(
    matrix: Array, own: Sandwich, onward: Sandwich, factor: Array
) -> Callable[[Array], Array]:
    """Solve the Newton system without its block for h, which has the fourth power of the rank in entries.

    `matrix` is the system for the Q's without the last constraint, which changes by E δQ + J δh, with
    E = `own` and J = `onward`. The curvature in h is δh ↦ G δh + δh G, with G = factor† factor. In
    coordinates where that is the identity, eliminating δh leaves Eᵀ (1 + J Jᵀ)⁻¹ E.
    """
    rank = factor.shape[1]
    _, roots, right = np.linalg.svd(np.linalg.qr(factor, mode="r"))
    basis = right.conj().T
    weights = np.maximum(np.pad(roots, (0, rank - len(roots))), 1e-15 * roots[0]) ** 2
    scale = 1 / np.sqrt(np.add.outer(weights, weights)).ravel()
    jacobian = Sandwich(onward.left @ basis, onward.right @ basis).matrix()
    jacobian *= scale
    inner = jacobian @ jacobian.T
    inner[np.diag_indices_from(inner)] += 1
    soften = positive_solver(inner)
    embedding = own.matrix()
    softened = soften(embedding)
    last = slice(len(matrix) - embedding.shape[1], len(matrix))
    matrix[last, last] += embedding.T @ softened
    invert = positive_solver(matrix)

    def solve(vector: Array) -> Array:
        for_q = vector[: len(matrix)].copy()
        for_h = scale * to_real(right @ to_hermitian(vector[len(matrix) :]) @ basis)
        moved = jacobian @ for_h
        for_q[last] -= softened.T @ moved
        q = invert(for_q)
        h = scale * (for_h - (soften(moved) + softened @ q[last]) @ jacobian)
        return np.concatenate([q, to_real(basis @ to_hermitian(h) @ right)])

    return solve

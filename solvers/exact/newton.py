"""Solving the Newton systems of the interior-point method, in the real coordinates of `hermitian`."""

from collections.abc import Callable

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.solvers.hermitian import Sandwich, from_real, positive_solver, to_real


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
        for_h = scale * to_real(right @ from_real(vector[len(matrix) :]) @ basis)
        moved = jacobian @ for_h
        for_q[last] -= softened.T @ moved
        q = invert(for_q)
        h = scale * (for_h - (soften(moved) + softened @ q[last]) @ jacobian)
        return np.concatenate([q, to_real(basis @ from_real(h) @ right)])

    return solve

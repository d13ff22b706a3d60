"""Proven upper bounds on max Tr(CΩ) over combs C, from any approximate dual point.

With Ω on I₀ O₀ I₁ … I_{n−1}, the maximum is the least Q₀ with Q_{n−1} ⊗ 1 ⪰ Ω and
Q_{k−1} ⊗ 1 ⪰ Tr_{O_{k−1}} Q_k. Whatever Q a solver hands over, raising each Q_k by a multiple of
the identity, from the last to the first, makes it feasible: a poor Q costs tightness, never truth.
"""

from collections.abc import Callable, Sequence

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import SolverError
from qmetro_graph._model.linalg import EPS, hermitian_part

PullBack = Callable[[int, Array], Array]  # (k, Q_k) ↦ Tr_{O_{k−1}} Q_k, in the basis of Q_{k−1} ⊗ 1


def require_finite(point: Array) -> Array:
    """The point that a solver handed over, unless it holds NaN or infinity."""
    if not np.isfinite(point).all():
        raise SolverError("The solver's point is not finite, so it proves no bound. Try another solver.")
    return point


def raise_above(dual: Array, target: Array, slack: Array | float = 0.0) -> Array:
    """The Hermitian part of `dual`, shifted by a multiple of 1 so that dual ⊗ 1 ⪰ target + slack.

    The inequality holds despite rounding. Axes before the last two are a batch.
    """
    dual, target = (hermitian_part(require_finite(matrix)) for matrix in (dual, target))
    size = target.shape[-1]
    excess = target - np.kron(dual, np.eye(size // dual.shape[-1]))
    # Forming the matrices and their eigenvalues errs by a modest multiple of size · ε · norm.
    margin = 8 * size * EPS * (np.abs(target).sum(-1).max(-1) + np.abs(dual).sum(-1).max(-1))
    shift = np.asarray(np.linalg.eigvalsh(excess)[..., -1] + margin + slack)
    return dual + shift[..., None, None] * np.eye(dual.shape[-1])


def feasible(
    omega: Array, duals: Sequence[Array], pull_back: PullBack, slack: Array | float = 0.0
) -> list[Array]:
    """Guesses of Q₀, …, Q_{n−1}, raised until each inequality holds with `slack` to spare."""
    raised = [raise_above(duals[-1], omega, slack)]
    for k in range(len(duals) - 1, 0, -1):
        raised.append(raise_above(duals[k - 1], pull_back(k, raised[-1]), slack))
    return raised[::-1]


def chain_bound(omega: Array, duals: Sequence[Array], pull_back: PullBack) -> float:
    """A proven Q₀, from guesses of Q₁, …, Q_{n−1}."""
    return float(feasible(omega, [np.zeros((1, 1)), *map(np.asarray, duals)], pull_back)[0][0, 0].real)

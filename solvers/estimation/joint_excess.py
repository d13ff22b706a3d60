"""The weighted error of maximum likelihood over several parameters, at a finite number of shots.

It is simulated, always from one seed, on a polynomial fit of the law. The linear estimator at the truth has a
known error and nearly the same luck, so only the difference between the two is left to chance.
"""

import math

import numpy as np

from qmetro_graph._model.arrays import Array

from .excess import REACH
from .joint_fit import climb, expected, first_look
from .surface import Ball, Points, fitted

SPREAD = 3.0  # how far estimates stray, in standard errors, beyond the root of the number of parameters

_TRIALS, _BLOCK = 500, 2**20
_ROUGH = 1.0  # a misfit at the rim of the ball. Counts are drawn from the fit too, so it need not be exact.
_TOLERANCE = 1e-4
_FEW = 4.0  # an expected count below which the linear estimator has too heavy tails to help


def _truths(scores: Array, probabilities: Array, errors: Array) -> Array:
    """0, both ways along each axis, and towards the darkness of the rarest outcomes that matter."""
    size, pulls = len(errors), scores @ errors
    squares = np.sum(pulls**2, axis=1)
    shares = probabilities * squares
    telling = np.flatnonzero(shares > 0.1 * shares.mean())
    rarest = telling[np.argsort(-squares[telling], kind="stable")[: size + 1]]
    ways = np.vstack(
        [np.zeros(size), np.eye(size), -np.eye(size), -pulls[rarest] / np.sqrt(squares[rarest, None])]
    )
    return REACH * ways @ errors.T


def worst_error(
    exact: Points, sizes: tuple[int, ...], probabilities: Array, scores: Array, weight: Array, shots: float
) -> float:
    """The largest shots·Tr(W·MSE) for a truth within three standard errors of 0, and in range.

    It is infinite if the law changes too much over the estimates to be followed.
    """
    fisher, zero = (scores.T * probabilities) @ scores, np.zeros(len(weight))
    errors, rng = np.linalg.cholesky(np.linalg.inv(shots * fisher)), np.random.default_rng(0)
    ball = Ball(zero, errors * (REACH + math.sqrt(len(zero)) + SPREAD))
    law, misfit, _ = fitted(exact, ball, shots, len(probabilities))
    if law is None or misfit > _ROUGH:
        return math.inf
    truths, worst = _truths(scores, probabilities, errors), 0.0
    trials = max(50, min(_TRIALS, _BLOCK // len(probabilities)))
    for truth in truths[np.isfinite(exact(truths)[:, 0])]:
        values = law(truth[None])
        means, slopes = expected(values[0], shots), shots * law.slopes(truth[None], values)[0]
        parts = np.split(means, np.cumsum(sizes)[:-1])
        counts = np.hstack([rng.multinomial(round(shots), own / own.sum(), trials) for own in parts])
        start = first_look(law, counts, shots, zero, errors)
        found = climb(law, counts.astype(float), shots, start, fisher, _TOLERANCE)[0] - truth
        pulls = slopes / means.clip(_FEW)
        linear = np.linalg.solve(pulls @ slopes.T + 1e-3 * shots * fisher, pulls)
        lucky = (counts - means) @ linear.T
        known = np.sum(weight * ((linear * means) @ linear.T))
        for own, part in zip(np.split(linear, np.cumsum(sizes)[:-1], axis=1), parts, strict=True):
            known -= (own @ part) @ weight @ (own @ part) / shots
        error = known + np.sum(weight * (found.T @ found - lucky.T @ lucky)) / trials
        worst = max(worst, shots * float(error))
    return worst

"""Maximum likelihood over several parameters, for many experiments at once.

`counts` is (experiment, outcome). Every readout has `shots` in each experiment.
"""

import numpy as np

from qmetro_graph._model.arrays import Array

from .surface import Law, directions

_NEVER = 1e-9  # the expected count of an outcome that cannot occur
_FIRST_LOOK = 1.5  # in standard errors; from a dark fringe at 0 itself, no slope leads anywhere
_LONGEST = 0.5  # a step, in standard errors of one shot. A qubit's fringe is π of those.
_MOST_STEPS, _MOST_HALVINGS = 60, 12
_AT_EDGE = 2.0**-5  # a step that was cut to this, by the range, has arrived at its edge


def expected(values: Array, shots: float) -> Array:
    return shots * values.clip(0) + _NEVER


def misfits(counts: Array, means: Array) -> Array:
    """Half the deviance, which is minus the log-likelihood but for a constant; inf outside the range."""
    excess = counts - means
    terms = counts * np.log1p(np.where(counts > 0, excess / means, 0.0)) - excess
    return np.nan_to_num(terms.sum(axis=-1), nan=np.inf, posinf=np.inf)


def best_of(points: Array, values: Array, counts: Array, shots: float) -> Array:
    """For each experiment, these points from the most likely to the least: (experiment, rank, coordinate)."""
    known = np.isfinite(values).all(axis=1)
    means = expected(values[known], shots)
    logs = counts @ np.log(means / means[0]).T - (means - means[0]).sum(axis=1)
    return points[known][np.argsort(-logs, axis=1, kind="stable")]


def first_look(law: Law, counts: Array, shots: float, centre: Array, errors: Array) -> Array:
    """The most likely of a few points around `centre`. The columns of `errors` are standard errors."""
    around = np.vstack([np.eye(len(centre)), directions(len(centre), len(centre))]) @ errors.T
    points = centre + _FIRST_LOOK * np.vstack([0 * centre, around, -around])
    return best_of(points, law(points), counts, shots)[:, 0]


def _steps(slopes: Array, counts: Array, means: Array, held: Array) -> tuple[Array, Array]:
    """Newton's steps with the `held` coordinates fixed, and what they promise to gain, twice over.

    The curvature is the mean of the expected and the observed information, which is exact on a dark fringe.
    """
    scores = slopes / means[:, None] * ~held[:, :, None]
    gradient = np.einsum("tik,tk->ti", scores, counts - means)
    curvature = (scores * ((counts + means) / 2)[:, None]) @ scores.swapaxes(1, 2)
    scales = np.sqrt(np.einsum("tii->ti", curvature))
    scales = np.where(scales > 0, scales, 1.0)
    balanced = curvature / scales[:, None] / scales[:, :, None] + 1e-12 * np.eye(held.shape[1])
    steps = np.linalg.solve(balanced, (gradient / scales)[..., None])[..., 0] / scales
    return steps, np.einsum("ti,ti->t", steps, gradient)


def _blocked(law: Law, points: Array, steps: Array) -> Array:
    """The coordinates whose own part of the step leaves the range."""
    moved = points[:, None] + steps[:, :, None] * np.eye(points.shape[1])
    return np.isnan(law(moved.reshape(-1, points.shape[1]))[:, 0]).reshape(points.shape)


def climb(
    law: Law, counts: Array, shots: float, start: Array, fisher: Array, tolerance: float
) -> tuple[Array, Array]:
    """The peak of each likelihood above its start, to `tolerance` in its logarithm, and the law there."""
    points, active = start.copy(), np.arange(len(counts))
    values, held = law(points), np.zeros(start.shape, bool)
    lows = misfits(counts, expected(values, shots))
    for _ in range(_MOST_STEPS):
        slopes = shots * law.slopes(points[active], values[active])
        steps, gains = _steps(slopes, counts[active], expected(values[active], shots), held[active])
        lengths = np.sqrt(np.einsum("ti,ij,tj->t", steps, fisher, steps).clip(0))
        steps *= (_LONGEST / lengths.clip(_LONGEST))[:, None]
        active, steps = active[gains > tolerance], steps[gains > tolerance]
        waiting, cut = np.arange(len(active)), np.ones(len(active))
        for halvings in range(_MOST_HALVINGS):
            if not len(waiting):
                break
            own = active[waiting]
            trials = points[own] + steps[waiting] / 2**halvings
            found = law(trials)
            news = misfits(counts[own], expected(found, shots))
            cut[waiting[np.isnan(found[:, 0])]] = 2.0**-halvings
            taken = own[better := news < lows[own]]
            points[taken], values[taken], lows[taken] = trials[better], found[better], news[better]
            waiting = waiting[~better]
        goes_on = ~np.isin(np.arange(len(active)), waiting)
        if (stuck := cut <= _AT_EDGE).any():  # go on along the edge
            blocked = _blocked(law, points[active[stuck]], 4 * _AT_EDGE * steps[stuck])
            held[active[stuck]] |= blocked
            goes_on[stuck] = blocked.any(axis=1)
        if not len(active := active[goes_on]):
            break
    return points, values

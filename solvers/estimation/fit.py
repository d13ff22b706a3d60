"""Estimates from counts. `counts` is (experiment, outcome), and every experiment has the same shots."""

import math

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.prior import Prior, gauss_legendre

from .curve import Curve

_PARTS = 4
_MOST_ZOOMS = 24
_PEAK_CELL, _PEAK_DROP = 0.25, 2.0  # in standard errors, and in log-likelihood
_MASS_CELL, _MASS_DROP = 3.0, 45.0  # the drop leaves room for the ratio of the prior's densities
_PRECISION = 1e-7  # of a maximum, as a share of its cell
_MOST_STEPS = 40
_BLOCK = 2**21  # numbers held at once
_SURPRISE = math.log(1e9)


def log_likelihoods(curve: Curve, counts: Array, deltas: Array) -> Array:
    """(experiment, δ)."""
    blocks = np.array_split(deltas, 1 + len(deltas) * curve.outcomes // _BLOCK)
    return np.hstack([counts @ np.log(curve(block)[0]).T for block in blocks])


def _zoom(
    curve: Curve, counts: Array, shots: int, grid: Array, cell: float, drop: float
) -> tuple[Array, Array, Array]:
    """Refine `grid` to cells of `cell` standard errors, where a log-likelihood is within `drop` of its top.

    Returns the grid, the log-likelihoods on it, and which of its cells are such.
    """
    for zooms in range(_MOST_ZOOMS + 1):
        p = curve(grid)[0]
        logs = counts @ np.log(p).T
        chords = np.pad(2 * math.sqrt(shots) * np.linalg.norm(np.diff(np.sqrt(p), axis=0), axis=1), 1)
        slopes = chords / np.pad(np.diff(grid), 1, constant_values=1)
        # Across a dark fringe a chord is shorter than the path, which the neighbours then measure.
        lengths = np.maximum(chords[1:-1], np.minimum(slopes[:-2], slopes[2:]) * np.diff(grid))
        nearest = (logs - logs.max(axis=1, keepdims=True)).max(axis=0)
        # A peak stands at most length²/8 above the better end of its cell.
        kept = np.maximum(nearest[:-1], nearest[1:]) > -drop - lengths**2 / 2
        coarse = kept & (lengths > cell)
        if zooms == _MOST_ZOOMS or not coarse.any():
            break
        inner = np.linspace(grid[:-1][coarse], grid[1:][coarse], _PARTS + 1)
        grid = np.union1d(grid, inner[1:-1])
    return grid, logs, kept


def most_likely(curve: Curve, counts: Array, shots: int, window: tuple[float, float]) -> Array:
    """The best point of a fine grid, polished by Newton's method between its neighbours."""
    grid, logs, _ = _zoom(curve, counts, shots, curve.grid(*window), _PEAK_CELL, _PEAK_DROP)
    best = logs.argmax(axis=1)
    found, low, high = (grid[(best + k).clip(0, len(grid) - 1)] for k in (0, -1, 1))
    precision, active = _PRECISION * (high - low), np.arange(len(counts))
    for _ in range(_MOST_STEPS):
        here = found[active]
        p, dp, ddp = curve(here, 2)
        ratios = counts[active] / p
        slope = np.einsum("tk,tk->t", ratios, dp)
        bend = np.einsum("tk,tk->t", ratios, dp * dp / p - ddp)
        low[active] = np.where(slope >= 0, here, low[active])
        high[active] = np.where(slope <= 0, here, high[active])
        step = here + np.divide(slope, bend, out=np.full(len(here), np.inf), where=bend > 0)
        inside = (step >= low[active]) & (step <= high[active])
        found[active] = np.where(inside, step, (low[active] + high[active]) / 2)
        active = active[np.abs(found[active] - here) > precision[active]]
        if not len(active):
            break
    return found


def likelihood_width(curve: Curve, counts: Array, delta: float, towards: float) -> float:
    """How far from `delta` the log-likelihood of one experiment has fallen by ½, up to `towards`."""
    steps = (towards - delta) * np.append(0, np.geomspace(1e-12, 1, 400))
    logs = log_likelihoods(curve, counts[None], delta + steps)[0]
    return float(np.interp(0.5, np.maximum.accumulate(logs[0] - logs), np.abs(steps)))


def moments(deltas: Array, weights: Array, logs: Array) -> tuple[Array, Array, Array]:
    """The mean and width of weights · exp(logs) for each row of `logs`, and the δ of the largest log."""
    masses = weights * np.exp(logs - logs.max(axis=1, keepdims=True))
    masses /= masses.sum(axis=1, keepdims=True)
    means = masses @ deltas
    widths = np.sqrt(np.einsum("tj,tj->t", masses, (deltas - means[:, None]) ** 2))
    return means, widths, deltas[logs.argmax(axis=1)]


def _points(prior: Prior, grid: Array, kept: Array) -> tuple[Array, Array]:
    """The prior's points and weights in the kept cells of `grid`, which its own edges cut further."""
    assert prior.edges is not None
    cuts = np.union1d(grid, prior.edges.clip(grid[0], grid[-1]))
    own = kept[np.searchsorted(grid, cuts[:-1], "right") - 1]
    deltas, lengths = (part[own].ravel() for part in gauss_legendre(cuts))
    return deltas, lengths * prior.density(deltas)


def posterior(
    curve: Curve, counts: Array, shots: int, prior: Prior, span: tuple[float, float]
) -> tuple[Array, Array, Array]:
    """`moments` of the posterior, integrated over the cells in which it has weight."""
    if prior.edges is None:
        deltas, weights = prior.points(*span)
    else:
        for drop in (_MASS_DROP, math.inf):  # all cells, if the counts point into a gap of the prior
            grid, _, kept = _zoom(curve, counts, shots, curve.grid(*span), _MASS_CELL, drop)
            deltas, weights = _points(prior, grid, kept)
            if weights.any():
                break
    deltas, weights = deltas[weights > 0], weights[weights > 0]
    return moments(deltas, weights, log_likelihoods(curve, counts, deltas))


def is_implausible(counts: Array, expected: Array) -> bool:
    """Whether the deviance passes what chance gives about once in 1e9 experiments, however few the counts."""
    seen = counts > 0
    deviance = 2 * counts[seen] @ np.log(counts[seen] / expected[seen])
    rarity = np.log1p(1 / expected)
    mean = np.minimum(2 * expected * rarity, 1.16).sum()  # 1.16 and 2.6 bound those of a Poisson count
    variance = np.minimum(4 * expected * rarity**2, 2.6).sum()
    return bool(deviance > mean + math.sqrt(2 * variance * _SURPRISE) + 2 * _SURPRISE)

"""The mean squared error of maximum likelihood at a finite number of shots, without simulation.

Lengths are in standard errors σ = 1/√(shots·F). Along the arc length t = ∫√(shots·F(δ)) dδ the estimate is
nearly normal, with the bias −κ/4 and the variance 1 − κ′/2 + κ²/8 + γ², where κ is the third cumulant of the
score and γ is Efron's curvature. Mapping that back to δ accounts for the drift of F and for the window's
ends. With D = 2√shots·‖√p − √p′‖, an estimate u beats v with probability Φ(−(D_u² − D_v²)/2D_uv), where D_u
is the distance from the truth. That gives the confusion with a mirror image of δ.
"""

import math
from collections.abc import Callable

import numpy as np

from qmetro_graph._model.arrays import Array

from .curve import Curve

ALLOWED_EXCESS = 1.15
REACH = 3.0  # of the true δ for which it must hold, in standard errors

_TRUTHS = np.linspace(-REACH, REACH, 25)
_NEAR, _FAR = np.linspace(-8, 8, 65), 12  # the grid of estimates, and its points beyond on each side
_SAME = 1e-3  # the least step of that grid
_NORMAL = np.linspace(-5, 5, 81)
_WEIGHTS = np.exp(-(_NORMAL**2) / 2) / np.exp(-(_NORMAL**2) / 2).sum()

# Fitted to simulations.
_SATURATION = 1.5  # the squared score at which one click moves the estimate by all that it can
_HIGHER_ORDERS = (1.25, 8.5)  # a term e of second order stands for a·e + b·e²
_MIRROR = (4.5, 1.2)  # a factor for the heavy tails of few counts, and the most that it may add
_LOCAL = 3.4  # errors up to this are in the second-order terms already
_MARGIN = 0.1  # on the part above 1

_RESOLUTION = 1.03
_MOST_SHOTS = 1e30


def _normal_below(z: Array | float) -> Array:
    from scipy.special import ndtr  # noqa: PLC0415  (slow to import)

    return ndtr(z)


def _information(p: Array, dp: Array, ddp: Array) -> Array:
    """ṗ²/p for each outcome, without the hole at the bottom of a fringe that is narrower than σ."""
    bend = (ddp / p - (dp / p) ** 2).clip(0)
    return dp**2 / p + 2 * p * bend**3 / (bend**2 + _SATURATION)


def _scaled(curve: Curve, points: Array, shots: float, sigma: float) -> Array:
    """The expected counts and their two derivatives."""
    return curve(points * sigma, 2) * (shots * sigma ** np.arange(3))[:, None, None]


def _bias_and_spread(expected: Array, shots: float, starts: Array) -> tuple[Array, Array]:
    """Of the estimate's arc length. `starts` holds the first outcome of each readout."""
    rates, slopes, bends = expected
    information = _information(*expected).sum(axis=1, keepdims=True) + 1e-12
    score = slopes / rates / np.sqrt(information)
    bend = bends / rates / information - score**2
    # The expansion diverges at a dark fringe, while the harm that one click does is bounded.
    rates = rates / (1 + (np.maximum(score**2, 2 * np.abs(bend)) / _SATURATION) ** 2)

    def total(terms: Array) -> Array:
        return (rates * terms).sum(axis=1, keepdims=True)

    skew, mixed = total(score * score**2), total(score * bend)
    fixed_shots = (np.add.reduceat(rates * bend, starts, axis=1) ** 2).sum(axis=1, keepdims=True) / shots
    curvature = (total((bend - mixed * score) ** 2) - fixed_shots).clip(0)
    skew_slope = total(score**2 * (score**2 + 3 * bend)) - 3 * skew * (mixed + skew / 2)
    second = (curvature - skew_slope / 2 + skew**2 / 8).clip(-0.5, 1)
    variance = 1 + second + (_HIGHER_ORDERS[0] - 1) * np.abs(second) + _HIGHER_ORDERS[1] * second.clip(0) ** 2
    return -skew / 4, np.sqrt(variance)


def _confusion(squares: Array, apart: Array, arc: Array, errors: Array, nearest: Array) -> Array:
    """What the bends of the law add to the MSE, by estimates that lie further right than its length allows.

    `squares` holds D² and `errors` the errors, as (truth, estimate); `apart` is D between two estimates.
    """
    left = np.tri(len(arc), k=-1)[1:] > 0
    margins = (squares[:, 1:, None] - squares[:, None, :]) / (2 * apart[1:].clip(1e-9))
    needed = np.where(left, margins, -np.inf).max(axis=2)  # the noise at which u beats all to its left
    beyond = _normal_below(-np.minimum.accumulate(needed[:, ::-1], axis=1)[:, ::-1])
    straight = _normal_below(arc[nearest, None] - (arc[1:] + arc[:-1]) / 2)
    right = np.arange(len(arc) - 1) >= nearest[:, None]
    return (right * (beyond - straight).clip(0) * np.abs(np.diff((errors**2).clip(_LOCAL**2)))).sum(axis=1)


def _squared_distances(rows: Array, columns: Array) -> Array:
    return ((rows**2).sum(axis=1)[:, None] + (columns**2).sum(axis=1) - 2 * rows @ columns.T).clip(0)


def worst_ratio(
    curve: Curve, window: tuple[float, float], starts: Array, information: float, shots: float
) -> float:
    """The largest MSE/σ² for a true δ within three σ of 0, and in the channels' range."""
    sigma = 1 / math.sqrt(shots * information)
    truths = np.unique(_TRUTHS.clip(*np.divide(curve.cover(-REACH * sigma, REACH * sigma), sigma)))
    low, high = np.divide(window, sigma)
    far = [end * np.geomspace(min(1, _NEAR[-1] / abs(end)), 1, _FAR) for end in (low, high) if end]
    narrow = np.linspace(max(low, _NEAR[0]), min(high, _NEAR[-1]), 17)
    grid = np.unique(np.concatenate([_NEAR, truths, narrow, *far]).clip(low, high))
    grid = grid[np.append(True, np.diff(grid) > _SAME * min(1, high - low))]
    speeds = np.sqrt(_information(*_scaled(curve, (grid[1:] + grid[:-1]) / 2, shots, sigma)).sum(axis=1))
    arc = np.append(0, np.cumsum(speeds * np.diff(grid)))

    roots = 2 * np.sqrt(shots * curve(np.concatenate([truths, grid]) * sigma)[0])
    true, tried = np.split(roots - roots[len(truths) // 2], [len(truths)])
    squares, apart = _squared_distances(true, tried), np.sqrt(_squared_distances(tried, tried))
    errors = grid - truths[:, None]
    # A truth outside the window is taken for its mirror image inside.
    nearest = np.where(
        (truths < low) | (truths > high), squares.argmin(axis=1), np.abs(errors).argmin(axis=1)
    )
    bias, spread = _bias_and_spread(_scaled(curve, grid[nearest], shots, sigma), shots, starts)
    estimates = np.interp(arc[nearest, None] + bias + spread * _NORMAL, arc, grid)
    local = (estimates - truths[:, None]) ** 2 @ _WEIGHTS
    confusion = _confusion(squares, apart, arc, errors, nearest) + _confusion(
        squares[:, ::-1], apart[::-1, ::-1], -arc[::-1], errors[:, ::-1], len(grid) - 1 - nearest
    )
    worst = float((local + np.minimum(_MIRROR[0] * confusion, confusion + _MIRROR[1])).max())
    return worst + _MARGIN * max(worst - 1, 0)


def least_shots(
    excess: Callable[[float], float],
    plenty: float,
    resolution: float = _RESOLUTION,
    most: float = _MOST_SHOTS,
) -> int:
    """Where `excess` last falls to the target. It may rise and fall up to `plenty`, but not beyond."""
    enough = max(plenty, 1.0)
    while enough < most and excess(enough) > ALLOWED_EXCESS:
        enough *= 4
    while enough > 1 and excess(max(enough / 2, 1)) <= ALLOWED_EXCESS:
        enough /= 2
    few = enough / 2
    while enough > max(1, resolution * few):
        middle = math.sqrt(few * enough)
        few, enough = (few, middle) if excess(middle) <= ALLOWED_EXCESS else (middle, enough)
    return math.ceil(enough)

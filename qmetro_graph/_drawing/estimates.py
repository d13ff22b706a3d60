"""A histogram of estimates, against the normal curve of the Cramér–Rao limit."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from qmetro_graph._model.arrays import Array

from .curves import finish
from .style import BLUE, FAULT, INK, axes

_REACH = 4  # standard errors that are shown on each side of the truth
_BIN = 1 / 3  # in standard errors
_MOST_BINS = 120


def _bin_edges(estimates: Array, width: float) -> Array:
    """Whole counts put the estimates on a lattice, which bins of one width would beat against."""
    values = np.unique(estimates)
    values = values[np.append(True, np.diff(values) > width / 1000)]
    gaps = np.diff(values)
    if 2 < len(values) <= min(_MOST_BINS, len(estimates) / 4) and gaps.max() < 12 * gaps.min():
        edges = np.concatenate([values[:1] - gaps[0] / 2, values[1:] - gaps / 2, values[-1:] + gaps[-1] / 2])
        return np.append(edges[: -1 : max(1, round(width / np.median(gaps)))], edges[-1])
    return np.arange(values[0] - width / 2, values[-1] + 1.5 * width, width)


def plot_estimates(estimates: Array, delta: float, sigma: float, shots: int, ax: Axes | None = None) -> Axes:
    """`delta` is the truth, and `sigma` the standard error at the limit: inf without information."""
    ax = axes(ax)
    mse = float(np.mean((estimates - delta) ** 2))
    unit = sigma if math.isfinite(sigma) else math.sqrt(mse) or 1.0
    low, high = min(estimates.min(), delta - _REACH * unit), max(estimates.max(), delta + _REACH * unit)
    edges = _bin_edges(estimates, max(_BIN * unit, (high - low) / _MOST_BINS))
    heights = np.histogram(estimates, edges, density=True)[0]
    ax.stairs(heights, edges, fill=True, color=BLUE, alpha=0.55, label="estimates")
    title, top = f"{len(estimates):,} × {shots:,} shot{'s' * (shots > 1)}: ", heights.max()
    if math.isfinite(sigma):
        z = np.linspace(-_REACH, _REACH, 161)
        normal = np.exp(-(z**2) / 2) / (sigma * math.sqrt(2 * math.pi))
        ax.plot(delta + sigma * z, normal, color=INK, linestyle="--", linewidth=1.2, label="Cramér–Rao limit")
        title, top = f"{title}MSE is {mse / sigma**2:.3g} times the limit", max(top, normal.max())
    else:
        title += f"MSE {mse:.3g}"
    ax.axvline(delta, ymax=0.86, color=FAULT, linewidth=1, label="true δ")
    ax.set(xlabel="estimate of δ", ylabel="probability density", ylim=(0, 1.22 * top))
    ax.set_title(title, fontsize="medium")
    ax.xaxis.set_major_locator(MaxNLocator(6))
    ax.ticklabel_format(scilimits=(-3, 4))
    finish(ax, "upper left", ncols=3, mode="expand", fontsize="small")
    return ax

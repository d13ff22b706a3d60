"""Estimates against the Cramér–Rao limit: a histogram with its normal curve, or a cloud with its ellipses."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.text import printable

from .style import BLUE, FAULT, INK, LITERAL, axes, finish

_REACH = 4  # standard errors that are shown on each side of the truth
_BIN = 1 / 3  # in standard errors
_MOST_BINS, _MOST_DOTS = 120, 5000


def _bin_edges(estimates: Array, width: float) -> Array:
    """Whole counts put the estimates on a lattice, which bins of one width would beat against."""
    values = np.unique(estimates)
    values = values[np.append(True, np.diff(values) > width / 1000)]
    gaps = np.diff(values)
    if 2 < len(values) <= min(_MOST_BINS, len(estimates) / 4) and gaps.max() < 12 * gaps.min():
        edges = np.concatenate([values[:1] - gaps[0] / 2, values[1:] - gaps / 2, values[-1:] + gaps[-1] / 2])
        return np.append(edges[: -1 : max(1, round(width / np.median(gaps)))], edges[-1])
    return np.arange(values[0] - width / 2, values[-1] + 1.5 * width, width)


def _label(name: str) -> str:
    return f"estimate of δ in {printable(name)}" if name else "estimate of δ"


def plot_estimates(
    estimates: Array, delta: float, sigma: float, shots: int, ax: Axes | None = None, name: str = ""
) -> Axes:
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
    ax.set_xlabel(_label(name), **LITERAL)
    ax.set(ylabel="probability density", ylim=(0, 1.22 * top))
    ax.set_title(title, fontsize="medium")
    ax.xaxis.set_major_locator(MaxNLocator(6))
    ax.ticklabel_format(scilimits=(-3, 4))
    finish(ax, "upper left", ncols=3, mode="expand", fontsize="small")
    return ax


def plot_scatter(
    estimates: Array,
    delta: Array,
    limit: Array,
    shots: int,
    ratio: float,
    names: Sequence[str],
    ax: Axes | None,
) -> Axes:
    """Of two parameters, whose covariance at the limit is `limit`. `ratio` is that of all parameters."""
    ax = axes(ax)
    ax.plot(*estimates[:_MOST_DOTS].T, ".", color=BLUE, alpha=0.35, markersize=3, label="estimates")
    if np.isfinite(limit).all():
        angles, widths = np.linspace(0, 2 * np.pi, 121), np.sqrt(limit.diagonal())
        turn = math.acos(np.clip(limit[0, 1] / widths.prod(), -1, 1))
        ellipse = widths * np.cos(angles[:, None] + [0, turn])
        for size, label in ((1, "limit, 1σ and 2σ"), (2, None)):
            ax.plot(*(delta + size * ellipse).T, color=INK, linestyle="--", linewidth=1.2, label=label)
    ax.plot(*delta, "+", color=FAULT, markersize=10, label="true δ")
    ax.set_xlabel(_label(names[0]), **LITERAL)
    ax.set_ylabel(_label(names[1]), **LITERAL)
    title = f"{len(estimates):,} × {shots:,} shot{'s' * (shots > 1)}"
    ax.set_title(f"{title}: weighted MSE is {ratio:.3g} times the limit", fontsize="medium")
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.12 * (high - low))
    ax.xaxis.set_major_locator(MaxNLocator(6))
    ax.ticklabel_format(scilimits=(-3, 4))
    finish(ax, "upper left", ncols=3, mode="expand", fontsize="small")
    return ax

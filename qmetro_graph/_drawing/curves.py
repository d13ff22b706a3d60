"""Plots of numbers: the history of an optimisation, and a scan with its bounds."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullFormatter, ScalarFormatter, StrMethodFormatter

from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.solution import Solution
from qmetro_graph._model.table import Row, Table, describe
from qmetro_graph._model.text import printable, rounded_down, rounded_up

from .style import INK, LITERAL, axes, finish

_MARKERS = "osD^vP<>"
_MOST_MARKERS = 40
_MOST_KEYS_INSIDE = 6  # the key to more curves would cover them, so it stands beside the plot
_KEYS_PER_COLUMN = 16
_LOG_SPAN = 30  # numbers of uses, or costs, that span this factor get a logarithmic axis


def plot_history(solution: Solution, ax: Axes | None = None, *, bound: float | None = None) -> Axes:
    """The best QFI or cost so far against the step of the search, with `bound` if there is one."""
    ax = axes(ax)
    history = solution.history or (solution.qfi,)
    steps = np.arange(1, len(history) + 1)
    what, rounded = ("cost", rounded_down) if solution.has_costs else ("QFI", rounded_up)
    label = f"{what} {history[-1]:.7g}" + ("" if solution.converged else " (not converged)")
    ax.plot(steps, history, marker="o", markersize=4, markevery=[-1], label=label)
    if bound is not None:
        ax.axhline(bound, color=INK, linestyle="--", linewidth=1, label=f"bound {rounded(bound)}")
    ax.set(xlabel="step", ylabel=f"best {what} so far")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    if ax.get_yscale() == "linear":
        ax.yaxis.set_major_formatter(ScalarFormatter(useOffset=False))
    finish(ax, "best" if solution.has_costs else "lower right")
    return ax


def plot_scan(scan: Table, ax: Axes | None = None, *, x: str | None = None, per_use: bool = True) -> Axes:
    """One curve for each combination of the parameters other than `x`."""
    rows = [row for row in scan.rows if row.solution is not None]
    if not rows:
        raise ArgumentError("No point of this scan has a result, so there is nothing to plot. See its notes.")
    x = _abscissa(scan, rows) if x is None else x
    if x not in scan.parameters:
        raise ArgumentError(f"x must be one of the scan's parameters {list(scan.parameters)}; got {x!r}.")
    own_figure = ax is None
    ax = axes(ax)
    others = [name for name in scan.parameters if name != x and len({row.params[name] for row in rows}) > 1]
    numeric = all(_is_number(row.params[x]) for row in scan.rows)
    places = {value: k for k, value in enumerate(dict.fromkeys(row.params[x] for row in scan.rows))}
    curves: dict[str, list[Row]] = defaultdict(list)
    short = {name: _shortened({row.params[name] for row in scan.rows}) for name in others}
    for row in sorted(scan.rows, key=lambda row: row.params[x]) if numeric else scan.rows:
        curves[
            describe({name: short[name].get(row.params[name], row.params[name]) for name in others})
        ].append(row)

    bounds, has_costs = [], any(row.solution and row.solution.has_costs for row in rows)
    is_joint = any(row.solution and row.solution.is_joint for row in rows)
    is_driven = any(row.solution and row.solution.graph.driven for row in rows)
    per_use = per_use and not (has_costs or is_driven)
    what = "cost" if is_joint else "mean squared error of one run" if has_costs else "QFI"
    for k, (label, curve) in enumerate(curves.items()):
        xs = np.array([row.params[x] if numeric else places[row.params[x]] for row in curve], float)
        uses = np.array([max(row.uses, 1) if per_use else 1 for row in curve])
        values, bound = (
            np.array([(row.cost, row.cost_bound) if has_costs else (row.qfi, row.bound) for row in curve]).T
            / uses
        )
        marker = _MARKERS[k % len(_MARKERS)] if len(curve) <= _MOST_MARKERS else ""
        # A failed point is NaN, and leaves a gap. A label that starts with "_" would be left out of the key.
        name = f" {label}" if label.startswith("_") else label or what
        (line,) = ax.plot(xs, values, marker=marker, markersize=4, label=name)
        if np.isfinite(bound).any():
            bounds.append((np.array([xs, bound]), line.get_color()))
    # A bound does not depend on the ancilla or the bonds, so curves often share one.
    shared = all(
        points.shape == bounds[0][0].shape and np.allclose(points, bounds[0][0], rtol=1e-5, atol=0)
        for points, _ in bounds
    )
    for points, colour in bounds[:1] if shared else bounds:
        marker = "_" if points.shape[1] == 1 else ""
        ax.plot(*points, "--", color=INK if shared else colour, linewidth=1, marker=marker, markersize=12)
    if bounds and "bound" not in ax.get_legend_handles_labels()[1]:
        ax.add_line(Line2D([], [], color=INK, linestyle="--", linewidth=1, label="bound"))

    counts_uses = not is_driven and all(row.params[x] == row.uses for row in rows)
    ax.set_xlabel(f"channel uses, {printable(x)}" if counts_uses else printable(x), **LITERAL)
    ax.set_ylabel("QFI per use" if per_use else what)
    if (
        is_joint
        and (costs := [row.cost for row in rows if np.isfinite(row.cost)])
        and max(costs) >= _LOG_SPAN * min(costs)
    ):
        ax.set_yscale("log")
    if not numeric:
        ax.set_xticks(list(places.values()), [printable(str(value)) for value in places], **LITERAL)
    elif counts_uses and max(places) >= _LOG_SPAN * min(places) > 0:
        ax.set_xscale("log")
        ax.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    elif all(isinstance(value, int) for value in places):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    if own_figure and len(curves) > _MOST_KEYS_INSIDE:
        columns = len(curves) // _KEYS_PER_COLUMN + 1
        key = finish(ax, "upper left", bbox_to_anchor=(1, 1), ncols=columns, fontsize="small")
        figure: Any = ax.figure
        figure.set_figwidth(figure.get_figwidth() + key.get_window_extent().width / figure.dpi)
    else:
        finish(ax, "best")
    return ax


def _shortened(values: set[Any]) -> dict[float, float]:
    """The fractions among `values`, to the fewest digits, from four, that tell all the values apart."""
    fractions = [value for value in values if isinstance(value, float) and value % 1 > 0]
    for digits in range(4, 12):
        short = {value: float(f"{value:.{digits}g}") for value in fractions}
        if len({short.get(value, value) for value in values}) == len(values):
            return short
    return {}


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _abscissa(scan: Table, rows: list[Row]) -> str:
    """The parameter that sets the number of uses; failing that, the number that takes the most values."""

    def merit(name: str) -> tuple[bool, bool, int]:
        values = len({row.params[name] for row in rows})
        sets_uses = (
            1
            < values
            == len({row.uses for row in rows})
            == len({(row.params[name], row.uses) for row in rows})
        )
        return sets_uses, values > 1 and all(_is_number(row.params[name]) for row in rows), values

    if not scan.parameters:
        raise ArgumentError("This scan has no parameter to plot against.")
    return max(scan.parameters, key=merit)

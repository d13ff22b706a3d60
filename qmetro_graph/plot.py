"""Plots of results and scans. Each returns its matplotlib axes, for you to restyle or save."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ._api.result import Result
from ._api.table import Scan
from ._model.errors import ArgumentError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "scan"]


def convergence(result: Result, ax: Axes | None = None, *, bound: bool = False) -> Axes:
    """Plot the best QFI so far, or the least cost, against the step of the search.

    Args:
        result: What `optimize` returned.
        ax: Where to draw; by default a new figure.
        bound: Whether to draw `result.bound` or `result.cost_bound` too, which computes it.
    """
    if not isinstance(result, Result):
        raise ArgumentError(f"result must be what qg.optimize returns; got {type(result).__name__}.")
    from ._drawing import plot_history  # noqa: PLC0415  (matplotlib)

    if not bound:
        return plot_history(result._solution, ax)
    return plot_history(
        result._solution, ax, bound=result.cost_bound if result._solution.has_costs else result.bound
    )


def scan(scan: Scan, ax: Axes | None = None, *, x: str | None = None, per_use: bool = True) -> Axes:
    """Plot the QFI per use against the number of uses, with its bound dashed.

    With a prior or several parameters it is the cost instead. Each combination of the grid's other
    parameters gives one curve. A point that failed leaves a gap.

    Args:
        scan: What `qg.scan` returned.
        ax: Where to draw; by default a new figure.
        x: The parameter on the horizontal axis. By default it is the one that sets the number of uses or,
            if that does not change, the one that takes the most values.
        per_use: Whether to divide by the number of channel uses. It never divides a cost, or a pulse's QFI.
    """
    if not isinstance(scan, Scan):
        raise ArgumentError(f"scan must be what qg.scan returns; got {type(scan).__name__}.")
    return scan.plot(ax, x=x, per_use=per_use)

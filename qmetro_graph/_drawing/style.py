"""What all pictures share: colours, axes, and users' text kept as text."""

from typing import Any, Literal

from matplotlib.axes import Axes
from matplotlib.legend import Legend

from qmetro_graph._model.errors import ArgumentError

INK = "#22282f"
FAINT = "#66707a"
FAULT = "#c62828"
BLUE = "#2563a8"

# (fill, text) by role. The three differ in lightness too, so they survive printing in grey.
COLOURS = {"variable": (BLUE, "white"), "signal": ("#fbc97b", INK), "fixed": ("white", INK)}
ROLE_NAMES = {"variable": "variable", "signal": "depends on θ", "fixed": "fixed"}

# Without these, matplotlib typesets whatever stands between two dollar signs.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes(ax: Axes | None, size: tuple[float, float] = (5.6, 3.6)) -> Axes:
    """The user's axes, or those of a new pyplot figure of `size` inches."""
    if ax is None:
        import matplotlib.pyplot as plt  # noqa: PLC0415  (it picks a backend, which notebook views do without)

        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise ArgumentError(
            f"ax must be one matplotlib Axes, as from plt.subplots(), or None; got {type(ax).__name__}."
        )
    return ax


def finish(ax: Axes, corner: Literal["best", "lower right", "upper left"], **placing: Any) -> Legend:
    """Add the grid and the key."""
    ax.grid(color=FAINT, alpha=0.2, linewidth=0.6)
    ax.spines[["top", "right"]].set_visible(False)
    key = ax.legend(loc=corner, frameon=False, **placing)
    for text in key.get_texts():
        text.set(**LITERAL)
    return key

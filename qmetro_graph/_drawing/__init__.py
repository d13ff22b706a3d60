"""Pictures of strategies and results. Importing this package loads matplotlib.

graph → `diagram` (glyphs and strands) → `folding` → `layout` (coordinates) → `circuit` (matplotlib).
"""

from .circuit import draw
from .curves import plot_history, plot_scan
from .dot import to_dot
from .estimates import plot_estimates, plot_scatter
from .notebook import result_html, strategy_html
from .pulses import plot_pulses

__all__ = [
    "draw",
    "plot_estimates",
    "plot_history",
    "plot_pulses",
    "plot_scan",
    "plot_scatter",
    "result_html",
    "strategy_html",
    "to_dot",
]

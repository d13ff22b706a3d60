"""Load the compiled kernels before a search starts its clock; the first time on a machine, compile them."""

from functools import cache

import numpy as np

from qmetro_graph.compiler import instructions as ins

from . import layout as at
from .executor import execute
from .quasinewton import History, direction_of, remember, retract_all


@cache
def load_kernels() -> None:
    """Call each entry point on an empty problem."""
    x, slopes = np.zeros(0), np.zeros((2, 0))
    rows = np.zeros((0, at.VARIABLE_WIDTH), np.int64)
    layout = at.Layout(rows, rows, np.zeros(0, np.int32), x)
    history = History(np.zeros((1, 0)), np.zeros((1, 0)), np.zeros(1), np.zeros(1, np.int64))
    execute(np.zeros((0, ins.WIDTH), np.int64), layout, x, slopes)
    retract_all(layout, x)
    direction_of(layout, x, slopes, history)
    remember(history, x, x, x, x)

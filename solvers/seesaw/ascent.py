"""The two ways uphill, as generators that improve `x` in place and yield F after every step.

Neither lowers F. Each ends by itself when it can gain nothing more; when to stop sooner is the caller's
choice.
"""

from collections.abc import Iterator

import numpy as np

from qmetro_graph._model.arrays import Array

from .machine import Machine
from .quasinewton import new_history, step
from .tuning import TUNING as T


def sweeps(machine: Machine, x: Array, value: float = -np.inf) -> Iterator[float]:
    """See-saw sweeps, each started a little further along the way that the last one went.

    A sweep that overshoots is dropped, and the momentum with it.
    """
    before, streak = x.copy(), 0
    while True:
        trial = (
            x + min(T.most_momentum, (streak - 1) / (streak + 1)) * (x - before) if streak > 1 else x.copy()
        )
        reached = machine.sweep(trial) if streak <= 1 or machine.retract(trial) else np.nan
        if value < reached < np.inf:
            before[:], x[:], value, streak = x, trial, reached, streak + 1
        elif streak > 1:
            streak = 1
        else:
            return
        yield value


def quasi_newton(machine: Machine, x: Array) -> Iterator[float]:
    """L-BFGS steps on all the variables at once."""
    value, slopes = machine.differentiate(x)
    size = min(max(T.history_entries // max(1, x.size), T.history[0]), T.history[1])
    history = new_history(size, x.size)
    while True:
        reached = step(
            machine.differentiate, machine.team, machine.layout.variables, x, slopes, value, history
        )
        if reached > value:
            value = reached
            yield value
        elif history.stored[0]:
            history.stored[0] = 0
        else:
            return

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


class Sweeps:
    """See-saw sweeps, each started a little further along the way that the last one went.

    A sweep that overshoots is dropped, and the momentum with it. Iterating anew keeps the momentum, so that
    it carries on when the machine's noise has faded.
    """

    def __init__(self, machine: Machine, x: Array) -> None:
        self._machine, self._x, self._before = machine, x, x.copy()
        self._streak, self._value = 0, -np.inf

    def __iter__(self) -> Iterator[float]:
        machine, x, before, is_first = self._machine, self._x, self._before, True
        while True:
            share = min(T.most_momentum, (self._streak - 1) / (self._streak + 1))
            trial = x + share * (x - before) if share > 0 else x.copy()
            reached = machine.sweep(trial) if share <= 0 or machine.retract(trial) else np.nan
            if (-np.inf if is_first and share <= 0 else self._value) < reached < np.inf:
                before[:], x[:], self._value, self._streak = x, trial, reached, self._streak + 1
            elif share <= 0:
                return
            else:
                self._streak = 1
                if is_first:  # the last value is that of another noise
                    continue
            is_first = False
            yield self._value


def quasi_newton(machine: Machine, x: Array) -> Iterator[float]:
    """L-BFGS steps on all the variables at once."""
    value, slopes = machine.differentiate(x)
    size = min(max(T.history_entries // max(1, x.size), T.history[0]), T.history[1])
    history = new_history(size, x.size)
    while True:
        reached = step(
            machine.differentiate,
            machine.team,
            machine.layout.variables,
            x,
            slopes,
            value,
            history,
            machine.angles,
        )
        if reached > value:
            value = reached
            yield value
        elif history.stored[0]:
            history.stored[0] = 0
        else:
            return

"""Sweeps from an unconverged point, of today's package and of the first release, and their rate of work."""

import time
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dgemm

import qmetro_graph as qg
from qmetro_graph.solvers.seesaw.machine import Machine
from qmetro_graph.solvers.seesaw.starts import Style, draw

from .warm_up import IS_RELEASED

_LEAST_SECONDS = 0.3
_DGEMM = 1024


def _mean_seconds(call: Callable[[], object]) -> tuple[float, int]:
    """Of a call, and how often it was made."""
    began, count = time.perf_counter(), 0
    while not count or time.perf_counter() - began < _LEAST_SECONDS:
        call()
        count += 1
    return (time.perf_counter() - began) / count, count


class Sweeper:
    """Repeats the third sweep from near a product state and idle controls, when all updates have work."""

    def __init__(self, strategy: qg.Strategy) -> None:
        (routine,) = qg.compile(strategy)._routines
        if IS_RELEASED:
            self.machine = Machine(routine)
        else:
            from qmetro_graph.solvers.seesaw.objective import PreQfi

            self.machine = Machine(routine, PreQfi())
        idle = Style(spread=0.2, turn=0.0, entangle=0.1, alike=True)
        self.x = self.machine.pack(draw(routine.network, np.random.default_rng(0), idle))
        self.machine.fit(self.x)
        for _ in range(2):
            self.value = self.machine.sweep(self.x) * routine.network.unit**2

    def sweep(self) -> float:
        return self.machine.sweep(self.x.copy())

    def seconds(self) -> dict[str, float]:
        """`value` is the QFI at which the sweep starts."""
        return {"value": self.value, "seconds": _mean_seconds(self.sweep)[0]}

    def rate(self) -> dict[str, float]:
        """Operations a second, of sweeps and then of a large product. `value` is their ratio."""
        before = self.machine.multiplications
        seconds, count = _mean_seconds(self.sweep)
        rate = 2 * (self.machine.multiplications - before) / count / seconds
        a, product = np.ones((_DGEMM, _DGEMM), order="F"), np.ones((_DGEMM, _DGEMM), order="F")
        peak = 2 * _DGEMM**3 / _mean_seconds(lambda: dgemm(1.0, a, a, c=product, overwrite_c=True))[0]
        return {"value": rate / peak, "seconds": seconds, "rate": rate, "dgemm": peak}

"""How much work a search does.

Work is counted from the program and never read off a clock, so that a seed gives one result under any load.
Its unit is a second of a typical core, good to a factor of two.
"""

import math
from collections import Counter

from qmetro_graph.compiler.network import Role, Shape
from qmetro_graph.compiler.routine import Routine, kraus_rank, multiplications

from .jobs import Cells

_FIRST_RUNG = 12  # cells: enough to show what pays in the long run, and few enough to try many starts
_LONG = 40  # cells, from which the first rung is a small share of the work and a poor guide to the last
_OUT_OF_REACH = 130  # cells, from which a fresh start has no chance against a grown one
_MOST_STARTS = 54


def _update_cost(shape: Shape) -> float:
    side = math.prod(shape.dims)
    if shape.role == Role.MPO:
        unknowns = side * shape.dims[1]
        return 1e-5 + 6e-9 * unknowns**2 + 1e-11 * unknowns**3
    if shape.role < Role.STATE:
        steps = 1.5e-5 + 1e-8 * side**2 * (3 + kraus_rank(shape) ** 0.9)
        return steps * (2 if shape.role == Role.UNITAL else 1)
    if shape.role == Role.SCORE:
        return 1e-8 * side
    return 5e-6 + (5e-8 * side**2 + 3e-10 * side**3) * (3 if shape.role == Role.SLD else 1)


class Effort:
    """The sizes of the search on one network.

    Attributes:
        rungs: The ladder from a short network up to the user's. A long step would lose a protocol's shape.
        is_rough: Whether to expect many optima, as controls and fixed POVMs make them.
        tolerance: The default share of F under which a round's gain ends the search. A long protocol creeps
            on for ever, by less than its local optima differ, and is held to less than a short one.
    """

    def __init__(self, routine: Routine) -> None:
        self._routine = routine
        sites, code = routine.network.sites, routine.schedules.sweep
        shapes = Counter(site.shape for site in sites if site.shape.role != Role.FIXED)
        self.controls = sum(count for shape, count in shapes.items() if shape.role < Role.STATE)
        self.is_rough = self.controls > 0 or routine.network.has_povm
        self.has_chains = bool(routine.network.chains)
        updates = sum(count * _update_cost(shape) for shape, count in shapes.items())
        self.sweep = 2e-5 + 2e-7 * len(code) + 8e-11 * multiplications(code) + updates

        self._longest = max((run.cells for run in routine.runs), default=0)
        self.is_long = self._longest > _LONG
        lengths = [self._longest]
        while lengths[-1] > 1.3 * _FIRST_RUNG:
            ratio = 2.0 if lengths[-1] > _OUT_OF_REACH else 1.6
            lengths.append(max(_FIRST_RUNG, round(lengths[-1] / ratio)))
        self.rungs = [tuple(min(run.cells, length) for run in routine.runs) for length in reversed(lengths)]

        uses = sum(site.constant is not None and site.constant.derivative is not None for site in sites)
        slack = (uses / 3.5) ** 6 * 1e-6 if self.has_chains else min((uses / 5) ** 7 * 1e-6, uses * 1e-5)
        self.tolerance = min(max(slack, 1e-6), 5e-4)

    def _sweep_on(self, cells: Cells) -> float:
        runs = self._routine.runs
        removed = sum((run.cells - kept) * run.period for run, kept in zip(runs, cells, strict=True))
        return self.sweep * (1 - removed / len(self._routine.network.sites))

    @property
    def starts(self) -> int:
        """The size of the race if its first starts disagree."""
        first = self._sweep_on(self.rungs[0])
        seconds = 0.26 if len(self.rungs) == 1 and not self.has_chains else 0.08
        affordable = max(seconds, 30 * (self.sweep - first) * self.is_long) / (13 * first)
        if len(self.rungs) == 1 and not self.has_chains:
            affordable = max(affordable, min(8, 2.0 / (13 * first)))  # a few large controls, or a comb
        hills = 5 + 3 * self.controls**1.3 + self._longest // 10
        hills += 8 * (self.has_chains and self.controls > 0) + _MOST_STARTS * self._routine.network.has_povm
        return int(min(_MOST_STARTS, hills, affordable))

    @property
    def hops(self) -> int:
        """How many shaken copies of the winner are tried: they help a few cheap controls, and little else."""
        return 0 if self.has_chains or not self.controls else min(3, int(1.2e-3 / self.sweep))

    def takes_fresh_starts(self, cells: Cells) -> bool:
        return self.controls > 0 and max(cells) <= _OUT_OF_REACH

    def width(self, cells: Cells) -> int:
        """How many protocols are kept on a rung."""
        if max(cells, default=0) > _OUT_OF_REACH or len(self.rungs) == 1:
            return 1
        return 2 if not self.is_long else 4 if max(cells) <= _LONG else 3

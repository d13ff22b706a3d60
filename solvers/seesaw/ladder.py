"""The stage of the search that takes its leader up the ladder of bonds, one step at a time."""

import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

from qmetro_graph._model.errors import TooLargeError
from qmetro_graph._model.limits import memory_limit
from qmetro_graph.compiler.bonds import Bonds

from .effort import Effort
from .field import best, leaders
from .growth import Growth
from .jobs import Job, Workshop
from .recipes import NEWCOMERS
from .state import Candidate, Stage, State
from .tuning import TUNING as T
from .tuning import Move

_TOGETHER = -1  # among the idle chains: all of them at once


class _Step(NamedTuple):
    """Larger bonds, and the free chains that take them on trial; none if the user's bonds demand the step."""

    bonds: Bonds
    chains: Sequence[int]


class Ladder:
    """`tol` is the user's. If `is_open`, fresh starts may join where they are cheap."""

    def __init__(self, workshop: Workshop, growth: Growth, tol: float | None, *, is_open: bool) -> None:
        self._workshop, self._growth, self._tol, self._is_open = workshop, growth, tol, is_open
        self.patience = 1 if tol is None else T.patience
        self._efforts: dict[Bonds, Effort] = {}

    def effort(self, bonds: Bonds) -> Effort:
        if bonds not in self._efforts:
            routine = self._workshop.compiled(self._workshop.full, bonds)
            self._efforts[bonds] = Effort(routine, self._workshop.runs, self._growth.is_hasty)
        return self._efforts[bonds]

    def tolerance(self, bonds: Bonds) -> float:
        return self.effort(bonds).tolerance if self._tol is None else self._tol

    def obstacle(self, bonds: Bonds) -> Stage | None:
        """The limit that these bonds would pass."""
        try:
            memory = self._workshop.compiled(self._workshop.full, bonds).memory
        except TooLargeError:
            return Stage.MEMORY_LIMIT
        if self._growth.room * memory > memory_limit():
            return Stage.MEMORY_LIMIT
        most = T.dearest_moments if self.effort(bonds).has_moments else T.dearest_sweep
        return Stage.STEP_LIMIT if self.effort(bonds).sweep > most * self.patience else None

    def _lead(self, field: Sequence[Candidate]) -> list[Candidate]:
        """The one leader, if any: the narrowest, unless a wider one is worth its bonds."""
        found: list[Candidate] = []
        for rival in leaders(field, 1):
            found = [rival] if not found or self._growth.prefers(rival, found[0]) else found
        return found

    def _next(self, s: State) -> _Step | None:
        """Fixed bonds come first. Then each free chain grows alone, for as long as that pays.

        Last, all take a step together from where one last paid: a state may be of no use without a
        measurement to match.
        """
        growth, bonds, paid = self._growth, s.leaders[0].bonds, s.paid[0].bonds
        if (larger := growth.towards_fixed(bonds)) != bonds:
            return _Step(larger, ())
        for k in sorted(set(growth.free) - set(s.idle), key=lambda k: (k < s.turn, k)):
            if (larger := growth.raised(bonds, [k])) != bonds:
                if (limit := self.obstacle(larger)) is None:
                    return _Step(larger, [k])
                s.idle, s.ending = (*s.idle, k), limit
        larger = tuple(map(max, bonds, growth.raised(paid, growth.free)))
        chains = [k for k in growth.free if larger[k] > paid[k]]
        is_tried = tuple(k for k in chains if larger[k] > bonds[k]) in ((), s.idle[-1:])
        if len(chains) < 2 or is_tried or _TOGETHER in s.idle or self.obstacle(larger):
            return None
        return _Step(larger, chains)

    def _jobs(self, leader: Candidate, bonds: Bonds, seed: Callable[[], tuple[int, int]]) -> list[Job]:
        growth, effort, full = self._growth, self.effort(bonds), self._workshop.full
        tol = growth.tol if growth.free else self._tol or effort.tolerance
        fewest, most = T.growth_sweeps
        move = Move(
            "grow" if growth.is_hasty or effort.sweep > T.dear_sweep else "sweep",
            min(max(fewest, int(T.growth_work / effort.sweep)), most),
            T.growth_step_tols[growth.is_hasty] * tol,
        )
        shake = effort.growth_shake * (bonds != leader.bonds)
        jobs = [Job(full, leader, (move,), seed(), shake, bonds=bonds)]
        if self._is_open and not growth.is_hasty and not effort.is_long:
            paid = NEWCOMERS[: int(T.newcomer_work / (T.newcomer_sweeps * effort.sweep))]
            jobs += [Job(full, style, (*moves, move), seed(), bonds=bonds) for style, moves in paid]
        return jobs

    def _end(self, s: State) -> Stage:
        """A step that did not pay shows that the leader has converged, as far as a dear finish is worth."""
        s.paid = ()
        if not (s.idle and s.leaders[0].settled):
            return Stage.FINISH
        is_dear = self._growth.is_hasty or self.effort(s.leaders[0].bonds).sweep > T.dear_finish
        return s.ending if is_dear else Stage.FINISH

    def climb(
        self, s: State, seed: Callable[[], tuple[int, int]], run: Callable[[Sequence[Job]], list[Candidate]]
    ) -> Stage:
        """One step. A given protocol meets the leader once that is as wide, or can grow no further."""
        growth, s.memory = self._growth, int(min(memory_limit(), sys.maxsize))
        if not s.paid:
            s.paid = s.leaders = self._lead(s.leaders)
        if s.repeats and not s.leaders[0].settled:
            s.repeats -= 1
            (moved,) = run(self._jobs(s.leaders[0], s.leaders[0].bonds, seed)[:1])
            s.paid = s.leaders = best([moved, *s.leaders], 1)
            return Stage.GROW
        s.repeats = 0
        step = self._next(s) if s.leaders else None
        due = [own for own in s.given if step is None or all(map(int.__le__, own.bonds, s.leaders[0].bonds))]
        if due:
            s.given = [own for own in s.given if own not in due]
            if (found := self._lead([*due, *s.leaders])) != s.leaders:
                s.paid, s.leaders, s.idle, s.ending = found, found, (), Stage.CONVERGED
            return Stage.GROW
        if step is None:
            return self._end(s)
        (leader,), is_together = s.leaders, len(step.chains) > 1
        grown = max(run(self._jobs(leader, step.bonds, seed)), key=lambda own: own.value)
        if not step.chains and not best([grown], 1):  # the spare levels cost F its digits
            s.paid, s.leaders = (), best([leader, *s.given], 1)
            return Stage.FINISH
        if not step.chains or growth.prefers(grown, leader):
            s.leaders = [grown]
        if not step.chains or (
            growth.pays(grown, s.paid[0] if is_together else leader) and grown in s.leaders
        ):
            s.paid, s.idle, s.turn, s.ending = s.leaders, (), min(step.chains, default=0), Stage.CONVERGED
            s.repeats = T.growth_repeats
        else:
            s.idle = (*s.idle, _TOGETHER if is_together else step.chains[0])
        return Stage.GROW

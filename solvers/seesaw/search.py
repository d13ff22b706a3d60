"""The search: race mixed starts on a short network, grow the best, and finish the winner."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .effort import Effort
from .jobs import Candidate, Cells, Job, Move
from .machine import Values
from .recipes import LATECOMERS, Recipe, recipe, sweeps, tied_climb, tied_recipe
from .runner import Runner

_FIRST_STARTS = 4
_AGREEMENT = 1e-3  # first starts that are all this close have met a landscape with one optimum
_HARD_SHAKE = 0.5
_HOPS = (0.4, 0.6, 0.8)
_FINISH_WORK, _ROUND_WORK = 35.0, 8.0  # as `Effort` counts it; a round is what a killed run loses


@dataclass(frozen=True)
class Settings:
    """What decides the result of a search. None leaves a choice to it."""

    seed: int
    restarts: int | None
    tol: float | None


def _leaders(field: Sequence[Candidate], count: int) -> list[Candidate]:
    """The best candidates that did not fail, without twins that reached the same optimum."""
    leaders: list[Candidate] = []
    ahead = math.inf
    for candidate in sorted(field, key=lambda candidate: -candidate.value):
        if ahead - candidate.value > 1e-5 * abs(candidate.value):
            leaders.append(candidate)
            ahead = candidate.value
    return leaders[:count]


class _Search:
    def __init__(self, run: Runner, settings: Settings) -> None:
        self.run, self.settings = run, settings
        self.full = run.workshop.full
        self.effort = Effort(run.workshop.routine)
        self.has_ties = run.workshop.machine(self.full).has_ties
        self.draws = 0

    def seed(self) -> tuple[int, int]:
        self.draws += 1
        return self.settings.seed, self.draws

    def fresh(self, cells: Cells, recipes: Sequence[Recipe]) -> list[Job]:
        return [Job(cells, style, moves, self.seed()) for style, moves in recipes]

    def advance(self, field: Sequence[Candidate], *moves: Move) -> list[Candidate]:
        """More moves for those that were still gaining."""
        moving = [candidate for candidate in field if not candidate.settled]
        moved = self.run([Job(candidate.cells, candidate, moves) for candidate in moving])
        kept = [max(pair, key=lambda candidate: candidate.value) for pair in zip(moved, moving, strict=True)]
        return kept + [candidate for candidate in field if candidate.settled]

    def race(self, cells: Cells, count: int | None, width: int) -> list[Candidate]:
        """Give every start a few sweeps, and the better third of them more, until `width` are left."""

        def starts(numbers: range) -> list[Candidate]:
            return self.run(self.fresh(cells, [recipe(k, has_ties=self.has_ties) for k in numbers]))

        field = starts(range(count or _FIRST_STARTS))
        values = [candidate.value for candidate in field]
        if count is None and (
            self.effort.is_rough or not max(values) - min(values) <= _AGREEMENT * max(values)
        ):
            field += starts(range(len(field), self.effort.starts))
        entrants = len(field)
        while True:
            field = _leaders(field, max(width, math.ceil(len(field) / 3)))
            # The few that are left of a large field are close, and may lie in long flat valleys.
            climb = [Move("climb", 50, 1e-5)] if len(field) <= 5 and entrants > 20 else []
            field = self.advance(field, *climb, sweeps(12))
            if len(field) <= max(width, 3):
                return _leaders(field, width)

    def stretched(self, cells: Cells, field: Sequence[Candidate], tied: Sequence[Candidate]) -> list[Job]:
        """Each protocol on the next rung, with its middle cell repeated, and with its cells spread out.

        Chains are shaken. Hard, because copies of one MPS site lie on a plateau that sweeps are slow to
        leave. Or gently, which keeps a state coherent from end to end, yet lets the MPO's fit see what it
        does off that state: left alone, that part grows exponentially with the length.
        """
        effort = self.effort
        moves = (Move("fit", 1 + effort.is_long), sweeps(20 if self.has_ties else 7))
        gentle = 0.3 / math.sqrt(max(cells)) if effort.has_chains else 0.0
        plans = [(leader, gentle, True) for leader in tied]
        if effort.has_chains:
            plans += [(leader, gentle if self.has_ties else _HARD_SHAKE, False) for leader in field]
            plans += [
                (leader, gentle, False) for leader in field[: 2 * (effort.is_long and not self.has_ties)]
            ]
        elif not self.has_ties:  # tied controls stretch in one way only
            plans += [(leader, 0.0, False) for leader in field]
        plans += [(leader, gentle, True) for leader in field]
        return [Job(cells, leader, moves, self.seed(), shake, evenly) for leader, shake, evenly in plans]

    def tied_line(self) -> dict[Cells, list[Candidate]]:
        """The best protocol whose cells are all alike, on each rung but the first.

        Such protocols are cheap and stretch without a seam, so they soon give one of full length.
        """
        best: dict[Cells, list[Candidate]] = {}
        line: list[Candidate] = []
        is_cheap = self.has_ties or not self.effort.has_chains  # a tied MPO saves no contraction
        for cells in self.effort.rungs[1:]:
            jobs = [Job(cells, member, (tied_climb(150),)) for member in line]
            is_open = is_cheap and self.effort.takes_fresh_starts(cells)
            if is_open or not best:
                jobs += self.fresh(cells, [tied_recipe(k) for k in range(4)])
            line = _leaders(self.run(jobs), 3 if is_open else 1)
            best[cells] = line[:1]
        return best

    def grow(self, count: int | None) -> list[Candidate]:
        """Race on the first rung, then stretch the leaders from rung to rung.

        What wins on a short network may lose on a long one (to an error-correcting code, say). So fresh
        starts join on the way, and on a long ladder so does a line of tied protocols.
        """
        effort, alone = self.effort, count == 1
        first, *rungs = effort.rungs
        has_line = not alone and (self.has_ties or effort.is_long)
        line = self.tied_line() if has_line else {}
        field = self.race(first, count, effort.width(first))
        for cells in rungs:
            jobs = self.stretched(cells, field, line.pop(cells, []))
            if not (alone or self.has_ties) and effort.takes_fresh_starts(cells):
                jobs += self.fresh(cells, LATECOMERS)
            before = max((leader.value for leader in field), default=math.inf)
            field = self.advance(_leaders(self.run(jobs), 1 if alone else effort.width(cells)), sweeps(10))
            if all(leader.value < before for leader in field):  # the stretch broke every one of them
                field += self.race(cells, 2, 1)
        return field

    def warm(self, values: Values) -> list[Candidate]:
        """The given protocol, and a shaken copy: one that was embedded in larger spaces sits on a saddle."""
        moves = (Move("fit", 2), sweeps(20))
        jobs = [Job(self.full, values, (), self.seed())]
        return self.run(jobs + [Job(self.full, values, moves, self.seed(), shake) for shake in (0.0, 0.03)])

    def hop(self, best: Candidate) -> Candidate:
        """The best of a protocol and a few shaken copies: ascents slow down at saddles too."""
        moves = (sweeps(10), Move("climb", 50, 1e-6), sweeps(10))
        jobs = [Job(self.full, best, moves, self.seed(), shake) for shake in _HOPS[: self.effort.hops]]
        return max([best, *self.run(jobs)], key=lambda candidate: candidate.value)

    def finish(self, best: Candidate) -> bool:
        """Alternate the two ascents, in ever longer rounds, until a round gains less than the tolerance."""
        effort, given = self.effort, self.settings.tol
        tol, patience = (effort.tolerance, 1) if given is None else (given, 10)
        climbs, sweeping = (3, 2) if effort.has_chains else (6, 1)
        length, spent = 6, 0.0
        for done in range(16 * patience):
            moves = (Move("climb", climbs * length, tol / 1000), Move("sweep", sweeping * length, tol / 1000))
            (reached,) = self.run([Job(self.full, best, moves)])
            if reached.value - best.value <= tol * abs(best.value):
                return reached.value > -math.inf
            best, work = reached, 2.5 * length * effort.sweep
            spent += work
            if spent > _FINISH_WORK * patience and done >= 2:
                break
            if 1.5 * work < _ROUND_WORK and length < 300:
                length = length * 3 // 2
        return False


def search(run: Runner, settings: Settings, warm: Values) -> bool:
    """Leave the best protocol in `run.best`, and tell whether it converged."""
    task = _Search(run, settings)
    field = task.warm(warm) if warm else []
    fresh = settings.restarts and settings.restarts - bool(warm)
    if fresh != 0:
        field += task.grow(fresh)
    return any(task.finish(task.hop(best)) for best in _leaders(field, 1))

"""The search for the best optimum: race mixed starts on a short network, grow the best, and finish the winner."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qmetro_graph.compiler.network import Role

from .effort import default_tolerance, ladder, sweep_cost
from .jobs import Candidate, Cells, Job, Move
from .machine import Values
from .runner import Runner
from .starts import Style

_RACE_SECONDS, _FINISH_SECONDS, _ROUND_SECONDS = 0.2, 50.0, 10.0  # as `sweep_cost` counts them
_FEWEST_STARTS, _MOST_STARTS, _STARTS_WITHOUT_CONTROLS = 4, 32, 6
_AGREEMENT = 2e-4
_LONGEST_FRESH_RUN = 130  # cells; beyond that a fresh start has no chance against a grown one

_TURNED, _IDLE = Style(0.1, 4.0, 0.3, True), Style(0.2, 0.0, 0.1, True)
_SCRAMBLED, _UNLIKE = Style(5.0, 0.0, 0.6, True), Style(5.0, 0.0, 0.3, False)
_STRONG, _MILD, _NONE = (0.3, 0.1, 0.03), (0.05,), ()

_RECIPES = (  # a start, the noise that is faded out from it, and whether its cells are tied meanwhile
    (_TURNED, _STRONG, False),
    (_TURNED, _NONE, False),
    (_SCRAMBLED, _STRONG, True),
    (_UNLIKE, _NONE, False),
    (_TURNED, _MILD, False),
    (_IDLE, _STRONG, False),
    (_TURNED, _MILD, False),
    (_SCRAMBLED, _NONE, False),
)
_TIED_RECIPES = ((_SCRAMBLED, _STRONG), (_IDLE, _STRONG), (_TURNED, _STRONG), (_TURNED, _MILD))


@dataclass(frozen=True)
class Settings:
    """What decides the result of a search. None leaves a choice to it."""

    seed: int
    restarts: int | None
    tol: float | None


def _leaders(field: Sequence[Candidate], count: int) -> list[Candidate]:
    """The best candidates that did not fail, without twins that reached the same optimum."""
    leaders: list[Candidate] = []
    for candidate in sorted(field, key=lambda candidate: -candidate.value):
        if candidate.value > -math.inf and (not leaders or leaders[-1].value - candidate.value > 1e-5 * abs(candidate.value)):
            leaders.append(candidate)
    return leaders[:count]


def _sweeps(count: int) -> Move:
    return Move("sweep", count, 3e-5)


class _Search:
    def __init__(self, run: Runner, settings: Settings) -> None:
        self.run, self.settings = run, settings
        routine = run.workshop.routine
        sites = [routine.network.sites[i] for i in routine.network.variables]
        self.full = run.workshop.full
        self.cost = sweep_cost(routine)
        self.has_controls = any(site.shape.role < Role.STATE for site in sites)
        self.has_ties = run.workshop.machine(self.full).has_ties
        self.has_chains = bool(routine.network.chains)
        self.starts = 0

    def seed(self) -> tuple[int, int]:
        self.starts += 1
        return self.settings.seed, self.starts

    def cost_on(self, cells: Cells) -> float:
        routine = self.run.workshop.routine
        removed = sum((run.cells - kept) * run.period for run, kept in zip(routine.runs, cells, strict=True))
        return self.cost * (1 - removed / len(routine.network.sites))

    def tied_start(self, cells: Cells, number: int) -> Job:
        style, levels = _TIED_RECIPES[number % len(_TIED_RECIPES)]
        fade = tuple(Move("tied", 25, 1e-4, noise) for noise in levels)
        return Job(cells, style, (Move("fit", 1), *fade, Move("tied", 80, 1e-4)), self.seed())

    def start(self, cells: Cells, number: int) -> Job:
        style, levels, tied = _RECIPES[number % len(_RECIPES)]
        if self.has_ties:
            style, levels = _TIED_RECIPES[number % len(_TIED_RECIPES)] if number % 5 < 4 else (style, _NONE)
            fade = tuple(Move("climb", 25, 1e-4, noise) for noise in levels)
        elif tied and cells:
            fade = tuple(Move("tied", 20, 1e-4, noise) for noise in levels)
        else:
            fade = tuple(Move("sweep", 6 // len(levels), 1e-3, noise) for noise in levels)
        return Job(cells, style, (*fade, _sweeps(7 if fade else 12)), self.seed())

    def race(self, cells: Cells, count: int | None, width: int) -> list[Candidate]:
        """Give every start a few sweeps, and the better third of them more, until `width` are left."""
        first = count or _FEWEST_STARTS
        field = self.run([self.start(cells, k) for k in range(first)])
        if count is None:
            best = max(candidate.value for candidate in field)
            if not all(best - candidate.value <= _AGREEMENT * best for candidate in field):
                most = _MOST_STARTS if self.has_controls else _STARTS_WITHOUT_CONTROLS
                seconds = max(_RACE_SECONDS, 30 * (self.cost - self.cost_on(cells)))
                count = min(most, int(seconds / (13 * self.cost_on(cells))))
                field += self.run([self.start(cells, k) for k in range(first, count)])
        while True:
            field = _leaders(field, max(width, math.ceil(len(field) / 3)))
            field = self.advance(field, (_sweeps(12),))
            if len(field) <= max(width, 3):
                return _leaders(field, width)

    def advance(self, field: Sequence[Candidate], moves: tuple[Move, ...]) -> list[Candidate]:
        moving = [candidate for candidate in field if not candidate.settled]
        moved = self.run([Job(candidate.cells, candidate, moves) for candidate in moving])
        kept = [max(pair, key=lambda candidate: candidate.value) for pair in zip(moved, moving, strict=True)]
        return kept + [candidate for candidate in field if candidate.settled]

    def grow(self, count: int | None) -> list[Candidate]:
        """Race on the first rung, then stretch the leaders from rung to rung.

        What wins on a short network may lose on a long one (an error-correcting code does), so on a long ladder
        a line of protocols with tied cells climbs alongside, and fresh starts join on the way.
        """
        rungs = ladder(self.full)
        longest = max(self.full, default=0)
        explores = count != 1 and self.has_controls and (self.has_ties or longest > 40)

        def width(cells: Cells) -> int:
            return 1 if cells == self.full or count == 1 else 3 if 4 * max(cells) <= longest and max(cells) <= _LONGEST_FRESH_RUN else 2 if max(cells) < 40 else 1

        field = self.race(rungs[0], count, width(rungs[0]))
        line: list[Candidate] = []
        for cells in rungs[1:]:
            probe = (Move("fit", 1), _sweeps(20 if self.has_ties else 7))
            jobs = [Job(cells, leader, probe, evenly=evenly) for leader in field for evenly in (False, True)[: 2 - (self.has_ties and not self.has_chains)]]
            if explores and (self.has_ties or not self.has_chains):
                tied = [Job(cells, member, (Move("fit", 1), Move("tied", 150, 1e-4))) for member in line]
                if max(cells) <= _LONGEST_FRESH_RUN:
                    tied += [self.tied_start(cells, k) for k in range(4)]
                line = _leaders(self.run(tied), 3 if max(cells) <= _LONGEST_FRESH_RUN else 1)
                jobs += [Job(cells, member, probe) for member in line[:1]]
            if count != 1 and self.has_controls and not self.has_ties and max(cells) <= _LONGEST_FRESH_RUN:
                fade = tuple(Move("sweep", 5, 1e-3, noise) for noise in (*_STRONG, 0.01))
                jobs += [Job(cells, style, (*fade, _sweeps(7)), self.seed()) for style in (_TURNED, _UNLIKE)]
            field = _leaders(self.run(jobs), width(cells) + (cells == self.full and count != 1))
            field = _leaders(self.advance(field, (_sweeps(10),)), width(cells))
        return field

    def warm(self, values: Values) -> list[Candidate]:
        """The given protocol, and a shaken copy: one that was embedded in larger spaces sits on a saddle."""
        moves = (Move("fit", 2), _sweeps(20))
        jobs = [Job(self.full, values, (), self.seed())]
        return self.run(jobs + [Job(self.full, values, moves, self.seed(), shake) for shake in (0.0, 0.03)])

    def finish(self, best: Candidate) -> bool:
        """Alternate the two ascents, in ever longer rounds, until a whole round gains less than the tolerance."""
        tol = self.settings.tol
        seconds = _FINISH_SECONDS if tol is None else 10 * _FINISH_SECONDS
        rounds = 12 if tol is None else 40
        tol = default_tolerance(len(self.run.workshop.routine.network.variables)) if tol is None else tol
        length, spent = 6, 0.0
        for done in range(rounds):
            moves = (Move("climb", 6 * length, tol / 100), Move("sweep", length, tol / 100))
            (reached,) = self.run([Job(self.full, best, moves)])
            if reached.value - best.value <= tol * abs(best.value):
                return reached.value > -math.inf
            best, spent = reached, spent + 2.5 * length * self.cost
            if spent > seconds and done >= 2:
                break
            if 5 * length * self.cost < _ROUND_SECONDS and length < 300:
                length = length * 3 // 2
        return False


def search(run: Runner, settings: Settings, warm: Values) -> bool:
    """Leave the best protocol in `run.best`, and tell whether it converged."""
    task = _Search(run, settings)
    field = task.warm(warm) if warm else []
    fresh = settings.restarts and settings.restarts - bool(warm)
    if fresh != 0:
        field += task.grow(fresh)
    return any(task.finish(best) for best in _leaders(field, 1))

"""The search: race mixed starts on a short network, grow the best, and finish the winner.

Each stage runs at most one batch of jobs, chosen from the state alone, and names the next stage.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from .effort import Effort
from .jobs import Job, Workshop
from .machine import Values
from .recipes import LATECOMERS, Recipe, recipe, sweeps, tied_climb, tied_recipe
from .state import Candidate, Cells, Stage, State
from .tuning import TUNING as T
from .tuning import Move

REVISION = 2
"""Raise it when a `State` or a vector changes its meaning. Checkpoints then resume from their tensors."""


class Settings(NamedTuple):
    """What decides the result of a search. None leaves a choice to it."""

    seed: int
    restarts: int | None
    tol: float | None


def _leaders(field: Sequence[Candidate], count: int) -> list[Candidate]:
    """The best candidates that did not fail, without twins that reached the same optimum."""
    leaders: list[Candidate] = []
    ahead = math.inf
    for candidate in sorted(field, key=lambda candidate: -candidate.value):
        if ahead - candidate.value > T.twins * abs(candidate.value):
            leaders.append(candidate)
            ahead = candidate.value
    return leaders[:count]


class Search:
    """Takes a search from one state to the next. `run` gives the outcomes of jobs, in their order."""

    def __init__(
        self,
        workshop: Workshop,
        settings: Settings,
        given: Values,
        run: Callable[[Sequence[Job]], list[Candidate]],
    ) -> None:
        self.settings, self.given, self.run = settings, given, run
        self.full, self.objective = workshop.full, workshop.objective
        self.effort = Effort(workshop.routine)
        self.has_ties = workshop.machine(self.full).has_ties
        self.count = settings.restarts and settings.restarts - bool(given)  # of fresh starts
        self.is_alone = self.count == 1
        self.state = State()

    def step(self, state: State) -> State:
        self.state = replace(state, done=[])
        self.state.stage = getattr(self, state.stage)()
        return self.state

    @property
    def cells(self) -> Cells:
        return self.effort.rungs[self.state.rung]

    def seed(self) -> tuple[int, int]:
        self.state.draws += 1
        return self.settings.seed, self.state.draws

    def fresh(self, recipes: Sequence[Recipe]) -> list[Job]:
        return [Job(self.cells, style, moves, self.seed()) for style, moves in recipes]

    def start(self, count: int) -> None:
        """Bring the race up to this many entrants."""
        s = self.state
        recipes = [recipe(k, has_ties=self.has_ties) for k in range(len(s.racing), count)]
        s.racing = [*s.racing, *self.run(self.fresh(recipes))]

    def advance(self, field: Sequence[Candidate], move: Move) -> list[Candidate]:
        """One more move for those that were still gaining."""
        moving = [candidate for candidate in field if not candidate.settled]
        moved = self.run([Job(candidate.cells, candidate, (move,)) for candidate in moving])
        kept = [max(pair, key=lambda candidate: candidate.value) for pair in zip(moved, moving, strict=True)]
        return kept + [candidate for candidate in field if candidate.settled]

    def warm(self) -> Stage:
        """The given protocol as it is, improved, and improved after a shake."""
        moves = (Move("fit", T.init_fits), sweeps(T.restart_sweeps))
        plans = [((), 0.0), (moves, 0.0), (moves, T.init_shake)] if self.given else []
        jobs = [Job(self.full, self.given, own, self.seed(), shake) for own, shake in plans]
        self.state.given = [*self.state.given, *self.run(jobs)]
        if self.count == 0:
            return Stage.FINISH
        return Stage.LINE if not self.is_alone and (self.has_ties or self.effort.is_long) else Stage.ENTER

    def line(self) -> Stage:
        """Take the protocols whose cells are all alike up one rung.

        They are cheap and stretch without a seam, so they soon give a protocol of full length.
        """
        s, climb = self.state, tied_climb(T.line_steps)
        if s.rung + 1 == len(self.effort.rungs):
            s.rung, s.line = 0, ()
            return Stage.ENTER
        s.rung += 1
        is_cheap = self.has_ties or not self.effort.has_chains  # a tied MPO saves no contraction
        is_open = is_cheap and self.effort.takes_fresh_starts(self.cells)
        jobs = [Job(self.cells, member, (climb,)) for member in s.line]
        if is_open or s.rung == 1:
            jobs += self.fresh([tied_recipe(k, climb) for k in range(T.line_starts)])
        s.line = _leaders(self.run(jobs), T.line_width if is_open else 1)
        s.tied = [*s.tied, *s.line[:1]]
        return Stage.LINE

    def enter(self) -> Stage:
        """Open a race: the main one on the first rung, or a small one on a rung that has lost its leaders."""
        count = T.rescue_starts if self.state.rung else self.count
        self.start(count or T.first_starts)
        return Stage.THIN if count else Stage.WIDEN

    def widen(self) -> Stage:
        """More starts, unless the first ones show a landscape with one optimum."""
        values = [candidate.value for candidate in self.state.racing]
        if self.effort.is_rough or not max(values) - min(values) <= T.agreement * max(values):
            self.start(self.effort.starts)
        return Stage.THIN

    def thin(self) -> Stage:
        """One round of a race: more sweeps for the better part of the field."""
        s = self.state
        width = 1 if s.rung else self.effort.width(self.cells)
        field = _leaders(s.racing, max(width, math.ceil(len(s.racing) / T.thinning)))
        s.racing = self.advance(field, sweeps(T.heat))
        if len(s.racing) > max(width, T.thinning):
            return Stage.THIN
        s.leaders, s.racing = [*s.leaders, *_leaders(s.racing, width)], ()
        return Stage.STRETCH

    def stretch(self) -> Stage:
        """Put each leader on the next rung, with its middle cell repeated, and with its cells spread out.

        Chains are shaken, hard or gently: unshaken, what an MPO does off the state grows exponentially with
        the length. What wins on a short network may lose on a long one (to an error-correcting code, say), so
        the best tied protocol and fresh starts join.
        """
        s, effort = self.state, self.effort
        if s.rung + 1 == len(effort.rungs):
            return Stage.FINISH
        s.rung += 1
        cells = self.cells
        moves = (Move("fit", 1 + effort.is_long), sweeps(T.restart_sweeps if self.has_ties else T.short_heat))
        gentle = T.gentle_shake / math.sqrt(max(cells)) if effort.has_chains else 0.0
        plans = [(tied, gentle, True) for tied in s.tied if tied.cells == cells]
        if effort.has_chains:
            plans += [(leader, gentle if self.has_ties else T.hard_shake, False) for leader in s.leaders]
            if effort.is_long and not self.has_ties:
                plans += [(leader, gentle, False) for leader in s.leaders[: T.gently_shaken]]
        elif not self.has_ties:  # tied controls stretch in one way only
            plans += [(leader, 0.0, False) for leader in s.leaders]
        plans += [(leader, gentle, True) for leader in s.leaders]
        jobs = [Job(cells, leader, moves, self.seed(), shake, evenly) for leader, shake, evenly in plans]
        if not (self.is_alone or self.has_ties) and effort.takes_fresh_starts(cells):
            jobs += self.fresh(LATECOMERS)
        s.racing = _leaders(self.run(jobs), 1 if self.is_alone else effort.width(cells))
        s.tied = [tied for tied in s.tied if tied.cells != cells]
        return Stage.SETTLE

    def settle(self) -> Stage:
        """More sweeps for the best on the new rung; a new race if the stretch broke every one of them."""
        s = self.state
        before = max((leader.value for leader in s.leaders), default=math.inf)
        s.leaders, s.racing = self.advance(s.racing, sweeps(T.heat)), ()
        return Stage.ENTER if all(leader.value < before for leader in s.leaders) else Stage.STRETCH

    def finish(self) -> Stage:
        """One round of the two ascents. Rounds grow, until one gains less than the tolerance."""
        s, effort, given = self.state, self.effort, self.settings.tol
        s.given, s.leaders = (), _leaders([*s.given, *s.leaders], 1)
        if not s.leaders:
            return Stage.STEP_LIMIT
        tol, patience = (effort.tolerance, 1) if given is None else (given, T.patience)
        (best,), (length, spent) = s.leaders, effort.round_length(s.rounds)
        climbs, sweeping = T.chain_round if effort.has_chains else T.dense_round
        early = T.step_tol * tol
        moves = (Move("climb", climbs * length, early), Move("sweep", sweeping * length, early))
        (reached,) = self.run([Job(self.full, best, moves)])
        if reached.value - best.value <= tol * self.objective.stake(best.value):
            return Stage.CONVERGED if reached.value > -math.inf else Stage.STEP_LIMIT
        s.leaders, s.rounds = [reached], s.rounds + 1
        is_spent = spent > T.finish_work * patience
        return Stage.STEP_LIMIT if is_spent or s.rounds >= T.rounds * patience else Stage.FINISH

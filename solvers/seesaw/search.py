"""The search: race mixed starts on a short, thin network, stretch and grow the best, and finish the winner.

Each stage runs at most one batch of jobs, chosen from the state alone, and names the next stage.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from qmetro_graph._model.errors import TooLargeError
from qmetro_graph._model.limits import memory_limit
from qmetro_graph.compiler.bonds import Bonds

from .effort import Effort
from .growth import Growth
from .jobs import Job, Workshop
from .machine import Values
from .recipes import LATECOMERS, Recipe, recipe, sweeps, tied_climb, tied_recipe
from .starts import bonds_reached
from .state import Candidate, Cells, Stage, State
from .tuning import TUNING as T
from .tuning import Move

REVISION = 3
"""Raise it when a `State` or a vector changes its meaning. Checkpoints then resume from their tensors."""

_TOGETHER = -1  # among the idle chains: all of them at once


class Settings(NamedTuple):
    """What decides the result of a search. None leaves a choice to it."""

    seed: int
    restarts: int | None
    tol: float | None


def _best(field: Sequence[Candidate], count: int) -> list[Candidate]:
    """The best candidates that did not fail, without twins that reached the same optimum."""
    leaders: list[Candidate] = []
    ahead = math.inf
    for candidate in sorted(field, key=lambda candidate: -candidate.value):
        if ahead - candidate.value > T.twins * abs(candidate.value):
            leaders.append(candidate)
            ahead = candidate.value
    return leaders[:count]


def _classes(field: Sequence[Candidate]) -> dict[Bonds, list[Candidate]]:
    """Candidates compete with those of the same bonds. The narrowest come first."""
    return {
        bonds: [own for own in field if own.bonds == bonds] for bonds in sorted({own.bonds for own in field})
    }


def _leaders(field: Sequence[Candidate], count: int) -> list[Candidate]:
    return [leader for own in _classes(field).values() for leader in _best(own, count)]


def given_bonds(workshop: Workshop, growth: Growth, given: Values) -> Bonds:
    """Where a given protocol joins the ladder of bonds."""
    return growth.clipped(bonds_reached(workshop.routine.network, given, growth.reported(growth.wide)))


class Search:
    """Takes a search from one state to the next. `run` gives the outcomes of jobs, in their order."""

    def __init__(
        self,
        workshop: Workshop,
        growth: Growth,
        settings: Settings,
        given: Values,
        run: Callable[[Sequence[Job]], list[Candidate]],
    ) -> None:
        self.workshop, self.growth, self.settings, self.given, self.run = (
            workshop,
            growth,
            settings,
            given,
            run,
        )
        self.full, self.objective = workshop.full, workshop.objective
        self.count = settings.restarts and settings.restarts - bool(given)  # of fresh starts
        self.is_alone = self.count == 1
        self._efforts: dict[Bonds, Effort] = {}
        is_tight = growth.free and T.wide_memory * growth.room * workshop.routine.memory > memory_limit()
        wide = growth.narrow if is_tight and self.obstacle(growth.wide) else growth.wide
        self.effort = self.effort_at(growth.narrow if growth.free else wide)
        self.has_ties = workshop.machine(self.full, growth.narrow if growth.free else wide).has_ties
        is_twofold = (growth.free or self.effort.is_long) and not self.is_alone
        self.sizes = sorted({growth.narrow, wide}) if is_twofold else [wide]
        self.state = State()

    def effort_at(self, bonds: Bonds) -> Effort:
        if bonds not in self._efforts:
            self._efforts[bonds] = Effort(
                self.workshop.compiled(self.full, bonds), self.workshop.runs, self.growth.is_hasty
            )
        return self._efforts[bonds]

    @property
    def patience(self) -> int:
        return 1 if self.settings.tol is None else T.patience

    def obstacle(self, bonds: Bonds) -> Stage | None:
        """The limit that these bonds would pass."""
        try:
            if self.growth.room * self.workshop.compiled(self.full, bonds).memory > memory_limit():
                return Stage.MEMORY_LIMIT
        except TooLargeError:
            return Stage.MEMORY_LIMIT
        return Stage.STEP_LIMIT if self.effort_at(bonds).sweep > T.dearest_sweep * self.patience else None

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

    def fresh(self, recipes: Sequence[Recipe], bonds: Bonds) -> list[Job]:
        return [Job(self.cells, style, moves, self.seed(), bonds=bonds) for style, moves in recipes]

    def start(self, count: int, sizes: Sequence[Bonds]) -> None:
        """Bring the race up to this many entrants of each size."""
        s, jobs = self.state, list[Job]()
        for bonds in reversed(sizes):
            numbers = range(sum(own.bonds == bonds for own in s.racing), count)
            jobs += self.fresh([recipe(k, has_ties=self.has_ties) for k in numbers], bonds)
        s.racing = [*s.racing, *self.run(jobs)]

    def advance(self, field: Sequence[Candidate], move: Move) -> list[Candidate]:
        """One more move for those that were still gaining."""
        moving = [candidate for candidate in field if not candidate.settled]
        moved = self.run([Job(own.cells, own, (move,), bonds=own.bonds) for own in moving])
        kept = [max(pair, key=lambda candidate: candidate.value) for pair in zip(moved, moving, strict=True)]
        return kept + [candidate for candidate in field if candidate.settled]

    def warm(self) -> Stage:
        """The given protocol as it is, improved, and improved after a shake."""
        moves = (Move("fit", T.init_fits), sweeps(T.restart_sweeps))
        plans = [((), 0.0), (moves, 0.0), (moves, T.init_shake)] if self.given else []
        bonds = given_bonds(self.workshop, self.growth, self.given)
        jobs = [Job(self.full, self.given, own, self.seed(), shake, bonds=bonds) for own, shake in plans]
        self.state.given = [*self.state.given, *self.run(jobs)]
        if self.count == 0:
            return Stage.GROW
        is_long = self.effort.is_long and (self.effort.is_rough or not self.growth.is_hasty)
        return Stage.LINE if not self.is_alone and (self.has_ties or is_long) else Stage.ENTER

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
        jobs = [Job(self.cells, member, (climb,), bonds=member.bonds) for member in s.line]
        if is_open or s.rung == 1:
            recipes = [tied_recipe(k, climb) for k in range(T.line_starts)]
            jobs += [job for bonds in reversed(self.sizes) for job in self.fresh(recipes, bonds)]
        s.line = _leaders(self.run(jobs), T.line_width if is_open else 1)
        s.tied = [*s.tied, *_leaders(s.line, 1)]
        return Stage.LINE

    def enter(self) -> Stage:
        """Open a race: the main one on the first rung, or a small one on a rung that has lost its leaders."""
        count = T.rescue_starts if self.state.rung else self.count
        self.start(count or T.first_starts, self.sizes)
        return Stage.THIN if count else Stage.WIDEN

    def widen(self) -> Stage:
        """More starts, unless the first ones show a landscape with one optimum."""
        sizes, agreement = [], self.growth.tol if self.growth.is_hasty else T.agreement
        for bonds, field in _classes(self.state.racing).items():
            values = [candidate.value for candidate in field]
            if self.effort.is_rough or not max(values) - min(values) <= agreement * max(values):
                sizes.append(bonds)
        self.start(self.effort.starts, sizes)
        return Stage.THIN

    def thin(self) -> Stage:
        """One round of a race: more sweeps for the better part of the field."""
        s = self.state
        width = 1 if s.rung else self.effort.width(self.cells)
        field = [
            leader
            for own in _classes(s.racing).values()
            for leader in _best(own, max(width, math.ceil(len(own) / T.thinning)))
        ]
        s.racing = self.advance(field, sweeps(T.heat))
        if any(len(own) > max(width, T.thinning) for own in _classes(s.racing).values()):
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
        s.leaders = self.growth.contenders(s.leaders)
        if s.rung + 1 == len(effort.rungs):
            return Stage.GROW
        s.rung += 1
        cells = self.cells
        moves = (Move("fit", 1 + effort.is_long), sweeps(T.restart_sweeps if self.has_ties else T.short_heat))
        gentle = T.gentle_shake / math.sqrt(max(cells)) if effort.has_chains else 0.0
        plans = [(tied, gentle, True) for tied in s.tied if tied.cells == cells]
        if self.growth.is_hasty and not effort.is_rough:
            moves = (Move("fit", 1), Move("grow", T.heat, T.growth_step_tol * self.growth.tol))
        elif effort.has_chains:
            plans += [(leader, gentle if self.has_ties else T.hard_shake, False) for leader in s.leaders]
            if effort.is_long and not self.has_ties:
                plans += [(leader, gentle, False) for leader in _leaders(s.leaders, T.gently_shaken)]
        elif not self.has_ties:  # tied controls stretch in one way only
            plans += [(leader, 0.0, False) for leader in s.leaders]
        plans += [(leader, gentle, True) for leader in s.leaders]
        jobs = [Job(cells, own, moves, self.seed(), shake, evenly, own.bonds) for own, shake, evenly in plans]
        if not (self.is_alone or self.has_ties) and effort.takes_fresh_starts(cells):
            jobs += self.fresh(LATECOMERS, self.sizes[-1])
        s.racing = _leaders(self.run(jobs), 1 if self.is_alone else effort.width(cells))
        s.tied = [tied for tied in s.tied if tied.cells != cells]
        return Stage.SETTLE

    def settle(self) -> Stage:
        """More sweeps for the best on the new rung; a new race if the stretch broke every one of them."""
        s = self.state
        before = max((leader.value for leader in s.leaders), default=math.inf)
        s.leaders, s.racing = self.advance(s.racing, sweeps(T.heat)), ()
        return Stage.ENTER if all(leader.value < before for leader in s.leaders) else Stage.STRETCH

    def take_lead(self, rivals: Sequence[Candidate]) -> None:
        """Keep one leader: the narrowest, unless a wider one is worth its bonds."""
        field = _leaders([*rivals, *self.state.leaders], 1)
        self.state.leaders = field[:1]
        for rival in field[1:]:
            if self.growth.prefers(rival, self.state.leaders[0]):
                self.state.leaders = [rival]

    def next_bonds(self, bonds: Bonds) -> tuple[Bonds, list[int]] | None:
        """The next step up, and the free chains that take it.

        Fixed bonds come first. Then each free chain grows alone until that does not pay. Last, all take a
        step together from where one last paid, since a state may be no use without a measurement to match.
        """
        s, growth = self.state, self.growth
        if (larger := growth.towards_fixed(bonds)) != bonds:
            return larger, []
        for k in sorted(set(growth.free) - set(s.idle), key=lambda k: (k < s.turn, k)):
            if (larger := growth.raised(bonds, [k])) != bonds:
                if (limit := self.obstacle(larger)) is None:
                    return larger, [k]
                s.idle, s.ending = (*s.idle, k), limit
        larger = tuple(map(max, bonds, growth.raised(s.paid[0].bonds, growth.free)))
        moved = tuple(k for k in growth.free if larger[k] > bonds[k])
        is_new = sum(map(int.__gt__, larger, s.paid[0].bonds)) > 1 and moved not in ((), s.idle[-1:])
        return (
            (larger, growth.free)
            if is_new and _TOGETHER not in s.idle and not self.obstacle(larger)
            else None
        )

    def grow(self) -> Stage:
        """One step up the ladder of bonds. A given protocol meets the leader once that is as wide."""
        s, growth = self.state, self.growth
        if not s.paid:
            self.take_lead(())
            s.paid = s.leaders
        step = self.next_bonds(s.leaders[0].bonds) if s.leaders else None
        due = [own for own in s.given if step is None or all(map(int.__le__, own.bonds, s.leaders[0].bonds))]
        if due:
            before, s.given = s.leaders, [own for own in s.given if own not in due]
            self.take_lead(due)
            if s.leaders != before:
                s.paid, s.idle, s.ending = s.leaders, (), Stage.CONVERGED
            return Stage.GROW
        if step is None:
            is_dear = bool(s.idle) and (
                growth.is_hasty or self.effort_at(s.leaders[0].bonds).sweep > T.dear_sweep
            )
            s.paid = ()
            return s.ending if is_dear and s.leaders[0].settled else Stage.FINISH
        (bonds, chains), (leader,) = step, s.leaders
        tol = growth.tol if growth.free else self.settings.tol or self.effort.tolerance
        sweep, (fewest, most) = self.effort_at(bonds).sweep, T.growth_sweeps
        steps = min(max(fewest, int(T.growth_work / sweep)), most)
        is_brief = growth.is_hasty or sweep > T.dear_sweep
        move = Move("grow" if is_brief else "sweep", steps, T.growth_step_tol * tol)
        (grown,) = self.run([Job(self.full, leader, (move,), self.seed(), bonds=bonds)])
        if not chains and grown.value == -math.inf:  # the spare levels cost F its digits
            s.paid, s.leaders = (), _best([leader, *s.given], 1)
            return Stage.FINISH
        is_together = len(chains) > 1
        s.leaders = [grown] if not chains or growth.prefers(grown, leader) else s.leaders
        if not chains or growth.pays(grown, s.paid[0] if is_together else leader):
            s.paid, s.idle, s.turn, s.ending = s.leaders, (), min(chains, default=0), Stage.CONVERGED
        else:
            s.idle = (*s.idle, _TOGETHER if is_together else chains[0])
        return Stage.GROW

    def finish(self) -> Stage:
        """One round of the two ascents. Rounds grow, until one gains less than the tolerance."""
        s = self.state
        s.given = ()
        if not s.leaders:
            return Stage.STEP_LIMIT
        (best,) = s.leaders
        effort = self.effort_at(best.bonds)
        tol = effort.tolerance if self.settings.tol is None else self.settings.tol
        length, spent = effort.round_length(s.rounds)
        climbs, sweeping = T.chain_round if effort.has_chains else T.dense_round
        early = T.step_tol * tol
        moves = (Move("climb", climbs * length, early), Move("sweep", sweeping * length, early))
        (reached,) = self.run([Job(self.full, best, moves, bonds=best.bonds)])
        if reached.value - best.value <= tol * self.objective.stake(best.value):
            return s.ending if reached.value > -math.inf else Stage.STEP_LIMIT
        s.leaders, s.rounds = [reached], s.rounds + 1
        is_spent = spent > T.finish_work * self.patience
        return Stage.STEP_LIMIT if is_spent or s.rounds >= T.rounds * self.patience else Stage.FINISH

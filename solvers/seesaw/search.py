"""The search: race mixed starts on a short, thin network, stretch and grow the best, and finish the winner.

Each stage runs at most one batch of jobs, chosen from the state alone, and names the next stage.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from qmetro_graph._model.limits import memory_limit
from qmetro_graph.compiler.bonds import Bonds

from .field import best, chasers, classes, hopefuls, leaders, spread
from .growth import Growth
from .hops import chain_hops, hops
from .jobs import Job, Workshop
from .ladder import Ladder
from .machine import Values
from .recipes import (
    Recipe,
    Terrain,
    heat,
    latecomers,
    patient_recipe,
    recipe,
    sweeps,
    tied_climb,
    tied_recipe,
)
from .starts import bonds_reached
from .state import Candidate, Cells, Stage, State
from .tuning import TUNING as T
from .tuning import Move

REVISION = 8
"""Raise it when a `State` or a vector changes its meaning. Checkpoints then resume from their tensors."""


class Settings(NamedTuple):
    """What decides the result of a search. None leaves a choice to it."""

    seed: int
    restarts: int | None
    tol: float | None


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
        self.workshop, self.growth, self.settings = workshop, growth, settings
        self.given, self.run, self.full, self.objective = given, run, workshop.full, workshop.objective
        self.count = settings.restarts and settings.restarts - bool(given)  # of fresh starts
        self.is_alone = self.count == 1
        narrow, wide = growth.narrow, growth.wide
        first = narrow if growth.free else wide
        self.has_ties = workshop.machine(self.full, first).has_ties
        self.ladder = Ladder(workshop, growth, settings.tol, is_open=self.count is None and not self.has_ties)
        self.effort = self.ladder.effort(first)
        is_tight = growth.free and T.wide_memory * growth.room * workshop.routine.memory > memory_limit()
        wide = narrow if is_tight and self.ladder.obstacle(wide) else wide
        is_twofold = (growth.free or self.effort.is_long) and not self.is_alone
        self.sizes = sorted({narrow, wide}) if is_twofold else [wide]
        self.state = State()

    def step(self, state: State) -> State:
        self.state = replace(state, done=[])
        self.state.stage = getattr(self, state.stage)()
        return self.state

    @property
    def cells(self) -> Cells:
        return self.effort.rungs[self.state.rung]

    @property
    def is_brief(self) -> bool:
        """Whether one protocol is stretched, in one way: if the growth is hasty, until starts disagree."""
        return (
            self.growth.is_hasty and self.count is None and not (self.effort.is_rough or self.state.is_hilly)
        )

    @property
    def terrain(self) -> Terrain:
        return self.terrain_of(self.cells)

    def terrain_of(self, cells: Cells) -> Terrain:
        network, effort = self.workshop.compiled(cells, self.sizes[0]).network, self.effort
        traits = (effort.controls > 0, network.has_povm, effort.has_chains, bool(cells), self.has_ties)
        return Terrain(network.signals, *traits, bool(self.workshop.routine.messages.ports))

    def width(self, bonds: Bonds) -> int:
        """How many protocols with these bonds are kept on this rung."""
        if self.is_brief:
            return 1
        width = self.effort.width(self.cells)
        return min(width, T.growing_width) if self.growth.free or bonds != self.sizes[-1] else width

    def ahead(self, field: Sequence[Candidate]) -> list[Candidate]:
        """Those that are kept on this rung."""
        fields = classes(field).items()
        return [
            own for bonds, rivals in fields for own in best(rivals, 1 if self.is_alone else self.width(bonds))
        ]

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
            jobs += self.fresh([recipe(k, self.terrain) for k in numbers], bonds)
        s.racing = [*s.racing, *self.run(jobs)]

    def advance(self, field: Sequence[Candidate], move: Move) -> list[Candidate]:
        """One more move for those that were still gaining."""
        moving = [candidate for candidate in field if not candidate.settled]
        moved = self.run([Job(own.cells, own, (move,), bonds=own.bonds) for own in moving])
        after = dict(zip(moving, moved, strict=True))
        return [max(after.get(own, own), own, key=lambda candidate: candidate.value) for own in field]

    def warm(self) -> Stage:
        """The given protocol as it is, improved, and improved after a shake."""
        moves = (Move("fit", T.init_fits), sweeps(T.restart_sweeps))
        plans = [((), 0.0), (moves, 0.0), (moves, T.init_shake)] if self.given else []
        bonds = given_bonds(self.workshop, self.growth, self.given)
        jobs = [Job(self.full, self.given, own, self.seed(), shake, bonds=bonds) for own, shake in plans]
        self.state.given = [*self.state.given, *self.run(jobs)]
        return Stage.GROW if self.count == 0 else self.opening

    @property
    def opening(self) -> Stage:
        is_long = self.effort.is_long and not self.is_brief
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
            count = self.effort.tied_starts if self.has_ties and self.cells == self.full else T.line_starts
            recipes = [tied_recipe(k, climb, self.terrain.uses) for k in range(count)]
            jobs += [job for bonds in reversed(self.sizes) for job in self.fresh(recipes, bonds)]
        if is_cheap and self.effort.is_long and self.effort.controls and self.cells == self.full:
            jobs += self.fresh([patient_recipe(self.terrain.uses)], self.sizes[-1])
        s.line = leaders(self.run(jobs), T.line_width if is_open else 1)
        s.tied = [*s.tied, *leaders(s.line, 1)]
        return Stage.LINE

    def enter(self) -> Stage:
        """Open a race: the main one on the first rung, or a small one on a rung that has lost its leaders."""
        count = T.rescue_starts if self.state.rung else self.count
        self.start(count or T.first_starts, self.sizes)
        return Stage.THIN if count else Stage.WIDEN

    def widen(self) -> Stage:
        """More starts, unless the first show a landscape with one optimum; and more while they scatter."""
        sizes, agreement = [], T.hasty_agreement * self.growth.tol if self.is_brief else T.agreement
        for bonds, field in classes(self.state.racing).items():
            values = [candidate.value for candidate in field]
            if self.effort.is_rough or not max(values) - min(values) <= agreement * max(values):
                sizes.append(bonds)
        if sizes and self.is_brief:
            self.state.is_hilly = True
            return Stage.LINE if self.effort.is_long else Stage.WIDEN
        before = self.state.racing
        widest = max((spread(own, self.objective.stake) for own in classes(before).values()), default=0.0)
        self.start(self.effort.starts(widest), sizes)
        return Stage.WIDEN if len(self.state.racing) > len(before) else Stage.THIN

    def thin(self) -> Stage:
        """One round of a race: more sweeps for the better part of the field."""
        s = self.state
        widths = {bonds: 1 if s.rung else self.width(bonds) for bonds in classes(s.racing)}
        field = [
            leader
            for bonds, own in classes(s.racing).items()
            for leader in best(own, max(widths[bonds], math.ceil(len(own) / T.thinning)))
        ]
        s.racing = self.advance(field, heat(self.terrain))
        fields = classes(s.racing).items()
        if self.count is None and not s.rung:
            s.is_scattered |= any(spread(own, self.objective.stake) > T.scattered for _, own in fields)
        if any(len(own) > max(widths[bonds], T.thinning) for bonds, own in fields):
            return Stage.THIN
        ahead = [leader for bonds, own in fields for leader in best(own, widths[bonds])]
        s.leaders, s.racing = [*s.leaders, *ahead], ()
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
        if self.is_brief:
            moves = (Move("fit", 1), Move("grow", T.heat, T.growth_step_tols[1] * self.growth.tol))
        elif effort.has_chains:
            plans += [(leader, gentle if self.has_ties else T.hard_shake, False) for leader in s.leaders]
            if effort.is_long and not self.has_ties:
                plans += [(leader, gentle, False) for leader in leaders(s.leaders, T.gently_shaken)]
        elif not self.has_ties:  # tied controls stretch in one way only
            plans += [(leader, 0.0, False) for leader in s.leaders]
        plans += [(leader, gentle, True) for leader in s.leaders]
        jobs = [Job(cells, own, moves, self.seed(), shake, evenly, own.bonds) for own, shake, evenly in plans]
        if not (self.is_alone or self.has_ties) and effort.takes_fresh_starts(cells):
            is_last = cells == self.full and not (effort.has_chains or self.is_brief)
            jobs += self.fresh(latecomers(self.terrain.uses, is_last=is_last), self.sizes[-1])
        found = self.run(jobs)
        ahead = self.ahead(found)
        late = found[len(plans) :] if not effort.has_chains else ()
        s.racing = ahead + hopefuls(late, ahead, self.objective.stake)
        s.tied = [tied for tied in s.tied if tied.cells != cells]
        return Stage.SETTLE

    def settle(self) -> Stage:
        """More sweeps for the best on the new rung; a new race if the stretch broke every one of them."""
        s = self.state
        before = max((leader.value for leader in s.leaders), default=math.inf)
        s.leaders = ()
        stage = self.chase()
        if any(own.value >= before for own in (*s.leaders, *s.racing)):
            return stage
        s.leaders, s.racing = [*s.leaders, *s.racing], ()
        return Stage.ENTER

    def chase(self) -> Stage:
        """A heat, and more for those that catch up: a code takes longer to form than a broad optimum."""
        s = self.state
        moved = self.advance(s.racing, sweeps(T.heat))
        gains = {new: new.value - old.value for new, old in zip(moved, s.racing, strict=True)}
        field = dict.fromkeys(s.leaders, 0.0) | gains
        s.racing = chasers(field, self.objective.stake)
        s.leaders = self.ahead([own for own in field if own not in s.racing])
        return Stage.CHASE if s.racing else Stage.STRETCH

    def grow(self) -> Stage:
        stage = self.ladder.climb(self.state, self.seed, self.run)
        return Stage.HOP if stage == Stage.FINISH and self.state.leaders else stage

    def hop(self) -> Stage:
        """Anneal the winner, and shake copies of it, for as long as that pays."""
        s = self.state
        (leader,) = s.leaders
        effort, tol = self.ladder.effort(leader.bonds), self.ladder.tolerance(leader.bonds)
        if not effort.has_chains or self.has_ties:
            plans = hops(self.terrain_of(self.full), effort.sweep, tol)
        else:  # at the race's own bonds, its starts have done the same for less
            plans = [] if leader.bonds in self.sizes or self.growth.is_hasty else chain_hops(effort.sweep)
        jobs = [
            Job(self.full, leader, moves, self.seed(), shake, bonds=leader.bonds)
            for shake, moves in plans
            if self.settings.restarts != 1 or not shake
        ]
        reached = max([leader, *self.run(jobs)], key=lambda own: own.value)
        s.leaders, s.hops = [reached], s.hops + 1
        enough = max(T.hop_gain[0], T.hop_gain[1] * tol) * self.objective.stake(leader.value)
        return Stage.HOP if reached.value - leader.value > enough and s.hops < T.hop_rounds else Stage.FINISH

    def finish(self) -> Stage:
        """One round of the two ascents. Rounds grow, until one gains less than the tolerance."""
        s = self.state
        s.given = ()
        if not s.leaders:
            return self.end(Stage.STEP_LIMIT)
        (leader,) = s.leaders
        effort, tol = self.ladder.effort(leader.bonds), self.ladder.tolerance(leader.bonds)
        length, spent = effort.round_length(s.rounds)
        mix = effort.round_mix
        climbs, sweeping, early = round(mix.climbs * length), round(mix.sweeps * length), mix.step_tol * tol
        moves = (Move("climb", climbs, early), Move("sweep", sweeping, early))
        (reached,) = self.run([Job(self.full, leader, moves, bonds=leader.bonds)])
        if reached.value - leader.value <= tol * self.objective.stake(leader.value):
            return self.end(s.ending if reached.value > -math.inf else Stage.STEP_LIMIT)
        s.leaders, s.rounds = [reached], s.rounds + 1
        is_spent = spent > T.finish_work * self.ladder.patience
        is_last = is_spent or s.rounds >= T.rounds * self.ladder.patience
        return self.end(Stage.STEP_LIMIT) if is_last else Stage.FINISH

    def end(self, ending: Stage) -> Stage:
        """Another pass, while starts scatter and no two passes agree on the best; or how that one ended."""
        s = self.state
        winners = sorted([*s.finished, *s.leaders], key=lambda own: -own.value)
        if ending != Stage.CONVERGED:
            return Stage.CONVERGED if winners and winners[0] in s.finished else ending
        is_confirmed = len(winners) > 1 and spread(winners[:2], self.objective.stake) <= T.same_end
        is_open = s.is_scattered and not self.growth.free and s.leaders[0].bonds in self.sizes
        if is_confirmed or not (is_open and self.effort.affords_passes(len(winners) + 1, s.rounds)):
            return ending
        self.state = State(draws=s.draws, finished=winners)
        return self.opening

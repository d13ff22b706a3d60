"""The optimisation of one network: step its search, and have a protocol to show at any moment."""

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import SolverError
from qmetro_graph._model.limits import memory_limit
from qmetro_graph._model.solution import Agreement, Size, Tensors
from qmetro_graph.compiler.bonds import Bonds, with_bonds
from qmetro_graph.compiler.cells import find_runs
from qmetro_graph.compiler.routine import Routine

from .agreement import agreement
from .effort import Effort
from .growth import Freedom, Growth
from .jobs import Job, Outcome, Workshop
from .machine import Values
from .objective import Objective
from .runner import Runner
from .search import REVISION, Search, Settings, given_bonds
from .starts import rebonded
from .state import ENDS, INTERRUPTED, OUT_OF_TIME, Candidate, Progress, Stage
from .tensors import Extracted, extract
from .tuning import TUNING, Move


class Found(NamedTuple):
    """Tensors by node, the value that they attain, and the best value after each step and at each size."""

    tensors: Tensors
    value: float
    history: list[float]
    growth: list[Size]
    agreement: Agreement | None = None
    fisher: Array | None = None  # of several parameters


class _Stopped(Exception):  # noqa: N818
    """The search must end now; the message is the reason."""


class Optimisation:
    """A search on one network.

    Args:
        routine: The compiled network.
        objective: What to maximise.
        settings: The user's seed, restarts and tol.
        given: A protocol to start from, whole or in part; it may be empty.
        freedom: The bonds that it chooses.
    """

    def __init__(
        self, routine: Routine, objective: Objective, settings: Settings, given: Values, freedom: Freedom
    ) -> None:
        self.settings, self.given, self.progress = settings, given, Progress()
        self.growth = Growth(routine.network, objective, freedom, settings.tol)
        runs = find_runs(with_bonds(routine.network, self.growth.wide))  # a larger bond has longer ends
        self.workshop = Workshop(routine, objective, {}, runs)
        self._make_room(given)
        self._asides: list[Outcome] = []  # of jobs cut short, which count only while the search is unfinished

    def _make_room(self, values: Values) -> None:
        """Give controls the Kraus ranks that these values need beyond the usual."""
        workshop = self.workshop
        shapes = {i: workshop.routine.network.sites[i].shape for i in values}
        needed = {
            i: values[i].shape[2]
            for i, shape in shapes.items()
            if shape.role.is_control and values[i].shape[2] > workshop.ranks.get(i, shape.kraus_rank)
        }
        if needed:
            self._renew({**workshop.ranks, **needed})

    def _renew(self, ranks: Mapping[int, int]) -> None:
        self.workshop = Workshop(self.workshop.routine, self.workshop.objective, ranks, self.workshop.runs)

    def _note(self, progress: Progress, outcome: Outcome) -> None:
        progress.note(outcome.candidate, outcome.trace, self.workshop.full, self.growth.prefers)

    def _attempt(self, source: Values | Candidate, *, evenly: bool = True, fits: int = 1) -> Outcome:
        """A start on the user's network, with its MPOs fitted."""
        workshop = self.workshop
        bonds = source.bonds if isinstance(source, Candidate) else given_bonds(workshop, self.growth, source)
        job = Job(workshop.full, source, (Move("fit", fits),), (self.settings.seed,), 0.0, evenly, bonds)
        return workshop.run(job, math.inf)

    def _extracted(self, values: Values, bonds: Bonds) -> Extracted:
        machine = self.workshop.machine(self.workshop.full, self.growth.reported(bonds))
        return extract(machine, rebonded(machine.routine.network, values))

    def _sizes(self, growth: Iterable[tuple[Bonds, float]], value: float) -> list[Size]:
        """The free bonds by node, each time with the last value that they had, ending at `value`."""
        network, free = self.workshop.routine.network, self.growth.free
        names = [network.sites[network.chains[k][0]].node for k in free]
        own = [(dict(zip(names, (bonds[k] for k in free), strict=True)), past) for bonds, past in growth]
        kept = [(a[0], min(a[1] * network.unit**2, value)) for a, b in pairwise(own) if a[0] != b[0]]
        return [*kept, (own[-1][0], value)] if free else []

    def attained(self) -> Found:
        """What `given` attains as it is, if it has a value for every variable."""
        bonds = given_bonds(self.workshop, self.growth, self.given)
        tensors, value, fisher = self._extracted(self.given, bonds)
        return Found(tensors, value, [value], self._sizes([(bonds, value)], value), None, fisher)

    def start_value(self) -> float | None:
        """What `given` attains, which tells it from another start in any gauge."""
        return max(self._attempt(self.given).candidate.value, 0.0) if self.given else None

    @property
    def signature(self) -> str:
        """Equal where one optimisation can go on from the progress of another."""
        routine, runs = self.workshop.routine, self.workshop.runs
        sites = [(s.node, s.part, s.tie, s.shape.role.name, s.shape.dims) for s in routine.network.sites]
        units = [f"{unit:.5e}" for unit in routine.network.units]
        whole = (REVISION, TUNING, sites, runs, routine.network.points, *units)
        return hashlib.sha256(repr(whole).encode()).hexdigest()

    def resume(self, progress: Progress, ranks: Mapping[int, int]) -> None:
        """Go on from the progress of an optimisation with the same signature. ValueError if it is none."""
        routine, state = self.workshop.routine, progress.state
        if not all(0 < rank <= math.prod(routine.network.sites[i].shape.dims) for i, rank in ranks.items()):
            raise ValueError("a control has an impossible Kraus rank")
        self._renew(ranks)
        self.progress = progress
        held = [own for own in (*state.candidates, progress.best, progress.furthest) if own]
        if not all(
            self.workshop.fits(own) and self.growth.clipped(own.bonds) == own.bonds
            for own in held
            if own.value > -math.inf
        ) or any(len(bonds) != len(self.growth.limits) for bonds in progress.reached):
            raise ValueError("a protocol in it does not fit its graph")
        if not 0 <= state.rung < len(Effort(routine, self.workshop.runs, self.growth.is_hasty).rungs):
            raise ValueError("its search stands where none can")
        if state.stage == Stage.MEMORY_LIMIT and memory_limit() >= state.memory + 1:
            state.stage, state.ending, state.idle, state.rounds = Stage.GROW, Stage.CONVERGED, (), 0

    def adopt(self, best: Values, *, is_own: bool) -> None:
        """Never end below a protocol that this search, or another, has returned. Another's may yet win."""
        if not is_own:
            self._make_room(best)
            outcome = self._attempt(best)
            self._note(self.progress, outcome)
            self.progress.state.given = [outcome.candidate]
        elif self.progress.state.stage not in ENDS:
            self._asides.append(self._attempt(best, fits=0))

    @property
    def has_begun(self) -> bool:
        return self.progress.furthest is not None or bool(self._asides)

    @property
    def best_value(self) -> float:
        history = self.progress.history
        return history[-1] * self.workshop.routine.network.unit**2 if history else 0.0

    def run(self, runner: Runner, keep: Callable[[], object]) -> str:
        """Search to the end, calling `keep` after every job, and tell why it ended."""
        progress, workshop = self.progress, self.workshop

        def run_jobs(jobs: Sequence[Job]) -> list[Candidate]:
            done = progress.state.done
            with closing(runner.outcomes(workshop, jobs[len(done) :])) as outcomes:
                for outcome in outcomes:
                    if outcome.stopped:
                        self._asides.append(outcome)
                        self._asides.extend(outcomes)
                        raise _Stopped(outcome.stopped)
                    self._note(progress, outcome)
                    done.append(outcome.candidate)
                    keep()
            if len(done) < len(jobs):
                raise _Stopped(OUT_OF_TIME)
            return done[: len(jobs)]

        if not (workshop.routine.network.signals and workshop.routine.network.variables):
            return Stage.CONVERGED.value
        try:
            search = Search(workshop, self.growth, self.settings, self.given, run_jobs)
            while progress.state.stage not in ENDS:
                progress.state = search.step(progress.state)
        except _Stopped as stop:
            return str(stop)
        except KeyboardInterrupt:  # its machines may be half built
            self._renew(workshop.ranks)
            return INTERRUPTED
        return progress.state.stage.value

    def found(self) -> Found:
        """The best protocol so far. Early on: a given one, a shorter one stretched, or a mere start."""
        workshop, progress = self.workshop, self.progress
        seen = replace(
            progress,
            history=list(progress.history),
            reached=dict(progress.reached),
            records=dict(progress.records),
        )
        network = workshop.routine.network

        def note(outcomes: Iterable[Outcome]) -> None:
            for outcome in outcomes:
                self._note(seen, outcome)

        if self.given and seen.state.stage == Stage.WARM:
            note([self._attempt(self.given)])
        is_short = seen.best is None
        note(self._asides if seen.state.stage not in ENDS else ())
        shorter = progress.furthest or seen.furthest
        if is_short and shorter and shorter.cells != workshop.full:
            note(self._attempt(shorter, evenly=evenly) for evenly in (True, False))
        if seen.best is None:
            note([self._attempt({})])
        if seen.best is None:
            raise SolverError(
                f"Every start failed numerically on the network of {network.sites[-1].node!r}. Try another "
                "seed, or more restarts."
            )
        best = seen.best
        tensors, value, fisher = self._extracted(workshop.values(best), best.bonds)
        if self.given and fisher is not None:  # the search ranks by a cost whose kinks are rounded off
            start = self._attempt(self.given, fits=0).candidate
            if start.value > 0 and (own := self._extracted(workshop.values(start), start.bonds))[1] > value:
                best, (tensors, value, fisher) = start, own
        history = [min(past * network.unit**2, value) for past in seen.history]
        sizes, agreed = self._sizes(seen.growth(best), value), agreement(seen.records, best.origin)
        return Found(
            tensors,
            value,
            [*history, value],
            sizes,
            agreed if network.signals and network.variables else None,
            fisher,
        )

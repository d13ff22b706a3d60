"""A job is one piece of a search: a pure function of its description, so that it can run anywhere."""

import copy
import threading
from collections.abc import Callable, Iterator, Mapping
from itertools import groupby, islice
from typing import NamedTuple, Self

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler.bonds import Bonds, bonds_of, with_bonds
from qmetro_graph.compiler.cells import FEWEST_CELLS, Run, resized, shorten, sources
from qmetro_graph.compiler.routine import Routine, compile_network

from .ascent import Sweeps, quasi_newton
from .kernels import clock
from .machine import Machine, Values
from .objective import Objective
from .resonance import screened
from .starts import balanced, draw, rebonded, shaken
from .state import INTERRUPTED, OUT_OF_TIME, Candidate, Cells
from .team import Team
from .tuning import TUNING as T
from .tuning import Move, Style

_PATIENCE = {
    "sweep": T.sweep_patience,
    "climb": T.climb_patience,
    "tied": T.climb_patience,
    "fit": 1,
    "grow": 1,
}


class Outcome(NamedTuple):
    """What a job reached, the values on the way, and why it ended early if it did."""

    candidate: Candidate
    trace: list[float]
    stopped: str | None


class Job(NamedTuple):
    """Start from a fresh draw, given values or an earlier candidate, and make some moves.

    A candidate from another rung is stretched, `evenly` or in its middle. `shake` is the relative size of a
    random change to the start. `bonds` are by default those of the workshop's own network.
    """

    cells: Cells
    source: Style | Values | Candidate
    moves: tuple[Move, ...]
    seed: tuple[int, ...] = ()
    shake: float = 0.0
    evenly: bool = True
    bonds: Bonds = ()

    @property
    def origin(self) -> int:
        """The number of the fresh start from which the outcome descends."""
        if isinstance(self.source, Candidate):
            return self.source.origin
        return self.seed[-1] if self.seed and isinstance(self.source, Style) else 0


class Workshop:
    """Runs the jobs of one network, and keeps the machines that they need.

    `runs` are the cells that a shorter network has fewer of; by default, those that the routine shows.
    """

    def __init__(
        self,
        routine: Routine,
        objective: Objective,
        ranks: Mapping[int, int],
        runs: tuple[Run, ...] | None = None,
    ) -> None:
        self.routine, self.objective, self.ranks = routine, objective, ranks
        self.runs = routine.runs if runs is None else runs
        self.full: Cells = tuple(run.cells for run in self.runs)
        self.bonds = bonds_of(routine.network)
        self._routines: dict[tuple[Cells, Bonds], Routine] = {}
        self._machines: dict[tuple[Cells, Bonds, bool], Machine] = {}
        self._lock = threading.Lock()
        self.team: Team | None = None  # the threads that help with the job under way

    def twin(self) -> Self:
        """For another thread: with the same routines, and machines of its own."""
        other = copy.copy(self)
        other._machines = {}
        return other

    def compiled(self, cells: Cells, bonds: Bonds) -> Routine:
        if (cells, bonds) == (self.full, self.bonds):
            return self.routine
        with self._lock:
            if (cells, bonds) not in self._routines:
                network = self.routine.network
                network = network if cells == self.full else shorten(network, self.runs, cells)
                self._routines[cells, bonds] = compile_network(with_bonds(network, bonds))
            return self._routines[cells, bonds]

    def keep_only(self, *kept: Bonds) -> None:
        """Free the memory of all other bonds."""
        with self._lock:
            for key in [key for key in self._routines if key[1] not in kept]:
                del self._routines[key]
        self._machines = {key: own for key, own in self._machines.items() if key[1] in kept}

    def machine(self, cells: Cells, bonds: Bonds = (), tied: bool = False) -> Machine:
        bonds = bonds or self.bonds
        if (cells, bonds, tied) not in self._machines:
            ties = {
                i: (run.start, (i - run.start) % run.period)
                for run in resized(self.runs, cells)
                for i in range(run.start, run.stop)
            }
            ranks = self.ranks if cells == self.full else None
            self._machines[cells, bonds, tied] = Machine(
                self.compiled(cells, bonds), self.objective, ties if tied else None, ranks
            )
        self._machines[cells, bonds, tied].team = self.team
        return self._machines[cells, bonds, tied]

    def fits(self, candidate: Candidate) -> bool:
        """Whether a candidate from a file is one of this network's: compiled code checks no size."""
        cells, bonds, x = candidate.cells, candidate.bonds, candidate.x
        if (len(cells), len(bonds)) != (len(self.full), len(self.bonds)):
            return False
        if not all(type(count) is int and count > 0 for count in cells + bonds):
            return False
        is_rung = all(FEWEST_CELLS <= count <= most for count, most in zip(cells, self.full, strict=True))
        return is_rung and (x.shape, x.dtype) == ((self.machine(cells, bonds).size,), float)

    def values(self, candidate: Candidate) -> Values:
        return self.machine(candidate.cells, candidate.bonds).unpack(candidate.x)

    def _stretched(self, candidate: Candidate, cells: Cells, evenly: bool) -> Values:
        """A candidate's values on any rung."""
        network, runs = self.compiled(candidate.cells, candidate.bonds).network, self.runs
        own, count = balanced(network, self.values(candidate)), len(network.sites)
        picked = sources(resized(runs, candidate.cells), resized(runs, cells), count, evenly=evenly)
        return {new: own[old] for new, old in enumerate(picked) if old in own}

    def _start(self, job: Job) -> Array:
        machine, source = self.machine(job.cells, job.bonds), job.source
        rung = job.cells, job.bonds
        if isinstance(source, Candidate) and (source.cells, source.bonds) == rung and not job.shake:
            return source.x.copy()
        network, rng = machine.routine.network, np.random.default_rng(job.seed)
        if isinstance(source, Style):
            values = draw(network, rng, source)
            values = screened(machine, values, rng) if source.screened else values
        elif isinstance(source, Candidate):
            values = rebonded(network, self._stretched(source, job.cells, job.evenly), rng)
        else:
            missing = len(source) < len(network.variables)
            values = (draw(network, rng, T.beside_given) if missing else {}) | rebonded(network, source, rng)
        if job.shake:
            values = shaken(network, machine.unpack(machine.pack(values)), rng, job.shake)
        return machine.pack(values)

    def _steps(self, machine: Machine, x: Array, move: Move, sweeps: Sweeps) -> Iterator[float]:
        if move.kind == "fit":
            if machine.routine.network.mpos:
                yield from (machine.fit(x) for _ in range(move.steps))
        elif move.kind == "grow":  # a sweep that overshot repeats the value, and tells nothing
            values = self._steps(machine, x, Move("sweep", 2 * move.steps), sweeps)
            yield from islice((value for value, _ in groupby(values)), move.steps)
        elif move.kind != "sweep":
            yield from islice(quasi_newton(machine, x), move.steps)
        elif machine.climbs:
            yield from islice(Sweeps(machine, x), 1)
            each = T.climbs_per_sweep
            yield from islice(quasi_newton(machine, x), each - 1, each * move.steps, each)
        else:
            yield from islice(sweeps, move.steps)

    def run(self, job: Job, deadline: float, report: Callable[[], object] = lambda: None) -> Outcome:
        """Do a job, or as much of it as the deadline and Ctrl-C allow."""
        job = job._replace(bonds=job.bonds or self.bonds)
        if isinstance(job.source, Candidate) and job.source.bonds != job.bonds:
            self.keep_only(job.source.bonds, job.bonds)
        untied = machine = self.machine(job.cells, job.bonds)
        x = self._start(job)
        trace, settled, stopped = list[float](), False, None
        kinds = {move.kind for move in job.moves}
        is_fine = "climb" in kinds or kinds == {"fit"}  # the finish, and a start that must not get worse
        try:
            for last, move in zip((None, *job.moves), job.moves, strict=False):
                wanted = self.machine(job.cells, job.bonds, tied=move.kind == "tied" and bool(job.cells))
                if wanted is not machine:
                    machine, x = wanted, wanted.pack(machine.unpack(x))
                if not (last and last.kind == move.kind == "sweep" and last.noise > move.noise):
                    sweeps = Sweeps(machine, x)
                machine.set_noise(move.noise)
                machine.objective = self.objective if is_fine else self.objective.rough
                seen: list[float] = []
                patience = _PATIENCE[move.kind]
                for value in self._steps(machine, x, move, sweeps):
                    seen.append(value)
                    report()
                    if clock() > deadline:
                        raise TimeoutError
                    enough = move.tol * self.objective.stake(value)
                    if len(seen) > patience and value - seen[-1 - patience] <= enough:
                        break
                settled = len(seen) < move.steps
                trace += [] if move.noise else seen
        except (KeyboardInterrupt, TimeoutError) as stop:
            stopped = OUT_OF_TIME if isinstance(stop, TimeoutError) else INTERRUPTED
            machine.clear()
        x = x if machine is untied else untied.pack(machine.unpack(x))
        untied.set_noise(0.0)
        untied.objective = self.objective
        found = Candidate(job.cells, job.bonds, x, untied.trusted_value(x), settled, job.origin)
        return Outcome(found, trace, stopped)

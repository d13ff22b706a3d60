"""A job is one piece of a search: a pure function of its description, so that it can run anywhere."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.limits import set_memory_limit
from qmetro_graph._model.threads import one_blas_thread
from qmetro_graph.compiler.cells import resized, shorten, sources
from qmetro_graph.compiler.network import Network
from qmetro_graph.compiler.routine import Routine, compile_network

from .ascent import quasi_newton, sweeps
from .machine import Machine, Values
from .starts import Style, balanced, draw, shaken

Cells: TypeAlias = tuple[int, ...]
"""How many cells each run of the network has: a rung of the ladder from a short network to the user's."""

_STEPS_PER_SWEEP = 5  # quasi-Newton steps that cost as much as a sweep
_BESIDE_GIVEN = Style(spread=0.1, turn=0.0, entangle=0.1, alike=True)  # for what `init` leaves out
_PATIENCE = {"sweep": 3, "climb": 12, "tied": 20, "fit": 1}


class Move(NamedTuple):
    """At most `steps` steps of one kind, fewer once several in a row gain under `tol` of F together.

    "sweep" and "climb" are the two ascents; "tied" climbs with one variable for all the cells of a run; "fit"
    sweeps the MPOs alone. `noise` depolarises the channels meanwhile, which smooths the landscape.
    """

    kind: Literal["sweep", "climb", "tied", "fit"]
    steps: int
    tol: float = 0.0
    noise: float = 0.0


@dataclass(eq=False)
class Candidate:
    """A protocol on one rung, and its value without added noise; −inf if its job failed numerically.

    `trace` holds the values on the way there, and `settled` tells whether the last move ended before its last
    step.
    """

    cells: Cells
    x: Array
    value: float
    settled: bool = False
    trace: list[float] = field(default_factory=list)
    stopped: str | None = None


class Job(NamedTuple):
    """Start from a fresh draw, given values or an earlier candidate, and make some moves.

    A candidate from another rung is stretched, `evenly` or in its middle. `shake` is the relative size of a
    random change to the start.
    """

    cells: Cells
    source: Style | Values | Candidate
    moves: tuple[Move, ...]
    seed: tuple[int, ...] = ()
    shake: float = 0.0
    evenly: bool = True


class Workshop:
    """Runs the jobs of one network, and keeps the machines that they need."""

    def __init__(self, routine: Routine, ranks: Mapping[int, int]) -> None:
        self.routine, self.ranks = routine, ranks
        self.full: Cells = tuple(run.cells for run in routine.runs)
        self._routines = {self.full: routine}
        self._machines: dict[tuple[Cells, bool], Machine] = {}

    def machine(self, cells: Cells, tied: bool = False) -> Machine:
        if (cells, tied) not in self._machines:
            runs = self.routine.runs
            if cells not in self._routines:
                self._routines[cells] = compile_network(shorten(self.routine.network, runs, cells))
            ties = {
                i: (run.start, (i - run.start) % run.period)
                for run in resized(runs, cells)
                for i in range(run.start, run.stop)
            }
            self._machines[cells, tied] = Machine(
                self._routines[cells], ties if tied else None, self.ranks if cells == self.full else None
            )
        return self._machines[cells, tied]

    def _stretched(self, candidate: Candidate, cells: Cells, evenly: bool) -> Values:
        """A candidate's values on any rung."""
        machine, runs = self.machine(candidate.cells), self.routine.runs
        network = machine.routine.network
        own, count = balanced(network, machine.unpack(candidate.x)), len(network.sites)
        picked = sources(resized(runs, candidate.cells), resized(runs, cells), count, evenly=evenly)
        return {new: own[old] for new, old in enumerate(picked) if old in own}

    def _start(self, job: Job) -> Array:
        machine, source = self.machine(job.cells), job.source
        if isinstance(source, Candidate) and source.cells == job.cells and not job.shake:
            return source.x.copy()
        network, rng = machine.routine.network, np.random.default_rng(job.seed)
        if isinstance(source, Style):
            values = draw(network, rng, source)
        elif isinstance(source, Candidate):
            values = self._stretched(source, job.cells, job.evenly)
        else:
            missing = len(source) < len(network.variables)
            values = draw(network, rng, _BESIDE_GIVEN) | source if missing else source
        if job.shake:
            values = shaken(network, machine.unpack(machine.pack(values)), rng, job.shake)
        return machine.pack(values)

    def _steps(self, machine: Machine, x: Array, move: Move) -> Iterator[float]:
        if move.kind == "fit":
            if machine.has_mpo:
                yield from (machine.fit(x) for _ in range(move.steps))
        elif move.kind != "sweep":
            yield from islice(quasi_newton(machine, x), move.steps)
        elif machine.has_ties:  # a sweep leaves tied controls as they are
            yield from islice(sweeps(machine, x), 1)
            yield from islice(
                quasi_newton(machine, x),
                _STEPS_PER_SWEEP - 1,
                _STEPS_PER_SWEEP * move.steps,
                _STEPS_PER_SWEEP,
            )
        else:
            yield from islice(sweeps(machine, x), move.steps)

    def run(self, job: Job, deadline: float, report: Callable[[], object] = lambda: None) -> Candidate:
        """Do a job, or as much of it as the deadline and Ctrl-C allow."""
        untied = machine = self.machine(job.cells)
        x = self._start(job)
        outcome = Candidate(job.cells, x, -math.inf)
        try:
            for move in job.moves:
                wanted = self.machine(job.cells, tied=move.kind == "tied" and bool(job.cells))
                if wanted is not machine:
                    machine, x = wanted, wanted.pack(machine.unpack(x))
                machine.set_noise(move.noise)
                seen: list[float] = []
                patience = _PATIENCE[move.kind]
                for value in self._steps(machine, x, move):
                    seen.append(value)
                    report()
                    if time.monotonic() > deadline:
                        raise TimeoutError
                    if len(seen) > patience and value - seen[-1 - patience] <= move.tol * abs(value):
                        break
                outcome.settled = len(seen) < move.steps
                outcome.trace += [] if move.noise else seen
        except (KeyboardInterrupt, TimeoutError) as stop:
            outcome.stopped = "max_time" if isinstance(stop, TimeoutError) else "interrupted"
            machine.clear()
        outcome.x = x if machine is untied else untied.pack(machine.unpack(x))
        untied.set_noise(0.0)
        outcome.value = untied.trusted_value(outcome.x)
        if outcome.value == -math.inf:
            outcome.trace = []
        return outcome


_visiting = threading.local()


def run_elsewhere(
    key: str, network: Network, ranks: Mapping[int, int], job: Job, deadline: float, limit: float
) -> Candidate:
    """Do a job in an executor's worker, which compiles the network `key` once; `deadline` is wall time."""
    set_memory_limit(limit)
    if getattr(_visiting, "key", None) != key:
        _visiting.workshop = Workshop(compile_network(network), ranks)
        _visiting.key = key
    with one_blas_thread():
        outcome: Candidate = _visiting.workshop.run(job, time.monotonic() + deadline - time.time())
    return outcome

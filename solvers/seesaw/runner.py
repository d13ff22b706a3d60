"""Runs a batch of jobs, on threads here or on an executor, against a clock that does not count loading."""

import math
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass

from qmetro_graph._model.limits import memory_limit, set_memory_limit
from qmetro_graph._model.threads import one_blas_thread
from qmetro_graph.compiler.cells import Run
from qmetro_graph.compiler.network import Network
from qmetro_graph.compiler.routine import compile_network

from .crew import Crew
from .jobs import Job, Outcome, Workshop
from .kernels import clock
from .loading import is_loaded, load_kernels
from .objective import Objective

_visiting = threading.local()


@dataclass
class Conditions:
    """What bears on how a search runs, but not on what it finds when it runs to its end."""

    deadline: float = math.inf  # on `kernels.clock`
    executor: Executor | None = None
    workers: int | None = 1
    cancelled: threading.Event | None = None  # once it is set, the search ends as on Ctrl-C
    excused: float = 0.0  # the longest that a worker took to start and load, which moves the deadline

    @property
    def seconds_left(self) -> float:
        return self.deadline + self.excused - clock()


@dataclass(frozen=True)
class _Errand:
    """What a worker needs beside a job. Times are wall times."""

    key: str
    network: Network
    objective: Objective
    ranks: Mapping[int, int]
    runs: tuple[Run, ...]
    memory_limit: float
    sent: float
    deadline: float
    excused: float

    def run(self, job: Job) -> tuple[Outcome, float]:
        """The outcome, and the seconds that are excused. A worker compiles the network once."""
        set_memory_limit(self.memory_limit)
        if getattr(_visiting, "key", None) != self.key:
            routine = compile_network(self.network)
            is_new = not is_loaded(routine)
            load_kernels(routine)
            _visiting.excused = is_new * (time.time() - self.sent)
            _visiting.workshop = Workshop(routine, self.objective, self.ranks, self.runs)
            _visiting.key = self.key
        excused = max(self.excused, _visiting.excused)
        with one_blas_thread():
            deadline = clock() + self.deadline + excused - time.time()
            return _visiting.workshop.run(job, deadline), excused


class Runner:
    """Gives the outcomes of jobs in their order, until the time is up. It calls `report` at each step."""

    def __init__(self, conditions: Conditions, report: Callable[[], object]) -> None:
        self._conditions, self._show, self._key = conditions, report, uuid.uuid4().hex
        self._crew = Crew(conditions.workers)

    def _report(self) -> None:
        if self._conditions.cancelled and self._conditions.cancelled.is_set():
            raise KeyboardInterrupt
        self._show()

    def _elsewhere(
        self, executor: Executor, workshop: Workshop, jobs: Sequence[Job]
    ) -> Generator[Outcome, None, None]:
        conditions, now = self._conditions, time.time()
        deadline = now + conditions.deadline - clock()
        problem = (self._key, workshop.routine.network, workshop.objective, workshop.ranks, workshop.runs)
        errand = _Errand(*problem, memory_limit(), now, deadline, conditions.excused)
        futures: list[Future[tuple[Outcome, float]]] = []
        try:
            futures.extend(executor.submit(errand.run, job) for job in jobs)
            for future in futures:
                outcome, excused = future.result()
                conditions.excused = max(conditions.excused, excused)
                self._report()
                yield outcome
        except Exception as error:
            conditions.executor = None
            problem_text = f"The executor failed ({type(error).__name__}: {error})"
            warnings.warn(
                f"{problem_text}; the search goes on in this process.", RuntimeWarning, stacklevel=2
            )
        finally:
            for future in futures:
                future.cancel()

    def outcomes(self, workshop: Workshop, jobs: Sequence[Job]) -> Generator[Outcome, None, None]:
        """A job that the executor loses is done here, so the numbers never depend on the executor."""
        conditions, done = self._conditions, 0
        if conditions.executor is not None and len(jobs) > 1 and conditions.seconds_left > 0:
            for outcome in self._elsewhere(conditions.executor, workshop, jobs):
                done += 1
                yield outcome
                if outcome.stopped:
                    return
        jobs, deadline = jobs[done:], conditions.deadline + conditions.excused
        if conditions.seconds_left > 0 and (cores := self._crew.cores(workshop, jobs)) > 1:
            yield from self._crew.outcomes(workshop, jobs, cores, deadline, self._report)
            return
        for job in jobs:
            if conditions.seconds_left <= 0:
                return
            yield (outcome := workshop.run(job, deadline, self._report))
            if outcome.stopped:
                return

"""Runs a batch of jobs on several threads. The kernels release the interpreter's lock, and a job is pure."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress

from qmetro_graph._model.cores import usable_cores
from qmetro_graph._model.limits import memory_limit
from qmetro_graph.compiler.bonds import Bonds
from qmetro_graph.solvers.interrupts import held_back

from .board import IS_AVAILABLE
from .effort import Effort
from .jobs import Job, Outcome, Workshop
from .kernels import clock
from .loading import are_lanes_cached, has_lanes, load_lanes
from .state import INTERRUPTED, Cells
from .team import Ledger, Team
from .tuning import TUNING as T

_MOST = 1024  # threads, where the memory has no limit
_PAUSE = 0.1  # seconds between two reports of a thread that waits
_Rung = tuple[Cells, Bonds]


class _Batch:
    """Jobs that threads take in their order.

    `spare` cores, and those that find no job left, join the team of another once `has_lanes` says so.
    """

    def __init__(
        self, jobs: Sequence[Job], deadline: float, spare: int, has_lanes: Callable[[], bool], ledger: Ledger
    ) -> None:
        self._has_lanes, self._ledger = has_lanes, ledger
        self._spare, self._is_idle, self._lock = spare, False, threading.Lock()
        self.futures, self.is_interrupted = [Future[Outcome]() for _ in jobs], False
        self._waiting, self._deadline = deque(zip(jobs, self.futures, strict=True)), deadline

    def _heed(self) -> None:
        if self.is_interrupted:
            raise KeyboardInterrupt

    def free(self, count: int) -> None:
        with self._lock:
            self._spare += count

    def _recruit(self, most: int) -> int:
        if not self._has_lanes():
            return 0
        load_lanes()
        with self._lock:
            count = min(most, self._spare)
            self._spare -= count
        return count

    def _run(self, workshop: Workshop, job: Job, report: Callable[[], object]) -> Outcome:
        workshop.team = team = Team(self._recruit, self._ledger)
        try:
            return workshop.run(job, self._deadline, report)
        finally:
            workshop.team = None
            self.free(team.close())

    def _take(self, workshop: Workshop, report: Callable[[], object]) -> bool:
        """Do or cancel the next job; False if none is left."""
        try:
            job, future = self._waiting.popleft()
        except IndexError:
            return False
        try:
            if self.is_interrupted or clock() >= self._deadline:
                future.cancel()
            else:
                future.set_result(outcome := self._run(workshop, job, report))
                if outcome.stopped == INTERRUPTED:
                    self.is_interrupted = True
        except BaseException as error:
            if future.done():
                raise
            future.set_exception(error)
            if isinstance(error, KeyboardInterrupt):
                self.is_interrupted = True
        return True

    def assist(self, workshop: Workshop) -> None:
        while self._take(workshop, self._heed):
            pass
        self.free(1)

    def work_until(self, future: Future[Outcome], workshop: Workshop, report: Callable[[], object]) -> None:
        """The caller's share: it alone reports, and hears Ctrl-C. A second one is not waited out."""
        while not future.done():
            try:
                if not self._take(workshop, report):
                    self.free(not self._is_idle)
                    self._is_idle = True
                    wait([future], _PAUSE)
                    if not self.is_interrupted:
                        report()
            except KeyboardInterrupt:
                if self.is_interrupted:
                    raise
                self.is_interrupted = True


class Crew:
    """The threads that help one search: up to `workers` with the caller's, or by default a core each."""

    def __init__(self, workers: int | None) -> None:
        self._workers, self._began, self._ledger = workers, clock(), Ledger()
        self._sizes: dict[_Rung, int] = {}
        self._twins: list[Workshop] = []
        self._rungs: set[_Rung] = set()

    def _room(self, workshop: Workshop, jobs: Sequence[Job]) -> int:
        """How many threads fit in memory; 0 if they would merely wait for the interpreter."""
        rungs = {(job.cells, job.bonds or workshop.bonds) for job in jobs}
        for rung in rungs - self._sizes.keys():
            routine = workshop.compiled(*rung)
            is_large = Effort(routine, ()).sweep >= T.threaded_sweep
            self._sizes[rung] = max(1, int(min(memory_limit() / routine.memory, _MOST))) if is_large else 0
        return min(filter(None, map(self._sizes.get, rungs)), default=0)

    def _has_lanes(self) -> bool:
        """A short search is over before their kernels could be loaded, let alone compiled."""
        if has_lanes() or not IS_AVAILABLE:
            return IS_AVAILABLE
        seconds = clock() - self._began
        return seconds > T.lane_loading and (seconds > T.lane_compiling or are_lanes_cached())

    def cores(self, workshop: Workshop, jobs: Sequence[Job]) -> int:
        """How many these jobs can use."""
        if self._workers == 1 or not (room := self._room(workshop, jobs)):
            return 1
        self._workers = self._workers or usable_cores()
        return min(self._workers, room)

    def outcomes(
        self,
        workshop: Workshop,
        jobs: Sequence[Job],
        cores: int,
        deadline: float,
        report: Callable[[], object],
    ) -> Generator[Outcome, None, None]:
        """In the order of the jobs. After the deadline or Ctrl-C, those that were under way still follow."""
        size = min(cores, len(jobs))
        if (rungs := {(job.cells, job.bonds) for job in jobs}) != self._rungs:
            self._rungs, self._twins = rungs, []  # the machines of another rung only take memory
        self._twins += [workshop.twin() for _ in range(size - 1 - len(self._twins))]
        batch, threads = _Batch(jobs, deadline, cores - size, self._has_lanes, self._ledger), []
        try:
            with held_back(), suppress(RuntimeError):  # the system allows no more threads
                for twin in self._twins[: size - 1]:
                    (thread := threading.Thread(target=batch.assist, args=(twin,), daemon=True)).start()
                    threads.append(thread)
            for future in batch.futures:
                batch.work_until(future, workshop, report)
                if future.cancelled():
                    break
                yield future.result()
            if batch.is_interrupted:
                raise KeyboardInterrupt
        finally:
            batch.is_interrupted = True
            for thread in threads:
                thread.join()

"""Running a scan's points, each as soon as those that it may start from are settled."""

import contextlib
import heapq
import queue
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import replace

from qmetro_graph._engine.options import Options
from qmetro_graph._engine.warm import can_start_from
from qmetro_graph._model.cores import usable_cores
from qmetro_graph._model.limits import memory_limit
from qmetro_graph._model.table import Row

from .checkpoint import Checkpoint
from .job import Job, Outcome, Task, explain


class Schedule:
    """Fills in `rows`. A row without a task has already failed, in `build`."""

    def __init__(
        self,
        rows: Sequence[Row],
        tasks: Mapping[int, Task],
        neighbours: Sequence[Sequence[int]],
        options: Options,
        bound: bool,
        checkpoint: Checkpoint | None,
        advance: Callable[[], object],
    ) -> None:
        self.rows = list(rows)
        self._tasks = tasks
        self._neighbours = neighbours
        self._options = options
        self._bound = bound
        self._checkpoint = checkpoint
        self._advance = advance
        self._waits_for = [len(smaller) for smaller in neighbours]
        self._larger: list[list[int]] = [[] for _ in rows]
        for index, smaller in enumerate(neighbours):
            for other in smaller:
                self._larger[other].append(index)
        self._ready = [index for index, count in enumerate(self._waits_for) if not count]
        # The rows that a settled point offers as starts: itself, or if it failed, those offered to it.
        self._offers: dict[int, set[int]] = {}
        self._running: dict[Future[Outcome], tuple[int, int | None, int]] = {}  # point, start, cores
        self._free = 0
        self._done: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()

    def run(self, executor: Executor | None) -> None:
        """Settle every point. On Ctrl-C, keep those that have come back, cancel the rest, and re-raise.

        Without an executor, the points that are ready share the free cores, as threads.
        """
        cores, cancelled = self._options.workers, threading.Event()
        self._free = 0 if executor else cores or usable_cores()
        threads = ThreadPoolExecutor(self._free or 1)
        try:
            while self._ready or self._running:
                if self._ready and executor:
                    self._launch(
                        heapq.heappop(self._ready), executor, replace(self._options, workers=cores or 1)
                    )
                elif self._ready and self._free:
                    share = max(1, self._free // len(self._ready))
                    is_alone = share == self._free and not self._running
                    options = replace(self._options, workers=share, cancelled=cancelled)
                    self._launch(heapq.heappop(self._ready), None if is_alone else threads, options)
                else:
                    with contextlib.suppress(queue.Empty):  # Windows cannot interrupt an endless wait.
                        self._collect(self._done.get(timeout=1))
        finally:
            cancelled.set()
            threads.shutdown(wait=False)
            for future in list(self._running):
                if not future.cancel() and future.done():
                    with contextlib.suppress(KeyboardInterrupt):
                        self._collect(future)
            if self._checkpoint:
                self._checkpoint.write(is_last=True)

    def _offered_to(self, index: int) -> set[int]:
        return set().union(*(self._offers[other] for other in self._neighbours[index]))

    def _start_for(self, index: int) -> int | None:
        """The best result that fits. One with as many uses goes first: enlarging it loses no value."""

        def merit(other: int) -> tuple[bool, float, int]:
            return self.rows[other].uses == self.rows[index].uses, -self.rows[other].cost, other

        for other in sorted(self._offered_to(index), key=merit, reverse=True):
            solution = self.rows[other].solution
            if solution is not None and can_start_from(self._tasks[index].graph, solution):
                return other
        return None

    def _launch(self, index: int, executor: Executor | None, options: Options) -> None:
        if index not in self._tasks:
            return self._settle(index, self.rows[index])
        try:
            start = self._start_for(index)
        except Exception as error:
            return self._finish(index, None, Outcome(note=explain(error)))
        if self._checkpoint and (row := self._checkpoint.recall(index, start)):
            return self._settle(index, row)
        solution = None if start is None else self.rows[start].solution
        job = Job(self._tasks[index], solution, options, self._bound, memory_limit())
        if executor is None:
            return self._finish(index, start, job.run())
        try:
            future = executor.submit(job.run)
        except Exception as error:
            return self._finish(index, start, Outcome(note=f"the executor refused it: {explain(error)}"))
        self._running[future] = index, start, (cores := options.workers or 1)
        self._free -= cores
        future.add_done_callback(self._done.put)

    def _collect(self, future: Future[Outcome]) -> None:
        index, start, cores = self._running.pop(future)
        self._free += cores
        try:
            outcome = future.result()
        except Exception as error:
            outcome = Outcome(note=f"its worker failed: {explain(error)}")
        self._finish(index, start, outcome)

    def _finish(self, index: int, start: int | None, outcome: Outcome) -> None:
        row = self.rows[index]._replace(note=outcome.note, started_from=start)
        if outcome.solution is not None:
            graph = self._tasks[index].graph.with_bonds(outcome.solution.bonds)  # Not the worker's copy.
            chosen = [outcome.solution.graph.nodes[name] for name in outcome.solution.chosen_povms]
            solution = replace(outcome.solution, graph=graph.with_nodes(*chosen) if chosen else graph)
            row = row._replace(solution=solution, bound=solution.bound, seconds=solution.seconds)
        self._settle(index, row)
        if self._checkpoint:
            self._checkpoint.record(index, row)

    def _settle(self, index: int, row: Row) -> None:
        self.rows[index] = row
        self._offers[index] = self._offered_to(index) if row.solution is None else {index}
        for other in self._larger[index]:
            self._waits_for[other] -= 1
            if not self._waits_for[other]:
                heapq.heappush(self._ready, other)
        self._advance()

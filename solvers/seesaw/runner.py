"""Runs a search's jobs, here or on an executor, and keeps the best protocol and its history."""

import math
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass

from qmetro_graph._model.limits import memory_limit

from .jobs import Candidate, Job, Workshop, run_elsewhere
from .journal import Journal


class Stopped(Exception):  # noqa: N818
    """The search must end now; the message is the reason."""


@dataclass(frozen=True)
class Conditions:
    """What bears on how a search runs, but not on what it finds when it runs to its end."""

    deadline: float = math.inf  # a `time.monotonic()`
    executor: Executor | None = None
    journal: Journal | None = None
    report: Callable[[float], object] = lambda _: None  # called at each step with the best value so far


class Runner:
    """`best` is the best candidate on the user's own network, and `furthest` the best on the highest rung."""

    def __init__(self, workshop: Workshop, conditions: Conditions) -> None:
        self.workshop, self._conditions = workshop, conditions
        self._executor = conditions.executor
        self._key = uuid.uuid4().hex
        self.best: Candidate | None = None
        self.furthest: Candidate | None = None
        self.history: list[float] = []

    def __call__(self, jobs: Sequence[Job]) -> list[Candidate]:
        """The outcomes of the jobs, in their order."""
        journal = self._conditions.journal
        outcomes: list[Candidate] = []
        while journal and len(outcomes) < len(jobs) and (recorded := journal.replay()):
            outcomes.append(self.note(recorded))
        for outcome in self._work(jobs[len(outcomes) :]):
            outcomes.append(self.note(outcome))
            if outcome.stopped:
                raise Stopped(outcome.stopped)
            if journal:
                journal.record(outcome)
        return outcomes

    def note(self, outcome: Candidate) -> Candidate:
        if outcome.value == -math.inf:
            return outcome
        if self.furthest is None or (outcome.cells, outcome.value) > (
            self.furthest.cells,
            self.furthest.value,
        ):
            self.furthest = outcome
        if outcome.cells == self.workshop.full:
            for value in (*outcome.trace, outcome.value):
                self.history.append(max(min(value, outcome.value), self.history[-1] if self.history else 0.0))
            if self.best is None or outcome.value > self.best.value:
                self.best = outcome
        return outcome

    def _report(self) -> None:
        self._conditions.report(
            self.history[-1] * self.workshop.routine.network.unit**2 if self.history else 0.0
        )

    def _here(self, job: Job) -> Candidate:
        if time.monotonic() > self._conditions.deadline:
            raise Stopped("max_time")
        return self.workshop.run(job, self._conditions.deadline, self._report)

    def _work(self, jobs: Sequence[Job]) -> Iterator[Candidate]:
        """A job that the executor loses is done here, so the numbers never depend on the executor."""
        futures: list[Future[Candidate]] = []
        done = 0
        try:
            if self._executor is not None and len(jobs) > 1:
                workshop = self.workshop
                shared = (self._key, workshop.routine.network, workshop.ranks)
                deadline = time.time() + self._conditions.deadline - time.monotonic()
                for job in jobs:
                    futures.append(
                        self._executor.submit(run_elsewhere, *shared, job, deadline, memory_limit())
                    )
                for future in futures:
                    outcome = future.result()
                    done += 1
                    self._report()
                    yield outcome
        except Exception as error:
            self._executor = None
            message = (
                f"The executor failed ({type(error).__name__}: {error}); the search goes on in this process."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        finally:
            for future in futures[done:]:
                future.cancel()
        for job in jobs[done:]:
            yield self._here(job)

"""Running jobs, each in a new process on one core with one BLAS thread, and keeping their records."""

import json
import math
import os
import queue
import signal
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from .cases import Case
from .peer import peer_python

ROOT = Path(__file__).resolve().parent.parent
_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
)


@dataclass(frozen=True)
class Job:
    """`side` is "ours" or "peer"; `measure` is "call", "sweep", "range", "blas", "cold" or "cached"."""

    case: Case
    side: str = "ours"
    measure: str = "call"
    seeds: int = 1
    timeout: float = 600.0
    max_time: float | None = None

    @property
    def key(self) -> str:
        return f"{self.side} {self.measure}: {self.case}"


@dataclass(frozen=True)
class Record:
    """What a job measured: a run for each seed that finished, and why any other did not."""

    runs: list[dict[str, Any]] = field(default_factory=list)
    seeds: int = 0
    error: str = ""
    timed_out_after: float | None = None
    finished: str = ""
    commit: str = ""

    def column(self, name: str) -> list[float]:
        return [run[name] for run in self.runs]

    def median(self, name: str) -> float:
        """NaN if nothing was measured."""
        return statistics.median(self.column(name)) if self.runs else math.nan


def cores() -> list[int | None]:
    """The cores to pin jobs to; None where the system cannot pin."""
    return sorted(os.sched_getaffinity(0), reverse=True) if hasattr(os, "sched_getaffinity") else [None]


def run(job: Job, core: int | None) -> Record:
    python = [str(peer_python()), "-W", "ignore"] if job.side == "peer" else [sys.executable]
    environment = os.environ | dict.fromkeys(_THREAD_COUNTS, "1")
    with tempfile.TemporaryDirectory() as folder:
        if job.measure == "cold":
            environment["NUMBA_CACHE_DIR"] = folder
        output = Path(folder, "runs")
        output.touch()
        command = [*python, "-m", "benchmarks.worker", json.dumps({**asdict(job), "core": core}), output]
        status = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True).returncode
        lines = [json.loads(line) for line in output.read_text().splitlines()]
    error = "".join(line.get("error", "") for line in lines)
    timed_out = status == -signal.SIGALRM
    if status:
        error = f"no answer in {job.timeout:g} s" if timed_out else f"the process ended with status {status}"
    return Record(
        [line for line in lines if "error" not in line],
        job.seeds,
        error,
        job.timeout if timed_out else None,
        f"{datetime.now(UTC):%Y-%m-%d %H:%M}",
        _commit(),
    )


def run_all(jobs: Sequence[Job], at_once: int, keep: Callable[[Job, Record], None]) -> None:
    """Hand each record to `keep` as it arrives. No two jobs share a core."""
    free: queue.Queue[int | None] = queue.Queue()
    for core in cores()[:at_once]:
        free.put(core)

    def on_a_free_core(job: Job) -> tuple[Job, Record]:
        core = free.get()
        try:
            return job, run(job, core)
        finally:
            free.put(core)

    pool = ThreadPoolExecutor(at_once)
    try:
        for future in as_completed([pool.submit(on_a_free_core, job) for job in jobs]):
            keep(*future.result())
    finally:
        pool.shutdown(cancel_futures=True)


def _commit() -> str:
    try:
        done = subprocess.run(
            ["git", "describe", "--always", "--dirty"], cwd=ROOT, capture_output=True, text=True
        )
    except FileNotFoundError:
        return ""
    return done.stdout.strip()

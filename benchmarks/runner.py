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
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from typing import Any

from .cases import Case
from .peer import ROOT, peer_python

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
    """`side` is "ours" or one of `peer.OTHERS`. Jobs that name the same `row` take turns on one core.

    `measure` is "call", "turn" (a call in a row), "sweep", "sweeps", "parameters", "rate", "range", "cores"
    (which is not pinned), "fill" (Numba's cache), or a first call: "cold" or "cached".
    """

    case: Case
    side: str = "ours"
    measure: str = "call"
    seeds: int = 1
    timeout: float = 600.0
    max_time: float | None = None
    row: str = ""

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


def _start(job: Job, core: int | None, folder: str) -> subprocess.Popen[bytes]:
    environment = os.environ | dict.fromkeys(_THREAD_COUNTS, "1")
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # pip compiles the others, but not a checkout
    if job.measure == "cold":
        environment["NUMBA_CACHE_DIR"] = folder
    # Another interpreter looks at the checkout last, or the first release would import today's package.
    python = [sys.executable] if job.side == "ours" else [str(peer_python(job.side)), "-I", "-W", "ignore"]
    code = f"import sys; sys.path.append({str(ROOT)!r}); from benchmarks.worker import main; main()"
    command = [
        *python,
        "-c",
        code,
        json.dumps({**asdict(job), "core": None if job.measure == "cores" else core}),
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen(command, bufsize=0, cwd=ROOT, env=environment, **pipes)


def run_in_turns(jobs: Sequence[Job], core: int | None) -> list[Record]:
    """Each job's process makes one measurement while the others wait, since a machine's speed drifts."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        lines = {stack.enter_context(_start(job, core, folder)): list[dict[str, Any]]() for job in jobs}
        running = list(lines)
        while running:
            process = running.pop(0)
            with suppress(BrokenPipeError):
                process.stdin.write(b"\n")
            if line := process.stdout.readline():
                lines[process].append(json.loads(line))
                running.append(process)
            else:
                process.wait()
    return [
        _record(job, process.returncode, own) for job, (process, own) in zip(jobs, lines.items(), strict=True)
    ]


def run(job: Job, core: int | None) -> Record:
    return run_in_turns([job], core)[0]


def _record(job: Job, status: int, lines: list[dict[str, Any]]) -> Record:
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
    """Hand each record to `keep` as it arrives. No two rows share a core, and "cores" rows run alone."""
    _run_rows([job for job in jobs if job.measure == "cores"], 1, keep)
    _run_rows([job for job in jobs if job.measure != "cores"], at_once, keep)


def _run_rows(jobs: Sequence[Job], at_once: int, keep: Callable[[Job, Record], None]) -> None:
    free: queue.Queue[int | None] = queue.Queue()
    for core in cores()[:at_once]:
        free.put(core)

    def on_a_free_core(row: list[Job]) -> list[tuple[Job, Record]]:
        core = free.get()
        try:
            return list(zip(row, run_in_turns(row, core), strict=True))
        finally:
            free.put(core)

    rows: dict[str, list[Job]] = {}
    for job in jobs:
        rows.setdefault(job.row or job.key, []).append(job)
    pool = ThreadPoolExecutor(at_once)
    try:
        for future in as_completed([pool.submit(on_a_free_core, row) for row in rows.values()]):
            for job, record in future.result():
                keep(job, record)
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

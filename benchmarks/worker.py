"""One job, in a process of its own: `main` takes the job as JSON from the command line.

For each line that it reads, it makes one measurement and prints it as a line of JSON. So processes can take
turns, and a time-out loses only the call that was running.
"""

import importlib
import json
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from .cases import DAMPING, Case
from .probes import memory

_CALLS = {"ours": "ours", "released": "ours", "peer": "theirs", "tnqmetro": "tnqmetro_calls"}


def _timed(call: Callable[[], Any], timeout: float) -> dict[str, Any]:
    signal.setitimer(signal.ITIMER_REAL, timeout)  # SIGALRM ends the process, even inside compiled code
    wall, cpu = time.perf_counter(), time.process_time()
    value = call()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    signal.setitimer(signal.ITIMER_REAL, 0)
    return {"value": None if value is None else float(value), "wall": wall, "cpu": cpu}


def _measurements(job: dict[str, Any]) -> Iterator[dict[str, Any]]:
    case = Case(**{**job["case"], "sizes": tuple(job["case"]["sizes"])})
    load = partial(importlib.import_module, f"benchmarks.{_CALLS[job['side']]}")
    if job["measure"] in ("cold", "cached"):
        yield _timed(lambda: load().first_call(case), job["timeout"])
        return
    side = load()
    if job["side"] == "released" and not side.qg.__file__.startswith(sys.prefix):
        raise RuntimeError(f"{side.qg.__file__} is not the first release")
    if job["measure"] == "fill":
        yield _timed(partial(side.warm_up, case), job["timeout"])
        return
    side.warm_up(case)
    if job["measure"] in ("sweep", "parameters"):
        from .sweep import sweep_seconds

        found: dict[str, float] = {}
        other = replace(case, n=case.n // 10) if job["measure"] == "sweep" else replace(case, channel=DAMPING)
        pair = side.strategy(other), side.strategy(case)
        yield _timed(lambda: found.update(sweep_seconds(*pair)), job["timeout"]) | found
    elif job["measure"] == "cores":
        for seed in range(job["seeds"]):
            one, two = (_timed(side.on_cores(case, seed, count), job["timeout"]) for count in (1, 2))
            yield two | {"alone": one["wall"], "same": one["value"] == two["value"]}
    elif job["measure"] == "range":
        from .ranges import measure

        found = {}
        yield _timed(lambda: found.update(measure(case, job["seeds"])), job["timeout"]) | found
    elif job["measure"] in ("sweeps", "rate"):
        from .speed import Sweeper

        signal.setitimer(signal.ITIMER_REAL, job["timeout"])
        sweeper, found = Sweeper(side.strategy(case)), {}
        measure = sweeper.rate if job["measure"] == "rate" else sweeper.seconds
        for _ in range(job["seeds"]):
            yield _timed(lambda: found.update(measure()), job["timeout"]) | found
    else:
        before, _ = memory()
        for seed in range(job["seeds"]):
            run = _timed(side.prepare(case, seed, job["max_time"]), job["timeout"])
            if case.variant == "shuffled":  # in turns with the ready-made graph: a machine's speed drifts
                run["ready-made"] = _timed(side.prepare(replace(case, variant=""), seed), job["timeout"])
            yield {**run, "seed": seed, "bytes_before": before, "bytes_peak": memory()[1]}


def main() -> None:
    job = json.loads(sys.argv[1])
    if job["core"] is not None:
        os.sched_setaffinity(0, {job["core"]})  # before any library counts the cores
    with open(os.dup(1), "w", buffering=1) as output:
        os.dup2(2, 1)  # whatever a library prints is no measurement
        try:
            for _, measurement in zip(sys.stdin, _measurements(job), strict=False):
                print(json.dumps(measurement), file=output)
        except Exception as error:
            print(json.dumps({"error": f"{type(error).__name__}: {error}"}), file=output)

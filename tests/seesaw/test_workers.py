"""Any number of cores gives the same numbers, and no call takes more than it may."""

import os
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest
from reference.engine import attained
from reference.shapes import QUBIT

import qmetro_graph as qg
from qmetro_graph._model.cores import usable_cores
from qmetro_graph._model.threads import quietly
from qmetro_graph.solvers.seesaw.jobs import Workshop
from qmetro_graph.strategies import adaptive, parallel

QUICK = {"seed": 0, "restarts": 4, "tol": 1e-2}
SETTINGS = ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")


@pytest.fixture
def cores(monkeypatch):
    """A machine of four cores, and no other limit."""
    monkeypatch.setattr(joblib, "cpu_count", lambda: 4)
    for name in SETTINGS:
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def busy(monkeypatch):
    """How many jobs were under way, each time that one began."""
    run, running, counts = Workshop.run, set(), []

    def counted(*arguments):
        running.add(threading.get_ident())
        counts.append(len(running))
        try:
            return run(*arguments)
        finally:
            running.discard(threading.get_ident())

    monkeypatch.setattr(Workshop, "run", counted)
    return counts


def numbers(result):
    tensors = result._solution.tensors
    return result.history, result.stop_reason, [part.tobytes() for own in tensors.values() for part in own]


@pytest.mark.parametrize(
    "strategy", [adaptive(QUBIT, 20, 2), parallel(QUBIT, 12, 1, "auto", "auto")], ids=["ladder", "bonds"]
)
def test_a_seed_gives_the_same_numbers_on_any_number_of_cores(strategy, cores, busy):
    expected = numbers(qg.optimize(strategy, workers=1, **QUICK))
    assert max(busy) == 1
    assert numbers(qg.optimize(strategy, workers=3, **QUICK)) == expected
    assert 1 < max(busy) <= 3
    assert numbers(qg.optimize(strategy, **QUICK)) == expected


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, 4),
        ({"OMP_NUM_THREADS": "2"}, 2),
        ({"OMP_NUM_THREADS": " 3,2"}, 3),
        ({"OMP_NUM_THREADS": "64"}, 4),
        ({"OMP_NUM_THREADS": "0", "SLURM_CPUS_PER_TASK": "many", "SLURM_CPUS_ON_NODE": ""}, 4),
        ({"SLURM_CPUS_ON_NODE": "3"}, 3),
        ({"SLURM_CPUS_PER_TASK": "1", "SLURM_CPUS_ON_NODE": "3", "OMP_NUM_THREADS": "2"}, 1),
    ],
)
def test_the_default_is_the_least_allowance(settings, expected, cores, monkeypatch):
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    assert usable_cores() == expected


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="the system has no affinity")
def test_the_default_honours_affinity(monkeypatch):
    for name in SETTINGS:
        monkeypatch.delenv(name, raising=False)
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert usable_cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_a_call_in_a_pool_takes_one_core(cores, busy):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(qg.optimize, adaptive(QUBIT, 12, 2), **QUICK).result()
    assert max(busy) == 1


def test_no_more_threads_run_than_fit_in_memory(busy):
    strategy = adaptive(QUBIT, 12, 2)
    previous = qg.set_memory_limit(1.5 * qg.compile(strategy).peak_memory)
    try:
        qg.optimize(strategy, workers=4, **QUICK)
    finally:
        qg.set_memory_limit(previous)
    assert max(busy) == 1


def test_the_points_of_a_scan_share_the_cores(busy):
    def table(workers):
        grid = {"ancilla": [1.0, 2.0], "n": [11, 12]}
        found = qg.scan(lambda n, ancilla: adaptive(QUBIT, n, int(ancilla)), grid, workers=workers, **QUICK)
        return [(numbers(row.result), row.started_from, row.bound) for row in found]

    assert table(1) == table(3)
    assert 1 < max(busy) <= 3


@pytest.mark.parametrize("job", [1, 2, 4, 6])
def test_ctrl_c_ends_every_thread_and_keeps_a_valid_protocol(job, monkeypatch):
    run, calls, before = Workshop.run, iter(range(1, 10**6)), threading.active_count()

    def interrupted(*arguments):
        if next(calls) == job:
            signal.raise_signal(signal.SIGINT)
        return run(*arguments)

    monkeypatch.setattr(Workshop, "run", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = qg.optimize(strategy := adaptive(QUBIT, 12, 2), workers=3, seed=0)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert result.stop_reason == "interrupted"
    assert threading.active_count() <= before + 1  # tqdm may have started its monitor
    assert result.qfi == pytest.approx(attained(strategy, result._solution.tensors), rel=1e-8)


@pytest.mark.parametrize("started", [1, 2])
def test_ctrl_c_while_a_thread_starts_leaves_none_behind(started, monkeypatch):
    start, join, threads, joined = threading.Thread.start, threading.Thread.join, [], []

    def interrupted(thread):
        start(thread)
        if type(thread) is threading.Thread:
            threads.append(thread)
            if len(threads) == started:
                signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(threading.Thread, "start", interrupted)
    monkeypatch.setattr(threading.Thread, "join", lambda thread: (joined.append(thread), join(thread)))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = qg.optimize(adaptive(QUBIT, 12, 2), workers=3, seed=0)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert result.stop_reason == "interrupted" and set(threads) <= set(joined)


def test_max_time_holds_on_threads():
    result = qg.optimize(strategy := adaptive(QUBIT, 12, 4), workers=3, seed=0, max_time=0.05, restarts=1000)
    assert result.stop_reason == "max_time"
    assert result.qfi == pytest.approx(attained(strategy, result._solution.tensors), rel=1e-8)


def test_an_error_in_another_thread_reaches_the_caller(monkeypatch):
    run = Workshop.run

    def failing(*arguments):
        if threading.current_thread() is not threading.main_thread():
            raise MemoryError("no room")
        return run(*arguments)

    monkeypatch.setattr(Workshop, "run", failing)
    with pytest.raises(MemoryError, match="no room"):
        qg.optimize(adaptive(QUBIT, 12, 2), workers=2, seed=0)


@pytest.mark.parametrize("workers", [0, -1, 1.5, True, "2"])
def test_a_bad_count_is_named(workers):
    with pytest.raises(qg.ArgumentError, match="workers must be a whole number of at least 1"):
        qg.optimize(adaptive(QUBIT, 2), workers=workers)


def test_a_thread_that_is_silenced_silences_no_other():
    with warnings.catch_warnings(record=True, action="always") as heard, ThreadPoolExecutor(1) as pool:
        with quietly():
            warnings.warn("mine", stacklevel=1)
            pool.submit(warnings.warn, "theirs").result()
        warnings.warn("later", stacklevel=1)
    assert [str(own.message) for own in heard] == ["theirs", "later"]

"""How a search runs: repeatably, quietly, anywhere, and with something to show however it ends."""

import multiprocessing
import os
import pickle
import random
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from reference import random_kraus, random_strategy
from reference.shapes import FAMILIES, QUBIT
from reference.validity import assert_attained, assert_same, assert_valid

import qmetro_graph as qg
from qmetro_graph.solvers.seesaw.machine import Machine
from qmetro_graph.strategies import adaptive

QUICK = {"seed": 3, "restarts": 4, "tol": 1e-3}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")


@pytest.mark.parametrize("family", ["adaptive", "tied", "collisional"])
def test_the_same_seed_gives_the_same_result(family):
    program = qg.compile(FAMILIES[family](6))
    first = qg.optimize(program, **QUICK)
    assert_same(qg.optimize(program, **QUICK), first)
    assert_same(qg.optimize(FAMILIES[family](6), **QUICK), first)
    assert qg.optimize(program, **QUICK | {"seed": 4}).history != first.history


def test_a_drawn_seed_is_kept_and_repeats_the_search():
    first, second = (qg.optimize(adaptive(QUBIT, 2), restarts=1) for _ in range(2))
    assert first.seed != second.seed
    assert_same(qg.optimize(adaptive(QUBIT, 2), restarts=1, seed=first.seed), first)


def test_arguments_and_global_random_states_are_left_alone():
    strategy, rng = FAMILIES["collisional"](12), np.random.default_rng(0)
    earlier = qg.optimize(strategy, **QUICK)
    init = {"C0": random_kraus(rng, 4, 4), "rho0": earlier.mps(), "measurement": earlier.mpo()}

    def snapshot():
        states = (random.getstate(), np.random.get_state())  # noqa: NPY002
        arrays = (init, dict(earlier._solution.tensors), QUBIT.kraus, QUBIT.dkraus, QUBIT.choi, QUBIT.dchoi)
        return pickle.dumps((states, arrays, strategy.to_dot()))

    before = snapshot()
    qg.optimize(strategy, init=init, restarts=2, tol=1e-2)
    qg.optimize(strategy, init=earlier, restarts=2, tol=1e-2)
    qg.compile(qg.strategies.collisional(QUBIT, 5, 3, 4, 6))  # costly enough for a randomised plan
    assert snapshot() == before


@pytest.mark.parametrize(
    "option",
    [
        {"seed": -1},
        {"seed": 1.5},
        {"restarts": 0},
        {"restarts": True},
        {"tol": -1e-3},
        {"tol": float("nan")},
        {"max_time": "1"},
        {"executor": ThreadPoolExecutor},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(qg.ArgumentError, match=next(iter(option))):
        qg.optimize(adaptive(QUBIT, 2), **option)


def test_a_finished_search_says_so():
    result = qg.optimize(adaptive(QUBIT, 3, 2), seed=0)
    assert (result.converged, result.stop_reason) == (True, "converged")
    assert result.history[0] < result.history[-1]


@pytest.mark.parametrize("max_time", [0, 0.05])
@pytest.mark.parametrize("family", ["adaptive", "tied", "parallel"])
def test_max_time_returns_a_valid_protocol(family, max_time):
    program = qg.compile(FAMILIES[family](6 if family == "parallel" else 30))
    result = qg.optimize(program, seed=0, restarts=2000, max_time=max_time)
    assert (result.converged, result.stop_reason) == (False, "max_time")
    assert_attained(result)


def test_max_time_covers_every_component():
    strategy = next(s for s in map(random_strategy, range(99)) if len(qg.compile(s)._routines) == 2)
    result = qg.optimize(strategy, seed=0, max_time=0)
    assert result.stop_reason == "max_time"
    assert_attained(result)


def test_an_early_end_keeps_the_value_of_init():
    earlier = qg.optimize(FAMILIES["collisional"](6), **QUICK)
    assert qg.optimize(earlier.strategy, init=earlier, max_time=0).qfi >= earlier.qfi * (1 - 1e-9)


def interrupt_at(monkeypatch, call):
    """Make the `call`-th evaluation, of whichever kind, raise as Ctrl-C would."""
    count = iter(range(1, 10**9))

    def fragile(method):
        def wrapped(*arguments):
            if next(count) == call:
                raise KeyboardInterrupt
            return method(*arguments)

        return wrapped

    for name in ("sweep", "value", "differentiate", "pack"):
        monkeypatch.setattr(Machine, name, fragile(getattr(Machine, name)))


@pytest.mark.parametrize("call", [1, 2, 3, 5, 8, 13, 21, 34, 55])
def test_ctrl_c_at_any_step_returns_a_valid_protocol(call, monkeypatch):
    interrupt_at(monkeypatch, call)
    result = qg.optimize(adaptive(QUBIT, 20, 2), seed=0, restarts=30)
    assert (result.converged, result.stop_reason) == (False, "interrupted")
    assert_attained(result)


INTERRUPTED = """
import os, signal, sys, threading
import qmetro_graph as qg

signal.signal(signal.SIGINT, signal.default_int_handler)
ch = qg.channels.par_amp_damping(0.75)
qg.optimize(qg.strategies.adaptive(ch, 12, 2), seed=0, restarts=2, tol=1e-2)  # loads the kernels
program = qg.compile(qg.strategies.adaptive(ch, 6, 2))
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
qg.optimize(program, seed=0, restarts=20_000).save(sys.argv[1])
"""


@posix_only
def test_a_real_sigint_returns_the_best_so_far_in_silence(tmp_path):
    path = tmp_path / "result.npz"
    ended = subprocess.run([sys.executable, "-c", INTERRUPTED, path], capture_output=True, timeout=600)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, b"", b"")
    result = qg.load(path)
    assert (result.converged, result.stop_reason) == (False, "interrupted")
    assert_attained(result)
    assert result.qfi > 0


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(False, None, False), (False, True, True), (True, None, True), (True, False, False)],
)
def test_progress_is_shown_on_a_terminal_or_on_request(terminal, progress, shown, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    qg.optimize(adaptive(QUBIT, 2), seed=0, restarts=1, progress=progress)
    out, err = capsys.readouterr()
    assert (out, bool(err)) == ("", shown)


def spoil_starts(monkeypatch, spoiled):
    """Put NaN into the chosen ones of the vectors that the search packs, counted from 0."""
    count, pack = iter(range(10**9)), Machine.pack
    monkeypatch.setattr(
        Machine, "pack", lambda *given: pack(*given) * (np.nan if spoiled(next(count)) else 1)
    )


@pytest.mark.parametrize("spoiled", [0, 1, 3])
@pytest.mark.parametrize("name", ["dense", "tied", "unital", "MPO"])
def test_a_start_that_fails_costs_only_itself(name, spoiled, monkeypatch):
    ch = qg.channels.par_dephasing(1.0)
    strategy = {
        "dense": adaptive(ch, 3, 2),
        "tied": adaptive(ch, 3, tied=True),
        "unital": adaptive(ch, 3, kind="unital"),
        "MPO": qg.strategies.parallel(ch, 3, 1, 2, 2),
    }[name]
    spoil_starts(monkeypatch, lambda k: k == spoiled)
    result = qg.optimize(strategy, seed=0, restarts=8)
    assert_attained(result)
    assert result.qfi == pytest.approx(9, rel=1e-4)


def test_if_every_start_fails_the_error_says_so(monkeypatch):
    spoil_starts(monkeypatch, lambda k: True)
    with pytest.raises(qg.SolverError, match="Every start failed"):
        qg.optimize(adaptive(QUBIT, 3), seed=0)


@pytest.fixture(scope="module")
def alone():
    """Results found with no executor; the second graph repeats a cell."""
    strategies = [FAMILIES["collisional"](3), FAMILIES["adaptive"](24), random_strategy(3)]
    return [qg.optimize(strategy, **QUICK) for strategy in strategies]


def assert_same_on(executor, results):
    for result in results:
        assert_same(qg.optimize(result.strategy, executor=executor, **QUICK), result)


@pytest.mark.filterwarnings("error")
def test_threads_give_the_same_numbers(alone):
    class Counting(ThreadPoolExecutor):
        submitted = 0

        def submit(self, *arguments):
            self.submitted += 1
            return super().submit(*arguments)

    with Counting(3) as pool:
        assert_same_on(pool, alone)
        assert pool.submitted >= QUICK["restarts"]
        assert pool.submit(abs, -1).result() == 1  # it is left open


@posix_only
def test_processes_give_the_same_numbers_even_when_one_is_killed(alone, recwarn):
    class Fragile(ProcessPoolExecutor):
        jobs_left = float("inf")

        def submit(self, *arguments):
            self.jobs_left -= 1
            return super().submit(
                *((signal.raise_signal, signal.SIGKILL) if self.jobs_left == 0 else arguments)
            )

    with Fragile(1, multiprocessing.get_context("spawn")) as pool:
        assert_same_on(pool, alone)
        assert not recwarn.list
        pool.jobs_left = 2
        with pytest.warns(RuntimeWarning, match="executor failed"):
            assert_same_on(pool, alone)


def test_max_time_holds_on_an_executor():
    with ThreadPoolExecutor(2) as pool:
        result = qg.optimize(adaptive(QUBIT, 8, 2), seed=0, restarts=2000, max_time=0.05, executor=pool)
    assert result.stop_reason == "max_time"
    assert_valid(result)

"""A search resumes from its checkpoint to the same numbers, and no other file is ever overwritten."""

import math
import os
import signal
import subprocess
import sys

import pytest
from reference import random_strategy
from reference.shapes import FAMILIES, OTHER, QUBIT
from reference.validity import assert_same

import qmetro_graph as qg
from qmetro_graph import _checkpoint
from qmetro_graph._storage.archive import read_archive, write_archive
from qmetro_graph.solvers.seesaw import journal
from qmetro_graph.solvers.seesaw.machine import Machine
from qmetro_graph.strategies import adaptive

QUICK = {"seed": 3, "restarts": 3, "tol": 1e-3}
KIND = "run checkpoint"


def two_components():
    s = qg.Strategy()
    for ch in (QUBIT, OTHER):
        s.measure(s.channel(ch, s.control(s.channel(ch, s.state(2)))))
    return s


CASES = {
    "short": lambda: FAMILIES["collisional"](3),
    "repeated cells": lambda: adaptive(QUBIT, 24),
    "two components": two_components,
    "random": lambda: random_strategy(5),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


@pytest.fixture
def sweeps(monkeypatch):
    """`count` counts the sweeps, and the one numbered `interrupt` raises as Ctrl-C would."""
    tally, sweep = {"count": 0, "interrupt": None}, Machine.sweep

    def counted(self, x):
        tally["count"] += 1
        if tally["count"] == tally["interrupt"]:
            raise KeyboardInterrupt
        return sweep(self, x)

    monkeypatch.setattr(Machine, "sweep", counted)
    return tally


@pytest.mark.parametrize("case", CASES)
def test_a_search_resumes_from_every_state_of_its_file(case, path, monkeypatch):
    program, states = qg.compile(CASES[case]()), []

    def keep(*arguments):
        write_archive(*arguments)
        states.append(path.read_bytes())

    expected = qg.optimize(program, **QUICK)
    with monkeypatch.context() as patch:
        patch.setattr(journal, "_QUIET_SECONDS", 0.0)
        patch.setattr(journal, "_SHARE_OF_TIME", math.inf)
        patch.setattr(_checkpoint, "write_archive", keep)
        assert_same(qg.optimize(program, checkpoint=path, **QUICK), expected)
    assert len(states) > 3
    for state in states[:: 1 + len(states) // 12]:
        path.write_bytes(state)
        assert_same(qg.optimize(program, checkpoint=path, **QUICK), expected)


@pytest.mark.parametrize("case", CASES)
def test_a_finished_search_is_not_done_again(case, path, sweeps):
    first = qg.optimize(CASES[case](), checkpoint=path, **QUICK)
    sweeps["count"] = 0
    for _ in range(2):
        assert_same(qg.optimize(CASES[case](), checkpoint=path, **QUICK), first)
    assert sweeps["count"] == 0


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("share", [0.3, 0.9])
def test_a_search_resumes_after_ctrl_c_and_after_max_time(case, share, path, sweeps):
    program = qg.compile(CASES[case]())
    expected = qg.optimize(program, **QUICK)
    total = sweeps["count"]
    sweeps.update(count=0, interrupt=math.ceil(share * total))
    assert qg.optimize(program, checkpoint=path, **QUICK).stop_reason == "interrupted"
    sweeps.update(count=0, interrupt=None)
    assert qg.optimize(program, checkpoint=path, max_time=0, **QUICK).stop_reason == "max_time"
    assert_same(qg.optimize(program, checkpoint=path, **QUICK), expected)
    assert share < 0.5 or sweeps["count"] < total


KILLED = """
import os, signal, sys
import qmetro_graph as qg
from qmetro_graph.solvers.seesaw.machine import Machine

sweep = Machine.sweep
Machine.sweep = lambda *a: signal.raise_signal(signal.SIGKILL) if os.path.exists(sys.argv[2]) else sweep(*a)
qg.optimize(qg.load(sys.argv[1]), restarts=3, tol=1e-3, checkpoint=sys.argv[2])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_search_resumes_after_a_real_kill_with_the_seed_it_drew(path, tmp_path, sweeps):
    strategy, saved = FAMILIES["adaptive"](6), tmp_path / "strategy.npz"
    strategy.save(saved)
    assert (
        subprocess.run([sys.executable, "-c", KILLED, saved, path], timeout=600).returncode == -signal.SIGKILL
    )
    resumed = qg.optimize(strategy, restarts=3, tol=1e-3, checkpoint=path)
    rest = sweeps["count"]
    assert_same(resumed, qg.optimize(strategy, restarts=3, tol=1e-3, seed=resumed.seed))
    assert 0 < rest < sweeps["count"] - rest


def assert_refused(path, strategy, message, **options):
    before = path.read_bytes()
    with pytest.raises(qg.QMetroError, match=message):
        qg.optimize(strategy, checkpoint=path, **QUICK | options)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("strategy", "options", "message"),
    [
        (adaptive(OTHER, 2), {}, "another strategy"),
        (adaptive(QUBIT, 3), {}, "another strategy"),
        (adaptive(QUBIT, 2), {"seed": 4}, "another seed"),
        (adaptive(QUBIT, 2), {"restarts": 5}, "another restarts"),
        (adaptive(QUBIT, 2), {"tol": 1e-2}, "another tol"),
        (adaptive(QUBIT, 2), {"init": {"rho0": [1, 0]}}, "another init"),
    ],
)
def test_the_checkpoint_of_another_run_is_left_alone(strategy, options, message, path):
    qg.optimize(adaptive(QUBIT, 2), checkpoint=path, **QUICK)
    assert_refused(path, strategy, message, **options)


@pytest.mark.parametrize("content", ["text", "result", "cut"])
def test_a_foreign_file_is_left_alone(content, path):
    strategy = adaptive(QUBIT, 2)
    result = qg.optimize(strategy, checkpoint=path, **QUICK)
    if content == "result":
        result.save(path)
    else:
        path.write_bytes(b"n, qfi\n2, 3.1\n" if content == "text" else path.read_bytes()[:-200])
    assert_refused(path, strategy, "run.npz")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header, _: header.update(revision=journal.REVISION + 1), "newer release"),
        (lambda header, _: header.pop("revision"), "damaged"),
        (lambda header, _: header["jobs"][0].pop("value"), "damaged"),
        (lambda header, _: header["jobs"][0].update(trace=["a"]), "damaged"),
        (lambda _, vectors: vectors.clear(), "damaged"),
    ],
)
def test_a_record_that_cannot_be_replayed_is_left_alone(change, message, path):
    qg.optimize(adaptive(QUBIT, 2), checkpoint=path, **QUICK)
    header, vectors = read_archive(path, KIND)
    change(header, vectors)
    write_archive(path, KIND, header, vectors)
    assert_refused(path, adaptive(QUBIT, 2), message)


def test_a_path_that_cannot_be_written_is_refused_before_any_work(tmp_path, sweeps):
    with pytest.raises(qg.FileAccessError):
        qg.optimize(adaptive(QUBIT, 2), checkpoint=tmp_path)
    assert sweeps["count"] == 0

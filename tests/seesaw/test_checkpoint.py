"""A search resumes from its checkpoint to the same numbers, and no other file is ever overwritten."""

import errno
import math
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from reference import random_strategy
from reference.shapes import FAMILIES, OTHER, QUBIT
from reference.validity import assert_attained, assert_same

import qmetro_graph as qg
from qmetro_graph._storage import keeper
from qmetro_graph._storage.archive import load_archive, write_archive
from qmetro_graph.solvers.seesaw import driver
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
        patch.setattr(keeper, "_WORK_PER_WRITE", 0)
        patch.setattr(keeper, "write_archive", keep)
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


def rewrite(path, change):
    held = load_archive(path)
    change(held.content, held.arrays)
    write_archive(path, KIND, held.content, held.arrays)


def cut_the_best(header, arrays):
    name = header["searches"][0]["best"]["x"]
    arrays[name] = arrays[name][:-2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header, _: (header.update(revision=3), header.pop("tensors")), "newer release"),
        (lambda header, _: header.pop("revision"), "damaged"),
        (lambda header, _: header["searches"][0]["state"].update(stage="nowhere"), "damaged"),
        (lambda header, _: header["searches"][0]["state"].update(rung=7), "damaged"),
        (lambda header, _: header["searches"][0].update(history=["a"]), "damaged"),
        (lambda header, _: header["tensors"].update(C0=header["tensors"]["rho0"]), "damaged"),
        (cut_the_best, "damaged"),
    ],
)
def test_a_damaged_state_is_left_alone(change, message, path):
    qg.optimize(adaptive(QUBIT, 2), checkpoint=path, **QUICK)
    rewrite(path, change)
    assert_refused(path, adaptive(QUBIT, 2), message)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("share", [0.5, None])
def test_another_version_of_the_search_resumes_from_the_best_tensors(case, share, path, sweeps, monkeypatch):
    program = qg.compile(CASES[case]())
    qg.optimize(program, **QUICK)
    sweeps.update(count=0, interrupt=share and math.ceil(share * sweeps["count"]))
    held = qg.optimize(program, checkpoint=path, **QUICK)
    sweeps.update(interrupt=None)
    monkeypatch.setattr(driver, "REVISION", 99)
    for max_time in (0, 0, None):
        resumed = qg.optimize(program, checkpoint=path, max_time=max_time, **QUICK)
        assert resumed.qfi >= held.qfi * (1 - 1e-9) > 0
    assert resumed.converged
    sweeps["count"] = 0
    assert_same(qg.optimize(program, checkpoint=path, **QUICK), resumed)
    assert sweeps["count"] == 0


def elsewhere(ch):
    """The channel as another processor might build it: other last bits, and other Kraus phases."""
    phases = np.exp(1j * np.arange(len(ch.kraus)))[:, None, None]
    return qg.Channel.from_kraus(ch.kraus * phases * (1 + 2e-16), ch.dkraus * phases * (1 + 1e-10))


def test_a_run_resumes_where_the_channel_and_the_start_are_rounded_differently(path, sweeps):
    ket = np.array([0.6, 0.8j])
    first = qg.optimize(adaptive(QUBIT, 3), checkpoint=path, init={"rho0": ket}, **QUICK)
    assert_refused(path, adaptive(QUBIT, 3), "another init", init={"rho0": [1, 0]})
    weaker = qg.Channel.from_kraus(QUBIT.kraus, QUBIT.dkraus * (1 - 1e-5))
    assert_refused(path, adaptive(weaker, 3), "another strategy", init={"rho0": ket})
    sweeps["count"] = 0
    again = qg.optimize(adaptive(elsewhere(QUBIT), 3), checkpoint=path, init={"rho0": 1j * ket}, **QUICK)
    assert again.qfi == pytest.approx(first.qfi, rel=1e-9) and sweeps["count"] == 0
    assert_attained(again)


def test_a_scan_resumes_where_channels_and_parameters_are_rounded_differently(path, sweeps):
    def scan(ch, x):
        return qg.scan(
            lambda n, x: adaptive(ch, n), {"n": [2, 3], "x": x}, checkpoint=path, bound=False, **QUICK
        )

    first = scan(QUBIT, 0.1)
    sweeps["count"] = 0
    for _ in range(2):
        assert list(scan(elsewhere(QUBIT), np.nextafter(0.1, 1))["qfi"]) == list(first["qfi"])
    assert sweeps["count"] == 0


def test_a_checkpoint_of_the_first_release_resumes_whatever_its_hash(path):
    frozen = Path(__file__).parents[1] / "format1" / "run-checkpoint.npz"
    strategy = adaptive(qg.channels.par_dephasing(0.75), 3, 2)
    shutil.copy(frozen, path)
    expected = qg.optimize(strategy, checkpoint=path, max_time=0).qfi
    shutil.copy(frozen, path)
    rewrite(path, lambda header, _: header.update(strategy="0" * 64))
    before = path.read_bytes()
    with pytest.raises(qg.FileFormatError, match="another strategy"):
        qg.optimize(adaptive(qg.channels.par_dephasing(0.7), 3, 2), checkpoint=path)
    assert path.read_bytes() == before
    assert qg.optimize(strategy, checkpoint=path, max_time=0).qfi == expected > 0.7


def run_or_scan(call, **options):
    if call == "run":
        return [qg.optimize(adaptive(QUBIT, 3), **QUICK, **options).qfi]
    return list(
        qg.scan(lambda n: adaptive(QUBIT, n), {"n": [2, 3, 4, 5]}, bound=False, **QUICK, **options)["qfi"]
    )


@pytest.mark.parametrize("call", ["run", "scan"])
def test_a_full_disk_costs_a_warning_and_the_write_is_tried_again(call, path, sweeps, monkeypatch):
    expected, fsync, calls = run_or_scan(call), os.fsync, iter(range(10**6))

    def full_twice(descriptor):
        if next(calls) < 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    monkeypatch.setattr(keeper, "_WORK_PER_WRITE", 0)
    monkeypatch.setattr(os, "fsync", full_twice)
    with pytest.warns(RuntimeWarning, match="No space left.*try again") as caught:
        assert run_or_scan(call, checkpoint=path) == expected
    assert len(caught) == 1 and list(path.parent.iterdir()) == [path]
    sweeps["count"] = 0
    assert run_or_scan(call, checkpoint=path) == expected and sweeps["count"] == 0


@pytest.mark.parametrize("call", ["run", "scan"])
def test_a_removed_folder_does_not_lose_the_work(call, tmp_path, monkeypatch):
    expected, folder, sweep = run_or_scan(call), tmp_path / "gone", Machine.sweep
    folder.mkdir()
    monkeypatch.setattr(Machine, "sweep", lambda *a: shutil.rmtree(folder, ignore_errors=True) or sweep(*a))
    with pytest.warns(RuntimeWarning, match="no folder") as caught:
        assert run_or_scan(call, checkpoint=folder / "run.npz") == expected
    assert "Save the result yourself" in str(caught[-1].message)


def test_a_path_that_cannot_be_written_is_refused_before_any_work(tmp_path, sweeps):
    with pytest.raises(qg.FileAccessError):
        qg.optimize(adaptive(QUBIT, 2), checkpoint=tmp_path)
    assert sweeps["count"] == 0

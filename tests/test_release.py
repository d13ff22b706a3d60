"""The files that release 0.1.0 wrote open whole, and its checkpoints resume without a loss.

Only the public interface is used, and no search is expected to repeat the numbers of that release.
"""

import json
import shutil

import numpy as np
import pytest
from reference import pre_qfi
from reference.chains import parallel_pre_qfi
from release import FORMAT_1
from release.calls import RUNS, SCANS, WIDENING
from release.records import graph_of, result_record, scan_record, tensors_of

import qmetro_graph as qg

MANIFEST = json.loads((FORMAT_1 / "manifest.json").read_text())
CHECKPOINTS = [(name, stage) for name, run in MANIFEST["runs"].items() for stage in run["held"]]
ROUNDING = 1e-9


def assert_attained(result):
    tensors = tensors_of(result)
    if len(sites := tensors.get("rho0", ())) > 10:  # too many probes for a dense state
        trace, value = parallel_pre_qfi(WIDENING, len(sites), sites, tensors["measurement"])
        assert trace == pytest.approx(1, rel=1e-9)
    else:
        value = pre_qfi(result.strategy, tensors)
    assert value == pytest.approx(result.qfi, rel=1e-8)


def assert_holds(result, record, file):
    """`result` has the history and the tensors that NumPy alone reads from the file."""
    assert result.history == record["history"]
    tensors = tensors_of(result)
    assert tensors.keys() == record["tensors"].keys()
    for name, arrays in record["tensors"].items():
        for tensor, array in zip(tensors[name], arrays, strict=True):
            np.testing.assert_allclose(tensor, file[array], rtol=0, atol=1e-12)
    assert_attained(result)


def content(file):
    return json.loads(file["header"].item())["content"]


@pytest.mark.parametrize("name", MANIFEST["runs"])
def test_a_result_and_its_strategy_open_whole(name):
    frozen, path = MANIFEST["runs"][name], FORMAT_1 / f"{name}.result.npz"
    result = qg.load(path)
    assert result_record(result) == frozen["result"]
    assert result.bound == frozen["bound"]
    for strategy in (result.strategy, qg.load(FORMAT_1 / f"{name}.strategy.npz")):
        np.testing.assert_equal(graph_of(strategy), graph_of(RUNS[name].build()))
    with np.load(path) as file:
        assert_holds(result, content(file), file)


def resume(name, strategy, path, **options):
    options |= MANIFEST["runs"][name]["options"]
    result = qg.optimize(strategy, init=RUNS[name].init(FORMAT_1), checkpoint=path, **options)
    assert result.seed == MANIFEST["runs"][name]["result"]["seed"]
    assert_attained(result)
    return result


@pytest.mark.parametrize(("name", "stage"), CHECKPOINTS)
def test_a_run_gives_what_its_checkpoint_holds_without_any_time(name, stage, tmp_path):
    """Twice, since the first call may write the file anew."""
    path = shutil.copy(FORMAT_1 / f"{name}.{stage}.npz", tmp_path)
    for strategy in (qg.load(FORMAT_1 / f"{name}.strategy.npz"), RUNS[name].build()):
        result = resume(name, strategy, path, max_time=0)
        assert result.qfi >= MANIFEST["runs"][name]["held"][stage] * (1 - ROUNDING)


@pytest.mark.parametrize(("name", "stage"), CHECKPOINTS)
def test_a_run_goes_on_from_its_checkpoint(name, stage, tmp_path):
    frozen, path = MANIFEST["runs"][name], shutil.copy(FORMAT_1 / f"{name}.{stage}.npz", tmp_path)
    result = resume(name, RUNS[name].build(), path)
    assert frozen["held"][stage] * (1 - ROUNDING) <= result.qfi <= frozen["bound"]
    assert result.stop_reason != "max_time"
    if frozen["held"][stage] < 0.9 * frozen["result"]["qfi"]:  # much was left to gain
        assert result.qfi > 1.01 * frozen["held"][stage]
    again = resume(name, qg.load(FORMAT_1 / f"{name}.strategy.npz"), path, max_time=0)
    assert again.qfi >= result.qfi * (1 - ROUNDING)


@pytest.mark.parametrize("stage", ["saved", "finished", "cut"])
@pytest.mark.parametrize("name", MANIFEST["scans"])
def test_a_scan_opens_whole(name, stage):
    path = FORMAT_1 / f"{name}.scan-{stage}.npz"
    scan = qg.load(path)
    assert scan_record(scan) == MANIFEST["scans"][name]["tables"][stage]
    assert bool(scan.missing) == (stage == "cut")
    assert any(row.started_from is not None for row in scan)
    with np.load(path) as file:
        for row, record in zip(scan, content(file)["rows"], strict=True):
            if row.result is not None:
                np.testing.assert_equal(graph_of(row.result.strategy), graph_of(SCANS[name][0](**row.params)))
                assert_holds(row.result, record["result"], file)


@pytest.mark.parametrize("max_time", [0, None])
@pytest.mark.parametrize("source", ["built", "loaded"])
@pytest.mark.parametrize("stage", ["finished", "cut"])
@pytest.mark.parametrize("name", MANIFEST["scans"])
def test_a_scan_keeps_the_points_of_its_checkpoint(name, stage, source, max_time, tmp_path):
    frozen, saved = MANIFEST["scans"][name], qg.load(FORMAT_1 / f"{name}.scan-saved.npz")
    path = shutil.copy(FORMAT_1 / f"{name}.scan-{stage}.npz", tmp_path)
    build = SCANS[name][0] if source == "built" else lambda **point: saved.result(**point).strategy
    scan = qg.scan(build, frozen["grid"], checkpoint=path, max_time=max_time, **frozen["options"])
    assert not scan.missing
    for row, before in zip(scan, frozen["tables"][stage]["rows"], strict=True):
        if before["qfi"] is None:
            assert_attained(row.result)
        else:
            assert (row.qfi, row.seconds) == (before["qfi"], before["seconds"])
    assert scan_record(qg.load(path)) == scan_record(scan)

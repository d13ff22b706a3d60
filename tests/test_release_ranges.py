"""The files in format2/ are never written again: every later release must open them as they are."""

import json
import shutil

import numpy as np
import pytest
from release import FORMAT_2 as FOLDER
from release.ranges import CALLS, QUICK, record, scan

import qmetro_graph as qg

MANIFEST = json.loads((FOLDER / "manifest.json").read_text())


@pytest.mark.parametrize("name", CALLS)
def test_a_result_opens_whole_and_still_estimates(name):
    np.testing.assert_allclose(
        record(qg.load(FOLDER / f"{name}.result.npz")), MANIFEST[name], rtol=1e-5, atol=1e-9
    )


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(("stage", "max_time", "slack"), [("finished", 0, 1e-6), ("cut", None, 1e-2)])
def test_a_checkpoint_resumes(name, stage, max_time, slack, tmp_path):
    (build, aim), path = CALLS[name], shutil.copy(FOLDER / f"{name}.{stage}.npz", tmp_path)
    result = qg.optimize(build(), checkpoint=path, max_time=max_time, **aim, **QUICK)
    assert result.converged and result.cost <= MANIFEST[name][1] * (1 + slack)


def test_a_scan_opens_and_resumes(tmp_path):
    resumed = scan(checkpoint=shutil.copy(FOLDER / "scan-checkpoint.npz", tmp_path), max_time=0)
    for table in (qg.load(FOLDER / "scan.npz"), resumed):
        assert [table[column].tolist() for column in ("cost", "cost_bound")] == MANIFEST["scan"]


def test_only_what_version_1_cannot_hold_is_written_as_version_2(tmp_path):
    result = qg.load(FOLDER / "shots.result.npz")
    for held, version in ((result, 2), (result.strategy, 1)):
        held.save(tmp_path / "again.npz")
        with np.load(tmp_path / "again.npz") as file:
            assert json.loads(file["header"].item())["version"] == version

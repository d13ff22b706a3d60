"""The worked example of vector magnetometry."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference.several import attained

import qmetro_graph as qg


def test_vector_magnetometry(tmp_path, monkeypatch):
    picture, script = tmp_path / "plot.png", Path(__file__).parents[2] / "examples" / "vector_magnetometry.py"
    monkeypatch.setattr(sys, "argv", [script.name, "--uses", "1", "3", "--plot", str(picture)])
    example = runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    assert plt.imread(picture).std() > 0
    for result, joint, separate in zip(*map(example.get, ("results", "joint", "separate")), strict=True):
        simulated, _ = attained(result._solution.graph, result._solution.tensors, np.eye(3), "holevo")
        assert [np.trace(joint), result.cost] == pytest.approx([simulated] * 2, rel=1e-7)
        assert result.cost_bound <= result.cost and np.linalg.eigvalsh(separate - joint)[0] > 0
    field = example["FIELD"]
    alone = [qg.exact.parallel_cost(field, 1, weight={name: 1}).value for name in "xyz"]
    assert np.trace(example["separate"][0]) == pytest.approx(np.sqrt(alone).sum() ** 2, rel=1e-4)
    assert example["results"][0].cost == pytest.approx(qg.exact.parallel_cost(field, 1).value, rel=1e-5)

"""Weights and costs of several parameters, in like and in unlike units."""

import numpy as np
import pytest

import qmetro_graph as qg
from qmetro_graph._model.weight import read_cost, read_weight, unseen, weighted_cost

NAMES = ("loss", "x", "y")
UNITS = [np.ones(3), np.array([1e9, 1, 1e-9]), np.array([1, 1e-9, 1])]


def test_a_mapping_is_a_diagonal_with_nuisances():
    assert np.array_equal(read_weight({"y": 2, "x": 1e-18}, NAMES, "f"), np.diag([0, 1e-18, 2]))
    assert np.array_equal(read_weight(None, NAMES, "f"), np.eye(3))
    assert read_weight(3, ("theta",), "f").tolist() == [[3]]


@pytest.mark.parametrize(
    ("weight", "message"),
    [
        ({"los": 1}, "'los'.*Did you mean 'loss'"),
        ({"x": -1e-30, "y": 1}, "semidefinite.*'x'"),
        ({"x": "1"}, r"weight\['x'\]"),
        ({}, "zero"),
        (np.eye(2), r"\(2, 2\).*3×3"),
        ([1, 1, 1], "mapping"),
        (np.diag([1, np.nan, 1]), "NaN"),
        (np.eye(3) * 1j, "real"),
        ("identity", "weight"),
    ],
)
def test_a_bad_weight_is_named(weight, message):
    with pytest.raises(qg.ArgumentError, match=message):
        read_weight(weight, NAMES, "f")


@pytest.mark.parametrize("units", UNITS)
def test_verdicts_on_a_weight_do_not_depend_on_units(units):
    scale = np.outer(units, units)
    rank_one = np.outer([1, 2, -3], [1, 2, -3]) * scale
    assert np.allclose(read_weight(rank_one, NAMES, "f") / rank_one, 1)
    for bad, message in [
        ([[1, 0, 0], [0, 1, 1.001], [0, 1.001, 1]], "negative along x − .*y"),
        ([[1, 0, 0], [0, 1, 0.5], [0, 0, 1]], "symmetric"),
        ([[1, 0, 0], [0, 0, 0.1], [0, 0.1, 1]], "semidefinite.*'x'"),
    ]:
        with pytest.raises(qg.ArgumentError, match=message):
            read_weight(bad * scale, NAMES, "f")


@pytest.mark.parametrize("units", UNITS)
def test_costs_do_not_depend_on_units(units):
    a, b = np.random.default_rng(0).normal(size=(2, 3, 3))
    scale = np.outer(units, units)

    def cost(fisher, weight):
        return weighted_cost(fisher * scale, weight * scale, NAMES)

    assert cost(a @ a.T, b @ b.T) == pytest.approx(np.trace(np.linalg.solve(a @ a.T, b @ b.T)), rel=1e-9)
    fisher = np.array([[4, 0, 0], [0, 1, 2], [0, 2, 4]])  # it sees x + 2y
    assert cost(fisher, np.diag([1, 0, 0])) == pytest.approx(0.25)
    assert cost(fisher, np.outer([1, 1, 2], [1, 1, 2])) == pytest.approx(1.25)
    assert cost(fisher, np.diag([1, 1e-20, 0])) == cost(np.zeros((3, 3)), np.eye(3)) == np.inf


def test_what_is_not_seen_is_named():
    assert unseen(np.diag([1e18, 1, 1e-18]), NAMES) == ""
    assert unseen(np.array([[0, 0, 0], [0, 1, 2], [0, 2, 4]]), NAMES) == "loss and x − 0.5·y"
    assert unseen(np.array([[1, 0, 0], [0, 1, -1e9], [0, -1e9, 1e18]]), NAMES) == "x + 1e-09·y"


def test_a_cost_has_a_known_name():
    assert read_cost("sld", ("holevo", "sld"), "f") == "sld"
    with pytest.raises(qg.ArgumentError, match="Did you mean 'holevo'"):
        read_cost("Holevo", ("holevo", "sld"), "f")

import warnings

import numpy as np
import pytest

import qmetro_graph as qg

from .support import one_line

X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])


@pytest.fixture
def field(run):
    """Without noise, n uses with an ancilla have the Fisher matrix n²·1."""
    np.savez("field.npz", kraus=np.eye(2), generator_x=X / 2, generator_z=Z / 2)
    np.savez("local.npz", kraus=np.eye(2), dkraus_x=-0.5j * X, dK_z=-0.5j * Z)


@pytest.mark.parametrize(("weight", "cost"), [("x=1,z=3", 4), ("z", 1), ("2,1", 3), ("'2,1;1,3'", 5)])
def test_weights(run, field, weight, cost):
    found = run(f"optimize local.npz -n 2 --ancilla-dim 2 --weight {weight} --cost sld --json")
    assert found["cost"] == pytest.approx(cost / 4, rel=1e-3) and found["cost_bound"] <= found["cost"]
    assert (found["parameters"], found["cost_kind"], found["qfi"]) == (["x", "z"], "sld", None)


def test_a_saved_result_keeps_its_weight(run, field):
    run("optimize local.npz -n 2 --ancilla-dim 2 --weight x=2 --cost sld --out r.npz")
    assert run("bound r.npz --json")["cost_bound"] == pytest.approx(0.5, rel=1e-3)
    again = run("optimize r.npz --json")
    assert (again["cost"], again["cost_kind"]) == (pytest.approx(0.5, rel=1e-3), "sld")
    assert run("optimize r.npz --weight 1,2 --json")["cost"] == pytest.approx(0.75, rel=1e-3)


def test_all_costs_of_one_parameter_are_equal(run):
    for command in ("optimize", "exact"):
        assert run(f"{command} erasure -p 0.5 -n 1 --cost sld --json")["cost"] == pytest.approx(2)


def test_a_mistyped_derivative_is_not_dropped(run):
    np.savez("typo.npz", kraus=np.eye(2), dkraus_x=-0.5j * X, dkrausz=-0.5j * Z)
    one_line(run, "exact typo.npz", 1, "'dkrausz' beside 'dkraus_x'")


@pytest.mark.parametrize("extra", ["dkraus_x", "generator_x", "dchoi_x"])
def test_a_parameter_that_is_ignored_is_named(run, extra):
    np.savez("mixed.npz", kraus=np.eye(2), dkraus=-0.5j * Z, **{extra: X / 2})
    with warnings.catch_warnings(action="default"):
        assert run("exact mixed.npz --json")["qfi"] == pytest.approx(1)
    assert f"'{extra}' is ignored" in run.err


def test_shots_files_and_pictures(run, field):
    text = run("optimize field.npz -n 1 --ancilla-dim 2 --outcomes 4 --shots 1000 --out r.npz")
    assert "attained run by run" in text and "shots needed" in text
    found = run("show r.npz --json --out r.png")
    assert found["shots_needed"] <= 1000 and np.allclose(found["fisher"], np.eye(2), atol=0.02)


def test_exact_bound_and_scan(run, field):
    best = run("exact field.npz -n 2 --weight x=1,z=3 --out best.npz --json")
    assert best["cost_bound"] <= 1 + 1e-9 and best["cost"] == pytest.approx(1, rel=1e-5)
    assert "run-by-run" in run("exact local.npz --strategy single --cost nagaoka-hayashi")
    limits = run("bound field.npz -n 2,10 --weight x=1,z=3 --json")["cost_bounds"]
    assert limits == pytest.approx([1, 0.04], rel=1e-3)
    qg.strategies.adaptive(qg.channels.signal({"x": X / 2, "z": Z / 2}), 2).save("s.npz")
    assert run("bound s.npz --json")["cost_bound"] == pytest.approx(0.5, rel=1e-3)
    rows = run("scan field.npz -n 1,2 --ancilla-dim 2 --weight x=1,z=3 --out scan.npz --json")["rows"]
    assert [row["cost"] for row in rows] == pytest.approx([4, 1], rel=1e-3) and "qfi" not in rows[0]
    assert "cost_bound" in run("show scan.npz --out scan.svg")


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("optimize field.npz -n 1 --weight X=1", 1, "Did you mean 'x'"),
        ("scan field.npz -n 1,2 --weight 1,2,3", 1, "2×2"),
        ("optimize field.npz -n 1 --weight x=1,x=2", 2, "is not a weight"),
        ("optimize field.npz -n 1 --shots 100", 1, "Add --outcomes m"),
        ("optimize local.npz -n 1 --outcomes 4 --shots 100", 1, "generator"),
        ("optimize field.npz -n 1 --prior 0.5", 1, "one parameter"),
        ("exact field.npz --prior 0.5", 1, "prior"),
        ("exact field.npz -n 2 --strategy switch", 1, "one parameter"),
        ("bound field.npz --asymptotic", 2, "several parameters"),
        ("bound field.npz -n 10,1000000", 2, "at most 100000"),
    ],
)
def test_refusals(run, field, line, status, message):
    one_line(run, line, status, message)

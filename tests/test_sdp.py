"""The choice of cvxpy solver, with the real MOSEK package where it is installed."""

import importlib.util

import cvxpy as cp
import numpy as np
import pytest

from qmetro_graph._model.errors import ArgumentError, SolverError
from qmetro_graph.solvers import sdp

MATRIX = np.array([[1, 2j, 0], [-2j, 0.5, 1], [0, 1, -1]])


def top_eigenvalue_problem():
    t = cp.Variable()
    return cp.Problem(cp.Minimize(t), [t * np.eye(3) >> MATRIX])


@pytest.fixture
def unlicensed_mosek(monkeypatch, tmp_path):
    if importlib.util.find_spec("mosek") is None:
        pytest.skip("MOSEK is not installed")
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "absent.lic"))
    sdp._mosek_fault.cache_clear()
    yield
    sdp._mosek_fault.cache_clear()


@pytest.mark.parametrize("solver", ["CLARABEL", "scs"])
def test_open_solvers_find_the_top_eigenvalue(solver):
    solved = sdp.solve(top_eigenvalue_problem(), solver)
    assert (solved.solver, solved.accurate) == (solver.upper(), True)
    assert solved.value == pytest.approx(np.linalg.eigvalsh(MATRIX)[-1], rel=1e-7)


def test_unlicensed_mosek_falls_back(unlicensed_mosek):
    assert sdp.solve(top_eigenvalue_problem()).solver == "CLARABEL"


def test_unlicensed_mosek_by_name_is_refused(unlicensed_mosek):
    with pytest.raises(SolverError, match="no valid licence"):
        sdp.solve(top_eigenvalue_problem(), "mosek")


def test_licensed_mosek_is_preferred_but_not_imposed(monkeypatch):
    monkeypatch.setattr(sdp, "_mosek_fault", lambda: None)
    assert (sdp.choose_solver(), sdp.choose_solver("SCS")) == ("MOSEK", "SCS")


def test_unknown_or_unfit_solvers_are_refused():
    with pytest.raises(SolverError, match="no installed solver"):
        sdp.choose_solver("clarabell")
    with pytest.raises(ArgumentError):
        sdp.choose_solver(3)
    with pytest.raises(SolverError, match="SCIPY failed"):
        sdp.solve(top_eigenvalue_problem(), "SCIPY")


def test_an_infeasible_problem_gives_no_number():
    x = cp.Variable()
    with pytest.raises(SolverError, match="infeasible"):
        sdp.solve(cp.Problem(cp.Minimize(x), [x >= 1, x <= 0]), "CLARABEL", accept_inaccurate=True)


def test_an_unfinished_solve_is_never_silent():
    with pytest.raises(SolverError, match="status"):
        sdp.solve(top_eigenvalue_problem(), "CLARABEL", max_iter=2)
    assert not sdp.solve(top_eigenvalue_problem(), "CLARABEL", max_iter=2, accept_inaccurate=True).accurate

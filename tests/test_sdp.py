"""The choice of cvxpy solver, with the real MOSEK package where it is installed."""

import importlib.util
import subprocess
import sys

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
    solved = top_eigenvalue_problem()
    assert sdp.solve(solved, solver) and solved.solver_stats.solver_name == solver.upper()
    assert solved.value == pytest.approx(np.linalg.eigvalsh(MATRIX)[-1], rel=1e-7)


def test_unlicensed_mosek_falls_back(unlicensed_mosek):
    problem = top_eigenvalue_problem()
    assert sdp.solve(problem) and problem.solver_stats.solver_name == "CLARABEL"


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
        sdp.solve(cp.Problem(cp.Minimize(x), [x >= 1, x <= 0]), "CLARABEL")


def test_an_unfinished_solve_is_never_silent(monkeypatch):
    monkeypatch.setitem(sdp._SETTINGS, "CLARABEL", {"max_iter": 2})
    assert not sdp.solve(top_eigenvalue_problem(), "CLARABEL")


INTERRUPTED = """
import os, signal, sys, threading, time
import cvxpy as cp, numpy as np, scs
from qmetro_graph.solvers import sdp

def inside(name):
    '''Whether some thread's innermost Python frame is the one that calls the solver's compiled code.'''
    frames = [frame.f_code for frame in sys._current_frames().values()]
    return any(code.co_name == name and ("scs" in code.co_filename or name[0] == "_") for code in frames)

def attempt(solver, function, **settings):
    def interrupt():
        while not (inside(function) and (time.sleep(0.02) or inside(function))):
            time.sleep(0.001)
        os.kill(os.getpid(), signal.SIGINT)

    x = cp.Variable((30, 30), symmetric=True)
    rows = np.random.default_rng(0).normal(size=(400, 900))
    problem = cp.Problem(cp.Minimize(cp.trace(x)), [x >> 0, rows @ cp.vec(x - np.eye(30), order="F") == 0])
    threading.Thread(target=interrupt, daemon=True).start()
    sdp._SETTINGS[solver] = settings
    try:
        sdp.solve(problem, solver)
        return "finished"
    except KeyboardInterrupt:
        return "interrupted" if x.value is None else "half a number"

signal.signal(signal.SIGINT, signal.default_int_handler)
endless = {"eps_abs": 0, "eps_rel": 0, "max_iters": 10**9}
ends = [attempt("SCS", "__init__", **endless), attempt("SCS", "solve", **endless)]
ends.append(attempt("CLARABEL", "_clarabel"))
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
signal.signal(signal.SIGINT, signal.SIG_IGN)
ends.append(attempt("SCS", "solve", **endless | {"max_iters": 200}))
print(*ends)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot send itself Ctrl-C there")
def test_ctrl_c_inside_a_solver():
    done = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, timeout=300)
    assert done.stdout.split()[-4:] == ["interrupted"] * 3 + ["finished"] and not done.stderr, done

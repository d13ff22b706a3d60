"""The one place that picks a cvxpy solver and runs it.

Left alone, cvxpy takes MOSEK whenever it is installed, with or without a licence, so every call
names its solver. cvxpy is imported on first use: it takes about a second to load.
"""

import importlib.util
import math
from functools import cache
from typing import Any

from qmetro_graph._model.errors import ArgumentError, SolverError
from qmetro_graph._model.threads import quietly

from .interrupts import solve_interruptibly

# SCS stops at 1e-4 unless told otherwise, which is far from the 1e-6 that results aim at.
_SETTINGS: dict[str, dict[str, Any]] = {"SCS": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 100_000}}


@cache
def _mosek_fault() -> str | None:
    """Why MOSEK cannot be used, or None if it can. A process asks for the licence only once."""
    if importlib.util.find_spec("mosek") is None:
        return "it is not installed (pip install mosek)"
    try:
        import mosek  # noqa: PLC0415

        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except Exception as error:  # mosek.Error, or a broken installation that fails at import
        return f"it found no valid licence ({str(error).strip(' :')})"
    return None


def choose_solver(solver: str | None = None, *, default: str = "CLARABEL") -> str:
    """The cvxpy name of the solver to run: `solver` if given, else a licensed MOSEK, else `default`."""
    if solver is None:
        return "MOSEK" if _mosek_fault() is None else default
    if not isinstance(solver, str):
        raise ArgumentError(f"solver must be None or a name such as 'CLARABEL' or 'SCS'; got {solver!r}")
    name = solver.strip().upper()
    advice = "Leave solver=None, or pass 'CLARABEL' or 'SCS', which install with this package."
    if name == "MOSEK":
        if (fault := _mosek_fault()) is not None:
            raise SolverError(f"MOSEK was asked for, but {fault}. {advice}")
    elif name not in ("CLARABEL", "SCS"):
        import cvxpy  # noqa: PLC0415

        if name not in cvxpy.installed_solvers():
            raise SolverError(f"cvxpy has no installed solver called {solver!r}. {advice}")
    return name


def solve(problem: Any, solver: str | None = None) -> bool:
    """Solve a `cvxpy.Problem` in place, and tell whether the solver reached its tolerance.

    Either way, callers prove their own result at the point. If there is none, this raises `SolverError`.
    """
    import cvxpy  # noqa: PLC0415

    name = choose_solver(solver)
    advice = "Try another one with solver='SCS' or solver='CLARABEL'."
    try:
        with quietly("Solution may be inaccurate"):  # the status is examined below
            solve_interruptibly(problem, name, dict(_SETTINGS.get(name, {})))
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in Clarabel's Rust code is not an Exception
        raise SolverError(f"The solver {name} failed: {error} {advice}") from error
    usable = problem.status in cvxpy.settings.SOLUTION_PRESENT
    if not usable or problem.value is None or not math.isfinite(problem.value):
        raise SolverError(f"The solver {name} ended with the status {problem.status!r}. {advice}")
    return problem.status == cvxpy.OPTIMAL

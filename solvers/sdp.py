"""The one place that picks a cvxpy solver and runs it.

Left alone, cvxpy takes MOSEK whenever it is installed, with or without a licence, so every call
names its solver. cvxpy is imported on first use: it takes about a second to load.
"""

import importlib.util
import math
import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any

from qmetro_graph._model.errors import ArgumentError, SolverError

from .interrupts import solve_interruptibly

OPEN_SOLVER = "CLARABEL"

# SCS stops at 1e-4 unless told otherwise, which is far from the 1e-6 that results aim at.
_SETTINGS: dict[str, dict[str, Any]] = {"SCS": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 100_000}}


@dataclass(frozen=True)
class Solved:
    """How a solve ended. The point itself is in the problem's variables."""

    solver: str
    value: float
    accurate: bool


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


def choose_solver(solver: str | None = None, *, default: str = OPEN_SOLVER) -> str:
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


def solve(
    problem: Any,
    solver: str | None = None,
    *,
    default: str = OPEN_SOLVER,
    accept_inaccurate: bool = False,
    **options: Any,
) -> Solved:
    """Solve a `cvxpy.Problem` in place, or raise `SolverError`.

    Args:
        problem: The problem; its variables hold the solution afterwards.
        solver: The user's choice, in any letter case; see `choose_solver`.
        default: The open solver that suits this problem.
        accept_inaccurate: Return, with `accurate=False`, a point that missed the solver's tolerance.
            Only for callers that evaluate their own result at that point and ignore the objective.
        options: The solver's settings.
    """
    import cvxpy  # noqa: PLC0415

    name = choose_solver(solver, default=default)
    advice = "Try another one with solver='SCS' or solver='CLARABEL'."
    try:
        with warnings.catch_warnings():
            # The status is examined below, and reported in `Solved` or raised.
            warnings.filterwarnings("ignore", message="Solution may be inaccurate")
            solve_interruptibly(problem, name, {**_SETTINGS.get(name, {}), **options})
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in Clarabel's Rust code is not an Exception
        raise SolverError(f"The solver {name} failed: {error} {advice}") from error
    accurate = problem.status == cvxpy.OPTIMAL
    usable = accurate or (accept_inaccurate and problem.status in cvxpy.settings.SOLUTION_PRESENT)
    if not usable or problem.value is None or not math.isfinite(problem.value):
        raise SolverError(f"The solver {name} ended with the status {problem.status!r}. {advice}")
    return Solved(name, float(problem.value), accurate)

"""Ctrl-C inside a cvxpy solver, or in a step that must not be cut in two.

SCS catches the signal itself. During its first factorisation it then forgets it, and later it returns a
status that cvxpy reports as a failure. Clarabel does not look for the signal, so Python would answer only
when the whole solve is over.
"""

import contextlib
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from types import FrameType
from typing import Any


def solve_interruptibly(problem: Any, name: str, settings: dict[str, Any]) -> None:
    """The three steps of `problem.solve`. An interrupted solve leaves the variables as they were."""
    data, chain, inverse = problem.get_problem_data(name, solver_opts=settings)
    if name == "CLARABEL":
        found = _clarabel(data, chain.solver.parse_solver_opts(False, settings))
    elif name == "SCS":
        found = _scs(data, chain.solver.parse_solver_options(settings))
    else:
        found = chain.solve_via_data(problem, data, solver_opts=settings)
    problem.unpack_results(found, chain, inverse)


def _scs(data: dict[str, Any], settings: dict[str, Any]) -> Any:
    import scs  # noqa: PLC0415
    from cvxpy.reductions.solvers.conic_solvers.scs_conif import dims_to_solver_dict  # noqa: PLC0415

    arrays = {key: data[key] for key in ("P", "A", "b", "c") if key in data}
    with held_back(), ThreadPoolExecutor(1) as pool:
        setup = pool.submit(scs.SCS, arrays, dims_to_solver_dict(data["dims"]), verbose=False, **settings)
        while _has_handler() and wait([setup], timeout=1e-3).not_done:
            signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT))  # takes the signal back from SCS
    while (found := setup.result().solve(warm_start=False))["info"]["status_val"] == scs.SIGINT:
        if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # A process that ignores it solves again.
            signal.raise_signal(signal.SIGINT)  # for the program's own handler, and for its main thread
            raise KeyboardInterrupt
    return found


def _clarabel(data: dict[str, Any], settings: Any) -> Any:
    import clarabel  # noqa: PLC0415
    import scipy.sparse  # noqa: PLC0415
    from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones  # noqa: PLC0415

    quadratic = scipy.sparse.triu(data.get("P", scipy.sparse.csc_matrix((data["c"].size,) * 2))).tocsc()
    cones = dims_to_solver_cones(data["dims"])
    with held_back() as raised:  # Rust would print an exception of the callback, and go on.
        solver = clarabel.DefaultSolver(quadratic, data["c"], data["A"], data["b"], cones, settings)
        if hasattr(solver, "set_termination_callback"):  # Older releases cannot be stopped.
            solver.set_termination_callback(lambda _: bool(raised))
        return solver.solve()


def _has_handler() -> bool:
    """Whether this thread is the one that answers Ctrl-C."""
    return threading.current_thread() is threading.main_thread() and callable(signal.getsignal(signal.SIGINT))


@contextlib.contextmanager
def held_back() -> Iterator[list[BaseException]]:
    """Collect what the handler of Ctrl-C raises, and raise it at the end."""
    raised: list[BaseException] = []
    if not _has_handler():
        yield raised
        return
    handler: Any = signal.getsignal(signal.SIGINT)

    def hold(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)

    signal.signal(signal.SIGINT, hold)
    try:
        yield raised
    finally:
        signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0]

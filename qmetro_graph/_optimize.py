"""`compile` and `optimize`. The see-saw is imported on first use, since Numba takes a while to load."""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from os import PathLike
from typing import Any

from ._model.edge import nodes_at_edge
from ._model.errors import ArgumentError, QMetroError
from ._options import as_executor, as_option
from ._result import Result
from ._strategy import Strategy
from .compiler.assemble import assemble
from .compiler.checks import check
from .compiler.program import Program, compile_graph


def compile(strategy: Strategy) -> Program:
    """Check a strategy, derive its θ-derivative and plan every contraction.

    `optimize` does this by itself. Call it to see the cost first, or to optimise one strategy many times.

    Raises:
        CausalityError: The graph has a cycle, or uses a comb's teeth out of order.
        WiringError: A wire is used twice or never, dimensions differ, or a measurement is missing.
        TooLargeError: The predicted memory passes `memory_limit()`.
    """
    if isinstance(strategy, Program):
        return strategy
    if not isinstance(strategy, Strategy):
        raise ArgumentError(
            f"Expected a Strategy, but got a {type(strategy).__name__}. Write one with qg.Strategy(), or "
            "take a ready-made one such as qg.strategies.adaptive(channel, n)."
        )
    return compile_graph(strategy._freeze())


def _warn_of_edge(names: list[str]) -> None:
    if names:
        others = f" and {len(names) - 1} more" if len(names) > 1 else ""
        warnings.warn(
            f"At node {names[0]!r}{others}, θ is at the edge of its range (as a probability θ at 0): an "
            "outcome that never occurs has a derivative. The QFI can be infinite there, and the number "
            "returned is then arbitrary. Move θ inside its range, or check the derivative.",
            RuntimeWarning,
            stacklevel=3,
        )


def optimize(
    strategy: Strategy | Program,
    *,
    seed: int | None = None,
    restarts: int | None = None,
    tol: float | None = None,
    max_time: float | None = None,
    init: Result | Mapping[str, Any] | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> Result:
    """Find the states, controls and measurements that give a strategy the most quantum Fisher information.

    Several starts are raced and the best is finished. The QFI returned is attained by the tensors returned;
    it may be a local optimum, and `result.gap` tells how much could at most be missing. Ctrl-C returns the
    best protocol so far.

    Args:
        strategy: A strategy, or a program compiled from one.
        seed: The same seed gives the same result. By default one is drawn, and kept as `result.seed`.
        restarts: How many starts to race, `init` included. By default the search decides, by the cost of a
            start and by how much the first ones disagree.
        tol: The search ends once a round of sweeps and quasi-Newton steps gains less than this share of the
            QFI. The default grows with the number of uses, from 1e-6 up to 5e-4.
        max_time: Seconds after which the best protocol so far is returned. Loading the optimiser, here
            or in a worker, is not counted.
        init: A start: an earlier result, which may have fewer uses, smaller wires or smaller bonds, or values
            for some of the nodes, by name. With `restarts=1` it is the only start.
        progress: Whether to show progress on stderr; by default, only on a terminal.
        executor: Runs the starts: any `concurrent.futures.Executor`, or a Dask client. It is left open, and
            the result does not depend on it.
        checkpoint: A file that records the search. The same call resumes from it.

    Warns:
        RuntimeWarning: θ is at the edge of a node's range, where the QFI can be infinite.
    """
    began = time.monotonic()
    seed = as_option("seed", seed, whole=True, least=0)
    restarts = as_option("restarts", restarts, whole=True, least=1)
    tol = as_option("tol", tol, whole=False, least=0)
    max_time = as_option("max_time", max_time, whole=False, least=0)
    executor = as_executor(executor)
    program = compile(strategy)  # type: ignore[arg-type]
    _warn_of_edge(nodes_at_edge(program._graph))
    if not isinstance(init, Result | Mapping | None):
        raise ArgumentError(
            f"init must be a Result or a mapping from node names to values; got {type(init).__name__}."
        )
    spent = time.monotonic() - began

    from ._engine.solve import Options, solve

    options = Options(seed, restarts, tol, max_time, progress, executor, checkpoint)
    return Result(solve(program, options, init._solution if isinstance(init, Result) else init, spent))


def can_start_from(strategy: Strategy, result: Result) -> bool:
    """Whether `optimize(strategy, init=result)` accepts the result, and has a use for it."""
    from ._warm import starting_values

    graph = strategy._freeze()
    try:
        return any(starting_values(graph, assemble(check(graph)), result._solution))
    except QMetroError:
        return False

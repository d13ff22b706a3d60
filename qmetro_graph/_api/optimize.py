"""`compile`, `optimize` and `evaluate`."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from os import PathLike
from typing import Any

from qmetro_graph._engine import evaluate as evaluating
from qmetro_graph._engine.options import read_options
from qmetro_graph._engine.solve import solve
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.graph import Graph
from qmetro_graph.compiler.program import Program, compile_graph

from .evaluation import Evaluation
from .exact_result import Enclosure
from .result import Result
from .strategy import Strategy


def _problem(strategy: Any) -> Graph | Program:
    if isinstance(strategy, Program):
        return strategy
    if not isinstance(strategy, Strategy):
        raise ArgumentError(
            f"Expected a Strategy, but got a {type(strategy).__name__}. Write one with qg.Strategy(), or "
            "take a ready-made one such as qg.strategies.adaptive(channel, n)."
        )
    return strategy._freeze()


def compile(strategy: Strategy) -> Program:
    """Check a strategy, derive its θ-derivative and plan every contraction.

    `optimize` does this by itself. Call it to see the cost first, or to optimise one strategy many times.

    Raises:
        CausalityError: The graph has a cycle, or uses a comb's teeth out of order.
        WiringError: A wire is used twice or never, dimensions differ, or a measurement is missing.
        TooLargeError: The predicted memory passes `memory_limit()`.

    Examples:
        >>> import qmetro_graph as qg
        >>> program = qg.compile(qg.strategies.adaptive(qg.channels.par_dephasing(0.9), 2))
        >>> [round(qg.optimize(program, seed=seed).qfi, 2) for seed in (0, 1)]
        [1.64, 1.64]
    """
    problem = _problem(strategy)
    return problem if isinstance(problem, Program) else compile_graph(problem)


def optimize(
    strategy: Strategy | Program,
    *,
    weight: Any = None,
    cost: str = "holevo",
    shots: int | None = None,
    prior: Any = None,
    seed: int | None = None,
    restarts: int | None = None,
    tol: float | None = None,
    max_time: float | None = None,
    init: Result | Mapping[str, Any] | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
    checkpoint: str | PathLike[str] | None = None,
    workers: int | None = None,
) -> Result:
    """Find the states, controls and measurements that give a strategy the most quantum Fisher information.

    Several starts are raced and the best is finished. The QFI returned is attained by the tensors returned;
    it may be a local optimum, and `result.gap` tells how much could at most be missing. Ctrl-C returns the
    best protocol so far. With several parameters, it finds the least cost instead.

    Args:
        strategy: A strategy, or a program compiled from one.
        weight: W in the cost Tr(W · covariance): a matrix in the order of the sorted names, or a mapping from
            names to its diagonal, in which a name left out is a nuisance. By default the identity.
        cost: For several parameters: "holevo", which collective measurements on many runs attain, or "sld",
            Tr(W F⁻¹), which perhaps none does. Behind a POVM, either is Tr(W F⁻¹) of the classical matrix.
        shots: Find the best protocol that works with this many repetitions, measurement included. The most
            QFI often lies on a dark fringe, where it takes millions to be of use.
        prior: Minimise the mean squared error of one run, over this distribution of the offset δ of θ: a
            SciPy distribution, or a pair `(deltas, weights)`. Several measurements are joined into one.
        seed: The same seed gives the same result. By default one is drawn, and kept as `result.seed`.
        restarts: How many starts to race, `init` included. By default the search decides, by the cost of a
            start and by how much the first ones disagree.
        tol: The search ends once a round of sweeps and quasi-Newton steps gains less than this share of the
            QFI. The default grows with the number of uses, from 1e-6 up to 5e-4. A bond that is "auto"
            grows until a step gains less than this share; for that, the default is 1e-3.
        max_time: Seconds after which the best protocol so far is returned. Loading the optimiser, here
            or in a worker, is not counted.
        init: A start: an earlier result, which may have fewer uses, smaller wires or smaller bonds, or values
            for some of the nodes, by name. With `restarts=1` it is the only start.
        progress: Whether to show progress on stderr; by default, only on a terminal.
        executor: Runs the starts: any `concurrent.futures.Executor`, or a Dask client. It is left open, and
            the result does not depend on it.
        checkpoint: A file that records the search. The same call resumes from it.
        workers: The most cores to use here; by default, all that the process may. The result does not depend
            on it.

    Warns:
        RuntimeWarning: θ is at the edge of a node's range, where the QFI can be infinite.

    Examples:
        >>> import qmetro_graph as qg
        >>> strategy = qg.strategies.adaptive(qg.channels.par_amp_damping(0.75), 2, ancilla_dim=2)
        >>> round(qg.optimize(strategy, seed=0).qfi, 2)
        3.11
        >>> from scipy.stats import norm
        >>> round(qg.optimize(strategy, prior=norm(0, 0.5), seed=0).cost, 2)
        0.17
    """
    options = read_options(seed, restarts, tol, max_time, progress, executor, checkpoint, workers)
    options = replace(options.aimed(shots, prior, weight), cost=cost)
    if not isinstance(init, Result | Mapping | None):
        cure = " From an exact optimum e, pass e.state by name, or use e.strategy()." * isinstance(
            init, Enclosure
        )
        raise ArgumentError(
            f"init must be a Result or a mapping from node names to values; got {type(init).__name__}.{cure}"
        )
    return Result(solve(_problem(strategy), options, init._solution if isinstance(init, Result) else init))


def evaluate(strategy: Strategy | Program, *, weight: Any = None, cost: str = "holevo") -> Evaluation:
    """The QFI and the output (ρ, ρ̇) of a protocol whose states, controls and combs are all fixed.

    With several parameters it has their Fisher matrix, and the cost for `weight` and `cost` as in `optimize`.

    Raises:
        ArgumentError: A state, control or comb has no value.

    Examples:
        >>> import qmetro_graph as qg
        >>> s = qg.Strategy()
        >>> s.measure(s.channel(qg.channels.par_dephasing(0.9), s.state(2, [2**-0.5, 2**-0.5])))
        >>> round(qg.evaluate(s).qfi, 6)  # (2p − 1)²
        0.64
    """
    if not isinstance(strategy, Strategy | Program):
        raise ArgumentError(
            f"evaluate expects a Strategy, but got a {type(strategy).__name__}. "
            "For a result, call result.evaluate()."
        )
    graph = strategy._question if isinstance(strategy, Program) else strategy._freeze()
    return Evaluation(*evaluating.evaluate(graph, weight, cost))

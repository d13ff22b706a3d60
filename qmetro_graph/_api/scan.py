"""`scan`: check the arguments, build every strategy, and run the points."""

import inspect
import secrets
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from tqdm.auto import tqdm

from qmetro_graph._engine.options import Options, read_options
from qmetro_graph._engine.scan.checkpoint import Checkpoint
from qmetro_graph._engine.scan.grid import Grid, Point, points_of, smaller_neighbours
from qmetro_graph._engine.scan.job import Task, explain
from qmetro_graph._engine.scan.schedule import Schedule
from qmetro_graph._engine.solve import aimed_at
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.table import COSTS, NOT_REACHED, Row, Table, describe
from qmetro_graph._model.weight import read_cost
from qmetro_graph._storage.files import PathLike

from .strategy import Strategy
from .table import Scan


def scan(
    build: Callable[..., Strategy],
    grid: Grid,
    *,
    weight: Any = None,
    cost: str = "holevo",
    shots: Any = None,
    prior: Any = None,
    seed: int | None = 0,
    restarts: int | None = None,
    tol: float | None = None,
    max_time: float | None = None,
    warm_start: bool = True,
    bound: bool = True,
    progress: bool | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    workers: int | None = None,
) -> Scan:
    """Optimise `build(**point)` at every point of a grid, and tabulate the QFI, its bound and the time.

    A point that fails gets a note in the table and a warning, and the others are kept. Ctrl-C returns the
    points that are finished. Unless `max_time` cuts a search short, the QFIs depend neither on the
    workers or the executor, nor on whether the scan was resumed.

    Args:
        build: Takes the parameters as keywords and returns a `Strategy`. It runs in this process, so it
            may be a lambda or come from a notebook.
        grid: Each parameter's values, as in `{"n": [2, 4], "p": [0.7, 0.9]}`, of which every combination
            is run; a dict of values labels them with its keys. Or a list of points, each a dict.
        shots: Passed to `optimize`; or a function that takes the parameters, as `build` does, and returns it.
        prior: The same.
        weight: The same. With any of these, or several parameters, the table has the cost and its bound.
        cost: Passed to `optimize`.
        seed: The seed of every point's optimisation. None draws one, or takes the checkpoint's.
        restarts: Passed to `optimize`.
        tol: Passed to `optimize`.
        max_time: Passed to `optimize`: seconds for each point.
        warm_start: Offer each point the result at the next smaller value of an integer parameter, where
            it fits. The point then waits for that result; with False, all points can run at once.
        bound: Whether to compute each point's upper bound.
        progress: Whether to show a bar on stderr; by default, only on a terminal.
        executor: Runs the points: any `concurrent.futures.Executor`, or a Dask client. It is left open.
        checkpoint: A file that keeps the finished points. The same call resumes from it, also with more
            values in the grid, and tries failed points again.
        workers: The most cores that the points share; by default, all that the process may use. With an
            executor, those of each point; by default one.

    Examples:
        >>> import qmetro_graph as qg
        >>> build = lambda p: qg.strategies.single(qg.channels.par_dephasing(p))
        >>> print(qg.scan(build, {"p": [0.8, 0.9]})["qfi"].round(3))
        [0.36 0.64]
    """
    points = points_of(grid)
    _check_build(build, points[0])
    given = read_options(seed, restarts, tol, max_time, progress, executor, checkpoint, workers)
    aims = _aims({"shots": shots, "prior": prior, "weight": weight}, cost, points[0])

    rows, tasks = _build_all(build, aims, points)
    seed, kept = secrets.randbits(32) if given.seed is None else given.seed, None
    if checkpoint is not None:
        # `max_time` is left out, so that a scan may be resumed with another allowance.
        settings = {"restarts": given.restarts, "tol": given.tol}
        settings |= {"warm_start": bool(warm_start), "bound": bool(bound)}
        kept = Checkpoint(checkpoint, rows, tasks, seed, given.seed is not None, settings)
        seed = kept.seed
    options = replace(given, seed=seed, progress=False, executor=None, checkpoint=None)
    neighbours = smaller_neighbours(points) if warm_start else [[] for _ in points]

    interrupted = False
    with tqdm(
        total=len(rows), desc="scan", unit="point", disable=None if progress is None else not progress
    ) as bar:
        schedule = Schedule(rows, tasks, neighbours, options, bool(bound), kept, bar.update)
        try:
            schedule.run(given.executor)
        except KeyboardInterrupt:
            interrupted = True
    table = Scan._of(Table(tuple(points[0].params), tuple(schedule.rows), seed))
    _report(table, interrupted)
    return table


def _check_build(build: Any, point: Point, name: str = "build") -> None:
    if not callable(build):
        raise ArgumentError(
            "build must be a function that returns a Strategy, such as "
            f"lambda n: qmetro_graph.strategies.adaptive(ch, n); got a {type(build).__name__}"
        )
    try:
        inspect.signature(build).bind(**point.arguments)
    except ValueError:  # Some callables have no signature.
        return
    except TypeError as error:
        raise ArgumentError(
            f"{name} cannot be called with the grid's parameters {list(point.arguments)}: {error}"
        ) from None


def _aims(aims: dict[str, Any], cost: Any, first: Point) -> Callable[[Point], Options]:
    """The `shots`, `prior` and `weight` of each point. What is the same for all is checked at once."""
    varying = [name for name, aim in aims.items() if callable(aim) and not hasattr(aim, "cdf")]
    for name in varying:
        _check_build(aims[name], first, name)
    options = Options(cost=read_cost(cost, ("holevo", "sld"), "scan"))
    if not varying:
        same = options.aimed(**aims)
        return lambda _: same
    return lambda point: options.aimed(**aims | {name: aims[name](**point.arguments) for name in varying})


def _build_all(
    build: Callable[..., Any], aims: Callable[[Point], Options], points: list[Point]
) -> tuple[list[Row], dict[int, Task]]:
    """A row for each point, and the tasks of those that could be built. Aims that suit none are refused."""
    rows, tasks, misfits = [], {}, []
    for index, point in enumerate(points):
        try:
            strategy = build(**point.arguments)
            if not isinstance(strategy, Strategy):
                raise ArgumentError(f"it returned {type(strategy).__name__}, and must return the Strategy")
            graph, aim = strategy._freeze(), aims(point)
            try:
                tasks[index] = Task.of(graph, aimed_at(graph, aim, "scan"))
            except ArgumentError as error:
                misfits.append(error)
                raise
            rows.append(Row(point.params, tasks[index].graph.uses, note=NOT_REACHED))
        except Exception as error:
            rows.append(Row(point.params, note=f"build failed: {explain(error)}"))
    if misfits and not tasks:
        raise misfits[0]
    has_costs = any(task.shots or task.prior or task.weight is not None for task in tasks.values())
    if has_costs and (taken := points[0].params.keys() & COSTS):
        raise ArgumentError(f"the table has its own column {taken.pop()!r}; give the parameter another name")
    return rows, tasks


def _report(table: Scan, interrupted: bool) -> None:
    failed = [row for row in table.missing if row.note != NOT_REACHED]
    done, news = len(table) - len(table.missing), []
    if interrupted:
        news.append(f"the scan was interrupted with {done} of {len(table)} points done")
    if failed:
        where, why = describe(failed[0].params), failed[0].note
        news.append(f"{len(failed)} of {len(table)} points failed, as at {where}: {why}")
    if news:
        warnings.warn("; ".join(news), RuntimeWarning, stacklevel=3)

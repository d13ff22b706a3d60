"""Run the search on each network of a program. Importing this module loads Numba."""

import secrets
import time
from collections.abc import Mapping
from typing import Any

from qmetro_graph._engine.warm import starting_values
from qmetro_graph._model.solution import Solution, Tensors
from qmetro_graph._model.threads import one_blas_thread
from qmetro_graph.compiler.program import Program
from qmetro_graph.solvers.seesaw.driver import INTERRUPTED, Found, Optimisation
from qmetro_graph.solvers.seesaw.loading import load_kernels
from qmetro_graph.solvers.seesaw.objective import PreQfi
from qmetro_graph.solvers.seesaw.runner import Conditions, Runner
from qmetro_graph.solvers.seesaw.search import Settings
from qmetro_graph.solvers.seesaw.state import ENDS, Stage

from .checkpoint import Checkpoint
from .options import Options
from .progress import progress_bar


def _load(progress: bool | None) -> float:
    """Load the compiled kernels, and tell how many seconds that took."""
    began = time.monotonic()
    if not load_kernels.cache_info().currsize:
        text = "loading the optimiser; its first run on a machine compiles it, in about a minute"
        with progress_bar(progress, text):
            load_kernels()
    return time.monotonic() - began


def _tensors(parts: list[Found]) -> Tensors:
    return {name: own for part in parts for name, own in part.tensors.items()}


def search(
    program: Program, options: Options, init: Solution | Mapping[Any, Any] | None = None, spent: float = 0.0
) -> Solution:
    """Search each network in turn: they share no variable, so values add. `spent` seconds have passed."""
    began, graph, routines = time.monotonic() - spent, program._graph, program._routines
    starts = starting_values(graph, [routine.network for routine in routines], init)
    seed = secrets.randbits(32) if options.seed is None else options.seed
    settings, kept = Settings(seed, options.restarts, options.tol), None
    if options.checkpoint is not None:
        kept = Checkpoint(options.checkpoint, graph, settings, options.seed is not None)
        settings = kept.settings
    began += _load(options.progress)
    conditions = Conditions(executor=options.executor)
    if options.max_time is not None:
        conditions.deadline = began + options.max_time

    runs = [Optimisation(own, PreQfi(), settings, given) for own, given in zip(routines, starts, strict=True)]
    parts: list[Found] = []
    history: list[float] = []
    reason = Stage.CONVERGED.value

    def keep() -> None:
        if kept:
            kept.write(
                lambda: _tensors([*parts, *(run.found() for run in runs[len(parts) :] if run.has_begun)])
            )

    def report() -> None:
        show(lambda: f"QFI {best:.6g}" if (best := sum(run.best_value for run in runs)) else "")

    text = "optimising: {n_fmt} steps in {elapsed}{postfix}"
    with one_blas_thread(), progress_bar(options.progress, text) as show:
        if kept:
            kept.resume(runs)
        for run in runs:
            ended = reason if reason == INTERRUPTED else run.run(Runner(conditions, report), keep)
            if reason in ENDS and ended != Stage.CONVERGED:
                reason = ended
            parts.append(run.found())
            before = history[-1] if history else 0.0
            history += [before + value for value in parts[-1].history]
        if kept:
            kept.write(lambda: _tensors(parts), is_last=True)
    converged, seconds = reason == Stage.CONVERGED, time.monotonic() - began
    return Solution(
        graph, _tensors(parts), history[-1], tuple(history), converged, reason, settings.seed, seconds
    )

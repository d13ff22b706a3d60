"""Run the search on each network of a program. Importing this module loads Numba."""

import math
import secrets
from dataclasses import replace

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.solution import Size, Solution, Tensors
from qmetro_graph._model.threads import one_blas_thread
from qmetro_graph.compiler.network import Network
from qmetro_graph.compiler.program import Program
from qmetro_graph.solvers.seesaw.driver import Found, Optimisation
from qmetro_graph.solvers.seesaw.growth import Freedom
from qmetro_graph.solvers.seesaw.joint import JointCost
from qmetro_graph.solvers.seesaw.kernels import clock
from qmetro_graph.solvers.seesaw.loading import is_loaded, load_kernels
from qmetro_graph.solvers.seesaw.objective import Objective, PreQfi
from qmetro_graph.solvers.seesaw.runner import Conditions, Runner
from qmetro_graph.solvers.seesaw.search import Settings
from qmetro_graph.solvers.seesaw.state import ENDS, INTERRUPTED, Stage

from .checkpoint import Checkpoint
from .options import Options
from .progress import progress_bar
from .warm import Init, starting_values


def _tensors(parts: list[Found]) -> Tensors:
    return {name: own for part in parts for name, own in part.tensors.items()}


class Session:
    """The searches of one call. They share a seed, a clock and a checkpoint; `spent` seconds have passed."""

    def __init__(self, graph: Graph, options: Options, spent: float) -> None:
        self._began, self._options = clock() - spent, options
        seed = secrets.randbits(32) if options.seed is None else options.seed
        self._settings, self._kept = Settings(seed, options.restarts, options.tol), None
        if options.checkpoint is not None:
            self._kept = Checkpoint(options.checkpoint, graph, self._settings, options)
            self._settings = self._kept.settings
        self._conditions = Conditions(
            executor=options.executor, workers=options.workers, cancelled=options.cancelled
        )
        self._reason = Stage.CONVERGED.value

    @property
    def is_stopped(self) -> bool:
        return self._reason == INTERRUPTED or self._conditions.seconds_left <= 0

    def closed(self, solution: Solution) -> Solution:
        """With the time of the whole call, and the first reason why one of its searches fell short."""
        reason, seconds = self._reason, clock() - self._began
        ended = replace(solution, converged=reason == Stage.CONVERGED, stop_reason=reason, seconds=seconds)
        return replace(ended, weight=self._options.weight)

    def _joint_cost(self, network: Network) -> JointCost:
        return JointCost.of(self._options.weight, self._options.cost, network.units)

    def _objective(self, network: Network, variance: float) -> Objective:
        return self._joint_cost(network) if network.is_joint else PreQfi(variance / network.unit**2)

    def _as_costs(self, found: Solution, network: Network, fisher: Array) -> Solution:
        """From the values of the objective for several parameters."""
        cost_of, options = self._joint_cost(network).cost_of, self._options
        growth = tuple((bonds, cost_of(value)) for bonds, value in found.growth)
        costs = replace(
            found, cost=cost_of(found.qfi), history=tuple(map(cost_of, found.history)), growth=growth
        )
        return replace(costs, qfi=math.nan, fisher=fisher, weight=options.weight, cost_name=options.cost)

    def _runs(
        self, program: Program, init: Init, settings: Settings, variance: float, room: float = 1.0
    ) -> list[Optimisation]:
        routines, freedom = program._routines, Freedom(program._graph.free_bonds, room)
        starts = starting_values(program._graph, [routine.network for routine in routines], init)
        if missing := [routine for routine in routines if not is_loaded(routine)]:
            text = "loading the optimiser; its first run on a machine compiles it, in some seconds"
            with progress_bar(self._options.progress, text):
                for routine in missing:
                    load_kernels(routine)
        return [
            Optimisation(routine, self._objective(routine.network, variance), settings, given, freedom)
            for routine, given in zip(routines, starts, strict=True)
        ]

    def _solution(self, program: Program, parts: list[Found]) -> Solution:
        history: list[float] = []
        growth: list[Size] = []
        for part in parts:
            before, chosen = history[-1] if history else 0.0, growth[-1][0] if growth else {}
            history += [before + value for value in part.history]
            growth += [(chosen | bonds, before + value) for bonds, value in part.growth]
        graph, seed = program._graph, self._settings.seed
        if growth:
            graph, growth[-1] = graph.with_bonds(growth[-1][0]), (growth[-1][0], history[-1])
        found = Solution(graph, _tensors(parts), history[-1], tuple(history), True, "", seed, 0)
        least = min((part.agreement for part in parts if part.agreement), default=None)
        found, fisher = replace(found, growth=tuple(growth), agreement=least), parts[0].fisher
        return found if fisher is None else self._as_costs(found, program._routines[0].network, fisher)

    def attained(self, program: Program, solution: Solution) -> Solution:
        """What a solution attains in another program of its graph. Only dense pre-SLDs are solved anew."""
        with one_blas_thread():
            return self._solution(
                program, [run.attained() for run in self._runs(program, solution, self._settings, math.inf)]
            )

    def search(
        self,
        program: Program,
        init: Init,
        *,
        variance: float = math.inf,
        restarts: int | None = None,
        share: float = 1.0,
        room: float = 1.0,
    ) -> Solution:
        """Search each network in turn: they share no variable, so their values add.

        Args:
            program: What to optimise.
            init: Where to start.
            variance: That of the prior, if the cost is what remains of it.
            restarts: In place of the user's.
            share: Of `max_time`, by which this search must have ended.
            room: How many times over the network must fit in memory, for a bond to grow.
        """
        settings = self._settings._replace(restarts=restarts or self._settings.restarts)
        runs, parts, kept = self._runs(program, init, settings, variance, room), list[Found](), self._kept
        if self._options.max_time is not None:
            self._conditions.deadline = self._began + share * self._options.max_time

        def so_far() -> Tensors:
            return _tensors([*parts, *(run.found() for run in runs[len(parts) :] if run.has_begun)])

        def keep() -> None:
            if kept:
                kept.write(so_far)

        def note() -> str:
            best = sum(run.best_value for run in runs)
            if isinstance(objective := runs[0].workshop.objective, JointCost):
                return f"cost {objective.cost_of(best):.6g}" if best else ""
            if math.isfinite(variance):
                return f"cost {variance - best:.6g}"
            return f"QFI {best:.6g}" if best and not runs[0].workshop.routine.network.weights else ""

        text = "optimising: {n_fmt} steps in {elapsed}{postfix}"
        with one_blas_thread(), progress_bar(self._options.progress, text) as show:
            if kept:
                kept.resume(runs)
            for run in runs:
                if self._reason != INTERRUPTED:
                    ended = run.run(Runner(self._conditions, lambda: show(note)), keep)
                    if ended == INTERRUPTED or (self._reason in ENDS and ended != Stage.CONVERGED):
                        self._reason = ended
                parts.append(run.found())
            if kept:
                kept.write(so_far, is_last=True)
        if self._reason not in ENDS:
            # What follows starts from an unfinished search, which a resumed call will not.
            self._kept = None
        return self._solution(program, parts)

"""The time of one see-saw sweep, for the growth table."""

import math
import statistics
import timeit
from collections.abc import Callable

import numpy as np

import qmetro_graph as qg
from qmetro_graph.solvers.seesaw.effort import Effort
from qmetro_graph.solvers.seesaw.jobs import Job, Workshop
from qmetro_graph.solvers.seesaw.joint import JointCost
from qmetro_graph.solvers.seesaw.objective import PreQfi
from qmetro_graph.solvers.seesaw.recipes import tied_climb, tied_recipe
from qmetro_graph.solvers.seesaw.tuning import Move


def _sweeper(strategy: qg.Strategy) -> Callable[[], float]:
    """A sweep from a stretched short protocol. From a random one, most updates would find nothing to do."""
    (routine,) = qg.compile(strategy)._routines
    units = routine.network.units
    workshop = Workshop(
        routine, JointCost.of(np.eye(len(units)), "holevo", units) if units[1:] else PreQfi(), {}
    )
    first, *rungs = Effort(routine).rungs
    candidate = workshop.run(
        Job(first, *tied_recipe(0, tied_climb(80), routine.network.signals), seed=(0,)), math.inf
    ).candidate
    for cells in rungs:
        candidate = workshop.run(
            Job(cells, candidate, (Move("fit", 1), Move("sweep", 2))), math.inf
        ).candidate
    machine = workshop.machine(workshop.full)
    return lambda: machine.sweep(candidate.x.copy())


def sweep_seconds(short: qg.Strategy, long: qg.Strategy) -> dict[str, float]:
    """The median seconds of a sweep of each. They take turns, since a shared machine's speed drifts."""
    a, b = _sweeper(short), _sweeper(long)
    turns = [(timeit.timeit(a, number=10) / 10, timeit.timeit(b, number=1)) for _ in range(15)]
    return dict(zip(("short", "value"), map(statistics.median, zip(*turns, strict=True)), strict=True))

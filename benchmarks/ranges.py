"""Calls and sweeps for a range of θ, each in turns with its plain twin, since a machine's speed drifts."""

import statistics
import timeit
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

import qmetro_graph as qg
from qmetro_graph._engine.register import register_at
from qmetro_graph.compiler.program import compile_graph
from qmetro_graph.solvers.seesaw.machine import Machine
from qmetro_graph.solvers.seesaw.objective import PreQfi
from qmetro_graph.solvers.seesaw.starts import draw
from qmetro_graph.solvers.seesaw.tuning import TUNING

from . import ours
from .cases import POINTS, SHOTS, WIDTH, Case


def _in_turns(first: Callable[[int], object], second: Callable[[int], object], turns: int) -> list[float]:
    """The median seconds of each."""
    times = [
        [timeit.timeit(partial(call, turn), number=1) for call in (first, second)] for turn in range(turns)
    ]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def _calls(case: Case, seeds: int) -> dict[str, float]:
    aim = {"shots": SHOTS} if case.variant == "shots" else {"prior": stats.norm(0, WIDTH)}
    found: list[qg.Result] = []
    plain, seconds = _in_turns(
        lambda seed: qg.optimize(ours.strategy(case), seed=seed),
        lambda seed: found.append(qg.optimize(ours.strategy(case), seed=seed, **aim)),
        seeds,
    )
    return {
        "value": statistics.median(own.cost for own in found),
        "seconds": seconds,
        "ratio": seconds / plain,
    }


def _sweeps(case: Case) -> dict[str, float]:
    """With a register of `POINTS` values, or a hidden Markov chain of as many states."""
    plain, deltas = qg.compile(ours.strategy(case)), np.linspace(-0.1, 0.1, POINTS)
    if case.variant == "points":
        graph = plain._graph
        larger = compile_graph(graph, register_at(graph, deltas, np.full(POINTS, 1 / POINTS)))
    else:
        turned = [ours.channel(case).at(delta) for delta in deltas]
        hidden = qg.channels.markov(turned, (np.eye(POINTS) + 1 / POINTS) / 2)
        larger = qg.compile(getattr(qg.strategies, case.call)(hidden, case.n, *case.sizes))

    def sweeper(program: qg.Program) -> tuple[Callable[[int], float], int]:
        machine = Machine(program._routines[0], PreQfi())
        x = machine.pack(draw(machine.routine.network, np.random.default_rng(0), TUNING.idle))
        return lambda _: machine.sweep(x.copy()), machine.layout.memory.size

    (first, room), (second, more_room) = sweeper(plain), sweeper(larger)
    short, long = _in_turns(first, second, 15)
    return {"value": more_room / room, "seconds": long, "ratio": long / short}


def measure(case: Case, seeds: int) -> dict[str, float]:
    """`value` is the cost that a call reaches, or the ratio of two sweeps' memories."""
    return _calls(case, seeds) if case.variant in ("shots", "prior") else _sweeps(case)

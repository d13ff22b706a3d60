"""The time of one see-saw sweep, for the growth table."""

import timeit

import numpy as np

import qmetro_graph as qg
from qmetro_graph.solvers.seesaw.machine import Machine
from qmetro_graph.solvers.seesaw.recipes import recipe
from qmetro_graph.solvers.seesaw.starts import draw


def sweep_seconds(strategy: qg.Strategy) -> float:
    """The seconds that one sweep over all of `strategy`'s variables takes: the least of five, after two."""
    (routine,) = qg.compile(strategy)._routines
    machine = Machine(routine)
    x = machine.pack(draw(routine.network, np.random.default_rng(0), recipe(0, has_ties=False).style))
    return min(timeit.repeat(lambda: machine.sweep(x), number=1, repeat=7)[2:])

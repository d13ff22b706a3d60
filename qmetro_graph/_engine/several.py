"""The searches for several parameters: with pure states first, and then with mixtures."""

import math
from dataclasses import replace

from qmetro_graph._model.errors import TooLargeError
from qmetro_graph._model.nodes import StateNode
from qmetro_graph._model.solution import Solution
from qmetro_graph.compiler.program import Program
from qmetro_graph.compiler.ranks import with_mixtures
from qmetro_graph.compiler.routine import compile_network
from qmetro_graph.solvers.seesaw.effort import Effort
from qmetro_graph.solvers.seesaw.tuning import TUNING as T

from .search import Session
from .warm import Init


def _mixed(program: Program) -> Program | None:
    (routine,) = program._routines
    if (network := with_mixtures(routine.network)) is routine.network:
        return None
    try:
        return replace(program, _routines=(compile_network(network),))
    except TooLargeError:
        return None


def _has_mixed_state(init: Init) -> bool:
    return isinstance(init, Solution) and any(
        isinstance(init.graph.nodes[name], StateNode) and parts[0].ndim == 2
        for name, parts in init.tensors.items()
    )


def pure_then_mixed(session: Session, program: Program, init: Init) -> Solution:
    """A mixture is returned only if it does better, since a pure state is easier to read and to make."""
    mixed = _mixed(program)
    if mixed and _has_mixed_state(init):
        return session.search(mixed, init)
    pure = session.search(program, init)
    if mixed is None or session.is_stopped or Effort(mixed._routines[0]).sweep > T.mixed_sweep:
        return pure
    other = session.search(mixed, pure, restarts=1 if math.isfinite(pure.cost) else None)
    if not other.cost < (1 - T.mixed_gain) * pure.cost:
        return pure
    history = (*pure.history, *(min(cost, pure.cost) for cost in other.history))
    growth = tuple(size for size in pure.growth if size[0] != other.growth[0][0]) + other.growth
    return replace(other, history=history, growth=growth, agreement=pure.agreement)

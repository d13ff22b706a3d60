"""The best protocol for several parameters and a number of shots.

Let δ be normal, with the covariance Σ of the estimates. The average output ρ̄ is a state, and its derivatives
by the mean are the averages of ρ(δ)·Σ⁻¹δ. Their cost is the usual one, but for fringes that are dark within a
standard error: those are washed out. The 2p points ±√p along the axes of Σ give the averages to third order.
"""

import math
from dataclasses import replace

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import InvalidChannelError
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.solution import Solution
from qmetro_graph.compiler.program import Program, compile_graph
from qmetro_graph.solvers.estimation import ALLOWED_EXCESS, resolved
from qmetro_graph.solvers.seesaw.tuning import TUNING as T

from .ranges import with_record
from .readout import is_checkable, likelihood_of
from .register import register_at
from .search import Init, Session

_NARROWEST = 3e-4  # of a width times its parameter's unit; below it, differences of outputs are too small
_UNRESOLVED = 0.02  # the same product, for a parameter that the outcomes do not tell
_WIDEST = 1.0  # and the most at which 2p points stand for the distribution
_HALVINGS = 30


def _errors(found: Solution, units: Array, shots: int) -> Array:
    """Columns whose squares add up to Σ."""
    fisher = found.matrix
    free, errors = resolved(fisher, units, np.asarray(found.weight), shots), np.diag(_UNRESOLVED / units)
    errors[np.ix_(free, free)] = np.linalg.cholesky(np.linalg.inv(shots * fisher[np.ix_(free, free)]))
    return errors * (_NARROWEST / (errors.diagonal() * units)).clip(1)


def _blurred(graph: Graph, errors: Array, units: Array) -> Program:
    """With these errors, or as much of each as the channels' range allows."""
    size = len(errors)
    axes = math.sqrt(size) * errors.T
    axes *= (_WIDEST / np.abs(axes * units).max(axis=1, keepdims=True)).clip(0, 1)
    for axis in axes:
        for halvings in range(_HALVINGS + 1):
            try:
                register_at(graph, np.array([axis, -axis]))
                break
            except InvalidChannelError as error:
                if halvings == _HALVINGS:
                    raise InvalidChannelError(
                        f"shots needs a range of δ on all sides of the working point. {error}"
                    ) from None
                axis[:] /= 2
    scores = size * np.linalg.inv(axes).T
    register = register_at(graph, np.vstack([axes, -axes]), np.full(2 * size, 0.5 / size))
    return compile_graph(graph, replace(register, offsets=np.vstack([scores, -scores])))


def _excess(solution: Solution, shots: int) -> float:
    """NaN if there are too many outcomes to tell."""
    return likelihood_of(solution).excess(shots) if is_checkable(solution) else math.nan


def for_joint_shots(session: Session, program: Program, shots: int, init: Init) -> Solution:
    """The protocol whose worst weighted error, within three standard errors of δ = 0, is least."""
    require_memory(2 * program.peak_memory, "Optimising for a number of shots", "Use smaller wires or bonds")
    found = session.search(program, init, share=T.plain_share, room=T.shot_room[0])
    plain = replace(found, shots=shots)
    if math.isinf(plain.cost) or (excess := _excess(plain, shots)) <= ALLOWED_EXCESS:
        return plain
    units = np.array(program._routines[0].network.units)
    errors, ranked = _errors(plain, units, shots), [(plain.cost * excess, plain)] * math.isfinite(excess)
    for k, factor in enumerate(T.shot_widths):
        blurred = _blurred(program._graph, factor * errors, units)
        found = session.search(blurred, found, restarts=1 if k else None, room=T.shot_room[1])
        plain = replace(plain, agreement=plain.agreement if k else found.agreement)
        solution = replace(_at_zero(session, program, found), shots=shots, agreement=plain.agreement)
        excess = _excess(solution, shots)
        if math.isfinite(solution.cost) and not excess > ALLOWED_EXCESS:
            return solution
        ranked.append((solution.cost * excess if math.isfinite(solution.cost) else math.inf, solution))
        if session.is_stopped:
            break
    best = min(ranked, key=lambda pair: (pair[0], math.isinf(pair[1].cost)))[1]
    return best if math.isfinite(best.cost) else plain


def _at_zero(session: Session, program: Program, found: Solution) -> Solution:
    """With the matrix and the cost that its tensors have at δ = 0, and a record that ends there."""
    exact = session.attained(compile_graph(found.graph) if found.growth else program, found)
    scale = exact.cost / found.cost if math.isfinite(found.cost) else 1.0
    solution = replace(found, tensors=exact.tensors, fisher=exact.fisher, cost=exact.cost)
    return with_record(solution, lambda past: max(scale * past, exact.cost), exact.cost)

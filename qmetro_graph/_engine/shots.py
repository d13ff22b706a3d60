"""The best protocol for a number of shots: a plain search, and then one that is blurred by its errors.

Blurring washes out fringes that are dark within a standard error, at which counts cannot tell δ from −δ. For
one parameter it is a normal prior. For several, let δ be normal with the covariance Σ of the estimates. The
average output is a state, whose derivatives by the mean are the averages of ρ(δ)·Σ⁻¹δ, and its cost is the
usual one. The 2p points ±√p along the axes of Σ give the averages to third order.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial import hermite_e

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import InvalidChannelError
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.prior import as_prior
from qmetro_graph._model.solution import Solution
from qmetro_graph.compiler.program import Program, compile_graph
from qmetro_graph.solvers.estimation import ALLOWED_EXCESS, Likelihood, resolved
from qmetro_graph.solvers.seesaw.tuning import TUNING as T

from .priors import measured, program_under, with_record
from .readout import is_checkable, likelihood_of
from .register import frequency, register_at
from .search import Session
from .warm import Init

_NARROWEST = 3e-4  # of a width times its parameter's unit; below it, differences of outputs are too small
_UNRESOLVED = 0.02  # the same product, for a parameter that the outcomes do not tell
_WIDEST = 1.0  # and the most at which 2p points stand for the distribution
_HALVINGS = 30


def _narrow_program(graph: Graph, width: float) -> Program:
    """Under a normal prior of this width, or as wide a one as the channels' range allows."""
    nodes, weights = hermite_e.hermegauss(T.shot_points)
    while True:
        prior = as_prior((width * nodes, weights))
        try:
            return program_under(graph, prior, frequency(graph, prior), T.shot_error)
        except InvalidChannelError as error:
            if (width := width / 2) * math.sqrt(T.shot_points) < 1e-12:
                raise InvalidChannelError(
                    f"shots needs a range of θ on both sides of the working point. {error}"
                ) from None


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


def _widened(
    session: Session,
    found: Solution,
    blurred: Callable[[float], Program],
    at_zero: Callable[[Solution], tuple[Solution, float]],
    ranked: list[tuple[float, Solution]],
) -> Solution:
    """The first protocol that reaches its limit, as the blur widens; or else the one of the least error.

    `at_zero` gives a protocol as it is reported, and its excess, which is NaN if that cannot be told.
    `ranked` holds rivals with their errors.
    """
    shots, agreement = found.shots, None
    for k, factor in enumerate(T.shot_widths):
        found = session.search(blurred(factor), found, restarts=1 if k else None, room=T.shot_room[1])
        agreement = agreement if k else found.agreement  # a wider blur only follows the winner
        solution, excess = at_zero(replace(found, shots=shots, agreement=agreement))
        error = solution.mean_squared_error
        if math.isfinite(error) and not excess > ALLOWED_EXCESS:
            return solution
        ranked.append((error * excess if math.isfinite(error) else math.inf, solution))
        if session.is_stopped:
            break
    return min(ranked, key=lambda pair: (pair[0], math.isinf(pair[1].mean_squared_error)))[1]


def _for_one(session: Session, program: Program, plain: Solution, shots: int) -> Solution:
    def at_zero(found: Solution) -> tuple[Solution, float]:
        solution, readouts = measured(found, rescale=True)
        qfi, scale = solution.qfi, solution.qfi / found.qfi if found.qfi else 0.0
        excess = Likelihood(readouts).excess(shots) if readouts else math.nan
        return with_record(solution, lambda past: min(scale * past, qfi), qfi), excess

    if not plain.qfi:
        return measured(plain, rescale=True)[0]
    error = 1 / math.sqrt(shots * plain.qfi)
    return _widened(
        session, plain, lambda factor: _narrow_program(program._graph, factor * error), at_zero, []
    )


def _for_several(session: Session, program: Program, plain: Solution, shots: int) -> Solution:
    def excess_of(solution: Solution) -> float:
        return likelihood_of(solution).excess(shots) if is_checkable(solution) else math.nan

    def at_zero(found: Solution) -> tuple[Solution, float]:
        exact = session.attained(compile_graph(found.graph) if found.growth else program, found)
        scale = exact.cost / found.cost if math.isfinite(found.cost) else 1.0
        solution = replace(found, tensors=exact.tensors, fisher=exact.fisher, cost=exact.cost)
        solution = with_record(solution, lambda past: max(scale * past, exact.cost), exact.cost)
        return solution, excess_of(solution)

    if math.isinf(plain.cost) or (excess := excess_of(plain)) <= ALLOWED_EXCESS:
        return plain
    units = np.array(program._routines[0].network.units)
    errors, ranked = _errors(plain, units, shots), [(plain.cost * excess, plain)] * math.isfinite(excess)
    best = _widened(
        session, plain, lambda factor: _blurred(program._graph, factor * errors, units), at_zero, ranked
    )
    return best if math.isfinite(best.cost) else plain


def for_shots(session: Session, program: Program, shots: int, init: Init) -> Solution:
    """The protocol whose worst mean squared error, within three standard errors of δ = 0, is least."""
    require_memory(2 * program.peak_memory, "Optimising for a number of shots", "Use smaller wires or bonds")
    plain = replace(session.search(program, init, share=T.plain_share, room=T.shot_room[0]), shots=shots)
    return (_for_several if plain.is_joint else _for_one)(session, program, plain, shots)

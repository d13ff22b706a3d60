"""An optimum without a fixed order: check that it fits, solve, and evaluate both sides."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.threads import one_blas_thread
from qmetro_graph.solvers import sdp
from qmetro_graph.solvers.exact import costs, orders, protocol
from qmetro_graph.solvers.exact.chain import Step, without_gauge
from qmetro_graph.solvers.exact.driver import Optimum, best_attained
from qmetro_graph.solvers.exact.exchanges import Exchanges
from qmetro_graph.solvers.exact.interior import Saddle

_NOTHING = 1e-13  # a QFI, over that of the uses one by one, that the solver cannot tell from zero


def unordered_optimum(steps: Sequence[Step], kind: str, solver: str | None) -> Optimum:
    """For the "switch", a "superposition" or an "indefinite" order of steps without memory.

    Equal uses are the same object. The one tooth of the result is the amplitude, for `process`.
    """
    solver = None if solver is None else sdp.choose_solver(solver)
    group = _group(steps)
    dims, ranks = [(step.d_in, step.d_out) for step in steps], [len(step.kraus) for step in steps]
    costs.require(64 * math.prod(map(math.prod, dims)), len(steps))
    costs.require(orders.memory(kind, dims, ranks, group), len(steps))
    with one_blas_thread():
        least = [without_gauge(step).mapped(lambda part: part[:, 0, :, 0].T) for step in steps]
        unit = math.hypot(*(np.linalg.norm(step.dkraus) / math.sqrt(len(step.dkraus)) for step in least))
        rounding = 4 * len(steps) * (1e-12 * unit + 1e-15 * max(abs(step.dkraus).max() for step in steps))
        slopes = [step.dkraus / (unit or 1.0) for step in least]
        problem = orders.Problem([step.kraus for step in least], slopes, group)
        if kind == "indefinite":
            found = orders.indefinite(problem, solver)
        else:
            found = orders.ordered(problem, kind == "switch", solver)

        def attempt(cut: float, blocks: Sequence[Array]) -> tuple[protocol.Attained, list[Array]]:
            amplitude = found.amplitude(blocks, cut)
            output = group.averaged(np.tensordot(amplitude, problem.vectors, 1), ranks)
            return protocol.output_qfi(output[:, 0], output[:, 1]), [amplitude]

        method = f"sdp ({solver})" if solver else "newton"
        best = best_attained(attempt, Saddle(found.blocks, found.upper), unit, float(rounding), method)
    return replace(best, lower=0.0, converged=True) if found.upper < _NOTHING else best


def process(amplitude: Array, steps: Sequence[Step]) -> Array:
    """W on all outputs ⊗ all inputs, averaged over the exchanges of equal uses."""
    costs.require(64 * amplitude.shape[1] ** 2, len(steps))
    factor = _group(steps).averaged(amplitude, [step.d_in * step.d_out for step in steps])
    split = factor.reshape(len(factor), *(dim for step in steps for dim in (step.d_in, step.d_out)))
    factor = split.transpose(0, *range(2, split.ndim, 2), *range(1, split.ndim, 2)).reshape(factor.shape)
    return np.asarray(factor.conj().T @ factor)


def _group(steps: Sequence[Step]) -> Exchanges:
    identities = list(map(id, steps))
    return Exchanges(tuple(map(identities.index, identities)))

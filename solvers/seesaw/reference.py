"""The updates of a control and a comb as semidefinite programs, to which the fast updates are held.

With the rest of the network fixed, F = Tr(M J) is linear in a node's Choi matrix J. Here J and the
environment M are ordered as the see-saw orders them: input ⊗ output, tooth after tooth.
"""

import math
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.solvers.sdp import solve

_partial_trace: Any = cp.partial_trace  # its annotation allows only one subsystem


def _comb_conditions(choi: Any, teeth: Sequence[tuple[int, int]]) -> list[Any]:
    """Tr_out(k) J_k = J_(k−1) ⊗ 1_in(k), from the last tooth down to J_0 = 1."""
    conditions = [choi >> 0]
    for k, (d_in, d_out) in reversed(list(enumerate(teeth))):
        side = math.prod(a * b for a, b in teeth[:k])
        reduced = _partial_trace(choi, (side * d_in, d_out), 1)
        choi = _partial_trace(reduced, (side, d_in), 1) / d_in if k else np.ones((1, 1))
        conditions.append(reduced == cp.kron(choi, np.eye(d_in)))
    return conditions


def _maximise(
    environment: Array, choi: Any, conditions: list[Any], solver: str | None
) -> tuple[Array, float]:
    scale = float(np.linalg.norm(environment, 2)) or 1.0  # a solver's tolerances are absolute
    problem = cp.Problem(cp.Maximize(cp.real(cp.trace(environment / scale @ choi))), conditions)
    value = solve(problem, solver, default="SCS").value
    return np.asarray(choi.value), scale * value


def best_comb(
    environment: Array, teeth: Sequence[tuple[int, int]], solver: str | None = None
) -> tuple[Array, float]:
    """The comb with these (d_in, d_out) that maximises Tr(M J), and that maximum."""
    choi = cp.Variable(environment.shape, hermitian=True)
    return _maximise(environment, choi, _comb_conditions(choi, teeth), solver)


def best_control(environment: Array, d_in: int, d_out: int, solver: str | None = None) -> tuple[Array, float]:
    """The same for a channel, which is a comb of one tooth."""
    return best_comb(environment, [(d_in, d_out)], solver)


def best_unital_control(environment: Array, dim: int, solver: str | None = None) -> tuple[Array, float]:
    """The same for a channel that also keeps the identity, Tr_in J = 1."""
    choi = cp.Variable(environment.shape, hermitian=True)
    unital = _partial_trace(choi, (dim, dim), 0) == np.eye(dim)
    return _maximise(environment, choi, [*_comb_conditions(choi, [(dim, dim)]), unital], solver)

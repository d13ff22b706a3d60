"""The updates of a control and a comb as semidefinite programs, to which the fast updates are held.

With the rest of the network fixed, F = Tr(M J) is linear in a node's Choi matrix J. Here J and the
environment M are ordered as the see-saw orders them: input ⊗ output, tooth after tooth.
"""

import math

import cvxpy as cp
import numpy as np


def best_comb(environment, teeth, unital=False):
    """The comb with these (d_in, d_out) that maximises Tr(M J), and that maximum."""
    choi = rest = cp.Variable(environment.shape, hermitian=True)
    conditions = [choi >> 0]
    for k, (d_in, d_out) in reversed(list(enumerate(teeth))):  # Tr_out(k) J_k = J_(k−1) ⊗ 1_in(k)
        side = math.prod(a * b for a, b in teeth[:k])
        reduced = cp.partial_trace(rest, (side * d_in, d_out), 1)
        rest = cp.partial_trace(reduced, (side, d_in), 1) / d_in if k else np.ones((1, 1))
        conditions.append(reduced == cp.kron(rest, np.eye(d_in)))
    if unital:
        conditions.append(cp.partial_trace(choi, teeth[0], 0) == np.eye(teeth[0][1]))
    scale = np.linalg.norm(environment, 2)  # a solver's tolerances are absolute
    problem = cp.Problem(cp.Maximize(cp.real(cp.trace(environment / scale @ choi))), conditions)
    problem.solve(solver="SCS", eps_abs=1e-9, eps_rel=1e-9, max_iters=100_000)
    assert problem.status == cp.OPTIMAL
    return choi.value, scale * problem.value


def best_control(environment, d_in, d_out):
    return best_comb(environment, [(d_in, d_out)])


def best_unital_control(environment, dim):
    return best_comb(environment, [(dim, dim)], unital=True)

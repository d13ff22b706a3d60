"""The semidefinite programs behind the bounds, and the proof that turns any answer into a bound.

With V = K̇ − iKh and W = K as matrices from (last output, Kraus index), α = VV† and β = VW†. All
numbers here are in the unit of the reduced block.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.linalg import dagger
from qmetro_graph.solvers.certificate import feasible, require_finite

from .branches import Branches
from .lmi import Lmi, Term, identity_term, minimise, pack, paired, placed
from .reduced import Reduced, columns
from .sectors import Sectors
from .wide import minimise_wide

ROUNDING = 1 + 1e-10  # covers the rounding of the reduction, which the eigenvalue margins do not


class Pairs(NamedTuple):
    """Two proven numbers for each problem of a batch, and how far their sum may be above its least.

    The method for wide blocks also gives `dual`, the multiplier of the inequality, which proves nothing.
    """

    first: Array
    second: Array
    excess: Array
    dual: Array | None = None


def comb_program(
    block: Reduced,
    signal: Array | None,
    solver: str | None,
    *,
    with_alpha: bool = True,
    directions: Sequence[Array] | None = None,
    fixed: Array | None = None,
) -> Pairs:
    """min over h of max over combs C of Tr(CΩ), for Ω = [[α, sβ], [sβ†, 0]] with s = `signal`.

    The two sectors of Ω are those of a qubit that the controller gets first. The result is the diagonal
    (q₀, q₁) of a feasible dual point Q₀ on that qubit. Scaling its second sector shows that
    q₀ + λ²q₁ bounds the maximum for the signal λs too.

    Args:
        block: The batch of blocks.
        signal: One s for each; None leaves out the qubit, so that Ω = α and q₁ = 0.
        solver: A cvxpy solver, or None for the interior-point method.
        with_alpha: Whether Ω holds α, or 0 in its place.
        directions: Columns that span the real coordinates which h may have, for each branch; all if None.
        fixed: For the method for wide blocks, in place of `directions`: rows that they are orthogonal to.
    """
    batch, rows, outputs, count = block.kraus.shape
    resting = block.resting[:, :0] if signal is None else signal[:, None, None, None] * block.resting
    isometries = [
        level.moving if signal is None else _direct_sum(level.moving, level.resting) for level in block.levels
    ]
    top = rows + resting.shape[1]
    wide = block.is_wide and with_alpha and directions is None and solver is None
    width = outputs * count if with_alpha and not wide else 0

    # Z = diag([[Q ⊗ 1 − [[0, sβ], [sβ†, 0]], V], [V†, 1]], Q_{k−1} ⊗ 1 − Tr_O Q_k for each level).
    starts = [top + width + sum(j.shape[1] for j in isometries[:k]) for k in range(len(isometries) + 1)]
    size = starts[-1]
    partner = np.zeros((batch, size, outputs * count), complex)
    partner[:, rows:top] = -columns(resting)
    partner[:, top : top + width] = np.eye(width, outputs * count)
    constant, gauge = _gauge_term(block, partner, 0)
    constant[:, top : top + width, top : top + width] += np.eye(width)
    terms = [gauge]
    for k, (start, d_in) in enumerate(zip([*starts[:-1], 0], block.inputs, strict=True)):
        span = isometries[k].shape[1] if k < len(isometries) else top
        term = identity_term(batch, size, start, span // d_in, d_in)
        if k:
            traced = placed(isometries[k - 1], size, starts[k - 1])
            term = Term(np.concatenate([term.left, -traced], 2), np.concatenate([term.right, traced], 2))
        terms.append(term)
    zeros = [np.zeros((batch, term.left.shape[3], term.left.shape[3]), complex) for term in terms]
    cost = pack([zeros[0], zeros[1] + np.eye(zeros[1].shape[1]), *zeros[2:]])

    def omega(h: Array) -> Array:
        v = block.derivative(h)
        matrix = np.zeros((batch, top, top), complex)
        matrix[:, :rows, rows:] = v @ dagger(columns(resting))
        matrix += dagger(matrix)
        if with_alpha:
            matrix[:, :rows, :rows] = v @ dagger(v)
        return matrix

    def pull_back(k: int, dual: Array) -> Array:
        return columns(isometries[k - 1] @ dual[:, None]) @ dagger(columns(isometries[k - 1]))

    first = omega(np.zeros((len(block.norms), count, count)))
    slack = np.maximum(np.linalg.norm(first, axis=(1, 2)), 1e-3)
    start = pack([zeros[0], *feasible(first, zeros[1:], pull_back, slack)])
    problem, dual = Lmi(constant, tuple(terms), cost), None
    if isinstance(block, Branches):
        (h, *duals), excess = block.minimise(problem, start, directions)
    else:
        if directions is not None:
            duals_move = np.eye(cost.shape[1] - count**2)
            problem = replace(problem, directions=scipy.linalg.block_diag(*directions, duals_move))
        (h, *duals), excess, dual = _minimise(block, problem, block.of_problems(start), solver, wide, fixed)
    q = block.of_problems(np.einsum("bii->bi", feasible(omega(h), duals, pull_back)[0]).real) * ROUNDING
    repair = q.sum(1) - np.einsum("bii->b", duals[0]).real
    return Pairs(q[:, 0], q[:, 1:].sum(1), excess + np.maximum(repair, 0) / np.abs(q.sum(1)), dual)


def norm_program(block: Reduced, weight: Array, solver: str | None) -> Pairs:
    """‖α‖ and weight·‖β‖² at the h that minimises their sum, for blocks of one tooth."""
    batch, rows, outputs, count = block.kraus.shape
    wide = block.is_wide and solver is None
    width = 0 if wide else outputs * count
    scaled = np.sqrt(weight)[:, None, None] * columns(block.kraus)

    # Z = diag([[a, V], [V†, 1]], [[b, √w β], [√w β†, 1]]).
    second, size = rows + width, 3 * rows + width
    partners = np.zeros((2, batch, size, outputs * count), complex)
    partners[0, :, rows:second] = np.eye(width, outputs * count)
    partners[1, :, second + rows :] = scaled
    one, one_term = _gauge_term(block, partners[0], 0)
    two, two_term = _gauge_term(block, partners[1], second)
    ones = np.diag(np.repeat([0, 1, 0, 1], [rows, width, rows, rows]))
    terms = (
        Term(*(np.concatenate(pair, 2) for pair in zip(one_term, two_term, strict=True))),
        identity_term(batch, size, 0, 1, rows),
        identity_term(batch, size, second, 1, rows),
    )

    def norms(h: Array) -> Array:
        v = block.derivative(h)
        roots = [np.linalg.norm(m, 2, axis=(1, 2)) for m in (v, v @ dagger(scaled))]
        return block.of_problems(np.stack(roots, axis=1) ** 2)

    at_zero = norms(np.zeros((len(block.norms), count, count)))
    padding = np.zeros((len(at_zero), count**2))
    start = np.concatenate([padding, at_zero + at_zero.sum(1, keepdims=True)], axis=1)
    cost = np.concatenate([np.zeros((batch, count**2)), np.ones((batch, 2))], axis=1)
    (h, a, b), excess, _ = _minimise(block, Lmi(one + two + ones, terms, cost), start, solver, wide)
    proven = norms(require_finite(h)) * ROUNDING
    repair = proven.sum(1) - (a + b)[:, 0, 0].real
    return Pairs(proven[:, 0], proven[:, 1], excess + np.maximum(repair, 0) / proven.sum(1))


def _minimise(
    block: Reduced, problem: Lmi, start: Array, solver: str | None, wide: bool, fixed: Array | None = None
) -> tuple[list[Array], Array, Array | None]:
    """Solve. If `wide`, the problem leaves out the rows [V†, 1], and V V† is taken off its first rows."""
    if not wide:
        return *minimise(problem, start, solver), None
    size = problem.constant.shape[1]
    base, factor = placed(block.dkraus, size, 0), placed(-1j * block.kraus, size, 0)
    if isinstance(block, Sectors):
        return minimise_wide(problem, start[0], base, factor, block.norms > 0, fixed)
    found = [
        minimise_wide(problem.take(k), start[k][0], base[k], factor[k], block.norms[k] > 0, fixed)
        for k in np.arange(len(start))[:, None]
    ]
    variables, excess, dual = zip(*found, strict=True)
    return (
        list(map(np.concatenate, zip(*variables, strict=True))),
        np.concatenate(excess),
        np.concatenate(dual),
    )


def _gauge_term(block: Reduced, partner: Array, start: int) -> tuple[Array, Term]:
    """The constant and the term in h of V(h)·partner† + its adjoint, with V in the rows from `start`."""
    size = partner.shape[1]
    constant = columns(placed(block.dkraus, size, start)) @ dagger(partner)
    left = placed(-1j * block.kraus, size, start)
    return constant + dagger(constant), paired(left, partner.reshape(left.shape))


def _direct_sum(a: Array, b: Array) -> Array:
    total = np.zeros((len(a), a.shape[1] + b.shape[1], a.shape[2], a.shape[3] + b.shape[3]), complex)
    total[:, : a.shape[1], :, : a.shape[3]] = a
    total[:, a.shape[1] :, :, a.shape[3] :] = b
    return total

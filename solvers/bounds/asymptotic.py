"""The leading term of the adaptive bound for many blocks.

The growth is linear exactly when some h makes β(h) invisible to every comb: β = Q ⊗ 1 on the last
input, with the trace of Q over the last output again of that form, and so on down to a number. That is
a linear system in h, which least squares decides, with each column divided by its own error.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.linalg import dagger
from qmetro_graph._model.precision import Precision
from qmetro_graph.compiler.blocks import Block

from .envelope import warn_if_loose
from .lmi import to_hermitian
from .programs import comb_program
from .reduced import Reduced, columns, reduce_block

_MARGIN = 10.0  # what exceeds its typical error by this factor is real
_CLOSE = 3.0  # a decision that another margin within this factor reverses is close
_ROUND_OFF = 1e-14  # of the linear algebra here, and so the least error of any amplitude
_COARSEST = 1e-3  # a channel that was repaired by more is taken as it stands, and the rest is a doubt
_SIX_DIGITS = 1e-6


class Law(NamedTuple):
    """The bound grows as coefficient·n^power. `doubt` tells why the power may be the other one."""

    coefficient: float
    power: int
    doubt: str = ""


class _Fit(NamedTuple):
    """The system with its columns divided by their `errors`, as an SVD; `slack` is the target's error."""

    errors: Array
    slack: float
    singular: Array
    right: Array
    reached: Array
    beyond: float
    spreads: bool

    def rank(self, margin: float) -> int:
        return int(np.sum(self.singular > margin))

    def solves(self, margin: float) -> bool:
        """Whether what is left of the target is within its own error, and that of the columns used."""
        rank = self.rank(margin)
        left = math.hypot(self.beyond, float(np.linalg.norm(self.reached[rank:])))
        used = float(np.linalg.norm(self.reached[:rank] / self.singular[:rank]))
        return left <= margin * (self.slack + self.spreads * used)


class _System:
    """The real linear system for the coordinates of h."""

    def __init__(self, block: Block, reduced: Reduced) -> None:
        units = np.einsum("aop,boq->pqab", -1j * reduced.kraus[0], reduced.resting[0].conj(), optimize=True)
        moves = ((0.5 + 0.5j) * units + (0.5 - 0.5j) * units.swapaxes(0, 1)).reshape(-1, *units.shape[2:])
        self.matrix = _visible(reduced, moves).T
        self.target = -_visible(reduced, columns(reduced.dkraus) @ dagger(columns(reduced.resting)))[0]
        self.reduced, self.root = reduced, math.sqrt(math.prod(reduced.inputs))
        # The derivative as given may be much longer than the shortest one, and its errors are too.
        self.excess = float(np.linalg.norm(block.dkraus / reduced.unit[0])) / self.root

    def fit(self, errors: Array, slack: float, spreads: bool = True) -> _Fit:
        left, singular, right = np.linalg.svd(self.matrix / errors, full_matrices=False)
        reached = left.T @ self.target
        beyond = float(np.linalg.norm(self.target - left @ reached))
        return _Fit(errors, slack, singular, right, reached, beyond, spreads)

    def at(self, precision: Precision) -> _Fit:
        """An error η in the Choi matrix is one of η/ν, but no more than √η, in an operator of norm ν."""
        relative, weight = precision.relative, precision.weight
        norms = self.reduced.norms[0] / self.root
        absolute = max(precision.amplitude, _ROUND_OFF) + weight / np.maximum(norms, math.sqrt(weight))
        own = np.outer(norms, relative * norms + absolute)
        slopes = np.linalg.norm(self.reduced.dkraus.reshape(-1, len(norms)), axis=0) / self.root
        slack = self.excess * (relative + _ROUND_OFF) + float(np.linalg.norm(slopes * absolute))
        slack += min(precision.slope / float(self.reduced.unit[0]), 10 * _COARSEST)
        return self.fit(self.root * np.hypot(own, own.T).ravel(), self.root * slack)

    def decide(self, precision: Precision) -> tuple[_Fit, str]:
        """The fit at this precision, and what would reverse its verdict."""
        capped = Precision(*(min(error, _COARSEST) for error in precision))._replace(slope=precision.slope)
        fit = self.at(capped)
        linear = fit.solves(_MARGIN)
        other = 2 if linear else 1
        if any(fit.solves(margin) != linear for margin in (_MARGIN / _CLOSE, _MARGIN * _CLOSE)):
            return fit, f"a tolerance {_CLOSE:g} times larger or smaller makes it {other}"
        if not linear and precision.weight > _ROUND_OFF:
            real = capped._replace(amplitude=max(capped.amplitude, capped.weight), weight=0.0)
            if self.at(real).solves(_MARGIN):
                return (
                    fit,
                    f"it is 1 if eigenvalues of about {precision.weight:.1g} in its Choi state are real",
                )
        rough = precision._replace(relative=max(precision.relative, _SIX_DIGITS))
        if rough != capped and self.at(rough).solves(_MARGIN) != linear:
            size = max(rough.relative, rough.amplitude, rough.weight)
            return fit, f"an error of {size:.1g} in its numbers can make it {other}"
        return fit, ""


def scaling(block: Block, known: float | Precision, solver: str | None = None) -> Law:
    """The growth with n uses, each tooth being one. `known` is the block's precision, or one tolerance."""
    reduced = reduce_block(block)
    if not reduced.unit[0]:
        return Law(0.0, 1)
    wide = reduced.is_wide and solver is None
    reduced.require_memory(plain=not wide)
    norms, count = reduced.norms[0], reduced.kraus.shape[3]

    # Each coordinate of h is scaled to move K̇ equally far, so that noise of strength ε gives singular
    # values of √ε and not of ε.
    scale = (1 / np.hypot(norms[:, None], norms)).ravel()
    system = _System(block, reduced)
    if isinstance(known, Precision):
        fit, doubt = system.decide(known)
    else:
        fit, doubt = system.fit(known / _MARGIN / scale, known / _MARGIN, spreads=False), ""
    rank, linear = fit.rank(_MARGIN), fit.solves(_MARGIN)

    uses = len(block.teeth)
    if linear:
        # The conditions on the scaled coordinates, made orthonormal: they are triangle.T @ basis.T.
        conditions = (fit.right[:rank] * fit.errors * scale).T
        basis, triangle = np.linalg.qr(conditions, mode="reduced" if wide else "complete")
        shortest = basis[:, :rank] @ np.linalg.solve(
            triangle[:rank].T, fit.reached[:rank] / fit.singular[:rank]
        )
        h = to_hermitian((scale * shortest).reshape(1, count, count))
        moved = replace(reduced, dkraus=reduced.derivative(h).reshape(reduced.dkraus.shape))
        if wide:
            alpha, _, excess = comb_program(moved, None, None, fixed=basis.T / scale)
        else:
            alpha, _, excess = comb_program(moved, None, solver, directions=scale[:, None] * basis[:, rank:])
        coefficient = float(4 * alpha[0] * reduced.unit[0] ** 2 / uses)
    else:
        reduced.require_memory(plain=True)
        directions = fit.right[:rank].T / fit.singular[:rank] / fit.errors[:, None]
        one, two, excess = comb_program(reduced, np.ones(1), solver, with_alpha=False, directions=directions)
        coefficient = float(((one[0] + two[0]) * reduced.unit[0] / uses) ** 2)
    warn_if_loose(float(excess[0]) * coefficient, coefficient)
    return Law(coefficient, 1 if linear else 2, doubt)


def _visible(block: Reduced, betas: Array) -> Array:
    """For each β of a stack, the real coordinates of the part that some comb can see."""
    parts = []
    for k in reversed(range(len(block.inputs))):
        d_in = block.inputs[k]
        split = betas.reshape(len(betas), -1, d_in, betas.shape[2] // d_in, d_in)
        dual = np.einsum("naibi->nab", split) / d_in
        parts.append((split - np.einsum("nab,ij->naibj", dual, np.eye(d_in))).reshape(len(betas), -1))
        if k:
            moving, resting = block.levels[k - 1]
            betas = columns(moving @ dual[:, None]) @ dagger(columns(resting))
    whole = np.concatenate(parts, axis=1)
    return np.concatenate([whole.real, whole.imag], axis=1)

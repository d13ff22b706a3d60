"""The leading term of the adaptive bound for many blocks.

The growth is linear exactly when some h makes β(h) invisible to every comb: β = Q ⊗ 1 on the last
input, with the trace of Q over the last output again of that form, and so on down to a number. That is
a linear system in h, which least squares decides, with each column divided by its own error.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.linalg import dagger
from qmetro_graph._model.precision import Precision
from qmetro_graph.compiler.blocks import Block
from qmetro_graph.solvers.hermitian import to_hermitian, to_real

from .branches import Branches
from .effort import newton_cost, require
from .envelope import warn_if_loose
from .programs import comb_program, norm_program
from .reduced import Reduced, columns
from .sectors import Sectors, cheapest_form
from .wide import gauge_jacobian

_MARGIN = 10.0  # what exceeds its typical error by this factor is real
_CLOSE = 3.0  # a decision that another margin within this factor reverses is close
_ROUND_OFF = 1e-14  # of the linear algebra here, and so the least error of any amplitude
_COARSEST = 1e-3  # a channel that was repaired by more is taken as it stands, and the rest is a doubt
_SIX_DIGITS = 1e-6
_WEIGHT = 1e7  # of ‖β‖² against ‖α‖, where it stands for ‖β‖² alone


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

    def left(self, margin: float) -> float:
        """The norm of the part of the target that is not reached."""
        return math.hypot(self.beyond, float(np.linalg.norm(self.reached[self.rank(margin) :])))

    def solves(self, margin: float) -> bool:
        """Whether what is left of the target is within its own error, and that of the columns used."""
        rank = self.rank(margin)
        used = float(np.linalg.norm(self.reached[:rank] / self.singular[:rank]))
        return self.left(margin) <= margin * (self.slack + self.spreads * used)


class _System:
    """The real linear system for the coordinates of h."""

    def __init__(self, block: Block, reduced: Reduced) -> None:
        """The unknowns are the `used` coordinates (family, row, column); a whole block is one family."""
        self.matrix, self.target = _in_sectors(reduced) if isinstance(reduced, Sectors) else _whole(reduced)
        self.used = (reduced.norms[:, :, None] * reduced.norms[:, None]).ravel() > 0
        self.matrix = self.matrix[:, self.used]
        self.reduced, self.root = reduced, math.sqrt(block.memory[0] * math.prod(d for d, _ in block.teeth))
        # The derivative as given may be much longer than the shortest one, and its errors are too.
        self.excess = math.sqrt((abs(block.vectors[1] / reduced.unit[0]) ** 2).sum()) / self.root

    def fit(self, errors: Array, slack: float, spreads: bool = True) -> _Fit:
        left, singular, right = np.linalg.svd(self.matrix / errors, full_matrices=False)
        reached = left.T @ self.target
        beyond = float(np.linalg.norm(self.target - left @ reached))
        return _Fit(errors, slack, singular, right, reached, beyond, spreads)

    def at(self, precision: Precision) -> _Fit:
        """An error η in the Choi matrix is one of η/ν, but no more than √η, in an operator of norm ν."""
        relative, weight = precision.relative, precision.weight
        norms = np.where(self.reduced.norms, self.reduced.norms, 1) / self.root
        absolute = max(precision.amplitude, _ROUND_OFF) + weight / np.maximum(norms, math.sqrt(weight))
        own = norms[:, :, None] * (relative * norms + absolute)[:, None]
        slopes = self.reduced.slope_norms / self.root
        slack = self.excess * (relative + _ROUND_OFF) + float(np.linalg.norm(slopes * absolute))
        slack += min(precision.slope / float(self.reduced.unit[0]), 10 * _COARSEST)
        return self.fit(self.root * np.hypot(own, own.swapaxes(1, 2)).ravel()[self.used], self.root * slack)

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
    reduced = cheapest_form(block, solver)
    if not reduced.unit[0]:
        return Law(0.0, 1)
    wide = reduced.is_wide and solver is None
    reduced.require_memory(plain=not wide)
    if isinstance(reduced, Sectors):
        require(reduced.sizes, 2 * reduced.work, newton_cost(reduced.sizes, 2).memory, several=True)
    norms, count = reduced.norms, reduced.kraus.shape[3]

    # Each coordinate of h is scaled to move K̇ equally far, so that noise of strength ε gives singular
    # values of √ε and not of ε.
    system = _System(block, reduced)
    scale = 1 / np.hypot(norms[:, :, None], norms[:, None]).ravel()[system.used]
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
        rows = np.zeros((1 + rank, len(system.used)))
        rows[:, system.used] = [scale * shortest, *(basis[:, :rank].T / scale)]
        h = to_hermitian(rows[0].reshape(-1, count, count))
        moved = replace(reduced, dkraus=reduced.derivative(h).reshape(reduced.dkraus.shape))
        if wide:
            alpha, _, excess, _ = comb_program(moved, None, None, fixed=rows[1:])
        else:
            alpha, _, excess, _ = comb_program(
                moved, None, solver, directions=scale[:, None] * basis[:, rank:]
            )
        coefficient = float(4 * alpha[0] * reduced.unit[0] ** 2 / uses)
    elif isinstance(reduced, Sectors):
        # At the h that minimises ‖α‖ + w‖β‖², the second term is above its least by no more than the first.
        weight = _WEIGHT / fit.left(_MARGIN) ** 2 * system.root**2
        alpha, beta, excess, _ = norm_program(reduced, np.array([weight]), None)
        coefficient, excess = float(4 * beta[0] / weight * reduced.unit[0] ** 2), excess + alpha / beta
    else:
        reduced.require_memory(plain=True)
        directions = fit.right[:rank].T / fit.singular[:rank] / fit.errors[:, None]
        one, two, excess, _ = comb_program(
            reduced, np.ones(1), solver, with_alpha=False, directions=directions
        )
        coefficient = float(((one[0] + two[0]) * reduced.unit[0] / uses) ** 2)
    warn_if_loose(float(excess[0]) * coefficient, coefficient)
    return Law(coefficient, 1 if linear else 2, doubt)


def _whole(block: Reduced) -> tuple[Array, Array]:
    """The matrix and the target of the system. A comb also sees how the number differs between branches."""
    branches, rows, outputs, count = block.kraus.shape
    ends, found = len(block.norms) // branches, []
    for k, (kraus, dkraus, resting) in enumerate(zip(block.kraus, block.dkraus, block.resting, strict=True)):
        left, right = (part.reshape(len(part), ends, outputs // ends, count) for part in (kraus, resting))
        units = np.einsum("aeop,beoq->epqab", -1j * left, right.conj(), optimize=True)
        moves = ((0.5 + 0.5j) * units + (0.5 - 0.5j) * units.swapaxes(1, 2)).reshape(-1, *units.shape[3:])
        given = dkraus.reshape(rows, -1) @ dagger(resting.reshape(len(resting), -1))
        found.append(_visible(block, k, np.concatenate([-given[None], moves])))
    matrix = scipy.linalg.block_diag(*(seen[1:].T for seen, _ in found))
    target = np.concatenate([seen[0] for seen, _ in found])
    if isinstance(block, Branches):
        apart = np.kron(scipy.linalg.helmert(branches), np.eye(2)) * math.sqrt(block.inputs[0])
        matrix = np.concatenate([matrix, apart @ scipy.linalg.block_diag(*(own[1:].T for _, own in found))])
        target = np.concatenate([target, apart @ np.concatenate([own[0] for _, own in found])])
    return matrix, target


def _in_sectors(block: Sectors) -> tuple[Array, Array]:
    """The same for one tooth, where iβ = iK̇K† + KhK† is Hermitian and only its trace is invisible."""
    matrix = gauge_jacobian(block.kraus[None], block.kraus[None], len(block.norms))
    target = -to_real(1j * columns(block.dkraus) @ dagger(columns(block.kraus)))
    trace = to_real(block.split(np.eye(len(block.places)))) / math.sqrt(len(block.places))
    return matrix - np.outer(trace, trace @ matrix), target - trace * (trace @ target)


def _visible(block: Reduced, item: int, betas: Array) -> tuple[Array, Array]:
    """For each β of a stack, in real coordinates: the part that some comb can see, and the number left."""
    parts = []
    for k in reversed(range(len(block.inputs))):
        d_in = block.inputs[k]
        split = betas.reshape(len(betas), -1, d_in, betas.shape[2] // d_in, d_in)
        dual = np.einsum("naibi->nab", split) / d_in
        parts.append((split - np.einsum("nab,ij->naibj", dual, np.eye(d_in))).reshape(len(betas), -1))
        if k:
            moving, resting = (part[item : item + 1] for part in block.levels[k - 1])
            betas = columns(moving @ dual[:, None]) @ dagger(columns(resting))
    whole = np.concatenate(parts, axis=1)
    return np.hstack([whole.real, whole.imag]), np.hstack([dual[:, 0].real, dual[:, 0].imag])

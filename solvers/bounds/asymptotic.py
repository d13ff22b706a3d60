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
from qmetro_graph._model.limits import memory_limit
from qmetro_graph._model.linalg import dagger
from qmetro_graph._model.precision import Precision
from qmetro_graph._model.spans import thin_svd
from qmetro_graph.compiler.blocks import Block
from qmetro_graph.solvers.hermitian import to_hermitian, to_real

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
_WEIGHT = 1e7  # of the term in β against that in α, where their sum stands for the first alone


class Law(NamedTuple):
    """The bound grows as coefficient·n^power. `doubt` tells why the power may be the other one."""

    coefficient: float
    power: int
    doubt: str = ""


class _Part(NamedTuple):
    """A part of the system with its columns divided by their `errors`, as an SVD, and its target's place."""

    errors: Array
    singular: Array
    right: Array
    reached: Array

    def above(self, margin: float) -> "_Part":
        kept = self.singular > margin
        return _Part(self.errors, self.singular[kept], self.right[kept], self.reached[kept])


class _Fit(NamedTuple):
    """`slack` is the target's error, and `beyond` the norm of what no column reaches."""

    parts: list[_Part]
    slack: float
    beyond: float
    spreads: bool

    def left(self, margin: float) -> float:
        """The norm of the part of the target that is not reached."""
        norms = (np.linalg.norm(part.reached[part.singular <= margin]) for part in self.parts)
        return math.hypot(self.beyond, *norms)

    def solves(self, margin: float) -> bool:
        """Whether what is left of the target is within its own error, and that of the columns used."""
        parts = (part.above(margin) for part in self.parts)
        used = math.hypot(*(np.linalg.norm(part.reached / part.singular) for part in parts))
        return self.left(margin) <= margin * (self.slack + self.spreads * used)


class _System:
    """The real linear system for the coordinates of h. It has a part for each branch, or just one."""

    def __init__(self, block: Block, reduced: Reduced) -> None:
        count = 1 if isinstance(reduced, Sectors) else len(reduced.kraus)
        self.used, self.parts = reduced.used.reshape(count, -1), []
        for k, used in enumerate(self.used):
            matrix, target = _in_sectors(reduced) if isinstance(reduced, Sectors) else _in_branch(reduced, k)
            self.parts.append((matrix[:, used], target))
        self.reduced, self.root = reduced, math.sqrt(block.memory[0] * math.prod(d for d, _ in block.teeth))
        # The derivative as given may be much longer than the shortest one, and its errors are too.
        self.excess = math.sqrt((abs(block.vectors[1] / reduced.unit[0]) ** 2).sum()) / self.root

    def split(self, values: Array) -> list[Array]:
        """From a number for each entry of h, those of each part's unknowns."""
        return [own[used] for own, used in zip(values.reshape(self.used.shape), self.used, strict=True)]

    def fit(self, errors: Array, slack: float, spreads: bool = True) -> _Fit:
        parts, beyond = [], 0.0
        for (matrix, target), own in zip(self.parts, self.split(errors), strict=True):
            left, singular, right = thin_svd(matrix / own)
            parts.append(_Part(own, singular, right, reached := left.T @ target))
            beyond = math.hypot(beyond, np.linalg.norm(target - left @ reached))
        return _Fit(parts, slack, beyond, spreads)

    def at(self, precision: Precision) -> _Fit:
        """An error η in the Choi matrix is one of η/ν, but no more than √η, in an operator of norm ν."""
        relative, weight = precision.relative, precision.weight
        norms = np.where(self.reduced.norms, self.reduced.norms, 1) / self.root
        absolute = max(precision.amplitude, _ROUND_OFF) + weight / np.maximum(norms, math.sqrt(weight))
        own = norms[:, :, None] * (relative * norms + absolute)[:, None]
        slopes = self.reduced.slope_norms / self.root
        slack = self.excess * (relative + _ROUND_OFF) + float(np.linalg.norm(slopes * absolute))
        slack += min(precision.slope / float(self.reduced.unit[0]), 10 * _COARSEST)
        return self.fit(self.root * np.hypot(own, own.swapaxes(1, 2)), self.root * slack)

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
    reduced.require_memory(plain=solver is not None)
    if isinstance(reduced, Sectors):
        require(reduced.sizes, 2 * reduced.work, newton_cost(reduced.sizes, 2).memory, several=True)

    # Each coordinate of h is scaled to move K̇ equally far, so that noise of strength ε gives singular
    # values of √ε and not of ε.
    system, lengths = _System(block, reduced), np.hypot(reduced.norms[:, :, None], reduced.norms[:, None])
    if isinstance(known, Precision):
        fit, doubt = system.decide(known)
    else:
        fit, doubt = system.fit(known / _MARGIN * lengths, known / _MARGIN, spreads=False), ""
    if fit.solves(_MARGIN):
        power, (value, excess) = 1, _linear(system, fit, system.split(lengths), solver)
    else:
        power, (value, excess) = 2, _quadratic(system, fit, solver)
    coefficient = float(value * reduced.unit[0] ** 2 / len(block.teeth) ** power)
    warn_if_loose(excess * coefficient, coefficient)
    return Law(coefficient, power, doubt)


def _linear(system: _System, fit: _Fit, lengths: list[Array], solver: str | None) -> tuple[float, float]:
    """4·min ‖α‖ over the h that solve the system, in the block's unit; and the solver's relative error."""
    reduced, count = system.reduced, system.reduced.kraus.shape[3]
    wide = reduced.is_wide and solver is None
    shortest, bases = [], []
    for part, length in zip((own.above(_MARGIN) for own in fit.parts), lengths, strict=True):
        # The conditions on the scaled coordinates, made orthonormal: they are triangle.T @ basis.T.
        rank, conditions = len(part.singular), (part.right * part.errors / length).T
        basis, triangle = np.linalg.qr(conditions, mode="reduced" if wide else "complete")
        steps = np.linalg.solve(triangle[:rank].T, part.reached / part.singular)
        shortest.append(basis[:, :rank] @ steps / length)
        bases.append(basis * length[:, None] if wide else basis[:, rank:] / length[:, None])
    h = np.zeros(system.used.shape)
    h[system.used] = np.concatenate(shortest)
    dkraus = reduced.derivative(to_hermitian(h.reshape(-1, count, count))).reshape(reduced.dkraus.shape)
    moved = replace(reduced, dkraus=dkraus)
    if wide:
        fixed = np.zeros((bases[0].shape[1], h.size))
        fixed[:, system.used[0]] = bases[0].T
        found = comb_program(moved, None, None, fixed=fixed)
    else:
        found = comb_program(moved, None, solver, directions=bases)
    return 4 * found.first[0], found.excess[0]


def _quadratic(system: _System, fit: _Fit, solver: str | None) -> tuple[float, float]:
    """The same for 4·min ‖β‖². The method for wide blocks needs α, so there β gets a large weight."""
    reduced, size = system.reduced, fit.left(_MARGIN) / system.root
    if isinstance(reduced, Sectors):
        # At the h that minimises ‖α‖ + w‖β‖², the second term is above its least by no more than the first.
        weight = _WEIGHT / size**2
        alpha, beta, excess, _ = norm_program(reduced, np.array([weight]), None)
        return 4 * beta[0] / weight, excess[0] + alpha[0] / beta[0]
    if reduced.memory(plain=True) > memory_limit():
        # Since α ⪰ 0, a dual point that is feasible with it is feasible without.
        signal = _WEIGHT / size
        found = comb_program(reduced, np.array([signal]), None)
    else:
        parts = (part.above(_MARGIN) for part in fit.parts)
        signal, directions = 1.0, [part.right.T / part.singular / part.errors[:, None] for part in parts]
        found = comb_program(reduced, np.ones(1), solver, with_alpha=False, directions=directions)
    return ((found.first[0] + found.second[0]) / signal) ** 2, found.excess[0]


def _in_branch(block: Reduced, k: int) -> tuple[Array, Array]:
    """The matrix and the target of the system for one branch, or for a whole block.

    A comb also sees how the number differs between branches. Adding a multiple of 1 to a branch's h shifts
    its number alone, so nothing is lost by asking that it vanish in all branches but the first.
    """
    kraus, dkraus, resting = block.kraus[k], block.dkraus[k], block.resting[k]
    ends = len(block.norms) // len(block.kraus)
    left, right = (part.reshape(len(part), ends, -1, part.shape[2]) for part in (kraus, resting))
    units = np.einsum("aeop,beoq->epqab", -1j * left, right.conj(), optimize=True)
    moves = ((0.5 + 0.5j) * units + (0.5 - 0.5j) * units.swapaxes(1, 2)).reshape(-1, *units.shape[3:])
    given = dkraus.reshape(len(dkraus), -1) @ dagger(resting.reshape(len(resting), -1))
    seen, number = _visible(block, k, np.concatenate([-given[None], moves]))
    if k:
        seen = np.hstack([seen, number * math.sqrt(block.inputs[0])])
    return seen[1:].T, seen[0]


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

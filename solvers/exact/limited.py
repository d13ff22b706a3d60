"""One use whose input has a limited mean: the optimum with any ancilla, from both sides.

The best QFI is a concave function F(m) of the mean. For Q = λ + μH ≻ 0, the unlimited problem of the Kraus
operators K·Q^(−1/2) gives the least c with F(m) ≤ c·(λ + μm), and an input at which the two touch. Two such
inputs, one on each side of the limit, mix into one that obeys it; and their chord is the next (λ, μ).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.linalg import dagger, largest
from qmetro_graph._model.mean import ROUNDING, Levels
from qmetro_graph.compiler.blocks import Block, SparseBlock
from qmetro_graph.solvers.bounds.sectors import in_sectors
from qmetro_graph.solvers.bounds.single import best_input

from . import protocol
from .driver import AGREEMENT, Optimum

_MOST_CHORDS = 40
_LEAST_OFFSET = 1e-7  # λ, beside Q at the limit. It is 0 where F is proportional to the mean
_CUT = 1e-11  # of an input's weights, beside the share of the highest level that the limit allows
_UNDER = 1e-12  # the share of the room left free, for rounding


class _Weighted(SparseBlock):
    """The Kraus operators K·S of a block of one tooth, with its memory as part of the wires."""

    def __init__(self, block: Block, factor: Array) -> None:
        outputs = block.vectors[0].shape[1] // len(factor)
        wide = sparse.kron(sparse.csr_array(factor), sparse.identity(outputs), "csr")
        vectors = tuple(sparse.csr_array(part @ wide, dtype=complex) for part in block.vectors)
        vars(self).update(_vectors=vectors, teeth=((factor.shape[1], outputs),))


class _Input(NamedTuple):
    """A purification φ[ancilla, input], its mean above the least, and its QFI."""

    state: Array
    mean: float
    qfi: float


class _Problem:
    """Like the solvers' own, its matrices on the inputs are φ†φ, so conjugate to density matrices."""

    def __init__(self, block: Block, levels: Levels, room: float, method: str) -> None:
        self.heights, self.room, self.method = levels.heights, room, method
        self.basis = np.eye(len(self.heights)) if levels.basis is None else levels.basis
        self.block, self.used = _Weighted(block, np.eye(len(self.basis))), method
        self.sectors, term = in_sectors(self.block), (self.basis * self.heights @ dagger(self.basis)).conj()
        mixing = largest(self.sectors.joined(self.sectors.split(term)) - term)
        self.keeps_sectors = mixing <= ROUNDING * room

    def attained(self, matrix: Array) -> _Input:
        cut = _CUT * min(1.0, self.room / (self.heights.max() or 1.0) or 1.0)
        if self.keeps_sectors:
            found, (column,) = protocol.in_sectors(self.sectors, matrix, cut)
            state, qfi = column.reshape(-1, len(matrix)), found.qfi * float(self.sectors.unit[0]) ** 2
        else:
            state = protocol.purification(matrix, cut)
            state /= np.linalg.norm(state)
            entries = len(state) * math.prod(self.block.shape) // len(matrix)
            require_memory(128 * entries, "The output of the best input", "Use fewer levels")
            value, slope = (
                (state @ part.reshape(len(part), len(matrix), -1)).reshape(len(part), -1).T
                for part in (self.block.kraus, self.block.dkraus)
            )
            qfi = protocol.output_qfi(value, slope).qfi
        return _Input(state, float((abs(state @ self.basis.conj()) ** 2).sum(axis=0) @ self.heights), qfi)

    def best(self, weights: Array) -> tuple[float, _Input]:
        """The least c with QFI ≤ c·Tr(ρQ), for Q with these eigenvalues; no input has an infinite one."""
        kept = np.isfinite(weights)
        factor = self.basis[:, kept] / np.sqrt(weights[kept])
        sectors = in_sectors(_Weighted(self.block, factor))
        found = best_input(sectors, self.method)
        self.used = found.method
        upper = found.upper * float(sectors.unit[0]) ** 2 * (1 + 1e-10)
        return upper, self.attained(factor.conj() @ found.state @ factor.T)

    def mixed(self, low: _Input, high: _Input) -> _Input:
        share = max(0.0, (self.room * (1 - _UNDER) - low.mean) / (high.mean - low.mean))
        rows = np.vstack([(1 - share) ** 0.5 * low.state, share**0.5 * high.state])
        return self.attained(dagger(rows) @ rows)


def limited_optimum(block: Block, levels: Levels, room: float, method: str = "auto") -> Optimum:
    """`levels` are those of H on all the block's inputs, and `room` the limit less its least eigenvalue."""
    problem, heights = _Problem(block, levels, room, method), levels.heights
    upper, high = problem.best(np.ones(len(heights)))
    found = high
    if high.mean > room:
        ground, low = problem.best(np.where(heights > 0, math.inf, 1.0))
        upper, found = upper if room else ground, problem.mixed(low, high) if room else low
        for _ in range(_MOST_CHORDS if room else 0):
            if upper - found.qfi <= AGREEMENT / 3 * upper:
                break
            slope = max(high.qfi - low.qfi, 0.0) / (high.mean - low.mean)
            share = min(slope * room / ((low.qfi + slope * (room - low.mean)) or 1.0), 1 - _LEAST_OFFSET)
            tangent, new = problem.best(1 - share + share * heights / room)
            upper = min(upper, tangent)
            if not low.mean < new.mean < high.mean:
                break
            low, high = (new, high) if new.mean <= room else (low, new)
            found = max(found, problem.mixed(low, high), key=lambda own: own.qfi)
    upper = (math.sqrt(upper) + 8e-15 * float(abs(block.vectors[1]).max())) ** 2
    converged = (
        not problem.sectors.unit[0] or not (room or found.qfi) or upper - found.qfi <= AGREEMENT * found.qfi
    )
    return Optimum(found.qfi, upper, converged, (found.state.reshape(-1, 1),), problem.used)

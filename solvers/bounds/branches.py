"""A block with a classical memory, as one *branch* for each state in which that memory comes in.

Turning the phases of the memory's states changes nothing, so some best h mixes no two hops, and some best
dual comb no two branches. The branches then share only the first dual, Q₀, and this form loses no tightness.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.linalg import dagger
from qmetro_graph.compiler.blocks import Block

from . import coupled
from .lmi import Lmi, Term
from .reduced import Counts, Level, Reduced, columns, costs, shortest, supports


def branch_costs(sizes: Counts, branches: int, ends: int) -> tuple[float, float]:
    """The work and the bytes of one solve, from the sizes of a branch and of one of its hops."""
    rows, width = float(sizes[2] + sizes[3]), float(ends * sizes[0] + sizes[1])
    work = 6 + rows**2 / 300 + rows**3 / 1.2e4 + width**2 / 2e3 + width**3 / 4e6
    return 40 + branches * work, branches * (48 * width**2 + 768 * rows**2)


def whole_sizes(sizes: Counts, branches: int, count: int) -> Counts:
    """The sizes of all branches as one block, of `count` Kraus operators."""
    return count**2, sizes[1] * branches**2, sizes[2] * branches, sizes[3] // math.isqrt(sizes[0]) * count


@dataclass(frozen=True, eq=False)
class Branches(Reduced):
    """One problem, whose batch is its branches. Each has its own h for every outgoing state of the memory.

    The axes of the operators are (branch, row, outgoing state ⊗ output, operator), and those of `norms` are
    (hop, operator). All are filled up with zeros.
    """

    is_one_problem = True

    @property
    def ends(self) -> int:
        return len(self.norms) // len(self.kraus)

    @cached_property
    def is_wide(self) -> bool:
        return False

    def _costs(self, wide: bool) -> tuple[float, float]:
        return branch_costs(self._sizes, len(self.kraus), self.ends)

    @cached_property
    def as_whole(self) -> tuple[float, float]:
        """The work and the bytes of a solve that does not know of the branches."""
        sizes = whole_sizes(self._sizes, len(self.kraus), int(np.count_nonzero(self.norms)))
        return min(costs(sizes, wide) for wide in (False, True))

    def by_hop(self, vectors: Array) -> Array:
        """With the axes (branch, outgoing state, row ⊗ output, operator)."""
        split = vectors.reshape(*vectors.shape[:2], self.ends, -1, vectors.shape[3]).swapaxes(1, 2)
        return split.reshape(len(vectors), self.ends, -1, vectors.shape[3])

    @property
    def slope_norms(self) -> Array:
        return np.reshape(np.linalg.norm(self.by_hop(self.dkraus), axis=2), self.norms.shape)

    def derivative(self, h: Array) -> Array:
        branches, rows, _, count = self.kraus.shape
        moved = self.kraus.reshape(branches, rows, self.ends, -1, count) @ h.reshape(
            branches, 1, -1, count, count
        )
        return columns(self.dkraus - 1j * moved.reshape(self.kraus.shape))

    def minimise(
        self, problem: Lmi, start: Array, directions: Sequence[Array] | None
    ) -> tuple[list[Array], Array]:
        """As `lmi.minimise`, for a problem that has one h of each branch first, and then Q₀.

        Each branch has its `directions`, in the coordinates of its hops without those of the padding.
        """
        branches, count = len(start), self.norms.shape[1]
        gauge, *duals = problem.terms
        sides = [side.reshape(*side.shape[:2], 2, self.ends, -1, count) for side in gauge]
        hops = [
            Term(*(side[:, :, :, b].reshape(*side.shape[:2], -1, count) for side in sides))
            for b in range(self.ends)
        ]
        first, gauges = duals[0].left.shape[3] ** 2, self.ends * count**2
        start = np.concatenate([np.zeros((branches, gauges)), start[:, count**2 :]], axis=1)
        start[:, gauges : gauges + first] = start[:, gauges : gauges + first].max(axis=0)
        lmi = Lmi(problem.constant, (*hops, *duals), 0 * start)

        # The unknowns are Q₀, the later duals of each branch, and h.
        places = np.arange(start.size).reshape(start.shape)
        eye = scipy.sparse.csc_array(scipy.sparse.identity(start.size))
        shared = sum(eye[:, own] for own in places[:, gauges : gauges + first])
        free = eye[:, places[:, :gauges].ravel()[self.used.ravel()]]
        free = free if directions is None else free @ csr_array(scipy.sparse.block_diag(directions))
        spread = scipy.sparse.hstack(
            [shared, eye[:, places[:, gauges + first :].ravel()], free], format="csr"
        )
        del free  # as large as a Newton matrix, if there are directions
        trace = problem.cost[0, count**2 : count**2 + first]
        cost = np.concatenate(
            [[trace @ start[0, gauges : gauges + first]], trace, np.zeros(spread.shape[1] - first)]
        )
        part = coupled.Inequality(replace(lmi, constant=lmi.constant + lmi.apply(start)), spread)
        solved = coupled.minimise(csr_array(cost[None]), [part])
        found = lmi.unpack(start + (spread @ solved.point).reshape(start.shape))
        h = np.stack(found[: self.ends], axis=1).reshape(-1, count, count)
        return [h, found[self.ends][:1], *found[self.ends + 1 :]], np.array([solved.excess])


@lru_cache(maxsize=8)
def in_branches(block: Block) -> Branches:
    """As `reduce_block`, for a block that has `hops`."""
    assert block.hops is not None
    (kraus, given), teeth = block.hops, block.teeth
    branches, ends, count, _ = kraus.shape
    norms = np.linalg.norm(kraus, axis=3)
    safe, overlap = np.where(norms, norms, 1), given @ dagger(kraus)
    gauge = ((overlap - dagger(overlap)) / (safe[..., None] ** 2 + safe[..., None, :] ** 2)) @ kraus
    dkraus, unit = shortest(given, gauge, branches * math.prod(d_in for d_in, _ in teeth))
    groups = [part.reshape(branches, ends * count, -1) for part in (kraus / safe[..., None], dkraus)]
    moving, (on_moving, derivative) = supports(groups, teeth)
    resting, (on_resting,) = supports(groups[:1], teeth)

    def arranged(vectors: Array) -> Array:
        split = vectors.reshape(*vectors.shape[:3], ends, count).swapaxes(2, 3)
        return split.reshape(*vectors.shape[:2], -1, count)

    scale = norms.reshape(branches, 1, 1, -1)
    return Branches(
        arranged(on_moving * scale),
        arranged(derivative),
        arranged(on_resting * scale),
        tuple(Level(*pair) for pair in zip(moving, resting, strict=True)),
        tuple(d_in for d_in, _ in teeth),
        norms.reshape(-1, count),
        np.array([unit]),
    )

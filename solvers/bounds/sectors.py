"""A large block of one tooth as a direct sum over the sectors of `pattern.py`, and when to use that form."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.limits import memory_limit
from qmetro_graph._model.linalg import dagger
from qmetro_graph.compiler.blocks import DEPENDENT, LARGE, Block

from . import pattern
from .branches import in_branches
from .effort import FEWEST_STEPS, Sizes, climb_cost, newton_cost, require
from .reduced import Reduced, columns, reduce_block, shortest

_LIGHT = 100  # the work of a solve under which sectors are not looked for
_HEAVY = 10_000  # and over which even a single one is better, since one use can then be climbed


def by_family(vectors: Array, families: int) -> Array:
    """From (sector, row, family ⊗ output, operator) to a matrix for each family, an operator a column."""
    split = vectors.reshape(-1, families, vectors.shape[2] // families, vectors.shape[3])
    return split.swapaxes(0, 1).reshape(families, -1, vectors.shape[3])


def mixed(vectors: Array, h: Array) -> Array:
    """The vectors (sector, row, family ⊗ output, operator), each family's times its own matrix."""
    if h.shape[1:] == (1, 1):
        return np.asarray(vectors * h.repeat(vectors.shape[2] // len(h))[:, None])
    product = (by_family(vectors, len(h)) @ h).reshape(len(h), -1, vectors.shape[2] // len(h), h.shape[2])
    return product.swapaxes(0, 1).reshape(*vectors.shape[:3], -1)


@dataclass(frozen=True, eq=False)
class Sectors(Reduced):
    """One problem, whose batch is its sectors. They share every variable, and h has a matrix for each family.

    The axes of the operators are (sector, input, family ⊗ output, operator), and those of `norms` are
    (family, operator). All are filled up with zeros. `places` is each input's flat index in the first two.
    """

    places: Array

    is_one_problem = True

    @cached_property
    def sizes(self) -> Sizes:
        sectors, d_in, outputs, count = self.kraus.shape
        return sectors, d_in, len(self.norms), outputs // len(self.norms), count

    @cached_property
    def shape(self) -> tuple[object, ...]:
        return self.sizes

    @cached_property
    def is_input(self) -> Array:
        """(sector, input): true but for padding."""
        return np.isin(np.arange(math.prod(self.sizes[:2])), self.places).reshape(self.sizes[:2])

    def split(self, matrix: Array) -> Array:
        """The sectors of a matrix on the inputs."""
        inputs = np.zeros(self.is_input.shape, int)
        inputs.ravel()[self.places] = np.arange(len(self.places))
        return np.asarray(
            matrix[inputs[:, :, None], inputs[:, None]] * self.is_input[:, :, None] * self.is_input[:, None]
        )

    def joined(self, sectors: Array) -> Array:
        """The matrix on the inputs that has these sectors."""
        sector, row = np.divmod(self.places, self.sizes[1])
        return np.asarray(sectors[sector[:, None], row[:, None], row] * (sector[:, None] == sector))

    @cached_property
    def is_wide(self) -> bool:
        return True

    def _costs(self, wide: bool) -> tuple[float, float]:
        return newton_cost(self.sizes, 2)

    def require_memory(self, plain: bool) -> None:
        """Nothing, since each program asks for what it needs itself."""

    @property
    def slope_norms(self) -> Array:
        return np.asarray(np.linalg.norm(by_family(self.dkraus, len(self.norms)), axis=1))

    def derivative(self, h: Array) -> Array:
        return columns(self.dkraus - 1j * mixed(self.kraus, h))


def cheapest_form(block: Block, solver: str | None) -> Reduced:
    """The block as sectors or branches if that is less work, and else whole. A cvxpy solver gets it whole."""
    if len(block.teeth) > 1 and solver is None and block.hops is not None:
        branches = in_branches(block)
        if branches.work < branches.as_whole[0] or branches.as_whole[1] > memory_limit():
            return branches
    if len(block.teeth) > 1 or solver is not None:
        return reduce_block(block)
    if math.prod(block.shape) > LARGE:
        return in_sectors(block)
    reduced = reduce_block(block)
    if reduced.work > _HEAVY or (reduced.work > _LIGHT and in_sectors(block).work < reduced.work / 2):
        return in_sectors(block)
    return reduced


@lru_cache(maxsize=4)
def in_sectors(block: Block) -> Sectors:
    """A block of one tooth in its sectors, or in a single one if those are too unequal to be of use."""
    count, memory_in, wires, memory_out = block.shape
    d_in = memory_in * block.teeth[0][0]
    patterns = (
        pattern.finest(*block.vectors, d_in),
        pattern.whole(count, d_in, wires * memory_in * memory_out // d_in),
    )
    found = min(patterns, key=lambda each: newton_cost(each.shape, 1))
    sectors, rows, families, _, count = found.shape
    work, memory = climb_cost(found.shape)
    require(found.shape, FEWEST_STEPS * work, memory)
    kraus, given = (found.arranged(part).reshape(sectors, rows, -1, count) for part in block.vectors)

    _, norms, mixing = np.linalg.svd(np.linalg.qr(by_family(kraus, families), mode="r"), full_matrices=False)
    norms[norms <= DEPENDENT * norms.max()] = 0
    kept, rank = np.flatnonzero(norms[:, 0]), np.count_nonzero(norms.any(axis=0))
    norms = norms[kept, :rank]
    mixing = dagger(mixing[kept, :rank]) * (norms > 0)[:, None]
    kraus, given = (
        mixed(part.reshape(sectors, rows, families, -1)[:, :, kept].reshape(sectors, rows, -1, count), mixing)
        for part in (kraus, given)
    )
    overlap = dagger(by_family(kraus, len(kept))) @ by_family(given, len(kept))
    sums = norms[:, :, None] ** 2 + norms[:, None] ** 2
    dkraus, unit = shortest(given, mixed(kraus, (overlap - dagger(overlap)) / np.where(sums, sums, 1)), d_in)
    return Sectors(kraus, dkraus, kraus, (), (rows,), norms, np.array([unit]), found.inputs)

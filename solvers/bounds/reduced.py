"""A block in the smallest bases that hold it, with θ in a unit that makes its derivative of order one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.linalg import dagger
from qmetro_graph._model.spans import triangle
from qmetro_graph.compiler.blocks import Block

_SUPPORT = 1e-12  # singular values of normalised vectors below this are rounding errors

Counts = tuple[int, int, int, int]  # see `Reduced._sizes`


class Level(NamedTuple):
    """One tooth but the last. Its isometry maps S_k into S_{k−1} ⊗ I_k ⊗ O_k, where S_k is the support.

    The axes are (batch, S_{k−1} ⊗ I_k, O_k, S_k). `moving` is for the support of the Kraus vectors and
    their derivatives, `resting` for that of the Kraus vectors alone.
    """

    moving: Array
    resting: Array


@dataclass(frozen=True, eq=False)
class Reduced:
    """A batch of blocks of one shape, whose memories are handed to the controller at both ends.

    `kraus` and `dkraus` have the axes (batch, S_{m−1} ⊗ I_m, O_m, count) on the moving support, and
    `resting` is `kraus` on the resting one. The Kraus vectors are orthogonal, with the norms `norms`.
    `dkraus` is the shortest of all equivalent derivatives, divided by `unit`: a QFI found from it is to
    be multiplied by unit². A block that does not depend on θ has the unit 0.
    """

    kraus: Array
    dkraus: Array
    resting: Array
    levels: tuple[Level, ...]
    inputs: tuple[int, ...]
    norms: Array
    unit: Array

    is_one_problem: ClassVar[bool] = False  # whether the batch is the parts of one problem

    @cached_property
    def shape(self) -> tuple[object, ...]:
        """Equal for blocks that can share a batch."""
        arrays = (self.kraus, self.resting, *(array for level in self.levels for array in level))
        return (self.inputs, *(array.shape[1:] for array in arrays))

    @cached_property
    def _sizes(self) -> Counts:
        """Of one step of the recursion: entries of h, of the duals, rows of Z, and rows for V V†."""
        _, rows, outputs, count = self.kraus.shape
        duals = sum((level.moving.shape[3] + level.resting.shape[3]) ** 2 for level in self.levels)
        lower = sum(level.moving.shape[1] + level.resting.shape[1] for level in self.levels)
        return count**2, duals + 4, rows + self.resting.shape[1] + lower, outputs * count

    def _costs(self, wide: bool) -> tuple[float, float]:
        """The work and the bytes of one solve, by the method for wide blocks or by the plain one."""
        return costs(self._sizes, wide)

    @cached_property
    def is_wide(self) -> bool:
        """Whether h is so large that eliminating it is the cheaper method."""
        return self._costs(True)[0] < self._costs(False)[0] / 2

    @cached_property
    def work(self) -> float:
        """The work of one solve, where a qubit channel with two Kraus operators takes about 1."""
        return self._costs(self.is_wide)[0]

    def memory(self, plain: bool) -> float:
        """The bytes that one solve needs; `plain` rules out the method for wide blocks."""
        return self._costs(self.is_wide and not plain)[1]

    def require_memory(self, plain: bool) -> None:
        """Raise `TooLargeError` if one solve does not fit."""
        teeth = len(self.inputs)
        what = f"a block of {teeth} steps" if teeth > 1 else "a channel or tooth"
        require_memory(
            self.memory(plain),
            f"The bound for {what} with {np.count_nonzero(self.norms)} independent Kraus operators",
            "Choose a smaller block_size" if teeth > 1 else "Describe the noise with fewer Kraus operators",
        )

    @property
    def used(self) -> Array:
        """Which entries of h join two operators, and no padding."""
        return np.asarray(self.norms[:, :, None] * self.norms[:, None] > 0)

    @property
    def slope_norms(self) -> Array:
        """Those of `dkraus`, arranged as `norms`."""
        return np.asarray(np.linalg.norm(self.dkraus, axis=(1, 2)))

    def derivative(self, h: Array) -> Array:
        """The columns V(h) = K̇ − iKh, side by side for all last outputs, so that α(h) = V V†."""
        return columns(self.dkraus - 1j * self.kraus @ h[:, None])

    def of_problems(self, values: Array) -> Array:
        """Upper bounds for each entry of the batch, as upper bounds for each problem."""
        return np.asarray(values.max(axis=0, keepdims=True)) if self.is_one_problem else values


def costs(sizes: Counts, wide: bool) -> tuple[float, float]:
    """`Reduced._costs`, from `Reduced._sizes`."""
    gauge, duals, rows, more = sizes
    if wide:
        entries = float(rows**2)
        work = 15 + entries * (gauge + duals) * (1 / 2e3 + entries / 2e6) + entries**3 / 4e6
        return work, 64 * entries * (entries + gauge + duals)
    unknowns, rows = float(gauge + duals), rows + more
    work = 0.5 + rows**2 / 200 + rows**3 / 4e3 + unknowns**2 / 1e3 + unknowns**3 / 4e6
    return work, 64 * unknowns**2 + 768.0 * rows**2


def columns(vectors: Array) -> Array:
    """Merge the last output with the Kraus index."""
    return vectors.reshape(*vectors.shape[:2], vectors.shape[2] * vectors.shape[3])


def stack(blocks: Sequence[Reduced]) -> Reduced:
    """One batch from several of the same shape."""
    if len(blocks) == 1:
        return blocks[0]
    names = ("kraus", "dkraus", "resting", "norms", "unit")
    arrays = {name: np.concatenate([getattr(block, name) for block in blocks]) for name in names}
    levels = tuple(
        Level(*map(np.concatenate, zip(*level, strict=True)))
        for level in zip(*(block.levels for block in blocks), strict=True)
    )
    return Reduced(levels=levels, inputs=blocks[0].inputs, **arrays)


@lru_cache(maxsize=32)
def reduce_block(block: Block) -> Reduced:
    """Reduce one block. A dual comb can be shorted to the supports, so this loses no tightness."""
    block = block.independent()
    count = len(block.kraus)
    kraus, given = block.kraus.reshape(count, -1), block.dkraus.reshape(count, -1)
    teeth = [list(tooth) for tooth in block.teeth]
    teeth[0][0] *= block.memory[0]
    teeth[-1][1] *= block.memory[1]

    # The h that makes K̇ − ihK shortest solves a Lyapunov equation in the diagonal Gram matrix.
    norms = np.linalg.norm(kraus, axis=1)
    overlap = given @ kraus.conj().T
    gauge = ((overlap - overlap.conj().T) / (norms[:, None] ** 2 + norms**2)) @ kraus
    dkraus, unit = shortest(given, gauge, math.prod(d_in for d_in, _ in teeth))

    directions = kraus / norms[:, None]
    moving, (on_moving, derivative) = supports([directions, dkraus], teeth)
    resting, (on_resting,) = supports([directions], teeth)
    return Reduced(
        on_moving * norms,
        derivative,
        on_resting * norms,
        tuple(Level(*pair) for pair in zip(moving, resting, strict=True)),
        tuple(d_in for d_in, _ in teeth),
        norms[None],
        np.array([unit]),
    )


def shortest(given: Array, gauge: Array, inputs: int) -> tuple[Array, float]:
    """The derivative without its part `gauge`, over its unit; and the unit, 0 if only rounding is left."""
    dkraus = given - gauge
    largest = float(np.abs(dkraus).max())
    if largest <= 1e-14 * np.abs(given).max():
        return 0 * dkraus, 0.0
    unit = largest * float(np.linalg.norm(dkraus / largest)) / math.sqrt(inputs)
    return dkraus / unit, unit


def supports(groups: list[Array], teeth: Sequence[Sequence[int]]) -> tuple[list[Array], list[Array]]:
    """Sweep through the teeth as through an MPS: the isometries, and each group in the last basis.

    A group has a vector in each row. In a batch of them, every support is as large as the largest.
    """
    rest, size = np.concatenate(groups, axis=-2).swapaxes(-1, -2), 1
    batch, isometries = math.prod(rest.shape[:-2]), []
    for d_in, d_out in teeth[:-1]:
        rest = rest.reshape(batch, size * d_in * d_out, -1)
        short = dagger(triangle(dagger(rest))) if rest.shape[2] > 64 * rest.shape[1] else rest
        left, weights, _ = np.linalg.svd(short, full_matrices=False)
        basis = left[:, :, (weights > _SUPPORT * weights[:, :1]).any(axis=0)]
        isometries.append(basis.reshape(batch, size * d_in, d_out, -1))
        rest, size = dagger(basis) @ rest, basis.shape[2]
    d_in, d_out = teeth[-1]
    return isometries, np.split(rest.reshape(batch, size * d_in, d_out, -1), len(groups), axis=3)

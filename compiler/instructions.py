"""The instruction set of a flat program: what the lowering writes and the executor reads.

An instruction is a row of `WIDTH` integers. Target, a and b name buffers, and site and neighbour name sites;
binding a program to memory turns them into addresses and variables.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array

MULTIPLY, GATHER, UNFOLD, FOLD, SPLIT, SPARSE = range(6)  # on buffers
FORM, PULL, DIFFERENTIATE, UPDATE, SHIFT_RIGHT, SHIFT_LEFT = range(6, 12)  # on variables
TRANSPOSE_A, TRANSPOSE_B, ACCUMULATE = 1, 2, 4
STACKED_TARGET, STACKED_A, STACKED_B = 8, 16, 32
"""The operand holds a matrix for each of `points` values of θ. Any other target gets their sum."""
COMPLEX, BRA, SLOPE = 64, 128, 256

MOST_ENTRIES = 2**31 - 1
"""Of one tensor: BLAS and LAPACK count in 32 bits, and so do the index tables."""


class Instruction(NamedTuple):
    """One step. The functions below build each kind, and say which fields it reads."""

    code: int
    target: int = 0
    a: int = 0
    b: int = 0
    rows: int = 0
    columns: int = 0
    inner: int = 0
    flags: int = 0
    weight: int = 0
    points: int = 1
    table: int = 0
    start: int = 0
    site: int = 0
    neighbour: int = 0


WIDTH = len(Instruction._fields)
CODE, TARGET, A, B, ROWS, COLUMNS, INNER, FLAGS, WEIGHT, POINTS, TABLE, START, SITE, NEIGHBOUR = range(WIDTH)


class Stack(NamedTuple):
    """A message read as matrices of this `side`. Each table is a start and a length.

    Entry c of matrix r lies at slices[r] + cells[c], or is zero where cells[c] is −1. The butterflies of a
    matrix follow its cells.
    """

    side: int
    cells: tuple[int, int]
    slices: tuple[int, int]

    def entries(self, flags: int) -> int:
        return self.slices[1] * self.side**2 * (2 if flags & COMPLEX else 1)


class Factors(NamedTuple):
    """An environment Σ A_r ⊗ B_r, as two buffers of complex matrices, with their sides and their number.

    The table has the row of the variable for each level of A, and then of B.
    """

    a: int
    b: int
    rows: int
    columns: int
    inner: int
    table: int


def multiply(
    target: int, a: int, b: int, shape: Sequence[int], flags: int, weight: int, points: int = 1
) -> Instruction:
    """target = weight · op(a) op(b), or += with `ACCUMULATE`; `shape` is (rows, columns, inner)."""
    return Instruction(MULTIPLY, target, a, b, shape[0], shape[1], shape[2], flags, weight, points)


def gather(target: int, source: int, table: tuple[int, int], points: int = 1) -> Instruction:
    """target[i] = source[table[i]], for a permutation given by its start and length, at each point."""
    return Instruction(GATHER, target, source, rows=table[1], points=points, table=table[0])


def _stacked(
    code: int, target: int, source: int, stack: Stack, flags: int, weight: int, start: int
) -> Instruction:
    (cells, length), (slices, count), side = stack.cells, stack.slices, stack.side
    return Instruction(
        code, target, source, 0, side, slices, length - side**2, flags, weight, count, cells, start
    )


def unfold(
    target: int, message: int, stack: Stack, flags: int, weight: int = 1, start: int = 0
) -> Instruction:
    """Write a message's matrices to `target` from `start` on, as real forms or as `COMPLEX` ones."""
    return _stacked(UNFOLD, target, message, stack, flags, weight, start)


def fold(message: int, source: int, stack: Stack, flags: int, weight: int) -> Instruction:
    """The transpose of `unfold`: of `COMPLEX` matrices it takes the Hermitian part. It may `ACCUMULATE`."""
    return _stacked(FOLD, message, source, stack, flags, weight, 0)


def split(
    target: int, source: int, start: int, shape: Sequence[int], table: int, *, is_bra: bool
) -> Instruction:
    """The real matrix of the ket or the bra of W, which lies in `source` from `start` on.

    `shape` is (narrow side, wide side, Kraus rank), and the table is that of `Factors`.
    """
    return Instruction(
        SPLIT, target, source, 0, shape[0], shape[1], shape[2], BRA * is_bra, table=table, start=start
    )


def sparse(
    target: int,
    source: int,
    entries: int,
    start: int,
    shape: Sequence[int],
    table: int,
    count: int,
    flags: int,
) -> Instruction:
    """`count` matrices whose Hermitian parts are Σ W X W†, or with `SLOPE` the derivatives by W of that.

    `shape` is (the side of X, the side of the result, the terms). The entries of W lie from `start` on, and
    those of its derivative after them.
    """
    return Instruction(
        SPARSE, target, source, entries, shape[0], shape[1], shape[2], flags, 0, count, table, start
    )


def form(site: int) -> Instruction:
    """Write a variable's tensor."""
    return Instruction(FORM, site=site)


def pull(site: int, factors: Factors) -> Instruction:
    """Apply a factored environment to its variable, and keep the result for `differentiate`."""
    return Instruction(PULL, site=site, **factors._asdict())


def differentiate(site: int, *, is_root: bool = False) -> Instruction:
    """Turn a variable's environment into its gradient. An MPO's root also adds its pre-QFI to the result."""
    return Instruction(DIFFERENTIATE, site=site, flags=ACCUMULATE * is_root)


def update(site: int, factors: Factors | None = None) -> Instruction:
    """Replace a variable by a better one for its environment, which is formed or has these factors."""
    return Instruction(UPDATE, site=site, **(factors._asdict() if factors else {}))


def shift(site: int, neighbour: int, *, rightwards: bool) -> Instruction:
    """Move the centre of a chain from a site to its neighbour."""
    return Instruction(SHIFT_RIGHT if rightwards else SHIFT_LEFT, site=site, neighbour=neighbour)


def as_code(instructions: Sequence[Instruction]) -> Array:
    return np.fromiter(chain.from_iterable(instructions), np.int64).reshape(-1, WIDTH)


def multiplications(code: Array) -> int:
    """The multiplications in the contractions of an instruction list."""
    dense, sparse = code[code[:, CODE] == MULTIPLY], code[code[:, CODE] == SPARSE]
    terms = sparse[:, INNER] * sparse[:, POINTS] * np.where(sparse[:, FLAGS] & SLOPE, 8, 4)
    return int(dense[:, [ROWS, COLUMNS, INNER, POINTS]].prod(axis=1).sum() + terms.sum())

"""The instruction set of a flat program: what the lowering writes and the executor reads.

An instruction is a row of `WIDTH` integers. Target, a and b name buffers, and site and neighbour name sites;
binding a program to memory turns them into addresses and variables.
"""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array

MULTIPLY, GATHER, FORM, DIFFERENTIATE, UPDATE, SHIFT_RIGHT, SHIFT_LEFT = range(7)
TRANSPOSE_A, TRANSPOSE_B, ACCUMULATE = 1, 2, 4
STACKED_TARGET, STACKED_A, STACKED_B = 8, 16, 32
"""The operand holds a matrix for each of `points` values of θ. Any other target gets their sum."""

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
    site: int = 0
    neighbour: int = 0


WIDTH = len(Instruction._fields)
CODE, TARGET, A, B, ROWS, COLUMNS, INNER, FLAGS, WEIGHT, POINTS, TABLE, SITE, NEIGHBOUR = range(WIDTH)


def multiply(
    target: int, a: int, b: int, shape: Sequence[int], flags: int, weight: int, points: int = 1
) -> Instruction:
    """target = weight · op(a) op(b), or += with `ACCUMULATE`; `shape` is (rows, columns, inner)."""
    return Instruction(MULTIPLY, target, a, b, shape[0], shape[1], shape[2], flags, weight, points)


def gather(target: int, source: int, table: tuple[int, int], points: int = 1) -> Instruction:
    """target[i] = source[table[i]], for a permutation given by its start and length, at each point."""
    return Instruction(GATHER, target, source, rows=table[1], points=points, table=table[0])


def form(site: int) -> Instruction:
    """Write a variable's tensor."""
    return Instruction(FORM, site=site)


def differentiate(site: int, *, is_root: bool = False) -> Instruction:
    """Turn a variable's environment into its gradient. An MPO's root also adds its pre-QFI to the result."""
    return Instruction(DIFFERENTIATE, site=site, flags=ACCUMULATE * is_root)


def update(site: int) -> Instruction:
    """Replace a variable by the best one for its environment."""
    return Instruction(UPDATE, site=site)


def shift(site: int, neighbour: int, *, rightwards: bool) -> Instruction:
    """Move the centre of a chain from a site to its neighbour."""
    return Instruction(SHIFT_RIGHT if rightwards else SHIFT_LEFT, site=site, neighbour=neighbour)


def as_code(instructions: Sequence[Instruction]) -> Array:
    return np.fromiter(chain.from_iterable(instructions), np.int64).reshape(-1, WIDTH)


def multiplications(code: Array) -> int:
    """The multiplications in the matrix products of an instruction list."""
    return int(code[:, [ROWS, COLUMNS, INNER, POINTS]].prod(axis=1).sum())


def validate(code: Array, buffer_sizes: Array, tables: Array, variables: Iterable[int]) -> None:
    """Raise unless every instruction stays inside its buffers: compiled code checks no index."""

    def require(holds: Array | np.bool_ | bool, what: str) -> None:
        if not (holds.all() if isinstance(holds, np.ndarray) else holds):
            raise AssertionError(f"The compiler wrote an instruction {what}. Please report this graph.")

    kind, buffers = code[:, CODE], code[:, [TARGET, A, B]]
    require((kind >= MULTIPLY) & (kind <= SHIFT_LEFT), "of no known kind")
    require((buffers >= 0) & (buffers < len(buffer_sizes)), "that names no buffer")
    require(buffer_sizes <= MOST_ENTRIES, "whose sizes pass 32 bits")

    products = code[kind == MULTIPLY]
    rows, columns, inner, points = sizes = products[:, [ROWS, COLUMNS, INNER, POINTS]].T
    require((sizes >= 1) & (sizes <= MOST_ENTRIES), "with an impossible shape")
    entries = (rows * columns, rows * inner, inner * columns)
    for operand, flag, size in zip(
        (TARGET, A, B), (STACKED_TARGET, STACKED_A, STACKED_B), entries, strict=True
    ):
        room = buffer_sizes[products[:, operand]] // np.where(products[:, FLAGS] & flag, points, 1)
        require(size <= room, "that overruns a buffer")

    gathers = code[kind == GATHER]
    require(
        gathers[:, [ROWS]] * gathers[:, [POINTS]] <= buffer_sizes[gathers[:, [TARGET, A]]],
        "that overruns a buffer",
    )
    for start, length in set(zip(gathers[:, TABLE].tolist(), gathers[:, ROWS].tolist(), strict=True)):
        table = tables[start : start + length]
        require(len(table) == length > table.max(initial=0) and table.min() >= 0, "with no permutation")

    moves = (kind == MULTIPLY) | (kind == GATHER)
    require(buffers[moves, :1] != buffers[moves, 1:], "that overwrites its own operand")
    sites = (
        code[~moves, SITE].tolist() + code[(kind == SHIFT_RIGHT) | (kind == SHIFT_LEFT), NEIGHBOUR].tolist()
    )
    require(set(variables).issuperset(sites), "on a site that is no variable")

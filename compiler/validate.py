"""Check that every instruction stays inside its buffers: compiled code checks no index."""

from collections.abc import Mapping

import numpy as np

from qmetro_graph._model.arrays import Array

from . import instructions as ins
from .instructions import Instruction

_OVERRUN = "that overruns a buffer"


def _require(holds: Array | np.bool_ | bool, what: str) -> None:
    if not (holds.all() if isinstance(holds, np.ndarray) else holds):
        raise AssertionError(f"The compiler wrote an instruction {what}. Please report this graph.")


def _products(code: Array, buffer_sizes: Array) -> None:
    rows, columns, inner, points = sizes = code[:, [ins.ROWS, ins.COLUMNS, ins.INNER, ins.POINTS]].T
    _require((sizes >= 1) & (sizes <= ins.MOST_ENTRIES), "with an impossible shape")
    for operand, flag, size in (
        (ins.TARGET, ins.STACKED_TARGET, rows * columns),
        (ins.A, ins.STACKED_A, rows * inner),
        (ins.B, ins.STACKED_B, inner * columns),
    ):
        _require(
            size <= buffer_sizes[code[:, operand]] // np.where(code[:, ins.FLAGS] & flag, points, 1), _OVERRUN
        )


def _gathers(code: Array, buffer_sizes: Array, tables: Array) -> None:
    _require(
        code[:, [ins.ROWS]] * code[:, [ins.POINTS]] <= buffer_sizes[code[:, [ins.TARGET, ins.A]]], _OVERRUN
    )
    for start, length in set(zip(code[:, ins.TABLE].tolist(), code[:, ins.ROWS].tolist(), strict=True)):
        table = tables[start : start + length]
        _require(len(table) == length > table.max(initial=0) and table.min() >= 0, "with no permutation")


def _factored(op: Instruction, tables: Array) -> None:
    """An instruction of a factored site, with sizes in the place of its buffers and its variable's side."""

    def top(start: int, length: int, least: int = 0) -> int:
        table = tables[start : start + length]
        _require(start >= 0 and len(table) == length and table.min(initial=0) >= least, "with a faulty table")
        return int(table.max(initial=0))

    n, w, count = op.rows, op.columns, op.points
    if op.code in (ins.UNFOLD, ins.FOLD):
        stack, message = (op.target, op.a) if op.code == ins.UNFOLD else (op.a, op.target)
        fits = op.start + count * n * n * (2 if op.flags & ins.COMPLEX else 1) <= stack
        fits &= top(op.table, n * n, -1) + top(w, count) < message and top(op.table + n * n, op.inner) < n * n
    elif op.code == ins.SPARSE:
        rank = top(op.table, 1)
        entries, levels = top(op.table + 1, rank + 1), op.table + rank + 2
        fits = top(levels, entries) < n and top(levels + entries, entries) < w
        fits &= op.start + entries * (4 if op.flags & ins.SLOPE else 2) <= op.b
        fits &= 2 * count * n * n <= op.a and 2 * count * w * w <= op.target
    elif op.code == ins.SPLIT:
        size = 2 * n * w * op.inner
        fits = op.start + size <= op.a and size * (1 if op.flags & ins.BRA else 2) <= op.target
        fits &= top(op.table, n) + top(op.table + n, w) < n * w
    else:
        fits = 2 * op.inner * n * n <= op.a and 2 * op.inner * w * w <= op.b
        fits &= top(op.table, n) + top(op.table + n, w) < n * w == op.site
    _require(fits and min(op) >= min(0, op.weight), _OVERRUN)


def validate(code: Array, buffer_sizes: Array, tables: Array, variables: Mapping[int, int]) -> None:
    """`variables` has the side of each variable site: the product of its dimensions."""
    kind, buffers = code[:, ins.CODE], code[:, [ins.TARGET, ins.A, ins.B]]
    _require((kind >= ins.MULTIPLY) & (kind <= ins.SHIFT_LEFT), "of no known kind")
    _require((buffers >= 0) & (buffers < len(buffer_sizes)), "that names no buffer")
    _require(buffer_sizes <= ins.MOST_ENTRIES, "whose sizes pass 32 bits")
    _products(code[kind == ins.MULTIPLY], buffer_sizes)
    _gathers(code[kind == ins.GATHER], buffer_sizes, tables)
    moves = kind < ins.FORM
    _require(buffers[moves, :1] != buffers[moves, 1:], "that overwrites its own operand")
    sites = code[~moves, ins.SITE].tolist() + code[kind >= ins.SHIFT_RIGHT, ins.NEIGHBOUR].tolist()
    _require(variables.keys() >= set(sites), "on a site that is no variable")

    rest = code[(kind > ins.GATHER) & (moves | (kind == ins.PULL) | (code[:, ins.INNER] != 0))]
    if len(rest):
        rest[:, ins.TARGET : ins.B + 1] = buffer_sizes[rest[:, ins.TARGET : ins.B + 1]]
        rest[:, ins.SITE] = [variables.get(site, 0) for site in rest[:, ins.SITE].tolist()]
        for row in set(map(tuple, rest.tolist())):
            _factored(Instruction(*row), tables)

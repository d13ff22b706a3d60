"""Real matrix products. Small ones go to BLAS only where it has a short cut for them.

OpenBLAS has one for AVX-512. Its kernels for AVX2 copy both factors to a buffer, under a lock that all
threads share: that is half of a small product's time, and a second core then gains nothing. So there the
product is summed in place, in tiles that fit the registers.
"""

import ctypes
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from qmetro_graph._model.threads import openblas_kernels

from .arrays import Vector
from .kernels import kernel
from .native import PLAIN, TRANSPOSED, fortran, global_of
from .views import address

_dgemm, dgemv = (fortran("blas", name) for name in ("dgemm", "dgemv"))

SMALL = 2**17  # multiplications, above which the copies pay
_LONGEST = 256  # sum, so that eight columns of b stay in the cache
_LONG, _WORD = ir.IntType(64), ir.IntType(32)
_FOUR = ir.VectorType(ir.DoubleType(), 4)
_SYMBOL = "qmetro_graph_blas_copies"
blas_copies = ctypes.c_int64(bool(openblas_kernels() & {"haswell", "zen"}))
binding.add_symbol(_SYMBOL, ctypes.addressof(blas_copies))


def _fourfold(builder: Any, value: Any) -> Any:
    nothing = ir.VectorType(value.type, 4)(None)
    first = builder.insert_element(nothing, value, _WORD(0))
    return builder.shuffle_vector(first, nothing, ir.VectorType(_WORD, 4)(None))


def _tile(height: int, vectors: int) -> Any:
    """Up to `height` rows, and eight columns or up to four. Spare rows repeat the first, and are dropped."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows, columns, inner, weight, a, down, along, b, b_stride, kept, out, stride = values
        fma = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_FOUR, [_FOUR] * 3), "llvm.fma.v4f64"
        )

        def place(start: Any, line: Any, step: Any, vector: int) -> Any:
            entry = builder.gep(start, [builder.add(builder.mul(line, step), _LONG(4 * vector))])
            return builder.bitcast(entry, _FOUR.as_pointer())

        held = [builder.icmp_signed("<", _LONG(i), rows) for i in range(height)]
        starts = [builder.mul(builder.select(held[i], _LONG(i), _LONG(0)), down) for i in range(height)]
        sums = [[cgutils.alloca_once_value(builder, _FOUR(None)) for _ in range(vectors)] for _ in held]
        with cgutils.for_range(builder, inner) as loop:
            line = [builder.load(place(b, loop.index, b_stride, j), align=8) for j in range(vectors)]
            column = builder.gep(a, [builder.mul(loop.index, along)])
            for start, row in zip(starts, sums, strict=True):
                entry = _fourfold(builder, builder.load(builder.gep(column, [start])))
                for four, total in zip(line, row, strict=True):
                    builder.store(builder.call(fma, [entry, four, builder.load(total)]), total)
        results = cgutils.alloca_once(builder, _FOUR, height * vectors)
        for k, total in enumerate(total for row in sums for total in row):
            scaled = builder.fmul(builder.load(total), _fourfold(builder, weight))
            builder.store(scaled, builder.gep(results, [_LONG(k)]))

        def store(source: Any, target: Any) -> None:
            with builder.if_then(kept):
                builder.store(builder.fadd(builder.load(source), builder.load(target, align=8)), source)
            builder.store(builder.load(source), target, align=8)

        with cgutils.for_range(builder, builder.select(held[-1], _LONG(height), rows)) as loop:
            fours = builder.gep(results, [builder.mul(loop.index, _LONG(vectors))])
            with builder.if_else(builder.icmp_signed(">=", columns, _LONG(4))) as (whole, part):
                with whole:
                    for j in range(vectors):
                        store(builder.gep(fours, [_LONG(j)]), place(out, loop.index, stride, j))
                with part, cgutils.for_range(builder, columns) as column:
                    pair = (
                        builder.bitcast(own, out.type) for own in (fours, place(out, loop.index, stride, 0))
                    )
                    store(*(builder.gep(own, [column.index]) for own in pair))
        return context.get_dummy_value()

    def typed(_: Any, tile: Any) -> Any:
        def unpacked(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return generate(context, builder, signature, cgutils.unpack_tuple(builder, values[0]))

        return types.void(tile), unpacked

    return intrinsic(typed)


def _has_tiles(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not {"+avx2", "+fma"} <= set(context.codegen().magic_tuple()[2].split(",")):
            return context.get_constant(types.boolean, False)
        flag = global_of(builder, _LONG, _SYMBOL)
        return builder.icmp_signed("!=", builder.load(flag), _LONG(0))

    return types.boolean(), generate


def _panel(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            return builder.alloca(ir.DoubleType(), 8 * _LONGEST)

    return types.CPointer(types.float64)(), generate


_wide, _narrow = _tile(4, 2), _tile(8, 1)
has_tiles: Any = intrinsic(_has_tiles)
panel: Any = intrinsic(_panel)
"""Room on the stack for eight columns."""


@kernel
def multiply(
    m: int,
    n: int,
    k: int,
    weight: float,
    a: Vector,
    a_form: int,
    b: Vector,
    b_form: int,
    kept: bool,
    out: Vector,
) -> None:
    """out = weight · op(a) op(b), plus what it holds if that is `kept`. The factors are m × k and k × n."""
    a_stride, b_stride = k if a_form == PLAIN else m, n if b_form == PLAIN else k
    if not has_tiles() or m * n * k > SMALL or k > _LONGEST:
        # BLAS is column-major, and computes the transpose.
        _dgemm((b_form, a_form, n, m, k, weight, b, b_stride, a, a_stride, 1.0 * kept, out, n))
        return
    if n == 1 or m == 1:
        matrix, vector, size, is_dot = (a, b, m, a_form == PLAIN) if n == 1 else (b, a, n, b_form != PLAIN)
        form, rows, columns = (TRANSPOSED, k, size) if is_dot else (PLAIN, size, k)
        dgemv((form, rows, columns, weight, matrix, rows, vector, 1, 1.0 * kept, out, 1))
        return
    down, along = (k, 1) if a_form == PLAIN else (1, m)
    j, turned = 0, panel()
    while j < n:
        width = 8 if n - j >= 8 else 4 if n - j >= 4 else n - j
        own, stride = address(b, j), n
        if b_form != PLAIN or width < 4:
            own, stride = turned, 8
            for column in range(width if width > 4 else 4):
                source = address(b, (j + (column if column < width else 0)) * (1 if b_form == PLAIN else k))
                step = n if b_form == PLAIN else 1
                for p in range(k):
                    turned[8 * p + column] = source[p * step]
        i = 0
        while i < m:
            left, target = address(a, i * down), address(out, i * n + j)
            tile = (m - i, width, k, weight, left, down, along, own, stride, kept, target, n)
            if width == 8:
                _wide(tile)
            else:
                _narrow(tile)
            i += 4 if width == 8 else 8
        j += width

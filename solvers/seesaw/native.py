"""Call SciPy's BLAS and LAPACK from compiled code, with no copy or check in between.

Routines are linked by name, not by address, so that Numba can cache their callers on disk.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

PLAIN, TRANSPOSED, ADJOINT = map(ord, "NTC")


def global_of(builder: Any, kind: Any, symbol: str) -> Any:
    """A pointer to the variable that was linked under this name. It is declared once in each module."""
    return builder.module.globals.get(symbol) or cgutils.add_global_variable(builder.module, kind, symbol)


def _by_reference(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.CPointer):
        return value
    if isinstance(kind, types.Integer):
        value = context.cast(builder, value, kind, types.int32)
    return cgutils.alloca_once_value(builder, value)


def fortran(library: str, name: str) -> Any:
    """A routine that takes one tuple of arrays, pointers and numbers, all by reference.

    A letter is given as its code, whose first byte it is on the little-endian machines that Numba supports.
    """
    symbol = f"qmetro_graph_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def typed(_: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True)
            pointers = [
                builder.bitcast(_by_reference(context, builder, *p), cgutils.voidptr_t) for p in pairs
            ]
            prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)
            return context.get_dummy_value()

        return types.void(arguments), generate

    return intrinsic(typed)

"""Call SciPy's BLAS and LAPACK from compiled code, with no copy or check in between.

Routines are linked by name, not by address, so that Numba can cache their callers on disk.
"""

import contextlib
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import caching, cgutils
from numba.extending import get_cython_function_address, intrinsic

from qmetro_graph._model.errors import SolverError
from qmetro_graph.compiler import instructions, network

from . import layout

_Function = TypeVar("_Function", bound=Callable[..., Any])

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise SolverError(
        "NUMBA_DISABLE_JIT is set, but the optimiser calls BLAS through pointers, which only compiled code "
        "can. Unset it for this process. Exact optima and bounds work without Numba."
    )


class _Cache(caching.FunctionCache):
    """Numba's cache on disk. Whatever is wrong with it costs a compilation, and nothing else."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unreadable or cut short; an empty index lets the new code be saved
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, a quota, or an index that could not be mended
            super().save_overload(sig, data)


@cache
def _sources() -> str:
    """A digest of all that is compiled in: Numba watches a kernel's own file, but not its callees'."""
    here = Path(__file__).parent
    texts = [path.read_bytes() for path in sorted(here.glob("*.py"))]
    compiled = [text for text in texts if b"@kernel" in text]
    constants = [Path(str(module.__file__)).read_bytes() for module in (layout, instructions, network)]
    return hashlib.sha256(b"".join(compiled + constants)).hexdigest()[:8]


def kernel(function: _Function) -> _Function:
    """Compile a function on first use. A division by zero gives inf or NaN, which the search discards.

    No `fastmath`: it rounds differently in freshly compiled and in cached code, and one seed must give one
    result.
    """
    function.__qualname__ += f"_{_sources()}"  # the name of its cache file
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder can be written
        compiled._cache = _Cache(function)
    return cast(_Function, compiled)


def _by_reference(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.CPointer):
        return value
    if isinstance(kind, types.Integer) and kind != types.uint8:
        value = context.cast(builder, value, kind, types.int32)
    return cgutils.alloca_once_value(builder, value)


def fortran(library: str, name: str) -> Any:
    """A routine that takes one tuple of arrays, pointers, numbers and `uint8` letters, all by reference."""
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


def _address(_: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(
            context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]]
        )

    return types.CPointer(array.dtype)(array, types.intp), generate


address: Any = intrinsic(_address)
"""A pointer to `array[offset]`. Unlike a slice, it needs no reference counting."""

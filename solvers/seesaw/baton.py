"""How threads take turns in the interpreter between two kernels, without falling asleep.

A thread that finds the interpreter's lock taken sleeps, and waking it takes longer than a small kernel runs.
So a kernel that returns to Python first spins for a baton, which the next call of a kernel puts down. The
baton guards nothing: a thread that has spun for too long goes on without it.
"""

import ctypes
import platform
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .native import global_of

_SPINS = 3000  # about a tenth of a millisecond
_LONG, _SYMBOL = ir.IntType(64), "qmetro_graph_baton"
_room = (ctypes.c_int64 * 32)()  # its middle is in a cache line of its own
binding.add_symbol(_SYMBOL, ctypes.addressof(_room) + 128)


def relax(builder: Any) -> None:
    """One turn of a spinning loop, which leaves the core to its other hardware thread."""
    if platform.machine().lower() in ("x86_64", "amd64"):
        prototype = ir.FunctionType(ir.VoidType(), [])
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, "llvm.x86.sse2.pause"), [])


def _put_down(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store_atomic(_LONG(0), global_of(builder, _LONG, _SYMBOL), "monotonic", 8)
        return context.get_dummy_value()

    return types.void(), generate


def _pick_up(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        baton = global_of(builder, _LONG, _SYMBOL)
        with cgutils.for_range(builder, _LONG(_SPINS)) as loop:
            is_free = builder.icmp_signed("==", builder.load_atomic(baton, "monotonic", 8), _LONG(0))
            with builder.if_then(is_free):
                before = builder.atomic_rmw("xchg", baton, _LONG(1), "monotonic")
                with builder.if_then(builder.icmp_signed("==", before, _LONG(0))):
                    loop.do_break()
            relax(builder)
        return context.get_dummy_value()

    return types.void(), generate


put_down: Any = intrinsic(_put_down)
pick_up: Any = intrinsic(_pick_up)

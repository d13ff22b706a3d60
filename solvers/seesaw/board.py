"""How the lanes of one call keep in step: each counts its progress on a board, where the others watch it.

A wait is a few microseconds, far less than a thread needs to fall asleep and wake, so a lane spins. Call r
counts from r · 2³². A board with one row is that of a call that runs alone.
"""

import ctypes
import os
import time
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from qmetro_graph._model.arrays import Array

from .arrays import Rows
from .baton import relax
from .kernels import Need, kernel_for

IS_AVAILABLE = os.name == "posix"
GONE = 2**62
"""The progress of a lane for which nobody is to wait any more."""
_CALL = 2**32
_WIDTH = 16  # two cache lines, so that no two lanes write to one
_SPINS = 200  # between two offers of the core to other threads
_LINGER = 3_000_000  # nanoseconds for which a helper watches for the next call, before it goes to sleep
_FOREVER = 2**61
_WORD, _LONG = ir.IntType(32), ir.IntType(64)


def new_board(lanes: int) -> Array:
    return np.zeros((lanes, _WIDTH), np.int64)


ALONE = new_board(1)


def _call_c(builder: Any, name: str, arguments: list[Any]) -> None:
    prototype = ir.FunctionType(_WORD, [own.type for own in arguments])
    builder.call(cgutils.get_or_insert_function(builder.module, prototype, f"qmetro_graph_{name}"), arguments)


if IS_AVAILABLE:
    for _name in ("clock_gettime", "sched_yield"):
        _address = ctypes.cast(getattr(ctypes.CDLL(None), _name), ctypes.c_void_p).value
        binding.add_symbol(f"qmetro_graph_{_name}", _address)


def _counter(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [builder.mul(values[1], _LONG(_WIDTH))])


def _progress(_: Any, board: Any, lane: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_counter(context, builder, signature, values), "acquire", 8)

    return types.int64(board, types.int64), generate


def _post(_: Any, board: Any, lane: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store_atomic(values[2], _counter(context, builder, signature, values), "release", 8)
        return context.get_dummy_value()

    return types.void(board, types.int64, types.int64), generate


def _nanoseconds(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = cgutils.alloca_once(builder, ir.LiteralStructType([_LONG, _LONG]))
        _call_c(builder, "clock_gettime", [_WORD(time.CLOCK_MONOTONIC), pair])
        seconds, rest = (builder.extract_value(builder.load(pair), k) for k in range(2))
        return builder.add(builder.mul(seconds, _LONG(10**9)), rest)

    return types.int64(), generate


def _pause(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        relax(builder)
        return context.get_dummy_value()

    return types.void(), generate


def _give_way(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _call_c(builder, "sched_yield", [])
        return context.get_dummy_value()

    return types.void(), generate


progress: Any = intrinsic(_progress)
"""`progress(board, lane)`. All that the lane wrote before it posted this count can be read."""
post: Any = intrinsic(_post)
nanoseconds: Any = intrinsic(_nanoseconds)
pause: Any = intrinsic(_pause)
give_way: Any = intrinsic(_give_way)


@kernel_for(Need.LANES)
def wait(board: Rows, lane: int, count: int, patience: int) -> None:
    """Until a lane has come this far, or for so many nanoseconds."""
    spins = began = 0
    while progress(board, lane) < count:
        spins += 1
        pause()
        if spins % _SPINS == 0:
            began = began or nanoseconds()
            if nanoseconds() - began > patience:
                return
            give_way()


@kernel_for(Need.LANES)
def arrive(board: Rows, lane: int) -> int:
    """Begin a call, and return the count from which it goes on.

    The caller arrives without the interpreter's lock. So the helpers, who wait for this, find the lock free.
    """
    count = progress(board, lane) + 1
    post(board, lane, count)
    return int(count)


@kernel_for(Need.LANES)
def follow(board: Rows, other: int, count: int) -> None:
    wait(board, other, count, _FOREVER)


@kernel_for(Need.LANES)
def meet(board: Rows, lane: int) -> None:
    count = arrive(board, lane)
    for other in range(len(board)):
        follow(board, other, count)


@kernel_for(Need.LANES)
def leave(board: Rows, lane: int) -> None:
    """End a call. The caller, in lane 0, waits for the helpers; they stay for a while, for the next call."""
    count = (progress(board, lane) // _CALL + 1) * _CALL
    post(board, lane, count)
    if lane:
        wait(board, 0, count + 1, _LINGER)
        return
    for other in range(len(board)):
        follow(board, other, count)

"""Kernels: functions that are each compiled once, on their own, and only if a program has a use for them.

Numba would copy a callee into each of its callers, and optimise it again at every level. A kernel is instead
called through a slot that holds its address, so a caller needs nothing of it but its annotations.
"""

import ctypes
import gc
import inspect
import threading
import time
import typing
from collections.abc import Callable, Iterator
from enum import IntFlag, auto
from typing import Any, TypeVar, cast

from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from .baton import pick_up, put_down
from .jit import compiled, interruptible, jitted
from .native import global_of

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SCALARS = {None: types.void, bool: types.boolean, int: types.int64, float: types.float64}


class Need(IntFlag):
    """What only some programs have. `loading.py` tells which."""

    CONTROL = auto()
    UNITAL = auto()
    EIGENVECTOR = auto()
    LANCZOS = auto()
    MANY_ROWS = auto()
    CHAIN = auto()
    MPO = auto()
    WIDE_MPO = auto()
    FACTORED = auto()
    SPARSE = auto()
    LANES = auto()


ALWAYS = Need(0)


def _numba_type(annotation: Any) -> Any:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if typing.get_origin(annotation) is typing.Annotated:
        name, axes = annotation.__metadata__
        return types.Array(getattr(types, name), axes, "C")
    if typing.get_origin(annotation) is tuple:
        return types.BaseTuple.from_types([_numba_type(own) for own in typing.get_args(annotation)])
    return types.BaseTuple.from_types(
        [_numba_type(own) for own in annotation.__annotations__.values()], annotation
    )


_ENTRY = """
def {name}({arguments}):
    put_down()
    result = callee({arguments})
    pick_up()
    return result
"""


class Kernel:
    """A function that Python and other kernels can call. It is left out unless a program has its `need`."""

    def __init__(self, function: Callable[..., Any], need: Need) -> None:
        self.function, self.need, self.__name__ = function, need, function.__name__
        *arguments, result = map(_numba_type, function.__annotations__.values())
        self.signature = result(*arguments)
        self.inner: Any = None
        self.entry: Any = None
        self._slot = ctypes.c_void_p()
        self._symbol = f"qmetro_graph_{function.__module__}.{function.__name__}"
        binding.add_symbol(self._symbol, ctypes.addressof(self._slot))

        def typer(*_: Any) -> Any:
            return self.signature

        typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
        type_callable(self)(lambda _: typer)
        lower_builtin(self, *arguments)(self._generate)

    def __call__(self, *arguments: Any) -> Any:
        if self.entry is None:
            load([self], ~ALWAYS)
        try:
            return self.entry(*arguments)
        except SystemError as error:  # Numba runs Python to return an array, and so hides a Ctrl-C there
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            raise (cause if isinstance(cause, KeyboardInterrupt) else error) from None

    def _generate(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, result = context.call_conv, signature.return_type
        pointer = convention.get_function_type(result, signature.args).as_pointer()
        target = builder.load(global_of(builder, pointer, self._symbol))
        if self.need:
            with cgutils.if_unlikely(builder, cgutils.is_null(builder, target)):
                problem = f"The kernel {self.__name__} was not loaded. Please report this graph."
                convention.return_user_exc(builder, AssertionError, (problem,))
        status, value = convention.call_function(builder, target, result, signature.args, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    def callees(self) -> Iterator["Kernel"]:
        named = map(self.function.__globals__.get, self.function.__code__.co_names)
        return (own for own in named if isinstance(own, Kernel))

    def link(self) -> None:
        inner = compiled(self.function, self.signature, for_python=False)
        (code,) = inner.overloads.values()
        self._slot.value, self.inner = code.library.get_pointer_to_function(code.fndesc.llvm_func_name), inner

    def open(self) -> None:
        """Compile what Python calls. It is written out, since Numba cannot dispatch on `*arguments`."""
        code, name = self.function.__code__, self.__name__
        source = _ENTRY.format(name=name, arguments=", ".join(code.co_varnames[: code.co_argcount]))
        names = {"__name__": __name__, "callee": self, "put_down": put_down, "pick_up": pick_up}
        exec(compile(source, code.co_filename, "exec"), names)
        self.entry = compiled(cast(Any, names[name]), self.signature, for_python=True)


def kernel_for(need: Need) -> Callable[[_Function], _Function]:
    return lambda function: cast(Any, Kernel(function, need))


def kernel(function: _Function) -> _Function:
    return kernel_for(ALWAYS)(function)


def inlined(function: _Function) -> _Function:
    """A few lines that are copied into each kernel that calls them. They may call no kernel."""
    return cast(_Function, jitted(function, for_python=False))


_lock = threading.Lock()
_seconds = 0.0


def load(entries: list[Any], needs: Need) -> None:
    """Let Python call these kernels, on programs with these needs."""
    global _seconds
    with _lock, interruptible():
        began, reached = time.monotonic(), list(entries)
        for own in reached:
            reached += [new for new in own.callees() if new.need in needs and new not in reached]
        is_collecting = gc.isenabled()
        gc.disable()  # Numba makes millions of small objects, and searching them takes a tenth of its time
        try:
            for own in reached:
                if own.inner is None:
                    own.link()
            for own in entries:
                if own.entry is None:
                    own.open()
        finally:
            if is_collecting:
                gc.enable()
            _seconds += time.monotonic() - began


def clock() -> float:
    """Seconds, as of `time.monotonic`, but for those spent loading kernels."""
    return time.monotonic() - _seconds

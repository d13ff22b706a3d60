"""Compile one function with Numba: from its cache if that is sound, and so that Ctrl-C ends cleanly."""

import contextlib
import hashlib
import signal
import threading
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core import caching, event

from qmetro_graph._model.errors import SolverError
from qmetro_graph.compiler import instructions, network

from . import arrays, layout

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
    """A digest of all that is compiled in: Numba watches a function's own file, but not what that imports."""
    texts = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    kernels = [text for text in texts if b"@kernel" in text or b"from numba" in text]
    constants = [
        Path(str(module.__file__)).read_bytes() for module in (arrays, layout, instructions, network)
    ]
    return hashlib.sha256(b"".join(kernels + constants)).hexdigest()[:8]


class _Brake(event.Listener):
    """Holds Ctrl-C back until Numba is between two passes: inside LLVM it is lost, or breaks the compiler."""

    is_pulled = False

    def pull(self, *_: Any) -> None:
        self.is_pulled = True

    def on_start(self, _: Any = None) -> None:
        if self.is_pulled and threading.current_thread() is threading.main_thread():
            self.is_pulled = False
            raise KeyboardInterrupt

    def on_end(self, _: Any) -> None:
        """Only the start of a pass is a safe place."""


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    brake = _Brake()
    signal.signal(signal.SIGINT, brake.pull)
    try:
        with event.install_listener("numba:run_pass", brake):
            yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    brake.on_start()


def jitted(function: Callable[..., Any], *, for_python: bool) -> Any:
    """A division by zero gives inf or NaN, which the search discards.

    No `fastmath`: it rounds differently in freshly compiled and in cached code, and one seed must give one
    result.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options["no_cpython_wrapper"] = not for_python
    return numba.njit(**options)(function)


def _named(function: Callable[..., Any], for_python: bool) -> FunctionType:
    """A copy under the name of its cache file."""
    own = FunctionType(function.__code__, function.__globals__)
    own.__qualname__ = f"{function.__name__}_{_sources()}{'_entry' * for_python}"
    return own


def is_cached(function: Callable[..., Any]) -> bool:
    """Whether some process has compiled it for other kernels to call, so that loading should be quick."""
    own = _named(function, for_python=False)
    with contextlib.suppress(RuntimeError, OSError):
        return any(Path(_Cache(own).cache_path).glob(f"*.{own.__qualname__}-*.nbi"))
    return False


def compiled(function: Callable[..., Any], signature: Any, *, for_python: bool) -> Any:
    """A dispatcher for this signature alone. Unless it is `for_python`, only compiled code may call it."""
    own = _named(function, for_python)
    dispatcher: Any = jitted(own, for_python=for_python)
    with contextlib.suppress(RuntimeError, OSError):  # no folder can be written
        dispatcher._cache = _Cache(own)
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher

"""Settings that are the whole process's, made safe for several threads."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (the controller sees only the libraries that are already loaded)
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def openblas_kernels() -> set[str]:
    """The processors for which the loaded copies of OpenBLAS have chosen their code, in lower case."""
    return {str(own["architecture"]).lower() for own in _controller().select(internal_api="openblas").info()}


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A result must not depend on the cores that found it. The last thread to leave lifts the limit."""
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()


class _ThisThread:
    """Takes the place of a filter's pattern for the message."""

    def __init__(self, start: str) -> None:
        self._start, self._thread = start, threading.get_ident()

    def match(self, message: str) -> bool:
        return threading.get_ident() == self._thread and message.startswith(self._start)


@contextmanager
def quietly(start: str = "") -> Iterator[None]:
    """Drop this thread's warnings that begin so. `catch_warnings` in two threads can silence all for good."""
    filters: Any = warnings.filters
    filters.insert(0, own := ("ignore", _ThisThread(start), Warning, None, 0))
    try:
        yield
    finally:
        with suppress(ValueError):  # someone has reset them
            filters.remove(own)

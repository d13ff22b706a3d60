"""Load the compiled kernels before a search starts its clock; the first time on a machine, compile them."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numba.core import event

from qmetro_graph.compiler import instructions as ins

from . import layout as at
from .dense import dot
from .executor import execute
from .gram import hermitian
from .layout import Layout
from .objective import PreQfi
from .ports import read_output
from .quasinewton import History, accept, direction_of, moved, retract_all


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


@contextmanager
def _interruptible() -> Iterator[None]:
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


@cache
def load_kernels() -> None:
    """Call each entry point on an empty problem."""
    x, slopes, rows = np.zeros(0), np.zeros((2, 0)), np.zeros((1, at.VIEW_STOP + 1), np.int64)
    rows[0, at.TRAITS] = at.CLASSICAL  # a POVM without outcomes
    layout = Layout(rows, rows, np.zeros(0, np.int32), x, np.zeros(1, np.int64))
    history = History(np.zeros((1, 0)), np.zeros((1, 0)), np.zeros(1), np.zeros(1, np.int64))
    with _interruptible():
        execute(ins.as_code([]), layout, x, slopes)
        PreQfi().value(layout, np.zeros(1, np.int64), 0.0, False)
        hermitian(read_output(layout, 0)[0][:0])
        retract_all(layout, x)
        direction_of(layout, x, slopes, history)
        accept(history, x, slopes, x, slopes)
        moved(layout, x, 1.0, x)
        dot(x, x)

"""The processes behind `scan --jobs`. None of them outlives the command."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing.connection import Connection

from tqdm import tqdm


def _start_worker(lifeline: Connection) -> None:
    def leave_with_the_command() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()  # Nothing is ever sent: this ends when the other end closes or dies.
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # A terminal signals every process; the command answers.
    tqdm.set_lock(threading.RLock())  # Its own lock is a semaphore, which leaving at once would leak.
    threading.Thread(target=leave_with_the_command, daemon=True).start()


@contextlib.contextmanager
def workers(jobs: int) -> Iterator[Executor | None]:
    """A pool of up to `jobs` processes, or None for one. Points that still run at the end are abandoned."""
    if jobs == 1:
        yield None
        return
    # Python's pool waits on at most 63 handles on Windows; elsewhere its queue must fit a semaphore's count.
    most = 61 if sys.platform == "win32" else 32766
    if jobs > most:
        warnings.warn(f"--jobs {jobs} is more than this system allows; using {most}", stacklevel=1)
    context = multiprocessing.get_context("spawn")  # Forking a process that has threads can deadlock.
    theirs, ours = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(min(jobs, most), context, _start_worker, (theirs,))
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        ours.close()

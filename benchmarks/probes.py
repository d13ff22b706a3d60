"""What a process can find out about itself: its memory, and where its time goes."""

import os
import re
import resource
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

_LINEAR_ALGEBRA = re.compile(r"/lib[^/]*(blas|lapack|mkl)[^/]*$")


def memory() -> tuple[int, int]:
    """The resident bytes now, and at their peak."""
    status = Path("/proc/self/status")
    if not status.exists():  # macOS, which gives only the peak, in bytes
        return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,) * 2
    kilobytes = dict(re.findall(r"(Vm\w+):\s+(\d+) kB", status.read_text()))
    return 1024 * int(kilobytes["VmRSS"]), 1024 * int(kilobytes["VmHWM"])


def blas_share(call: Callable[[], object]) -> dict[str, float]:
    """The share of the processor time of `call` in which a BLAS or LAPACK library's own code runs.

    Linux perf samples the instruction pointer, so calls from compiled kernels count like any other.
    Wrappers, and the copies and allocations that those libraries ask of others, do not count.
    """
    if shutil.which("perf") is None:
        raise RuntimeError("this needs Linux perf, which is not installed")
    with tempfile.TemporaryDirectory() as folder:
        data = f"{folder}/samples"
        record = [
            "perf",
            "record",
            "-q",
            "-N",
            "-e",
            "cpu-clock",
            "-F",
            "499",
            "-o",
            data,
            "-p",
            str(os.getpid()),
        ]
        with subprocess.Popen(record, stderr=subprocess.PIPE, text=True) as perf:
            try:
                time.sleep(1.5)  # for perf to attach; a sleeping process gives no samples
                if perf.poll() is not None:
                    raise RuntimeError(f"perf did not start: {' '.join(perf.communicate()[1].split())[:200]}")
                call()
            finally:
                perf.send_signal(signal.SIGINT)
        script = ["perf", "script", "-i", data, "-F", "ip,dso"]
        samples = subprocess.run(script, capture_output=True, text=True, check=True).stdout.splitlines()
    if not samples:
        raise RuntimeError("perf took no samples")
    inside = sum(bool(_LINEAR_ALGEBRA.search(sample)) for sample in samples)
    return {"value": inside / len(samples), "samples": len(samples)}

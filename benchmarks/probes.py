"""What a process can find out about itself: its memory."""

import re
import resource
from pathlib import Path


def memory() -> tuple[int, int]:
    """The resident bytes now, and at their peak."""
    status = Path("/proc/self/status")
    if not status.exists():  # macOS, which gives only the peak, in bytes
        return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,) * 2
    kilobytes = dict(re.findall(r"(Vm\w+):\s+(\d+) kB", status.read_text()))
    return 1024 * int(kilobytes["VmRSS"]), 1024 * int(kilobytes["VmHWM"])

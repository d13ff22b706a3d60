"""How many cores a call takes if it is not told."""

import multiprocessing
import os
import re
import threading

_ALLOWANCES = (("OMP_NUM_THREADS",), ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"))


def _allowance(names: tuple[str, ...]) -> int | None:
    """The first of these variables that begins with a count. OpenMP's may list one for each level."""
    counts = (re.match(r"\s*0*([1-9][0-9]{0,5})\s*(,|$)", os.environ.get(name, "")) for name in names)
    return next((int(count[1]) for count in counts if count), None)


def usable_cores() -> int:
    """Those that affinity, a container's quota, SLURM and `OMP_NUM_THREADS` allow.

    Another thread or a child process is taken to be one of a pool, which has shared the cores out already.
    """
    if threading.current_thread() is not threading.main_thread() or multiprocessing.parent_process():
        return 1
    allowed = [count for count in map(_allowance, _ALLOWANCES) if count]
    if 1 in allowed:
        return 1

    from joblib import cpu_count  # noqa: PLC0415  (slow to import)

    return min([cpu_count(), *allowed])

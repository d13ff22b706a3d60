"""Scans in other processes, which are really killed."""

import functools
import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import qmetro_graph as qg

GRID = {"p": [0.75, 0.9], "n": [1, 2, 3]}
QUICK = {"restarts": 2, "bound": False}

build = lambda p, n: qg.strategies.adaptive(qg.channels.par_amp_damping(p), n)  # noqa: E731 - cannot be pickled


def numbers(scan):
    return [(row.result.history, row.result.sld().tobytes(), row.started_from) for row in scan]


@functools.cache
def serial():
    return numbers(qg.scan(build, GRID, **QUICK))


def test_threads_give_the_same_numbers():
    with ThreadPoolExecutor(2) as pool:
        assert numbers(qg.scan(build, GRID, executor=pool, **QUICK)) == serial()


class Doomed(ProcessPoolExecutor):
    """Its worker dies in the job with this number, counted from 1."""

    fatal = 0

    def submit(self, job):
        self.fatal -= 1
        return super().submit(job) if self.fatal else super().submit(os._exit, 9)


def test_a_process_pool_obeys_the_limit_and_may_lose_its_worker(tmp_path):
    expected, path = serial(), tmp_path / "progress"
    with Doomed(1, multiprocessing.get_context("spawn")) as pool:
        previous = qg.set_memory_limit(1e5)
        try:
            with pytest.warns(RuntimeWarning, match="over the limit of 100 kB"):
                ch = qg.channels.par_dephasing(0.75)
                qg.scan(lambda n: qg.strategies.parallel(ch, n), {"n": 7}, executor=pool)
        finally:
            qg.set_memory_limit(previous)
        assert numbers(qg.scan(build, GRID, executor=pool, **QUICK)) == expected
        pool.fatal = 3
        with pytest.warns(RuntimeWarning, match="4 of 6 points failed.*worker failed: BrokenProcessPool"):
            scan = qg.scan(build, GRID, executor=pool, checkpoint=path, **QUICK)
    assert numbers([scan[0], scan[3]]) == [expected[0], expected[3]]
    assert numbers(qg.scan(build, GRID, checkpoint=path, **QUICK)) == expected


def test_a_dask_cluster_gives_the_same_numbers():
    from dask.distributed import Client, LocalCluster

    expected = serial()
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster, Client(cluster) as client:
        assert numbers(qg.scan(build, GRID, executor=client, **QUICK)) == expected
        assert numbers(qg.scan(build, GRID, executor=client.get_executor(), **QUICK)) == expected


STALLING = f"""
import sys, time
import qmetro_graph as qg
from qmetro_graph._engine.scan.job import Job

run, count = Job.run, iter(range(99))
def stall(job):
    if next(count) == 2:
        print("stalled", flush=True)
        time.sleep(600)
    return run(job)
Job.run = stall
build = lambda p, n: qg.strategies.adaptive(qg.channels.par_amp_damping(p), n)
qg.scan(build, {GRID}, checkpoint=sys.argv[1], **{QUICK})
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_scan_resumes(tmp_path):
    expected, path = serial(), tmp_path / "progress"
    with subprocess.Popen([sys.executable, "-c", STALLING, path], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "stalled\n"
        finally:
            child.kill()
    assert child.returncode == -signal.SIGKILL
    kept = qg.load(path)
    assert kept[0].result is not None and len(kept.missing) >= 4
    resumed = qg.scan(build, GRID, checkpoint=path, **QUICK)
    assert numbers(resumed) == expected
    assert resumed[0].seconds == kept[0].seconds  # It was not computed again.

"""Whatever is wrong with Numba's cache or its settings, or however long loading takes, no result suffers."""

import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from numba.core import serialize
from reference.shapes import QUBIT

import qmetro_graph as qg
from qmetro_graph.solvers.seesaw.gram import hermitian

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

ONE_KERNEL = """
import numpy as np
from qmetro_graph.solvers.seesaw.dense import dot
print(dot(np.arange(5.0), np.ones(5)), len(dot.entry.stats.cache_hits))
"""


def python(code, **variables):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | variables, capture_output=True, text=True, timeout=600
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


SMALL_PROTOCOL = """
import qmetro_graph as qg
from qmetro_graph.solvers.seesaw import gauge, isometry, presld, stacks, unital
qg.optimize(qg.strategies.adaptive(qg.channels.par_amp_damping(0.75), 2, 2), progress=False)
kernels = (isometry.ascend, gauge.shift, isometry.lanczos, presld.mpo_update, stacks.fold, unital.is_unitary)
print(*(int(own.inner is not None) for own in kernels))
"""


def test_a_program_loads_only_the_kernels_that_it_needs():
    assert python(SMALL_PROTOCOL) == list("100000")


NOT_LOADED = """
import numpy as np
from qmetro_graph.solvers.seesaw import isometry, kernels
kernels.load([isometry.retract], kernels.ALWAYS)
try:
    print(isometry.retract(np.eye(2, dtype=complex), False), isometry.retract(np.eye(2, dtype=complex), True))
except AssertionError as error:
    print(error)
"""


def test_a_kernel_that_was_left_out_is_named():
    assert python(NOT_LOADED)[:6] == ["The", "kernel", "restore_unitality", "was", "not", "loaded."]


def test_a_cache_that_is_cut_short_is_compiled_and_saved_again(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert python(ONE_KERNEL, **cache) == ["10.0", "0"]
    for ending in ("nbc", "nbi"):
        (file,) = tmp_path.rglob(f"*_entry*.{ending}")
        file.write_bytes(file.read_bytes()[:40])
        assert python(ONE_KERNEL, **cache) == ["10.0", "0"]
    assert python(ONE_KERNEL, **cache) == ["10.0", "1"]


def test_it_is_known_beforehand_whether_a_kernel_must_be_compiled(tmp_path):
    ask = "from qmetro_graph.solvers.seesaw import dense, jit; print(jit.is_cached(dense.dot.function))"
    assert python(ask + ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))[0] == "False"
    assert python(ask, NUMBA_CACHE_DIR=str(tmp_path)) == ["True"]


@posix_only
def test_a_cache_over_its_quota_costs_a_compilation(tmp_path):
    quota = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert python(quota + ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path), PYTHONDONTWRITEBYTECODE="1") == [
        "10.0",
        "0",
    ]


READ_ONLY = """
import tempfile
def refuse(*args, **kwargs):
    raise OSError(30, "Read-only file system")
tempfile.TemporaryFile = refuse  # Numba's test of each folder; permissions would not stop root
"""


def test_no_folder_for_the_cache_costs_a_compilation():
    assert python(READ_ONLY + ONE_KERNEL) == ["10.0", "0"]


WITHOUT_JIT = """
import qmetro_graph as qg
ch = qg.channels.par_dephasing(0.75)
print(round(qg.exact.channel_qfi(ch).value, 6))
try:
    qg.optimize(qg.strategies.single(ch))
except qg.SolverError as error:
    print(error)
"""


def test_without_the_jit_the_error_says_why():
    assert python(WITHOUT_JIT, NUMBA_DISABLE_JIT="1")[:4] == ["0.25", "NUMBA_DISABLE_JIT", "is", "set,"]


INTERRUPTED = """
import signal
import numpy as np
from numba.core import codegen
import qmetro_graph as qg

signal.signal(signal.SIGINT, signal.default_int_handler)
hook = codegen.CPUCodeLibrary._object_compiled_hook

def ctrl_c(*arguments):  # LLVM calls this through ctypes, which swallows exceptions
    if not sent:
        sent.append(signal.raise_signal(signal.SIGINT))
    hook(*arguments)

sent, codegen.CPUCodeLibrary._object_compiled_hook = [], staticmethod(ctrl_c)
try:
    qg.optimize(qg.strategies.single(qg.channels.par_dephasing(0.75)))
except KeyboardInterrupt:
    from qmetro_graph.solvers.seesaw.dense import dot
    print(len(sent), dot(np.ones(3), np.ones(3)))
    print(signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""


def test_ctrl_c_inside_llvm_ends_the_compilation_cleanly(tmp_path):
    assert python(INTERRUPTED, NUMBA_CACHE_DIR=str(tmp_path)) == ["1", "3.0", "True"]


def test_ctrl_c_while_a_kernel_returns_an_array_is_ctrl_c(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    assert hermitian(np.eye(2)).shape == (2, 2)
    with monkeypatch.context() as patch:
        patch.setattr(serialize, "_unpickled_memo", type("Memo", (), {"__getitem__": interrupted})())
        with pytest.raises(KeyboardInterrupt):
            hermitian(np.eye(2))


def test_max_time_does_not_count_the_start_of_a_worker():
    strategy, options = qg.strategies.adaptive(QUBIT, 2), {"seed": 0, "restarts": 3}
    expected = qg.optimize(strategy, **options)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), time.sleep, (3,)) as slow:
        result = qg.optimize(strategy, max_time=3, executor=slow, **options)
    assert (result.stop_reason, result.qfi) == ("converged", expected.qfi)

"""Channels from MATLAB's files, of every version, whole or damaged."""

import struct
import sys
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from reference import random_channel

import qmetro_graph as qg
from qmetro_graph._cli import mat73
from qmetro_graph._cli.kraus_file import channel_in
from qmetro_graph._cli.matlab import open_mat

from .support import assert_reads, one_line

CH = random_channel(np.random.default_rng(0), 2, 3, count=4)
FROM_MATLAB = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


def cell(matrices, shape=(1, -1)):
    array = np.empty(len(matrices), object)
    for k, matrix in enumerate(matrices):
        array[k] = matrix
    return array.reshape(shape, order="F")


def pages(stack):
    return np.moveaxis(stack, 0, -1)


def save_hdf5(path, variables):
    """As MATLAB's -v7.3 does: reversed axes, complex numbers as pairs, and cells as references."""
    h5py = pytest.importorskip("h5py")

    def numbers(array):
        return (
            np.rec.fromarrays([array.real, array.imag], names="real,imag")
            if array.dtype.kind == "c"
            else array
        )

    def write(name, value):
        kind = "double"
        if scipy.sparse.issparse(value):
            node = file.create_group(name)
            node.update(data=numbers(value.data), ir=value.indices.astype("u8"), jc=value.indptr.astype("u8"))
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        elif isinstance(value, str):
            node, kind = file.create_dataset(name, data=[[ord(char)] for char in value], dtype="u2"), "char"
        elif isinstance(value, dict):
            node, kind = file.create_group(name), "struct"
        elif (value := np.atleast_2d(value)).dtype == object:
            node, kind = file.create_dataset(name, value.T.shape, h5py.ref_dtype), "cell"
            for index, item in np.ndenumerate(value.T):
                node[index] = write(f"#refs#/{name.replace('/', '')}{index}", item).ref
        else:
            node = file.create_dataset(name, data=numbers(value.T), compression="gzip")
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(name, value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


VERSIONS = {
    "v6": scipy.io.savemat,
    "v7": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v7.3": save_hdf5,
}
FORMS = {
    "pages": {"K": pages(CH.kraus), "dK": pages(CH.dkraus), "note": "mine", "setup": {"a": 1.0}},
    "cells": {"Kraus": cell(CH.kraus), "dKraus": cell(CH.dkraus, (-1, 1))},
    "a square of cells, and pages": {"K": cell(CH.kraus, (2, 2)), "dK": pages(CH.dkraus)},
    "sparse": {"K": cell([scipy.sparse.csc_matrix(k) for k in CH.kraus]), "dK": cell(CH.dkraus)},
    "numbered": {f"{n}{k + 1}": a[k] for n, a in (("K", CH.kraus), ("dK", CH.dkraus)) for k in range(4)},
    "choi": {"choi": CH.choi, "dchoi": CH.dchoi, "dims": np.array([2.0, 3.0])},
}


@pytest.fixture(params=VERSIONS)
def save(request, run):
    return lambda variables: VERSIONS[request.param]("c.mat", variables)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("form", FORMS)
def test_a_channel_however_it_was_saved(save, form):
    save(FORMS[form])
    assert_reads("c.mat", CH)


def test_values(save, run):
    ch = qg.channels.par_amp_damping(0.7)
    save({"K": pages(ch.kraus), "dK": pages(ch.dkraus)})
    assert run("exact c.mat -n 2 --strategy parallel --json")["qfi"] == pytest.approx(2.712803, rel=1e-6)
    save({"K": np.eye(2), "dK": -0.5j * np.diag([1, -1])})
    assert run("exact c.mat -n 2 --json")["qfi"] == pytest.approx(4, rel=1e-6) and not run.err


def test_a_stack_that_python_saved(save, run):
    save({"K": CH.kraus, "dK": CH.dkraus})
    one_line(run, "exact c.mat", 1, "--layout count,out,in")
    assert_reads("c.mat --layout count,out,in", CH)
    save({"K": np.eye(2)[None], "dK": -0.5j * np.diag([1, -1])[None]})  # As K(:,:,k), this is the trace.
    assert run("exact c.mat --json")["qfi"] == pytest.approx(1, rel=1e-6) and "count,out,in" in run.err


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"K": np.eye(2)}, "save('mine.mat', 'K', 'dK', '-v7')"),
        ({"K": "text", "dK": np.eye(2)}, "other than numbers"),
        ({"K": {"a": 1.0}, "dK": np.eye(2)}, "other than numbers"),
        ({"K": cell([cell([np.eye(2)])]), "dK": np.eye(2)}, "other than numbers"),
        ({"K": cell([np.eye(2)] * 2), "dK": cell([np.eye(2), 0.0])}, "a zero matrix"),
        ({"K": np.eye(2) * np.nan, "dK": np.eye(2)}, "NaN"),
        ({"K": scipy.sparse.csc_matrix((10**9, 10)), "dK": np.eye(2)}, "--memory-limit"),
    ],
)
def test_bad_contents(save, run, variables, message):
    save(variables)
    one_line(run, "exact c.mat", 1, message)


def test_a_huge_variable_is_refused_unread_and_harms_no_other(save, run):
    huge = cell([np.zeros((1000, 1000))])
    save({"K": huge, "dK": huge})
    tracemalloc.start()
    try:
        one_line(run, "exact c.mat --memory-limit 0.004", 1, "--memory-limit")
        assert tracemalloc.get_traced_memory()[1] < 4e6
    finally:
        tracemalloc.stop()
    save({"data": huge, **FORMS["pages"]})
    run("bound c.mat -n 1 --memory-limit 0.004")


def test_a_file_that_is_cut_short(save, run):
    save(FORMS["cells"])
    whole = Path("c.mat").read_bytes()
    for size in (0, 5, 127, 130, len(whole) // 2, len(whole) - 1):
        Path("c.mat").write_bytes(whole[:size])
        with pytest.raises(qg.QMetroError, match="cut short|damaged|has no θ-derivative"):
            channel_in("c.mat")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("compressed", [False, True])
def test_wrong_bytes_that_would_crash_scipy(tmp_path, compressed):
    path = tmp_path / "c.mat"
    scipy.io.savemat(path, {"K": cell([np.eye(2) + 0j, scipy.sparse.csc_matrix(np.eye(2))])})
    whole, refused = path.read_bytes(), 0
    for position in range(128, len(whole), 4):
        for byte in (0, 127):
            element = whole[128:position] + bytes([byte]) + whole[position + 1 :]
            if compressed:
                element = struct.pack("=II", 15, len(zlib.compress(element))) + zlib.compress(element)
            path.write_bytes(whole[:128] + element)
            try:
                with open_mat(str(path)) as file:
                    file.read(file.names)
            except qg.QMetroError:
                refused += 1
    assert refused > 50


def test_a_crash_of_hdf5_does_not_end_the_command(run, monkeypatch):
    save_hdf5("c.mat", FORMS["pages"])
    Path("dies.py").write_text("import os; os._exit(139)")
    monkeypatch.setattr(mat73, "__file__", "dies.py")
    one_line(run, "exact c.mat", 1, "is damaged")


def test_other_files_named_mat(run):
    Path("c.mat").write_text("# Created by Octave 9.2.0\n# name: K\n# type: matrix\n" + " 1 0\n" * 40)
    one_line(run, "exact c.mat", 1, "'-v7'")
    with open("c.mat", "wb") as stream:
        np.savez(stream, K=CH.kraus, dK=CH.dkraus)
    assert_reads("c.mat", CH)


def test_version_7_3_without_h5py(run, monkeypatch):
    Path("c.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    monkeypatch.setitem(sys.modules, "h5py", None)
    one_line(run, "exact c.mat", 1, "pip install h5py")
    scipy.io.savemat("c.mat", FORMS["pages"])
    assert_reads("c.mat", CH)


@pytest.mark.skipif(not FROM_MATLAB.is_dir(), reason="SciPy is installed without its test files")
def test_files_that_matlab_itself_wrote():
    pytest.importorskip("h5py")

    def only(name):
        with open_mat(str(FROM_MATLAB / f"{name}.mat")) as file:
            return file.read(file.names).popitem()[1]

    for version in ("6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"):  # The first is big-endian.
        assert (only(f"test3dmatrix_{version}") == np.arange(1, 25).reshape(2, 3, 4, order="F")).all()
    np.testing.assert_allclose(only("testcomplex_7.4_GLNX86"), [np.exp(0.25j * np.pi * np.arange(9))])
    np.testing.assert_allclose(only("testhdf5_7.4_GLNX86"), [0.25 * np.pi * np.arange(9)])

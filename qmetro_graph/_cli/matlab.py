"""MATLAB's `.mat` files, with the axes as MATLAB shows them. Only numbers and cells of numbers are read."""

import contextlib
import importlib
import io
import json
import math
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO, TypeAlias, cast

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import MissingLibraryError, QMetroError
from qmetro_graph._model.limits import memory_limit, require_memory
from qmetro_graph._storage.files import FileFormatError, as_path, open_for_reading, quoted
from qmetro_graph._storage.npz import damaged

from . import mat5, mat73

SAVE = "save('mine.mat', 'K', 'dK', '-v7')"

Value: TypeAlias = Array | list[Array]  # a list for a cell array
_Reserve: TypeAlias = Callable[[float], float]  # counts more bytes against the limit, and gives the total


@dataclass
class Mat:
    """An open `.mat` file, whose variables are read on request."""

    path: str
    names: tuple[str, ...]
    load: Callable[[str, _Reserve], Value]
    reserved: float = 0

    def read(self, names: Iterable[str]) -> dict[str, Value]:
        """The named variables, if all that has been read stays within the memory limit."""
        return {name: self._variable(name) for name in names}

    def _variable(self, name: str) -> Value:
        with _decoding(self.path):
            try:
                return self.load(name, self._reserve)
            except mat5.NotNumbersError:
                raise FileFormatError(
                    f"{quoted(self.path)} holds {name!r} as something other than numbers or a cell array of "
                    f"matrices. Make K and dK arrays of doubles, K(:,:,k), and save them as {SAVE}."
                ) from None

    def _reserve(self, size: float) -> float:
        self.reserved += size
        require_memory(self.reserved, f"Reading {quoted(self.path)}", "Open it on a larger machine")
        return self.reserved


def is_mat(path: str) -> bool:
    """Whether the file starts as MATLAB's do, or is named so and is no `.npz`."""
    with open_for_reading(path) as stream:
        named = as_path(path).suffix.lower() == ".mat"
        return stream.read(6) == b"MATLAB" or (named and not zipfile.is_zipfile(stream))


@contextlib.contextmanager
def _decoding(path: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)  # SciPy only warns of a variable that it cannot read.
            yield
    except (QMetroError, MemoryError):
        raise
    except Exception as error:  # SciPy, zlib and struct raise a dozen kinds.
        raise damaged(path, str(error).rstrip(".")) from error


@contextlib.contextmanager
def open_mat(path: str) -> Iterator[Mat]:
    """Open a file of version 5 to 7, through SciPy, or of version 7.3, which is HDF5."""
    with open_for_reading(path) as stream, contextlib.ExitStack() as stack:
        header = stream.read(mat5.HEADER)
        order = {b"IM": "<", b"MI": ">"}.get(header[126:])
        if order is None:  # Octave's text and MATLAB's -ascii, which has no names, are among these.
            raise FileFormatError(
                f"{quoted(path)} is cut short, or is no binary .mat file of version 5 or later. "
                f"In MATLAB or Octave, save it as {SAVE}."
            )
        is_hdf5 = header[124:] in (b"\0\2IM", b"\2\0MI")
        with _decoding(path):
            mat = (
                stack.enter_context(_open_mat73(path)) if is_hdf5 else _open_mat5(path, stream, header, order)
            )
        yield mat


def _open_mat5(path: str, stream: BinaryIO, header: bytes, order: str) -> Mat:
    import scipy.io  # noqa: PLC0415
    import scipy.sparse  # noqa: PLC0415

    places = mat5.variables(stream, order)

    def dense(value: Any, reserve: _Reserve) -> Array:
        reserve(mat73.BYTES_PER_ENTRY * math.prod(value.shape))
        return value.toarray() if scipy.sparse.issparse(value) else value

    def load(name: str, reserve: _Reserve) -> Value:
        element = mat5.checked(stream, places[name], order, reserve)
        value = scipy.io.loadmat(io.BytesIO(header + element))[name]
        if value.dtype != object:
            return dense(value, reserve)
        return [dense(cell, reserve) for cell in value.ravel("F")]

    return Mat(path, tuple(places), load)


@contextlib.contextmanager
def _open_mat73(path: str) -> Iterator[Mat]:
    try:
        importlib.import_module("h5py")  # here too, so that a broken installation is not blamed on the file
    except ImportError as error:
        raise MissingLibraryError(
            f"{quoted(path)} is a .mat file of version 7.3, which needs h5py. Run `pip install h5py`, or in "
            f"MATLAB save it as {SAVE}."
        ) from error
    line = [sys.executable, "-P", mat73.__file__, str(as_path(path))]
    with subprocess.Popen(
        line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as child:
        requests, replies = cast(BinaryIO, child.stdin), cast(BinaryIO, child.stdout)

        def reply() -> dict[str, Any]:
            found = json.loads(replies.readline() or '{"damage": "the HDF5 library crashed on it"}')
            if "damage" in found:
                raise ValueError(found["damage"])
            return found

        def load(name: str, reserve: _Reserve) -> Value:
            requests.write(json.dumps([name, memory_limit() - reserve(0)]).encode() + b"\n")
            requests.flush()
            found = reply()
            reserve(found["memory"])
            if "sizes" not in found:
                raise mat5.NotNumbersError
            arrays = [np.load(io.BytesIO(replies.read(size)), allow_pickle=False) for size in found["sizes"]]
            return arrays if found["is_cell"] else arrays[0]

        try:
            yield Mat(path, tuple(reply()["names"]), load)
        finally:
            child.kill()

"""The reader of `.mat` files of version 7.3: a script of its own, since one wrong byte can crash HDF5.

It prints a line of JSON with the names. To each line [name, bytes allowed] it answers with another, followed
by the arrays in NumPy's format. It imports nothing of the package, so that it starts quickly.
"""

import io
import json
import math
import sys
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

_Reserve: TypeAlias = Callable[[float], None]

_NUMBERS = {"double", "single", "logical", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}
BYTES_PER_ENTRY = 48  # the real and imaginary parts, the complex array, and its copy in a stack
_BYTES_PER_CELL = 1000


class _NotNumbersError(Exception):
    """A variable is text, a struct, an object, or a cell array of anything but numbers."""


def _member(group: Any, name: str) -> Any:
    """MATLAB writes no links, and one could lead to another file."""
    if type(group.get(name, getlink=True)).__name__ != "HardLink":
        raise _NotNumbersError
    return group[name]


def _contents(dataset: Any, reserve: _Reserve, per_entry: int = BYTES_PER_ENTRY) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise _NotNumbersError
    reserve(
        max(per_entry, dataset.dtype.itemsize) * max(map(math.prod, (dataset.shape, dataset.chunks or ())))
    )
    return np.asarray(dataset[()])


def _class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "double")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _variable(node: Any, reserve: _Reserve) -> np.ndarray | list[np.ndarray]:
    """HDF5 lists MATLAB's axes in reverse, so its own order of entries is that of K{1}, K{2}, …"""
    if _class(node) != "cell":
        return _numbers(node, reserve)
    if node.attrs.get("MATLAB_empty"):
        return []
    cells = _contents(node, reserve, _BYTES_PER_CELL)
    return [_numbers(node.file[cell], reserve) for cell in cells.ravel()]


def _numbers(node: Any, reserve: _Reserve) -> np.ndarray:
    if _class(node) not in _NUMBERS:
        raise _NotNumbersError
    if node.attrs.get("MATLAB_empty"):  # Its entries are then its shape.
        return np.zeros((0, 0))
    if "MATLAB_sparse" in node.attrs:
        return _sparse(node, reserve)
    if not hasattr(node, "dtype") or node.dtype.hasobject:
        raise _NotNumbersError
    return _contents(node, reserve).T


def _sparse(group: Any, reserve: _Reserve) -> np.ndarray:
    """Compressed columns: the entries `data`, their rows `ir`, and where each column starts, `jc`."""
    data, rows, starts = (
        _contents(_member(group, name), reserve).ravel() if name in group else np.zeros(0, int)
        for name in ("data", "ir", "jc")
    )
    shape = (int(group.attrs["MATLAB_sparse"]), len(starts) - 1)
    reserve(BYTES_PER_ENTRY * math.prod(shape))
    matrix = np.zeros(shape, data.dtype)
    matrix[rows, np.searchsorted(starts, np.arange(len(rows)), side="right") - 1] = data
    return matrix


def _send(reply: dict[str, Any], *arrays: bytes) -> None:
    sys.stdout.buffer.writelines([json.dumps(reply).encode() + b"\n", *arrays])
    sys.stdout.buffer.flush()


def _answer(file: Any, name: str, allowed: float) -> None:
    memory = 0.0

    def reserve(size: float) -> None:
        nonlocal memory
        memory += size
        if memory > allowed:
            raise MemoryError

    try:
        value = _variable(_member(file, name), reserve)
    except (_NotNumbersError, MemoryError) as error:
        if isinstance(error, MemoryError) and memory <= allowed:
            raise
        return _send({"memory": memory})
    packed = []
    for array in value if isinstance(value, list) else [value]:
        np.save(buffer := io.BytesIO(), array, allow_pickle=False)
        packed.append(buffer.getvalue())
    _send({"memory": memory, "is_cell": isinstance(value, list), "sizes": list(map(len, packed))}, *packed)


def _serve(path: str) -> None:
    try:
        import h5py  # noqa: PLC0415

        with open(path, "rb") as stream, h5py.File(stream, "r") as file:
            _send({"names": [name for name in file if not name.startswith("#")]})
            for line in sys.stdin.buffer:
                _answer(file, *json.loads(line))
    except Exception as error:  # h5py raises a dozen kinds.
        _send({"damage": str(error) or type(error).__name__})


if __name__ == "__main__":
    _serve(sys.argv[1])

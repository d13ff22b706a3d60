"""The container of every saved file: an `.npz` of plain arrays, and one JSON header that describes them."""

import functools
import json
import math
import platform
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.sparse import Sparse, as_sparse, gathered

from .files import FileFormatError, PathLike, atomic_write, quoted
from .graphs import Packer
from .npz import Npz, damaged, decoding, open_npz

FORMAT = "qmetro-graph"
VERSION = 2
"""The newest that can be read. A file has the oldest version that holds it."""

_EXPECTED = "a file saved by qmetro-graph"
_LIBRARIES = ("qmetro-graph", "numpy", "scipy", "numba", "cvxpy", "cotengra", "networkx")
_JSON_OVERHEAD = 10  # Parsed JSON takes several times the room of its text.


@dataclass(frozen=True, eq=False)
class Archive:
    """A whole file: what `kind` of thing it holds, that thing's description, and the arrays it names."""

    kind: str
    content: dict[str, Any]
    arrays: dict[str, Array]


@functools.cache
def _installed() -> tuple[tuple[str, str], ...]:
    found = [("python", platform.python_version())]
    for library in _LIBRARIES:
        try:
            found.append((library, metadata.version(library)))
        except metadata.PackageNotFoundError:
            found.append((library, "unknown"))
    return tuple(found)


def library_versions() -> dict[str, str]:
    """The versions of Python and of the libraries that the numbers depend on. None is imported for this."""
    return dict(_installed())


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a header cannot hold a {type(value).__name__}")


def write_archive(path: PathLike, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """Write `header` (anything JSON can hold) and `arrays` to exactly `path`, atomically."""
    if "header" in arrays:
        raise ValueError("the array name 'header' is taken")
    sparse = {name: as_sparse(array) for name, array in arrays.items() if isinstance(array, Sparse)}
    arrays = {name: array for name, array in arrays.items() if name not in sparse}
    for name, own in sparse.items():
        arrays |= {f"{name}.places": own.places, f"{name}.values": own.values}
    envelope = {
        "format": FORMAT,
        "version": 2 if sparse else header.get("version", 1),
        "kind": kind,
        "written_with": library_versions(),
        "arrays": list(arrays),
        "content": {key: value for key, value in header.items() if key != "version"},
        **({"sparse": {name: own.shape for name, own in sparse.items()}} if sparse else {}),
    }
    text = np.array(json.dumps(envelope, default=_plain, separators=(",", ":")).encode("ascii"))
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, array in {"header": text, **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def _envelope(path: PathLike, npz: Npz) -> dict[str, Any]:
    """The header, once it is known to be ours and of a version that this release reads."""
    envelope = None
    if "header" in npz.names:
        text = npz.read(["header"], overhead=_JSON_OVERHEAD)["header"]
        if text.dtype.kind in "SU" and text.size == 1:
            try:
                envelope = json.loads(text.item())
            except (ValueError, RecursionError) as error:
                if FORMAT in str(text.item()[:100]):
                    raise damaged(path, "its header is not valid JSON") from error
    if not isinstance(envelope, dict) or envelope.get("format") != FORMAT:
        raise FileFormatError(
            f"{quoted(path)} is not {_EXPECTED} as a result, strategy or scan: it is an archive without our "
            "header. If it holds plain arrays, read it with numpy.load."
        )
    version = envelope.get("version")
    if type(version) is not int or version < 1:
        raise damaged(path, "its header has no format version")
    if version > VERSION:
        raise FileFormatError(
            f"{quoted(path)} has format version {version}, newer than this release reads ({VERSION}). "
            "Upgrade qmetro-graph to open it."
        )
    for key, expected in (("kind", str), ("arrays", list), ("content", dict)):
        if not isinstance(envelope.get(key), expected):
            raise damaged(path, f"its header has no {key!r}")
    return envelope


def _sparse(shape: list[Any], places: Array, values: Array) -> Array:
    """An array that was stored as its `values`, at `places` of its flattening in C order."""
    if not shape or not all(type(size) is int and size > 0 for size in shape):
        raise ValueError("a sparse array has no valid shape")
    if (
        places.dtype.kind != "i"
        or values.dtype.kind != "c"
        or not places.shape == values.shape == (places.size,)
    ):
        raise ValueError("a sparse array's places do not go with its values")
    if places.size and not 0 <= int(places.min()) <= int(places.max()) < math.prod(shape):
        raise ValueError("a sparse array has an entry outside its shape")
    return gathered(shape, places, values)


def load_archive(path: PathLike, kind: str | None = None) -> Archive:
    """Read a whole file, which must hold `kind` if that is given."""
    with open_npz(path, _EXPECTED) as npz:
        envelope = _envelope(path, npz)
        if kind is not None and envelope["kind"] != kind:
            raise FileFormatError(
                f"{quoted(path)} holds a saved {envelope['kind']!r}, not a {kind!r}. It is left as it is; "
                "choose another path."
            )
        present = set(npz.names)
        for name in envelope["arrays"]:
            if not isinstance(name, str) or name not in present:
                raise damaged(path, f"the array {name!r} is missing")
        arrays = npz.read(envelope["arrays"])
        with decoding(path):
            for name, shape in envelope.get("sparse", {}).items():
                arrays[name] = _sparse(shape, arrays.pop(f"{name}.places"), arrays.pop(f"{name}.values"))
        return Archive(envelope["kind"], envelope["content"], arrays)


def fingerprint(graph: Graph) -> str:
    """A hash of a graph's names, order, wiring and values; saving and loading does not change it."""
    packer = Packer(bare=True)
    return packer.digest(packer.graph(graph))

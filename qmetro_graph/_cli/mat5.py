"""The frame of a `.mat` file of version 5 to 7, checked before SciPy decodes a variable.

SciPy's reader trusts the types and sizes that it finds: one wrong byte can end the process, and it cannot say
how large a variable is unpacked. The file is a header and a list of elements, each a tag (type, size) and
data. A variable is an element of elements: flags, shape, name, and then its numbers or its cells.
"""

import math
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from itertools import islice
from typing import BinaryIO, NamedTuple

import numpy as np

HEADER = 128

_MATRIX, _COMPRESSED = 14, 15  # types of element
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CELL, _SPARSE, _NUMERIC, _OBJECT = 1, 5, range(6, 16), 17  # classes of variable
_COMPLEX = 0x800
_START = 4096  # bytes that hold a variable's flags, shape and name
_COPIES = 20  # of a variable's bytes while it is read: a complex number of 16 bytes may be stored in two


class NotNumbersError(Exception):
    """A variable is text, a struct, an object, or a cell array of anything but numbers."""


class Place(NamedTuple):
    """Where a variable's element starts in the file, and its size there."""

    start: int
    size: int
    compressed: bool


def variables(stream: BinaryIO, order: str) -> dict[str, Place]:
    """The place of each variable. Only their first bytes are read."""
    places = {}
    end, position = stream.seek(0, os.SEEK_END), HEADER
    while position < end:
        stream.seek(position)
        kind, size = struct.unpack(f"{order}II", stream.read(8).ljust(8, b"\xff"))
        if kind not in (_MATRIX, _COMPRESSED) or position + 8 + size > end:
            raise ValueError("it is cut short, or a variable has no valid start")
        place = Place(position + 8, size, True) if kind == _COMPRESSED else Place(position, size + 8, False)
        parts = _elements(memoryview(_start(stream, place))[8:], order)
        shapeless = _flags(next(parts)[1], order) & 0xFF == _OBJECT
        name = bytes(next(islice(parts, 0 if shapeless else 1, None))[1]).decode("latin-1")
        if name:  # MATLAB keeps its own data for objects under no name.
            places[name] = place
        position += 8 + size
    return places


def checked(stream: BinaryIO, place: Place, order: str, reserve: Callable[[float], object]) -> bytes:
    """A variable's whole element, unpacked. `reserve` is told of the memory before it is taken."""
    kind, size = struct.unpack_from(f"{order}II", _start(stream, place))
    reserve(_COPIES * size + place.size)
    stream.seek(place.start)
    element = stream.read(place.size)
    if place.compressed:
        inflater = zlib.decompressobj()
        element = inflater.decompress(element, size + 16)
        if not inflater.eof:
            raise ValueError("a variable does not have the size that it declares")
    _check(kind, memoryview(element)[8:], order, in_cell=False)
    return element


def _start(stream: BinaryIO, place: Place) -> bytes:
    stream.seek(place.start)
    data = stream.read(min(place.size, _START))
    return zlib.decompressobj().decompress(data, _START) if place.compressed else data


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while data:
        kind, size = struct.unpack_from(f"{order}II", data)
        if kind >> 16:  # Up to four bytes stand inside the tag.
            kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        else:
            start, end = 8, 8 + size + -size % 8
        if start + size > min(end, len(data)):
            raise ValueError("a part of a variable passes its end")
        yield kind, data[start : start + size]
        data = data[end:]


def _flags(data: memoryview, order: str) -> int:
    return int(struct.unpack(f"{order}II", data)[0])


def _check(kind: int, data: memoryview, order: str, in_cell: bool) -> None:
    if kind != _MATRIX:
        raise ValueError("a variable has no valid start")
    if not data:  # an empty cell
        return
    parts = _elements(data, order)
    flags = _flags(next(parts)[1], order)
    group = flags & 0xFF
    if group not in (_SPARSE, *_NUMERIC) and (group != _CELL or in_cell):
        raise NotNumbersError
    shape = np.frombuffer(next(parts)[1], f"{order}u4").tolist()
    _name, *contents = parts
    expected = math.prod(shape) if group == _CELL else 1 + 2 * (group == _SPARSE) + bool(flags & _COMPLEX)
    if len(contents) != expected:
        raise ValueError("a variable does not have the parts that it declares")
    if group == _CELL:
        for part in contents:
            _check(*part, order, in_cell=True)
    elif any(kind not in _TYPES for kind, _ in contents):
        raise ValueError("a variable has numbers of no known type")
    elif group == _SPARSE:
        rows, starts = (np.frombuffer(part, order + _TYPES[kind]).astype(int) for kind, part in contents[:2])
        rows = rows[: starts[-1]]
        if np.any(np.diff(starts, prepend=0) < 0) or np.any((rows < 0) | (rows >= shape[0])):
            raise ValueError("a sparse matrix has entries outside it")

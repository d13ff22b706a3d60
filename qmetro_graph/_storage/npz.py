"""Reading `.npz` files that may be cut, damaged or too large. Nothing is ever unpickled."""

import contextlib
import math
import zipfile
from collections.abc import Iterable, Iterator

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import QMetroError, TooLargeError
from qmetro_graph._model.limits import require_memory

from .files import FileFormatError, PathLike, open_for_reading, quoted

_ZIP_MAGIC = b"PK\x03\x04"


def damaged(path: PathLike, detail: object) -> FileFormatError:
    """The error for a file whose contents contradict themselves."""
    return FileFormatError(f"{quoted(path)} is damaged ({detail}). Restore it from a copy, or make it again.")


@contextlib.contextmanager
def decoding(path: PathLike) -> Iterator[None]:
    """Report whatever is wrong with a file's description of its contents as damage to that file."""
    try:
        yield
    except (TooLargeError, FileFormatError):
        raise
    except KeyError as error:
        raise damaged(path, f"it lacks the entry {error}") from error
    except (QMetroError, ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        raise damaged(path, str(error).rstrip(".")) from error


class Npz:
    """An open `.npz` file, whose arrays are read on request."""

    def __init__(self, path: PathLike, archive: zipfile.ZipFile) -> None:
        self._path = path
        self._archive = archive
        self._members = {
            member.filename.removesuffix(".npy"): member
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        }

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._members)

    def read(self, names: Iterable[str], *, overhead: float = 1) -> dict[str, Array]:
        """The named arrays, if `overhead` times their unpacked size is within the memory limit."""
        members = {name: self._members[name] for name in names}
        size = overhead * sum(member.file_size for member in members.values())
        require_memory(size, f"Reading {quoted(self._path)}", "Open it on a larger machine")
        try:
            return {name: self._array(name, member) for name, member in members.items()}
        except (QMetroError, MemoryError):
            raise
        except Exception as error:  # zipfile, zlib and NumPy's header parser raise a dozen kinds.
            raise damaged(self._path, error) from error

    def _array(self, name: str, member: zipfile.ZipInfo) -> Array:
        npy = np.lib.format
        with self._archive.open(member) as stream:
            first = npy.read_magic(stream) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
            if dtype.hasobject:
                raise FileFormatError(
                    f"{quoted(self._path)} holds {name!r} as pickled Python objects, which are never loaded "
                    "because they can run code. Save numbers instead: np.array(values, dtype=complex)."
                )
            # NumPy allocates what the shape claims. An exact fit also makes zipfile verify the checksum.
            if math.prod(shape) * dtype.itemsize != member.file_size - stream.tell():
                raise ValueError(f"the array {name!r} does not have the size that it declares")
            stream.seek(0)
            return npy.read_array(stream, allow_pickle=False)


@contextlib.contextmanager
def open_npz(path: PathLike, expected: str) -> Iterator[Npz]:
    """Open `path`. `expected` completes the sentence "it is not …" for a file that is no zip archive."""
    with open_for_reading(path) as stream:
        start = stream.read(len(_ZIP_MAGIC))
        try:
            archive = zipfile.ZipFile(stream)
        except Exception as error:
            if not start:
                problem = f"is empty: it was cut short, or is not {expected}"
            elif _ZIP_MAGIC.startswith(start):
                problem = "is cut short or damaged: its table of contents is unreadable. Copy it again"
            else:
                problem = f"is not {expected}"
            raise FileFormatError(f"{quoted(path)} {problem}.") from error
        with archive:
            yield Npz(path, archive)

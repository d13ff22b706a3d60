"""Paths, atomic writes, and the errors that files cause."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, TypeAlias

from qmetro_graph._model.errors import ArgumentError, QMetroError

PathLike: TypeAlias = str | os.PathLike[str]


class FileFormatError(QMetroError, ValueError):
    """A file is cut short, damaged, of another kind, or written by a newer release. It is left untouched."""


class FileAccessError(QMetroError, OSError):
    """A file cannot be opened or written."""


class _MissingFileError(FileAccessError, FileNotFoundError):
    """So that `except FileNotFoundError` works as it does with `open`."""


def as_path(path: PathLike) -> Path:
    """The user's path, with `~` expanded."""
    text = os.fsdecode(path) if isinstance(path, str | bytes | os.PathLike) else ""
    if not text or "\0" in text:
        raise ArgumentError(f"path must name a file, such as 'run.npz'; got {path!r}")
    return Path(os.path.expanduser(text))


def quoted(path: PathLike) -> str:
    """A path as messages show it."""
    return repr(os.fsdecode(path))


def open_for_reading(path: PathLike) -> BinaryIO:
    """Open an ordinary file; a pipe or a device, which could block for ever, is refused."""
    source = as_path(path)
    try:
        mode = source.stat().st_mode
        if stat.S_ISREG(mode):
            return source.open("rb")
    except FileNotFoundError:
        raise _MissingFileError(f"cannot read {quoted(path)}: there is no such file") from None
    except OSError as error:
        raise FileAccessError(f"cannot read {quoted(path)}: {error.strerror}") from error
    what = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
    raise FileAccessError(f"cannot read {quoted(path)}: it is {what}, not a file")


def _target(path: PathLike) -> Path:
    """The file that a write replaces: a symbolic link is followed, as `open` would follow it."""
    target = Path(os.path.realpath(as_path(path)))
    if target.is_dir() or os.fsdecode(path).endswith(("/", os.sep)):
        problem = "it is a folder; add a file name"
    elif not target.parent.is_dir():
        problem = f"there is no folder {quoted(target.parent)}; create it first"
    elif target.exists() and not target.is_file():
        problem = "it is a pipe or a device; name an ordinary file"
    elif target.exists() and not os.access(target, os.W_OK):
        problem = "it is read-only; choose another name"
    else:
        return target
    raise FileAccessError(f"cannot write {quoted(path)}: {problem}")


@contextlib.contextmanager
def _draft(path: PathLike) -> Iterator[tuple[Path, Path]]:
    """A fresh name beside the target, and the target. Whatever is left under that name is removed."""
    try:
        target = _target(path)
        draft = target.with_name(f".qmetro-{secrets.token_hex(8)}.tmp")
        try:
            yield draft, target
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
    except QMetroError:
        raise
    except OSError as error:
        raise FileAccessError(f"cannot write {quoted(path)}: {error.strerror or error}") from error


def require_writable(path: PathLike) -> None:
    """Raise now the error that writing `path` would raise after the work is done. Nothing is changed."""
    with _draft(path) as (draft, _):
        draft.open("xb").close()


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A stream that replaces `path` once it is complete: the path holds the old file or the new, whole."""
    with _draft(path) as (draft, target):
        with draft.open("xb") as stream:
            if target.exists():
                with contextlib.suppress(OSError):  # Some network file systems have no modes.
                    draft.chmod(stat.S_IMODE(target.stat().st_mode))
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)

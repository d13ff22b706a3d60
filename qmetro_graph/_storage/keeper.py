"""The file behind a checkpoint. Whatever happens to it later, the work goes on."""

import time
import warnings
from collections.abc import Callable
from typing import Any

from .archive import Archive, load_archive, write_archive
from .files import FileAccessError, FileFormatError, PathLike, as_path, quoted, require_writable
from .graphs import Packer

_WORK_PER_WRITE = 20  # the whole file is written each time, so this many times as long passes in between


class Keeper:
    """`held` is what the file holds at the start; None if the path is free (absent, or an empty file).

    A path that cannot be written or holds anything else is refused at once, and so never overwritten.
    """

    def __init__(self, path: PathLike, kind: str) -> None:
        require_writable(path)
        self.name, self._kind = path, kind
        self._path = as_path(path).absolute()  # the user's code may change directory
        is_free = not (self._path.exists() and self._path.stat().st_size)
        self.held: Archive | None = None if is_free else load_archive(path, kind)
        self._due = 0.0
        self._is_failing = False

    def refusal(self, what: str) -> FileFormatError:
        return FileFormatError(
            f"{quoted(self.name)} is the checkpoint of {what}. It is left as it is; repeat that call to "
            "resume it, or choose another path."
        )

    def write(self, describe: Callable[[Packer], dict[str, Any]], *, is_last: bool = False) -> bool:
        """Replace the file if that is due, and tell whether it was. A failure warns once, and at the end."""
        began, packer = time.monotonic(), Packer()
        if began < self._due and not is_last:
            return False
        try:
            write_archive(
                self._path, self._kind, describe(packer) | {"channels": packer.channels}, packer.arrays
            )
            self._is_failing = False
        except FileAccessError as error:
            if is_last or not self._is_failing:
                outlook = "Save the result yourself" if is_last else "The work goes on, and will try again"
                warnings.warn(
                    f"The checkpoint is out of date: {error}. {outlook}.", RuntimeWarning, stacklevel=1
                )
            self._is_failing = True
        self._due = time.monotonic() + _WORK_PER_WRITE * (time.monotonic() - began)
        return not self._is_failing

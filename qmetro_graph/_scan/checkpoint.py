"""The finished points of a scan, kept on disk."""

import hashlib
import json
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from qmetro_graph._model.graph import Graph
from qmetro_graph._storage.archive import fingerprint, read_checkpoint, write_archive
from qmetro_graph._storage.files import FileAccessError, FileFormatError, PathLike, as_path, quoted
from qmetro_graph._storage.graphs import Packer, Unpacker
from qmetro_graph._storage.npz import decoding
from qmetro_graph._storage.objects import SCAN_CHECKPOINT, pack_scan, unpack_scan

from .table import Scan, ScanRow, describe

# The whole file is written each time, so a write waits until the unsaved work outweighs it this much.
_WORK_PER_WRITE = 5


def _hash(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


class Checkpoint:
    """Rows by lineage: a hash of the point, its graph, and the lineage of the row that it started from.

    A row is reused only if this run would compute it from the same start. So neither a retried point nor
    a finer grid can make a resumed scan differ from an unbroken one.
    """

    def __init__(
        self,
        path: PathLike,
        rows: Sequence[ScanRow],
        graphs: Mapping[int, Graph],
        seed: int | None,
        settings: dict[str, Any],
    ) -> None:
        self._path = as_path(path).absolute()  # `build` or a worker thread may change directory.
        self._settings = settings
        self._rows = list(rows)
        self._points = {
            index: _hash(rows[index].params, fingerprint(graph)) for index, graph in graphs.items()
        }
        self._lineages: list[str | None] = [None] * len(rows)
        self._unsaved_seconds = 0.0
        self._write_seconds = 0.0
        self._changed = False
        self.seed = seed
        found = read_checkpoint(path, SCAN_CHECKPOINT)
        if found is not None:
            self._resume(path, *found)

    def _resume(self, path: PathLike, content: dict[str, Any], arrays: dict[str, Any]) -> None:
        with decoding(path):
            saved = unpack_scan(content, Unpacker(content, arrays))
            before = {"seed": hex(saved.seed), **content["settings"]}
            finished = {
                _hash(row.params, fingerprint(row.result._solution.graph)): (row, str(lineage))
                for row, lineage in zip(saved.rows, content["lineages"], strict=True)
                if row.result is not None
            }
        now = {"seed": hex(saved.seed if self.seed is None else self.seed), **self._settings}
        differences = [f"another {name}" for name, value in now.items() if before.get(name) != value]
        points = set(self._points.values())
        differences += [
            f"a point {describe(row.params)} that this one lacks or builds differently"
            for point, (row, _) in finished.items()
            if point not in points
        ]
        if differences:
            raise FileFormatError(
                f"{quoted(path)} is the checkpoint of another scan: it has {differences[0]}. It is left as "
                "it is; choose another path, or delete it to start again."
            )
        self.seed = saved.seed
        for index, point in self._points.items():
            if point in finished:
                row, self._lineages[index] = finished[point]
                self._rows[index] = replace(row, params=self._rows[index].params, started_from=None)

    def _lineage(self, index: int, start: int | None) -> str:
        return _hash(self._points[index], None if start is None else self._lineages[start])

    def recall(self, index: int, start: int | None) -> ScanRow | None:
        """The saved row of this point, if it was computed from the same start."""
        if self._lineages[index] != self._lineage(index, start):
            return None
        self._rows[index] = replace(self._rows[index], started_from=start)
        self._changed |= start is not None  # a write since the resume has saved the row without its start
        return self._rows[index]

    def record(self, index: int, row: ScanRow, seed: int) -> None:
        """Take a new row. A failure never displaces a result."""
        if row.result is not None:
            self._lineages[index] = self._lineage(index, row.started_from)
            self._unsaved_seconds += row.seconds
        elif self._rows[index].result is not None:
            return
        self._rows[index] = row
        self._changed = True
        if self._unsaved_seconds > _WORK_PER_WRITE * self._write_seconds:
            self.write(seed)

    def write(self, seed: int) -> None:
        """Bring the file up to date. A full disk costs the checkpoint and not the scan."""
        if not self._changed:
            return
        began = time.perf_counter()
        packer = Packer()
        content = pack_scan(Scan(tuple(self._rows[0].params), tuple(self._rows), seed), packer)
        content |= {"settings": self._settings, "lineages": self._lineages, "channels": packer.channels}
        try:
            write_archive(self._path, SCAN_CHECKPOINT, content, packer.arrays)
        except FileAccessError as error:
            warnings.warn(f"the scan goes on without its checkpoint: {error}", RuntimeWarning, stacklevel=1)
            return
        self._changed = False
        self._unsaved_seconds, self._write_seconds = 0.0, time.perf_counter() - began

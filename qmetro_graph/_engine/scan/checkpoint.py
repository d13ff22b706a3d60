"""The finished points of a scan, kept on disk."""

import hashlib
import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from qmetro_graph._model.solution import Solution
from qmetro_graph._model.table import Row, Table, describe
from qmetro_graph._storage.archive import Archive, fingerprint
from qmetro_graph._storage.files import PathLike
from qmetro_graph._storage.graphs import Packer, Unpacker
from qmetro_graph._storage.keeper import Keeper
from qmetro_graph._storage.likeness import aim_of, same_graph, same_numbers
from qmetro_graph._storage.npz import decoding
from qmetro_graph._storage.objects import SCAN_CHECKPOINT, pack_scan, unpack_scan

from .job import Task


def _hash(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _place(row: Row) -> str:
    """A point's parameters, without the last digits, in which two processors' `logspace` may differ."""
    return _hash({name: f"{own:.10g}" if isinstance(own, float) else own for name, own in row.params.items()})


def _solves(solution: Solution, task: Task) -> bool:
    is_same_aim = same_numbers(aim_of(solution.graph, solution.shots, solution.prior), aim_of(*task[:3]))
    weights = [[] if own.weight is None else own.weight.ravel().tolist() for own in (solution, task)]
    is_same_weight = len(weights[0]) == len(weights[1]) and all(map(math.isclose, *weights))
    is_same_cost = is_same_weight and (not solution.is_joint or solution.cost_name == task.cost)
    return is_same_aim and is_same_cost and same_graph(solution.question, task.graph)


class Checkpoint:
    """Rows by lineage: a hash of the point, its graph, and the lineage of the row that it started from.

    A row is reused only if this run would compute it from the same start. So neither a retried point nor
    a finer grid can make a resumed scan differ from an unbroken one.
    """

    def __init__(
        self,
        path: PathLike,
        rows: Sequence[Row],
        tasks: Mapping[int, Task],
        seed: int,
        has_seed: bool,
        settings: dict[str, Any],
    ) -> None:
        self._file, self._settings, self._rows = Keeper(path, SCAN_CHECKPOINT), settings, list(rows)
        self._points = {
            index: _hash(rows[index].params, fingerprint(own.graph)) for index, own in tasks.items()
        }
        self._lineages: list[str | None] = [None] * len(rows)
        self._changed = False
        self.seed = seed
        if self._file.held is not None:
            self._resume(self._file.held, tasks, has_seed)

    def _resume(self, held: Archive, tasks: Mapping[int, Task], has_seed: bool) -> None:
        """A finished point keeps its saved parameters and graph, down to their rounding."""
        with decoding(self._file.name):
            saved = unpack_scan(held.content, Unpacker(held.content, held.arrays))
            before = {"seed": saved.seed, **held.content["settings"]}
            lineages = list(zip(saved.rows, held.content["lineages"], strict=True))
        self.seed = self.seed if has_seed else saved.seed
        for name, value in {"seed": self.seed, **self._settings}.items():
            if before.get(name) != value:
                raise self._file.refusal(f"another scan: it has another {name}")
        places = defaultdict(list)
        for index in tasks:
            places[_place(self._rows[index])].append(index)
        for row, lineage in lineages:
            if row.solution is None:
                continue
            graph = row.solution.question
            alike = [index for index in places[_place(row)] if _solves(row.solution, tasks[index])]
            if not alike:
                point = describe(row.params)
                raise self._file.refusal(
                    f"another scan: it has a point {point} that this one lacks or builds differently, or for "
                    "other shots or another prior, weight or cost"
                )
            for index in [index for index in alike if self._rows[index].params == row.params] or alike:
                self._points[index], self._lineages[index] = (
                    _hash(row.params, fingerprint(graph)),
                    str(lineage),
                )
                params = {name: row.params[name] for name in self._rows[index].params}
                self._rows[index] = row._replace(params=params, started_from=None)

    def _lineage(self, index: int, start: int | None) -> str:
        return _hash(self._points[index], None if start is None else self._lineages[start])

    def recall(self, index: int, start: int | None) -> Row | None:
        """The saved row of this point, if it was computed from the same start."""
        if self._lineages[index] != self._lineage(index, start):
            return None
        self._rows[index] = self._rows[index]._replace(started_from=start)
        self._changed |= start is not None  # a write since the resume has saved the row without its start
        return self._rows[index]

    def record(self, index: int, row: Row) -> None:
        """Take a new row. A failure never displaces a result."""
        if row.solution is not None:
            self._lineages[index] = self._lineage(index, row.started_from)
        elif self._rows[index].solution is not None:
            return
        self._rows[index], self._changed = row, True
        self.write()

    def write(self, *, is_last: bool = False) -> None:
        """Bring the file up to date, if that is due."""

        def describe_scan(packer: Packer) -> dict[str, Any]:
            content = pack_scan(Table(tuple(self._rows[0].params), tuple(self._rows), self.seed), packer)
            return content | {"settings": self._settings, "lineages": self._lineages}

        if self._changed:
            self._changed = not self._file.write(describe_scan, is_last=is_last)

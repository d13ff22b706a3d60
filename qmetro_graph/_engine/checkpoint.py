"""The file behind `optimize(checkpoint=...)`: the best tensors so far, and where each search stands."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import Any

from qmetro_graph._engine.warm import own_values
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.solution import Tensors
from qmetro_graph._storage.files import FileFormatError, PathLike, quoted
from qmetro_graph._storage.graphs import Packer, Unpacker, entry
from qmetro_graph._storage.keeper import Keeper
from qmetro_graph._storage.likeness import same_graph
from qmetro_graph._storage.npz import decoding
from qmetro_graph._storage.validate import check_tensors
from qmetro_graph.solvers.seesaw.driver import Optimisation
from qmetro_graph.solvers.seesaw.search import Settings
from qmetro_graph.solvers.seesaw.state import Candidate, Progress, Stage, State

from .journal import read_journal

REVISION = 2
"""Of the file's layout. Every later one keeps `graph` and `tensors`, from which any search can resume."""

_SAME_START = 1e-6  # the values of two `init`s that differ only by rounding and gauge


def _pack(run: Optimisation, packer: Packer) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, Candidate):
            is_alive = value.value > -math.inf
            found = {"x": packer.array(value.x), "value": value.value} if is_alive else {}
            return {"cells": value.cells, "settled": value.settled, **found}
        return [plain(item) for item in value] if isinstance(value, list | tuple) else value

    progress = run.progress
    return {
        "signature": run.signature,
        "ranks": list(run.workshop.ranks.items()),
        "state": {own.name: plain(getattr(progress.state, own.name)) for own in fields(State)},
        "best": plain(progress.best),
        "furthest": plain(progress.furthest),
        "history": progress.history,
    }


def _unpack(record: Mapping[str, Any], unpacker: Unpacker) -> Progress:
    def candidate(own: Mapping[str, Any]) -> Candidate:
        cells, settled = tuple(entry(own, "cells", list)), entry(own, "settled", bool)
        if "x" not in own:
            return Candidate(cells, settled=settled)
        return Candidate(cells, unpacker.array(own["x"]), entry(own, "value", float), settled)

    held, state = entry(record, "state", dict), State()
    for own in fields(State):
        if own.type is Stage:
            value: Any = Stage(held[own.name])
        else:
            value = entry(held, own.name, int) if own.type is int else [*map(candidate, held[own.name])]
        setattr(state, own.name, value)
    best, furthest = (record[key] and candidate(record[key]) for key in ("best", "furthest"))
    return Progress(state, best, furthest, [float(value) for value in entry(record, "history", list)])


class Checkpoint:
    """`settings` are those of the call. Without a seed of its own, it resumes with the file's."""

    def __init__(self, path: PathLike, graph: Graph, settings: Settings, has_seed: bool) -> None:
        self._file, self._graph = Keeper(path, "run checkpoint"), graph
        self._runs: Sequence[Optimisation] = ()
        self._init: list[float | None] = []
        self.settings = settings
        if self._file.held is not None:
            content = self._file.held.content
            with decoding(path):
                if entry(content, "revision", int) > REVISION and "tensors" not in content:
                    raise FileFormatError(
                        f"{quoted(path)} is the checkpoint of a newer release. It is left as it is; upgrade "
                        "qmetro-graph to resume it, or choose another path."
                    )
                if not has_seed:
                    self.settings = settings._replace(seed=entry(content, "seed", int))
                for key, value in self.settings._asdict().items():
                    self._require(content[key] == value, key)

    def _require(self, is_same: bool, what: str) -> None:
        if not is_same:
            raise self._file.refusal(f"a run with another {what}")

    def resume(self, runs: Sequence[Optimisation]) -> None:
        """Put each search where it stood; if another version searched, start from its best tensors."""
        self._runs, self._init = runs, [run.start_value() for run in runs]
        held, self._file.held = self._file.held, None
        if held is None:
            return
        with decoding(self._file.name):
            searches: list[Any] = []
            if held.content["revision"] == 1:
                tensors, converged = read_journal(held, self._graph, runs, self._require)
            else:
                unpacker = Unpacker(held.content, held.arrays)
                self._require(same_graph(unpacker.graph(held.content["graph"]), self._graph), "strategy")
                self._require(all(map(_same_start, held.content["init"], self._init)), "init")
                tensors, searches = unpacker.tensors(held.content), held.content.get("searches", [])
                ended = [record["state"]["stage"] for record in searches if "state" in record]
                converged = [run for run, stage in zip(runs, ended, strict=False) if stage == Stage.CONVERGED]
                check_tensors(self._graph, tensors)
            known = {record["signature"]: record for record in searches}
            for run in runs:
                if record := known.get(run.signature):
                    run.resume(_unpack(record, unpacker), dict(record["ranks"]))
                if best := own_values(self._graph, run.workshop.routine.network, tensors):
                    run.adopt(best, is_own=bool(record))
                    if run in converged:
                        run.progress.state = State(Stage.CONVERGED)

    def write(self, tensors: Callable[[], Tensors], *, is_last: bool = False) -> None:
        """Save, if that is due. `tensors` is called for the best ones so far."""

        def describe(packer: Packer) -> dict[str, Any]:
            return {
                "revision": REVISION,
                **self.settings._asdict(),
                "init": self._init,
                "graph": packer.graph(self._graph),
                "tensors": packer.tensors(tensors()),
                "searches": [_pack(run, packer) for run in self._runs],
            }

        self._file.write(describe, is_last=is_last)


def _same_start(a: float | None, b: float | None) -> bool:
    return a is b if a is None or b is None else math.isclose(a, b, rel_tol=_SAME_START, abs_tol=1e-12)

"""The file behind `optimize(checkpoint=...)`: the best tensors so far, and where each search stands."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from qmetro_graph._model.graph import Graph
from qmetro_graph._model.solution import Tensors
from qmetro_graph._storage.files import FileFormatError, PathLike, quoted
from qmetro_graph._storage.graphs import Packer, Unpacker, entry
from qmetro_graph._storage.keeper import Keeper
from qmetro_graph._storage.likeness import aim_of, same_graph, same_numbers
from qmetro_graph._storage.npz import decoding
from qmetro_graph._storage.objects import version_of
from qmetro_graph._storage.validate import check_tensors
from qmetro_graph.solvers.seesaw.driver import Optimisation
from qmetro_graph.solvers.seesaw.search import Settings
from qmetro_graph.solvers.seesaw.state import Candidate, Entry, Progress, Stage, State

from .journal import read_journal
from .options import Options
from .warm import own_values

REVISION = 2
"""Of the file's layout. Every later one keeps `graph` and `tensors`, from which any search can resume."""


class _Pass(NamedTuple):
    """One search of each network. `init` has what each one's start attains, and `searches` their records."""

    init: list[float | None]
    tensors: Tensors
    searches: list[dict[str, Any]]


def _mapped(tree: Any, convert: Callable[[Any], Any]) -> Any:
    """A record with each of its vectors converted: to its name in the file, or back."""
    if isinstance(tree, dict):
        return {key: convert(item) if key == "x" else _mapped(item, convert) for key, item in tree.items()}
    return [_mapped(item, convert) for item in tree] if isinstance(tree, list) else tree


def _record(run: Optimisation) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, Candidate):
            found = {"x": value.x, "value": value.value} if value.value > -math.inf else {}
            return {
                "cells": value.cells,
                "bonds": value.bonds,
                "settled": value.settled,
                "origin": value.origin,
                **found,
            }
        return [plain(item) for item in value] if isinstance(value, list | tuple) else value

    progress = run.progress
    return {
        "signature": run.signature,
        "ranks": list(run.workshop.ranks.items()),
        "state": {own.name: plain(getattr(progress.state, own.name)) for own in fields(State)},
        "best": plain(progress.best),
        "furthest": plain(progress.furthest),
        "history": tuple(progress.history),
        "reached": tuple(progress.reached.items()),
        "records": tuple((own.origin, *own.network, value) for own, value in progress.records.items()),
    }


def _progress(record: Mapping[str, Any]) -> Progress:
    def candidate(own: Mapping[str, Any]) -> Candidate:
        x, value = (own["x"], entry(own, "value", float)) if "x" in own else (np.zeros(0), -math.inf)
        cells, bonds = (tuple(entry(own, key, list)) for key in ("cells", "bonds"))
        return Candidate(cells, bonds, x, value, entry(own, "settled", bool), entry(own, "origin", int))

    held, state = entry(record, "state", dict), State()
    for own in fields(State):
        if own.type is Stage:
            value: Any = Stage(held[own.name])
        elif own.type is int or own.type is bool:
            value = entry(held, own.name, own.type)
        elif own.name == "idle":
            value = tuple(map(int, held[own.name]))
        else:
            value = [*map(candidate, held[own.name])]
        setattr(state, own.name, value)
    best, furthest = (record[key] and candidate(record[key]) for key in ("best", "furthest"))
    reached = {tuple(map(int, bonds)): float(value) for bonds, value in entry(record, "reached", list)}
    records = {
        Entry(int(origin), (tuple(map(int, cells)), tuple(map(int, bonds)))): float(value)
        for origin, cells, bonds, value in entry(record, "records", list)
    }
    return Progress(
        state, best, furthest, [float(value) for value in entry(record, "history", list)], reached, records
    )


def _same_cost(held: Any, own: list[Any] | None) -> bool:
    """Each is the name of a cost and then the entries of its weight, or None for one parameter."""
    if held is None or own is None:
        return held is own
    return held[0] == own[0] and len(held) == len(own) and np.allclose(held[1:], own[1:], 1e-9, 0)


class Checkpoint:
    """`settings` are those of the call. Without a seed of its own, it resumes with the file's.

    A call may make several passes, as with `shots`. The first one's keys stand at the top of the file, and
    the others' in `later`.
    """

    def __init__(self, path: PathLike, graph: Graph, settings: Settings, options: Options) -> None:
        self._file, self._graph, self.settings = Keeper(path, "run checkpoint"), graph, settings
        self._aim = aim_of(graph, options.shots, options.prior)
        self._cost = None if len(graph.parameters) == 1 else [options.cost, *options.weight.ravel().tolist()]
        self._done: list[_Pass] = []
        self._ahead: list[_Pass] = []  # from the file, and not yet reached
        self._runs: Sequence[Optimisation] = ()
        self._init: list[float | None] = []
        if self._file.held is None:
            return
        content = self._file.held.content
        with decoding(path):
            if entry(content, "revision", int) > REVISION and "tensors" not in content:
                raise FileFormatError(
                    f"{quoted(path)} is the checkpoint of a newer release. It is left as it is; upgrade "
                    "qmetro-graph to resume it, or choose another path."
                )
            if options.seed is None:
                self.settings = settings._replace(seed=entry(content, "seed", int))
            for key, value in self.settings._asdict().items():
                self._require(content[key] == value, key)
            is_same_aim = same_numbers(content.get("aim", []), self._aim)
            self._require(is_same_aim, "shots or prior, or with other channels away from δ = 0")
            if content["revision"] == 1:
                self._require(self._cost is None, "strategy")
                return
            unpacker, self._file.held = Unpacker(content, self._file.held.arrays), None
            self._require(same_graph(unpacker.graph(content["graph"]), graph), "strategy")
            self._require(_same_cost(content.get("cost"), self._cost), "weight or cost")
            for own in (content, *content.get("later", [])):
                searches = _mapped(own.get("searches", []), unpacker.array)
                self._ahead.append(_Pass(own["init"], unpacker.tensors(own), searches))
                check_tensors(graph, self._ahead[-1].tensors)

    def _require(self, is_same: bool, what: str) -> None:
        if not is_same:
            raise self._file.refusal(f"a run with another {what}")

    def resume(self, runs: Sequence[Optimisation]) -> None:
        """Begin a pass. Each search goes on where it stood; another version's, from its best tensors."""
        self._runs, self._init = runs, [run.start_value() for run in runs]
        with decoding(self._file.name):
            records: list[dict[str, Any]]
            if (journal := self._file.held) is not None:
                self._file.held = None
                tensors, converged = read_journal(journal, self._graph, runs, self._require)
                records = [{"state": {"stage": Stage.CONVERGED}} if run in converged else {} for run in runs]
            elif self._ahead:
                init, tensors, records = self._ahead.pop(0)
                self._require(bool(self._done) or same_numbers(init, self._init), "init")
            else:
                return
            for run, record in zip(runs, records or [{}] * len(runs), strict=True):
                if is_own := record.get("signature") == run.signature:
                    run.resume(_progress(record), dict(record["ranks"]))
                if best := own_values(self._graph, run.workshop.routine.network, tensors):
                    run.adopt(best, is_own=is_own)
                    if record.get("state", {}).get("stage") == Stage.CONVERGED:
                        run.progress.state = State(Stage.CONVERGED)

    def write(self, tensors: Callable[[], Tensors], *, is_last: bool = False) -> None:
        """Save, if that is due or the pass has ended. `tensors` is called for its best ones so far."""

        def current() -> _Pass:
            return _Pass(self._init, tensors(), [_record(run) for run in self._runs])

        def describe(packer: Packer) -> dict[str, Any]:
            first, *later = (
                {"init": init, "tensors": packer.tensors(best), "searches": _mapped(searches, packer.array)}
                for init, best, searches in (*self._done, *([] if is_last else [current()]), *self._ahead)
            )
            call = {"revision": REVISION, **self.settings._asdict(), "aim": self._aim}
            call |= version_of([self._graph]) | ({"cost": self._cost} if self._cost else {})
            return {**call, "graph": packer.graph(self._graph), **first, "later": later}

        if is_last:
            self._done.append(current())
        self._file.write(describe, is_last=is_last)

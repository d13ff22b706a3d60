"""The file behind `optimize(checkpoint=...)`."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

from ._model.arrays import Array
from ._model.graph import Graph
from ._storage.archive import fingerprint, read_checkpoint, write_archive
from ._storage.files import FileFormatError, PathLike, quoted
from ._storage.npz import damaged
from .solvers.seesaw.journal import REVISION, Journal, vector_name

_KIND = "run checkpoint"
_ENTRY: dict[str, Any] = {"cells": list, "value": (int, float, type(None)), "settled": bool, "trace": list}


def _digest(starts: Sequence[Mapping[int, Array]]) -> str:
    digest = hashlib.sha256()
    for values in starts:
        for site in sorted(values):
            digest.update(repr(site).encode() + (values[site].round(8) + 0).tobytes())
    return digest.hexdigest()


def open_checkpoint(
    path: PathLike,
    graph: Graph,
    starts: Sequence[Mapping[int, Array]],
    options: dict[str, Any],
    drawn_seed: int,
) -> tuple[Journal, int]:
    """The journal of a run, empty if the path is free, and the run's seed.

    `options` are the user's seed, restarts and tol. Without a seed, a run resumes with its own.
    """
    header, vectors = read_checkpoint(path, _KIND) or ({}, {})
    seed = header.get("seed", drawn_seed) if options["seed"] is None else options["seed"]
    run = {"strategy": fingerprint(graph), "init": _digest(starts), **options, "seed": seed}
    revision = header.get("revision") if header else REVISION
    if type(revision) is not int or revision < 1:
        raise damaged(path, "it does not say which revision of the search wrote it")
    if revision != REVISION:  # An older revision must have been migrated by here.
        raise FileFormatError(
            f"{quoted(path)} is the checkpoint of a newer release, which searches differently. It is left as "
            "it is; upgrade qmetro-graph to resume it, or choose another path."
        )
    for key, value in run.items():
        if header and header.get(key) != value:
            raise FileFormatError(
                f"{quoted(path)} is the checkpoint of a run with another {key}. It is left as it is; repeat "
                "that call to resume it, or choose another path."
            )
    entries = header.get("jobs", [])
    if type(seed) is not int or not _is_record(entries, vectors):
        raise damaged(path, "its record of the search is incomplete")

    def save(jobs: list[dict[str, Any]], held: dict[str, Array]) -> None:
        write_archive(path, _KIND, {**run, "revision": REVISION, "jobs": jobs}, held)

    return Journal(entries, vectors, save), seed


def _is_entry(entry: Any) -> bool:
    return (
        isinstance(entry, dict)
        and all(isinstance(entry.get(key, ...), kind) for key, kind in _ENTRY.items())
        and all(isinstance(number, int | float) for number in entry["cells"] + entry["trace"])
    )


def _is_record(entries: Any, vectors: Mapping[str, Array]) -> bool:
    """The vector of the latest outcome is always among those kept."""
    if not isinstance(entries, list) or not all(map(_is_entry, entries)):
        return False
    return not entries or vector_name(len(entries) - 1) in vectors

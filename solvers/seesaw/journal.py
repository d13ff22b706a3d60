"""The record of a search from which it can be resumed.

A search is a fixed sequence of jobs, chosen from the values of earlier ones. So it resumes by running again
with the recorded outcomes in place of the jobs. Only the candidates that it still holds need their tensors.
"""

import time
import weakref
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from qmetro_graph._model.arrays import Array

from .jobs import Candidate

REVISION = 1
"""Of the sequence of jobs and the layout of their vectors: changing either needs a new one."""

_QUIET_SECONDS = 1.0
_SHARE_OF_TIME = 0.05

Save = Callable[[list[dict[str, Any]], dict[str, Array]], None]


def vector_name(position: int) -> str:
    return f"x{position}"


class Journal:
    """Replays `entries` and their `vectors`, then records new outcomes and hands the record to `save`.

    It saves the vectors that the search held at its latest outcome, not those held at the time of saving: a
    search that has ended or been stopped holds none.
    """

    def __init__(self, entries: list[dict[str, Any]], vectors: Mapping[str, Array], save: Save) -> None:
        self._entries, self._stored, self._save = entries, dict(vectors), save
        self._held: weakref.WeakValueDictionary[str, Candidate] = weakref.WeakValueDictionary()
        self._latest: dict[str, Array] = {}
        self._finished: dict[str, Array] = {}
        self._position = 0
        self._due = 0.0

    def _hold(self, outcome: Candidate) -> None:
        if not self._held:  # the search of one network has ended, and its result is among these
            self._finished |= self._latest
        self._held[vector_name(self._position)] = outcome
        self._latest = {name: candidate.x for name, candidate in self._held.items() if candidate.x.size}
        self._position += 1

    def replay(self) -> Candidate | None:
        """The outcome of the next job, if it is on record."""
        if self._position == len(self._entries):
            return None
        entry = self._entries[self._position]
        value = -np.inf if entry["value"] is None else float(entry["value"])
        x = self._stored.pop(vector_name(self._position), np.zeros(0))
        outcome = Candidate(tuple(entry["cells"]), x, value, entry["settled"], entry["trace"])
        self._hold(outcome)
        return outcome

    def record(self, outcome: Candidate) -> None:
        value = outcome.value if outcome.value > -np.inf else None
        trace = [float(seen) for seen in outcome.trace if np.isfinite(seen)]
        self._hold(outcome)
        self._entries.append(
            {"cells": outcome.cells, "value": value, "settled": outcome.settled, "trace": trace}
        )
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        """Save now, and not again until the time that took is a small share of the time since."""
        began = time.monotonic()
        self._save(self._entries, self._stored | self._finished | self._latest)
        self._due = began + max(_QUIET_SECONDS, (time.monotonic() - began) / _SHARE_OF_TIME)

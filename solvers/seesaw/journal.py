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
"""Of the sequence of jobs and the layout of their vectors. Changing either needs a new one, and a migration."""

_QUIET_SECONDS = 1.0
_SHARE_OF_TIME = 0.05

Save = Callable[[list[dict[str, Any]], dict[str, Array]], None]


class Journal:
    """Replays `entries` and their `vectors`, then records new outcomes and hands the whole record to `save`."""

    def __init__(self, entries: list[dict[str, Any]], vectors: Mapping[str, Array], save: Save) -> None:
        self._entries, self._stored, self._save = entries, dict(vectors), save
        self._held: weakref.WeakValueDictionary[str, Candidate] = weakref.WeakValueDictionary()
        self._position = 0
        self._due = 0.0

    def replay(self) -> Candidate | None:
        """The outcome of the next job, if it is on record."""
        if self._position == len(self._entries):
            return None
        entry, key = self._entries[self._position], f"x{self._position}"
        value = -np.inf if entry["value"] is None else float(entry["value"])
        x = self._stored.pop(key, np.zeros(0))
        self._held[key] = outcome = Candidate(
            tuple(entry["cells"]), x, value, entry["settled"], entry["trace"]
        )
        self._position += 1
        return outcome

    def record(self, outcome: Candidate) -> None:
        value = outcome.value if outcome.value > -np.inf else None
        self._entries.append(
            {"cells": outcome.cells, "value": value, "settled": outcome.settled, "trace": outcome.trace}
        )
        self._held[f"x{self._position}"] = outcome
        self._position += 1
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        """Save now, and not again until the time that took is a small share of the time since."""
        began = time.monotonic()
        held = {key: candidate.x for key, candidate in self._held.items() if candidate.x.size}
        self._save(self._entries, self._stored | held)
        self._due = began + max(_QUIET_SECONDS, (time.monotonic() - began) / _SHARE_OF_TIME)

"""Where a search stands, as plain data: all that is needed to go on from there."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple, TypeAlias

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler.bonds import Bonds

Cells: TypeAlias = tuple[int, ...]
"""How many cells each run of the network has: a rung of the ladder from a short network to the user's."""


class Stage(StrEnum):
    """The step that comes next, which is the method of `Search` with this name; or how the search ended."""

    WARM = "warm"
    LINE = "line"
    ENTER = "enter"
    WIDEN = "widen"
    THIN = "thin"
    STRETCH = "stretch"
    SETTLE = "settle"
    CHASE = "chase"
    GROW = "grow"
    HOP = "hop"
    FINISH = "finish"
    CONVERGED = "converged"
    STEP_LIMIT = "step limit"
    MEMORY_LIMIT = "memory limit"


ENDS = (Stage.CONVERGED, Stage.STEP_LIMIT, Stage.MEMORY_LIMIT)
OUT_OF_TIME, INTERRUPTED = "max_time", "interrupted"
"""Why a job, and so its search, was stopped at a stage from which it can go on."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A protocol on one rung, and its value without added noise; −inf if its job failed numerically.

    `settled` tells whether its last move ended before its last step. `origin` numbers the fresh start from
    which it descends, and is 0 for a given protocol.
    """

    cells: Cells
    bonds: Bonds
    x: Array
    value: float
    settled: bool
    origin: int = 0


class Entry(NamedTuple):
    """A start on one network."""

    origin: int
    network: tuple[Cells, Bonds]


@dataclass
class State:
    """The search between two steps, and the outcomes that the next step already has."""

    stage: Stage = Stage.WARM
    rung: int = 0
    draws: int = 0  # of random starts
    hops: int = 0  # batches of them so far
    rounds: int = 0  # of the finish
    is_hilly: bool = False  # whether the first starts disagreed
    is_scattered: bool = False  # whether the better starts of the race stayed far apart
    repeats: int = 0  # more jobs that the leader may get at its new bonds
    turn: int = 0  # the chain whose growth paid last
    idle: tuple[int, ...] = ()  # the chains whose growth has not paid since
    ending: Stage = Stage.CONVERGED  # or the limit that kept a bond from growing
    memory: int = 0  # the memory limit when the ladder of bonds was last climbed
    paid: Sequence[Candidate] = ()  # the leader after the last growth that paid
    given: Sequence[Candidate] = ()  # from `init` or another search; they meet the others before the finish
    line: Sequence[Candidate] = ()  # protocols whose cells are all alike, while they climb the ladder
    tied: Sequence[Candidate] = ()  # the best of those on each rung
    racing: Sequence[Candidate] = ()
    leaders: Sequence[Candidate] = ()
    finished: Sequence[Candidate] = ()  # the winners of earlier passes
    done: list[Candidate] = field(default_factory=list)

    @property
    def candidates(self) -> list[Candidate]:
        waiting = (*self.paid, *self.given, *self.line, *self.tied, *self.finished)
        return [*waiting, *self.racing, *self.leaders, *self.done]


@dataclass
class Progress:
    """A state, and the best of all that has been seen on the way to it.

    `best` is on the user's own network, and `history` holds its values; `furthest` is on the highest rung.
    `reached` has the most that each size of bonds gave on the user's network, and `records` the most that
    each start gave on each network.
    """

    state: State = field(default_factory=State)
    best: Candidate | None = None
    furthest: Candidate | None = None
    history: list[float] = field(default_factory=list)
    reached: dict[Bonds, float] = field(default_factory=dict)
    records: dict[Entry, float] = field(default_factory=dict)

    def growth(self, last: Candidate) -> list[tuple[Bonds, float]]:
        """The sizes that lead up to a candidate's: neither a bond nor the value falls along them."""
        path = [(last.bonds, last.value)]
        for bonds, value in sorted(self.reached.items(), key=lambda pair: -pair[1]):
            if bonds != path[-1][0] and all(map(int.__le__, bonds, path[-1][0])) and value <= path[-1][1]:
                path.append((bonds, value))
        return path[::-1]

    def note(
        self,
        found: Candidate,
        trace: Sequence[float],
        full: Cells,
        prefers: Callable[[Candidate, Candidate], bool],
    ) -> None:
        """Take a candidate into account, with the values on the way to it."""
        if found.value == -math.inf:
            return
        entry = Entry(found.origin, (found.cells, found.bonds))
        self.records[entry] = max(found.value, self.records.get(entry, -math.inf))
        if self.furthest is None or (found.cells, found.value) > (self.furthest.cells, self.furthest.value):
            self.furthest = found
        if found.cells != full:
            return
        if self.best is None or prefers(found, self.best):
            self.best = found
        self.reached[found.bonds] = max(found.value, self.reached.get(found.bonds, -math.inf))
        most = min(found.value, self.best.value)
        for value in (*trace, most):
            self.history.append(max(min(value, most), self.history[-1] if self.history else 0.0))

"""A scan as plain data: what is stored and drawn."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from .solution import Solution
from .text import printable

Label: TypeAlias = bool | int | float | str | None

MEASURED = ("qfi", "bound", "seconds", "converged", "note")
COSTS = ("cost", "cost_bound")  # more columns, with shots, a prior, a weight or several parameters
NOT_REACHED = "not reached"


class Row(NamedTuple):
    """One point; `ScanRow` describes the fields."""

    params: Mapping[str, Any]  # each a `Label`
    uses: int = 0
    solution: Solution | None = None
    bound: float = math.nan
    seconds: float = math.nan
    note: str = ""
    started_from: int | None = None

    @property
    def qfi(self) -> float:
        return math.nan if self.solution is None else self.solution.qfi

    @property
    def cost(self) -> float:
        return math.nan if self.solution is None else self.solution.mean_squared_error

    @property
    def cost_bound(self) -> float:
        """NaN unless it has been computed."""
        if self.solution is not None and self.solution.has_costs:
            return self.solution.cost_bound
        weight = 1.0 if self.solution is None else self.solution.scalar_weight
        return math.nextafter(weight / self.bound, 0) if self.bound else math.inf


class Table(NamedTuple):
    parameters: tuple[str, ...]
    rows: tuple[Row, ...]
    seed: int


def shown(value: Label) -> str:
    return f"{value:.12g}" if isinstance(value, float) else printable(str(value))


def describe(params: Mapping[str, Label]) -> str:
    """A point as messages name it: `n=3, p=0.75`."""
    return ", ".join(f"{printable(name)}={shown(value)}" for name, value in params.items())

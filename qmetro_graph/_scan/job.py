"""The work at one point of a scan, in a form that travels to another process."""

import math
from dataclasses import dataclass, replace
from typing import Any

from qmetro_graph._model.errors import QMetroError
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.limits import set_memory_limit
from qmetro_graph._model.solution import Solution
from qmetro_graph._result import Result
from qmetro_graph._strategy import Strategy


@dataclass(frozen=True, eq=False)
class Outcome:
    """What comes back. An error travels as text, since not every exception survives the journey."""

    solution: Solution | None = None
    bound: float = math.nan
    note: str = ""


@dataclass(frozen=True, eq=False)
class Job:
    """One optimisation and its bound. `options` are keywords of `optimize`."""

    graph: Graph
    start: Solution | None
    options: dict[str, Any]
    bound: bool
    memory_limit: float

    def run(self) -> Outcome:
        from qmetro_graph._optimize import optimize

        set_memory_limit(self.memory_limit)
        try:
            init = None if self.start is None else Result(self.start)
            result = optimize(Strategy._from_graph(self.graph), init=init, progress=False, **self.options)
        except Exception as error:
            return Outcome(note=explain(error))
        if result.stop_reason == "interrupted":  # `optimize` caught a Ctrl-C that is meant for the scan.
            raise KeyboardInterrupt
        outcome = Outcome(result._solution)
        try:
            return replace(outcome, bound=float(result.bound)) if self.bound else outcome
        except Exception as error:
            return replace(outcome, note=f"no bound: {explain(error)}")


def explain(error: BaseException) -> str:
    """An error on one line. Our own messages need no class name to be understood."""
    message = " ".join(str(error).split())
    if isinstance(error, QMetroError):
        return message
    return f"{type(error).__name__}: {message}" if message else type(error).__name__

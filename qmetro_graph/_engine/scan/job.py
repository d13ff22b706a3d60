"""The work at one point of a scan, in a form that travels to another process."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from qmetro_graph._engine.bound import bound_of
from qmetro_graph._engine.cost_bound import cost_bound_of
from qmetro_graph._engine.options import Options
from qmetro_graph._engine.register import portable
from qmetro_graph._engine.solve import posed, solve
from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import QMetroError
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.limits import set_memory_limit
from qmetro_graph._model.prior import Prior
from qmetro_graph._model.solution import Solution


class Task(NamedTuple):
    """What is to be optimised at one point."""

    graph: Graph
    shots: int | None
    prior: Prior | None
    weight: Array | None
    cost: str

    @classmethod
    def of(cls, graph: Graph, aim: Options) -> "Task":
        """With the graph that its solution will have, in a form that travels."""
        if aim.shots is not None or aim.prior is not None:
            graph = portable(posed(graph, aim), aim.prior)
        return cls(graph, aim.shots, aim.prior, aim.weight, aim.cost)


class Outcome(NamedTuple):
    """What comes back. An error travels as text, since not every exception survives the journey."""

    solution: Solution | None = None
    note: str = ""


@dataclass(frozen=True, eq=False)
class Job:
    """One optimisation and its bound."""

    task: Task
    start: Solution | None
    options: Options
    bound: bool
    memory_limit: float

    def run(self) -> Outcome:
        set_memory_limit(self.memory_limit)
        graph, shots, prior, weight, cost = self.task
        try:
            options = replace(self.options, shots=shots, prior=prior, weight=weight, cost=cost)
            solution = solve(graph, options, self.start)
        except Exception as error:
            return Outcome(note=explain(error))
        if solution.stop_reason == "interrupted":  # The search caught a Ctrl-C that is meant for the scan.
            raise KeyboardInterrupt
        try:
            if self.bound and solution.has_costs:
                solution = replace(solution, cost_bound=cost_bound_of(solution))
            if self.bound and not solution.is_joint:
                solution = replace(solution, bound=bound_of(graph)[0])
            return Outcome(solution)
        except Exception as error:
            return Outcome(solution, f"no bound: {explain(error)}")


def explain(error: BaseException) -> str:
    """An error on one line. Our own messages need no class name to be understood."""
    message = " ".join(str(error).split())
    if isinstance(error, QMetroError):
        return message
    return f"{type(error).__name__}: {message}" if message else type(error).__name__

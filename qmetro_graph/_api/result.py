"""What an optimisation found, and everything that can be read from it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any, TypeAlias

from qmetro_graph._engine.bound import bound_of
from qmetro_graph._engine.evaluate import evaluate, output_of
from qmetro_graph._language import values
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.nodes import (
    MeasureNode,
    is_variable,
)
from qmetro_graph._model.solution import Solution
from qmetro_graph._model.text import rounded_up
from qmetro_graph._storage import objects
from qmetro_graph._storage.archive import library_versions
from qmetro_graph.compiler.checks import check

from .evaluation import Evaluation
from .measurement import Measurement, best_measurement
from .strategy import Strategy
from .tensors import TensorReader

__all__ = ["Result"]

Replacement: TypeAlias = Channel | Mapping[str | Channel, Channel] | None


class Result(TensorReader):
    """An optimised protocol, as `optimize` and `load` return it.

    Arrays are copies. A node is named as in the strategy, and tied controls also by their tie; `name` may
    be left out where only one node would fit. Dense forms are built on request, under the memory limit.
    """

    def __init__(self, solution: Solution) -> None:
        self._solution = solution

    @property
    def qfi(self) -> float:
        """What the protocol attains: its pre-QFI, or with a POVM its classical Fisher information."""
        return float(self._solution.qfi)

    @property
    def history(self) -> list[float]:
        """The best value so far, step by step, ending at `qfi`."""
        return [float(value) for value in self._solution.history]

    @property
    def converged(self) -> bool:
        """Whether the search met its tolerance. It may still have ended in a local optimum."""
        return bool(self._solution.converged)

    @property
    def stop_reason(self) -> str:
        """Why the search ended."""
        return self._solution.stop_reason

    @property
    def seed(self) -> int:
        """The seed that repeats this search."""
        return self._solution.seed

    @property
    def seconds(self) -> float:
        """How long the search took."""
        return float(self._solution.seconds)

    @property
    def versions(self) -> dict[str, str]:
        """The versions of Python and the libraries that found this result; a loaded result keeps its own."""
        return dict(self._solution.versions or library_versions())

    @property
    def strategy(self) -> Strategy:
        """A copy of the strategy that was optimised, its variables still open."""
        return Strategy._from_graph(self._solution.graph)

    @property
    def bound(self) -> float:
        """A proven limit on the QFI of any protocol with this graph; computed on first use."""
        if math.isnan(self._solution.bound):
            self._solution = replace(self._solution, bound=bound_of(self._solution.graph)[0])
        return self._solution.bound

    @property
    def gap(self) -> float:
        """`1 - qfi / bound`; 0 if the bound is 0."""
        return 1 - self.qfi / self.bound if self.bound > 0 else 0.0

    def measurement(self, name: str | None = None) -> Measurement:
        """The projective measurement that attains the QFI, or the fixed POVM, with its estimator.

        It is the best one for the protocol's output state, so it may do better than an MPO pre-SLD did.
        """
        node = self._measure_node(name)
        own = next(part for part in check(values.fixed(self._solution)) if node.name in part.nodes)
        output = output_of(own, "Read the pre-SLD with result.mpo instead")
        return best_measurement(*output, node.povm, node.name)

    def freeze(self, channel: Replacement = None) -> Strategy:
        """The protocol found, as a strategy in which only the pre-SLDs are still variable.

        Args:
            channel: A `Channel` to put in the place of every channel node, or a mapping to new channels,
                from the names of channel nodes or from the old channels themselves.
        """
        graph = values.fixed(self._solution)
        return Strategy._from_graph(graph if channel is None else values.with_channels(graph, channel))

    def evaluate(self, channel: Replacement = None) -> Evaluation:
        """`evaluate(self.freeze(channel))`: how the same states and controls do on another channel."""
        return Evaluation(*evaluate(self.freeze(channel)._freeze(), self._solution))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result, with its strategy, to a file that `load` reads."""
        objects.save(self._solution, path)

    def plot(self, ax: Any = None) -> Any:
        """Plot `history` on matplotlib axes."""
        from qmetro_graph import _drawing  # noqa: PLC0415  (matplotlib)

        return _drawing.plot_history(self._solution, ax)

    def _repr_html_(self) -> str:
        from qmetro_graph import _drawing  # noqa: PLC0415  (matplotlib)

        return _drawing.result_html(self._solution)

    def __repr__(self) -> str:
        return f"<Result: qfi={self.qfi:.8g}, converged={self.converged}, seed={self.seed}>"

    def __str__(self) -> str:
        nodes = self._solution.graph.nodes.values()
        uses = self._solution.graph.uses
        classical = all(node.povm is not None for node in nodes if isinstance(node, MeasureNode))
        per_use = f"  ({self.qfi / uses:.6g} per use, {uses} uses)" if uses > 1 else ""
        rows = {"Fisher information" if classical else "QFI": f"{self.qfi:.8g}{per_use}"}
        if not math.isnan(self._solution.bound):  # printing never starts a solver
            rows["bound"] = f"{rounded_up(self.bound, 8)}  (gap {self.gap:.2%})"
        rows["converged"] = "yes" if self.converged else f"no ({self.stop_reason})"
        rows["search"] = f"{self.seconds:.3g} s, seed {self.seed}"
        rows["variables"] = values.listing([node.name for node in nodes if is_variable(node)])
        width = max(map(len, rows))
        return "\n".join(f"{key:<{width}}  {text}" for key, text in rows.items())

"""From a graph to a solution. The search is imported on first use, since Numba takes a while to load."""

import time
import warnings
from collections.abc import Mapping
from typing import Any

from qmetro_graph._model.edge import nodes_at_edge
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.solution import Solution
from qmetro_graph.compiler.program import Program, compile_graph

from .options import Options


def _warn_of_edge(graph: Graph) -> None:
    if names := nodes_at_edge(graph):
        others = f" and {len(names) - 1} more" if len(names) > 1 else ""
        warnings.warn(
            f"At node {names[0]!r}{others}, θ is at the edge of its range (as a probability θ at 0): an "
            "outcome that never occurs has a derivative. The QFI can be infinite there, and the number "
            "returned is then arbitrary. Move θ inside its range, or check the derivative.",
            RuntimeWarning,
            stacklevel=4,
        )


def solve(
    problem: Graph | Program, options: Options, init: Solution | Mapping[Any, Any] | None = None
) -> Solution:
    """Compile a graph, unless that is done, and search."""
    began = time.monotonic()
    program = problem if isinstance(problem, Program) else compile_graph(problem)
    _warn_of_edge(program._graph)
    spent = time.monotonic() - began

    from .search import search  # noqa: PLC0415  (Numba)

    return search(program, options, init, spent)

"""From a graph to a solution. The search is imported on first use, since Numba takes a while to load."""

import time
import warnings
from collections.abc import Mapping
from typing import Any

from qmetro_graph._model.edge import nodes_at_edge
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.solution import Solution
from qmetro_graph.compiler.checks import check
from qmetro_graph.compiler.joint import measured_jointly
from qmetro_graph.compiler.program import Program, compile_graph

from .options import Options
from .register import require_families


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


def posed(graph: Graph, options: Options) -> Graph:
    """The graph that a solution will have. For a range of θ, every node must be known over one."""
    if options.shots is None and options.prior is None:
        return graph
    check(graph)
    require_families(graph)
    return graph if options.prior is None else measured_jointly(graph)


def solve(
    problem: Graph | Program, options: Options, init: Solution | Mapping[Any, Any] | None = None
) -> Solution:
    """Compile a graph, unless that is done, and search."""
    began = time.monotonic()
    graph = posed(problem._graph if isinstance(problem, Program) else problem, options)
    if options.prior is None:
        program = problem if isinstance(problem, Program) else compile_graph(graph)
        _warn_of_edge(graph)
    spent = time.monotonic() - began

    from .ranges import for_shots, under_prior  # noqa: PLC0415  (Numba)
    from .search import Session  # noqa: PLC0415

    session = Session(graph, options, spent)
    if options.prior is not None:
        return session.closed(under_prior(session, graph, options.prior, init))
    if options.shots is not None:
        return session.closed(for_shots(session, program, options.shots, init))
    return session.closed(session.search(program, init))

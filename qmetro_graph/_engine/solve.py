"""From a graph to a solution. The search is imported on first use, since Numba takes a while to load."""

import math
import time
import warnings

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.defects import warn
from qmetro_graph._model.edge import nodes_at_edge
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.parameters import spelt
from qmetro_graph._model.solution import Solution
from qmetro_graph._model.weight import weight_root
from qmetro_graph.compiler.checks import check
from qmetro_graph.compiler.joint import measured_jointly
from qmetro_graph.compiler.povms import recorded
from qmetro_graph.compiler.program import Program, compile_graph

from .options import Options
from .povms import recorded_start, with_povms
from .readout import require_povms
from .register import require_families
from .warm import Init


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


def _warn_of_few_outcomes(graph: Graph, weight: Array) -> None:
    """m outcomes resolve at most m − 1 combinations of the parameters, whatever the search does."""
    nodes = graph.measurements
    variable = [node.name for node in nodes if node.outcomes]
    if not variable or not all(node.outcomes or node.povm for node in nodes):
        return
    resolved = sum(math.prod(node.outcomes or node.read_dims) - 1 for node in nodes)
    if resolved < (asked := weight_root(weight).shape[1]):
        warn(
            f"{variable[0]!r} has too few outcomes, so the cost will be infinite. The weight asks "
            f"for {asked} combinations of {spelt(graph.parameters)}; give at least {asked + 1} outcomes."
        )


def aimed_at(graph: Graph, options: Options, where: str = "optimize") -> Options:
    """The options with their weight read, if they suit the graph's parameters."""
    if options.prior is not None:
        graph.require_one_parameter(
            "prior",
            "Leave it out: a weight gives the cost near δ = 0, and shots a protocol for few runs.",
        )
    if options.shots is not None:
        require_povms(graph, "shots")
    return options.weighed(graph.parameters, where)


def posed(graph: Graph, options: Options) -> Graph:
    """The graph that a solution will have. For a range of θ, every node must be known over one."""
    if options.shots is None and options.prior is None:
        return graph
    check(graph)
    require_families(graph)
    return (
        graph if options.prior is None or len(graph.measurements) < 2 else measured_jointly(recorded(graph))
    )


def solve(problem: Graph | Program, options: Options, init: Init = None) -> Solution:
    """Compile a graph, unless that is done, and search."""
    began = time.monotonic()
    given = problem._question if isinstance(problem, Program) else problem
    options = aimed_at(given, options)
    if len(given.parameters) > 1:
        _warn_of_few_outcomes(given, options.weight)
    question = posed(given, options)
    if options.prior is None:
        program = problem if isinstance(problem, Program) else compile_graph(question)
        _warn_of_edge(question)
    graph, init = recorded(question), recorded_start(given, init)
    spent = time.monotonic() - began

    from .priors import under_prior  # noqa: PLC0415  (Numba)
    from .search import Session  # noqa: PLC0415
    from .several import pure_then_mixed  # noqa: PLC0415
    from .shots import for_shots  # noqa: PLC0415

    session = Session(graph, options, spent)
    if options.prior is not None:
        found = under_prior(session, graph, options.prior, init)
    elif options.shots is not None:
        found = for_shots(session, program, options.shots, init)
    elif program._routines[0].network.is_joint:
        found = pure_then_mixed(session, program, init)
    else:
        found = session.search(program, init)
    return with_povms(question, session.closed(found))

"""The QFI and the output of a protocol in which nothing but the pre-SLDs is left to choose."""

import math
from dataclasses import replace

from qmetro_graph._language.values import listing
from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError, TooLargeError
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.nodes import MeasureNode, is_variable
from qmetro_graph._model.solution import Solution
from qmetro_graph.compiler.assemble import assemble
from qmetro_graph.compiler.checks import check
from qmetro_graph.compiler.program import Program, compile_graph

from .options import Options
from .readout import is_listable
from .solve import solve


def _dense_program(component: Graph) -> Program | None:
    node = component.measurements[0]
    if node.bond_dim is None:
        return compile_graph(component)
    if not is_listable(node):
        return None
    try:
        return compile_graph(component.with_nodes(replace(node, bond_dim=None)))
    except TooLargeError:
        return None


def evaluate(graph: Graph, start: Solution | None = None) -> tuple[float, bool, tuple[Graph, ...]]:
    """The QFI, whether every pre-SLD was exact, and the components. An MPO begins from that of `start`."""
    components = check(graph)
    nodes = graph.nodes.values()
    if free := [node.name for node in nodes if is_variable(node) and not isinstance(node, MeasureNode)]:
        raise ArgumentError(
            f"evaluate needs every state, control and comb fixed, but these have no value: {listing(free)}. "
            "Give them values, or call optimize."
        )
    qfi, exact = 0.0, True
    for component in components:
        dense = _dense_program(component)
        exact &= dense is not None
        qfi += solve(dense or component, Options(seed=0), None if dense else start).qfi
    return qfi, exact, components


def output_of(component: Graph, cure: str) -> tuple[Array, Array]:
    """(ρ, ρ̇) as they reach the measurement."""
    node = component.measurements[0]
    require_memory(64 * math.prod(node.in_dims) ** 2, f"The output state at {node.name!r}", cure)
    (network,) = assemble([component.with_nodes(replace(node, bond_dim=None, povm=None))])

    from qmetro_graph.solvers.seesaw.outputs import fixed_output  # noqa: PLC0415  (Numba)

    return fixed_output(network)

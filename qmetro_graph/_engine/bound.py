"""The least bound that applies to a graph."""

import math

from qmetro_graph._model.graph import Graph
from qmetro_graph._model.threads import one_blas_thread
from qmetro_graph.compiler.channel_order import channel_order
from qmetro_graph.compiler.checks import check
from qmetro_graph.solvers.bounds.component import component_bound


def bound_of(graph: Graph, block_size: int | None = None, solver: str | None = None) -> tuple[float, str]:
    """The bound on the QFI, summed over the components, and the names of its methods."""
    with one_blas_thread():
        parts = [component_bound(channel_order(component), block_size, solver) for component in check(graph)]
    methods = {method for value, method in parts if value} or {method for _, method in parts}
    return math.fsum(value for value, _ in parts), " + ".join(sorted(methods))

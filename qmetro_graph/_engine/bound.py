"""The least bound that applies to a graph."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from qmetro_graph._model.errors import InvalidChannelError, TooLargeError
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.nodes import CombNode
from qmetro_graph._model.threads import one_blas_thread
from qmetro_graph.compiler.absorb import Absorber
from qmetro_graph.compiler.channel_order import channel_order
from qmetro_graph.compiler.checks import check
from qmetro_graph.compiler.fixed_parts import has_fixed_neighbours
from qmetro_graph.solvers.bounds.component import component_bound, is_light, least

_REACHES = (0, 1, 4, 16, 64, 256)  # up to four qubits; see `Clustering`
BOTH = (True, True)


def bound_of(graph: Graph, block_size: int | None = None, solver: str | None = None) -> tuple[float, str]:
    """The bound on the QFI, summed over the components, and the names of its methods."""
    with one_blas_thread():
        parts = [_of_component(component, block_size, solver) for component in check(graph)]
    methods = {method for value, method in parts if value} or {method for _, method in parts}
    return math.fsum(value for value, _ in parts), " + ".join(sorted(methods))


def bound_as_written(
    component: Graph, original: Graph, block_size: int | None = None, solver: str | None = None
) -> tuple[float, str]:
    """The bound that absorbs nothing more. The teeth of a comb in the `original` may be channels by now."""
    has_comb = any(isinstance(node, CombNode) and node.depends_on_theta for node in original.nodes.values())
    return component_bound(replace(channel_order(component), has_comb=has_comb), block_size, solver)


def rewrites(
    component: Graph, solver: str | None = None, sides: Sequence[tuple[bool, bool]] = (BOTH,)
) -> Iterator[Graph]:
    """The component, and then the same with more and more of its fixed nodes absorbed, if that is cheap."""
    yield component
    if not has_fixed_neighbours(component):
        return
    try:
        absorber = Absorber(component)
    except (TooLargeError, InvalidChannelError):
        return
    for reach in _REACHES:
        for own in sides if reach < _REACHES[2] else sides[:1]:
            graph = None
            with suppress(TooLargeError, InvalidChannelError):
                found = absorber.rewritten(reach, own)
                if found is not None:
                    orders = (channel_order(found.along(name)) for name in found.parameters)
                    graph = found if not reach or all(is_light(order, solver) for order in orders) else None
            if graph is not None:
                yield graph


def _of_component(component: Graph, block_size: int | None, solver: str | None) -> tuple[float, str]:
    found, refusal = [], None
    for graph in rewrites(component, solver):
        try:
            found.append(bound_as_written(graph, component, block_size, solver))
        except (TooLargeError, InvalidChannelError) as error:
            refusal = refusal or error
    if refusal is not None and not found:
        raise refusal
    return least(found)

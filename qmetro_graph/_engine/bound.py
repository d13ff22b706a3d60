"""The least bound that applies to a graph."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from qmetro_graph._model.errors import InvalidChannelError, TooLargeError
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.nodes import CombNode
from qmetro_graph._model.threads import one_blas_thread
from qmetro_graph.compiler.absorb import Absorber
from qmetro_graph.compiler.channel_order import channel_order
from qmetro_graph.compiler.commute import beside_signals
from qmetro_graph.compiler.fixed_parts import has_fixed_neighbours
from qmetro_graph.compiler.independent import independent_parts
from qmetro_graph.solvers.bounds.component import component_bound, least, require_light

_REACHES = (0, 1, 4, 16, 64, 256, 1024)  # up to five qubits; see `Clustering`
_WIDE = 16  # from which clusters grow, so that a longer reach is dearer
BOTH = (True, True)  # the sides of a signal on which noise is absorbed


class Rewrite(NamedTuple):
    """A graph with the same output. It `has_grown` if it joins nodes into a channel larger than each."""

    graph: Graph
    has_grown: bool = False


def bound_of(graph: Graph, block_size: int | None = None, solver: str | None = None) -> tuple[float, str]:
    """The bound on the QFI, summed over the independent parts, and the names of its methods."""
    with one_blas_thread():
        parts = [_of_component(component, block_size, solver) for component in independent_parts(graph)]
    methods = {method for value, method in parts if value} or {method for _, method in parts}
    return math.fsum(value for value, _ in parts), " + ".join(sorted(methods))


def bound_as_written(
    component: Graph,
    original: Graph,
    block_size: int | None = None,
    solver: str | None = None,
    insist: bool = True,
) -> tuple[float, str]:
    """The bound that absorbs nothing more. The teeth of a comb in the `original` may be channels by now."""
    has_comb = any(isinstance(node, CombNode) and node.depends_on_theta for node in original.nodes.values())
    return component_bound(replace(channel_order(component), has_comb=has_comb), block_size, solver, insist)


def rewrites(
    component: Graph, solver: str | None = None, sides: Sequence[tuple[bool, bool]] = (BOTH,)
) -> Iterator[Rewrite]:
    """The component, and then the same with more and more of its fixed nodes absorbed, if that is cheap."""
    yield Rewrite(component)
    if has_fixed_neighbours(component):
        for graph in filter(None, (component, beside_signals(component))):
            yield from _absorbed(graph, solver, sides)


def _absorbed(component: Graph, solver: str | None, sides: Sequence[tuple[bool, bool]]) -> Iterator[Rewrite]:
    try:
        absorber = Absorber(component)
    except (TooLargeError, InvalidChannelError):
        return
    for reach in _REACHES:
        clusterings = [absorber.clustering(reach, own) for own in (sides if reach < _WIDE else sides[:1])]
        for clustering in clusterings:
            try:
                graph = absorber.rewritten(clustering)
                if graph is not None and reach:
                    for name in graph.parameters:
                        require_light(channel_order(graph.along(name)), solver, clustering.has_grown)
            except (TooLargeError, InvalidChannelError):
                if reach >= _WIDE:
                    return
                if not reach and len(clusterings) == 1:  # the noise of one side may still fit
                    clusterings += [absorber.clustering(reach, own) for own in ((True, False), (False, True))]
            else:
                yield from [Rewrite(graph, clustering.has_grown)] if graph is not None else []
        if clusterings[0].is_complete:
            return


def _of_rewrite(
    rewrite: Rewrite, component: Graph, block_size: int | None, solver: str | None
) -> tuple[float, str]:
    """A `block_size` is meant for steps as large as the user's nodes. Others get at most that many."""
    if block_size is not None and rewrite.graph is not component and not rewrite.has_grown:
        with suppress(TooLargeError):
            return bound_as_written(rewrite.graph, component, block_size, solver)
    return bound_as_written(rewrite.graph, component, block_size, solver, insist=rewrite.graph is component)


def _of_component(component: Graph, block_size: int | None, solver: str | None) -> tuple[float, str]:
    found, refusal = [], None
    for rewrite in rewrites(component, solver):
        try:
            found.append(_of_rewrite(rewrite, component, block_size, solver))
            if rewrite.graph.has_mean:
                from .limited import limited_bounds  # noqa: PLC0415  (much of SciPy)

                found += limited_bounds(rewrite.graph)
        except (TooLargeError, InvalidChannelError) as error:
            refusal = refusal or error
    if refusal is not None and not found:
        raise refusal
    return least(found)

"""From checked components to tensor networks whose site order depends on their structure alone."""

import heapq
import math
from collections.abc import Sequence

import networkx as nx
import numpy as np

from qmetro_graph._model.graph import Graph
from qmetro_graph._model.nodes import ControlNode

from .network import Constant, Link, Network, Role, Shape, Site
from .sites import Constants, piece_of

_UNIT_SITE = Site("", 0, Shape(Role.FIXED, (), 0, ()), Constant(np.ones(1)))


def _component(graph: Graph, constants: Constants) -> tuple[list[Site], list[list[Link]]]:
    pieces = {name: piece_of(node, constants) for name, node in graph.nodes.items()}
    sites: list[Site] = []
    first = {}
    for name, piece in pieces.items():
        first[name] = len(sites)
        sites += piece.sites
    links: list[list[Link]] = [[None] * len(site.shape.dims) for site in sites]

    def join(a: str, a_end: tuple[int, int], b: str, b_end: tuple[int, int]) -> None:
        i, j = first[a] + a_end[0], first[b] + b_end[0]
        links[i][a_end[1]], links[j][b_end[1]] = (j, b_end[1]), (i, a_end[1])

    for name, piece in pieces.items():
        for a_end, b_end in piece.links:
            join(name, a_end, name, b_end)
    for source, out_port, target, in_port in graph.edges:
        join(source, pieces[source].outputs[out_port], target, pieces[target].inputs[in_port])
    return sites, links


def _canonical_order(sites: Sequence[Site], links: Sequence[Sequence[Link]]) -> list[int]:
    """The sites, ending at the last measurement site, in an order that keeps the cut behind them narrow.

    A region grows from that site, always by the neighbour that widens its boundary least and, among equals,
    by the one met first. Ports are ordered, so neither names nor the order of writing enter; and the rule is
    local, so a graph that repeats a cell gives a periodic order.
    """
    root = max(
        (i for i, site in enumerate(sites) if Role.MPO <= site.shape.role <= Role.SCORE),
        key=lambda i: sites[i].part,
    )
    widths = {
        shape: [round(1e6 * math.log(size)) for size in shape.sizes] for shape in {s.shape for s in sites}
    }
    widening = [sum(widths[site.shape]) for site in sites]
    met = {root: 0}
    taken = [False] * len(sites)
    frontier = [(0, 0, root)]
    order = []
    while frontier:
        i = heapq.heappop(frontier)[2]
        if taken[i]:
            continue
        taken[i] = True
        order.append(i)
        for link, width in zip(links[i], widths[sites[i].shape], strict=True):
            if link is not None and not taken[j := link[0]]:
                widening[j] -= 2 * width
                heapq.heappush(frontier, (widening[j], met.setdefault(j, len(met)), j))
    return order[::-1]


def _in_units(sites: list[Site]) -> tuple[list[Site], float]:
    """Scale the derivatives to order one, so that no tolerance depends on the unit of θ."""
    constants = {site.constant for site in sites if site.constant is not None}
    slopes = [
        np.abs(c.derivative).max() / np.abs(c.value).max() for c in constants if c.derivative is not None
    ]
    unit = float(max(slopes, default=1.0))
    scaled = {
        c: Constant(
            c.value, c.derivative / unit, c.depolarised and (c.depolarised[0], c.depolarised[1] / unit)
        )
        for c in constants
        if c.derivative is not None
    }
    return [s._replace(constant=scaled[s.constant]) if s.constant in scaled else s for s in sites], unit


def _network(components: Sequence[Graph], constants: Constants) -> Network:
    sites: list[Site] = []
    links: list[tuple[Link, ...]] = []
    roots = []
    for component in components:
        own_sites, own_links = _component(component, constants)
        if len(own_sites) == 2:  # a contraction tree needs three leaves
            sites.append(_UNIT_SITE)
            links.append(())
        order = _canonical_order(own_sites, own_links)
        position = {old: new for new, old in enumerate(order, len(sites))}
        sites += [own_sites[i] for i in order]
        links += [tuple(link and (position[link[0]], link[1]) for link in own_links[i]) for i in order]
        roots.append(len(sites) - 1)
    sites, unit = _in_units(sites)
    return Network(tuple(sites), tuple(links), tuple(roots), unit)


def assemble(components: Sequence[Graph]) -> tuple[Network, ...]:
    """One network for each set of components that ties join; different networks share no variable."""
    joined = nx.utils.UnionFind(range(len(components)))
    holder: dict[str, int] = {}
    for k, component in enumerate(components):
        for node in component.nodes.values():
            if isinstance(node, ControlNode) and node.value is None and node.tie is not None:
                joined.union(k, holder.setdefault(node.tie, k))
    constants = Constants()
    groups = sorted(sorted(group) for group in joined.to_sets())
    return tuple(_network([components[k] for k in group], constants) for group in groups)

"""From checked components to tensor networks whose site order depends on their structure alone."""

import heapq
import math
from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np

from qmetro_graph._model.graph import Graph
from qmetro_graph._model.parameters import THETA, union

from .classical import classical_ports
from .constants import Constants, Register
from .network import WEIGHTS, Constant, Link, Network, Role, Shape, Site
from .sites import piece_of

_UNIT_SITE = Site("", 0, Shape(Role.FIXED, (), 0, ()), Constant(np.ones(1)))
_NAT = 10**6  # the width of a leg is the logarithm of its size, in whole numbers so that equal sums tie
_DELAYS = (0, _NAT, 3 * _NAT, 10 * _NAT)  # for each step away from the measurement


def _component(graph: Graph, constants: Constants, classical: bool) -> tuple[list[Site], list[list[Link]]]:
    ports = classical_ports(graph, constants) if classical else {}
    pieces = {name: piece_of(node, constants, ports.get(name, ())) for name, node in graph.nodes.items()}
    sites: list[Site] = []
    first = {}
    for name, piece in pieces.items():
        first[name] = len(sites)
        sites += piece.sites
    links: list[list[Link]] = [[None] * len(site.shape.dims) for site in sites]

    def join(a: str, a_end: tuple[int, int], b: str, b_end: tuple[int, int]) -> None:
        (i, here), (j, there) = (first[a] + a_end[0], a_end[1]), (first[b] + b_end[0], b_end[1])
        if i == j:  # a dense comb feeds itself, and only pairs of tensors are contracted: add an identity
            dim = sites[i].shape.dims[here : here + 1]
            identity = constants.shared(np.eye(dim[0] ** 2).ravel())
            links[i][here], links[i][there] = (len(sites), 0), (len(sites), 1)
            links.append([(i, here), (i, there)])
            sites.append(Site(a, -1, Shape.quantum(Role.FIXED, dim, dim), identity))
        else:
            links[i][here], links[j][there] = (j, there), (i, here)

    for name, piece in pieces.items():
        for a_end, b_end in piece.links:
            join(name, a_end, name, b_end)
    for source, out_port, target, in_port in graph.edges:
        join(source, pieces[source].outputs[out_port], target, pieces[target].inputs[in_port])
    return sites, links


def _grown(
    root: int, links: Sequence[Sequence[Link]], widths: Sequence[Sequence[int]], delays: Sequence[int]
) -> tuple[int, list[int]]:
    """The widest boundary of a region that grows from `root`, and the order in which it takes the sites.

    It takes the neighbour with the least widening plus delay and, among equals, the one met first.
    """
    widening = [sum(own) for own in widths]
    met = {root: 0}
    taken = [False] * len(links)
    frontier = [(0, 0, root)]
    order, boundary, widest = [], 0, 0
    while frontier:
        i = heapq.heappop(frontier)[2]
        if taken[i]:
            continue
        taken[i] = True
        order.append(i)
        boundary += widening[i]
        widest = max(widest, boundary)
        for link, width in zip(links[i], widths[i], strict=True):
            if link is not None and not taken[j := link[0]]:
                widening[j] -= 2 * width
                heapq.heappush(frontier, (widening[j] + delays[j], met.setdefault(j, len(met)), j))
    return widest, order


def _distances(root: int, links: Sequence[Sequence[Link]]) -> list[int]:
    distances, reached = {root: 0}, [root]
    for i in reached:
        for link in links[i]:
            if link is not None and link[0] not in distances:
                distances[link[0]] = distances[i] + 1
                reached.append(link[0])
    return [distances[i] for i in range(len(links))]


def _canonical_order(sites: Sequence[Site], links: Sequence[Sequence[Link]]) -> list[int]:
    """The sites, ending at the last measurement site, in an order that keeps the cut behind them narrow.

    A region grows from that site. Ports are ordered, so neither names nor the order of writing enter; and the
    rule is local, so a graph that repeats a cell gives a periodic order. Left to itself, the region may run
    down a thin chain, such as an MPO, and leave the chains beside it behind; a delay that grows with the
    distance from the start holds it together.
    """
    root = max(
        (i for i, site in enumerate(sites) if site.shape.role.measures),
        key=lambda i: sites[i].part,
    )
    by_shape = {
        shape: [round(_NAT * math.log(size)) for size in shape.sizes] for shape in {s.shape for s in sites}
    }
    widths, distances = [by_shape[site.shape] for site in sites], _distances(root, links)
    orders = (_grown(root, links, widths, [delay * steps for steps in distances]) for delay in _DELAYS)
    return min(orders, key=lambda found: found[0])[1][::-1]


def _in_units(sites: list[Site], count: int) -> tuple[list[Site], tuple[float, ...]]:
    """Scale the derivatives to order one, so that no tolerance depends on the unit of a parameter."""
    constants = {site.source for site in sites if site.source is not None}
    moving = {c: slopes for c in constants if (slopes := c.slopes)}
    units = tuple(
        float(max((c.steepness(own[k]) for c, own in moving.items() if k in own), default=1.0))
        for k in range(count)
    )
    scaled: dict[Any, dict[str, Any]] = {
        c: {"constant" if isinstance(c, Constant) else "dial": c.in_units(units)} for c in moving
    }
    return [s._replace(**scaled[s.source]) if s.source in scaled else s for s in sites], units


def _network(components: Sequence[Graph], constants: Constants, classical: bool) -> Network:
    sites: list[Site] = []
    links: list[tuple[Link, ...]] = []
    roots = []
    for component in components:
        own_sites, own_links = _component(component, constants, classical)
        if len(own_sites) == 2:  # a contraction tree needs three leaves
            sites.append(_UNIT_SITE)
            links.append(())
        order = _canonical_order(own_sites, own_links)
        if constants.register and any(site.is_stacked for site in own_sites):
            weights, offsets = (
                constants.register.weights[:, None],
                np.atleast_2d(constants.register.offsets.T),
            )
            constant = constants.shared(weights, [weights * own[:, None] for own in offsets])
            order.insert(-1, len(own_sites))
            own_sites.append(Site(own_sites[order[-1]].node, WEIGHTS, _UNIT_SITE.shape, constant))
            own_links.append([])
        position = {old: new for new, old in enumerate(order, len(sites))}
        sites += [own_sites[i] for i in order]
        links += [tuple(link and (position[link[0]], link[1]) for link in own_links[i]) for i in order]
        roots.append(len(sites) - 1)
    sites, units = _in_units(sites, len(constants.parameters))
    return Network(tuple(sites), tuple(links), tuple(roots), units)


def assemble(
    components: Sequence[Graph],
    register: Register | None = None,
    *,
    classical: bool = True,
    parameters: Sequence[str] = (),
) -> tuple[Network, ...]:
    """One network for each set of components that ties join; different networks share no variable.

    Under a `register`, each measurement reads the prior's average of its own component. Without `classical`,
    every wire gets a quantum leg. With several parameters there is one network, since the matrices of
    components add, and their costs do not. `parameters` are by default those that the components have.
    """
    names = parameters or union(node.parameters for part in components for node in part.nodes.values())
    constants = Constants(register, names or (THETA,))
    if len(constants.parameters) > 1:
        return (_network(components, constants, classical),)
    joined = nx.utils.UnionFind(range(len(components)))
    holder: dict[str, int] = {}
    for k, component in enumerate(components):
        for node in component.nodes.values():
            if node.is_variable and node.tie is not None:
                joined.union(k, holder.setdefault(node.tie, k))
    groups = sorted(sorted(group) for group in joined.to_sets())
    return tuple(_network([components[k] for k in group], constants, classical) for group in groups)

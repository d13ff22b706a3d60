"""A rewrite for the bounds under a prior: each product `a @ b` as the nodes of its factors, in a row."""

from functools import cache

import numpy as np

from qmetro_graph._model.channel import Channel
from qmetro_graph._model.family import COMPOSE, Family, Fixed, Product
from qmetro_graph._model.graph import Edge, Graph, unused_name
from qmetro_graph._model.linalg import kraus_overlap, largest, trace_output
from qmetro_graph._model.nodes import ChannelNode, Node

_MOST = 200  # nodes in the family of a channel that is taken apart
_ROUNDING = 1e-12


def in_factors(graph: Graph) -> Graph:
    """The same protocol at every δ; the graph itself if no channel has a constant factor."""
    factors, nodes, edges = cache(_factors), dict[str, Node](graph.nodes), list[Edge]()
    ends: dict[str, str] = {}
    for node in graph.nodes.values():
        if isinstance(node, ChannelNode) and (channels := factors(node.channel)):
            name, ins = node.name, node.in_dims
            for channel in channels[:-1]:
                nodes[name] = ChannelNode(name, ins, channel.dims[1:], channel)
                before, ins = name, channel.dims[1:]
                name = unused_name(f"{node.name} (factor {len(nodes)})", nodes)
                edges.append(Edge(before, 0, name, 0))
            nodes[name], ends[node.name] = ChannelNode(name, ins, node.out_dims, channels[-1]), name
    moved = (edge._replace(source=ends.get(edge.source, edge.source)) for edge in graph.edges)
    return Graph(nodes, (*moved, *edges)) if ends else graph


def _factors(channel: Channel) -> list[Channel]:
    """In order of time; none unless one is constant, and each is a channel without memory."""
    if channel.env_dim != (1, 1) or len(channel._family.nodes) > _MOST:
        return []
    found: list[Family] = []
    waiting = [channel._family]
    while waiting and len(found) <= _MOST:
        own = waiting.pop()
        if isinstance(own, Product) and own.spec == COMPOSE:
            waiting += own.operands
        else:
            found.append(own)
    if waiting or len(found) < 2 or not any(isinstance(own, Fixed) for own in found):
        return []
    made = {own: Channel._of(own.form_at(0.0)[0], own.dims, (1, 1), True, family=own) for own in found}
    return [made[own] for own in found] if all(map(_keeps_trace, made.values())) else []


def _keeps_trace(channel: Channel) -> bool:
    value, size = channel._held.value, channel.dims[0]
    total = kraus_overlap(value, value) if value.ndim == 3 else trace_output(value, size)
    return largest(np.asarray(total) - np.eye(size)) <= _ROUNDING

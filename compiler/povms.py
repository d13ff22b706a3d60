"""A variable POVM is a variable control that writes its outcome on a wire, which is read in its basis."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import TypeAlias

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.graph import Edge, Graph
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.nodes import ControlNode, MeasureNode, Node

Places: TypeAlias = dict[tuple[str, int], tuple[str, int]]
"""The (node, port) to which the wire into each old port now goes."""


def povm_ports(node: MeasureNode) -> list[range]:
    """The ports of each POVM, fixed or variable: one has them all, or each has one."""
    count, ports = len(node.povm or node.outcomes or ()), range(len(node.in_dims))
    return [ports] if count == 1 else [ports[k : k + 1] for k in range(count)]


def rewired(graph: Graph, nodes: Mapping[str, Node], places: Places, added: Sequence[Edge]) -> Graph:
    moved = (Edge(*edge[:2], *places.get(edge[2:], edge[2:])) for edge in graph.edges)
    return Graph(nodes, (*moved, *added))


def recorders(graph: Graph, node: MeasureNode) -> list[str]:
    """The names of the controls that stand for a measurement's variable POVMs."""
    names = [f"{node.name}/povm{k}" for k in range(len(node.outcomes or ()))]
    while any(name in graph.nodes for name in names):
        names = [name + "'" for name in names]
    return names


def is_recorder(node: Node) -> bool:
    return isinstance(node, ControlNode) and bool(re.search(r"/povm\d+'*$", node.name))


def recorded(graph: Graph) -> Graph:
    """The graph without variable POVMs."""

    @cache
    def basis(count: int) -> Array:
        require_memory(16 * count**3, f"A POVM with {count:,} outcomes", "Use fewer outcomes")
        effects = np.zeros((count,) * 3, complex)
        effects[(range(count),) * 3] = 1
        return effects

    nodes, edges, places = dict(graph.nodes), list[Edge](), Places()
    for node in graph.measurements:
        if (counts := node.outcomes) is None:
            continue
        for k, (name, ports) in enumerate(zip(recorders(graph, node), povm_ports(node), strict=True)):
            nodes[name] = ControlNode(name, tuple(node.in_dims[port] for port in ports), counts[k : k + 1])
            places |= {(node.name, port): (name, place) for place, port in enumerate(ports)}
            edges.append(Edge(name, 0, node.name, k))
        nodes[node.name] = replace(node, in_dims=counts, povm=tuple(map(basis, counts)), outcomes=None)
    return rewired(graph, nodes, places, edges) if edges else graph

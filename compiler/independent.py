"""The parts of a graph whose outputs are independent. Their QFIs add, even under one measurement."""

from collections.abc import Iterator

import networkx as nx

from qmetro_graph._model.graph import Edge, Graph
from qmetro_graph._model.nodes import MeasureNode, Node

from .checks import check


def independent_parts(graph: Graph) -> list[Graph]:
    """The checked components, cut wherever only the measurement holds one together."""
    return [part for component in check(graph) for part in _apart(component)]


def _apart(component: Graph) -> Iterator[Graph]:
    """Each part gets the measurement of its own wires. One fixed POVM on them all cannot be cut."""
    (last,) = component.measurements
    links = nx.Graph(edge[::2] for edge in component.edges if edge.target != last.name)
    links.add_nodes_from(name for name in component.nodes if name != last.name)
    groups = list(nx.connected_components(links))
    if len(groups) < 2 or (last.povm and len(last.povm) < len(last.in_dims)):
        yield component
        return
    index = {name: k for k, group in enumerate(groups) for name in group}
    nodes: list[dict[str, Node]] = [{} for _ in groups]
    edges: list[list[Edge]] = [[] for _ in groups]
    for name, node in component.nodes.items():
        if node is not last:
            nodes[index[name]][name] = node
    for edge in component.edges:
        edges[index[edge.source]].append(edge)
    for own, wires in zip(nodes, edges, strict=True):
        ports = sorted(edge.target_port for edge in wires if edge.target == last.name)
        povm = last.povm and tuple(last.povm[port] for port in ports)
        own[last.name] = MeasureNode(last.name, tuple(last.in_dims[port] for port in ports), povm=povm)
        places = {port: k for k, port in enumerate(ports)}
        moved = (e._replace(target_port=places[e.target_port]) if e.target == last.name else e for e in wires)
        yield Graph(own, tuple(moved))

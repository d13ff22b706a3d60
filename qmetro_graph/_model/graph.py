"""A protocol as a frozen graph: what the builder produces and the compiler reads."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from .nodes import ChannelNode, MeasureNode, Node


class Edge(NamedTuple):
    """A wire from an output port of one node to an input port of another."""

    source: str
    source_port: int
    target: str
    target_port: int


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes by name, and the wires between them, in any order. The compiler checks the wiring."""

    nodes: Mapping[str, Node]
    edges: tuple[Edge, ...]

    @property
    def uses(self) -> int:
        """How many channel nodes it has."""
        return sum(isinstance(node, ChannelNode) for node in self.nodes.values())

    @property
    def measurements(self) -> list[MeasureNode]:
        return [node for node in self.nodes.values() if isinstance(node, MeasureNode)]

    def with_nodes(self, *nodes: Node) -> "Graph":
        """The same graph, with these nodes in place of those with their names."""
        return Graph({**self.nodes, **{node.name: node for node in nodes}}, self.edges)

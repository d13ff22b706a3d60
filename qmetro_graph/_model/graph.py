"""A protocol as a frozen graph: what the builder produces and the compiler reads."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from .nodes import Bond, MeasureNode, Node, StateNode
from .parameters import THETA, Names, several, union


class Edge(NamedTuple):
    """A wire from an output port of one node to an input port of another."""

    source: str
    source_port: int
    target: str
    target_port: int


def unused_name(name: str, taken: Container[str]) -> str:
    """A name for a node that a rewrite adds: this one, with as many primes as make it new."""
    while name in taken:
        name += "'"
    return name


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes by name, and the wires between them, in any order. The compiler checks the wiring."""

    nodes: Mapping[str, Node]
    edges: tuple[Edge, ...]

    @property
    def uses(self) -> int:
        """How many channel nodes and driven steps it has."""
        return sum(node.is_use for node in self.nodes.values())

    @property
    def driven(self) -> list[str]:
        """The driven steps. They only cut up a time, so a value per use means nothing beside them."""
        return [name for name, node in self.nodes.items() if node.type == "gate" and node.is_use]

    @property
    def parameters(self) -> Names:
        """The names that any node depends on, sorted; ("theta",) if there is none."""
        return union(node.parameters for node in self.nodes.values()) or (THETA,)

    def along(self, name: str) -> "Graph":
        """The graph of this parameter alone. Every node keeps its value."""
        return Graph({key: node.along(name) for key, node in self.nodes.items()}, self.edges)

    def require_one_parameter(self, where: str, cure: str = "") -> None:
        if len(names := self.parameters) > 1:
            raise several(names, where, cure)

    @property
    def measurements(self) -> list[MeasureNode]:
        return [node for node in self.nodes.values() if isinstance(node, MeasureNode)]

    @property
    def has_mean(self) -> bool:
        """Whether some state has a limit on its mean."""
        return any(isinstance(node, StateNode) and node.mean for node in self.nodes.values())

    @property
    def free_bonds(self) -> list[str]:
        """The nodes whose `bond_dim` is "auto"."""
        chains = (node for node in self.nodes.values() if isinstance(node, StateNode | MeasureNode))
        return [node.name for node in chains if node.bond_dim == "auto"]

    def with_bonds(self, bonds: Mapping[str, Bond]) -> "Graph":
        chains = (node for node in self.nodes.values() if isinstance(node, StateNode | MeasureNode))
        return self.with_nodes(
            *(replace(own, bond_dim=bonds[own.name]) for own in chains if own.name in bonds)
        )

    def with_nodes(self, *nodes: Node) -> "Graph":
        """The same graph, with these nodes in place of those with their names."""
        return Graph({**self.nodes, **{node.name: node for node in nodes}}, self.edges)

"""A protocol as a frozen graph: what the builder produces and the compiler reads."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from .nodes import Node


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

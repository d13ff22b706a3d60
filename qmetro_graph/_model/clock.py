"""When each driven step of a graph acts."""

from graphlib import TopologicalSorter
from typing import NamedTuple

from .gate import GateNode
from .graph import Graph


class Step(NamedTuple):
    node: GateNode
    start: float
    stop: float


def timetable(graph: Graph) -> dict[str, Step]:
    """In the order of the wires. A step without times of its own follows those before it."""
    before: dict[str, list[str]] = {name: [] for name in graph.nodes}
    for edge in graph.edges:
        before[edge.target] += [edge.source] * (not graph.nodes[edge.target].teeth)
    ends: dict[str, float] = {}
    steps = {}
    for name in TopologicalSorter(before).static_order():
        ends[name] = start = max((ends[own] for own in before[name]), default=0.0)
        if isinstance(node := graph.nodes[name], GateNode) and node.during is not None:
            edges = node.equation.edges
            start = float(edges[0]) if node.has_times else start
            ends[name] = start + float(edges[-1] - edges[0])
            steps[name] = Step(node, start, ends[name])
    return steps

"""Decide which node of an earlier result each variable of a new graph starts from."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.gate import GateNode
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.nodes import ControlNode, Dims, Node
from qmetro_graph.compiler.assemble import assemble
from qmetro_graph.compiler.checks import check
from qmetro_graph.compiler.network import Network
from qmetro_graph.compiler.povms import is_recorder

FREEDOM = {"unitary": 0, "unital": 1, "cptp": 2}
_LONGEST_PERIOD = 24


class Outline(NamedTuple):
    """What a start must suit in a node, or in one site of a chain."""

    in_dims: Dims
    out_dims: Dims
    freedom: int = 0
    tie: str | None = None

    def fits(self, new: "Outline") -> bool:
        return (
            lies_within(self.in_dims, new.in_dims)
            and lies_within(self.out_dims, new.out_dims)
            and self.freedom <= new.freedom
        )


def lies_within(old: Dims, new: Dims) -> bool:
    return len(old) <= len(new) and all(a <= b for a, b in zip(old, new, strict=False))


def _repetitions(old: int, new: int) -> Iterator[Array]:
    """Ways to fill `new` places from `old`: a head, a block that repeats, and the rest or no tail."""
    k = np.arange(new)
    for period in range(1, min(old, _LONGEST_PERIOD) + 1):
        spare = old - period
        for head in dict.fromkeys([(spare + 1) // 2, spare // 2, 0, spare]):
            repeated = np.where(k < head, k, head + (k - head) % period)
            yield np.where(k < new - (spare - head), repeated, k - new + old)
            yield repeated


def spread(old: Sequence[Outline], new: Sequence[Outline]) -> list[int]:
    """For each new place, an old one: the ends keep theirs, and the shortest block that suits repeats."""
    before, after = ({own: k for k, own in enumerate(dict.fromkeys(row))} for row in (old, new))
    alike = before.keys() == after.keys()  # then nothing was enlarged, and each place should get its equal
    cost = np.array([[alike and a != b if a.fits(b) else len(new) + 1 for b in after] for a in before], int)
    rows, columns = np.array([before[own] for own in old]), np.array([after[own] for own in new])
    best = min(_repetitions(len(old), len(new)), key=lambda picked: cost[rows[picked], columns].sum())
    return [int(place) for place in best]


def outline(node: Node) -> Outline:
    if isinstance(node, ControlNode):
        return Outline(node.in_dims, node.out_dims, FREEDOM[node.kind], node.tie)
    if isinstance(node, GateNode):
        return Outline(node.in_dims, node.out_dims, len(node.limits), node.tie)
    return Outline(node.in_dims, node.out_dims)


def _classes(graph: Graph, networks: Iterable[Network]) -> dict[Hashable, list[Node]]:
    """The variables of each type, in an order that depends on the structure alone."""
    names = dict.fromkeys(site.node for network in networks for site in network.sites)
    classes: dict[Hashable, list[Node]] = {}
    for node in (graph.nodes[name] for name in names if name in graph.nodes):
        if node.is_variable:
            classes.setdefault((node.type, len(node.teeth), is_recorder(node)), []).append(node)
    return classes


def _are_one_pulse(nodes: Sequence[Node]) -> bool:
    """Then other steps sample the same shape."""
    return all(node.channels for node in nodes) and len({outline(node) for node in nodes}) == 1


def match_nodes(old: Graph, new: Graph, networks: Iterable[Network]) -> dict[str, Node]:
    """By name where the two have as many uses or all the names; otherwise by place along the protocol."""
    matched: dict[str, Node] = {}
    known = _classes(old, assemble(check(old)))
    for kind, nodes in _classes(new, networks).items():
        earlier = known.get(kind, [])
        by_name = {node.name: node for node in earlier}
        named = {node.name: by_name[node.name] for node in nodes if node.name in by_name}
        if earlier and len(earlier) != len(nodes) and _are_one_pulse([*earlier, *nodes]):
            middles = (2 * np.arange(len(nodes)) + 1) * len(earlier) // (2 * len(nodes))
            matched |= {node.name: earlier[place] for node, place in zip(nodes, middles, strict=True)}
        elif len(named) == len(nodes) or (named and old.uses == new.uses):
            matched |= named
        elif earlier:
            places = spread([*map(outline, earlier)], [*map(outline, nodes)])
            matched |= {node.name: earlier[place] for node, place in zip(nodes, places, strict=True)}
    return matched


def new_wires_come_first(old: Graph, old_node: Node, new: Graph, new_node: Node) -> bool:
    """Whether a measurement's old wires are its last ones now, judged by the node that feeds its first."""

    def feeders(graph: Graph, node: Node) -> list[str]:
        edges = sorted((edge.target_port, edge.source) for edge in graph.edges if edge.target == node.name)
        return [source for _, source in edges]

    before, after = feeders(old, old_node), feeders(new, new_node)
    return bool(before) and before[0] != after[0] and before[-1] == after[-1]

"""Decide which node of an earlier result each variable of a new graph starts from."""

from collections.abc import Hashable, Iterable

from qmetro_graph._model.graph import Graph
from qmetro_graph._model.nodes import ChannelNode, CombNode, Node, is_variable
from qmetro_graph.compiler.assemble import assemble
from qmetro_graph.compiler.checks import check
from qmetro_graph.compiler.network import Network


def uses(graph: Graph) -> int:
    return sum(isinstance(node, ChannelNode) for node in graph.nodes.values())


def spread(old: int, new: int) -> list[int]:
    """For each of `new` places, one of `old`: the ends keep theirs, and the middle one repeats."""
    return [min(k, old // 2) if k < new - old // 2 else max(0, k - new + old) for k in range(new)]


def _classes(graph: Graph, networks: Iterable[Network]) -> dict[Hashable, list[Node]]:
    """The variables of each type, in an order that depends on the structure alone."""
    names = dict.fromkeys(site.node for network in networks for site in network.sites)
    classes: dict[Hashable, list[Node]] = {}
    for node in (graph.nodes[name] for name in names if name in graph.nodes):
        if is_variable(node):
            teeth = len(node.teeth) if isinstance(node, CombNode) else 0
            classes.setdefault((type(node).__name__, teeth), []).append(node)
    return classes


def match_nodes(old: Graph, new: Graph, networks: Iterable[Network]) -> dict[str, Node]:
    """By name where the two have as many uses or all the names; otherwise by place along the protocol."""
    matched: dict[str, Node] = {}
    known = _classes(old, assemble(check(old)))
    for kind, nodes in _classes(new, networks).items():
        earlier = known.get(kind, [])
        by_name = {node.name: node for node in earlier}
        named = {node.name: by_name[node.name] for node in nodes if node.name in by_name}
        if len(named) == len(nodes) or (named and uses(old) == uses(new)):
            matched |= named
        elif earlier:
            places = spread(len(earlier), len(nodes))
            matched |= {node.name: earlier[place] for node, place in zip(nodes, places, strict=True)}
    return matched


def new_wires_come_first(old: Graph, old_node: Node, new: Graph, new_node: Node) -> bool:
    """Whether a measurement's old wires are its last ones now, judged by the node that feeds its first."""

    def feeders(graph: Graph, node: Node) -> list[str]:
        return [
            name
            for _, name in sorted((e.target_port, e.source) for e in graph.edges if e.target == node.name)
        ]

    before, after = feeders(old, old_node), feeders(new, new_node)
    return bool(before) and before[0] != after[0] and before[-1] == after[-1]

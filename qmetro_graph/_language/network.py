"""Nodes as plain attributes: the form that `add_node` takes and a networkx graph holds."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np

from .._model.errors import ArgumentError
from .._model.graph import Graph
from .._model.nodes import ChannelNode, CombNode, ControlNode, MeasureNode, Node, StateNode

# For each type of node: the attribute that it needs, then those that it may have.
ATTRIBUTES = {
    "state": ("dims", "value", "dvalue", "bond_dim", "repair"),
    "channel": ("channel", "dims", "out_dims"),
    "control": ("dims", "value", "out_dims", "kind", "tie", "repair"),
    "comb": ("teeth", "value", "dvalue", "memory_dim", "order", "repair"),
    "discard": ("dims",),
    "measure": ("dims", "bond_dim", "povm", "repair"),
}


def allowed_attributes(name: str, node_type: Any) -> tuple[str, ...]:
    if not isinstance(node_type, str) or node_type not in ATTRIBUTES:
        raise ArgumentError(
            f"Node {name!r} has type {node_type!r}. Choose one of {', '.join(map(repr, ATTRIBUTES))}."
        )
    return ATTRIBUTES[node_type]


def check_attributes(name: str, node_type: Any, attributes: Mapping[str, Any]) -> None:
    allowed = allowed_attributes(name, node_type)
    for key in attributes:
        if key not in allowed:
            raise ArgumentError(
                f"The {node_type} {name!r} has no option {key!r}; it takes {', '.join(allowed)}."
            )
    if attributes.get(allowed[0]) is None:
        raise ArgumentError(f"The {node_type} {name!r} needs {allowed[0]}=...")


def attributes_of(node: Node) -> dict[str, Any]:
    """The attributes from which `add_node` makes `node` again. Arrays are copies."""
    found: dict[str, Any] = {"dims": node.in_dims}
    if isinstance(node, StateNode):
        found = {"dims": node.out_dims, "value": node.value, "dvalue": node.dvalue, "bond_dim": node.bond_dim}
    elif isinstance(node, ChannelNode):
        found |= {"channel": node.channel, "out_dims": node.out_dims}
    elif isinstance(node, ControlNode):
        found |= {"value": node.value, "out_dims": node.out_dims, "kind": node.kind, "tie": node.tie}
    elif isinstance(node, CombNode):
        found = {
            "teeth": node.teeth,
            "value": node.value,
            "dvalue": node.dvalue,
            "memory_dim": node.memory_dim,
        }
    elif isinstance(node, MeasureNode):
        joint = node.povm is not None and len(node.povm) == 1
        found |= {"bond_dim": node.bond_dim, "povm": node.povm[0] if node.povm and joint else node.povm}
    return {key: _copy(value) for key, value in found.items() if value is not None}


def _copy(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(_copy(item) for item in value)
    return value.copy() if isinstance(value, np.ndarray) else value


def to_networkx(graph: Graph) -> nx.MultiDiGraph:
    network = nx.MultiDiGraph()
    network.add_nodes_from(
        (name, {"type": node.type} | attributes_of(node)) for name, node in graph.nodes.items()
    )
    for source, source_port, target, target_port in graph.edges:
        network.add_edge(source, target, source_port=source_port, target_port=target_port)
    return network


def from_networkx(network: Any) -> tuple[list[tuple[str, dict[str, Any]]], list[tuple[Any, Any]]]:
    """The arguments of the `add_node` and `add_edge` calls that write `network`."""
    if not isinstance(network, nx.DiGraph):
        raise ArgumentError(
            f"graph must be a networkx MultiDiGraph or DiGraph; got {type(network).__name__}."
        )
    nodes = []
    for key, data in network.nodes(data=True):
        known = ("type", *allowed_attributes(str(key), data.get("type")))
        nodes.append((str(key), {attribute: data[attribute] for attribute in known if attribute in data}))
    edges = [
        ((str(source), data.get("source_port", 0)), (str(target), data.get("target_port", 0)))
        for source, target, data in network.edges(data=True)
    ]
    return nodes, edges

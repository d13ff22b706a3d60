"""Nodes as plain attributes: the form that `add_node` takes and a networkx graph holds."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np

from .._model.errors import ArgumentError
from .._model.graph import Graph
from .._model.nodes import KINDS, Node


def kind_of(name: str, node_type: Any) -> type[Node]:
    if not isinstance(node_type, str) or node_type not in KINDS:
        raise ArgumentError(
            f"Node {name!r} has type {node_type!r}. Choose one of {', '.join(map(repr, KINDS))}."
        )
    return KINDS[node_type]


def check_attributes(name: str, kind: type[Node], attributes: Mapping[str, Any]) -> None:
    for key in attributes:
        if key not in kind.options:
            raise ArgumentError(
                f"The {kind.type} {name!r} has no option {key!r}; it takes {', '.join(kind.options)}."
            )
    if attributes.get(kind.options[0]) is None:
        raise ArgumentError(f"The {kind.type} {name!r} needs {kind.options[0]}=...")


def _copy(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _copy(item) for name, item in value.items()}
    if isinstance(value, tuple):
        return tuple(_copy(item) for item in value)
    return value.copy() if isinstance(value, np.ndarray) else value


def to_networkx(graph: Graph) -> nx.MultiDiGraph:
    network = nx.MultiDiGraph()
    for name, node in graph.nodes.items():
        network.add_node(name, type=node.type, **{key: _copy(own) for key, own in node.attributes().items()})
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
        known = ("type", *kind_of(str(key), data.get("type")).options)
        nodes.append((str(key), {attribute: data[attribute] for attribute in known if attribute in data}))
    edges = [
        ((str(source), data.get("source_port", 0)), (str(target), data.get("target_port", 0)))
        for source, target, data in network.edges(data=True)
    ]
    return nodes, edges

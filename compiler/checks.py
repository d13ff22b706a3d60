"""The first pass: is the graph a protocol? Wiring, causality, measurements and ties, in linear time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

import networkx as nx

from qmetro_graph._model.errors import CausalityError, WiringError
from qmetro_graph._model.gate import GateNode
from qmetro_graph._model.graph import Edge, Graph
from qmetro_graph._model.nodes import ControlNode, MeasureNode, Node

_NAMES_SHOWN = 24


class Event(NamedTuple):
    """Something that happens at one time: a node (`tooth` is None), or one tooth of a comb."""

    node: str
    tooth: int | None = None

    def __str__(self) -> str:
        return self.node if self.tooth is None else f"{self.node} (tooth {self.tooth})"


class Link(NamedTuple):
    """One event directly precedes another: by a wire, or by a comb's memory if `edge` is None."""

    source: Event
    target: Event
    edge: Edge | None


@dataclass(frozen=True, eq=False)
class CausalDag:
    """The graph with every comb expanded into its teeth. `events` is in a causal order.

    An event's wires are listed in the order of their ports, followed by the comb's memory.
    """

    events: tuple[Event, ...]
    incoming: Mapping[Event, Sequence[Link]]
    outgoing: Mapping[Event, Sequence[Link]]


def check(graph: Graph) -> tuple[Graph, ...]:
    """Raise unless `graph` is a protocol, and return its connected components.

    A tie does not join components. A cycle is reported before any other fault of the wiring, since a
    wire that runs backwards usually also takes a port that is in use.
    """
    if not graph.nodes:
        raise WiringError("The strategy is empty. Start with s.state(...) and end with s.measure(...).")
    causal_dag(graph)
    _check_wires(graph)
    _check_ties(graph.nodes.values())
    found = components(graph)
    for component in found:
        _check_measurement(component)
    return found


def causal_dag(graph: Graph) -> CausalDag:
    """Expand combs into teeth and sort the events; raise `CausalityError` if no order exists."""
    events: list[Event] = []
    memories: list[Link] = []
    for name, node in graph.nodes.items():
        own = [Event(name, k) for k in range(len(node.teeth))] or [Event(name)]
        events += own
        memories += [Link(a, b, None) for a, b in pairwise(own)]
    combs = {name: (node.teeth_at(0), node.teeth_at(1)) for name, node in graph.nodes.items() if node.teeth}

    def owner(edge: Edge, name: str, port: int, side: int) -> Event:
        if name not in graph.nodes:
            raise WiringError(
                f"The wire from {edge.source!r} to {edge.target!r} refers to a node {name!r} that does "
                "not exist. Add that node, or correct the name."
            )
        if name not in combs:
            return Event(name)
        _check_port(edge, name, port, len(combs[name][side]), ("input", "output")[side])
        return Event(name, combs[name][side][port])

    wires = {
        edge: Link(
            owner(edge, edge.source, edge.source_port, 1), owner(edge, edge.target, edge.target_port, 0), edge
        )
        for edge in graph.edges
    }
    incoming: dict[Event, list[Link]] = {event: [] for event in events}
    outgoing: dict[Event, list[Link]] = {event: [] for event in events}
    for edge in sorted(wires, key=attrgetter("target_port")):
        incoming[wires[edge].target].append(wires[edge])
    for edge in sorted(wires, key=attrgetter("source_port")):
        outgoing[wires[edge].source].append(wires[edge])
    for link in memories:
        incoming[link.target].append(link)
        outgoing[link.source].append(link)

    waiting = {event: len(links) for event, links in incoming.items()}
    order = [event for event in events if not waiting[event]]
    for event in order:  # Kahn's algorithm: the list grows as it is read
        for link in outgoing[event]:
            waiting[link.target] -= 1
            if not waiting[link.target]:
                order.append(link.target)
    if len(order) < len(events):
        raise _loop_error(waiting, incoming)
    return CausalDag(tuple(order), incoming, outgoing)


def _check_port(edge: Edge, name: str, port: int, count: int, side: str) -> None:
    if not 0 <= port < count:
        raise WiringError(
            f"The wire from {edge.source!r} to {edge.target!r} uses {side} {port} of {name!r}, which has "
            f"{count} {side}(s), numbered from 0. Correct the port, or the node's dimensions."
        )


def _loop_error(waiting: Mapping[Event, int], incoming: Mapping[Event, list[Link]]) -> CausalityError:
    """Every unsorted event has an unsorted predecessor, so walking backwards must close a loop."""
    event = next(event for event, count in waiting.items() if count)
    walked: dict[Event, Link] = {}
    while event not in walked:
        walked[event] = next(link for link in incoming[event] if waiting[link.source])
        event = walked[event].source
    loop = list(walked.values())[list(walked).index(event) :][::-1]
    path = _shorten([str(link.source) for link in loop] + [str(event)], " -> ")
    comb = next((link.source.node for link in loop if link.edge is None), None)
    if comb is not None:
        return CausalityError(
            f"The teeth of comb {comb!r} are used out of order: {path}. A tooth acts before all later "
            "teeth, so feed it only wires that do not depend on them."
        )
    return CausalityError(
        f"The graph has a loop: {path}. A node cannot act on its own future; remove or redirect one of "
        "these wires."
    )


def _shorten(names: list[str], separator: str) -> str:
    half = _NAMES_SHOWN // 2
    if len(names) > _NAMES_SHOWN + 1:
        names = [*names[:half], f"({len(names) - 2 * half} more)", *names[-half:]]
    return separator.join(names)


def _check_wires(graph: Graph) -> None:
    """Every port has exactly one wire, whose two ends agree on its dimension."""
    dims = {name: (node.in_dims, node.out_dims) for name, node in graph.nodes.items()}
    consumer: dict[tuple[str, int], str] = {}
    producer: dict[tuple[str, int], str] = {}
    for edge in graph.edges:
        source, source_port, target, target_port = edge
        _check_port(edge, source, source_port, len(dims[source][1]), "output")
        _check_port(edge, target, target_port, len(dims[target][0]), "input")
        if (source, source_port) in consumer:
            raise WiringError(
                f"Output {source_port} of {source!r} is used twice, by {consumer[source, source_port]!r} "
                f"and by {target!r}. A quantum system cannot be copied: remove one of the two wires."
            )
        if (target, target_port) in producer:
            raise WiringError(
                f"Input {target_port} of {target!r} is fed twice, by {producer[target, target_port]!r} "
                f"and by {source!r}. Give each wire an input port of its own."
            )
        consumer[source, source_port], producer[target, target_port] = target, source
        given, taken = dims[source][1][source_port], dims[target][0][target_port]
        if given != taken:
            raise WiringError(
                f"Output {source_port} of {source!r} has dimension {given}, but input {target_port} of "
                f"{target!r} takes dimension {taken}. Make the two agree."
            )
    for name, (in_dims, _) in dims.items():
        for port in range(len(in_dims)):
            if (name, port) not in producer:
                raise WiringError(_unfed(graph.nodes[name], port))
    for name, (_, out_dims) in dims.items():
        for port, dim in enumerate(out_dims):
            if (name, port) not in consumer:
                raise WiringError(
                    f"Output {port} of {name!r} (dimension {dim}) is never used. Pass it to another "
                    "node, to the measurement with s.measure(...), or trace it out with s.discard(...)."
                )


def _unfed(node: Node, port: int) -> str:
    if node.teeth:
        tooth = node.teeth_at(0)[port]
        return (
            f"Tooth {tooth} of comb {node.name!r} gets no wire at the comb's input {port}. Call "
            f"tooth({tooth}, wires) on the comb, or add the edge."
        )
    return f"Input {port} of {node.name!r} has no wire. Add an edge that ends at ({node.name!r}, {port})."


def _check_ties(nodes: Iterable[Node]) -> None:
    """Raise unless the nodes of each tie can be one variable."""
    firsts: dict[str, Node] = {}
    for node in (node for node in nodes if node.tie is not None):
        first = firsts.setdefault(str(node.tie), node)
        if isinstance(first, GateNode) or isinstance(node, GateNode):
            if (limits := [getattr(own, "limits", None) for own in (first, node)])[0] != limits[1]:
                one, two = (f"has the limits {list(own)!s:.80}" if own else "is a control" for own in limits)
                raise WiringError(
                    f"Gates with tie={node.tie!r} share their angles, so they need as many generators and "
                    f"the same limits, but {first.name!r} {one} and {node.name!r} {two}. Make them agree, or "
                    "give them different ties."
                )
        elif (shapes := [_shape_and_kind(own) for own in (first, node)])[0] != shapes[1]:
            raise WiringError(
                f"Controls with tie={node.tie!r} are one variable, so they need the same shape and kind, but "
                f"{first.name!r} is {shapes[0]} and {node.name!r} is {shapes[1]}. Make their dimensions and "
                "kinds agree, or give them different ties."
            )


def _shape_and_kind(node: Node) -> str:
    assert isinstance(node, ControlNode)
    return f"{node.kind} from {list(node.in_dims)} to {list(node.out_dims)}"


def components(graph: Graph, without: str | None = None) -> tuple[Graph, ...]:
    """The connected components, each keeping the order of its nodes and edges; or the graph, if it is one.

    The node `without` joins nothing and is in none of them, but each keeps its wires into that node.
    """
    kept = {name: node for name, node in graph.nodes.items() if name != without}
    links = nx.Graph()
    links.add_nodes_from(kept)
    links.add_edges_from((edge.source, edge.target) for edge in graph.edges if edge.target != without)
    groups = list(nx.connected_components(links))
    if len(groups) < 2:
        return (graph,)
    index = {name: k for k, group in enumerate(groups) for name in group}
    nodes: list[dict[str, Node]] = [{} for _ in groups]
    edges: list[list[Edge]] = [[] for _ in groups]
    for name, node in kept.items():
        nodes[index[name]][name] = node
    for edge in graph.edges:
        edges[index[edge.source]].append(edge)
    return tuple(Graph(own, tuple(wires)) for own, wires in zip(nodes, edges, strict=True))


def _check_measurement(component: Graph) -> None:
    found = [repr(name) for name, node in component.nodes.items() if isinstance(node, MeasureNode)]
    if not found:
        raise WiringError(
            f"The part of the graph made of {_shorten([repr(name) for name in component.nodes], ', ')} has "
            "no measurement. End it with s.measure(wires), or remove it."
        )
    if len(found) > 1:
        raise WiringError(
            f"The measurements {_shorten(found, ', ')} are in one connected part of the graph, so their "
            "outcomes are correlated. Pass all their wires to a single s.measure(...); its povm may hold "
            "one POVM for each wire."
        )

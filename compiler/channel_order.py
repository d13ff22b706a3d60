"""The pass behind the bounds: what depends on θ, in which causal order, and linked by which memory.

Whatever else the graph holds is some adaptive strategy around these steps, and a bound that hands a
wire to the controller holds whatever the graph does with it. So the pass may always leave a wire open.
It keeps one private only where the graph provably does: a memory that goes straight from one step to
the next (through fixed one-wire controls at most), a fixed state that feeds a memory, and an output
that is discarded at once.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, assert_never, cast

import networkx as nx
import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.channel_forms import Form, kraus_form
from qmetro_graph._model.errors import InvalidChannelError
from qmetro_graph._model.gate import GateNode
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.kind import memory_wires
from qmetro_graph._model.nodes import ChannelNode, CombNode, ControlNode, DiscardNode, MeasureNode, StateNode

from .blocks import Block, SparseBlock, dense_form, reordered
from .checks import Event, Link, causal_dag

# The largest dimension of a correlated state that becomes a step of its own; a larger one is left open.
_LINKED_STATE = 16


@dataclass(frozen=True, eq=False)
class ChannelOrder:
    """The θ-dependent part of one connected component.

    Attributes:
        steps: One tooth for each channel, each tooth of a comb that depends on θ, and each correlated
            state that starts a memory. The last kind has no input and is no use of a channel.
        chains: All the steps, in sequences along which a memory stays private.
        states: The θ-dependent initial states that are part of no step.
        precedence: All the events, with an edge for each wire or memory.
        has_comb: Whether some chain is the teeth of a comb.
        driven: The driven steps that depend on θ, in an order of time. To `steps` they are controls.
    """

    steps: dict[Event, Block]
    chains: tuple[tuple[Event, ...], ...]
    states: tuple[StateNode, ...]
    precedence: nx.DiGraph
    has_comb: bool
    driven: tuple[GateNode, ...] = ()

    def cut(self, chain: tuple[Event, ...], size: int) -> list[tuple[Event, ...]]:
        """A chain in pieces of `size` uses, the first with its state if any; for size 0, single steps."""
        if size == 0:
            return [(event,) for event in chain]
        lead = int(not self.precedence.in_degree(chain[0]) and len(chain) > 1)
        ends = [0, *range(lead + size, len(chain), size), len(chain)]
        return [chain[start:stop] for start, stop in pairwise(ends)]

    def depths(self, pieces: Sequence[tuple[Event, ...]]) -> tuple[list[int], list[int]]:
        """For each piece, how many others can precede it in a row; and the pieces that interleave.

        If none interleave, any order by depth is an order of time. Steps that are in none of the pieces
        count as controls.
        """
        owner = {event: k for k, piece in enumerate(pieces) for event in piece}
        merged = nx.DiGraph()
        merged.add_nodes_from(range(len(pieces)))
        merged.add_edges_from((owner.get(a, a), owner.get(b, b)) for a, b in self.precedence.edges)
        groups = nx.condensation(merged)
        depths, tangled = [0] * len(pieces), []
        reached: dict[int, int] = {}
        for group in nx.topological_sort(groups):
            inside = [k for k in groups.nodes[group]["members"] if isinstance(k, int)]
            depth = max((reached[earlier] for earlier in groups.predecessors(group)), default=0)
            reached[group] = depth + bool(inside)
            for k in inside:
                depths[k] = depth
            tangled += inside if len(inside) > 1 else []
        return depths, tangled


def channel_order(component: Graph) -> ChannelOrder:
    """Read the steps, their memory links and their causal order off a checked, connected graph."""
    return _Reader(component).read()


def _step(
    form: Form, memory_in: int, outputs: Sequence[int], memory: Sequence[int], lost: list[int]
) -> Block:
    """A map whose wires have the dimensions `outputs`. Those in `memory` are passed on, and `lost` traced."""
    memory = [wire for wire in memory if wire not in lost]
    kept = [*memory, *(wire for wire in range(len(outputs)) if wire not in (*memory, *lost))]
    shape = (-1, math.prod(outputs[wire] for wire in kept), form.value.shape[2])
    kraus, dkraus = (reordered(part, outputs, [*lost, *kept]).reshape(shape) for part in form)
    return Block.from_map(kraus, dkraus, (memory_in, math.prod(outputs[wire] for wire in memory)))


class _Route(NamedTuple):
    """Where a wire ends up, and the fixed one-wire controls on its way."""

    start: Link
    controls: tuple[Channel, ...]
    end: Link


def _through(block: Block, routes: Sequence[_Route], dims: list[int]) -> Block:
    """The block with each wire of its outgoing memory, of dimensions `dims`, taken along its route."""
    for wire, route in enumerate(routes):
        for control in route.controls:
            before, after = np.eye(math.prod(dims[:wire])), np.eye(math.prod(dims[wire + 1 :]))
            kraus = np.array([np.kron(np.kron(before, operator), after) for operator in control.kraus])
            block = block.ended_by(kraus)
            dims[wire] = control.dims[1]
    return block


class _Reader:
    def __init__(self, graph: Graph) -> None:
        self.nodes, self.dag = graph.nodes, causal_dag(graph)
        self.steps: dict[Event, Block] = {}
        self.next: dict[Event, Event] = {}
        self.absorbed: set[str] = set()
        self.known: dict[tuple[object, ...], Block] = {}

    def read(self) -> ChannelOrder:
        prepared: dict[Event, list[_Route]] = defaultdict(list)
        states: list[StateNode] = []
        driven: dict[Event, GateNode] = {}
        for name, node in self.nodes.items():
            try:
                match node:
                    case ChannelNode():
                        self._read_channel(Event(name), node)
                    case CombNode():
                        if node.depends_on_theta:
                            self._read_comb(node)
                    case StateNode():
                        states += [node] if node.depends_on_theta else []
                        if routes := self._into_one_memory(node):
                            prepared[routes[0].end.target] += routes
                    case GateNode():
                        if node.is_at_edge:
                            raise InvalidChannelError("A rate that θ moves is zero, so the QFI has no limit.")
                        driven |= {Event(name): node} if node.depends_on_theta else {}
                    case ControlNode() | DiscardNode() | MeasureNode():
                        pass  # free of θ, so part of the strategy that the bound covers
                    case _:
                        assert_never(node)  # it could depend on θ, and a bound without it would be false
            except InvalidChannelError as error:
                raise InvalidChannelError(f"No bound can be given for the node {name!r}. {error}") from None
        for event, routes in prepared.items():
            self._read_start(event, sorted(routes, key=lambda route: _port(route.end)))

        chains = []
        for event in sorted(self.steps.keys() - self.next.values(), key=str):
            chains.append([event])
            while chains[-1][-1] in self.next:
                chains[-1].append(self.next[chains[-1][-1]])
        precedence = nx.DiGraph()
        precedence.add_nodes_from(self.dag.events)
        precedence.add_edges_from(link[:2] for links in self.dag.outgoing.values() for link in links)
        return ChannelOrder(
            self.steps,
            tuple(map(tuple, chains)),
            tuple(node for node in states if node.name not in self.absorbed),
            precedence,
            any(event.tooth is not None for event in self.steps),
            tuple(driven[own] for own in nx.topological_sort(precedence) if own in driven) if driven else (),
        )

    def _into_one_memory(self, node: StateNode) -> list[_Route]:
        """A fixed state's wires that end in a memory, if it is the same one for all."""
        if node.value is None:
            return []
        routes = [r for r in map(self._route, self.dag.outgoing[Event(node.name)]) if self._is_memory(r.end)]
        # A state can start one chain, and no choice among several would be a natural one.
        return routes if len({route.end.target for route in routes}) == 1 else []

    def _lost(self, links: Sequence[Link]) -> list[int]:
        return [k for k, link in enumerate(links) if isinstance(self.nodes[link.target.node], DiscardNode)]

    def _route(self, start: Link) -> _Route:
        controls, link = [], start
        while isinstance(node := self.nodes[link.target.node], ControlNode) and node.value is not None:
            if len(node.in_dims) != 1 or len(node.out_dims) != 1:
                break
            controls.append(node.value)
            (link,) = self.dag.outgoing[link.target]
        return _Route(start, tuple(controls), link)

    def _memory_ports(self, event: Event) -> int:
        node = self.nodes[event.node]
        if not isinstance(node, ChannelNode):
            return 0
        return memory_wires(node.in_dims, node.channel.env_dim[0]) or 0

    def _is_memory(self, link: Link) -> bool:
        return _port(link) < self._memory_ports(link.target)

    def _fill_a_memory(self, routes: Sequence[_Route]) -> bool:
        """Whether these wires, in this order, are the whole incoming memory of one channel."""
        target = routes[0].end.target
        ends = [(route.end.target, _port(route.end)) for route in routes]
        return ends == [(target, port) for port in range(self._memory_ports(target))]

    def _read_channel(self, event: Event, node: ChannelNode) -> None:
        channel, links = node.channel, self.dag.outgoing[event]
        count = memory_wires(node.out_dims, channel.env_dim[1]) or 0
        routes = [self._route(link) for link in links[:count]]
        lost = self._lost([route.end for route in routes] + list(links[count:]))
        if routes and self._fill_a_memory(routes):
            self.next[event] = routes[0].end.target
        else:
            routes = []
        key = (id(channel), node.out_dims, *lost, *(tuple(map(id, route.controls)) for route in routes))
        if key not in self.known:
            block = SparseBlock.of(channel, node.out_dims, lost) or _step(
                dense_form(channel), channel.env_dim[0], node.out_dims, range(count), lost
            )
            self.known[key] = _through(block, routes, list(node.out_dims[:count]))
        self.steps[event] = self.known[key]

    def _read_comb(self, node: CombNode) -> None:
        teeth = node.tooth_maps()
        events = tuple(Event(node.name, k) for k in range(len(teeth)))
        for event, tooth, (_, outputs) in zip(events, teeth, node.teeth, strict=True):
            lost = [1 + wire for wire in self._lost(self.dag.outgoing[event][: len(outputs)])]
            self.steps[event] = _step(
                dense_form(tooth), tooth.env_dim[0], (tooth.env_dim[1], *outputs), [0], lost
            )
        self.next.update(pairwise(events))

    def _read_start(self, event: Event, routes: list[_Route]) -> None:
        """Keep private the fixed states that fill a channel's memory, where that is possible and cheap."""
        sources = list(dict.fromkeys(route.start.source for route in routes))
        links = [link for source in sources for link in self.dag.outgoing[source]]
        dims = [dim for source in sources for dim in self.nodes[source.node].out_dims]
        memory, lost = [links.index(route.start) for route in routes], self._lost(links)
        correlated = len(memory) + len(lost) < len(links)
        if not self._fill_a_memory(routes) or (correlated and len(sources) > 1):
            return
        if len(links) > len(memory) and math.prod(dims) > _LINKED_STATE:
            return
        rho: Array = np.ones((1, 1))
        drho: Array = np.zeros((1, 1))
        for source in sources:
            value, derivative = cast(StateNode, self.nodes[source.node]).with_derivative()
            rho, drho = np.kron(rho, value), np.kron(drho, value) + np.kron(rho, derivative)
        form, smooth = kraus_form(Form(rho, drho), (1, len(rho)))
        if not smooth:  # the state is refused, by name, when its own QFI is asked for
            return
        block = _through(_step(form, 1, dims, memory, lost), routes, [dims[wire] for wire in memory])
        self.absorbed.update(source.node for source in sources)
        if correlated:
            self.steps[sources[0]], self.next[sources[0]] = block, event
        else:
            self.steps[event] = self.steps[event].started_by(block)


def _port(link: Link) -> int:
    assert link.edge is not None
    return link.edge.target_port

"""The pass behind the bounds: what depends on θ, in which causal order, and linked by which memory.

Whatever else the graph holds is some adaptive strategy around these steps, and a bound that hands a
wire to the controller holds whatever the graph does with it. So the pass may always leave a wire open.
It keeps one private only where the graph provably does: a memory that goes straight from one step to
the next (through fixed one-wire controls at most), a fixed state that feeds a memory, and an output
that is discarded at once.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.channel_forms import Form, kraus_form
from qmetro_graph._model.combs import comb_to_teeth
from qmetro_graph._model.errors import InvalidChannelError
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.nodes import ChannelNode, CombNode, ControlNode, DiscardNode, Node, StateNode

from .blocks import Block
from .checks import Event, Link, causal_dag
from .state_sites import dense_state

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
    """

    steps: dict[Event, Block]
    chains: tuple[tuple[Event, ...], ...]
    states: tuple[StateNode, ...]
    precedence: nx.DiGraph
    has_comb: bool

    def cut(self, chain: tuple[Event, ...], size: int) -> list[tuple[Event, ...]]:
        """A chain in pieces of `size` uses. A state at its start joins the first piece; size 0 cuts it off."""
        if size == 0:
            return [(event,) for event in chain]
        lead = int(not self.precedence.in_degree(chain[0]) and len(chain) > 1)
        ends = [0, *range(lead + size, len(chain), size), len(chain)]
        return [chain[start:stop] for start, stop in zip(ends, ends[1:], strict=False)]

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
        depths, tangled, reached = [0] * len(pieces), [], {}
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


def _varies(node: Node) -> bool:
    """Whether a state or a comb has a derivative other than zero."""
    parts: Iterable[Array | None] = ()
    if isinstance(node, CombNode) and isinstance(node.value, tuple):
        parts = (tooth._form.derivative for tooth in node.value)
    elif isinstance(node, CombNode | StateNode):
        parts = node.dvalue if isinstance(node.dvalue, tuple) else (node.dvalue,)
    return any(part is not None and part.any() for part in parts)


def _step(form: Form, memory: tuple[int, int], outputs: Sequence[int], first: int, lost: list[int]) -> Block:
    """A map with the wires `outputs`, of which `first` holds the outgoing memory and `lost` are traced out."""
    kept = sorted(set(range(len(outputs))) - set(lost), key=lambda wire: (wire != first, wire))
    axes = [wire for wire in range(len(outputs)) if outputs[wire] > 1]
    order = [1 + axes.index(wire) for wire in (*lost, *kept) if wire in axes]
    rows = math.prod(outputs[wire] for wire in kept)

    def arrange(operators: Array) -> Array:
        split = operators.reshape(len(operators), *(outputs[wire] for wire in axes), -1)
        return split.transpose(0, *order, split.ndim - 1).reshape(-1, rows, operators.shape[2])

    return Block.from_map(*map(arrange, form), (memory[0], 1 if first in lost else memory[1]))


class _Reader:
    def __init__(self, graph: Graph) -> None:
        self.nodes, self.dag = graph.nodes, causal_dag(graph)
        self.steps: dict[Event, Block] = {}
        self.next: dict[Event, Event] = {}
        self.absorbed: set[str] = set()
        self.known: dict[tuple[object, ...], Block] = {}

    def read(self) -> ChannelOrder:
        for name, node in self.nodes.items():
            try:
                if isinstance(node, ChannelNode):
                    self._read_channel(Event(name), node)
                elif isinstance(node, CombNode) and _varies(node):
                    self._read_comb(node)
            except InvalidChannelError as error:
                raise InvalidChannelError(f"No bound can be given for the node {name!r}. {error}") from None
        for name, node in self.nodes.items():
            if isinstance(node, StateNode) and node.value is not None:
                self._read_state(Event(name), node)

        chains = []
        for event in self.steps.keys() - self.next.values():
            chains.append([event])
            while chains[-1][-1] in self.next:
                chains[-1].append(self.next[chains[-1][-1]])
        states = (node for node in self.nodes.values() if isinstance(node, StateNode) and _varies(node))
        precedence = nx.DiGraph()
        precedence.add_nodes_from(self.dag.events)
        precedence.add_edges_from(link[:2] for links in self.dag.outgoing.values() for link in links)
        return ChannelOrder(
            self.steps,
            tuple(sorted(map(tuple, chains), key=lambda chain: chain[0].node)),
            tuple(node for node in states if node.name not in self.absorbed),
            precedence,
            any(event.tooth is not None for event in self.steps),
        )

    def _lost(self, links: Sequence[Link]) -> list[int]:
        return [k for k, link in enumerate(links) if isinstance(self.nodes[link.target.node], DiscardNode)]

    def _follow(self, link: Link) -> tuple[list[Block], Link]:
        """The fixed one-wire controls that a wire passes next, and the wire after them."""
        passed = []
        while isinstance(node := self.nodes[link.target.node], ControlNode) and node.value is not None:
            if len(node.in_dims) != 1 or len(node.out_dims) != 1:
                break
            kraus = node.value.kraus
            passed.append(Block.from_map(kraus, 0 * kraus, (node.in_dims[0], node.out_dims[0])))
            (link,) = self.dag.outgoing[link.target]
        return passed, link

    def _enters_memory(self, link: Link) -> bool:
        node = self.nodes[link.target.node]
        if not isinstance(node, ChannelNode) or link.edge is None or link.edge.target_port:
            return False
        return 1 < node.channel.env_dim[0] == node.in_dims[0]

    def _read_channel(self, event: Event, node: ChannelNode) -> None:
        channel, links = node.channel, self.dag.outgoing[event]
        has_memory = bool(links) and 1 < channel.env_dim[1] == node.out_dims[0]
        lost, passed = self._lost(links), []
        closed = False
        if has_memory and 0 not in lost:
            passed, end = self._follow(links[0])
            closed = bool(self._lost([end]))
            if self._enters_memory(end):
                self.next[event] = end.target
            else:
                passed = []
        key = (id(channel), node.out_dims, closed, *lost, *passed)
        if key not in self.known:
            memory = (channel.env_dim[0], channel.env_dim[1] if has_memory else 1)
            block = _step(_form(channel), memory, node.out_dims, 0 if has_memory else -1, lost)
            for control in passed:
                block = block.ended_by(control)
            self.known[key] = block.closed() if closed else block
        self.steps[event] = self.known[key]

    def _read_comb(self, node: CombNode) -> None:
        assert node.value is not None
        teeth = node.value
        if not isinstance(teeth, tuple):
            teeth = comb_to_teeth(teeth, node.teeth, node.dvalue)
        events = tuple(Event(node.name, k) for k in range(len(teeth)))
        for event, tooth, (_, outputs) in zip(events, teeth, node.teeth, strict=True):
            lost = [1 + wire for wire in self._lost(self.dag.outgoing[event][: len(outputs)])]
            self.steps[event] = _step(_form(tooth), tooth.env_dim, (tooth.env_dim[1], *outputs), 0, lost)
        self.next.update(zip(events, events[1:], strict=False))

    def _read_state(self, event: Event, node: StateNode) -> None:
        """Keep a fixed state's wires into memories private, where that is possible and cheap."""
        links = self.dag.outgoing[event]
        routes = {wire: self._follow(link) for wire, link in enumerate(links)}
        routes = {wire: route for wire, route in routes.items() if self._enters_memory(route[1])}
        if not routes or (len(links) > 1 and math.prod(node.out_dims) > _LINKED_STATE):
            return
        if len(routes) > 1:  # one memory can be linked, and no choice among them would be a natural one
            return
        ((wire, (passed, end)),) = routes.items()
        rho, drho = dense_state(node)
        form, smooth = kraus_form(Form(rho, drho), (1, len(rho)))
        if not smooth:
            return
        block = _step(form, (1, node.out_dims[wire]), node.out_dims, wire, self._lost(links))
        for control in passed:
            block = block.ended_by(control)
        self.absorbed.add(node.name)
        if block.teeth == ((1, 1),):
            self.steps[end.target] = self.steps[end.target].started_by(block)
        else:
            self.steps[event], self.next[event] = block, end.target


def _form(channel: Channel) -> Form:
    return Form(np.asarray(channel.kraus), np.asarray(channel.dkraus))

"""The fixed nodes of a component as channels. Combs, discards and read-outs first become one node a part."""

import math

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.channel_forms import Form
from qmetro_graph._model.family import Unknown
from qmetro_graph._model.graph import Edge, Graph, unused_name
from qmetro_graph._model.linalg import round_off
from qmetro_graph._model.nodes import (
    ChannelNode,
    CombNode,
    ControlNode,
    DiscardNode,
    MeasureNode,
    Node,
    StateNode,
)
from qmetro_graph._model.sparse import gathered

from .clusters import is_memory
from .povms import povm_ports

_DENSE = 256  # the largest dimension of a state, or of a POVM, that becomes a channel


def has_fixed_neighbours(graph: Graph) -> bool:
    """Whether a node that depends on θ touches a fixed one, in a way that `channel_order` does not know."""
    for source, _, target, port in graph.edges:
        a, b = graph.nodes[source], graph.nodes[target]
        is_read = isinstance(b, MeasureNode) and b.povm is not None
        if a.is_variable or (b.is_variable and not is_read) or isinstance(b, DiscardNode):
            continue
        if (a.depends_on_theta or b.depends_on_theta) and not is_memory(graph, target, port, 0):
            return True
    return False


def is_channel(node: Node) -> bool:
    """Whether `as_channel` takes it."""
    if isinstance(node, StateNode):
        return not node.is_variable and math.prod(node.out_dims) <= _DENSE
    return isinstance(node, ChannelNode | ControlNode | DiscardNode) and not node.is_variable


def moves(node: Node) -> bool:
    """Whether it is another at any other θ."""
    return not node.channel._is_constant if isinstance(node, ChannelNode) else node.depends_on_theta


def as_channel(node: Node) -> Channel:
    if isinstance(node, ChannelNode | ControlNode):
        return node.as_channel(())
    if not isinstance(node, StateNode):
        return constant(np.eye(math.prod(node.in_dims))[:, None])
    dims = 1, math.prod(node.out_dims)
    if not node.depends_on_theta:
        return Channel._of(Form(*node.with_derivative()), dims, (1, 1), True)
    forms = {name: Form(*node.along(name).with_derivative()) for name in node.parameters}
    axes = {name: Channel._of(form, dims, (1, 1), True) for name, form in forms.items()}
    return Channel._joint(axes, Unknown(dims))


def constant(kraus: Array) -> Channel:
    kraus = kraus * (1 + 0j)
    return Channel._of(Form(kraus, np.zeros_like(kraus)), (kraus.shape[2], kraus.shape[1]), (1, 1), True)


def in_parts(graph: Graph) -> Graph:
    """The same protocol, with a node for each fixed tooth, discarded wire and fixed POVM."""
    writer = _Writer(graph)
    for node in graph.nodes.values():
        if isinstance(node, CombNode) and not node.is_variable:
            writer.comb(node)
        elif isinstance(node, DiscardNode):
            for port, dim in enumerate(node.in_dims):
                writer.inputs[node.name, port] = writer.discard(node.name, dim), 0
        elif isinstance(node, MeasureNode) and node.povm and max(own.shape[1] for own in node.povm) <= _DENSE:
            writer.readout(node, node.povm)
        else:
            writer.nodes[node.name] = node
    moved = (
        Edge(*writer.outputs.get(edge[:2], edge[:2]), *writer.inputs.get(edge[2:], edge[2:]))
        for edge in graph.edges
    )
    return Graph(writer.nodes, (*moved, *writer.edges))


class _Writer:
    """The new nodes and inner edges, and where each old port has gone."""

    def __init__(self, graph: Graph) -> None:
        self.nodes: dict[str, Node] = {}
        self.edges: list[Edge] = []
        self.inputs: dict[tuple[str, int], tuple[str, int]] = {}
        self.outputs: dict[tuple[str, int], tuple[str, int]] = {}
        self._taken = set(graph.nodes)

    def fresh(self, name: str) -> str:
        name = unused_name(f"{name} (part {len(self._taken)})", self._taken)
        self._taken.add(name)
        return name

    def discard(self, owner: str, dim: int) -> str:
        name = self.fresh(owner)
        self.nodes[name] = DiscardNode(name, (dim,))
        return name

    def comb(self, node: CombNode) -> None:
        before, done = "", [0, 0]
        for tooth, wires in zip(node.tooth_maps(), node.teeth, strict=True):
            name, dims = self.fresh(node.name), []
            for side, ports in enumerate((self.inputs, self.outputs)):
                # Each memory is a wire, even a trivial one, which keeps the teeth connected.
                memory = (tooth.env_dim[side],) if side or before else ()
                ports.update(
                    {(node.name, done[side] + k): (name, len(memory) + k) for k in range(len(wires[side]))}
                )
                done[side] += len(wires[side])
                dims.append((*memory, *wires[side]))
            self.nodes[name] = ChannelNode(name, dims[0], dims[1], tooth)
            self.edges += [Edge(before, 0, name, 0)] if before else []
            before = name
        self.edges.append(Edge(before, 0, self.discard(node.name, 1), 0))

    def readout(self, node: MeasureNode, povms: tuple[Array, ...]) -> None:
        self.nodes[node.name] = MeasureNode(node.name, node.read_dims)
        for k, (povm, ports) in enumerate(zip(povms, povm_ports(node), strict=True)):
            name, channel = self.fresh(node.name), constant(_recorded(povm))
            self.nodes[name] = ControlNode(
                name, tuple(node.in_dims[port] for port in ports), (len(povm),), channel
            )
            self.inputs.update({(node.name, port): (name, place) for place, port in enumerate(ports)})
            self.edges.append(Edge(name, 0, node.name, k))


def _recorded(povm: Array) -> Array:
    """The Kraus operators that write each outcome into a basis state. Each has one row."""
    rows, outcomes = [], []
    for outcome, (weights, vectors) in enumerate(map(np.linalg.eigh, povm)):
        for k in np.flatnonzero(weights > round_off(weights)):
            rows.append(np.sqrt(weights[k]) * vectors[:, k].conj())
            outcomes.append(outcome)
    shape = (len(rows), *povm.shape[:2])
    places = (np.arange(len(rows)) * len(povm) + outcomes)[:, None] * shape[2] + np.arange(shape[2])
    return gathered(shape, places.ravel(), np.concatenate(rows))

"""Find the wires that are diagonal by construction, such as the hidden state of a Markov chain.

Such a wire of dimension d needs a leg of size d, not d². That is exact if the node that gives it out makes no
coherence on it, or the node that takes it reads none.
"""

import math
from collections.abc import Sequence
from typing import assert_never

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.channel_forms import probe
from qmetro_graph._model.gate import GateNode
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.linalg import largest
from qmetro_graph._model.nodes import (
    ChannelNode,
    CombNode,
    ControlNode,
    Dims,
    DiscardNode,
    MeasureNode,
    Node,
    StateNode,
)
from qmetro_graph._model.sparse import rows_on_support

from .constants import Constants

_ROUNDING = 1e-14  # of a coherence, beside the largest entry


def _layers(channel: Channel, constants: Constants) -> list[tuple[Array, Array | None]]:
    """Each as a Choi matrix and None, or as two stacks for the Hermitian part of Σ|first⟩⟨second|."""
    if (register := constants.register) is not None and channel in register.maps:
        return [(part, part if part.ndim == 3 else None) for part in register.maps[channel]]
    forms = [own._held for own in constants.axes(channel)]
    value = forms[0].value
    return [
        (part, value if value.ndim == 3 else None) for part in (value, *(own.derivative for own in forms))
    ]


def _is_diagonal(layers: Sequence[tuple[Array, Array | None]], dims: Dims, leg: int) -> bool:
    """Whether Choi matrices on `dims` are block diagonal in one leg.

    Two levels differ in some binary digit. So for each digit, a vector on the levels that have it set, in no
    special position otherwise, must be taken to a vector on those levels.
    """
    digits = np.arange((dims[leg] - 1).bit_length())[:, None]
    for first, second in layers:
        places, rows = (np.arange(len(first)), []) if second is None else rows_on_support(first, second)
        is_set = (places // math.prod(dims[leg + 1 :]) % dims[leg] >> digits) % 2 == 1
        probes = is_set * probe(places)
        if second is None:
            images, scale = probes @ first.T, largest(first)
        else:
            a, b = rows
            images, scale = (
                probes @ b.conj().T @ a + probes @ a.conj().T @ b,
                largest(first) * largest(second),
            )
        if largest(images[~is_set]) > _ROUNDING * max(scale, largest(images)):
            return False
    return True


def _source(node: Node) -> Channel | tuple[Array, ...] | None:
    """What a node is fixed to, if it is one tensor: a channel, or a matrix and its derivative; else None."""
    match node:
        case ChannelNode():
            return node.channel
        case ControlNode():
            return node.value
        case StateNode():
            return tuple(part for part in (node.value, *node.slopes) if isinstance(part, np.ndarray)) or None
        case DiscardNode():
            return ()
        case GateNode() | CombNode() | MeasureNode():
            return None
    assert_never(node)


def classical_ports(graph: Graph, constants: Constants) -> dict[str, set[int]]:
    """By node, its ends of classical wires between two fixed tensors; inputs are counted first."""
    sources = {name: own for name, node in graph.nodes.items() if (own := _source(node)) is not None}
    known: dict[tuple[object, ...], bool] = {}

    def is_diagonal(name: str, port: int) -> bool:
        node, source = graph.nodes[name], sources[name]
        if not source:
            return False  # a wire that only its discard makes classical saves nothing
        dims = node.out_dims + node.in_dims
        leg = (port + len(node.out_dims)) % len(dims)
        key = (*map(id, source if isinstance(source, tuple) else [source]), dims, leg)
        if key not in known:
            layers = (
                [(part, None) for part in source] if isinstance(source, tuple) else _layers(source, constants)
            )
            known[key] = _is_diagonal(layers, dims, leg)
        return known[key]

    found: dict[str, set[int]] = {}
    for source, out_port, target, in_port in graph.edges:
        if source in sources and target in sources:
            ends = ((source, len(graph.nodes[source].in_dims) + out_port), (target, in_port))
            for name, port in ends if any(is_diagonal(*end) for end in ends) else ():
                found.setdefault(name, set()).add(port)
    return found

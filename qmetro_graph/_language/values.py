"""The value of a node, fixed or found, in the forms that a result hands out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from .._model.arrays import Array
from .._model.channel import Channel, require_channel
from .._model.combs import comb_to_teeth
from .._model.errors import ArgumentError, WiringError
from .._model.graph import Graph
from .._model.limits import require_memory
from .._model.nodes import ChannelNode, CombNode, ControlNode, MeasureNode, Node, StateNode
from .._model.solution import Solution
from .._model.subsystems import ORDER, require_ports
from . import chains, combs

Tensors: TypeAlias = Mapping[str, tuple[Array, ...]]


def sites(node: Node, tensors: Tensors) -> chains.Sites | None:
    """The sites of an MPS or MPO, or None for any other node. Under POVMs a site is Σ score · effect."""
    if isinstance(node, StateNode) and isinstance(node.value, tuple):
        return node.value
    if not isinstance(node, StateNode | MeasureNode) or node.bond_dim is None:
        return None
    if isinstance(node, MeasureNode) and node.povm is not None:
        pairs = zip(tensors[node.name], node.povm, strict=True)
        return tuple(np.einsum("axxb,xij->aijb", site, povm) for site, povm in pairs)
    return tensors[node.name]


def density_matrix(node: StateNode, tensors: Tensors) -> Array:
    if isinstance(node.value, np.ndarray):
        return node.value.copy()
    what, cure = f"The density matrix of {node.name!r}", "Read its ket, mps or mpo instead"
    require_memory(16 * math.prod(node.out_dims) ** 2, what, cure)
    chain = sites(node, tensors)
    value = tensors[node.name][0] if chain is None else chains.dense(chain, what, cure)
    return np.outer(value, value.conj()) if value.ndim == 1 else value


def pre_sld(node: MeasureNode, tensors: Tensors) -> Array:
    what, cure = f"The dense pre-SLD of {node.name!r}", "Read it as an MPO, with result.mpo"
    chain = sites(node, tensors)
    if chain is not None:
        return chains.dense(chain, what, cure)
    operator = tensors[node.name][0]
    if node.povm is None:
        return operator.copy()
    require_memory(3 * 16 * math.prod(node.in_dims) ** 2, what, cure)
    block = operator.reshape(-1, 1, 1)  # (outcomes still open, rows, columns)
    for povm in node.povm:
        size = block.shape[1] * povm.shape[1]
        block = np.einsum("xyab,xij->yaibj", block.reshape(len(povm), -1, *block.shape[1:]), povm)
        block = block.reshape(-1, size, size)
    return block[0]


def teeth(node: CombNode, tensors: Tensors) -> tuple[Channel, ...]:
    if isinstance(node.value, np.ndarray):
        return comb_to_teeth(node.value, node.teeth, node.dvalue)
    if node.value is not None:
        return node.value
    return combs.as_teeth(tensors[node.name], None, node.teeth, f"comb {node.name!r}")


def channel(node: ChannelNode | ControlNode | CombNode, tensors: Tensors) -> Channel:
    if isinstance(node, ChannelNode):
        return node.channel
    if isinstance(node, ControlNode):
        return Channel.from_kraus(tensors[node.name][0]) if node.value is None else node.value
    if isinstance(node.value, np.ndarray):
        dims = (math.prod(node.in_dims), math.prod(node.out_dims))
        return Channel.from_choi(node.value, node.dvalue, dims=dims)
    return combs.join(teeth(node, tensors), node)


def fixed(solution: Solution) -> Graph:
    """The graph with every variable but the pre-SLDs fixed at the value found."""
    tensors = solution.tensors
    nodes = dict(solution.graph.nodes)
    tied: dict[str | None, Channel] = {}
    for name, node in solution.graph.nodes.items():
        if isinstance(node, StateNode) and node.value is None:
            chain = sites(node, tensors)
            value = density_matrix(node, tensors) if chain is None else tuple(chain)
            nodes[name] = replace(node, value=value, bond_dim=None)
        elif isinstance(node, ControlNode) and node.value is None:
            if node.tie is None or node.tie not in tied:
                tied[node.tie] = channel(node, tensors)
            nodes[name] = replace(node, value=tied[node.tie], tie=None)
        elif isinstance(node, CombNode) and node.value is None:
            nodes[name] = replace(node, value=teeth(node, tensors), memory_dim=None)
    return Graph(nodes, solution.graph.edges)


def with_channels(graph: Graph, new: Any) -> Graph:
    """`graph` with all channels replaced by `new`, or those that a mapping names or holds as keys."""
    uses = [node for node in graph.nodes.values() if isinstance(node, ChannelNode)]
    if not uses:
        raise ArgumentError("The protocol has no channel node to replace. Leave channel out.")
    nodes = dict(graph.nodes)
    for key, other in new.items() if isinstance(new, Mapping) else [(None, new)]:
        require_channel(other, "channel")
        for node in uses if not isinstance(new, Mapping) else _chosen(graph, uses, key):
            old = node.channel
            if (other.dims, other.env_dim) != (old.dims, old.env_dim):
                raise WiringError(
                    f"Channel {node.name!r} has dims={old.dims} and env_dim={old.env_dim}, but its "
                    f"replacement has dims={other.dims} and env_dim={other.env_dim}. Use a channel of the "
                    "same shape; a mapping {name: channel} replaces only some."
                )
            require_ports(
                other._factors, node.in_dims, node.out_dims, f"The replacement of {node.name!r}", ORDER
            )
            nodes[node.name] = replace(node, channel=other)
    return Graph(nodes, graph.edges)


def _chosen(graph: Graph, uses: Sequence[ChannelNode], key: Any) -> list[ChannelNode]:
    named = graph.nodes.get(key)
    chosen = [named] if isinstance(named, ChannelNode) else [node for node in uses if node.channel is key]
    if not chosen:
        raise ArgumentError(
            f"{key!r} is neither the name of a channel node nor a channel of this protocol. Its channel "
            f"nodes are {listing([node.name for node in uses])}."
        )
    return chosen


def listing(names: Sequence[str], most: int = 8) -> str:
    """The first few names, for a message."""
    shown = ", ".join(map(repr, names[:most])) or "none"
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"

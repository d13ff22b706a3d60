"""The value of a node, fixed or found, in the forms that a result hands out."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._model import chains
from .._model.arrays import Array
from .._model.channel import require_channel
from .._model.clock import timetable
from .._model.defects import warn
from .._model.errors import ArgumentError, WiringError
from .._model.gate import GateNode, series_of
from .._model.graph import Graph
from .._model.limits import require_memory
from .._model.nodes import ControlNode, MeasureNode, Node
from .._model.solution import Solution, Tensors
from .._model.subsystems import ORDER, require_ports
from .gates import read_during, shared_out


def sites(node: Node, tensors: Tensors) -> chains.Sites | None:
    """The sites of an MPS or MPO, or None for any other node."""
    return node.sites(tensors.get(node.name, ()))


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


def fixed(solution: Solution) -> Graph:
    """The graph with every variable but the pre-SLDs fixed at the value found."""
    nodes = dict(solution.graph.nodes)
    tied: dict[str | None, Node] = {}  # these share one value, which the compiler then converts once
    for name, node in solution.graph.nodes.items():
        if isinstance(node, ControlNode) and node.tie is not None and node.tie in tied:
            nodes[name] = replace(tied[node.tie], name=name)
        elif node.is_variable:
            nodes[name] = tied[node.tie] = node.fixed_at(solution.tensors[name])
    return Graph(nodes, solution.graph.edges)


def uses_of(graph: Graph) -> list[Node]:
    return [node for node in graph.nodes.values() if node.is_use]


def with_channels(graph: Graph, new: Any) -> Graph:
    """`graph` with all channels replaced by `new`, or those that a mapping names or holds as keys."""

    def check(node: Node, other: Any) -> None:
        require_channel(other, "channel")
        (old,) = node.channels
        if (other.dims, other.env_dim) != (old.dims, old.env_dim):
            raise WiringError(
                f"Channel {node.name!r} has dims={old.dims} and env_dim={old.env_dim}, but its "
                f"replacement has dims={other.dims} and env_dim={other.env_dim}. Use a channel of the "
                "same shape; a mapping {name: channel} replaces only some."
            )
        require_ports(other._factors, node.in_dims, node.out_dims, f"The replacement of {node.name!r}", ORDER)

    found = replacements(graph, new, "The replacement of", check)
    return graph.with_nodes(*(graph.nodes[name].with_channels([own]) for name, own in found.items()))


def replacements(
    graph: Graph, new: Any, where: str, check: Callable[[Node, Any], None] = lambda *_: None
) -> dict[str, Any]:
    """What `new` puts at each node. Driven steps share a channel's time out, unless one is named alone."""
    if not (uses := uses_of(graph)):
        raise ArgumentError("The protocol has no channel node to replace. Leave channel out.")
    times = timetable(graph) if any(isinstance(node, GateNode) for node in uses) else {}
    found = {}
    for key, other in new.items() if isinstance(new, Mapping) else [(None, new)]:
        chosen = _chosen_uses(graph, uses, key) if isinstance(new, Mapping) else uses
        for node in chosen:
            check(node, other)
            found[node.name] = other
        if key in times:
            found[key] = read_during(other, chosen[0].in_dims, f"{where} {key!r}")
        elif steps := [times[node.name] for node in chosen if node.name in times]:
            found |= zip((step.node.name for step in steps), shared_out(other, steps, where), strict=True)
    noise = [] if isinstance(new, Mapping) else [node.name for node in uses if not node.parameters]
    if 0 < len(noise) < len(uses):
        warn(
            f"The channel replaces every use, including those that do not depend on θ: {listing(noise)}. To "
            "keep them, give a mapping {name: channel} or {old_channel: channel}."
        )
    return found


def _chosen_uses(graph: Graph, uses: Sequence[Node], key: Any) -> list[Node]:
    named = graph.nodes.get(key)
    chosen = [named] if named and named.is_use else [node for node in uses if node.channels[0] is key]
    if not chosen and isinstance(key, str):
        chosen = [node for node in series_of(graph.nodes, key) if node.is_use]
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

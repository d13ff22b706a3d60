"""For the bounds: noise on one wire moves up to its signal, past fixed nodes that it commutes with.

A bound drops some of the noise between neighbours, and with it all that lies behind. Noise that has moved
in front is kept, so commuting layers of noise have one bound in either order.
"""

import math
from functools import cache

import numpy as np

from qmetro_graph._model.channel import Channel
from qmetro_graph._model.graph import Edge, Graph
from qmetro_graph._model.kind import Dims
from qmetro_graph._model.linalg import largest
from qmetro_graph._model.nodes import ChannelNode, ControlNode, Node

from .fixed_parts import as_channel, moves

_DIMENSION = 27  # of the largest node that is passed
_STEPS = 16  # nodes between the noise and its signal
_ROUNDING = 1e-14

_Port = tuple[str, int]
_BACK, _ON = 0, 1


def beside_signals(graph: Graph) -> Graph | None:
    """The same protocol with such noise moved; None if there is none."""
    passable = {name: as_channel(node) for name, node in graph.nodes.items() if _is_passable(node)}
    waiting = [name for name in passable if len(graph.nodes[name].in_dims) == 1]
    if not waiting or len(waiting) == len(passable):
        return None
    # By direction: the output that feeds each input, and the input that each output feeds.
    ends = {edge[2:]: edge[:2] for edge in graph.edges}, {edge[:2]: edge[2:] for edge in graph.edges}
    commute = cache(_commute)

    def to_pass(name: str, way: int) -> list[_Port] | None:
        """The nodes up to the last one of several wires, if a signal comes after them."""
        path = [ends[way][name, 0]]
        while path[-1][0] in passable and len(path) <= _STEPS:
            path.append(ends[way][path[-1]])
        if not moves(graph.nodes[path.pop()[0]]):
            return None
        while path and len(graph.nodes[path[-1][0]].in_dims) == 1:
            path.pop()
        return path

    def move(name: str) -> bool:
        paths = [to_pass(name, way) for way in (_BACK, _ON)]
        for way, path in enumerate(paths) if [] not in paths else ():
            if path and all(
                commute(passable[name], passable[other], graph.nodes[other].in_dims, port)
                for other, port in path
            ):
                ahead, behind, own = ends[way], ends[1 - way], (name, 0)
                for a, b in (behind[own], ahead[own]), (own, ahead[path[-1]]), (path[-1], own):
                    ahead[a], behind[b] = b, a
                return True
        return False

    count = len(waiting)
    while len(left := [name for name in waiting if not move(name)]) < len(waiting):
        waiting = left
    edges = tuple(Edge(*source, *target) for source, target in ends[_ON].items())
    return Graph(graph.nodes, edges) if len(waiting) < count else None


def _is_passable(node: Node) -> bool:
    """Whether it is a small constant channel that gives back its wires."""
    if not isinstance(node, ChannelNode | ControlNode) or node.is_variable or moves(node):
        return False
    is_small = 1 < math.prod(node.in_dims) <= _DIMENSION
    return is_small and node.in_dims == node.out_dims and as_channel(node).env_dim == (1, 1)


def _commute(noise: Channel, other: Channel, dims: Dims, port: int) -> bool:
    """Whether `noise` on one of the other's wires does the same before it and after it."""
    sides = math.prod(dims[:port]), dims[port], math.prod(dims[port + 1 :])
    own, choi = noise.choi.reshape((dims[port],) * 4), other.choi.reshape(sides * 4)
    after = np.einsum("xbyh,abcdefghijkl->axcdefgyijkl", own, choi)
    before = np.einsum("exky,abcdefghijkl->abcdxfghijyl", own, choi)
    return largest(after - before) <= _ROUNDING

"""A rewrite for the bounds: the same protocol, with fixed neighbours joined to the nodes that depend on θ.

A bound lets the controller act on every wire between two nodes. Inside one channel nobody can, so each join
can only lower the optimum that is bounded. Wires that still run straight from one cluster to another are
declared as a memory. The graph that results has the same output, and so any of its bounds holds.
"""

import hashlib
import math
import string
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qmetro_graph._model.channel import Channel
from qmetro_graph._model.errors import TooLargeError
from qmetro_graph._model.foreign.common import UNKNOWN
from qmetro_graph._model.graph import Edge, Graph
from qmetro_graph._model.limits import patience
from qmetro_graph._model.nodes import ChannelNode, ControlNode, Node
from qmetro_graph._model.sparse import Sparse

from .checks import Link
from .clusters import Cluster, Clustering, Wiring
from .fixed_parts import as_channel, constant, in_parts, is_channel, moves

# Operations on dense products, each about a nanosecond: for a signal's own noise, and for wider clusters.
_PLAIN_WORK, _WIDE_WORK = 2e10, 3e9
_CALL = 5e5  # for a product, however small


class _Wired(NamedTuple):
    channel: Channel
    ins: Sequence[Link]
    outs: Sequence[Link]


class Absorber:
    """The rewrites of one checked, connected graph. Equal products are made once, and are one object."""

    def __init__(self, component: Graph) -> None:
        self._graph = in_parts(component)
        fixed = {name: moves(node) for name, node in self._graph.nodes.items() if is_channel(node)}
        self._wiring = Wiring(self._graph, fixed)
        self._seen: set[frozenset[Link]] = set()
        self._equal: dict[object, Channel] = {}
        self._leaves: dict[str, Channel] = {}
        self._products: dict[tuple[object, ...], Channel] = {}
        self._one, self._work = constant(np.ones((1, 1, 1))), 0.0

    def clustering(self, reach: int, sides: tuple[bool, bool]) -> Clustering:
        return Clustering(self._wiring, reach, sides)

    def rewritten(self, found: Clustering) -> Graph | None:
        """Its graph; None if that was given before. `TooLargeError` if it takes too long."""
        clusters, memories = found.clusters(), self._memories(found)
        kept = [own for own in clusters if own.signal or own in memories]
        inner = frozenset(link for own in kept for part in _descent(own) for link in part.ins)
        key = inner - {link for own in kept for link in own.ins}
        if key in self._seen:
            return None
        self._seen.add(key)
        self._work = (_WIDE_WORK if found.reach else _PLAIN_WORK) * patience()
        nodes: dict[str, Node] = {}
        starts: dict[Link, tuple[str, int]] = {}
        ends: dict[Link, tuple[str, int]] = {}
        for own in clusters:
            name, memory = own.event.node, memories.get(own, ([], []))
            if not own.parts and own not in memories:
                nodes[name] = self._graph.nodes[name]
                continue
            ins, outs = (
                [*first, *(link for link in links if link not in first)]
                for first, links in zip(memory, (own.ins, own.outs), strict=True)
            )
            ends.update({link: (name, port) for port, link in enumerate(ins)})
            starts.update({link: (name, port) for port, link in enumerate(outs)})
            in_dims, out_dims = (tuple(self._wiring.dims[link] for link in links) for links in (ins, outs))
            if own.signal or own in memories:
                env = self._wiring.size(memory[0]), self._wiring.size(memory[1])
                channel = self._product(self._channel(own), _Wired(self._one, (), ()), ins, outs, env)
                nodes[name] = ChannelNode(name, in_dims, out_dims, channel)
            else:
                nodes[name] = ControlNode(name, in_dims, out_dims)
        edges = [
            Edge(*starts.get(link, link.edge[:2]), *ends.get(link, link.edge[2:]))
            for own in clusters
            for link in own.outs
            if link.edge
        ]
        return Graph(nodes, tuple(edges))

    def _memories(self, found: Clustering) -> dict[Cluster, tuple[list[Link], list[Link]]]:
        """For each cluster in a chain, the wires from the one before and those to the one after."""
        bundles: dict[tuple[Cluster, Cluster], list[Link]] = {}
        for own in found.clusters():
            for link in own.outs:
                if own.is_fixed and found.target[link].is_fixed and self._wiring.dims[link] > 1:
                    bundles.setdefault((own, found.target[link]), []).append(link)

        def is_declared(pair: tuple[Cluster, Cluster]) -> bool:
            return not self._wiring.declared.isdisjoint(bundles[pair])

        after: dict[Cluster, Cluster] = {}
        before: dict[Cluster, Cluster] = {}
        for a, b in sorted(
            bundles, key=lambda p: (not is_declared(p), -bool(p[0].signal) - bool(p[1].signal))
        ):
            if a not in after and b not in before:
                after[a], before[b] = b, a
        memories: dict[Cluster, tuple[list[Link], list[Link]]] = {}
        for chain in ([own] for own in after if own not in before):
            while chain[-1] in after:
                chain.append(after[chain[-1]])
            # A constant at an end is one more control, unless it starts a declared memory.
            signals = [k for k, own in enumerate(chain) if own.signal] or [0]
            first = 0 if is_declared((chain[0], chain[1])) else signals[0]
            for a, b in zip(chain[first : signals[-1]], chain[first + 1 :], strict=False):
                memories.setdefault(a, ([], []))[1].extend(bundles[a, b])
                memories.setdefault(b, ([], []))[0].extend(bundles[a, b])
        return memories

    def _channel(self, cluster: Cluster) -> _Wired:
        done: dict[Cluster, _Wired] = {}
        for own in reversed(_descent(cluster)):
            if not own.parts:
                done[own] = _Wired(self._leaf(own.event.node), own.ins, own.outs)
                continue
            first, *others = map(done.pop, own.parts)
            for later in others:
                ins = [*first.ins, *(link for link in later.ins if link not in first.outs)]
                outs = [*(link for link in first.outs if link not in later.ins), *later.outs]
                first = _Wired(self._product(first, later, ins, outs), ins, outs)
            done[own] = first
        return done[cluster]

    def _leaf(self, name: str) -> Channel:
        if name not in self._leaves:
            channel = as_channel(self._graph.nodes[name])
            key: object = channel
            if channel._is_constant and isinstance(value := channel._first._held.value, np.ndarray):
                key = channel.dims, value.shape, channel._names, hashlib.blake2b(value.tobytes()).digest()
            self._leaves[name] = self._equal.setdefault(key, channel)
        return self._leaves[name]

    def _product(
        self, a: _Wired, b: _Wired, ins: Sequence[Link], outs: Sequence[Link], env: tuple[int, int] = (1, 1)
    ) -> Channel:
        """The two channels, joined on the wires that they share, as one on `ins` and `outs`."""
        dims = self._wiring.dims
        wires = dict.fromkeys(link for link in (*a.outs, *a.ins, *b.outs, *b.ins) if dims[link] > 1)
        if len(wires) > len(string.ascii_lowercase):
            raise TooLargeError("A cluster has too many wires.")
        letters = dict(zip(wires, string.ascii_lowercase, strict=False))
        terms = ([*a.outs, *a.ins], [*b.outs, *b.ins], [*outs, *ins])
        spec = "{},{}->{}".format(*("".join(letters.get(link, "") for link in term) for term in terms))
        sizes = {letter: dims[link] for link, letter in letters.items()}
        whole = self._wiring.size(ins), self._wiring.size(outs)
        key = (a.channel, b.channel, spec, *sizes.values(), env)
        if key not in self._products:
            stacks = [own.channel._first._as_kraus[0].value for own in (a, b)]
            count, size = len(stacks[0]) * len(stacks[1]), math.prod(whole)
            is_dense = not any(isinstance(stack, Sparse) for stack in stacks)
            self._work -= _CALL + is_dense * count * size * (min(count, size) + 20)
            if self._work < 0:
                raise TooLargeError("Joining the fixed nodes takes too long.")
            self._products[key] = a.channel._join(b.channel, spec, sizes, whole, env, UNKNOWN)
        return self._products[key]


def _descent(cluster: Cluster) -> list[Cluster]:
    """It and all that it is made of, each before its parts."""
    found = [cluster]
    for own in found:
        found += own.parts
    return found

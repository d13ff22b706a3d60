"""Which fixed nodes of a component to join into one channel. Only sizes and wires decide.

A set of fixed nodes is one channel if no path leaves it and comes back. Its *size* is d_in·d_out. Ties are
broken by a numbering that starts at the measurement, so names and the order of writing do not matter.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

from qmetro_graph._model.graph import Graph
from qmetro_graph._model.kind import memory_wires
from qmetro_graph._model.nodes import ChannelNode

from .checks import Event, Link, causal_dag

_LARGEST = 4096  # the size of a cluster, unless a signal in it is as large by itself
_WIRES = 24  # that one product of two channels can name
_BETWEEN = 3  # constant clusters in a row, across which two signals are neighbours


@dataclass(eq=False)
class Cluster:
    """One event, or `parts` in causal order. The `level` rises along every wire.

    `signal` is 0 if it is free of θ, and else the size that it would have as one of the user's channels.
    """

    event: Event
    ins: list[Link]
    outs: list[Link]
    size: int
    is_fixed: bool
    signal: int
    rank: int
    level: int
    count: int = 1
    parts: tuple["Cluster", ...] = ()


class Wiring:
    """What all clusterings of a component share. `signals` tells of each fixed node whether it moves."""

    def __init__(self, graph: Graph, signals: Mapping[str, bool]) -> None:
        self.dag, self.signals = causal_dag(graph), signals
        self.dims: dict[Link, int] = {}
        self.declared: set[Link] = set()
        for link in itertools.chain.from_iterable(self.dag.outgoing.values()):
            self.dims[link] = (
                graph.nodes[link.source.node].out_dims[link.edge.source_port] if link.edge else 1
            )
            if link.edge and is_memory(graph, *link.edge[:2], 1) | is_memory(graph, *link.edge[2:], 0):
                self.declared.add(link)
        order = [Event(graph.measurements[0].name)]
        self.ranks = {order[0]: 0}
        for event in order:
            for link in (*self.dag.incoming[event], *self.dag.outgoing[event]):
                other = link.source if link.target == event else link.target
                if self.ranks.setdefault(other, len(order)) == len(order):
                    order.append(other)

    def size(self, links: Iterable[Link]) -> int:
        return math.prod(self.dims[link] for link in links)


def is_memory(graph: Graph, name: str, port: int, side: int) -> bool:
    """Whether an input port (side 0) or an output port is part of a channel's environment."""
    node = graph.nodes[name]
    if not isinstance(node, ChannelNode):
        return False
    return port < (memory_wires((node.in_dims, node.out_dims)[side], node.channel.env_dim[side]) or 0)


class Clustering:
    """Signals absorb neighbours up to the size 16·`reach` if that adds no wire, and grow up to `reach`.

    They always absorb what leaves them as large as they were, and what acts on one wire. `sides` says whether
    a constant may come before the signal that absorbs it, and whether after. Two signals that only a declared
    memory links stay apart: the bounds take those in blocks.
    """

    def __init__(self, wiring: Wiring, reach: int, sides: tuple[bool, bool] = (True, True)) -> None:
        self.wiring, self.reach, self.sides, self.has_grown = wiring, reach, sides, False
        self.source: dict[Link, Cluster] = {}
        self.target: dict[Link, Cluster] = {}
        self._alive: set[Cluster] = set()
        self._waiting: list[tuple[int, bool, int, int, int, int, Cluster, Cluster]] = []
        self._serial = itertools.count()
        for event in wiring.dag.events:
            ins, outs = list(wiring.dag.incoming[event]), list(wiring.dag.outgoing[event])
            is_fixed = event.node in wiring.signals
            size = wiring.size(ins + outs) if is_fixed else 0
            signal = size * wiring.signals.get(event.node, False)
            self._add(Cluster(event, ins, outs, size, is_fixed, signal, wiring.ranks[event], 0))
        for cluster in self.clusters():
            self._offer(cluster, cluster.outs)
        self._absorb()
        for with_signal in (True, False) if reach else ():
            for cluster in self.clusters():
                while cluster in self._alive and cluster.signal:
                    if not (group := self._growth(cluster, with_signal)):
                        break
                    cluster, self.has_grown = self._absorb(self._join(group)), True

    def clusters(self) -> list[Cluster]:
        return sorted(self._alive, key=lambda cluster: cluster.rank)

    @property
    def is_complete(self) -> bool:
        """Whether no signal has a fixed neighbour left, so that a longer reach changes nothing."""
        ends = (
            (self.source[link], self.target[link])
            for own in self._alive
            for link in own.outs
            if link not in self.wiring.declared
        )
        return not any(a.is_fixed and b.is_fixed and (a.signal or b.signal) for a, b in ends)

    def _add(self, cluster: Cluster) -> None:
        self._alive.add(cluster)
        self.source.update(dict.fromkeys(cluster.outs, cluster))
        self.target.update(dict.fromkeys(cluster.ins, cluster))
        cluster.level = max((self.source[link].level + 1 for link in cluster.ins), default=0)

    def _outer(self, group: Collection[Cluster]) -> tuple[list[Link], list[Link]]:
        ins = [link for own in group for link in own.ins if self.source[link] not in group]
        return ins, [link for own in group for link in own.outs if self.target[link] not in group]

    def _size(self, group: Collection[Cluster]) -> int:
        return math.prod(map(self.wiring.size, self._outer(group)))

    def _hull(self, group: Iterable[Cluster]) -> list[Cluster]:
        """The group with all that lies between its members, in causal order; empty unless all is fixed."""
        members = set(group)
        top = max(own.level for own in members)
        later = _reached(
            members, lambda own: (self.target[link] for link in own.outs), lambda c: c.level < top
        )
        hull = _reached(members, lambda own: (self.source[link] for link in own.ins), later.__contains__)
        wires = {
            link for own in hull if own.is_fixed for link in own.ins + own.outs if self.wiring.dims[link] > 1
        }
        if len(wires) > _WIRES or not all(own.is_fixed for own in hull):
            return []
        return sorted(hull, key=lambda own: (own.level, own.rank))

    def _is_plain(self, group: Collection[Cluster], size: int) -> bool:
        """Whether the group is no more than one of the user's signals, with noise on its wires."""
        noise = [own for own in group if not own.signal and len(own.ins) == len(own.outs) == 1]
        signal = max(own.signal for own in group)
        return size <= signal or (signal > 0 and len(group) == 2 and len(noise) == 1)

    def _may_absorb(self, group: Collection[Cluster]) -> bool:
        size, most = self._size(group), 16 * self.reach if any(own.signal for own in group) else _LARGEST
        return self._is_plain(group, size) or size <= min(most, _LARGEST, max(own.size for own in group))

    def _offer(self, cluster: Cluster, links: Iterable[Link]) -> None:
        for link in links if cluster.is_fixed else ():
            a, b = self.source[link], self.target[link]
            if a.signal and b.signal:
                allowed = link not in self.wiring.declared
            else:
                allowed = a.is_fixed and b.is_fixed and (self.sides[bool(a.signal)] or a.signal == b.signal)
            if allowed:
                key = self._size((a, b)), not (a.signal or b.signal), a.count + b.count, a.rank, b.rank
                heapq.heappush(self._waiting, (*key, next(self._serial), a, b))

    def _absorb(self, watched: Cluster | None = None) -> Cluster:
        """Join what does not grow, the smallest first; and tell what became of the cluster `watched`."""
        while self._waiting:
            pair = heapq.heappop(self._waiting)[-2:]
            if self._alive.issuperset(pair) and (group := self._hull(pair)) and self._may_absorb(group):
                joined = self._join(group)
                watched = joined if watched in group else watched
        return watched or next(iter(self._alive))

    def _growth(self, seed: Cluster, with_signal: bool) -> list[Cluster]:
        """The smallest group within reach that adds a signal to the seed, or else a constant; if any."""
        groups = [self._hull(path) for path in self._paths((seed,)) if bool(path[-1].signal) == with_signal]
        sized = [(self._size(group), sorted(own.rank for own in group), group) for group in groups if group]
        size, _, group = min(sized, key=lambda entry: entry[:2], default=(0, [], []))
        return group if size <= self.reach else []

    def _paths(self, path: tuple[Cluster, ...]) -> Iterator[tuple[Cluster, ...]]:
        """The ways on through small constant clusters, up to the next signal."""
        last = path[-1]
        ends = [self.source[link] for link in last.ins if link not in self.wiring.declared]
        ends += [self.target[link] for link in last.outs if link not in self.wiring.declared]
        for other in dict.fromkeys(ends):
            if other.is_fixed and other not in path and other.size <= self.reach:
                yield (*path, other)
                if not other.signal and len(path) <= _BETWEEN:
                    yield from self._paths((*path, other))

    def _join(self, group: list[Cluster]) -> Cluster:
        size, first = self._size(group), min(group, key=lambda own: (not own.signal, own.rank))
        signal = max(size * self._is_plain(group, size), *(own.signal for own in group))
        rank, count = min(own.rank for own in group), sum(own.count for own in group)
        joined = Cluster(first.event, *self._outer(group), size, True, signal, rank, 0, count, tuple(group))
        self._alive.difference_update(group)
        self._add(joined)
        raised = [joined]
        for own in raised:
            for later in (self.target[link] for link in own.outs):
                if later.level <= own.level:
                    later.level = own.level + 1
                    raised.append(later)
        self._offer(joined, joined.ins + joined.outs)
        return joined


def _reached(
    start: set[Cluster], onward: Callable[[Cluster], Iterable[Cluster]], allowed: Callable[[Cluster], bool]
) -> set[Cluster]:
    found, waiting = set(start), list(start)
    for own in waiting:
        new = {other for other in onward(own) if other not in found and allowed(other)}
        found |= new
        waiting += new
    return found

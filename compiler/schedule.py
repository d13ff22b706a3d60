"""Put the messages in order: one flat list for the value, one for the gradient and one for a sweep.

Between two steps, every message that points at the site in focus is up to date. Moving the focus recomputes
only the messages along the way, so a pass over the sites in the tree's own order costs O(N).
"""

from dataclasses import dataclass
from itertools import pairwise, zip_longest

import numpy as np

from qmetro_graph._model.arrays import Array

from . import instructions as ins
from .lower import Messages
from .network import Network, Role
from .plan import Plan


@dataclass(frozen=True, eq=False)
class Schedules:
    """Flat instruction lists. Each starts from the variables alone and adds up the network's value once."""

    value: Array
    gradient: Array
    sweep: Array


class _Scheduler:
    def __init__(self, network: Network, plan: Plan, messages: Messages) -> None:
        self.network, self.messages = network, messages
        self.count = len(network.sites)
        self.children = dict(enumerate(plan.merges, self.count))
        self.top = dict(zip(network.roots, plan.tops, strict=True))
        self.parent = {child: node for node, pair in self.children.items() for child in pair}
        self.parent.update({top: root for root, top in self.top.items()})
        self.depth = dict.fromkeys(network.roots, 0)
        for node in [*reversed(self.children), *(i for i in range(self.count) if i not in self.top)]:
            self.depth[node] = self.depth[self.parent[node]] + 1
        self.earliest = list(range(self.count))
        for a, b in plan.merges:
            self.earliest.append(min(self.earliest[a], self.earliest[b]))
        self.actions: list[tuple[int, ...]] = []
        self.rows: list[int] = []

    def act(self, code: int, site: int, other: int = 0, flags: int = 0) -> None:
        self.rows.append(len(self.messages.code) + len(self.actions))
        self.actions.append((code, 0, 0, 0, site, other, 0, flags, 0))

    def take(self) -> Array:
        actions = np.array(self.actions, np.int64).reshape(-1, ins.WIDTH)
        code = np.concatenate([self.messages.code, actions])[self.rows]
        self.actions, self.rows = [], []
        return code

    def role(self, site: int) -> Role:
        return self.network.sites[site].shape.role

    def descent(self, root: int) -> list[int]:
        """The nodes below a root: parents before children, and later sites before earlier ones."""
        order, stack = [], [self.top[root]]
        while stack:
            order.append(node := stack.pop())
            if node >= self.count:
                a, b = self.children[node]
                stack += (a, b) if self.earliest[a] < self.earliest[b] else (b, a)
        return order

    def ascend(self, root: int, nodes: list[int], *, skip_last: bool = False) -> None:
        """Form every tensor and bring all messages to the root."""
        if self.role(root) == Role.MPO:
            self.act(ins.FORM, root)
        for node in reversed(nodes[skip_last:]):
            if node >= self.count:
                self.rows += self.messages.up[node]
            elif node in self.messages.leaves:
                self.act(ins.FORM, node)

    def measure(self, root: int, *, counted: bool = True) -> None:
        self.act(ins.DIFFERENTIATE if self.role(root) == Role.MPO else ins.SOLVE, root, flags=counted)

    def walk(self, source: int, target: int, *, environment: bool = True) -> None:
        """Move the focus. The last message is the target's environment, which a mere visit leaves out."""
        rising, falling = [], []
        a, b = source, target
        while a != b:
            if self.depth[a] >= self.depth[b]:
                rising.append(a)
                a = self.parent[a]
            else:
                falling.append(b)
                b = self.parent[b]
        if target in self.top:
            blocks = [self.messages.up[node] for node in rising[1:] or [self.top[target]]]
        else:
            blocks = [self.messages.up[node] for node in rising[1:]]
            blocks += [
                self.messages.down[node]
                for node in reversed(falling or [target])
                if node in self.messages.down
            ]
        for block in blocks if environment else blocks[:-1]:
            self.rows += block

    def sweep(self, root: int, nodes: list[int], span: range) -> None:
        """Update the controls and dense states in order, then each chain from left to right."""
        dense = self.role(root) != Role.MPO
        self.ascend(root, nodes, skip_last=not dense)
        if dense:
            self.measure(root, counted=False)
        focus = root
        for site in reversed(nodes):
            if site < self.count and self.role(site) < Role.MPS:
                self.walk(focus, site)
                self.act(ins.UPDATE, site)
                self.act(ins.FORM, site)
                focus = site
        chains = [chain for chain in self.network.chains if chain[0] in span]
        for chain in chains:
            for site, following in zip_longest(chain, chain[1:]):
                self.walk(focus, site)
                self.act(ins.UPDATE, site)
                focus = site
                if following is not None:
                    self.act(ins.SHIFT_RIGHT, site, following)
                    self.act(ins.FORM, site)
            if focus != root:  # back to right-canonical form, with the messages kept up to date
                for site, focus in pairwise(reversed(chain)):
                    self.act(ins.SHIFT_LEFT, site, focus)
                    self.act(ins.FORM, site)
                    self.walk(site, focus, environment=False)
                self.act(ins.FORM, focus)
        self.walk(focus, root)
        self.measure(root)
        if not dense:  # the MPO comes last, so no message needs to follow it back
            for site, previous in pairwise(reversed(chains[-1])):
                self.act(ins.SHIFT_LEFT, site, previous)

    def run(self) -> Schedules:
        trees = [(root, self.descent(root)) for root in self.network.roots]
        for root, nodes in trees:
            self.ascend(root, nodes)
            self.measure(root)
        value = self.take()
        for _, nodes in trees:
            for node in nodes:
                self.rows += self.messages.down.get(node, ())
                if node in self.messages.leaves:
                    self.act(ins.DIFFERENTIATE, node)
        gradient = np.concatenate([value, self.take()])
        for (root, nodes), span in zip(trees, self.network.spans, strict=True):
            self.sweep(root, nodes, span)
        return Schedules(value, gradient, self.take())


def schedule(network: Network, plan: Plan, messages: Messages) -> Schedules:
    """The three instruction lists of a network."""
    return _Scheduler(network, plan, messages).run()

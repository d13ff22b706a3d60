"""Put the messages in order, in four flat lists. Between the lists, the objective reads the outputs.

Between two steps, every message that points at the site in focus is up to date. Moving the focus recomputes
only the messages along the way, so a pass over the sites in the tree's own order costs O(N).
"""

from collections.abc import Container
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
    """Flat instruction lists.

    Attributes:
        rise: From the variables alone to the output at each dense measurement, and the pre-QFI of each MPO.
        fall: From there, and the objective's seed, to the gradient.
        prime: What a sweep needs of `rise`. An MPO takes no seed, so its output is not computed.
        sweep: From there, through an update of every variable, to the new outputs.
    """

    rise: Array
    fall: Array
    prime: Array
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
        self.actions: list[ins.Instruction] = []
        self.rows: list[int] = []

    def act(self, action: ins.Instruction) -> None:
        self.rows.append(len(self.messages.code) + len(self.actions))
        self.actions.append(action)

    def take(self) -> Array:
        code = np.concatenate([self.messages.code, ins.as_code(self.actions)])[self.rows]
        self.actions, self.rows = [], []
        return code

    def update(self, site: int) -> None:
        self.act(ins.update(site, self.messages.factors.get(site)))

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

    def ascend(self, root: int, nodes: list[int], but: Container[int] = ()) -> None:
        """Form every tensor and bring all messages to the root, `but` for those of some nodes."""
        if self.role(root) == Role.MPO:
            self.act(ins.form(root))
        for node in reversed(nodes):
            if node >= self.count:
                self.rows += () if node in but else self.messages.up[node]
            elif node in self.messages.leaves:
                self.act(ins.form(node))

    def measure(self, root: int) -> None:
        if self.role(root) == Role.MPO:
            self.act(ins.differentiate(root, is_root=True))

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

    def prime(self, root: int, nodes: list[int], first: int) -> None:
        """On its way to the `first` site, a sweep reads no message that comes from there."""
        unread = set()
        if self.role(root) == Role.MPO:
            unread.add(self.top[root])
            while first != root:
                unread.add(first := self.parent[first])
        self.ascend(root, nodes, unread)

    def turns(self, nodes: list[int], span: range) -> tuple[list[int], list[tuple[int, ...]]]:
        """The controls and dense states in order, and then the chains."""
        sites = [site for site in reversed(nodes) if site < self.count]
        singles = [site for site in sites if self.role(site).is_isometry and not self.role(site).is_chain]
        return singles, [chain for chain in self.network.chains if chain[0] in span]

    def sweep(self, root: int, singles: list[int], chains: list[tuple[int, ...]]) -> None:
        """Update each single site, then each chain from left to right."""
        focus = root
        for site in singles:
            self.walk(focus, site)
            self.update(site)
            self.act(ins.form(site))
            focus = site
        for chain in chains:
            for site, following in zip_longest(chain, chain[1:]):
                self.walk(focus, site)
                self.update(site)
                focus = site
                if following is not None:
                    self.act(ins.shift(site, following, rightwards=True))
                    self.act(ins.form(site))
            if focus != root:  # back to right-canonical form, with the messages kept up to date
                for site, focus in pairwise(reversed(chain)):
                    self.act(ins.shift(site, focus, rightwards=False))
                    self.act(ins.form(site))
                    self.walk(site, focus, environment=False)
                self.act(ins.form(focus))
        self.walk(focus, root)
        self.measure(root)
        if self.role(root) == Role.MPO:  # the MPO comes last, so no message needs to follow it back
            for site, previous in pairwise(reversed(chains[-1])):
                self.act(ins.shift(site, previous, rightwards=False))

    def run(self) -> Schedules:
        trees = [(root, self.descent(root)) for root in self.network.roots]
        for root, nodes in trees:
            self.ascend(root, nodes)
            self.measure(root)
        rise = self.take()
        for _, nodes in trees:
            for node in nodes:
                self.rows += self.messages.down.get(node, ())
                if node in self.messages.factors:
                    self.act(ins.pull(node, self.messages.factors[node]))
                if node in self.messages.leaves:
                    self.act(ins.differentiate(node))
        fall = self.take()
        turns = [self.turns(nodes, span) for (_, nodes), span in zip(trees, self.network.spans, strict=True)]
        for (root, nodes), (singles, chains) in zip(trees, turns, strict=True):
            self.prime(root, nodes, [*singles, *(chain[0] for chain in chains), root][0])
        prime = self.take()
        for (root, _), own in zip(trees, turns, strict=True):
            self.sweep(root, *own)
        return Schedules(rise, fall, prime, self.take())


def schedule(network: Network, plan: Plan, messages: Messages) -> Schedules:
    """The four instruction lists of a network."""
    return _Scheduler(network, plan, messages).run()

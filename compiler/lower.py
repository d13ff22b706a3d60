"""Lower a plan to matrix products and permutations, with every shape and transpose worked out ahead.

Each edge of the tree carries one message in each direction. A merge has three edges, and its indices fall
into three groups, one for each pair of edges; so a message is a matrix over two groups, and any two messages
that enter a merge give the third by one matrix product for each term of the product rule.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array

from . import instructions as ins
from .instructions import Instruction
from .leibniz import DERIVATIVE, KINDS, SQUARE, VALUE, Layers, product_rule, union
from .network import Constant, Form, Network, Role
from .plan import Plan
from .realform import butterflies, pair_table
from .sandwich import Operand, Sandwich
from .store import FIXED, Group, Message, Store


class _Side(NamedTuple):
    """One of the two messages of a product, and its indices that the other lacks."""

    message: Message
    free: Group
    layers: Layers
    node: int = -1  # that sends it upwards

    def operand(self, layer: int, shared: Group, points: int) -> Operand:
        buffers, rows, is_stacked = self.message
        order = self.free + shared if rows == self.free else shared + self.free
        return Operand(buffers[layer], order, points if is_stacked else 1)


_Sides = tuple[_Side, _Side]
_Terms = tuple[tuple[int, int], ...]


class Leaf(NamedTuple):
    """Where a variable site meets the tree: two tensors and two environments, and tables to their order.

    ======== ================== ===================
    role     tensors            environments
    ======== ================== ===================
    isometry Choi matrix, none  ∂F, none
    MPO      L² site, L site    of L² and of L
    dense    L, −L²/2           ρ, ρ̇
    moments  of L² and of L     Tr(ρ L L), Tr(ρ̇ L)
    ======== ================== ===================

    A factored site has W in the place of its first tensor, and what `pull` keeps in that of its environment.
    A root has a tensor for L and an environment for ρ̇ for each `further` parameter.
    """

    tensors: tuple[int, int]
    environments: tuple[int, int]
    tables: tuple[int, int]
    butterflies: tuple[int, int]
    is_fused: bool = True
    further: tuple[tuple[int, int], ...] = ()


class Ports(NamedTuple):
    """Where a driven step meets the tree: a tensor and an environment for each layer, and their `table`."""

    tensors: tuple[int, ...]
    environments: dict[int, int]
    table: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Messages:
    """The instructions for every message, and the buffers and tables that they use.

    `up[node]` computes the message from a tree node to its parent and `down[node]` the one back; both are
    ranges of `code`. `prelude` fuses the fixed tensors, once they are written to the buffers `constants`.
    The message to a factored variable ends in its `factors`.
    """

    code: Array
    up: dict[int, range]
    down: dict[int, range]
    prelude: Array
    constants: dict[tuple[Constant, Form], tuple[int, ...]]
    leaves: dict[int, Leaf]
    ports: dict[int, Ports]
    factors: dict[int, ins.Factors]
    buffer_sizes: Array
    tables: Array
    scratch: tuple[int, ...]


def _permutation(shape: tuple[int, ...], axes: tuple[int, ...]) -> Array:
    return np.arange(math.prod(shape), dtype=np.int32).reshape(shape).transpose(axes).ravel()


class _Lowering:
    def __init__(self, network: Network, layers: tuple[Layers, ...], plan: Plan) -> None:
        self.network, self.plan = network, plan
        self.count = len(network.sites)
        self.code: list[Instruction] = []
        self.store = Store()
        self.leaves: dict[int, Leaf] = {}
        self.ports: dict[int, Ports] = {}
        self.leaf_messages: dict[int, Message] = {}
        self.sandwiches: dict[int, Sandwich] = {}
        self.factors: dict[int, ins.Factors] = {}

        linear = list(plan.sizes)
        for site, legs in zip(network.sites, plan.legs, strict=True):
            if site.shape.role == Role.MPO and legs[2] >= 0:
                linear[legs[2]] = site.shape.dims[2]
        self.linear = [kind + KINDS * k for k in range(len(network.units)) for kind in (VALUE, DERIVATIVE)]
        self.sizes = dict.fromkeys(self.linear, linear) | {SQUARE: list(plan.sizes)}

        self.below = list(layers)
        self.groups: dict[int, tuple[Group, Group]] = {}  # a node's edge at its parent: (sibling, outer)
        for a, b in plan.merges:
            self.below.append(union(self.below[a], self.below[b]))
            shared = tuple(sorted(plan.indices[a] & plan.indices[b]))
            self.groups[a] = (shared, tuple(sorted(plan.indices[a] - plan.indices[b])))
            self.groups[b] = (shared, tuple(sorted(plan.indices[b] - plan.indices[a])))
        every = {group for pair in self.groups.values() for group in pair}
        plain, squared = (
            {own: math.prod([sizes[k] for k in own]) for own in every} for sizes in (linear, plan.sizes)
        )
        self.entries = dict.fromkeys(self.linear, plain) | {SQUARE: squared}
        self.above = {top: layers[root] for top, root in zip(plan.tops, network.roots, strict=True)}
        for node, (a, b) in reversed(list(enumerate(plan.merges, self.count))):
            self.above[a] = union(self.above[node], self.below[b])
            self.above[b] = union(self.above[node], self.below[a])

    def reorder(self, source: Group, target: Group, layer: int) -> tuple[int, int]:
        shape = tuple([self.sizes[layer][index] for index in source])
        return self.store.table(_permutation, shape, tuple([source.index(index) for index in target]))

    def add_leaf(self, i: int, groups: tuple[Group, Group]) -> None:
        """The message that site `i` sends, as a matrix over `groups`."""
        site, legs, order = self.network.sites[i], self.plan.legs[i], groups[0] + groups[1]
        shape, natural, store = site.shape, tuple([index for index in legs if index >= 0]), self.store
        if is_factored := i in self.plan.forms:
            self.sandwiches[i] = Sandwich(store, site, legs, self.plan.forms[i], groups, self.network.points)
        if site.source is not None:
            buffers, is_stacked = {}, site.is_stacked
            if not is_factored:
                table, points = self.reorder(natural, order, VALUE), self.network.points if is_stacked else 1
                own_layers = [VALUE, *(DERIVATIVE + KINDS * k for k in site.source.slopes)]
                sizes = [points * table[1]] * len(own_layers)
            if site.constant is None:
                buffers, taken = ({layer: store.buffer(sizes[0]) for layer in own_layers} for _ in range(2))
                self.ports[i] = Ports((*buffers.values(),), taken, table)
            elif not is_factored:
                for layer, source in zip(
                    own_layers, store.constant(site.constant, Form.FUSED, sizes), strict=True
                ):
                    buffers[layer] = store.fixed([ins.gather(FIXED, source, table, points)], sizes[0])
            self.leaf_messages[i] = Message(buffers, groups[0], is_stacked)
            return
        first = second = mixing = (0, 0)
        if shape.role == Role.SCORE:
            first = self.reorder(natural, order, VALUE)
        elif not is_factored:
            first = store.table(pair_table, shape.dims, shape.inputs, tuple([legs.index(k) for k in order]))
            mixing = store.table(butterflies, shape.dims)
        layers = (VALUE, -1)
        if shape.role in (Role.MPO, Role.MOMENTS):
            second, layers = self.reorder(natural, order, VALUE), (SQUARE, VALUE)
        elif shape.role.is_solved:
            second, layers = first, (VALUE, DERIVATIVE)
        own, pulled = (self.sandwiches[i].buffer, self.sandwiches[i].pulled) if is_factored else (0, first[1])
        tensors = (own or store.buffer(first[1]), store.buffer(second[1]))
        environments = (store.buffer(pulled), store.buffer(second[1]))
        others = range(1, len(self.network.units) if shape.role.is_solved else 0)
        further = {VALUE + KINDS * k: (store.buffer(second[1]), store.buffer(second[1])) for k in others}
        tables = first[0], second[0]
        self.leaves[i] = Leaf(tensors, environments, tables, mixing, not is_factored, (*further.values(),))
        buffers = dict(zip(layers, tensors, strict=True)) | {layer: own[0] for layer, own in further.items()}
        self.leaf_messages[i] = Message(buffers, groups[0])

    def destination(self, i: int, layer: int) -> tuple[int, int]:
        """The environment of variable `i` that a layer is added to, and its weight there."""
        if i in self.ports:  # the rest's value meets a derivative of the site, and all else its value
            met = layer + DERIVATIVE if layer % KINDS == VALUE else VALUE
            return self.ports[i].environments[met], (-1 if layer == SQUARE else 2)
        role, (first, second) = self.network.sites[i].shape.role, self.leaves[i].environments
        if layer > SQUARE:
            return self.leaves[i].further[layer // KINDS - 1][1], 1
        if role.measures:
            return (second if layer == DERIVATIVE else first), 1
        return first, (2 if layer == DERIVATIVE else -1)

    def is_factored(self, i: int, layer: int) -> bool:
        """Whether site `i` is never formed in this layer. The L of an MPO site is small, unlike its L²."""
        return i in self.sandwiches and (layer == SQUARE or self.network.sites[i].shape.role != Role.MPO)

    def multiplied(
        self, sides: _Sides, shared: Group, terms: _Terms, target: Operand, layer: int, weight: int | None
    ) -> list[Instruction]:
        """One layer of a product, written to `target`, or added to it with a `weight`."""
        sizes, points = self.sizes[layer], self.network.points
        for j, (site, other) in enumerate((sides, sides[::-1])) if self.sandwiches else ():
            if self.is_factored(site.node, layer):
                operands = [(own[j], other.operand(own[1 - j], shared, points)) for own in terms]
                return self.sandwiches[site.node].product(target, operands, shared, other.free, sizes, weight)
        (a, rows, _, _), (b, columns, _, _), entries = *sides, self.entries[layer]
        shape = entries[rows], entries[columns], entries[shared]
        flags = ins.TRANSPOSE_A * (a.rows != rows) + ins.TRANSPOSE_B * (b.rows != shared)
        flags += ins.STACKED_A * a.is_stacked + ins.STACKED_B * b.is_stacked
        flags += ins.STACKED_TARGET * (target.points > 1)
        points = points if a.is_stacked or b.is_stacked else 1
        product = target.buffer
        steps: list[Instruction] = []
        if rows + columns != target.order:
            product = self.store.scratch("product", target.points * shape[0] * shape[1])
        for x, y in terms:
            own = flags + ins.ACCUMULATE * (bool(steps) or weight is not None)
            steps.append(ins.multiply(product, a.buffers[x], b.buffers[y], shape, own, weight or 1, points))
        if product != target.buffer:
            table = self.reorder(rows + columns, target.order, layer)
            steps.append(ins.gather(target.buffer, product, table, target.points))
        return steps

    def deliver(self, sides: _Sides, shared: Group, leaf: int) -> None:
        """Add a product to the environment of a leaf, or leave it unformed. The sides are its groups."""
        unformed, points, is_stacked = [], self.network.points, self.network.sites[leaf].is_stacked
        for layer, terms in product_rule(sides[0].layers, sides[1].layers, self.below[leaf]):
            buffer, weight = self.destination(leaf, layer)
            if self.is_factored(leaf, layer):
                for x, y in terms:
                    pair = sides[0].operand(x, shared, points), sides[1].operand(y, shared, points)
                    unformed.append((pair, self.sizes[layer], weight))
            else:
                target = Operand(buffer, sides[0].free + sides[1].free, points if is_stacked else 1)
                self.code += self.multiplied(sides, shared, terms, target, layer, weight)
        if unformed:
            steps, self.factors[leaf] = self.sandwiches[leaf].environment(unformed, shared)
            self.code += steps

    def contract(self, sides: _Sides, shared: Group, wanted: tuple[Group, Group], rest: Layers) -> Message:
        """Multiply two messages into a matrix over the two `wanted` groups, in whichever order is quicker."""
        orders = wanted[0] + wanted[1], wanted[1] + wanted[0]
        if sides[0].free + sides[1].free not in orders:
            sides = (sides[1], sides[0])
        (a, rows, a_layers, _), (b, columns, b_layers, _) = sides
        is_swapped = orders[0] != rows + columns == orders[1]
        is_stacked = (a.is_stacked or b.is_stacked) and rest.register
        points, varies = self.network.points if is_stacked else 1, a_layers.variable or b_layers.variable
        buffers = {}
        for layer, terms in product_rule(a_layers, b_layers, rest):
            size = points * self.entries[layer][rows] * self.entries[layer][columns]
            target = Operand(self.store.buffer(size) if varies else FIXED, orders[is_swapped], points)
            steps = self.multiplied(sides, shared, terms, target, layer, None)
            self.code += steps if varies else ()
            buffers[layer] = target.buffer if varies else self.store.fixed(steps, size)
        return Message(buffers, wanted[is_swapped], is_stacked)

    def run(self) -> Messages:
        plan, groups, below, above = self.plan, self.groups, self.below, self.above
        root_of = dict(zip(plan.tops, self.network.roots, strict=True))
        merges = list(enumerate(plan.merges, self.count))
        inner = {node: (groups[a][1], groups[b][1]) for node, (a, b) in merges}  # a node's edge, at the node
        for i in range(self.count):
            if i in groups:
                self.add_leaf(i, groups[i])
        for top, root in root_of.items():
            self.add_leaf(root, inner[top])

        rising, up = dict(self.leaf_messages), {}
        for node, (a, b) in merges:
            start = len(self.code)
            sides = (_Side(rising[a], groups[a][1], below[a], a), _Side(rising[b], groups[b][1], below[b], b))
            if node in root_of:
                self.deliver(sides, groups[a][0], root_of[node])
            else:
                rising[node] = self.contract(sides, groups[a][0], groups[node], above[node])
            up[node] = range(start, len(self.code))

        falling, down = {top: self.leaf_messages[root] for top, root in root_of.items()}, {}
        for node, pair in reversed(merges):
            for child, sibling in (pair, pair[::-1]):
                if below[child].variable:
                    start = len(self.code)
                    sides = (
                        _Side(rising[sibling], groups[child][0], below[sibling], sibling),
                        _Side(falling[node], groups[child][1], above[node]),
                    )
                    if child < self.count:
                        self.deliver(sides, groups[sibling][1], child)
                    else:
                        falling[child] = self.contract(sides, groups[sibling][1], inner[child], below[child])
                    down[child] = range(start, len(self.code))

        store, lists = self.store, (ins.as_code(self.code), up, down, ins.as_code(self.store.prelude))
        sizes = np.array(store.buffer_sizes)
        return Messages(
            *lists,
            store.constants,
            self.leaves,
            self.ports,
            self.factors,
            sizes,
            store.tables(),
            store.shared,
        )


def lower(network: Network, layers: tuple[Layers, ...], plan: Plan) -> Messages:
    """The instructions for every message of the plan."""
    return _Lowering(network, layers, plan).run()

"""Lower a plan to matrix products and permutations, with every shape and transpose worked out ahead.

Each edge of the tree carries one message in each direction. A merge has three edges, and its indices fall
into three groups, one for each pair of edges; so a message is a matrix over two groups, and any two messages
that enter a merge give the third by one matrix product for each term of the product rule.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array

from . import instructions as ins
from .instructions import Instruction
from .leibniz import DERIVATIVE, SQUARE, VALUE, Layers, product_rule, union
from .network import Constant, Network, Role
from .plan import Plan
from .realform import butterflies, pair_table

_Group = tuple[int, ...]
_SCRATCH = 1  # buffer 0 is empty, for instructions without that operand
_FUSED = -1  # stands for the buffer of a fixed result until it is known to be new


class Leaf(NamedTuple):
    """Where a variable site meets the tree: two tensors and two environments, and tables to their order.

    ======== ================== ===================
    role     tensors            environments
    ======== ================== ===================
    isometry Choi matrix, none  ∂F, none
    MPO      L² site, L site    of L² and of L
    dense    L, −L²/2           ρ, ρ̇
    ======== ================== ===================
    """

    tensors: tuple[int, int]
    environments: tuple[int, int]
    tables: tuple[int, int]
    butterflies: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Messages:
    """The instructions for every message, and the buffers and tables that they use.

    `up[node]` computes the message from a tree node to its parent and `down[node]` the one back; both are
    ranges of `code`. `prelude` fuses the fixed tensors, once they are written to the buffers `constants`.
    """

    code: Array
    up: dict[int, range]
    down: dict[int, range]
    prelude: Array
    constants: dict[tuple[Constant, int], int]
    leaves: dict[int, Leaf]
    buffer_sizes: Array
    tables: Array


class _Message(NamedTuple):
    buffers: dict[int, int]  # by layer
    rows: _Group  # the buffers are matrices whose rows are this group
    is_stacked: bool = False  # with a matrix for each point: both ends of its edge take part in their sum


def _permutation(shape: tuple[int, ...], axes: tuple[int, ...]) -> Array:
    return np.arange(math.prod(shape), dtype=np.int32).reshape(shape).transpose(axes).ravel()


class _Lowering:
    def __init__(self, network: Network, layers: tuple[Layers, ...], plan: Plan) -> None:
        self.network, self.plan = network, plan
        self.count = len(network.sites)
        self.code: list[Instruction] = []
        self.prelude: list[Instruction] = []
        self.buffer_sizes = [0, 0]
        self.constants: dict[tuple[Constant, int], int] = {}
        self.fused: dict[Hashable, int] = {}
        self.tables: list[Array] = [np.zeros(0, np.int32)]
        self.table_places: dict[Hashable, tuple[int, int]] = {}
        self.table_end = 0
        self.leaves: dict[int, Leaf] = {}
        self.leaf_messages: dict[int, _Message] = {}

        linear = list(plan.sizes)
        for site, legs in zip(network.sites, plan.legs, strict=True):
            if site.shape.role == Role.MPO and legs[2] >= 0:
                linear[legs[2]] = site.shape.dims[2]
        self.sizes = {VALUE: linear, DERIVATIVE: linear, SQUARE: list(plan.sizes)}

        self.below = list(layers)
        self.groups: dict[int, tuple[_Group, _Group]] = {}  # a node's edge at its parent: (sibling, outer)
        for a, b in plan.merges:
            self.below.append(union(self.below[a], self.below[b]))
            shared = tuple(sorted(plan.indices[a] & plan.indices[b]))
            self.groups[a] = (shared, tuple(sorted(plan.indices[a] - plan.indices[b])))
            self.groups[b] = (shared, tuple(sorted(plan.indices[b] - plan.indices[a])))
        self.above = {top: layers[root] for top, root in zip(plan.tops, network.roots, strict=True)}
        for node, (a, b) in reversed(list(enumerate(plan.merges, self.count))):
            self.above[a] = union(self.above[node], self.below[b])
            self.above[b] = union(self.above[node], self.below[a])

    def buffer(self, size: int) -> int:
        self.buffer_sizes.append(size)
        return len(self.buffer_sizes) - 1

    def table(self, build: Hashable, *arguments: Hashable) -> tuple[int, int]:
        """The start and length of an index table, built once."""
        key = (build, arguments)
        if key not in self.table_places:
            self.tables.append(build(*arguments))  # type: ignore[operator]
            self.table_places[key] = (self.table_end, len(self.tables[-1]))
            self.table_end += len(self.tables[-1])
        return self.table_places[key]

    def reorder(self, source: _Group, target: _Group, layer: int) -> tuple[int, int]:
        shape = tuple([self.sizes[layer][index] for index in source])
        return self.table(_permutation, shape, tuple([source.index(index) for index in target]))

    def fuse(self, steps: list[Instruction], size: int) -> int:
        """The buffer that holds a fixed result; `steps` write to `_FUSED`. Each is computed once."""
        key = tuple(steps)
        if key not in self.fused:
            self.fused[key] = target = self.buffer(size)
            self.prelude += [s._replace(target=target) if s.target == _FUSED else s for s in steps]
        return self.fused[key]

    def add_leaf(self, i: int, groups: tuple[_Group, _Group]) -> None:
        """The message that site `i` sends, as a matrix over `groups`."""
        site, legs, order = self.network.sites[i], self.plan.legs[i], groups[0] + groups[1]
        shape, natural = site.shape, tuple([index for index in legs if index >= 0])
        if site.constant is not None:
            buffers = {}
            table, is_stacked = self.reorder(natural, order, VALUE), site.constant.is_stacked
            points = self.network.points if is_stacked else 1
            for layer in (VALUE, DERIVATIVE)[: 1 + self.below[i].derivative]:
                if (site.constant, layer) not in self.constants:
                    self.constants[site.constant, layer] = self.buffer(points * table[1])
                source = self.constants[site.constant, layer]
                buffers[layer] = self.fuse([ins.gather(_FUSED, source, table, points)], points * table[1])
            self.leaf_messages[i] = _Message(buffers, groups[0], is_stacked)
            return
        if shape.role == Role.SCORE:
            first, mixing = self.reorder(natural, order, VALUE), (0, 0)
        else:
            first = self.table(pair_table, shape.dims, shape.inputs, tuple([legs.index(k) for k in order]))
            mixing = self.table(butterflies, shape.dims)
        second, layers = (0, 0), (VALUE, -1)
        if shape.role == Role.MPO:
            second, layers = self.reorder(natural, order, VALUE), (SQUARE, VALUE)
        elif shape.role.is_solved:
            second, layers = first, (VALUE, DERIVATIVE)
        tensors = (self.buffer(first[1]), self.buffer(second[1]))
        environments = (self.buffer(first[1]), self.buffer(second[1]))
        self.leaves[i] = Leaf(tensors, environments, (first[0], second[0]), mixing)
        self.leaf_messages[i] = _Message(dict(zip(layers, tensors, strict=True)), groups[0])

    def destination(self, i: int, layer: int) -> tuple[int, int]:
        """The environment of variable `i` that a layer is added to, and its weight there."""
        role, (first, second) = self.network.sites[i].shape.role, self.leaves[i].environments
        if role.measures:
            return (second if layer == DERIVATIVE else first), 1
        return first, (2 if layer == DERIVATIVE else -1)

    def contract(
        self,
        sides: tuple[tuple[_Message, _Group, Layers], tuple[_Message, _Group, Layers]],
        shared: _Group,
        wanted: tuple[_Group, _Group],
        rest: Layers,
        leaf: int | None,
    ) -> _Message:
        """Multiply two messages, each with its free group, into a matrix over `wanted` or into a leaf."""
        natural = sides[0][1] + sides[1][1]
        if natural != wanted[0] + wanted[1] and (leaf is not None or natural != wanted[1] + wanted[0]):
            sides = (sides[1], sides[0])
            natural = sides[0][1] + sides[1][1]
        if natural != wanted[0] + wanted[1] and natural == wanted[1] + wanted[0]:
            wanted = (wanted[1], wanted[0])
        order = wanted[0] + wanted[1]
        (a, rows, a_layers), (b, columns, b_layers) = sides
        flags = ins.TRANSPOSE_A * (a.rows != rows) + ins.TRANSPOSE_B * (b.rows != shared)
        points = self.network.points if a.is_stacked or b.is_stacked else 1
        is_stacked = (a.is_stacked or b.is_stacked) and rest.register
        flags += ins.STACKED_A * a.is_stacked + ins.STACKED_B * b.is_stacked + ins.STACKED_TARGET * is_stacked
        kept = points if is_stacked else 1
        varies = a_layers.variable or b_layers.variable
        buffers = {}
        for layer, terms in product_rule(a_layers, b_layers, rest):
            sizes = self.sizes[layer]
            m, n, k = [math.prod([sizes[index] for index in group]) for group in (rows, columns, shared)]
            weight, added = 1, 0
            if leaf is not None:
                (target, weight), added = self.destination(leaf, layer), ins.ACCUMULATE
            else:
                target = self.buffer(kept * m * n) if varies else _FUSED
            steps: list[Instruction] = []
            for x, y in terms:
                product = target if natural == order else _SCRATCH
                steps.append(
                    ins.multiply(
                        product, a.buffers[x], b.buffers[y], (m, n, k), flags + added, weight, points
                    )
                )
                added = ins.ACCUMULATE
            if natural != order:
                self.buffer_sizes[_SCRATCH] = max(self.buffer_sizes[_SCRATCH], kept * m * n)
                steps.append(ins.gather(target, _SCRATCH, self.reorder(natural, order, layer), kept))
            if target == _FUSED:
                target = self.fuse(steps, kept * m * n)
            else:
                self.code += steps
            buffers[layer] = target
        return _Message(buffers, wanted[0], is_stacked)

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
            sides = ((rising[a], groups[a][1], below[a]), (rising[b], groups[b][1], below[b]))
            rising[node] = self.contract(
                sides, groups[a][0], groups.get(node, inner[node]), above[node], root_of.get(node)
            )
            up[node] = range(start, len(self.code))

        falling, down = {top: self.leaf_messages[root] for top, root in root_of.items()}, {}
        for node, pair in reversed(merges):
            for child, sibling in (pair, pair[::-1]):
                if below[child].variable:
                    start = len(self.code)
                    sides = (
                        (rising[sibling], groups[child][0], below[sibling]),
                        (falling[node], groups[child][1], above[node]),
                    )
                    leaf = child if child < self.count else None
                    wanted = inner.get(child, groups[child])
                    falling[child] = self.contract(sides, groups[sibling][1], wanted, below[child], leaf)
                    down[child] = range(start, len(self.code))

        code, prelude = ins.as_code(self.code), ins.as_code(self.prelude)
        sizes, tables = np.array(self.buffer_sizes), np.concatenate(self.tables)
        return Messages(code, up, down, prelude, self.constants, self.leaves, sizes, tables)


def lower(network: Network, layers: tuple[Layers, ...], plan: Plan) -> Messages:
    """The instructions for every message of the plan."""
    return _Lowering(network, layers, plan).run()

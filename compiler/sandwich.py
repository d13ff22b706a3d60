"""The instructions by which a factored site meets a message: X → Σ_k W_k X W_k†, for each slice X.

A message is *unfolded* into a stack of matrices on the site's legs, and the result is *folded* back. Between
the two stand the site's ket and bra, as real matrices, or its sparse Kraus operators. The site's environment
is left as the two stacks that would make it, Σ_r A_r ⊗ B_r.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array

from . import instructions as ins
from .forms import rank_of
from .instructions import Instruction
from .kraus import Kraus
from .leibniz import DERIVATIVE, KINDS, SQUARE, VALUE
from .network import Form, Shape, Site
from .realform import butterflies
from .store import FIXED, Group, Store

_Legs = tuple[int, ...]


class Operand(NamedTuple):
    """One layer of a message: its buffer, its indices in their order there, and its number of points."""

    buffer: int
    order: Group
    points: int


def _offsets(sizes: Sequence[int], strides: Sequence[int], start: int = 0) -> Array:
    table = np.full(1, start, np.int32)
    for size, stride in zip(sizes, strides, strict=True):
        table = np.add.outer(table, np.arange(size, dtype=np.int32) * stride).ravel()
    return table


def _cells(shape: Shape, legs: _Legs, strides: tuple[int, ...]) -> Array:
    """Where a message has each entry of a matrix on these legs, or −1; and then the matrix's butterflies."""
    places, is_held = np.zeros((1, 1), np.int32), np.ones((1, 1), bool)
    for leg, stride in zip(legs, strides, strict=True):
        dim = shape.dims[leg]
        own, held = np.arange(dim * dim, dtype=np.int32).reshape(dim, dim), np.ones((dim, dim), bool)
        if shape.sizes[leg] < dim * dim:  # a classical leg has the diagonal alone
            own, held = own // dim, np.eye(dim, dtype=bool)
        own = stride * (own.T if leg < shape.inputs else own)
        places = (places[:, None, :, None] + own[:, None, :]).reshape(len(places) * dim, -1)
        is_held = (is_held[:, None, :, None] & held[:, None, :]).reshape(places.shape)
    mixing = butterflies(tuple(shape.dims[leg] for leg in legs))
    return np.concatenate([np.where(is_held, places, -1).ravel(), mixing])


def _rows(dims: tuple[int, ...], *sides: _Legs) -> Array:
    """The row of W for each level of one side, and then of the other; the two add up."""
    return np.concatenate(
        [
            _offsets([dims[leg] for leg in legs], [math.prod(dims[leg + 1 :]) for leg in legs])
            for legs in sides
        ]
    )


def _pattern(kraus: Kraus, *sides: _Legs) -> Array:
    """The number of operators, where each begins, and the level of every entry on each side."""
    dims = kraus.shape.dims
    levels = np.unravel_index(kraus.rows, dims)
    found = [np.array([kraus.rank]), kraus.starts]
    for legs in sides:
        level = np.zeros_like(kraus.rows)
        for leg in legs:
            level = level * dims[leg] + levels[leg]
        found.append(level)
    return np.concatenate(found)


class Sandwich:
    """A site in a form other than the fused one, between the two other edges of its merge.

    Args:
        store: Of the program.
        site: The site; `legs` has the plan's index on each of its legs.
        groups: The indices that it shares with each edge.
        points: Of a prior.
    """

    def __init__(
        self, store: Store, site: Site, legs: Group, form: Form, groups: tuple[Group, Group], points: int
    ) -> None:
        self.store, self.site, self.legs, self.form, self.groups = store, site, legs, form, groups
        self.rank, dims = rank_of(site), site.shape.dims
        self.own = {group: tuple(sorted(map(legs.index, group))) for group in groups}
        self.side = {group: math.prod(dims[leg] for leg in own) for group, own in self.own.items()}
        self.narrow, self.wide = sorted(groups, key=self.side.__getitem__)
        self.size = 2 * self.rank * math.prod(dims)
        self.pulled = self.size + math.prod(dims)  # M W, and the diagonal of M
        self.points = points if site.constant and site.constant.is_stacked else 1
        self.rows = {VALUE: 0, SQUARE: 0}  # of W or a derivative, by layer; W is the value of an MPO's square
        if isinstance(site.constant, Kraus):
            self.size = 2 * len(site.constant.rows) if form == Form.SPARSE else self.size
            slopes = site.constant.slopes
            self.rows |= {DERIVATIVE + KINDS * k: row for row, k in enumerate(slopes, 1)}
            rows = max(self.points, 2 * len(slopes)) if form == Form.SPARSE else self.points + len(slopes)
            (self.buffer,) = store.constant(site.constant, form, [rows * self.size])
        else:
            self.buffer = store.buffer(self.size)

    def _rows(self) -> int:
        return self.store.table(_rows, self.site.shape.dims, self.own[self.narrow], self.own[self.wide])[0]

    def _stack(
        self, operand: Operand, group: Group, others: Group, sizes: Sequence[int], point: int
    ) -> ins.Stack:
        """How a message is a stack of matrices on a group. A site that differs between points takes one."""
        strides, size = {}, 1
        for index in reversed(operand.order):
            strides[index], size = size, size * sizes[index]
        own, counts = self.own[group], [sizes[index] for index in others]
        cells = self.store.table(_cells, self.site.shape, own, tuple(strides[self.legs[leg]] for leg in own))
        points, start = (operand.points, 0) if self.points == 1 else (1, point % operand.points * size)
        steps = (size, *(strides[index] for index in others))
        return ins.Stack(self.side[group], cells, self.store.table(_offsets, (points, *counts), steps, start))

    def _factor(self, is_bra: bool, row: int, steps: list[Instruction]) -> int:
        """The buffer of the ket or the bra of one point or layer. A variable's is made by `steps`."""
        shape, size = (self.side[self.narrow], self.side[self.wide], self.rank), self.size * (2 - is_bra)
        split = ins.split(FIXED, self.buffer, row * self.size, shape, self._rows(), is_bra=is_bra)
        if self.site.constant is not None:
            return self.store.fixed([split], size)
        steps.append(split._replace(target=self.store.scratch(("factor", is_bra), size)))
        return steps[-1].target

    def _half(
        self, is_bra: bool, is_widening: bool, target: int, factor: int, source: int, count: int, flags: int
    ) -> Instruction:
        """The ket joins complex matrices on the narrow side to T[slice, narrow, k, re/im, wide], and the
        bra joins T to real forms on the wide side. The way back is the transpose."""
        n, w, inner = self.side[self.narrow], self.side[self.wide], 2 * self.rank
        if is_bra:
            shape = (w, w, n * inner) if is_widening else (n * inner, w, w)
            flags += ins.STACKED_B + ins.STACKED_TARGET + ins.TRANSPOSE_A * is_widening
            return ins.multiply(target, factor, source, shape, flags, 1, count)
        shape = (count * n, inner * w, 2 * n) if is_widening else (count * n, 2 * n, inner * w)
        return ins.multiply(target, source, factor, shape, flags + ins.TRANSPOSE_B * (not is_widening), 1)

    def _dense(
        self, target: int, stacks: Sequence[tuple[int, int]], source: Group, count: int, point: int
    ) -> list[Instruction]:
        """The product rule for the second factor, of the product rule for the first."""
        is_widening, steps = source == self.narrow, list[Instruction]()
        middle = self.store.scratch("middle", count * self.size)
        parts = [(0, stacks), *((own, [(0, stack)]) for own, stack in stacks if own)]
        for k, (second, terms) in enumerate(parts):
            for j, (first, stack) in enumerate(terms):
                factor = self._factor(not is_widening, point + first, steps)
                added = ins.ACCUMULATE * (j > 0)
                steps.append(self._half(not is_widening, is_widening, middle, factor, stack, count, added))
            factor = self._factor(is_widening, point + second, steps)
            added = ins.ACCUMULATE * (k > 0)
            steps.append(self._half(is_widening, is_widening, target, factor, middle, count, added))
        return steps

    def _sparse(
        self,
        target: int,
        stacks: Sequence[tuple[int, int]],
        sides: tuple[Group, Group],
        count: int,
        point: int,
    ) -> list[Instruction]:
        kraus = self.site.constant
        assert isinstance(kraus, Kraus)
        pattern = self.store.table(_pattern, kraus, self.own[sides[0]], self.own[sides[1]])[0]
        shape = (self.side[sides[0]], self.side[sides[1]], kraus.pairs)
        steps = list[Instruction]()
        for row, stack in stacks:
            start = (point + 2 * max(row - 1, 0)) * self.size
            flags = ins.ACCUMULATE * bool(steps) + ins.SLOPE * bool(row)
            steps.append(ins.sparse(target, stack, self.buffer, start, shape, pattern, count, flags))
        return steps

    def product(
        self,
        target: Operand,
        terms: Sequence[tuple[int, Operand]],
        source: Group,
        others: Group,
        sizes: Sequence[int],
        weight: int | None,
    ) -> list[Instruction]:
        """Write Σ (a layer of the site) · (a layer of a message) to `target`; or add it with a `weight`.

        The message has the indices `source`, which the site takes, and `others`.
        """
        free, steps = self.groups[source == self.groups[0]], list[Instruction]()
        is_sparse = self.form == Form.SPARSE
        takes, gives = (
            ins.COMPLEX * (is_sparse or own) for own in (source == self.narrow, source != self.narrow)
        )
        for point in range(self.points):
            stacks = []
            for layer, operand in terms:
                own = self.rows[layer]
                stack = self._stack(operand, source, others, sizes, point)
                stacks.append((own, self.store.scratch(("stack", own), stack.entries(takes))))
                steps.append(ins.unfold(stacks[-1][1], operand.buffer, stack, takes))
            stack = self._stack(target, free, others, sizes, point)
            result, count = self.store.scratch("result", stack.entries(gives)), stack.slices[1]
            if is_sparse:
                steps += self._sparse(result, stacks, (source, free), count, point)
            else:
                steps += self._dense(result, stacks, source, count, point)
            added = ins.ACCUMULATE * (weight is not None or (point > 0 and target.points == 1))
            steps.append(ins.fold(target.buffer, result, stack, gives + added, weight or 1))
        return steps

    def environment(
        self, terms: Sequence[tuple[Sequence[Operand], Sequence[int], int]], others: Group
    ) -> tuple[list[Instruction], ins.Factors]:
        """Unfold the two messages of each term, given by edge, with the sizes of its layer and its weight."""
        steps, buffers = list[Instruction](), list[int]()
        is_swapped = self.narrow != self.groups[0]
        for k, (edge, group) in enumerate(((is_swapped, self.narrow), (not is_swapped, self.wide))):
            count = 0
            for operands, sizes, weight in terms:
                stack = self._stack(operands[edge], group, others, sizes, 0)
                start, count = 2 * count * stack.side**2, count + stack.slices[1]
                target = self.store.scratch(("environment", k), 2 * count * stack.side**2)
                steps.append(
                    ins.unfold(target, operands[edge].buffer, stack, ins.COMPLEX, 1 if k else weight, start)
                )
            buffers.append(target)
        return steps, ins.Factors(
            buffers[0], buffers[1], self.side[self.narrow], self.side[self.wide], count, self._rows()
        )

"""Families of several parameters. Each leaf has one, and `Coupled` joins the leaves of one equation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .arrays import Array
from .evolution.lindblad import Evolution, Lindblad
from .family import Family, Fixed, Pair, Signal, Unknown, simplified
from .function import Function


@dataclass(frozen=True, eq=False, repr=False)
class Coupled(Family):
    """One generator or function. Its `operands` are leaves, each of which moves one parameter from δ = 0."""

    def line(self, name: str | None) -> Family:
        """The leaf of this parameter, or else the first, with the others held at their offsets."""
        own = next((leaf for leaf in self.operands if leaf.parameter == name), self.operands[0])
        return reduce(_moved_by, [leaf for leaf in self.operands if leaf is not own and leaf.offset], own)


def as_evolution(leaf: Family) -> Evolution:
    if isinstance(leaf, Evolution):
        return leaf
    assert isinstance(leaf, Signal)
    generator, none = leaf.generator[None], np.zeros((0, *[leaf.dims[0] ** 2] * 2), complex)
    return Lindblad(
        leaf.dims, 1.0, 0 * generator, generator, none, none, offset=leaf.offset, parameter=leaf.parameter
    )


def _moved_by(leaf: Family, other: Family) -> Family:
    if isinstance(leaf, Function) and isinstance(other, Function):
        return replace(leaf, others={**leaf.others, other.parameter: other.theta + other.offset})
    return as_evolution(leaf).moved_by(as_evolution(other))


def coupled(leaves: Sequence[Family], dims: Pair) -> Family | None:
    """The family of one constructor's call, from that of each parameter. None if none of them moves it."""
    moving = tuple(leaf for leaf in leaves if not isinstance(leaf, Fixed))
    return moving[0] if len(moving) == 1 else simplified(Coupled(dims, operands=moving))


def _uncoupled(family: Family, name: str | None) -> Family:
    def visit(node: Family, parts: list[Family]) -> Family:
        return node.line(name) if isinstance(node, Coupled) else node.with_operands(parts)

    return family.fold(visit)


def along(family: Family, name: str) -> Family:
    """The family of one parameter, with all others held at δ = 0."""

    def held(leaf: Family) -> Family:
        if leaf.parameter == name or isinstance(leaf, Fixed | Unknown):
            return leaf
        return Fixed(leaf.dims, leaf.value(leaf.offset, ()))

    return _uncoupled(family, name).with_leaves(held)


def value_at(family: Family, delta: Mapping[str, float]) -> Array:
    """The Kraus operators or the Choi matrix at δ."""
    return _uncoupled(family.shifted(delta), None).value_at(0.0)

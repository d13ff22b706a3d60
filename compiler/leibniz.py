"""The derivative network: which layers each tensor carries, and the product rule that combines them.

The pre-QFI is F = 2 Tr(ρ̇ L) − Tr(ρ L²). Instead of one network for each use of θ, every tensor carries up to
three layers, and each pairwise contraction applies the product rule, so the cost is linear in N:

- VALUE: the tensor itself, with L at the measurement;
- DERIVATIVE: its θ-derivative, absent from any part of the network without θ;
- SQUARE: the tensor with L² in place of an MPO's L, absent (equal to VALUE) from any part without an MPO.

Then F = 2·DERIVATIVE − SQUARE. A dense pre-SLD needs no third layer: it is the pair (L, −L²/2), and
F = 2·DERIVATIVE.
"""

from functools import cache
from typing import NamedTuple

from .network import Network, Role

VALUE, DERIVATIVE, SQUARE = range(3)


class Layers(NamedTuple):
    """What a site or a set of sites contains."""

    derivative: bool
    square: bool
    variable: bool
    register: bool  # takes part in the sum over the points of a prior


def differentiate(network: Network) -> tuple[Layers, ...]:
    """The layers of every site."""
    return tuple(
        Layers(site.constant.derivative is not None, False, False, site.constant.is_stacked)
        if site.constant is not None
        else Layers(site.shape.role.is_solved, site.shape.role == Role.MPO, True, False)
        for site in network.sites
    )


@cache
def union(a: Layers, b: Layers) -> Layers:
    """The layers of the contraction of two sets of sites."""
    return Layers(
        a.derivative or b.derivative, a.square or b.square, a.variable or b.variable, a.register or b.register
    )


@cache
def product_rule(a: Layers, b: Layers, rest: Layers) -> tuple[tuple[int, tuple[tuple[int, int], ...]], ...]:
    """The layers of a·b that the rest of the network needs, each as a sum of (layer of a, layer of b)."""
    rule: list[tuple[int, tuple[tuple[int, int], ...]]] = []
    squared = a.square or b.square
    if rest.derivative or (rest.square and not squared):
        rule.append((VALUE, ((VALUE, VALUE),)))
    if terms := ((DERIVATIVE, VALUE),) * a.derivative + ((VALUE, DERIVATIVE),) * b.derivative:
        rule.append((DERIVATIVE, terms))
    if squared:
        rule.append((SQUARE, ((SQUARE if a.square else VALUE, SQUARE if b.square else VALUE),)))
    return tuple(rule)

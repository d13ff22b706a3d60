"""The derivative network: which layers each tensor carries, and the product rule that combines them.

The pre-QFI is F = 2 Tr(ρ̇ L) − Tr(ρ L²). Instead of one network for each use of θ, every tensor carries up to
three layers, and each pairwise contraction applies the product rule, so the cost is linear in N:

- VALUE: the tensor itself, with L at the measurement;
- DERIVATIVE: its θ-derivative, absent from any part of the network without θ;
- SQUARE: the tensor with L² in place of an MPO's L, absent (equal to VALUE) from any part without an MPO.

Then F = 2·DERIVATIVE − SQUARE. A dense pre-SLD needs no third layer: it is the pair (L, −L²/2), and
F = 2·DERIVATIVE.

With several parameters, F has the sum Σ_k Tr(ρ̇_k L_k). A part without the root has a DERIVATIVE for each k. A
part with it has instead a VALUE for each k, which holds L_k, and one DERIVATIVE, which sums over k.
"""

from functools import cache
from typing import NamedTuple

from .network import Network, Role

VALUE, DERIVATIVE, SQUARE = range(3)
KINDS = 3
"""The layer of a kind for parameter k is kind + KINDS · k."""


class Layers(NamedTuple):
    """What a site or a set of sites contains."""

    derivative: frozenset[int]  # the parameters that it depends on; a dense pre-SLD counts as the first
    square: bool
    variable: bool
    register: bool  # takes part in the sum over the points of a prior
    seed: bool  # a root at which the objective writes its derivatives


def differentiate(network: Network) -> tuple[Layers, ...]:
    """The layers of every site."""
    first, none = frozenset([0]), frozenset[int]()

    def of_variable(role: Role) -> Layers:
        is_square = role in (Role.MPO, Role.MOMENTS)
        return Layers(
            first if role.is_solved and not is_square else none, is_square, True, False, role.is_solved
        )

    return tuple(
        Layers(frozenset(site.source.slopes), False, site.constant is None, site.is_stacked, False)
        if site.source is not None
        else of_variable(site.shape.role)
        for site in network.sites
    )


@cache
def union(a: Layers, b: Layers) -> Layers:
    """The layers of the contraction of two sets of sites."""
    flags = (one or other for one, other in zip(a[1:], b[1:], strict=True))
    return Layers(a.derivative | b.derivative, *flags)


def _derivatives(a: Layers, b: Layers) -> dict[int, list[tuple[int, int]]]:
    terms: dict[int, list[tuple[int, int]]] = {}
    for own, other, order in ((a, b, 1), (b, a, -1)):
        for k in [0] if own.seed and own.derivative else sorted(own.derivative):
            pair = [DERIVATIVE + KINDS * k, VALUE + KINDS * k * other.seed][::order]
            terms.setdefault(DERIVATIVE if other.seed else DERIVATIVE + KINDS * k, []).append(
                (pair[0], pair[1])
            )
    return terms


@cache
def product_rule(a: Layers, b: Layers, rest: Layers) -> tuple[tuple[int, tuple[tuple[int, int], ...]], ...]:
    """The layers of a·b that the rest of the network needs, each as a sum of (layer of a, layer of b)."""
    rule: list[tuple[int, tuple[tuple[int, int], ...]]] = []
    squared = a.square or b.square
    if a.seed or b.seed:
        layers = [VALUE + KINDS * k for k in sorted(rest.derivative)]
        rule += [(own, ((own, VALUE) if a.seed else (VALUE, own),)) for own in layers]
    elif rest.derivative or (rest.square and not squared):
        rule.append((VALUE, ((VALUE, VALUE),)))
    rule += [(layer, tuple(terms)) for layer, terms in _derivatives(a, b).items()]
    if squared:
        rule.append((SQUARE, ((SQUARE if a.square else VALUE, SQUARE if b.square else VALUE),)))
    return tuple(rule)

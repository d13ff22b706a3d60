"""Pairs of rules for a prior, in which each checks the other, for integrals that must be good to rounding."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import TooLargeError
from qmetro_graph._model.linalg import largest
from qmetro_graph._model.prior import Prior

from .quadrature import quadrature

Rule = tuple[Array, Array]

_TAILS = (2.5e-13, 1e-11, 1e-9, 1e-7, 1e-5)  # the first is what `quadrature` leaves out at `_TOLERANCE`
_TOLERANCE = 1e-12
_FEW = 100  # values of a discrete prior, up to which no shorter rule is worth finding
_PANEL_PHASE = 16.0  # radians that the 16 points of a panel integrate to rounding
# Radians across the prior: the most for a Gauss rule, before tails are left out, and at all.
_GAUSS_PHASE, _TAIL_PHASE, _MOST_PHASE = 300, 3000, 10_000
_MOST_HALVINGS = 300


def checked_rules(
    prior: Prior, frequency: float, shape: Callable[[float], Array]
) -> Iterator[tuple[Rule, Rule]]:
    """A rule and a coarser one, as (deltas, weights); then, for a caller who sees them differ, better ones.

    `frequency` is how fast the integrand is expected to turn, and `shape(δ)` holds numbers of order one that
    have a kink or a jump wherever it has one. Both rules leave out the same tails.
    """
    frequency = max(frequency, 1 / prior.width)
    low, high = prior.span(_TAILS[0])
    if prior.deltas.size > _FEW * (prior.edges is None) and frequency * (high - low) <= _GAUSS_PHASE:
        fine, coarse = (quadrature(prior, factor * frequency, _TOLERANCE) for factor in (2.0, 1.2))
        if len(fine[0]) > len(coarse[0]):
            yield fine, coarse
    if prior.edges is None:
        yield (prior.points(low, high),) * 2
        return
    for tail in _TAILS:
        low, high = prior.span(tail)
        if (phase := frequency * (high - low)) <= _TAIL_PHASE:
            break
    if phase > _MOST_PHASE:
        raise TooLargeError(
            f"The prior reaches from {low:.3g} to {high:.3g}, over which these channels turn by about "
            f"{phase:,.0f} radians; the most is {_MOST_PHASE:,}. Check the units of the prior, narrow it, "
            "or cut its tails."
        )
    even = np.linspace(low, high, 1 + math.ceil(phase / _PANEL_PHASE))
    yield _on_panels(prior, np.union1d(even, prior.edges[(prior.edges > low) & (prior.edges < high)]), shape)


def _on_panels(prior: Prior, edges: Array, shape: Callable[[float], Array]) -> tuple[Rule, Rule]:
    """Panels in halves and whole, after halving those on which the two disagree about `shape`."""

    def integral(rule: Rule) -> Array:
        return np.asarray(sum(weight * shape(delta) for delta, weight in zip(*rule, strict=True)))

    panels, pairs, halvings = list(zip(edges[:-1], edges[1:], strict=True)), [], 0
    for low, high in panels:  # which grows
        middle = (low + high) / 2
        fine, coarse = (
            _joined([prior.points(low, middle), prior.points(middle, high)]),
            prior.points(low, high),
        )
        if halvings < _MOST_HALVINGS and largest(integral(fine) - integral(coarse)) > _TOLERANCE / 10:
            panels += [(low, middle), (middle, high)]
            halvings += 1
        else:
            pairs.append((fine, coarse))
    return _joined([fine for fine, _ in pairs]), _joined([coarse for _, coarse in pairs])


def _joined(rules: list[Rule]) -> Rule:
    deltas, weights = map(np.concatenate, zip(*rules, strict=True))
    return deltas[weights > 0], weights[weights > 0]

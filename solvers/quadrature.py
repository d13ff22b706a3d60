"""Few points that stand for a prior, for any function of δ up to a given frequency."""

import math
from collections.abc import Callable

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import TooLargeError
from qmetro_graph._model.linalg import largest
from qmetro_graph._model.prior import Prior

_FEWEST, _MOST = 3, 3000
_LARGEST_RULE = 500  # finding one costs the cube of its size, so past this the panels' own points are used
_PANEL_PHASE = 8.0  # radians that 16 Gauss–Legendre points integrate to rounding
_TEST_FREQUENCIES = 7
_NOISE, _SHORTENINGS = 1e-13, 12  # of a Choi matrix; and of the step with which it is differentiated


def gauss_rules(deltas: Array, weights: Array) -> Callable[[int], tuple[Array, Array]]:
    """The Gauss rule of any size for a discrete measure, from its Lanczos recurrence (Golub and Welsch)."""
    total = weights.sum()
    centre = weights @ deltas / total
    x, basis, diagonal, beside = deltas - centre, [np.sqrt(weights / total)], list[float](), list[float]()

    def rule(count: int) -> tuple[Array, Array]:
        held = np.empty((count + 1, len(x)))
        held[: len(basis)] = basis
        for k in range(len(diagonal), count):
            step = x * held[k]
            diagonal.append(held[k] @ step)
            for _ in range(2):
                step -= (held[: k + 1] @ step) @ held[: k + 1]
            beside.append(float(np.linalg.norm(step)))
            held[k + 1] = step / beside[-1]
        basis[:] = held
        nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[:-1], -1))
        return centre + nodes, total * vectors[0] ** 2

    return rule


def quadrature(prior: Prior, frequency: float, tolerance: float) -> tuple[Array, Array]:
    """Points and weights that integrate exp(iωδ) and (δ − μ)/σ · exp(iωδ) to `tolerance` up to `frequency`.

    The weights leave out tails of that size, so they need not add up to 1.
    """
    low, high = prior.span(tolerance / 4)
    expected = frequency * (high - low) / 4  # Gauss needs π points for each wavelength
    if min(expected, math.inf if prior.edges is not None else len(prior.deltas)) > _MOST:
        raise TooLargeError(
            f"The prior reaches from {low:.3g} to {high:.3g}, and these channels need about {expected:,.0f} "
            f"points to resolve that; the most is {_MOST:,}. Narrow the prior, cut its tails, or use fewer "
            "channels."
        )
    deltas, weights = prior.points(
        low, high, _PANEL_PHASE / max(frequency, _PANEL_PHASE / (high - low or 1.0))
    )
    deltas, weights = deltas[weights > 0], weights[weights > 0]
    frequencies = np.linspace(0, frequency, _TEST_FREQUENCIES)[:, None]

    def moments(nodes: Array, own: Array) -> Array:
        offsets = nodes - prior.mean
        return np.exp(1j * frequencies * offsets) @ np.stack([own, own * offsets / prior.width], axis=1)

    rule, wanted, count = gauss_rules(deltas, weights), moments(deltas, weights), max(_FEWEST, int(expected))
    while count < min(len(deltas) // 2, _LARGEST_RULE):
        if largest(moments(*(found := rule(count))) - wanted) <= tolerance / 2:
            return found
        count += 1 + count // 10
    return deltas, weights


def frequency_of(choi_at: Callable[[float], Array], prior: Prior) -> float:
    """How fast a channel changes over a prior. For exp(−iδG) that is G's largest eigenvalue less its least.

    It is the larger of |J′| and |J″| / |J′|, for the largest entries, so that noise does not hide a rotation.
    """
    low, high = prior.span(1e-2)
    low, high = (low, high) if low < high else prior.span()

    def seen(step: float) -> float:
        slope = bend = 0.0
        for delta in low + (high - low) * np.array([0.1, 0.45, 0.87]):
            before, here, after = (choi_at(delta + k * step) for k in (-1, 0, 1))
            slope = max(slope, largest(after - before) / 2)
            bend = max(bend, largest(after - 2 * here + before) - _NOISE)
        return max(slope, bend / slope) / step if slope > _NOISE else 0.0

    step = 1e-3 * (high - low)
    for _ in range(_SHORTENINGS):  # a step may be whole turns long, but two incommensurate ones will not
        found = max(seen(step), seen(step / math.e))
        if found * step < 0.1:
            break
        step /= 30
    return found

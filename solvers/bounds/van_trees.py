"""A limit on the mean squared error under a prior p, from a limit F on the QFI that holds at every δ.

For any h that vanishes at both ends, Cauchy and Schwarz give MSE ≥ (∫h)² / ∫ (F·h² + h′²) / p. Van Trees
took h = p; the best h also serves a prior with steps, and gives the variance if F = 0. On a grid this is
(b·h)² / hᵀAh with a tridiagonal A, whose largest value is bᵀA⁻¹b. All lengths are in the prior's width.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.prior import Prior

_CELLS = (8, 512)  # in a panel: the fewest, and the most, which is also the number for one width
_EMPTY = 1e-100  # stands for a density or a weight of zero
_ROUNDING = 1e-9


def van_trees(prior: Prior, qfi: float) -> float:
    """A lower bound on the mean squared error of one run whose QFI is nowhere above `qfi`."""
    scaled = qfi * prior.variance
    if not scaled < 1 / _EMPTY:
        return 0.0
    system = _between_points(prior, scaled) if prior.edges is None else _on_cells(prior, scaled)
    return min(_largest_quotient(*system), 1.0) * (1 - _ROUNDING) * prior.variance


def _on_cells(prior: Prior, qfi: float) -> tuple[Array, Array, Array]:
    """For h linear on each cell. There h², h′² and 1/p are replaced by upper bounds."""
    lengths, first, last = _lines_under(prior)
    # The convex functions h² and 1/line lie under their chords.
    left, right = lengths * (2 / first + 1 / last) / 6, lengths * (1 / first + 2 / last) / 6
    return (left + right) / lengths**2, qfi * (right[:-1] + left[1:]), (lengths[:-1] + lengths[1:]) / 2


def _lines_under(prior: Prior) -> tuple[Array, Array, Array]:
    """The lengths of the cells, and at both ends of each the value of a line that stays under the density."""
    assert prior.edges is not None
    widths = np.diff(prior.edges) / prior.width
    nodes, weights = legendre.leggauss(prior.weights.shape[1])
    series = legendre.legfit(nodes, (2 * prior.weights / np.outer(widths, weights)).T, len(nodes) - 1)
    counts = np.clip(np.ceil(_CELLS[1] * widths), *_CELLS).astype(int)
    # No Legendre polynomial exceeds 1. The last two terms stand for what the series leaves out.
    sag = np.abs(legendre.legder(series, 2)).sum(axis=0) / (2 * counts**2) + np.abs(series[-2:]).sum(axis=0)
    panel = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(panel)) - (np.cumsum(counts) - counts)[panel]
    first, last = (
        legendre.legval(2 * (place + end) / counts[panel] - 1, series[:, panel], tensor=False) - sag[panel]
        for end in (0, 1)
    )
    first, last = np.where(np.minimum(first, last) > _EMPTY, [first, last], _EMPTY)
    return (widths / counts)[panel], first, last


def _between_points(prior: Prior, qfi: float) -> tuple[Array, Array, Array]:
    """For a few values of δ, in the manner of Weiss and Weinstein, with an h_k ≥ 0 for each gap.

    With s_k = √P(outcome | δ_k), the terms ψ_k = s_k·(h_{k−1}·s_{k−1} − h_k·s_{k+1}) add up to zero, so
    MSE ≥ (Σ δ_k ψ_k)² / Σ ψ_k² / (w_k s_k²). And s_j·s_k is at least the cosine of √F·|δ_j − δ_k| / 2.
    """
    gaps, weights = np.diff(prior.deltas) / prior.width, np.maximum(prior.weights, _EMPTY)
    turns = math.sqrt(qfi) * gaps / 2
    across = np.minimum(np.pad(turns[:-1] + turns[1:], 1), np.pi / 2)
    apart = 2 * np.sin(across / 2) ** 2 / weights
    return np.cos(across) / weights, apart[:-1] + apart[1:], gaps * np.cos(np.minimum(turns, np.pi / 2))


def _largest_quotient(stiffness: Array, mass: Array, load: Array) -> float:
    """The largest (Σ load·h)² / (Σ stiffness·(Δh)² + Σ mass·h²), where h is 0 beyond both ends.

    This elimination never subtracts. A library's Cholesky does, and the entries span a hundred decades.
    """
    ground, carried, total = float(stiffness[0]), 0.0, 0.0
    for onward, own, force in zip(stiffness[1:].tolist(), mass.tolist(), load.tolist(), strict=True):
        ground, carried = ground + own, carried + force
        total += carried**2 / (ground + onward)
        share = onward / (ground + onward)
        ground, carried = ground * share, carried * share
    return total

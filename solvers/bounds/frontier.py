"""The bounds that need only the two norms ‖α(h)‖ and ‖β(h)‖ of each channel.

Minimising ‖α‖ + w‖β‖² for weights w from 0 to ∞ traces the frontier of the pairs that can be had.
"""

from collections.abc import Mapping

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler.blocks import Block

from . import strides
from .envelope import Envelopes, warn_if_loose
from .programs import norm_program

_WEIGHTS = (1e-8, 1e14)
_SEARCHED = 5e-6


def _envelopes(solver: str | None) -> Envelopes:
    # ‖β‖ falls no faster than 1/w along the frontier, which gives the bend.
    return Envelopes(norm_program, solver, lambda slope: 4 * slope, rows=3)


def _norms(envelopes: Envelopes, points: list[tuple[Block, float]]) -> Array:
    """Rows 4‖α‖, 2‖β‖ and the solver's relative error, at each (block, weight)."""
    _, alpha, beta_squared, excess = np.array(envelopes.solve(points)).T
    return np.array([alpha, np.sqrt(beta_squared), excess])


def parallel(block: Block, ns: Array, solver: str | None) -> Array:
    """4n·min_h (‖α‖ + (n − 1)‖β‖²) for each of the rising `ns`."""
    per_use, _, inaccuracy = _envelopes(solver).along(block, ns - 1)
    values = ns * per_use
    worst = int(np.argmax(inaccuracy / np.maximum(per_use, 1e-300)))
    warn_if_loose(ns[worst] * inaccuracy[worst], values[worst])
    return np.asarray(values)


def parallel_of_unequal(counts: Mapping[Block, int], solver: str | None) -> float:
    """4(Σ_i ‖α_i‖ + Σ_{i≠j} ‖β_i‖‖β_j‖), for two or more uses that depend on θ.

    Each round bounds every product of two norms by squares, exactly so at the last round's point, and
    minimises that. For equal channels the first round is the optimum.
    """
    envelopes = _envelopes(solver)
    uses = np.array(list(counts.values()))
    weights = np.full(len(uses), uses.sum() - 1.0)
    best = np.inf
    rounds = 1 if len(uses) == 1 else max(2, min(12, 2000 // len(uses)))
    tolerance = envelopes.rationed(dict.fromkeys(counts, rounds))
    for _ in range(rounds):
        alpha, beta, excess = _norms(envelopes, list(zip(counts, weights.tolist(), strict=True)))
        others = np.maximum(uses @ beta - beta, 0)
        value = float(uses @ (alpha + beta * others))
        if value > best * (1 - tolerance):
            break
        best, error = value, float(excess.max())
        weights = np.clip(others / np.maximum(beta, 1e-30 * (others + np.sqrt(alpha))), *_WEIGHTS)
    warn_if_loose(error * best, best)
    return best


def causal_superposition(block: Block, ns: Array, solver: str | None) -> Array:
    """min_h of F ← F + 4‖α‖ + 4‖β‖√F after each of `ns` steps from F = 0 (arXiv:2212.08106).

    That is concave in (‖α‖, ‖β‖²), so the frontier is searched by branch and bound: between two weights
    nothing beats both of them and the corner where their tangents cross.
    """
    envelopes = _envelopes(solver)
    if not envelopes.reduced(block).unit[0]:
        return np.zeros(len(ns))
    stops = strides.stops(ns)
    n, lengths = len(stops), np.diff(stops, prepend=0).tolist()
    searched = envelopes.rationed({block: 16 + 4 * n}, _SEARCHED)
    weights, norms = np.empty(0), np.empty((3, 0))
    new = np.geomspace(*_WEIGHTS, 16)
    while len(new):
        found = _norms(envelopes, [(block, weight) for weight in new.tolist()])
        order = np.argsort(weights := np.concatenate([weights, new]))
        weights, norms = weights[order], np.concatenate([norms, found], axis=1)[:, order]
        alpha, beta, excess = norms
        count = len(weights)
        tangent = alpha + weights * beta**2
        corner = np.clip(np.diff(tangent) / np.diff(weights), beta[1:] ** 2, beta[:-1] ** 2)
        a = np.concatenate([alpha, np.maximum(tangent[:-1] - weights[:-1] * corner, alpha[:-1])])
        b = 2 * np.concatenate([beta, np.sqrt(corner)])
        qfi, values, chosen = np.zeros(len(a)), np.empty(n), np.empty(n, int)
        promising = np.zeros(count - 1, bool)
        for k, length in enumerate(lengths):
            if length == 1:
                qfi += a + b * np.sqrt(qfi)
            else:  # 2√F ≤ r + F/r, for every r
                root = np.sqrt(qfi + (a + b * np.sqrt(qfi)) * (length - 1) / 2)
                qfi = strides.after(qfi, a + b * root / 2, b / root / 2, length)
            chosen[k] = qfi[:count].argmin()
            values[k] = qfi[chosen[k]]
            promising |= qfi[count:] < values[k] * (1 - searched)
        split = promising & (weights[1:] > 1.001 * weights[:-1])
        new = np.sqrt(weights[1:] * weights[:-1])[split]
    worst = int(excess[chosen].argmax())
    warn_if_loose(excess[chosen[worst]] * values[worst], values[worst])
    return values[np.searchsorted(stops, ns)]

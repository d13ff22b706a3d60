"""A limit on the QFI of channels that holds at every δ, read off the way in which they were built."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.diagonal_blocks import eigenvalues
from qmetro_graph._model.evolution.driven import Driven
from qmetro_graph._model.evolution.lindblad import Lindblad
from qmetro_graph._model.evolution.timeline import GAUSS, GAUSS_WEIGHTS
from qmetro_graph._model.family import Family, Fixed, Multiple, Product, Signal, Sum
from qmetro_graph._model.linalg import dagger, hermitian_part, kraus_overlap

_PARTS = 32  # of each piece of time


class Pace(NamedTuple):
    """√QFI ≤ drift + √diffusion in any protocol, even one that is handed all environments.

    The derivative of a purification has a part that a Hamiltonian of spread `drift` makes, and a part
    orthogonal to all earlier ones, of squared norm `diffusion` / 4. So each adds up over the uses.
    """

    drift: float
    diffusion: float

    @property
    def root(self) -> float:
        return self.drift + math.sqrt(self.diffusion)


def together(paces: Iterable[Pace]) -> Pace:
    """The pace of several uses, in any order or side by side."""
    paces = list(paces)
    return Pace(sum(pace.drift for pace in paces), sum(pace.diffusion for pace in paces))


def spread(generator: Array) -> float:
    """The largest eigenvalue less the least."""
    return float(np.ptp(eigenvalues(generator)))


def pace_of(family: Family) -> Pace:
    """Infinite where nothing can be proven, as for a user's function."""
    return family.fold(_pace)


def _pace(node: Family, parts: list[Pace]) -> Pace:
    match node:
        case Fixed():
            return Pace(0.0, 0.0)
        case Signal():
            return Pace(spread(node.generator), 0.0)
        case Product() | Multiple():
            return together(parts)
        case Sum():  # which term acts does not depend on δ
            return Pace(*map(max, *parts))
        case Lindblad() if node._of_operators:
            # With the jumps L + δ·L̇, δ drops out of the Hamiltonian Ḣ + i(L†L̇ − L̇†L)/2.
            jumps, djumps = node.operators[1:], node.doperators[1:]
            mixed = 0.5j * kraus_overlap(jumps, djumps)
            rate = float(eigenvalues(kraus_overlap(djumps, djumps))[-1])
            return Pace(node.time * spread(node.doperators[0] + mixed + dagger(mixed)), 4 * node.time * rate)
        case Driven() if node._of_operators:
            return _driven_pace(node)
    return Pace(math.inf, math.inf)


def _driven_pace(node: Driven) -> Pace:
    """The same at each time, integrated. On each short part, ∫|c_a·c_b| ≤ ‖c_a‖·‖c_b‖, and c_0 = 1."""
    jumps, djumps = node.operators[:, 1:], node.doperators[:, 1:]
    spreads = np.array([[spread(hermitian_part(1j * kraus_overlap(a, b))) for b in djumps] for a in jumps])
    spreads[0] += [spread(energy) for energy in node.doperators[:, 0]]
    roots = np.sqrt([abs(eigenvalues(kraus_overlap(own, own))[-1]) for own in djumps])
    halves, drift, diffusion = np.diff(node.edges)[:, None] / (2 * _PARTS), 0.0, 0.0
    for part in range(_PARTS):
        norms = np.sqrt(
            halves * (GAUSS_WEIGHTS @ node.line.coefficients((GAUSS + 2 * part + 1) / _PARTS - 1) ** 2)
        )
        drift += float(np.sum(norms @ spreads * norms))
        diffusion += 4 * float(np.sum((norms @ roots) ** 2))
    return Pace(drift, diffusion)

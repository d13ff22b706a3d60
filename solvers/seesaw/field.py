"""Who leads a field of candidates. Each competes with those of the same bonds."""

import math
from collections.abc import Sequence

from qmetro_graph.compiler.bonds import Bonds

from .state import Candidate
from .tuning import TUNING as T


def best(field: Sequence[Candidate], count: int) -> list[Candidate]:
    """The best candidates that did not fail, without twins that reached the same optimum."""
    found: list[Candidate] = []
    ahead = math.inf
    for candidate in sorted(field, key=lambda candidate: -candidate.value):
        if ahead - candidate.value > T.twins * abs(candidate.value):
            found.append(candidate)
            ahead = candidate.value
    return found[:count]


def classes(field: Sequence[Candidate]) -> dict[Bonds, list[Candidate]]:
    """The narrowest come first."""
    sizes = sorted({own.bonds for own in field})
    return {bonds: [own for own in field if own.bonds == bonds] for bonds in sizes}


def leaders(field: Sequence[Candidate], count: int) -> list[Candidate]:
    """The best of each class."""
    return [leader for own in classes(field).values() for leader in best(own, count)]

"""Who leads a field of candidates. Each competes with those of the same bonds."""

import math
from collections.abc import Callable, Mapping, Sequence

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


def spread(field: Sequence[Candidate], stake: Callable[[float], float]) -> float:
    """How far the worst that did not fail is behind the best, as a share of what is at stake."""
    values = [own.value for own in field if own.value > -math.inf]
    whole = stake(max(values)) if values else 0.0
    return (max(values) - min(values)) / whole if whole > 0 else 0.0


def hopefuls(
    late: Sequence[Candidate], ahead: Sequence[Candidate], stake: Callable[[float], float]
) -> list[Candidate]:
    """The late starts that are not yet ahead, but near and still gaining."""
    top = max((own.value for own in ahead), default=math.inf)
    near = [own for own in late if top - own.value < (1 - T.hopeful) * stake(top)]
    return [own for own in near if not own.settled and own not in ahead]


def chasers(gains: Mapping[Candidate, float], stake: Callable[[float], float]) -> list[Candidate]:
    """Those that would soon lead their class, if all went on gaining as in the last heat."""
    heats, least = T.chase
    tops = {top.bonds: top for top in leaders(list(gains), 1)}

    def is_closing(own: Candidate, top: Candidate) -> bool:
        pace = gains[own] - gains[top]
        return pace > least * stake(top.value) and top.value - own.value < heats * pace

    return [own for own in gains if not own.settled and is_closing(own, tops[own.bonds])]

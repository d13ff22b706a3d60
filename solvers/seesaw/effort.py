"""How much work a search may do. It is counted from the program and never read off a clock, so that a seed
gives the same result on any machine load. Costs are in seconds of a typical core, good to a factor of two."""

import math
from collections import Counter

from qmetro_graph.compiler.network import Role, Shape
from qmetro_graph.compiler.routine import Routine, kraus_rank, multiplications

from .jobs import Cells

SHORTEST_RUN = 12
"""The cells of the first rung: enough to show what pays in the long run, and few enough to try many starts."""


def _update_cost(shape: Shape) -> float:
    side = math.prod(shape.dims)
    if shape.role == Role.MPO:
        unknowns = side * shape.dims[1]
        return 1e-5 + 6e-9 * unknowns**2 + 1e-11 * unknowns**3
    if shape.role < Role.STATE:
        return (1.5e-5 + 1e-8 * side**2 * kraus_rank(shape) ** 0.9 + 3e-8 * side**2) * (3 if shape.role == Role.UNITAL else 1)
    if shape.role == Role.SCORE:
        return 1e-8 * side
    return 5e-6 + (5e-8 * side**2 + 3e-10 * side**3) * (6 if shape.role == Role.SLD else 1)


def sweep_cost(routine: Routine) -> float:
    """The cost of one sweep."""
    code = routine.schedules.sweep
    shapes = Counter(site.shape for site in routine.network.sites if site.shape.role != Role.FIXED)
    updates = sum(count * _update_cost(shape) for shape, count in shapes.items())
    return 2e-5 + 2e-7 * len(code) + 8e-11 * multiplications(code) + updates


def ladder(full: Cells) -> list[Cells]:
    """The rungs from a short network up to the user's. A long step loses the shape of a protocol."""
    lengths = [max(full, default=0)]
    while lengths[-1] > 1.3 * SHORTEST_RUN:
        lengths.append(max(SHORTEST_RUN, round(lengths[-1] / (2.0 if lengths[-1] > 200 else 1.6))))
    return [tuple(min(cells, length) for cells in full) for length in reversed(lengths)]


def default_tolerance(variables: int) -> float:
    """A long chain creeps on for ever, by less than its local optima differ, so it is held to less."""
    return min(1e-7 * max(variables, 3) ** 2, 5e-4)

"""What a large channel's bound costs, from its sizes alone, so that it is refused before it starts.

Work is counted as in `Reduced.work`: one is about a millisecond on one core. No clock is read.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from qmetro_graph._model.errors import TooLargeError
from qmetro_graph._model.limits import memory_limit, patience, require_memory

_COARSEST = 1e-2  # tolerance of the lines
FEWEST_STEPS = 30  # of a climb, which by then is within about 1e-3
_MOST_WORK = 120_000
_CURE = "Use fewer levels or Kraus operators, or a basis in which the operators are sparse"

Sizes = tuple[int, int, int, int, int]  # sectors, inputs in each, families, outputs, operators in each


class Cost(NamedTuple):
    """Work, and peak bytes."""

    work: float
    memory: float


def solves(points: int, tolerance: float) -> float:
    """Lines a relative distance δ apart in √F are good to δ², and √F spans a factor of about `points`."""
    return math.log(points + 1) / math.sqrt(tolerance)


def coarsened(tolerance: float, work: Callable[[float], float], budget: float) -> float:
    """The tolerance, raised until its work is within the budget or it is the coarsest."""
    while tolerance < _COARSEST and work(tolerance) > budget:
        tolerance *= 4
    return tolerance


def newton_cost(sizes: Sizes, rows: int) -> Cost:
    """Of one solve by the interior-point method, whose inequality has `rows` rows for each input."""
    sectors, d_in, families, outputs, count = map(float, sizes)
    size = rows * d_in
    entries, gauge = sectors * size**2, families * count**2
    side, factors = min(entries, gauge), sectors * size * families * outputs * count
    operations = entries * gauge * (side + 16 * rows * outputs + 300) + side**3 / 3
    operations += factors * (60 * (size + count) + 4000 * rows) + 200 * entries * size
    return Cost(15 + operations / 1.5e6, 24 * entries * gauge + 16 * side**2 + 400 * (factors + entries))


def climb_cost(sizes: Sizes) -> Cost:
    """Of one step of a climb over the input. Reducing the operators takes a few."""
    sectors, d_in, families, _, count = map(float, sizes)
    entries = float(math.prod(sizes))
    operations = entries * (16 * d_in + 24 * count + 500) + 40 * (families * count**3 + sectors * d_in**3)
    return Cost(0.3 + operations / 2.7e7, 160 * entries + 1400 * sectors * d_in**2)


def is_affordable(cost: Cost) -> bool:
    return cost.work <= _MOST_WORK * patience() and cost.memory <= memory_limit()


def require(sizes: Sizes, work: float, memory: float, several: bool = False) -> None:
    """Raise `TooLargeError` for too much of either. `several` says that it is for more than one use."""
    what = (
        f"The bound for {'several uses' if several else 'one use'} of a channel that mixes {sizes[1]} "
        f"level{'s' * (sizes[1] > 1)} and {sizes[4]} Kraus operator{'s' * (sizes[4] > 1)} at a time"
    )
    require_memory(memory, what, _CURE)
    if work > _MOST_WORK * patience():
        raise TooLargeError(
            f"{what} would take about {work / 6e4:.0f} minutes, over the limit of "
            f"{_MOST_WORK * patience() / 6e4:.0f}. {_CURE}, or allow more with "
            "qmetro_graph.set_memory_limit(bytes): each 4 GB allow two minutes."
        )

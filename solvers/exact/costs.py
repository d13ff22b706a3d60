"""What each method needs, from shapes alone, so that a problem is refused before it takes memory.

Sizes are Python integers, which do not overflow however many uses are asked for.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qmetro_graph._model.limits import memory_limit, require_memory
from qmetro_graph.solvers.climb import HISTORY

Shapes = Sequence[tuple[int, ...]]  # of each link: (bond, in, out, next bond)


@dataclass(frozen=True)
class Cost:
    """Peak bytes, and floating-point operations for one iteration."""

    memory: int
    work: int

    def is_better_than(self, other: "Cost") -> bool:
        """The faster of two that fit in memory; otherwise the smaller."""
        if max(self.memory, other.memory) <= memory_limit():
            return self.work <= other.work
        return self.memory <= other.memory


def require(memory: int, uses: int, what: str = "The exact optimum") -> None:
    """Raise `TooLargeError` if this many bytes pass the limit."""
    cure = "Take a smaller n, or bracket the optimum with qmetro_graph.optimize and qmetro_graph.bounds"
    require_memory(memory, f"{what} of {uses} use{'s' * (uses > 1)}", cure)


def chain_memory(shapes: Shapes, rank: int) -> int:
    """The singular value decomposition that gives the last link."""
    return 400 * math.prod(shapes[-1][:3]) * rank


def newton_costs(shapes: Shapes, rank: int) -> tuple[Cost, Cost]:
    """The Newton system solved whole, and solved with h eliminated."""
    duals = sum(shape[0] ** 2 for shape in shapes)
    bond, d_in, d_out, following = shapes[-1]
    gauge, constraint, terms = rank**2, (bond * d_in) ** 2, 2 * d_out
    base = 64 * following**2 * d_out
    whole = Cost(
        base + 20 * (duals + gauge) ** 2 + 64 * terms**2 * gauge,
        (duals + gauge) ** 3 // 3 + (8 * terms**2 + 500) * gauge**2,
    )
    eliminated = Cost(
        base + 20 * duals**2 + 10 * constraint * gauge + 18 * constraint * (constraint + bond**2),
        (duals**3 + constraint**3) // 3
        + constraint**2 * (gauge + 2 * bond**2)
        + (8 * terms + 500) * constraint * gauge
        + 10**7,  # the Python overhead of its extra steps
    )
    return whole, eliminated


def newton_cost(shapes: Shapes, rank: int) -> Cost:
    whole, eliminated = newton_costs(shapes, rank)
    return whole if whole.is_better_than(eliminated) else eliminated


def as_solved(shapes: Shapes, parallel: bool) -> Shapes:
    """The parallel problem is solved as one link that takes all inputs at once."""
    whole = (1, math.prod(s[1] for s in shapes), math.prod(s[2] for s in shapes), shapes[-1][3])
    return [whole] if parallel else shapes


def climb_memory(shapes: Shapes) -> int:
    """L-BFGS on the input, and the largest block on the way through the uses."""
    dim = rest = math.prod(shape[1] for shape in shapes)
    largest = 0
    for bond, d_in, d_out, following in shapes:
        size = max(bond * rest, following * rest // d_in)
        largest = max(largest, (3 * d_out + 6) * size**2)
        rest //= d_in
    return 16 * ((2 * HISTORY + 30) * dim**2 + largest)


def matrix_inequality_size(shapes: Shapes, rank: int) -> int:
    """The rows of the plain SDP's complex matrix inequality."""
    return math.prod(s[1] * s[2] for s in shapes[:-1]) * shapes[-1][1] + shapes[-1][2] * rank


def sdp_memory(shapes: Shapes, rank: int, solver: str) -> int:
    """SCS keeps the sparse data; an interior-point solver also a dense matrix over pairs of entries."""
    size = matrix_inequality_size(shapes, rank)
    data = 2000 * size**2 + 2000 * math.prod(s[1] * s[2] for s in shapes) * rank**2
    return data if solver == "SCS" else data + 60 * (2 * size**2) ** 2

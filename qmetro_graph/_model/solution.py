"""What an optimisation found, as plain data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from .arrays import Array
from .graph import Graph
from .prior import Prior

Tensors: TypeAlias = Mapping[str, tuple[Array, ...]]
Size: TypeAlias = tuple[dict[str, int], float]
"""The bonds that a search chose, by node, and the value that it reached with them."""


class Agreement(NamedTuple):
    """How many independent starts reached the best value, its own included, and how many there were."""

    agreed: int
    starts: int


@dataclass(frozen=True, eq=False)
class Solution:
    """A graph, values for its variables, and the record of the search that found them.

    `tensors` maps the name of each variable node to a tuple of complex arrays:

    ========================  ======================================================================
    dense state               (ket,)
    MPS                       sites (left, physical, right), of norm 1 together
    control                   (Kraus operators (count, out, in),)
    comb                      Kraus operators (count, memory ⊗ out, memory ⊗ in) for each tooth
    dense pre-SLD             (matrix,)
    MPO pre-SLD               sites (left, row, column, right), each Hermitian in (row, column)
    dense, with a POVM        (score ṗ/p of each outcome, one axis for each POVM,)
    MPO, with POVMs           sites as above, on the outcomes and diagonal in them
    ========================  ======================================================================
    """

    graph: Graph
    tensors: Tensors
    qfi: float
    history: tuple[float, ...]
    converged: bool
    stop_reason: str
    seed: int
    seconds: float
    bound: float = math.nan  # until it is computed
    versions: Mapping[str, str] | None = None  # of the libraries that found it, if it comes from a file
    shots: int | None = None
    prior: Prior | None = None
    cost: float = math.nan  # under a prior; `history` then holds costs
    cost_bound: float = math.nan  # under a prior, until it is computed
    bases: Mapping[str, Array] = field(default_factory=dict)  # of the measurements that were optimised
    growth: tuple[Size, ...] = ()  # it ends at the bonds of `graph`; its values are like those of `history`
    agreement: Agreement | None = None

    @property
    def bonds(self) -> dict[str, int]:
        """Those that the search chose."""
        return dict(self.growth[-1][0]) if self.growth else {}

    @property
    def question(self) -> Graph:
        """The graph as it was posed, with "auto" in the place of those."""
        return self.graph.with_bonds(dict.fromkeys(self.bonds, "auto"))

    @property
    def is_local(self) -> bool:
        """Whether only the QFI at δ = 0 was asked for."""
        return self.shots is None and self.prior is None

    @property
    def mean_squared_error(self) -> float:
        """Of one run."""
        if self.prior is not None:
            return self.cost
        return 1 / self.qfi if self.qfi else math.inf

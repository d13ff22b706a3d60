"""What an optimisation found, as plain data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from .arrays import Array
from .graph import Graph
from .parameters import several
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
    dense state               (ket,), or for a mixture (kets (count, entry), of norm 1 together,)
    MPS                       sites (left, physical, right), of norm 1 together
    control                   (Kraus operators (count, out, in),)
    gate                      (angles,), which are real
    comb                      Kraus operators (count, memory ⊗ out, memory ⊗ in) for each tooth
    dense pre-SLD             (matrix,)
    MPO pre-SLD               sites (left, row, column, right), each Hermitian in (row, column)
    dense, with a POVM        (score ṗ/p of each outcome, one axis for each POVM,)
    MPO, with POVMs           sites as above, on the outcomes and diagonal in them
    ========================  ======================================================================

    With several parameters, a dense pre-SLD or score has a first axis for them, and an MPO its last bond.
    `qfi` is then NaN, and `history` holds costs.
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
    fisher: Array | None = None  # of several parameters
    weight: Array | None = None  # of several parameters, or of one if the user gave it
    cost_name: str = "holevo"  # or "sld"; behind POVMs they are equal
    chosen_povms: tuple[str, ...] = ()  # the measurements whose POVM was a variable; `graph` has it fixed

    @property
    def is_joint(self) -> bool:
        """Whether it has several parameters."""
        return self.fisher is not None

    @property
    def cost_kind(self) -> str:
        """`cost_name`, or "classical" if every measurement is made run by run."""
        is_classical = all(node.povm or node.name in self.bases for node in self.graph.measurements)
        return "classical" if is_classical else self.cost_name

    @property
    def matrix(self) -> Array:
        """The Fisher matrix, of one parameter too."""
        return np.array([[self.qfi]]) if self.fisher is None else self.fisher.copy()

    def require_one_parameter(self, what: str, instead: str = "fisher, cost and cost_bound") -> None:
        if self.is_joint:
            raise several(self.graph.parameters, what, f"Read {instead} instead.")

    @property
    def has_costs(self) -> bool:
        """Whether `history` and `growth` hold costs."""
        return self.is_joint or self.prior is not None

    @property
    def opened(self) -> Graph:
        """The graph with the POVMs that were chosen as variables again."""
        chosen = (node for node in self.graph.measurements if node.name in self.chosen_povms)
        nodes = [replace(node, povm=None, outcomes=node.read_dims) for node in chosen]
        return self.graph.with_nodes(*nodes) if nodes else self.graph

    @property
    def bonds(self) -> dict[str, int]:
        """Those that the search chose."""
        return dict(self.growth[-1][0]) if self.growth else {}

    @property
    def question(self) -> Graph:
        """The graph as it was posed, with "auto" in the place of those."""
        return self.opened.with_bonds(dict.fromkeys(self.bonds, "auto"))

    @property
    def is_local(self) -> bool:
        """Whether only the QFI at δ = 0 was asked for."""
        return self.shots is None and self.prior is None

    @property
    def scalar_weight(self) -> float:
        return 1.0 if self.weight is None else float(self.weight[0, 0])

    @property
    def mean_squared_error(self) -> float:
        """Of one run."""
        if self.has_costs:
            return self.cost
        return self.scalar_weight / self.qfi if self.qfi else math.inf

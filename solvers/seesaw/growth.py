"""The sizes of bonds: where a search starts, how far each chain may grow, and which growth is worth it."""

import sys
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from qmetro_graph._model.nodes import FIRST_BOND
from qmetro_graph.compiler.bonds import Bonds, bonds_of, fillable
from qmetro_graph.compiler.network import Network

from .objective import Objective
from .state import Candidate
from .tuning import TUNING as T


class Freedom(NamedTuple):
    """The nodes whose bonds the search chooses, and how many times over their network must fit in memory."""

    nodes: Collection[str] = ()
    room: float = 1.0


class Growth:
    """The bonds of one network. A chain is *free* if its bond is "auto"; any other grows to the user's.

    Attributes:
        free: The free chains, by their place in `Network.chains`.
        narrow, wide: The two sizes at which starts race. They differ in their MPOs.
        tol: The share of F that growing a free chain must gain.
        is_hasty: Whether that is so loose that a careful search before the growth would be wasted.
    """

    def __init__(self, network: Network, objective: Objective, freedom: Freedom, tol: float | None) -> None:
        self._objective, self.room = objective, freedom.room
        heads = [network.sites[chain[0]] for chain in network.chains]
        self.free = [k for k, site in enumerate(heads) if site.node in freedom.nodes]
        self._own = bonds_of(network)
        self.limits = fillable(
            network, [sys.maxsize if k in self.free else own for k, own in enumerate(self._own)]
        )
        self._measures = [site.shape.role.measures for site in heads]
        self.narrow = fillable(network, [min(FIRST_BOND, most) for most in self.limits])
        wide = T.wide_mpo * (1 + len(network.units)) // 2  # an MPO has a level for each parameter
        self.wide = self.clipped(wide if own else FIRST_BOND for own in self._measures)
        self.tol = T.growth_tol if tol is None else max(tol, T.least_growth_tol)
        self.is_hasty = bool(self.free) and self.tol >= T.hasty_tol

    def clipped(self, bonds: Iterable[int]) -> Bonds:
        return tuple(map(min, map(max, bonds, self.narrow), self.limits))

    def reported(self, bonds: Bonds) -> Bonds:
        """Those of a result: the user's, where the user gave one."""
        return tuple(bond if k in self.free else self._own[k] for k, bond in enumerate(bonds))

    def towards_fixed(self, bonds: Bonds) -> Bonds:
        """Double the fixed bonds that are short of the user's: the states' first, which gain most."""
        short = [k for k, bond in enumerate(bonds) if k not in self.free and bond < self.limits[k]]
        chains = [k for k in short if not self._measures[k]] or short
        return self.clipped(2 * bond if k in chains else bond for k, bond in enumerate(bonds))

    def raised(self, bonds: Bonds, chains: Collection[int]) -> Bonds:
        """One step up for these chains. Large bonds are dear, so they take half steps: 8, 12, 16, 24."""

        def step(bond: int, doubled: int) -> int:
            power = 1 << (bond.bit_length() - 1)
            return 2 * bond if bond < doubled else (bond // (half := max(power // 2, 1)) + 1) * half

        return self.clipped(
            step(bond, T.doubled_bonds[self._measures[k]]) if k in chains else bond
            for k, bond in enumerate(bonds)
        )

    def _gains(self, new: Candidate, old: Candidate, share: float) -> bool:
        return new.value > old.value and not new.value - old.value <= share * self._objective.stake(new.value)

    def pays(self, new: Candidate, old: Candidate) -> bool:
        return self._gains(new, old, self.tol)

    def prefers(self, new: Candidate, old: Candidate) -> bool:
        """Whether `new` is better, and by enough to be worth any free bond that is larger."""
        is_larger = any(new.bonds[k] > old.bonds[k] for k in self.free)
        return self._gains(new, old, is_larger * T.kept_gain * self.tol)

    def contenders(self, leaders: Sequence[Candidate]) -> Sequence[Candidate]:
        """Without the wide ones if growth can make up for their lead, or the narrow ones if far behind."""
        narrow, wide = ([own for own in leaders if (own.bonds == self.narrow) == it] for it in (True, False))
        if not (narrow and wide):
            return leaders
        thin, thick = (max(field, key=lambda own: own.value) for field in (narrow, wide))
        is_free = all(k in self.free for k, bond in enumerate(self.wide) if bond > self.narrow[k])
        if is_free and not self._gains(thick, thin, min(T.wide_gain * self.tol, 1 - T.narrow_share)):
            return narrow
        return wide if thin.value < T.narrow_share * thick.value else leaders

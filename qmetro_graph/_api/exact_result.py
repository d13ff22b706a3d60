"""An exact optimum, and the protocol that attains it."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

from qmetro_graph._engine.uses import Uses
from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.linalg import frozen
from qmetro_graph._model.text import rounded_down, rounded_up

from .strategy import Strategy, Wire

if TYPE_CHECKING:
    from qmetro_graph.solvers.exact.driver import Optimum


class _WrongProtocol(ArgumentError, AttributeError):
    """Also an AttributeError, so that `hasattr(result, "state")` answers."""


@dataclass(frozen=True, eq=False, repr=False)
class Enclosure(ABC):
    """Two numbers that an optimum lies between, and a protocol that attains one of them."""

    lower: float
    upper: float
    converged: bool
    method: str
    ancilla_dim: int
    _teeth: tuple[Array, ...]
    _uses: Uses
    _notice: str = field(default="", kw_only=True)

    @classmethod
    def _of(cls, found: "Optimum", uses: Uses, parallel: bool) -> Self:
        """The last tooth's memory becomes the ancilla, which stands after the probe."""
        ins = [ch._system_dims[0] for ch in uses.channels]
        last_dim = math.prod(ins) if parallel else ins[-1]
        *teeth, last = found.teeth
        ancilla_dim = len(last) // last_dim
        teeth.append(last.reshape(ancilla_dim, last_dim, -1).swapaxes(0, 1).reshape(last.shape))
        values = found.lower, found.upper, bool(found.converged), found.method
        return cls(*values, ancilla_dim, tuple(map(frozen, teeth)), uses)

    def _require_an_order(self) -> None:  # noqa: B027
        """Raise if the uses have no fixed order."""

    @property
    def state(self) -> Array:
        """The optimal input of one use or of parallel uses: a ket on probes ⊗ ancilla."""
        self._require_an_order()
        if len(self._teeth) > 1:
            raise _WrongProtocol("An adaptive protocol is more than its input state: read `comb` instead.")
        return self._teeth[0][:, 0].copy()

    @property
    def comb(self) -> list[Array]:
        """The optimal adaptive protocol: an isometry (memory ⊗ probe) × (memory ⊗ probe) for each tooth.

        The first is a column. The last keeps no memory, and its output is probe ⊗ ancilla. A parallel
        protocol has one tooth, which prepares `state`.
        """
        self._require_an_order()
        return [tooth.copy() for tooth in self._teeth]

    def strategy(self) -> Strategy:
        """The optimal protocol with every node fixed, named "rho0" or "comb", and an open measurement."""
        self._require_an_order()
        s = Strategy()
        channels = self._uses.channels
        ins, outs = zip(*(ch._system_dims for ch in channels), strict=True)
        environment: list[Wire] = []

        def use(k: int, probe: Wire) -> Wire:
            env_in, env_out = channels[k].env_dim
            if env_in > 1 and not environment:
                environment.append(s.state(env_in, self._uses.env_state, name="env_state"))
            out_dims = [env_out, outs[k]] if env_out > 1 else [outs[k]]
            *environment[:], probe = s.channel(channels[k], [*environment, probe], out_dims=out_dims)
            return probe

        if len(self._teeth) == 1:
            *probes, ancilla = s.state([*ins, self.ancilla_dim], self.state, name="rho0")
            wires = [*(use(k, probe) for k, probe in enumerate(probes)), ancilla]
        else:
            teeth = [([outs[k - 1]] if k else [], [d]) for k, d in enumerate(ins)]
            teeth[-1][1].append(self.ancilla_dim)
            comb, wires = s.comb(teeth, self.comb, name="comb"), []
            for k in range(len(teeth)):
                probe, *rest = comb.tooth(k, wires)
                wires = [use(k, probe), *rest]
        s.discard(environment)
        s.measure(wires, name="measurement")
        return s

    @property
    @abstractmethod
    def value(self) -> float:
        """The side that is attained."""

    @property
    @abstractmethod
    def gap(self) -> float:
        """1 − lower / upper."""

    @abstractmethod
    def _between(self) -> str:
        """The two sides, each with what is known of it."""

    def _warn_if_apart(self, cure: str) -> None:
        if not self.converged:
            warnings.warn(
                f"The exact optimum is only known to lie between {self._between()}. Both hold; {cure} may "
                "bring them closer.",
                RuntimeWarning,
                stacklevel=4,
            )

    def _described(self, sides: str) -> str:
        doubt = "" if self.converged else f"; NOT converged, the sides differ by {self.gap:.1e}"
        ancilla = f"ancilla {self.ancilla_dim}, " if self._teeth else ""
        return f"<{type(self).__name__}: {sides}{doubt}; {ancilla}method {self.method}{self._notice}>"

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else repr(self)


@dataclass(frozen=True, eq=False, repr=False)
class ExactResult(Enclosure):
    """The optimum lies between `lower` and `upper`. `value` and `float(result)` are `lower`.

    Attributes:
        lower: The QFI that `state` or `comb` attains.
        upper: A proven bound on the QFI of every protocol of this kind, with any ancilla.
        converged: Whether the two agree to 1e-6 relative, or are both zero up to rounding.
        method: The method that gave the result, with the solver's name if it used one.
        ancilla_dim: The dimension of the ancilla that is measured with the probes.
    """

    @property
    def value(self) -> float:
        """The attained QFI, `lower`."""
        return self.lower

    @property
    def gap(self) -> float:
        """1 − lower / upper; 0 if both are zero up to rounding."""
        return 0.0 if self.converged and not self.lower else 1 - self.lower / self.upper

    def _between(self) -> str:
        return f"{self.lower:.9g} (attained) and {rounded_up(self.upper, 9)} (proven)"

    def __repr__(self) -> str:
        return self._described(f"{self.value:.9g} attained, at most {rounded_up(self.upper, 9)}")


@dataclass(frozen=True, eq=False, repr=False)
class UnorderedResult(ExactResult):
    """An `ExactResult` whose protocol has no fixed order, and so is given as a `process`.

    `state`, `comb` and `strategy()` raise. `ancilla_dim` is the size of `process`, on which the output lives.
    """

    _process: Callable[[], Array]

    @property
    def process(self) -> Array:
        """The process matrix W, on all outputs ⊗ all inputs.

        For the Choi matrix J of the uses side by side, the output is the state √W·J·√W, whose QFI is `lower`.
        """
        return self._process()

    def _require_an_order(self) -> None:
        raise _WrongProtocol("This protocol has no fixed order, so it is no comb or graph: read `process`.")


@dataclass(frozen=True, eq=False, repr=False)
class ExactCost(Enclosure):
    """The least cost lies between `lower` and `upper`. `value` and `float(result)` are `upper`.

    Attributes:
        lower: A proven bound on the cost of every protocol of this kind, with any ancilla.
        upper: The cost of `state` or `comb`. For several parameters, the printed result says which
            measurements attain it.
        converged: Whether the two agree to 1e-6 of the prior's variance, or without a prior of themselves.
        method: The method that gave the result, with the solver's name if it used one.
        ancilla_dim: The dimension of the ancilla that is measured with the probes.
    """

    _note: str = ""

    @property
    def value(self) -> float:
        """The attained cost, `upper`."""
        return self.upper

    @property
    def gap(self) -> float:
        """1 − lower / upper; 0 if both are infinite up to rounding."""
        return 0.0 if self.converged and not 0 < self.upper < math.inf else 1 - self.lower / self.upper

    def _between(self) -> str:
        return f"{rounded_down(self.lower, 9)} (proven) and {self.upper:.9g} (attained)"

    def __repr__(self) -> str:
        reached = f"({self._note})" if self._note else "attained"
        return self._described(f"{self.value:.9g} {reached}, at least {rounded_down(self.lower, 9)}")

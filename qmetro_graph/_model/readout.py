"""The measurement of one component, and the law of its outcomes, as plain data."""

from collections.abc import Callable
from dataclasses import dataclass

from .arrays import Array


@dataclass(frozen=True, eq=False)
class Readout:
    """With one POVM for each wire, the first wire's outcome is the slowest index.

    Attributes:
        name: That of the measurement node.
        basis: For a projective measurement, a unitary whose column k is outcome k; else None.
        povms: The fixed POVMs, as `MeasureNode.povm` holds them; else empty.
        probabilities: Of each outcome, at δ = 0.
        scores: ṗ/p there; 0 for an outcome that cannot occur.
        along: From an array of δ to a row of probabilities for each. A call costs about a millisecond for
            each δ. Outside a channel's range it raises `InvalidChannelError`. If a node is known at one θ
            only, it raises `ArgumentError`, with the cure.
        estimates: Under a prior, the estimate of δ from each outcome of one run.
    """

    name: str
    basis: Array | None
    povms: tuple[Array, ...]
    probabilities: Array
    scores: Array
    along: Callable[[Array], Array]
    estimates: Array | None = None

    @property
    def fisher_information(self) -> float:
        return float(self.probabilities @ self.scores**2)

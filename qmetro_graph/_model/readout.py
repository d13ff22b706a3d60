"""The measurement of one component, and the law of its outcomes, as plain data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .arrays import Array


@dataclass(frozen=True, eq=False)
class Readout:
    """With one POVM for each wire, the first wire's outcome is the slowest index.

    Attributes:
        name: That of the measurement node.
        basis: For a projective measurement, a unitary whose column k is outcome k; else None.
        povms: The fixed POVMs, as `MeasureNode.povm` holds them; else empty.
        probabilities: Of each outcome, at δ = 0.
        scores: ṗ/p there; 0 for an outcome that cannot occur. With several parameters there is a column
            for each, and every δ is a row.
        along: From an array of δ to a row of probabilities for each. A call costs about a millisecond for
            each δ. Outside a channel's range it raises `InvalidChannelError`. If a node is known at one θ
            only, it raises `ArgumentError`, with the cure.
        estimates: Under a prior, the estimate of δ from each outcome of one run.
        probe: Like `along`, but with a row of NaN where δ is outside a channel's range.
        units: About how fast a channel changes with each parameter.
    """

    name: str
    basis: Array | None
    povms: tuple[Array, ...]
    probabilities: Array
    scores: Array
    along: Callable[[Array], Array]
    estimates: Array | None = None
    probe: Callable[[Array], Array] | None = None
    units: tuple[float, ...] = (1.0,)

    @property
    def fisher_information(self) -> Any:
        """A number, or the matrix of several parameters."""
        if self.scores.ndim == 2:
            return (self.scores.T * self.probabilities) @ self.scores
        return float(self.probabilities @ self.scores**2)

"""Simulated experiments: counts drawn at a known δ, and estimated as `Measurement.estimate` does."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.inputs import as_count, as_real
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.readout import Readout
from qmetro_graph.solvers.estimation import Likelihood

from .counts import MOST_SHOTS

__all__ = ["Simulation"]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The estimates from many simulated experiments, as `Result.simulate` returns them.

    Attributes:
        estimates: The estimate of δ from each experiment.
        delta: The true δ.
        shots: The repetitions of the protocol in each experiment.
        qfi: The Fisher information of one shot at δ = 0, which sets the limit `1 / (shots · qfi)`.

    Examples:
        >>> import qmetro_graph as qg
        >>> r = qg.optimize(qg.strategies.single(qg.channels.par_dephasing(0.9)), shots=1000, seed=0)
        >>> 0.85 < r.simulate(0.05, 1000, seed=0).ratio < 1.15
        True
    """

    estimates: Array
    delta: float
    shots: int
    qfi: float

    @property
    def mse(self) -> float:
        """The mean squared error of the estimates."""
        return float(np.mean((self.estimates - self.delta) ** 2))

    @property
    def ratio(self) -> float:
        """`mse · shots · qfi`, which is 1 at the Cramér–Rao limit."""
        return self.mse * self.shots * self.qfi

    @property
    def _limit(self) -> float:
        return 1 / (self.shots * self.qfi) if self.qfi > 0 else math.inf

    def plot(self, ax: Any = None) -> Any:
        """Plot a histogram of the estimates, under the normal curve of the limit, on matplotlib axes."""
        from qmetro_graph import _drawing  # noqa: PLC0415  (matplotlib)

        return _drawing.plot_estimates(self.estimates, self.delta, math.sqrt(self._limit), self.shots, ax)

    def __repr__(self) -> str:
        trials = len(self.estimates)
        scatter = np.std((self.estimates - self.delta) ** 2) * self.shots * self.qfi / math.sqrt(trials)
        lines = [
            f"Simulation: {trials:,} × {self.shots:,} shot{'s' * (self.shots > 1)} at δ = {self.delta:.6g}",
            f"mean estimate  {self.estimates.mean():.6g}",
            f"mse            {self.mse:.4g}",
            f"limit          {self._limit:.4g} = 1 / (shots · qfi)",
            f"ratio          {self.ratio:.3g}" + (f" ± {scatter:.2g}" if trials > 1 else ""),
        ]
        if self.qfi > 0 and self.ratio < min(0.8, 1 - 4 * math.sqrt(2 / trials)):
            lines.append("Below the limit: a bias or a larger Fisher information favours this δ. Try others.")
        return "\n  ".join(lines)


def _generator(seed: Any) -> np.random.Generator:
    is_number = isinstance(seed, Integral) and not isinstance(seed, bool) and int(seed) >= 0
    if not (is_number or seed is None or isinstance(seed, np.random.Generator)):
        raise ArgumentError(f"seed must be a whole number, at least 0, or None; got {seed!r:.60}.")
    return np.random.default_rng(seed)


def simulate(
    likelihood: Likelihood,
    delta: Any,
    shots: Any,
    trials: Any,
    seed: Any,
    truth: Sequence[Readout] | None = None,
) -> Simulation:
    """Draw counts from `truth`, or else from the likelihood's own readouts, and estimate δ from each set."""
    delta, shots, trials = as_real(delta, "delta"), as_count(shots, "shots"), as_count(trials, "trials")
    rng = _generator(seed)
    if shots > MOST_SHOTS:
        raise ArgumentError(f"shots must be at most {MOST_SHOTS:.1g}, so that the counts are exact.")
    require_memory(32 * trials, "Keeping the estimates", "Use fewer trials")
    sources = likelihood.readouts if truth is None else truth
    laws = [readout.along(np.array([delta]))[0].clip(0) for readout in sources]
    if tuple(map(len, laws)) != likelihood.sizes:
        raise ArgumentError(
            f"The true protocol has {tuple(map(len, laws))} outcomes, but the measurement has "
            f"{likelihood.sizes}. Give a channel of the same dimensions."
        )
    estimates = []
    for done in range(0, trials, likelihood.batch):
        counts = [rng.multinomial(shots, p / p.sum(), min(likelihood.batch, trials - done)) for p in laws]
        estimates.append(likelihood.estimates(np.hstack(counts).astype(float), shots))
    return Simulation(np.concatenate(estimates), delta, shots, likelihood.fisher_information)

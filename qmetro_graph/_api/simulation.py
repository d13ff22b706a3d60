"""Simulated experiments: counts drawn at a known δ, and estimated as `Measurement.estimate` does."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.inputs import as_count
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.parameters import THETA, Names, as_offsets, unknown_name
from qmetro_graph._model.readout import Readout
from qmetro_graph._model.text import printable
from qmetro_graph._model.weight import whitening
from qmetro_graph.solvers.estimation import AnyLikelihood, JointLikelihood

from .counts import MOST_SHOTS

__all__ = ["Simulation"]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The estimates from many simulated experiments, as `Result.simulate` returns them.

    With several parameters, each estimate and `delta` are vectors, `mse` is weighted as the cost is, and
    `ratio` is `mse · shots / cost`. There is then a `fisher` matrix, and `qfi` is NaN.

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
    delta: Any
    shots: int
    qfi: float
    _has_prior: bool = field(default=False, kw_only=True)

    _FORMULA = "1 / (shots · qfi)"

    @property
    def _squares(self) -> Array:
        return (self.estimates - self.delta) ** 2

    @property
    def _information(self) -> float:
        return self.qfi

    @property
    def mse(self) -> float:
        """The mean squared error of the estimates. Only that of several parameters is weighted."""
        return float(np.mean(self._squares))

    @property
    def ratio(self) -> float:
        """`mse · shots · qfi`, which is 1 at the Cramér–Rao limit."""
        return self.mse * self.shots * self._information

    @property
    def _limit(self) -> float:
        return 1 / (self.shots * self._information) if self._information > 0 else math.inf

    def plot(self, ax: Any = None) -> Any:
        """Plot a histogram of the estimates, under the normal curve of the limit, on matplotlib axes."""
        from qmetro_graph import _drawing  # noqa: PLC0415  (matplotlib)

        return _drawing.plot_estimates(self.estimates, self.delta, math.sqrt(self._limit), self.shots, ax)

    def _shown(self, delta: Any) -> str:
        return f"{delta:.6g}"

    def __repr__(self) -> str:
        trials, truth = len(self.estimates), self._shown(self.delta)
        scatter = np.std(self._squares) * self.shots * self._information / math.sqrt(trials)
        lines = [
            f"Simulation: {trials:,} × {self.shots:,} shot{'s' * (self.shots > 1)} at δ = {truth}",
            f"mean estimate  {self._shown(self.estimates.mean(axis=0))}",
            f"mse            {self.mse:.4g}",
            f"limit          {self._limit:.4g} = {self._FORMULA}",
            f"ratio          {self.ratio:.3g}" + (f" ± {scatter:.2g}" if trials > 1 else ""),
        ]
        if self._has_prior:
            lines.append("The limit holds at δ = 0 without a prior, so these estimates may beat or miss it.")
        elif self._information > 0 and self.ratio < min(0.8, 1 - 4 * math.sqrt(2 / trials)):
            lines.append("Below the limit: a bias or a larger Fisher information favours this δ. Try others.")
        return "\n  ".join(lines)


@dataclass(frozen=True, eq=False, repr=False)
class JointSimulation(Simulation):
    """That of several `parameters`, with their `fisher` matrix at δ = 0, the `weight` and its `cost`."""

    parameters: Names
    fisher: Array
    weight: Array
    cost: float

    _FORMULA = "cost / shots"

    @property
    def _squares(self) -> Array:
        errors = self.estimates - self.delta
        return np.sum(errors @ self.weight * errors, axis=1)

    @property
    def _information(self) -> float:
        return 1 / self.cost

    def _shown(self, delta: Any) -> str:
        pairs = zip(self.parameters, delta, strict=True)
        return "(" + ", ".join(f"{printable(name)} {own:.6g}" for name, own in pairs) + ")"

    def plot(self, ax: Any = None, *, parameters: Sequence[str] | None = None) -> Any:
        """Plot the estimates of two `parameters` with the ellipses of the limit, or a histogram of one.

        By default they are the first two that the weight asks for.
        """
        from qmetro_graph import _drawing  # noqa: PLC0415  (matplotlib)

        if parameters is None:
            parameters = [name for k, name in enumerate(self.parameters) if self.weight[k, k]][:2]
        names: list[Any] = list(parameters) if isinstance(parameters, list | tuple) else [parameters]
        for name in names:
            if name not in self.parameters:
                raise unknown_name(name, self.parameters, "plot")
        if not 1 <= len(set(names)) == len(names) <= 2:
            raise ArgumentError(f"plot: parameters must be one name, or two different ones; got {names}.")
        own, (white, kernel) = [self.parameters.index(name) for name in names], whitening(self.fisher)
        limit = (white @ white.T)[np.ix_(own, own)] / self.shots + (np.inf if kernel[own].any() else 0.0)
        estimates, delta = self.estimates[:, own], self.delta[own]
        if len(own) == 1:
            return _drawing.plot_estimates(
                estimates[:, 0], delta[0], limit.item() ** 0.5, self.shots, ax, names[0]
            )
        return _drawing.plot_scatter(estimates, delta, limit, self.shots, self.ratio, names, ax)


def _generator(seed: Any) -> np.random.Generator:
    is_number = isinstance(seed, Integral) and not isinstance(seed, bool) and int(seed) >= 0
    if not (is_number or seed is None or isinstance(seed, np.random.Generator)):
        raise ArgumentError(f"seed must be a whole number, at least 0, or None; got {seed!r:.60}.")
    return np.random.default_rng(seed)


def simulate(
    likelihood: AnyLikelihood,
    delta: Any,
    shots: Any,
    trials: Any,
    seed: Any,
    truth: Sequence[Readout] | None = None,
    parameters: Names = (THETA,),
) -> Simulation:
    """Draw counts from `truth`, or else from the likelihood's own readouts, and estimate δ from each set."""
    offsets = list(as_offsets(delta, parameters, "delta").values())
    delta = np.array(offsets) if parameters[1:] else offsets[0]
    shots, trials = as_count(shots, "shots"), as_count(trials, "trials")
    rng = _generator(seed)
    if shots > MOST_SHOTS:
        raise ArgumentError(f"shots must be at most {MOST_SHOTS:.1g}, so that the counts are exact.")
    require_memory(32 * trials * len(parameters), "Keeping the estimates", "Use fewer trials")
    sources = likelihood.readouts if truth is None else truth
    laws = [readout.along(np.array([delta]))[0].clip(0) for readout in sources]
    if tuple(map(len, laws)) != likelihood.sizes:
        raise ArgumentError(
            f"The true protocol has {tuple(map(len, laws))} outcomes, but the measurement has "
            f"{likelihood.sizes}. Give a channel of the same dimensions."
        )
    estimates, estimator = [], likelihood.estimator(shots)
    for done in range(0, trials, likelihood.batch):
        counts = [rng.multinomial(shots, p / p.sum(), min(likelihood.batch, trials - done)) for p in laws]
        estimates.append(estimator(np.hstack(counts).astype(float)))
    if isinstance(likelihood, JointLikelihood):
        return JointSimulation(
            np.concatenate(estimates),
            delta,
            shots,
            math.nan,
            likelihood.parameters,
            likelihood.fisher_information,
            likelihood.weight,
            likelihood.cost,
        )
    information, has_prior = likelihood.fisher_information, likelihood.prior is not None
    return Simulation(np.concatenate(estimates), delta, shots, information, _has_prior=has_prior)

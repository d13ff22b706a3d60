"""The joint law of independent readouts that share δ, and all that is inferred from it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.prior import Prior
from qmetro_graph._model.readout import Readout

from . import fit
from .curve import Curve
from .excess import least_shots, worst_ratio
from .window import window_end

_TAIL = 1e-8  # the prior's weight that the posterior leaves out
_FEW_POINTS = 200  # a prior with no more values is cheaper to evaluate than to interpolate
_ON_EDGE = 1e-4  # a fall in the log-likelihood
_MINOR = 0.01  # a share of the information that cannot spoil the estimate
_SMOOTH = 400  # shots·F / score² from which on an outcome's count is as good as normal
_BLOCK = 2**20  # counts that are fitted at once
_MOST_ROWS = 250


class Estimate(NamedTuple):
    """`doubts` holds a sentence for each reason to distrust it."""

    delta: Any  # a number; for several parameters an array, as `error` is
    error: Any
    doubts: list[str]


def side_by_side(readouts: Sequence[Readout], deltas: Array) -> Array:
    """A row for each δ: the probabilities of the first readout, then those of the second, and so on."""
    return np.hstack([readout.along(deltas) for readout in readouts])


def _great_circles(readout: Readout, deltas: Array) -> Array:
    moves = deltas.reshape(len(deltas), -1) @ np.atleast_2d(readout.scores.T) / 2
    angles = np.sqrt(moves**2 @ readout.probabilities)[:, None]
    return readout.probabilities * (np.cos(angles) + moves * np.sinc(angles / np.pi)) ** 2


def from_zero(readouts: Sequence[Readout]) -> list[Readout]:
    """With the law that has their probabilities and scores, and whose root goes along great circles."""
    return [replace(own, along=partial(_great_circles, own), probe=None) for own in readouts]


def plenty_of_shots(probabilities: Array, squares: Array) -> float:
    """So many that the outcomes which matter are common. `squares` are their squared scores, of mean 1."""
    order = np.argsort(-squares)
    return _SMOOTH * float(
        squares[order[np.searchsorted(np.cumsum((probabilities * squares)[order]), _MINOR)]]
    )


class Likelihood:
    """Counts and probabilities list the outcomes of the readouts side by side, as `side_by_side` does."""

    def __init__(self, readouts: Sequence[Readout], prior: Prior | None = None) -> None:
        self.readouts, self.prior = tuple(readouts), prior
        self.sizes = tuple(len(readout.probabilities) for readout in self.readouts)
        self.fisher_information = sum(readout.fisher_information for readout in self.readouts)

    @cached_property
    def _curve(self) -> Curve:
        scale = 1 / math.sqrt(self.fisher_information) if self.fisher_information > 0 else math.inf
        if self.prior is not None:
            scale = min(scale, 2 * self.prior.width)
        return Curve(partial(side_by_side, self.readouts), sum(self.sizes), scale)

    def require_information(self) -> None:
        if not self.fisher_information > 0:
            names = ", ".join(repr(readout.name) for readout in self.readouts)
            raise ArgumentError(
                f"The outcomes of {names} carry no information on θ, so no unbiased estimator exists. Check "
                "the channel's derivative, the state and the povm. At the very top of a fringe, build the "
                "channel at another θ, or optimise with prior=."
            )

    @cached_property
    def window(self) -> tuple[float, float]:
        """The values of δ among which maximum likelihood chooses."""
        self.require_information()
        low, high = window_end(self._curve, -1), window_end(self._curve, 1)
        if low == high:
            raise ArgumentError(
                "The channel is valid at no δ but 0, so δ cannot be estimated. Check its range."
            )
        return low, high

    def excess(self, shots: float) -> float:
        """The predicted worst MSE·shots·F of maximum likelihood over |δ| ≤ 3/√(shots·F); inf if F is 0."""
        if not self.fisher_information > 0:
            return math.inf
        starts = np.cumsum((0, *self.sizes[:-1]))
        return worst_ratio(self._curve, self.window, starts, self.fisher_information, shots)

    @cached_property
    def shots_needed(self) -> int:
        """About the least number of shots from which on `excess` stays within `ALLOWED_EXCESS`."""
        self.require_information()
        try:
            self.window  # noqa: B018
        except ArgumentError:
            return self.at_zero().shots_needed
        squares = np.concatenate([readout.scores for readout in self.readouts]) ** 2 / self.fisher_information
        plenty = plenty_of_shots(
            np.concatenate([readout.probabilities for readout in self.readouts]), squares
        )
        nearest = min(abs(end) for end in self.window if end)
        return least_shots(self.excess, max(plenty, _SMOOTH * 0.25 / (self.fisher_information * nearest**2)))

    def at_zero(self) -> "Likelihood":
        """One with only what δ = 0 tells of the law, which shows rare outcomes."""
        return Likelihood(from_zero(self.readouts))

    @cached_property
    def _at_prior(self) -> Array | None:
        """The probabilities at the values of a prior that has few."""
        if self.prior is None or self.prior.edges is not None or len(self.prior.deltas) > _FEW_POINTS:
            return None
        return side_by_side(self.readouts, self.prior.deltas).clip(1e-30)

    def _posterior(self, prior: Prior, counts: Array, shots: int) -> tuple[Array, Array, Array]:
        if self._at_prior is not None:
            return fit.moments(prior.deltas, prior.weights, counts @ np.log(self._at_prior).T)
        return fit.posterior(self._curve, counts, shots, prior, self._curve.cover(*prior.span(_TAIL)))

    @property
    def batch(self) -> int:
        """How many experiments to give `estimates` at once."""
        return max(1, min(_MOST_ROWS, _BLOCK // sum(self.sizes)))

    def estimates(self, counts: Array, shots: int) -> Array:
        """The estimate from each row of counts: the most likely δ, or the posterior's mean."""
        if self.prior is not None:
            return self._posterior(self.prior, counts, shots)[0]
        return fit.most_likely(self._curve, counts, shots, self.window)

    def estimator(self, shots: int) -> Callable[[Array], Array]:
        """`estimates`, for the batches of one simulation."""
        return partial(self.estimates, shots=shots)

    def estimate(self, counts: Array) -> Estimate:
        """The estimate from one experiment, with its standard error or the posterior's width."""
        shots = round(counts[: self.sizes[0]].sum())
        if self.prior is None:
            found = self._most_likely(counts, shots)
            best, where = found.delta, "from {:.3g} to {:.3g}".format(*self.window)
        else:
            mean, width, best = (float(row[0]) for row in self._posterior(self.prior, counts[None], shots))
            found, where = Estimate(mean, width, []), "that the prior allows"
        if self.prior is not None and self._at_prior is not None:
            p = self._at_prior[np.searchsorted(self.prior.deltas, best)]
        else:
            p = self._curve(np.array([best]))[0, 0]
        if fit.is_implausible(counts, shots * p):
            found.doubts.append(
                f"These counts are all but impossible at every δ {where}. Check the order of the outcomes "
                "and the calibration of the channel, or build the channel nearer to the true θ."
            )
        return found

    def _most_likely(self, counts: Array, shots: int) -> Estimate:
        delta = float(self.estimates(counts[None], shots)[0])
        low, high = self.window
        near, far = (low, high) if delta - low < high - delta else (high, low)
        points = np.array([delta, near, *np.linspace(low, high, 7)])
        here, there, *across = fit.log_likelihoods(self._curve, counts[None], points)[0]
        if here - min(across) < _ON_EDGE:
            doubt = "These counts are as likely at one δ as at another, so they say nothing. Take more shots."
            return Estimate(delta, high - low, [doubt])
        if here - there < _ON_EDGE:  # where F is 0 or infinite, and says nothing
            doubt = (
                f"The estimate lies on the edge of the window from δ = {low:.3g} to {high:.3g} that this "
                "measurement resolves, so δ may lie beyond it. Take more shots, build the channel nearer to "
                "the true θ, or optimise with shots= or prior=."
            )
            return Estimate(delta, fit.likelihood_width(self._curve, counts, delta, far), [doubt])
        p, dp = self._curve(np.array([delta]), 1)[:, 0]
        error = 1 / math.sqrt(max(shots * (dp**2 / p).sum(), (high - low) ** -2))
        turns = [end for end in self.window if end not in self._curve.edges.values()]
        doubts = [
            f"The outcome probabilities turn back at δ = {end:.3g}, within one standard error of 0, so these "
            f"counts may as well come from near δ = {2 * end - delta:.3g}. Optimise with shots={shots}."
            for end in turns
            if shots * self.fisher_information * end**2 < 1
        ]
        return Estimate(delta, error, doubts[:1])

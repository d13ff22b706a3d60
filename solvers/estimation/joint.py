"""The joint law of independent readouts that share a vector δ, and all that is inferred from it."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.parameters import spelt
from qmetro_graph._model.readout import Readout
from qmetro_graph._model.threads import quietly
from qmetro_graph._model.weight import unseen, weighted_cost, whitening

from .excess import least_shots
from .fit import is_implausible
from .joint_excess import worst_error
from .joint_fit import expected
from .likelihood import Estimate, from_zero, plenty_of_shots
from .peaks import Peaks

_UNRESOLVED = 1.5  # a standard error times `units`, over which a channel changes altogether
_RESOLUTION, _MOST_SHOTS = 1.2, 1e17
_BLOCK, _MOST_ROWS = 2**21, 2000


def resolved(fisher: Array, units: Array, weight: Array, shots: float) -> Array:
    """The parameters that are fitted. The others stay at 0: the outcomes hardly tell them from those."""
    free = np.flatnonzero(np.diag(fisher) > 0)
    while len(free):
        white, kernel = whitening(fisher[np.ix_(free, free)])
        widths = np.sqrt(np.sum(white**2, axis=1) / shots) * units[free]
        doubtful = np.flatnonzero(kernel.any(axis=1) if kernel.size else widths > _UNRESOLVED)
        if not len(doubtful):
            break
        free = np.delete(free, max(doubtful, key=lambda k: (weight[free[k], free[k]] == 0, widths[k])))
    return free


class JointLikelihood:
    """Counts and probabilities list the outcomes of the readouts side by side.

    `units` holds, for each parameter, about how fast a channel changes with it.
    """

    def __init__(self, readouts: Sequence[Readout], parameters: Sequence[str], weight: Array) -> None:
        self.readouts, self.parameters, self.weight = tuple(readouts), tuple(parameters), weight
        self.sizes = tuple(len(readout.probabilities) for readout in self.readouts)
        self.fisher_information: Array = np.sum([own.fisher_information for own in self.readouts], axis=0)
        self.cost = weighted_cost(self.fisher_information, weight, parameters)
        self.units: Array = np.max([readout.units for readout in self.readouts], axis=0)
        self._probabilities = np.concatenate([readout.probabilities for readout in self.readouts])
        self._scores = np.concatenate([readout.scores for readout in self.readouts])
        self._is_unseen = whitening(self.fisher_information)[1].any(axis=1)
        self._excesses: dict[float, float] = {}

    def require_information(self) -> None:
        if math.isinf(self.cost):
            raise ArgumentError(
                f"The outcomes of {spelt(readout.name for readout in self.readouts)} carry no information on "
                f"{unseen(self.fisher_information, self.parameters)}, so no unbiased estimator exists. Give "
                "the POVM more outcomes, or leave that out of the weight."
            )

    @property
    def batch(self) -> int:
        """How many experiments to give the `estimator` at once."""
        return max(1, min(_MOST_ROWS, _BLOCK // (sum(self.sizes) * len(self.parameters))))

    def _free(self, shots: float) -> Array:
        return resolved(self.fisher_information, self.units, self.weight, shots)

    def _whole(self, free: Array, points: Array) -> Array:
        deltas = np.zeros((len(points), len(self.parameters)))
        deltas[:, free] = points
        return deltas

    def _law(self, free: Array, points: Array) -> Array:
        """The user did not ask for these δ, so is not warned about them."""
        deltas = self._whole(free, points)
        with quietly(), np.errstate(all="ignore"):
            values = np.hstack([(own.probe or own.along)(deltas) for own in self.readouts])
        return np.where(np.isfinite(values).all(axis=1, keepdims=True), values, np.nan)

    def excess(self, shots: float) -> float:
        """The worst shots·Tr(W·MSE)/cost of maximum likelihood, for δ within three standard errors of 0."""
        free, shots = self._free(shots), round(shots)
        is_lost = ~np.isin(np.arange(len(self.units)), free) & ~self._is_unseen & (np.diag(self.weight) > 0)
        if math.isinf(self.cost) or is_lost.any() or not len(free):
            return math.inf
        if shots not in self._excesses:
            law, scores, weight = partial(self._law, free), self._scores[:, free], self.weight[free][:, free]
            error = worst_error(law, self.sizes, self._probabilities, scores, weight, shots)
            self._excesses[shots] = error / self.cost
        return self._excesses[shots]

    @cached_property
    def shots_needed(self) -> int:
        """About the least number of shots from which on `excess` stays within `ALLOWED_EXCESS`."""
        self.require_information()
        try:
            self._law(np.arange(0), np.zeros((1, 0)))
        except ArgumentError:
            return self.at_zero().shots_needed
        return least_shots(self.excess, min(self.plenty, _MOST_SHOTS), _RESOLUTION, _MOST_SHOTS)

    @property
    def plenty(self) -> float:
        """So many shots that the count of every outcome that matters to the cost is as good as normal."""
        white = whitening(self.fisher_information)[0]
        estimates = self._scores @ white @ white.T
        return plenty_of_shots(
            self._probabilities, np.sum(estimates @ self.weight * estimates, axis=1) / self.cost
        )

    def at_zero(self) -> "JointLikelihood":
        """One with only what δ = 0 tells of the law, which shows rare outcomes."""
        return JointLikelihood(from_zero(self.readouts), self.parameters, self.weight)

    def estimator(self, shots: int) -> Callable[[Array], Array]:
        """From rows of counts to rows of δ, for the batches of one simulation."""
        return self._peaks(shots).estimates

    def _peaks(self, shots: int) -> Peaks:
        self.require_information()
        free = self._free(shots)
        fisher = self.fisher_information[np.ix_(free, free)]
        return Peaks(partial(self._law, free), sum(self.sizes), fisher, shots, partial(self._whole, free))

    def estimate(self, counts: Array) -> Estimate:
        """The estimate from one experiment, with the standard error of each parameter."""
        shots = round(counts[: self.sizes[0]].sum())
        fitter, free = self._peaks(shots), self._free(shots)
        errors, doubts = np.full(len(self.parameters), np.inf), []
        if lost := [name for k, name in enumerate(self.parameters) if k not in free and self.weight[k, k]]:
            doubts.append(f"These counts do not resolve {spelt(lost)}, whose estimate is left at 0.")
        if not len(free):
            return Estimate(np.zeros(len(errors)), errors, doubts)
        (point,), (values,) = fitter.of(counts[None])
        means, slopes = expected(values, shots), shots * fitter.law.slopes(point[None], values[None])[0]
        information = (slopes / means) @ slopes.T + np.diag(self.units[free] / (2 * np.pi)) ** 2 * 1e-6
        errors[free] = np.sqrt(np.sum(whitening(information)[0] ** 2, axis=1))
        errors[self._is_unseen] = np.inf
        if is_implausible(counts, means):
            doubts.append(
                "These counts are all but impossible at every δ that was tried. Check the order of the "
                "outcomes and the calibration of the channel, or build the channel nearer to the true θ."
            )
        elif fitter.is_at_edge(point):
            doubts.append("The estimate lies on the edge of a channel's range, where its errors mean little.")
        elif (rival := fitter.rival(counts, point, means)) is not None:
            shown = ", ".join(f"{own:.3g}" for own in self._whole(free, rival[None])[0])
            doubts.append(
                f"The outcome probabilities turn back near δ = 0, so these counts may as well come from "
                f"δ = ({shown}). Optimise with shots={shots}."
            )
        return Estimate(self._whole(free, point[None])[0], errors, doubts)

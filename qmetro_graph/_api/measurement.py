"""The measurement that attains a protocol's Fisher information, and the estimator that goes with it."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from numbers import Number
from typing import Any

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError, InvalidChannelError
from qmetro_graph._model.inputs import as_array, is_mapping
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.parameters import THETA, Names, as_offsets, spelt
from qmetro_graph._model.readout import Readout
from qmetro_graph._model.weight import whitening
from qmetro_graph.solvers.estimation import AnyLikelihood, JointLikelihood

from .counts import read_counts

__all__ = ["Measurement"]

_BIAS = 1e-4  # the largest mean of an estimator, in standard deviations


@dataclass(frozen=True, eq=False)
class Measurement:
    """A measurement and its locally unbiased estimator, whose variance is `1 / fisher_information`.

    With several parameters, every δ is a vector in the order of their sorted names: `estimator` has a row
    for each outcome, and `fisher_information` is a matrix.

    Attributes:
        probabilities: The probability of each outcome at the working point θ₀. With one POVM for each
            wire, the first wire's outcome is the slowest index.
        estimator: The estimate of θ − θ₀ for each outcome. Under a prior it is the posterior's mean after
            one shot, which is not unbiased. For many shots, use `estimate`.
        fisher_information: The classical Fisher information of the outcomes.
        basis: For a projective measurement, a unitary whose column k is outcome k. None for a POVM.
    """

    probabilities: Array
    estimator: Array
    fisher_information: Any
    basis: Array | None
    _povms: tuple[Array, ...] = field(default=(), repr=False)
    _likelihood: AnyLikelihood | None = field(default=None, repr=False)
    _parameters: Names = field(default=(THETA,), repr=False)

    @property
    def povm(self) -> Array:
        """The effects, as an array (outcome, row, column)."""
        parts = self._povms if self.basis is None else (self.basis,)
        dim = math.prod(part.shape[1] for part in parts)
        cure = "Read basis, or the POVM of each wire, instead"
        require_memory(2 * 16 * len(self.estimator) * dim**2, "The list of effects", cure)
        effects: Array = np.ones((1, 1, 1))
        for part in parts:  # a basis, or the effects of a POVM
            effects = np.kron(effects, np.einsum("ik,jk->kij", part, part.conj()) if part.ndim == 2 else part)
        return effects

    @property
    def _law(self) -> AnyLikelihood:
        if self._likelihood is None:
            raise ArgumentError("This Measurement belongs to no protocol. Take it from result.measurement().")
        return self._likelihood

    @property
    def shots_needed(self) -> int:
        """About how many repetitions it takes for `estimate` to reach the limit `1 / (shots · F)`.

        From there on, the mean squared error of maximum likelihood is within 15 % of the limit for every δ
        within three standard errors of 0. If a channel is known at one θ only, the number accounts for rare
        outcomes, but not for a change of the Fisher information F with δ.

        Examples:
            >>> import qmetro_graph as qg
            >>> s = qg.strategies.single(qg.channels.par_dephasing(0.9))
            >>> m = qg.optimize(s, shots=1000, seed=0).measurement()
            >>> m.shots_needed < 1000
            True
        """
        return self._law.shots_needed

    def probabilities_at(self, delta: Any) -> Array:
        """The probability of each outcome at θ₀ + `delta`; for an array of δ, a row for each.

        For several parameters, `delta` is a mapping, or its last axis runs over them.

        Examples:
            >>> import qmetro_graph as qg
            >>> s = qg.strategies.single(qg.channels.par_dephasing(0.9))
            >>> m = qg.optimize(s, shots=1000, seed=0).measurement()
            >>> m.probabilities_at([-0.1, 0, 0.1]).shape
            (3, 2)
        """
        names = self._parameters
        if is_mapping(delta) or (names[1:] and isinstance(delta, Number)):
            offsets = list(as_offsets(delta, names, "delta").values())
            delta = offsets if names[1:] else offsets[0]
        try:
            deltas = as_array(delta, "delta")
        except InvalidChannelError as error:
            raise ArgumentError(str(error)) from None
        if deltas.imag.any():
            raise ArgumentError(f"delta must be a real number, or an array of them; got {delta!r:.60}.")
        outcomes, point = len(self.probabilities), (len(names),) * (len(names) > 1)
        if point and deltas.shape[-1:] != point:
            raise ArgumentError(
                f"delta has shape {deltas.shape}, but its last axis must hold one number for each of the "
                f"parameters {spelt(names)}, in this order."
            )
        shape = (*deltas.shape[: deltas.ndim - len(point)], outcomes)
        require_memory(24 * deltas.size * outcomes, "The table of probabilities", "Ask for fewer δ at once")
        if not deltas.size:
            return np.empty(shape)
        laws = [readout.along(deltas.real.reshape(-1, *point)) for readout in self._law.readouts]
        return _joint(laws, np.multiply).reshape(shape)

    def estimate(self, counts: Any) -> tuple[Any, Any]:
        """The estimate of δ = θ − θ₀ from the counts of an experiment, and its standard error.

        It is the most likely δ in the window around 0 in which the probabilities keep moving away from
        those at 0. Under a prior, the two numbers are the mean and the width of the posterior. For several
        parameters they are two vectors, and a parameter that the counts do not resolve has an infinite error.

        Args:
            counts: How often each outcome occurred: a list in the order of `probabilities`, or a mapping or
                pandas Series, which may leave zeros out. A key is the number of an outcome, a tuple with one
                for each POVM, or a string of bits or hexadecimal as in Qiskit's counts. The bits give the
                outcome of each POVM in turn, in ⌈log₂ outcomes⌉ bits; for a projective measurement,
                `int(key, 2)` is the column of `basis`.

        Warns:
            RuntimeWarning: If the estimate is on the edge of the window, if a dark fringe leaves its sign
                open, or if no δ explains the counts.

        Examples:
            >>> import qmetro_graph as qg
            >>> s = qg.strategies.single(qg.channels.par_dephasing(0.9))
            >>> m = qg.optimize(s, shots=1000, seed=0).measurement()
            >>> counts = (1000 * m.probabilities_at(0.1)).round()
            >>> print("{:.2f} ± {:.2f}".format(*m.estimate(counts)))
            0.10 ± 0.04
        """
        delta, error, doubts = self._law.estimate(read_counts(counts, self._law.readouts))
        for doubt in doubts:
            warnings.warn(doubt, RuntimeWarning, stacklevel=2)
        return delta, error


def _joint(parts: Sequence[Array], combine: np.ufunc) -> Array:
    """A new array over the joint outcomes, the first part's slowest, along the last axis."""
    joint = parts[0].copy()
    for part in parts[1:]:
        joint = combine(joint[..., None], part[..., None, :]).reshape(*part.shape[:-1], -1)
    return joint


def _require_unbiased(readout: Readout, information: Any) -> None:
    if np.any(
        abs(readout.probabilities @ readout.scores) > _BIAS * np.sqrt(np.atleast_2d(information).diagonal())
    ):
        raise ArgumentError(
            f"No unbiased estimator exists for {readout.name!r}: an outcome of probability zero changes with "
            "θ, as at the edge of θ's range, or the signal is only rounding. Move θ inside its range, or "
            "check the derivatives."
        )


def measurement_of(likelihood: AnyLikelihood, parameters: Names = (THETA,)) -> Measurement:
    """The product of the likelihood's readouts, the first slowest."""
    readouts, information = likelihood.readouts, likelihood.fisher_information
    outcomes, cure = math.prod(likelihood.sizes), "Name one measurement"
    is_projective = all(readout.basis is not None for readout in readouts)
    if len(readouts) > 1:
        size = 64 * outcomes + 32 * outcomes**2 * is_projective
        require_memory(size, "The joint measurement of all components", cure)
    if isinstance(likelihood, JointLikelihood):  # alone, one measurement may well miss a parameter
        for readout in readouts:
            _require_unbiased(readout, information)
        white = whitening(likelihood.fisher_information)[0]
        estimator = _joint([readout.scores.T for readout in readouts], np.add).T @ white @ white.T
    elif (estimates := readouts[0].estimates) is not None:  # a prior joins all measurements into one
        estimator = estimates.copy()
    else:
        likelihood.require_information()
        for readout in readouts:
            _require_unbiased(readout, information)
        estimator = _joint([readout.scores for readout in readouts], np.add) / information
    parts = tuple(part for r in readouts for part in (r.povms if r.basis is None else (r.basis,)))
    basis = reduce(np.kron, parts).copy() if is_projective else None
    probabilities = _joint([readout.probabilities for readout in readouts], np.multiply)
    return Measurement(
        probabilities, estimator, information, basis, () if is_projective else parts, likelihood, parameters
    )

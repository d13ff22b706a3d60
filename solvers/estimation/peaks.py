"""Which peak of the likelihood is the estimate: that nearest to 0, unless it cannot explain the counts."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from qmetro_graph._model.arrays import Array

from .excess import REACH
from .joint_excess import SPREAD
from .joint_fit import best_of, climb, expected, first_look, misfits
from .surface import Ball, Points, Surface, directions

_STEP = 0.01  # of a difference quotient, in standard errors
_FINE, _COARSE = 1e-9, 1e-5  # tolerances of the log-likelihood, for one experiment and for a simulation
_FEW = 20  # experiments that do not pay for a polynomial
_SURPRISE = 7.0  # minus the logarithm of the chance, of counts that make it worth looking for another peak
_SHELLS = 0.1, 0.2, 0.4, 0.7, 1.0, 1.4  # on which it is looked for, in standard errors of one shot
_SECOND_STARTS = 2
_CLEARLY = 3.0  # the gain in the log-likelihood for which a farther peak is taken


class Peaks:
    """Fits experiments of so many shots. `whole` turns the coordinates of `exact` into δ."""

    def __init__(
        self, exact: Points, outcomes: int, fisher: Array, shots: int, whole: Callable[[Array], Array]
    ) -> None:
        self._fisher, self._shots, self._whole = fisher, shots, whole
        self._errors = np.linalg.cholesky(np.linalg.inv(shots * fisher))
        self.law = Surface(exact, outcomes, _STEP / np.sqrt(shots * np.diag(fisher)))
        self._centre, self._is_focused = np.zeros(len(fisher)), False

    def estimates(self, counts: Array) -> Array:
        """δ for each of many experiments, which have one truth."""
        if not len(self._fisher):
            return self._whole(np.zeros((len(counts), 0)))
        if len(counts) > _FEW and not self._is_focused:
            self._focus(counts.mean(axis=0))
        return self._whole(self.of(counts, _COARSE)[0])

    def _length(self, points: Array) -> Array:
        """In standard errors."""
        return np.sqrt(self._shots * np.einsum("...i,ij,...j->...", points, self._fisher, points))

    def _focus(self, typical: Array) -> None:
        """If the estimates lie far from 0, all come the same way, so they start where that ends."""
        peak, radius = self.of(typical[None], _COARSE)[0][0], math.sqrt(len(self._fisher)) + SPREAD
        if (length := float(self._length(peak))) > 2 * REACH:
            self._centre, ball = peak, Ball(peak, self._errors * (radius + 1))
        else:
            ball = Ball(peak / 2, self._errors * (radius + length / 2))
        self.law.focus(ball, self._shots)
        self._is_focused = True

    def _climb(self, counts: Array, start: Array, tolerance: float) -> tuple[Array, Array, Array]:
        points, values = climb(self.law, counts, self._shots, start, self._fisher, tolerance)
        return points, values, misfits(counts, expected(values, self._shots))

    @cached_property
    def _cloud(self) -> tuple[Array, Array]:
        size = len(self._fisher)
        ways = directions(len(_SHELLS) * 8 * size, size).reshape(len(_SHELLS), -1, size) @ self._errors.T
        points = (math.sqrt(self._shots) * np.array(_SHELLS)[:, None, None] * ways).reshape(-1, size)
        points = np.vstack([np.zeros(size), points])
        return points, self.law(points)

    def of(self, counts: Array, tolerance: float = _FINE) -> tuple[Array, Array]:
        """The peak for each experiment, and the law there."""
        start = first_look(self.law, counts, self._shots, self._centre, self._errors)
        points, values, lows = self._climb(counts, start, tolerance)
        spare = (np.sum(expected(values, self._shots).clip(0, 1), axis=1) - len(self._fisher)).clip(0)
        allowed = spare / 2 + np.sqrt(spare * _SURPRISE) + _SURPRISE  # a bound on the tail of χ²/2
        for rank in range(_SECOND_STARTS):
            if not len(odd := np.flatnonzero(lows > allowed)):
                break
            starts = best_of(*self._cloud, counts[odd], self._shots)
            others, there, news = self._climb(
                counts[odd], starts[:, min(rank, starts.shape[1] - 1)], tolerance
            )
            taken = odd[better := news < lows[odd] - _CLEARLY]
            points[taken], values[taken], lows[taken] = others[better], there[better], news[better]
        return points, values

    def is_at_edge(self, point: Array) -> bool:
        moves = 0.25 / _STEP * np.diag(self.law.steps)
        return bool(np.isnan(self.law(point + np.vstack([moves, -moves]))).any())

    def rival(self, counts: Array, point: Array, means: Array) -> Array | None:
        """Another peak that is about as likely, and about as near to 0."""
        size, length = len(point), float(self._length(point))
        around = max(length, 1.0) * np.vstack([np.eye(size), -np.eye(size)]) @ self._errors.T
        starts = np.vstack([-point, around])
        starts = starts[np.isfinite(self.law(starts)[:, 0])]
        if not len(starts):
            return None
        others, _, lows = self._climb(np.tile(counts, (len(starts), 1)), starts, _COARSE)
        are_rivals = (self._length(others - point) > 1) & (self._length(others) < length + 2)
        found = others[are_rivals & (lows < misfits(counts, means) + _CLEARLY)]
        return found[0] if len(found) else None

"""Angles within limits, as free coordinates: the real line is folded into the interval, with round corners.

A coordinate is in radians of phase. Between the corners it is the angle itself, and within a corner the angle
is a parabola whose top is the limit. So an angle that presses on its limit reaches it, at a smooth maximum.
"""

from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array

from .tuning import TUNING as T


class Folded(NamedTuple):
    """The angles, their derivatives by the coordinates, and the sizes of their second derivatives."""

    angles: Array
    slopes: Array
    bends: Array


class Coordinates:
    """For angles with the limits `box`, each unit of which is so many radians as `rates` says."""

    def __init__(self, box: Array, rates: Array) -> None:
        self._box, self.rates = box, rates
        self._is_free = box[0] < box[1]
        self._low, self._high = np.where(self._is_free, box * self.rates, [[-np.inf], [np.inf]])
        self._corner = np.minimum((self._high - self._low) / 2, T.corner)

    def folded(self, x: Array) -> Folded:
        corner = self._corner
        first, last, y, signs = self._low - corner, self._high + corner, x.copy(), np.ones(len(x))
        if (out := np.flatnonzero(y < first)).size:
            y[out], signs[out] = 2 * first[out] - y[out], -1.0
        if (out := np.flatnonzero(y > last)).size:
            length = last[out] - first[out]
            beyond = np.fmod(y[out] - last[out], 2 * length)
            y[out] = last[out] - np.minimum(beyond, 2 * length - beyond)
            signs[out] *= np.where(beyond <= length, -1.0, 1.0)
        under, over = np.maximum(self._low + corner - y, 0), np.maximum(y - self._high + corner, 0)
        angles = ((y + (under**2 - over**2) / (4 * corner)) / self.rates).clip(*self._box)
        scales = self._is_free / self.rates
        slopes = signs * scales * (1 - (under + over) / (2 * corner))
        return Folded(angles, slopes, scales * (under + over > 0) / (2 * corner))

    def of(self, angles: Array) -> Array:
        """The inverse. An angle outside its limits is reflected into them."""
        y, corner = angles * self.rates, self._corner
        y = np.where(y < self._low, 2 * self._low - y, y)
        out = np.flatnonzero(y > self._high)
        length = self._high[out] - self._low[out]
        beyond = np.fmod(y[out] - self._high[out], 2 * length)
        y[out] = self._high[out] - np.minimum(beyond, 2 * length - beyond)
        for sign, limit in ((1, self._low), (-1, self._high)):
            near = np.flatnonzero(abs(y - limit) < corner)
            y[near] = limit[near] + sign * (2 * np.sqrt(corner[near] * abs(y - limit)[near]) - corner[near])
        return y

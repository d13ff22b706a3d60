"""Outcome probabilities over several parameters: computed point by point, or from a polynomial on a ball."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.limits import require_memory

Points = Callable[[Array], Array]
"""From rows of coordinates to rows of probabilities, which are NaN outside the channels' range."""

ACCURATE = 0.01  # a misfit, in standard deviations of the counts

_MOST_TERMS, _DEGREES = 500, (2, 4, 6, 8, 10, 12)
_SPARE = 1.6, 12  # samples for each term, and those that are held out
_SHRINK, _TRIES = 0.7, 4


class Law(Protocol):
    def __call__(self, points: Array) -> Array:
        """(point, outcome); NaN where there is no law."""

    def slopes(self, points: Array, values: Array) -> Array:
        """(point, coordinate, outcome), at points where the law has these values."""


class Ball(NamedTuple):
    """The points `centre` + `axes`·u with |u| ≤ 1."""

    centre: Array
    axes: Array

    def inner(self, points: Array) -> Array:
        """Their u."""
        return np.linalg.solve(self.axes, (points - self.centre).T).T

    def holds(self, points: Array) -> Array:
        return np.linalg.norm(self.inner(points), axis=1) <= 1


def directions(count: int, size: int) -> Array:
    """Unit vectors in no special position, always the same ones."""
    vectors = np.random.default_rng(0).normal(size=(count, size))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


class Polynomial:
    """A least-squares fit to the `values` at `points` of a ball. Outside the ball it is NaN."""

    def __init__(self, ball: Ball, degree: int, points: Array, values: Array) -> None:
        size = points.shape[1]
        terms = [own for k in range(degree + 1) for own in _terms(size, k)]
        number = {term: k for k, term in enumerate(terms)}
        self.ball, self._steps = ball, [(number[term[:-1]], term[-1]) for term in terms[1:]]
        self._series = np.linalg.lstsq(self._monomials(points), values, rcond=None)[0]
        slopes = np.zeros((len(terms), size, values.shape[1]))
        for term, series in zip(terms, self._series, strict=True):
            for k, axis in enumerate(term):
                slopes[number[term[:k] + term[k + 1 :]], axis] += series
        self._slopes = (np.linalg.inv(ball.axes).T @ slopes).reshape(len(terms), -1)

    def _monomials(self, points: Array) -> Array:
        inner, found = self.ball.inner(points).T.copy(), np.ones((1 + len(self._steps), len(points)))
        for k, (lower, axis) in enumerate(self._steps, start=1):
            np.multiply(found[lower], inner[axis], out=found[k])
        return found.T

    def __call__(self, points: Array) -> Array:
        return np.where(self.ball.holds(points)[:, None], self._monomials(points) @ self._series, np.nan)

    def slopes(self, points: Array, values: Array) -> Array:
        return (self._monomials(points) @ self._slopes).reshape(*points.shape, values.shape[1])


def _terms(size: int, degree: int) -> list[tuple[int, ...]]:
    """The monomials of one degree, each as its factors' axes."""
    return list(itertools.combinations_with_replacement(range(size), degree))


class Fit(NamedTuple):
    """A polynomial, its `misfit` at points it has not seen, and the share of its ball that is in range."""

    law: Polynomial | None
    misfit: float
    reach: float


def fitted(exact: Points, ball: Ball, shots: float, outcomes: int) -> Fit:
    """The polynomial of the lowest degree that is `ACCURATE` for so many shots, or else the best one."""
    size, best, reach = len(ball.centre), Fit(None, math.inf, 1.0), 1.0
    degrees = [degree for degree in _DEGREES if math.comb(size + degree, size) <= _MOST_TERMS]
    counts = [math.ceil(_SPARE[0] * math.comb(size + degree, size)) + _SPARE[1] for degree in degrees]
    # Like Chebyshev's nodes, the samples crowd towards the surface.
    shares = (0.5 + np.arange(max(counts, default=0)) * (math.sqrt(5) - 1) / 2) % 1
    radii = np.sin(np.pi / 2 * shares) ** (1 / max(1, size - 1)) * (1 - 1e-9)
    points = ball.centre + (radii[:, None] * directions(len(radii), size)) @ ball.axes.T
    values = np.empty((0, outcomes))
    for degree, count in zip(degrees, counts, strict=True):
        require_memory(
            8 * count * outcomes * (4 + 2 * size), "Following the outcomes over δ", "Use fewer outcomes"
        )
        values = np.vstack([values, exact(points[len(values) : count])])
        known = np.isfinite(values).all(axis=1)
        reach = float(radii[:count][~known].min(initial=1.0))
        tested, used = np.split(np.flatnonzero(known), [_SPARE[1]])
        if len(used) < math.comb(size + degree, size):
            continue
        law = Polynomial(ball, degree, points[used], values[used])
        errors = (shots * (law(points[tested]) - values[tested])) ** 2 / (shots * values[tested] + 1)
        if (misfit := math.sqrt(errors.sum(axis=1).max())) < best.misfit:
            best = Fit(law, misfit, reach)
        if misfit <= ACCURATE:
            break
    return best._replace(reach=reach)


class Surface:
    """The `exact` law, differentiated in these `steps`. After `focus`, a polynomial stands in on a ball."""

    def __init__(self, exact: Points, outcomes: int, steps: Array) -> None:
        self._exact, self._outcomes, self.steps = exact, outcomes, steps
        self._near: Polynomial | None = None

    def focus(self, ball: Ball, shots: float) -> None:
        """Fit as much of the ball as is in range, and smooth enough."""
        for _ in range(_TRIES):
            law, misfit, reach = fitted(self._exact, ball, shots, self._outcomes)
            if misfit <= ACCURATE and reach == 1:
                self._near = law
                return
            ball = ball._replace(axes=ball.axes * (_SHRINK if reach == 1 else 0.85 * reach))

    def __call__(self, points: Array) -> Array:
        values = np.full((len(points), self._outcomes), np.nan) if self._near is None else self._near(points)
        if (far := np.isnan(values[:, 0])).any():
            values[far] = self._exact(points[far])
        return values

    def slopes(self, points: Array, values: Array) -> Array:
        if self._near is None:
            return self._differences(points, values)
        slopes = self._near.slopes(points, values)
        if (far := ~self._near.ball.holds(points)).any():
            slopes[far] = self._differences(points[far], values[far])
        return slopes

    def _differences(self, points: Array, values: Array) -> Array:
        """Central ones, or one-sided at the edge of the range."""
        moves = np.array([1, -1])[:, None, None, None] * np.diag(self.steps)
        moved = self._exact((points[:, None] + moves).reshape(-1, len(self.steps)))
        sides = moved.reshape(2, *points.shape, -1) - values[:, None]
        known = np.isfinite(sides).sum(axis=0).clip(1)
        return np.subtract(*np.nan_to_num(sides)) / known / self.steps[:, None]

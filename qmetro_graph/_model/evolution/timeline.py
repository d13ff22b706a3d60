"""An operator that depends on time, as plain data: constant matrices times piecewise Chebyshev series."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import Array
from ..chebyshev import DEGREE
from ..defects import warn
from ..errors import InvalidChannelError
from ..limits import require_memory
from ..spans import thin_svd

MOST_PIECES = 2**14
_ACCURACY = 1e-13  # of a piece, beside its own size or the function's mean
_NEGLIGIBLE = 1e-14  # error times width, beside the function's whole area
_ROUGH = 1e-11  # a piece that errs by more holds a jump or a kink
_TOLERATED, _HOPELESS = 3e-8, 1e-4  # of all errors together, beside the area
_NEAR, _MOST_HINTS = 8.0 ** -np.arange(3, 15), 256  # distances at which to look around a time; how many

_NODES = chebyshev.chebpts1(DEGREE + 1)  # none is an end, where a function may jump or be singular
_AT_NODES = chebyshev.chebvander(_NODES, DEGREE)
_FIT = np.linalg.inv(_AT_NODES)
GAUSS, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(DEGREE + 1)  # exact for the product of two series


def _points(low: Array, high: Array, places: Array) -> Array:
    """(pieces, places): the times at these places in [−1, 1]."""
    return low[:, None] + (high - low)[:, None] * (1 + places) / 2


@dataclass(frozen=True, eq=False)
class Timeline:
    """Σ_k c_k(t)·`parts[k]`. From `edges[p]` to `edges[p + 1]`, c_k = Σ_n `series[p, n, k]`·T_n.

    Each c_k is real, and c_0 = 1.
    """

    edges: Array
    series: Array
    parts: Array

    @classmethod
    def constant(cls, value: Array, edges: Array) -> "Timeline":
        return cls(edges[[0, -1]], np.eye(DEGREE + 1, 1)[None], np.asarray(value, complex)[None])

    @classmethod
    def of(cls, sample: Callable[[Array], Array], edges: Array, where: str) -> "Timeline":
        """From a function of many times that is smooth between the edges, with as few parts as can be."""
        shape = sample(edges[:2].mean(keepdims=True)).shape[1:]
        size = 96 * (DEGREE + 1) * (len(edges) - 1) * int(np.prod(shape))
        require_memory(size, f"{where}, as a table,", "Give it as a list [H0, [H1, f1], ...]")
        values = sample(_points(edges[:-1], edges[1:], _NODES).ravel())
        rows = values.reshape(len(values), -1).view(float)
        moves = rows.min(axis=0) < rows.max(axis=0)
        whole = cls.constant(np.where(moves, 0.0, rows[0]).view(complex).reshape(shape), edges)
        if not moves.any():
            return whole
        sizes = np.abs(rows[:, moves]).max(axis=1, keepdims=True)
        _, singular, basis = thin_svd(rows[:, moves] / np.where(sizes, sizes, 1.0))
        basis = basis[singular > _NEGLIGIBLE * singular[0]]
        parts = np.zeros((len(basis), len(moves)))
        parts[:, moves] = basis
        found = _series((rows[:, moves] @ basis.T).reshape(len(edges) - 1, DEGREE + 1, -1))
        series = np.concatenate([whole._on(edges), found], axis=2)
        return cls(edges, series, np.concatenate([whole.parts, parts.view(complex).reshape(-1, *shape)]))

    def coefficients(self, places: Array) -> Array:
        """(pieces, places, k): each c_k at these places in [−1, 1] of every piece."""
        return chebyshev.chebvander(places, DEGREE) @ self.series

    def _on(self, edges: Array) -> Array:
        """The series for pieces each of which lies within one of its own."""
        own = np.searchsorted(self.edges[1:-1], edges[:-1], side="right")
        low, width, series = self.edges[own], np.diff(self.edges)[own], self.series[own]
        start, stop = (2 * (ends - low) / width - 1 for ends in (edges[:-1], edges[1:]))
        cut = np.diff(edges) < width
        places = _points(start[cut], stop[cut], _NODES)
        series[cut] = _series(chebyshev.chebvander(places, DEGREE) @ series[cut])
        return series

    def cut(self, edges: Array) -> "Timeline":
        """On pieces each of which lies within one of its own."""
        return Timeline(edges, self._on(edges), self.parts)

    def during(self, start: float, stop: float) -> "Timeline":
        """On a part of its interval."""
        return self.cut(np.r_[start, self.edges[(start < self.edges) & (self.edges < stop)], stop])

    def with_parts(self, parts: Array) -> "Timeline":
        """The same coefficients, but for those whose new part is zero."""
        used = np.r_[True, parts[1:].any(axis=tuple(range(1, parts.ndim)))]
        return replace(self, series=self.series[:, :, used], parts=parts[used])


def _series(values: Array) -> Array:
    """From (pieces, nodes, k). What is constant has one term exactly."""
    series = _FIT @ (values - values[:, :1])
    series[:, 0] += values[:, 0]
    return series


def on_one_basis(lines: Sequence[Timeline], where: str) -> list[Timeline]:
    """The same operators, all with the same edges and series."""
    edges = np.unique(np.concatenate([line.edges for line in lines]))
    count, size = sum(len(line.parts) - 1 for line in lines) + 1, sum(line.parts[0].size for line in lines)
    needed = count * (64 * size + 32 * (DEGREE + 1) * len(edges))
    require_memory(needed, f"{where}: the table of the operators", "Use fewer levels, or a shorter time")
    columns, places = [lines[0]._on(edges)[:, :, 0]], []
    for line in lines:
        places.append([0])
        for column in np.moveaxis(line._on(edges), 2, 0)[1:]:
            same = (k for k, known in enumerate(columns) if np.array_equal(known, column))
            places[-1].append(next(same, len(columns)))
            columns += [column] * (places[-1][-1] == len(columns))
    series, made = np.stack(columns, axis=2), []
    for line, own in zip(lines, places, strict=True):
        parts = np.zeros((len(columns), *line.parts.shape[1:]), complex)
        np.add.at(parts, own, line.parts)
        made.append(Timeline(edges, series, parts))
    return made


def total(lines: Sequence[Timeline], where: str) -> Timeline:
    """Their sum."""
    first, *rest = on_one_basis(lines, where)
    return first.with_parts(sum((line.parts for line in rest), first.parts))


def _fractions(most: int) -> Array:
    """Those between 0 and 1 with a denominator up to `most`. The pulses of a regular train lie there."""
    above, below = np.triu_indices(most, 1)
    return np.unique((above + 1) / (below + 1))


class _Survey:
    """Finds pieces on which a complex function is a series, which must fit all that has been seen of it."""

    def __init__(self, sample: Callable[[Array], Array], edges: Array, count: int, hints: Array) -> None:
        self.sample, self.span = sample, edges[-1] - edges[0]
        self.times = edges[0] + self.span * (np.arange(count) + 0.382) / count
        self.values = sample(self.times)
        self.area = self.span * float(np.abs(self.values).mean())
        simple = edges[0] + self.span * _fractions(math.isqrt(count))
        near = np.diff(edges)[:, None] * _NEAR
        around = hints[:_MOST_HINTS, None] + self.span * np.outer([-1, 1], _NEAR).ravel()
        times = np.r_[
            np.ravel([edges[:-1, None] + near, edges[1:, None] - near]), around.ravel(), hints, simple
        ]
        times = np.setdiff1d(times[(edges[0] < times) & (times < edges[-1])], edges)
        self.times, self.values = np.r_[self.times, times], np.r_[self.values, self.sample(times)]

    def errors(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Those of the series on these pieces, which are in order; and the values at their nodes."""
        width = high - low
        inset = np.minimum(width / 4, 4 * np.spacing(np.abs([low, high])) + 1e-15 * width)
        times = np.c_[_points(low, high, _NODES), low + inset[0], high - inset[1]]
        values = self.sample(times.ravel()).reshape(times.shape)
        series = values[:, :-2] @ _FIT.T
        errors = np.abs(series[:, -2:]).max(axis=1)
        own = np.searchsorted(low, self.times, side="right") - 1
        inside = (self.times > times[own, -2]) & (self.times < times[own, -1])
        own = np.r_[own[inside], np.arange(len(low)).repeat(2)]
        at, seen = np.r_[self.times[inside], times[:, -2:].ravel()], values[:, -2:].ravel()
        fitted = chebyshev.chebval(2 * (at - low[own]) / width[own] - 1, series[own].T, tensor=False)
        np.maximum.at(errors, own, np.abs(fitted - np.r_[self.values[inside], seen]))
        peaks = np.arange(len(low)), np.abs(values - values[:, -1:]).argmax(axis=1)
        self.times, self.values = np.r_[self.times, times[peaks]], np.r_[self.values, values[peaks]]
        return errors, values

    def halved(self, edges: Array) -> tuple[Array, Array, float]:
        """Edges that are fine enough; those around jumps and kinks; and the error's share of the area."""
        low, high, found, rough = edges[:-1], edges[1:], [edges], [edges]
        area = missed = 0.0
        while len(low):
            (errors, values), width = self.errors(low, high), high - low
            size = np.maximum(np.abs(values).max(axis=1), max(area, self.area) / self.span)
            tick = np.spacing(np.maximum(np.abs(low), np.abs(high)))
            jitter = 32 * tick * np.abs(values - values[:, :1]).max(axis=1) / width  # times are rounded
            done = (errors <= _ACCURACY * size + jitter) | (
                errors * width <= _NEGLIGIBLE * max(area, self.area)
            )
            done |= (width <= np.maximum(16 * tick, 1e-30 * self.span)) | (
                sum(map(len, found)) + np.sum(~done) > MOST_PIECES + len(edges)
            )
            area += float(width[done] @ np.abs(values[done]).mean(axis=1))
            missed += float(width[done] @ errors[done])
            rough += [ends[done & (errors > _ROUGH * size)] for ends in (low, high)]
            low, high = low[~done], high[~done]
            found.append(middle := (low + high) / 2)
            low, high = np.c_[low, middle].ravel(), np.c_[middle, high].ravel()
        return np.unique(np.concatenate(found)), np.unique(np.concatenate(rough)), missed / (area or 1.0)


def smooth_pieces(
    sample: Callable[[Array], Array], edges: Array, count: int, hints: Array, where: str
) -> Array:
    """More edges, between which a function of many times is a series.

    It is first seen at `count` times that are spread evenly, at simple fractions of the whole time, and
    around the edges and `hints`.
    """
    survey = _Survey(sample, edges, count, hints)
    found, rough, error = survey.halved(edges)
    if len(edges) < len(rough) < len(found) / 2:  # halving leaves a trail of pieces on its way to each jump
        found, _, error = survey.halved(rough)
    advice = "It is singular or noisy, or changes too often. Smooth it, shorten t, or use a rotating frame."
    if error > _HOPELESS:
        raise InvalidChannelError(f"{where} cannot be followed with {len(found) - 1} polynomials. {advice}")
    if error > _TOLERATED:
        warn(f"{where} is followed only to {error:.1g} of its size. {advice}")
    return found

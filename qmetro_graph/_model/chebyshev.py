"""A user's function of θ as data: piecewise Chebyshev series of its Choi matrix or its Kraus operators."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .arrays import Array
from .channel_forms import Form, choi_value
from .errors import InvalidChannelError
from .family import Family
from .limits import LARGE_CHOI, require_memory
from .linalg import EPS, dagger, hermitian_part, largest, round_off
from .precision import Precision
from .sparse import Sparse, aligned, einsum, entries, held
from .tidy import tidy_choi, tidy_kraus

DEGREE = 16
ACCURACY = 1e-10
NOISIEST = 1e-3  # an error above this is never taken for the function's own noise
MOST_PIECES = 1000
_END_HALVINGS = 24

_NODES = chebyshev.chebpts2(DEGREE + 1)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE))
_SLOPE = chebyshev.chebder(np.eye(DEGREE + 1))
_CHECKS = (-0.9893, -0.4721, 0.1031, 0.7639, 0.9911)  # no nodes, and in no ratio that a period could share


def _basis(t: float) -> Array:
    return np.cos(np.arange(DEGREE + 1) * np.arccos(min(1.0, max(-1.0, t))))


def _summed(weights: Array, series: Array) -> Array:
    if isinstance(series, Sparse):
        return einsum("n,nkoi->koi", weights, series)
    return np.tensordot(weights, series, 1)


def _stacked(arrays: Sequence[Array]) -> Array:
    return np.concatenate([array[None] for array in arrays])


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated(Family):
    """Between `edges[k]` and `edges[k + 1]`, J = Σ_n `series[k, n]`·T_n, to `errors[k]` in each entry.

    If each `series[k, n]` has three axes, the sum is the stack of Kraus operators instead.
    """

    edges: Array
    series: Array
    errors: Array

    def _piece(self, x: float) -> tuple[int, Array, float]:
        """The piece that holds x, the polynomials there, and half its width."""
        low, high = self.edges[0], self.edges[-1]
        slack = 8 * EPS * max(abs(low), abs(high))
        if not low - slack <= x <= high + slack:
            raise InvalidChannelError(
                f"δ = {x - self.offset:.6g} is outside the channel's range: its function is kept as a table, "
                f"from δ = {low - self.offset:.6g} to {high - self.offset:.6g}. Beyond that, use the channel "
                "that Channel.from_function gives."
            )
        k = int(np.searchsorted(self.edges[1:-1], x))
        half = (self.edges[k + 1] - self.edges[k]) / 2 or 1.0
        return k, _basis((x - self.edges[k]) / half - 1), half

    def _spectrum(self, k: int, basis: Array) -> tuple[Array, Array]:
        """The eigenvalues that stand above the table's error, and their vectors."""
        values, vectors = np.linalg.eigh(np.tensordot(basis, self.series[k], 1))
        kept = values > max(round_off(values), -2 * values[0], min(self.errors[k], ACCURACY))
        return values[kept], vectors[:, kept]

    def value(self, x: float, parts: Sequence[Array]) -> Array:
        k, basis, _ = self._piece(x)
        if self.series.ndim == 5:
            kraus = _summed(basis, self.series[k])
        else:
            values, vectors = self._spectrum(k, basis)
            kraus = (vectors * np.sqrt(values)).T.reshape(-1, *self.dims[::-1])
        return tidy_kraus(kraus, np.zeros_like(kraus))[0]

    def form(self, x: float, parts: Sequence[Form]) -> Form:
        k, basis, half = self._piece(x)
        slopes = basis[:-1] @ _SLOPE / half
        if self.series.ndim == 5:
            return Form(*tidy_kraus(*held(_summed(basis, self.series[k]), _summed(slopes, self.series[k]))))
        values, vectors = self._spectrum(k, basis)
        dchoi = _summed(slopes, self.series[k])
        kernel = np.eye(len(dchoi)) - vectors @ dagger(vectors)
        block = kernel @ dchoi @ kernel
        if largest(block) <= DEGREE**2 * self.errors[k] / half:  # Markov's bound on the slope of the error
            dchoi = dchoi - block
        choi = (vectors * values) @ dagger(vectors)
        return Form(*tidy_choi(hermitian_part(choi), hermitian_part(dchoi), self.dims[0]))

    def measured(self, x: float, parts: Sequence[Form]) -> tuple[Form, Precision]:
        k, _, half = self._piece(x)
        error = float(self.errors[k])
        slope, root = DEGREE**2 * error / float(half), math.sqrt(self.dims[1])
        if self.series.ndim == 5:
            return self.form(x, parts), Precision(amplitude=root * error, slope=root * slope)
        return self.form(x, parts), Precision(weight=error, slope=slope)


class _Piece(NamedTuple):
    low: float
    high: float
    series: Array
    error: float


class _RangeEndsError(Exception):
    """The function gives no channel at the x in `args`."""


class _KrausJumpsError(Exception):
    """The Kraus operators jump, or change in number, where the channel itself may not."""


class _Fitter:
    """Fits a leaf on an interval around its own offset, which shrinks to where the leaf is a channel."""

    def __init__(self, leaf: Family, kraus: Array | None) -> None:
        """With `kraus`, the leaf's own at its offset, it fits Kraus operators, and else the Choi matrix."""
        self.leaf, self.kraus = leaf, kraus
        self.size = math.prod(leaf.dims) ** 2 if kraus is None else 2 * entries(kraus).size
        self.good = {leaf.offset}
        self.noise = 0.0
        self.ends: set[float] = set()  # of the range, where it has been left

    def at(self, x: float) -> Array:
        try:
            value = self.leaf.value(x, ())
        except InvalidChannelError:
            if x == self.leaf.offset:
                raise
            raise _RangeEndsError(x) from None
        self.good.add(x)
        if self.kraus is None:
            return choi_value(value)
        if value.shape != self.kraus.shape:
            raise _KrausJumpsError
        self.size = max(self.size, entries(value).size)
        return value

    def edge(self, bad: float) -> float:
        """The end of the range between the offset and a point outside it."""
        low, high = sorted((self.leaf.offset, bad))
        good = min((x for x in self.good if low <= x <= high and x != bad), key=lambda x: abs(x - bad))
        for _ in range(60):
            middle = (good + bad) / 2
            if middle in (good, bad):
                break
            try:
                self.at(middle)
                good = middle
            except _RangeEndsError:
                bad = middle
        self.ends.add(good)
        return good

    def piece(self, low: float, high: float) -> _Piece:
        checks = list(_CHECKS)
        if low < self.leaf.offset < high:
            checks.append(2 * (self.leaf.offset - low) / (high - low) - 1)
        points = [min(high, low + (high - low) * (1 + t) / 2) for t in (*_NODES, *checks)]
        samples, restored = aligned([self.at(x) for x in points])
        series = np.tensordot(_FIT, np.array(samples[: DEGREE + 1]), 1)
        series = hermitian_part(series) if self.kraus is None else series
        pairs = zip(checks, samples[DEGREE + 1 :], strict=True)
        missed = max(largest(_summed(_basis(t), series) - sample) for t, sample in pairs)
        error = max(2 * missed, largest(series[-2:]), EPS)
        return _Piece(low, high, _stacked(list(map(restored, series))), error)

    def line(self, piece: _Piece) -> _Piece:
        """Across a jump or at a singular edge. A mixture of the two ends is a channel, whatever they are."""
        first, last = self.at(piece.low), self.at(piece.high)
        series = _stacked([(last + first) / 2, (last - first) / 2, *[np.zeros_like(first)] * (DEGREE - 1)])
        if self.kraus is None:
            return piece._replace(series=hermitian_part(series), error=EPS)
        if (jump := largest(last - first)) > 1e-6:
            raise _KrausJumpsError
        return piece._replace(series=series, error=max(jump, EPS))

    def pieces(self, low: float, high: float) -> list[_Piece]:
        """Halve each piece until it is accurate, or halving does not help."""
        done: list[_Piece] = []
        narrowest = 64 * EPS * max(abs(low), abs(high))
        stack: list[tuple[_Piece, tuple[float, ...]]] = [(self.piece(low, high), ())]
        while stack:
            piece, before = stack.pop()
            # Just past the true end of its range a function is mended, and that kink looks like noise.
            is_at_end = len(before) < _END_HALVINGS and not self.ends.isdisjoint((piece.low, piece.high))
            if piece.error <= max(ACCURACY, 0.0 if is_at_end else self.noise):
                done.append(piece)
            elif piece.high - piece.low <= narrowest:
                done.append(self.line(piece))
            else:
                self.require_room(len(done) + len(stack) + 2)
                middle = (piece.low + piece.high) / 2
                halves = self.piece(middle, piece.high), self.piece(piece.low, middle)
                least, most = sorted(half.error for half in halves)
                # A smooth error falls by 2^DEGREE, and that of a kink or a root steadily, in one half only.
                # Noise stays in both halves, and a solver's change of step in one, as a small jump.
                stays = least > piece.error / 8 or (len(before) > 5 and most > max(before[-6:]) / 3)
                if stays and not is_at_end and max(most, piece.error) < NOISIEST and _is_flat(piece):
                    self.noise = max(self.noise, 2 * most)
                stack += [(half, (*before, piece.error)) for half in halves]
        return done

    def require_room(self, count: int) -> None:
        where = "The table of the function given to Channel.from_function"
        if count > MOST_PIECES:
            raise InvalidChannelError(
                f"{where} needs more than {MOST_PIECES} pieces: over this range of θ it is too noisy, or "
                "changes too often. Use a narrower range, or tighten the tolerances of its solver."
            )
        cure = "Build the channel from smaller ones, or from channels.signal or Channel.from_lindblad"
        require_memory(16 * (DEGREE + 1) * self.size * (2 * count + 2), where, cure)


def _is_flat(piece: _Piece) -> bool:
    """Whether the series has stopped falling, so that a higher degree would not help either."""
    return largest(piece.series[-4:]) > largest(piece.series[-8:-4]) / 30


def tabulated(leaf: Family, low: float, high: float) -> Tabulated:
    """A table of a leaf for δ = 0, and for as much of [low, high] as its range joins to that."""
    if math.prod(leaf.dims) > LARGE_CHOI and (centre := leaf.value(leaf.offset, ())).ndim == 3:
        with contextlib.suppress(_KrausJumpsError):
            return _fitted(_Fitter(leaf, centre), low, high)
    return _fitted(_Fitter(leaf, None), low, high)


def _fitted(fitter: _Fitter, low: float, high: float) -> Tabulated:
    leaf = fitter.leaf
    fitter.require_room(1)
    ends = [leaf.offset + min(low, 0.0), leaf.offset + max(high, 0.0)]
    while True:
        try:
            pieces = fitter.pieces(*ends)
            break
        except _RangeEndsError as error:
            bad = error.args[0]
            ends[int(bad > leaf.offset)] = fitter.edge(bad)
    edges = np.array([ends[0], *(piece.high for piece in pieces)])
    series, errors = _stacked([piece.series for piece in pieces]), np.array([piece.error for piece in pieces])
    return Tabulated(leaf.dims, edges, series, errors, offset=leaf.offset, parameter=leaf.parameter)

"""How well a channel's numbers were known before they were tidied, which erases the evidence."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .channel_forms import Form
from .linalg import EPS, largest
from .sparse import entries
from .tidy import EXACT

_DIGITS = np.arange(1, 13)[:, None]
_FEWEST = 5  # numbers such as 0.8125 are meant exactly
_SINGLE = 2.0**-24


class Precision(NamedTuple):
    """Typical errors of a map, in norms in which a channel's Kraus operators and Choi matrix have size 1.

    Attributes:
        relative: Of each Kraus operator, and of the derivative, as a share of its own size.
        amplitude: Of each Kraus operator, however weak.
        weight: Of the Choi matrix. An eigenvalue of this size may be no Kraus operator at all.
        slope: Of the derivative, in the unit of θ.
        seen: The part of `weight` that tidying removed, and so is no guess.
    """

    relative: float = 0.0
    amplitude: float = 0.0
    weight: float = 0.0
    slope: float = 0.0
    seen: float = 0.0

    def times(self, weight: float) -> "Precision":
        """That of a multiple of the map."""
        root = math.sqrt(weight)
        return Precision(
            self.relative, root * self.amplitude, weight * self.weight, root * self.slope, weight * self.seen
        )

    def or_worse(self, other: "Precision") -> "Precision":
        return Precision(*map(max, self, other))


PERFECT = Precision()
ROUND_OFF = Precision(weight=EPS)  # of any Choi matrix
UNRECORDED = Precision(amplitude=1e-6)  # a file without a record may hold six typed digits


def together(parts: Iterable[Precision]) -> Precision:
    """That of a product or a sum."""
    return Precision(*map(sum, zip(PERFECT, *parts, strict=True)))


def _has_all_digits(number: float) -> bool:
    return (
        abs(float(f"{number:.11e}") - number) > 32 * EPS * number and math.frexp(number)[0] / _SINGLE % 1 > 0
    )


def last_digit(array: Array) -> tuple[float, float]:
    """The rounding (relative, absolute) of numbers that were typed, or held in single precision."""
    numbers = np.abs(np.ascontiguousarray(entries(array), complex).view(float).ravel())
    numbers = numbers[numbers > max(1e-250, 1e-14 * largest(numbers))]
    numbers = numbers[:: len(numbers) // 250 + 1]
    if not len(numbers):
        return 0.0, 0.0
    if _has_all_digits(float(numbers[-1])):  # as most have, and then the rest need no look
        return 0.0, 0.0
    places = 10 ** np.floor(np.log10(numbers))
    shifted = numbers / places * 10.0 ** (_DIGITS - 1)
    whole = np.abs(shifted - np.rint(shifted)) <= 8 * EPS * shifted
    if whole[-1].all():
        digits = 1 + np.argmax(whole, axis=0)
        most = int(digits.max())
        # 0.999999 and 0.500002 stand for a round number and a small one, both exact.
        if most >= _FEWEST and largest(shifted[1] - np.rint(shifted[1])) > 10.0 ** (3 - most):
            return 10.0**-most, float(np.min(places * 10.0 ** (1 - digits))) / 2
    bits = np.frexp(numbers)[0] / _SINGLE
    if not np.any(bits % 1) and np.any(bits % 256):
        return _SINGLE, _SINGLE * largest(numbers)
    return 0.0, 0.0


def of_digits(value: Array, derivative: Array, dims: tuple[int, int]) -> Precision:
    """What the digits tell of Kraus operators, or of a matrix that stands for the whole map."""
    (relative, absolute), slope = last_digit(value), last_digit(derivative)[0] * largest(derivative)
    if value.ndim == 3:
        return Precision(relative, absolute * math.sqrt(dims[1]), 0.0, slope * math.sqrt(dims[1]))
    spread = math.sqrt(dims[1] / dims[0])  # the norm of a random matrix, over d_in
    weight = max(absolute, relative * largest(value) / 2)
    return Precision(weight=weight * spread, slope=slope * math.sqrt(dims[0] * dims[1]))


def after_tidying(known: Precision, given: Form, tidied: Form, d_in: int) -> Precision:
    """Errors are at least as large as the part of them that broke a condition."""
    moved, slope = (_norm(a - b) for a, b in zip(given, tidied, strict=True))
    if not given.is_kraus:
        return known.or_worse(
            Precision(weight=moved / d_in, slope=slope / d_in, seen=(moved > EXACT) * moved / d_in)
        )
    moved, slope = moved / math.sqrt(d_in), slope / math.sqrt(d_in)
    explained = moved <= 10 * known.relative
    return known.or_worse(Precision(moved, 0.0 if explained else moved, 0.0, slope))


def _norm(array: Array) -> float:
    scale = largest(array)
    return scale and scale * float(np.linalg.norm(array / scale))

"""Users' counts, in any of their forms, as the counts of each readout side by side."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.inputs import listed
from qmetro_graph._model.readout import Readout

MOST_SHOTS = 2**53  # the whole numbers that a float holds
_ROUNDING = 1e-6  # what frequency · shots may be off a whole number
_FORMS = "a list with one count for each outcome, or a mapping from outcomes to counts"


def _digits(readout: Readout) -> list[int]:
    """The number of outcomes of each POVM, or of the one projective measurement."""
    return [len(povm) for povm in readout.povms] or [len(readout.probabilities)]


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral | np.bool_) or (isinstance(value, Real) and float(value).is_integer())


def _split(number: int, bases: Sequence[int]) -> list[int]:
    """The digits of `number`, the first slowest. The first holds whatever is too much."""
    digits = []
    for base in bases[:0:-1]:
        number, digit = divmod(number, base)
        digits.append(digit)
    return [number, *digits[::-1]]


def _from_bits(key: str, sizes: Sequence[int]) -> list[int]:
    widths = [(size - 1).bit_length() for size in sizes]
    text = "".join(key.split()).lower()
    if re.fullmatch("0x[0-9a-f]+|0b[01]+", text):
        number = int(text, 0)
    elif not re.fullmatch("[01]+", text):
        raise ArgumentError(
            f"counts has the key {key!r:.60}, which is no string of bits such as '01', nor hexadecimal such "
            "as '0x1'. Give the number of an outcome as an int."
        )
    elif len(text) != max(sum(widths), 1):
        raise ArgumentError(
            f"counts has the key {key!r:.60} of {len(text)} bits, but this measurement has {sum(widths)}. "
            "Leave out the bits of other registers, keep leading zeros, and give the number of an outcome as "
            "an int."
        )
    else:
        number = int(text, 2)
    return _split(number, [2**width for width in widths])


def _outcome(key: Any, sizes: Sequence[int]) -> list[int]:
    """The outcome of each POVM that `key` stands for."""
    if isinstance(key, str):
        digits = _from_bits(key, sizes)
    elif _is_whole(key):
        digits = _split(int(key), sizes)
    elif isinstance(key, tuple) and len(key) == len(sizes) and all(map(_is_whole, key)):
        digits = [int(digit) for digit in key]
    else:
        raise ArgumentError(
            f"counts has the key {key!r:.60}, but an outcome is a whole number, a string of bits, or a tuple "
            f"of {len(sizes)}: one whole number for each POVM or projective measurement."
        )
    if not all(0 <= digit < size for digit, size in zip(digits, sizes, strict=True)):
        raise ArgumentError(
            f"counts has the unknown outcome {key!r:.60}: this measurement has "
            f"{' × '.join(map(str, sizes))} outcomes, numbered from 0. Check that the counts belong to it."
        )
    return digits


def _whole_numbers(values: Any, keys: Sequence[Any] | None = None) -> Array:
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "biufO" or np.ma.is_masked(values):
            raise TypeError("no real numbers")
        if given.dtype.kind == "O" and any(isinstance(item, str) for item in given.flat):
            raise TypeError("text")
        numbers = given.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ArgumentError(f"counts must be {_FORMS}, as numbers; got {values!r:.60}.") from None
    if numbers.ndim == 0 or (keys is not None and numbers.ndim > 1):
        raise ArgumentError(f"counts must be {_FORMS}; got {values!r:.60}.")

    def refuse(faulty: Array, fault: str) -> None:
        if faulty.any():
            k = int(faulty.argmax())
            outcome = k if keys is None else keys[k]
            raise ArgumentError(f"counts has {numbers.flat[k]:.10g} for the outcome {outcome!r:.60}, {fault}")

    refuse(~np.isfinite(numbers), "which is NaN or infinite. Give 0 for an outcome that never occurred.")
    refuse(numbers < 0, "which is negative. Give the raw counts, before any subtraction or mitigation.")
    broken = np.abs(numbers - numbers.round()) > _ROUNDING
    if broken.any() and abs(numbers.sum() - 1) < 0.02:
        raise ArgumentError(
            "counts adds up to 1, so it holds frequencies. The error depends on the number of shots: give "
            "how often each outcome occurred."
        )
    refuse(broken, "which is not a whole number. Give how often each outcome occurred.")
    if not numbers.round().any():
        raise ArgumentError("counts is empty or all zero. Give the counts of at least one shot.")
    if numbers.sum() > MOST_SHOTS:
        raise ArgumentError(f"counts adds up to {numbers.sum():.3g} shots, and the most is {MOST_SHOTS:.1g}.")
    return numbers.round()


def _from_pairs(pairs: Iterable[tuple[Any, Any]], readouts: Sequence[Readout]) -> Array:
    pairs = list(pairs)
    keys, groups = [key for key, _ in pairs], [_digits(readout) for readout in readouts]
    numbers = _whole_numbers([count for _, count in pairs], keys)
    sizes = [size for group in groups for size in group]
    # A list of all bit strings has some that are no outcome; they do no harm while they never occur.
    seen = [key for key, count in zip(keys, numbers, strict=True) if count]
    digits = np.array([_outcome(key, sizes) for key in seen]).T
    parts = np.split(digits, np.cumsum([len(group) for group in groups])[:-1])
    return np.concatenate(
        [
            np.bincount(np.ravel_multi_index(tuple(part), group), numbers[numbers > 0], math.prod(group))
            for part, group in zip(parts, groups, strict=True)
        ]
    )


def read_counts(counts: Any, readouts: Sequence[Readout]) -> Array:
    """How often each outcome of the first readout occurred, then each of the second, and so on."""
    if isinstance(counts, Mapping) or (hasattr(counts, "items") and getattr(counts, "ndim", 0) == 1):
        return _from_pairs(counts.items(), readouts)  # a pandas Series is read by its index
    numbers = _whole_numbers(list(counts) if isinstance(counts, type({}.values())) else listed(counts))
    sizes = [len(readout.probabilities) for readout in readouts]
    shapes = ([math.prod(sizes)], sizes, [size for readout in readouts for size in _digits(readout)])
    if numbers.squeeze().shape not in [tuple(n for n in shape if n > 1) for shape in shapes]:
        given = f"{len(numbers)} entries" if numbers.ndim == 1 else f"the shape {numbers.shape}"
        raise ArgumentError(
            f"counts has {given}, but this measurement has {math.prod(sizes)} outcomes. Give one count for "
            "each, zeros included, or a mapping; for a list of the outcomes seen, collections.Counter(list)."
        )
    joint, axes = numbers.reshape(sizes), set(range(len(sizes)))
    return np.concatenate([joint.sum(axis=tuple(axes - {k})) for k in range(len(sizes))])

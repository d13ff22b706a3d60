"""Numbers and ranges as they are typed on a command line."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from qmetro_graph._engine.scan.grid import MAX_POINTS


def _float(text: str) -> float:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return math.nan


def real(text: str) -> float:
    value = _float(text)
    if not math.isfinite(value):
        raise ArgumentTypeError(f"{text!r} is not a number such as 0.75")
    return value


def positive(text: str) -> float:
    value = real(text)
    if value <= 0:
        raise ArgumentTypeError(f"{text!r} is not above 0")
    return value


def whole(text: str, least: int = 0) -> int:
    try:
        value = int(text)
    except ValueError:  # 1e3 and 10.0 are whole too.
        number = _float(text)
        value = int(number) if number.is_integer() else least - 1
    if value < least:
        raise ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
    return value


def count(text: str) -> int:
    return whole(text, 1)


def bond(text: str) -> int | str:
    if text.strip() == "auto":
        return "auto"
    try:
        return count(text)
    except ArgumentTypeError:
        raise ArgumentTypeError(f"{text!r} is neither auto nor a whole number of at least 1") from None


def layout(text: str) -> str:
    """The axes of a stack of Kraus operators, as in "count,in,out". A matrix has only the last two."""
    axes = re.findall(r"\w+", text.lower())
    if sorted(axes) not in (["count", "in", "out"], ["in", "out"]):
        raise ArgumentTypeError(f"{text!r} is not the words count, out and in, in the order of the axes")
    return ",".join(axes)


def weight(text: str) -> Any:
    """By name (`x=1,y=2`, or `x,y` for ones), as a diagonal (`1,2`), or as rows (`1,0;0,2`)."""
    rows = [[item.strip() for item in row.split(",")] for row in text.split(";") if row.strip()]
    numbers = [[_float(item) for item in row] for row in rows]
    if rows and all(math.isfinite(own) for row in numbers for own in row):
        return np.diag(numbers[0]) if len(rows) == 1 else numbers
    pairs = [item.partition("=") for row in rows for item in row]
    found = {name.strip(): real(value) if sign else 1.0 for name, sign, value in pairs}
    if len(rows) != 1 or "" in found or len(found) < len(pairs):
        raise ArgumentTypeError(f"{text!r} is not a weight such as x=1,y=2 or 1,2 or '1,0;0,2'")
    return found


def several(one: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    """A reader of `2,4,8` and of `first:last[:step]`, which includes its last value."""

    def read(text: str) -> list[Any]:
        values: list[Any] = []
        for item in filter(str.strip, text.split(",")):
            numbers = [one(part) for part in item.split(":")]
            values += numbers if len(numbers) == 1 else _range(item, numbers)
        if not values:
            raise ArgumentTypeError(f"{text!r} has no values; separate them with commas")
        return values

    return read


def _range(text: str, numbers: list[float]) -> list[float]:
    kind = type(numbers[0])
    if any(isinstance(number, str) for number in numbers):
        raise ArgumentTypeError(f"{text!r} is not a range of numbers, such as 2:10:2")
    if len(numbers) == 2 and kind is int:
        numbers = [*numbers, 1]
    if len(numbers) != 3 or numbers[2] <= 0 or numbers[1] < numbers[0]:
        example = "2:10:2" if kind is int else "0.5:1:0.1"
        raise ArgumentTypeError(f"{text!r} is not a rising range first:last:step, such as {example}")
    first, last, step = (Fraction(str(number)) for number in numbers)  # Exact, so 0.1 + 0.2 is 0.3.
    size = (last - first) // step + 1
    if size > MAX_POINTS:
        raise ArgumentTypeError(f"{text!r} has more than {MAX_POINTS:,} values")
    return [kind(first + k * step) for k in range(size)]

"""What becomes of a value that misses its conditions: silence, a warning or an error."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

import numpy as np

from .errors import InvalidChannelError
from .text import rounded_up
from .threads import quietly

MENDED = 1e-3  # what an ODE solver leaves at its default tolerances
HOPELESS = 100.0  # nothing of the value would be left in the nearest valid one
EXACT_READING = 2e-5  # another reading that fits as well as six digits can is no accident
LOOSE_READING = 0.1  # what the noise of a tomography leaves

_T = TypeVar("_T")
Hint = Callable[[float], str]  # names the other conventions in which a value has at most this defect


class Defect(NamedTuple):
    """By how much a value misses one condition. A derivative's `size` is relative to its largest entry."""

    size: float
    is_rounding: bool
    fault: str
    cure: str


class Repair(NamedTuple):
    """The user's `repair`, if any, and the advice for giving one, with {0} in place of `repair=...`."""

    limit: float | None = None
    how: str = "pass {0}"


STRICT = Repair(0.0, "")


def through(method: str) -> str:
    """The advice for a value that only this method of a strategy can mend, wherever it is then used."""
    return f"pass {{0}} to s.{method} (for use elsewhere, read it back from s.to_networkx())"


def warn(message: str) -> None:
    """A `RuntimeWarning` at the user's own line, however deep the call."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "qmetro_graph":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


@contextmanager
def silence() -> Iterator[None]:
    """For the many evaluations of a function of θ, whose defects were reported at the first."""
    with quietly(), np.errstate(all="ignore"):
        yield


def worst(defects: Iterable[Defect]) -> float:
    """The measure that `repair` limits: the largest defect that is not rounding."""
    return max((defect.size for defect in defects if not defect.is_rounding), default=0.0)


def repair_for(size: float) -> str:
    """The argument that mends a defect of this size."""
    return f"repair={rounded_up(size, 2)}"


def settle(defects: Sequence[Defect], where: str, repair: Repair, hint: Hint | None = None) -> bool:
    """Whether there is more than rounding to mend. It warns unless asked to mend, and raises if too much."""
    real, size = [defect for defect in defects if not defect.is_rounding], worst(defects)
    if not real:
        return False
    limit = MENDED if repair.limit is None else min(repair.limit, HOPELESS)
    mendable = all(defect.size <= HOPELESS for defect in real)
    advice = repair.how.format(repair_for(size)) if mendable else ""
    for defect in real:
        if not defect.size <= limit:
            other = hint(max(EXACT_READING, min(LOOSE_READING, size / 5))) if hint else ""
            message = f"{where}: {defect.fault}. {other or defect.cure}"
            message += f" The largest defect is {rounded_up(size, 3)}." * bool(advice)
            if advice and not other:
                effect = ", and the nearest valid value takes its place" * ("{0}" in repair.how)
                message += f" If it is only the error of a measurement or a solver, {advice}{effect}."
                if hint and (rival := hint(min(LOOSE_READING, 2 * size))):
                    message += f" But check its source, since another reading fits about as well: {rival}"
            error = InvalidChannelError(message)
            error._defect = size
            raise error
    other = hint(min(EXACT_READING, size / 100)) if hint else ""
    if other or repair.limit is None:
        fault = max(real, key=lambda defect: defect.size).fault
        quieter = f"To mend it without this warning, {advice}."
        warn(f"{where}: a defect of {rounded_up(size, 3)} was mended: {fault}. {other or quieter}")
    return True


def settle_each(readers: Iterable[Callable[[], _T]]) -> list[_T]:
    """Read the parts of one value. The worst part's error is raised, so that its `repair` mends them all."""
    values, errors = [], []
    for reader in readers:
        try:
            values.append(reader())
        except InvalidChannelError as error:
            if error._defect is None:
                raise
            errors.append(error)
    if errors:
        raise max(errors, key=lambda error: error._defect or 0.0)
    return values

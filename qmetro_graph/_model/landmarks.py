"""The times at which a user's function of time may do something brief.

No grid finds every pulse, but a function must compare its argument with the pulse's time, or subtract that.
So it is called with a number that notes where each expression a·t + b that is made of it passes zero.
What is found only adds points at which to look, so a function that cannot be watched loses nothing else.
"""

import contextlib
import operator
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .arrays import Array
from .foreign.common import is_instance

_MOST = 3 * 4096  # places on the time axis; each time that is followed up takes three
_FIRST = 33


class _Watched(np.float64):
    """An expression with this `slope` in the time, at the time `now`. Its zeros go to `seen`."""

    slope: float
    now: float
    seen: list[float]

    def made(self, value: float, slope: float) -> "_Watched":
        new = _Watched(value)
        new.slope, new.now, new.seen = slope, self.now, self.seen
        new.meets(0.0)
        return new

    def meets(self, level: Any, slope: float = 0.0) -> None:
        if self.slope != slope:
            self.seen.extend(np.ravel(self.now + (level - float(self)) / (self.slope - slope)))

    def __neg__(self) -> Any:
        return self.made(-float(self), -self.slope)

    def __abs__(self) -> Any:
        return -self if float(self) < 0 else self

    def __mod__(self, period: Any) -> Any:
        if not isinstance(period, int | float):
            return float(self) % period
        rest = self.made(float(self) % float(period), self.slope)
        rest.meets(float(period))
        return rest

    __hash__ = np.float64.__hash__


def _watching(act: Callable[[Any, Any], Any], reflected: bool) -> Callable[[_Watched, Any], Any]:
    def method(own: _Watched, other: Any) -> Any:
        theirs, other = (other.slope, float(other)) if isinstance(other, _Watched) else (0.0, other)
        result = act(other, float(own)) if reflected else act(float(own), other)
        if not isinstance(other, int | float | np.integer | np.ndarray) or np.iscomplexobj(other):
            return result
        if act in (operator.mul, operator.truediv):
            is_affine = not (theirs or np.ndim(other) or (reflected and act is operator.truediv))
            return own.made(result, act(own.slope, other)) if is_affine else result
        if act in (operator.add, operator.sub) and not np.ndim(other):
            return own.made(result, act(theirs, own.slope) if reflected else act(own.slope, theirs))
        own.meets(-other if act is operator.add else other, theirs)
        return result

    return method


for _name in ("add", "sub", "mul", "truediv", "lt", "le", "gt", "ge"):
    setattr(_Watched, f"__{_name}__", _watching(getattr(operator, _name), False))
    if len(_name) > 2:
        setattr(_Watched, f"__r{_name}__", _watching(getattr(operator, _name), True))


def _contents(value: Any, depth: int = 0) -> Iterator[Any]:
    """What an object of QuTiP's holds: it hands its functions plain numbers, so they are called apart."""
    if depth > 12 or is_instance(value, "qutip", "Qobj"):
        return
    if type(value).__module__.startswith("qutip"):
        with contextlib.suppress(Exception):
            yield from _contents(value.__reduce__()[1:], depth + 1)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _contents(item, depth + 1)
    elif not isinstance(value, type):
        yield value


def _call(function: Callable[..., Any], time: Any, arguments: dict[str, Any]) -> None:
    for more, named in (((), arguments), ((arguments,), {})):
        with contextlib.suppress(Exception):
            function(time, *more, **named)
            return


def landmarks(function: Any, start: float, stop: float) -> Array:
    """The times that a function singles out, within the interval or not. A spline's are its knots."""
    held = list(_contents(function))
    arguments = {key: value for own in held if isinstance(own, dict) for key, value in own.items()}
    grids = (getattr(own, "x", own) for own in held)
    found = [t for own in grids if isinstance(own, np.ndarray) and own.dtype == float for t in own.ravel()]
    tick = 64 * float(np.spacing(max(abs(start), abs(stop))))
    for own in filter(callable, held):
        waiting = list(np.linspace(start, stop, _FIRST))
        known: set[float] = set()
        while waiting and len(known) < _MOST:
            time = _Watched(now := waiting.pop())
            time.slope, time.now, time.seen = 1.0, now, []
            with warnings.catch_warnings(action="ignore"):
                _call(own, time, arguments)
            for mark in filter(np.isfinite, time.seen):
                if (place := float(mark) // tick) not in known:
                    known.update((place - 1, place, place + 1))
                    found.append(mark)
                    waiting += [t for t in (mark - 2 * tick, mark + 2 * tick) if start < t < stop]
    return np.unique(found)

"""The times at which a user's function of time may do something brief.

No grid finds every pulse, but a function must compare its argument with the pulse's time, or subtract that.
So it is called with a number that notes where each expression a·t + b that is made of it passes zero.
If it hides its argument from that, the time is most likely among the numbers that it holds.
What is found only adds points at which to look, so a function that cannot be watched loses nothing else.
"""

import contextlib
import gc
import operator
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ..arrays import Array
from ..foreign.common import is_instance
from ..threads import quietly

_MOST = 3 * 4096  # places on the time axis; each time that is followed up takes three
_FIRST, _DEEPEST = 33, 8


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
            with quietly():
                _call(own, time, arguments)
            for mark in filter(np.isfinite, time.seen):
                if (place := float(mark) // tick) not in known:
                    known.update((place - 1, place, place + 1))
                    found.append(mark)
                    waiting += [t for t in (mark - 2 * tick, mark + 2 * tick) if start < t < stop]
    return np.unique(found)


def _reached(value: Any) -> list[Any]:
    """What a function can read. Those of libraries hold nothing of the user's."""
    if isinstance(value, FunctionType):
        if "site-packages" in value.__code__.co_filename:
            return []
        named = [value.__globals__.get(name) for name in value.__code__.co_names]
        cells = [own for cell in value.__closure__ or () for own in gc.get_referents(cell)]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *cells, *named]
    if isinstance(value, CodeType):
        return list(value.co_consts)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, dict | list | tuple):
        return list(islice(value.values() if isinstance(value, dict) else value, _MOST))
    if isinstance(value, np.ndarray):
        return value.ravel().tolist() if value.dtype == float and value.size <= _MOST else []
    is_plain = not isinstance(value, type | ModuleType)
    return [getattr(value, "__dict__", None)] if is_plain and value is not None else []


def numbers_in(function: Any, start: float, stop: float) -> Array:
    """The times within the interval that a function holds as numbers, those nearest to hand first."""
    level, seen, found = list(_contents(function)), dict[int, Any](), list[float]()
    for _ in range(_DEEPEST):
        found += [float(own) for own in level if isinstance(own, int | float) and start < own < stop]
        new = {id(own): own for own in level if not isinstance(own, int | float) and id(own) not in seen}
        seen |= new
        level = list(islice((each for own in new.values() for each in _reached(own)), 4 * _MOST))
    return np.array(list(dict.fromkeys(found))[:_MOST])

"""Reading operators that depend on time: functions, and QuTiP's `QobjEvo` and list form."""

import inspect
from collections.abc import Callable
from numbers import Number
from typing import Any

import numpy as np

from ..arrays import Array
from ..cp_map import CPMap
from ..defects import warn
from ..errors import ArgumentError, InvalidChannelError, QMetroError
from ..foreign import is_foreign, is_foreign_channel, qutip
from ..foreign.common import is_instance
from ..inputs import as_array, as_parameter, is_mapping, listed
from .landmarks import landmarks, numbers_in
from .timeline import Timeline, smooth_pieces, total

_LOOKS_AT_NUMBER, _LOOKS_AT_MATRIX = 2**14, 2**12  # evenly spread times, before any piece is fitted
_BATCH = 2**20  # entries

Function = Callable[[float], Any]
Reader = Callable[[Any, str], Array]  # from a constant and its name to its checked matrix


def as_times(t: Any, where: str) -> Array:
    """The start, any times between, and the stop. A duration starts at 0."""
    t = listed(t)
    if not (isinstance(t, list | tuple | range) or getattr(t, "ndim", 0) > 0):
        if (time := as_parameter(t, f"{where}: t")) < 0:
            raise InvalidChannelError(f"{where}: t must not be negative; got {time}.")
        return np.array([0.0, time])
    times = np.array([as_parameter(time, f"{where}: each time in t") for time in t])
    if len(times) < 2 or np.diff(times).min() < 0:
        raise InvalidChannelError(
            f"{where}: t must be a duration, or (start, stop) with start ≤ stop, or rising times from the "
            f"start to the stop; got {t!r:.60}."
        )
    return times


def _is_function(value: Any) -> bool:
    return callable(value) and not is_foreign(value) and not isinstance(value, CPMap)


def _rank(value: Any) -> int:
    """The number of axes, going by first items; 2 for what stands for an operator."""
    if isinstance(value, list | tuple):
        return 1 + (_rank(value[0]) if value else 0)
    return 0 if isinstance(value, Number | str) else getattr(value, "ndim", 2)


def is_timed(value: Any) -> bool:
    """Whether a function, or an operator with a coefficient, is anywhere in it."""
    if is_mapping(value):
        return any(map(is_timed, value.values()))
    if not isinstance(value, list | tuple):
        return _is_function(value)
    if not value or isinstance(value[0], Number):
        return False
    return (len(value) == 2 and _rank(value[0]) == 2 and _rank(value[1]) < 2) or any(map(is_timed, value))


def of_time(function: Any, where: str) -> Function:
    """QuTiP's older functions take `args` too. Any error is given its time."""
    more: tuple[Any, ...] = ()
    try:
        inspect.signature(function).bind(0.0)
    except TypeError:
        more = ({},)
    except ValueError:  # it has no signature to read
        pass

    def call(time: float) -> Any:
        try:
            return function(time, *more)
        except (QMetroError, MemoryError):
            raise
        except Exception as error:
            cure = " It must take the time alone: bind other arguments, as qutip.QobjEvo(H, args=...) does."
            raise InvalidChannelError(
                f"{where} fails at t = {time:.6g} with {type(error).__name__}: {error}.{cure * bool(more)}"
            ) from error

    return call


class TimedReader:
    """Turns operators into tables over `times`. The user's functions are never called again."""

    def __init__(self, times: Array, where: str) -> None:
        self.times, self.where = times, where
        self.middle = float(times[0] + 0.382 * (times[-1] - times[0]))
        self._numbers: dict[int, tuple[Any, Timeline]] = {}

    def peek(self, function: Any, name: str) -> Any:
        """One value of a function."""
        return of_time(function, f"{self.where}: {name}")(self.middle)

    def is_pair(self, value: Any, name: str) -> bool:
        """Whether it is [operator, coefficient]."""
        if not (isinstance(value, list | tuple) and len(value) == 2 and _rank(value[0]) == 2):
            return False
        return _rank(self.peek(value[1], name) if _is_function(value[1]) else value[1]) < 2

    def operator(self, value: Any, name: str, read: Reader) -> Timeline:
        """A constant, a function, a `QobjEvo`, a pair [operator, coefficient], or a list of those to add."""
        where = f"{self.where}: {name}"
        if is_instance(value, "qutip", "QobjEvo"):
            terms = value.to_list()
            if all(qutip.owns(term) or qutip.owns(term[0]) for term in terms):
                return total([self.operator(term, name, read) for term in terms], where)
            return self._table(value, terms, name, read)
        if _is_function(value):
            return self._table(value, value, name, read)
        if not is_timed(value):
            return Timeline.constant(read(value, name), self.times)
        if not self.is_pair(value, name) or is_timed(value[0]):
            return total([self.operator(term, name, read) for term in value], where)
        matrix, line = read(value[0], name), self._coefficient(value[1], f"a coefficient of {name}")
        return line.with_parts(np.multiply.outer(line.parts, matrix))

    def _coefficient(self, value: Any, name: str) -> Timeline:
        if id(value) not in self._numbers:
            self._numbers[id(value)] = value, self._new_coefficient(value, name)
        return self._numbers[id(value)][1]

    def _new_coefficient(self, value: Any, name: str) -> Timeline:
        where = f"{self.where}: {name}"
        if isinstance(value, str):
            raise ArgumentError(
                f"{where} is the text {value!r:.40}, which is not run here. Give a function of time, or "
                "pass qutip.QobjEvo(H, args=...)."
            )
        if _is_function(value):
            return self._table(value, value, name, lambda own, at: as_array(own, f"{self.where}: {at}"))
        values = as_array(value, where)
        if not values.ndim:
            return Timeline.constant(values, self.times)
        if values.shape != self.times.shape or np.diff(self.times).min() <= 0:
            raise InvalidChannelError(
                f"{where} has {len(values)} values, so t must be the {len(values)} rising times to which "
                "they belong."
            )
        from scipy.interpolate import CubicSpline  # noqa: PLC0415  (slow to import)

        return Timeline.of(CubicSpline(self.times, values), self.times, where)

    def _table(self, function: Any, watched: Any, name: str, read: Reader) -> Timeline:
        where, (start, stop) = f"{self.where}: {name}", self.times[[0, -1]]
        call, shape = of_time(function, where), (first := read(self.peek(function, name), name)).shape
        if start == stop:
            return Timeline.constant(first, self.times)

        def checked(time: float, value: Any) -> Array:
            matrix = np.asarray(read(value, f"{name} at t = {time:.6g}"))
            if matrix.shape != shape:
                raise InvalidChannelError(
                    f"{where} changes its shape, from {shape} at t = {self.middle:.6g} to {matrix.shape} at "
                    f"t = {time:.6g}."
                )
            return matrix

        def sample(times: Array) -> Array:
            found = np.empty((len(times), *shape), complex)
            for k, time in enumerate(times.tolist()):
                value = call(time)
                value = value.full() if qutip.owns(value) and not is_foreign_channel(value) else value
                is_plain = isinstance(value, np.ndarray) and value.dtype.kind in "iufc"
                fits = value.shape == shape if is_plain else isinstance(value, Number) and not shape
                found[k] = value if fits else checked(time, value)
            if len(bad := times[~np.isfinite(found).reshape(len(times), first.size).all(axis=1)]):
                raise InvalidChannelError(
                    f"{where} is NaN or infinite at t = {bad[0]:.6g}. Look for a division by zero, or the "
                    "root of a negative number."
                )
            return found

        probe = np.random.default_rng(0).normal(size=2 * first.size).view(complex)

        def sketch(times: Array) -> Array:
            """One number that changes whenever an entry does."""
            batches = np.array_split(times, 1 + len(times) * first.size // _BATCH)
            return np.concatenate([sample(own).reshape(len(own), first.size) @ probe for own in batches])

        marks, count = landmarks(watched, start, stop), _LOOKS_AT_MATRIX if shape else _LOOKS_AT_NUMBER
        edges = np.union1d(self.times, marks[(start < marks) & (marks < stop)])
        with np.errstate(all="ignore"):
            edges = smooth_pieces(sketch, edges, count, numbers_in(watched, start, stop), where)
            line = Timeline.of(sample, edges, where)
        if not (shape or line.parts.any() or marks.any()):
            warn(
                f"{where} is zero at all of {count} times from {start:.6g} to {stop:.6g}. If it has a pulse "
                "between those, name a time within it: t=(start, time, stop)."
            )
        return line

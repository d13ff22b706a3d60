"""Reading the terms of a Lindblad equation that depend on time."""

import math
from collections.abc import Mapping
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InvalidChannelError
from ..foreign import is_foreign_channel
from ..foreign.common import UNKNOWN, Factors, is_instance
from ..inputs import as_matrix, as_square
from ..limits import require_memory
from ..linalg import dagger, hermitian_part
from ..spans import triangle
from ..subsystems import agreed, subsystems_of
from .reading import (
    WHERE,
    hamiltonian,
    require_energy,
    require_matching,
    require_physical,
    superoperator,
    unphysical,
)
from .timed_reading import TimedReader, is_timed, of_time
from .timeline import GAUSS, Timeline, on_one_basis


class _Term(NamedTuple):
    line: Timeline
    is_super: bool


class _Reader(TimedReader):
    """It learns the dimension from the first operator, and the subsystems from all."""

    dim = 0
    factors: Factors = UNKNOWN

    def term(self, value: Any, name: str) -> _Term:
        kinds: set[bool] = set()

        def read(own: Any, at: str) -> Array:
            kinds.add(is_foreign_channel(own))
            if len(kinds) > 1:
                raise InvalidChannelError(
                    f"{self.where}: {name} mixes operators and superoperators. Make all its terms one kind."
                )
            if True in kinds:
                matrix, factors = superoperator(own, at, self.dim)
            else:
                where, factors = f"{self.where}: {at}", subsystems_of(own, self.where)
                matrix = as_matrix(own, where, (self.dim,) * 2) if self.dim else as_square(own, where)
            self.factors = agreed(self.factors, factors, self.where)
            self.dim = math.isqrt(len(matrix)) if True in kinds else len(matrix)
            require_memory(256 * matrix.size, f"{self.where}: {name}", "Truncate the system or the bath")
            return np.asarray(matrix)

        line = self.operator(value, name, read)
        if True in kinds:
            defects = [np.concatenate([own.ravel() for own in unphysical(part)]) for part in line.parts]
            if worst := _worst(line, np.array(defects), name):
                require_physical(*worst)
        return _Term(line, True in kinds)

    def zero(self) -> _Term:
        return _Term(Timeline.constant(np.zeros((self.dim,) * 2), self.times), False)

    def energy(self, value: Any, name: str) -> _Term:
        """Its terms need not be Hermitian, as in a·f + a†·f*, but their sum must be."""
        line, is_super = self.term(value, name)
        if is_super:
            return _Term(line, True)
        if worst := _worst(line, line.parts - dagger(line.parts), name):
            hamiltonian(*worst)
        return _Term(line.with_parts(hermitian_part(line.parts)), False)

    def jumps(self, value: Any, name: str) -> list[_Term]:
        return [self.term(item, f"{name}[{k}]") for k, item in enumerate(self._items(value, name))]

    def _items(self, value: Any, name: str) -> list[Any]:
        """A function may return all the jumps, and one jump needs no list around it."""
        if value is None:
            return []
        if is_timed(value) and callable(value) and not is_instance(value, "qutip", "QobjEvo"):
            count = len(first) if _is_list(first := self.peek(value, name)) else None
            return [value] if count is None else [self._item(value, k, count, name) for k in range(count)]
        return list(value) if _is_list(value) and not self.is_pair(value, name) else [value]

    def _item(self, function: Any, k: int, count: int, name: str) -> Any:
        call = of_time(function, f"{self.where}: {name}")

        def item(time: float) -> Any:
            if not _is_list(found := call(time)) or len(found) != count:
                raise InvalidChannelError(
                    f"{self.where}: {name} changes its shape: it returns {count} operators at t = "
                    f"{self.middle:.6g}, but not at t = {time:.6g}. Give zeros for a jump that is off."
                )
            return found[k]

        return item


def _worst(line: Timeline, defects: Array, name: str) -> tuple[Array, str] | None:
    """The operator and its name at the time when the parts' `defects` add up to most, beyond round-off."""
    values = line.coefficients(GAUSS).reshape(-1, len(line.parts))
    sizes, sums = (
        np.abs(values @ triangle(own.reshape(len(own), -1).T).T).max(axis=1) for own in (line.parts, defects)
    )
    if sums.max() <= 1e-11 * sizes.max():
        return None
    piece, place = divmod(worst := int(sums.argmax()), len(GAUSS))
    time = np.interp(GAUSS[place], [-1, 1], line.edges[piece : piece + 2])
    at = f"{name} at t = {time:.6g}" if len(line.parts) > 1 else name
    return np.tensordot(values[worst], line.parts, 1), at


def _is_list(value: Any) -> bool:
    """Whether it holds operators, and is not one itself."""
    if isinstance(value, np.ndarray):
        return value.ndim == 3 or value.dtype == object or not value.size
    if not isinstance(value, list | tuple):
        return False
    first = value[0] if value else None
    is_row = isinstance(first, list | tuple) and first and isinstance(first[0], Number)
    return not (is_row or isinstance(first, Number) or getattr(first, "ndim", 2) < 2)


def read_equations(
    H: Any, jumps: Any, derivatives: Mapping[Any, tuple[Any, Any]], times: Array
) -> tuple[dict[Any, list[Array]], Factors]:
    """For each parameter's (dH, djumps), the arrays of a `Driven`. All have one basis of functions."""
    require_energy(H)
    reader = _Reader(times, WHERE)
    sides = [[reader.energy(H, "H"), *reader.jumps(jumps, "jumps")]]
    for name, (dH, djumps) in derivatives.items():
        key = "" if name is None else f"[{name!r}]"
        noise = (
            [reader.zero()] * (len(sides[0]) - 1) if djumps is None else reader.jumps(djumps, f"djumps{key}")
        )
        moves = [not own.is_super and own.line.parts.any() for own in noise]
        require_matching([own.is_super for own in sides[0][1:]], moves)
        sides.append([reader.zero() if dH is None else reader.energy(dH, f"dH{key}"), *noise])
    lines = [own.line for side in sides for own in side]
    if times[0] < times[-1]:
        lines = on_one_basis(lines, WHERE)
    parts = iter(line.parts for line in lines)
    (operators, whole), *slopes = (
        _stacks([(next(parts), term.is_super) for term in side], reader.dim) for side in sides
    )
    found = [[lines[0].edges, lines[0].series, operators, own, whole, dwhole] for own, dwhole in slopes]
    return dict(zip(derivatives, found, strict=True)), reader.factors


def _stacks(terms: list[tuple[Array, bool]], dim: int) -> tuple[Array, Array]:
    """The operators (parts, terms, d, d), zero where a term is a superoperator; and the sum of those."""
    operators = [np.zeros((len(own), dim, dim), complex) if is_super else own for own, is_super in terms]
    whole = [own for own, is_super in terms if is_super] or [np.zeros((0, dim**2, dim**2), complex)]
    return np.stack(operators, axis=1), np.sum(whole, axis=0)

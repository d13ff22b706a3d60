"""The one place where users' numbers and arrays are read. `where` names the argument or node, for errors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from numbers import Number, Real
from typing import Any, TypeGuard, cast

import numpy as np
from scipy.sparse import issparse

from .arrays import Array
from .errors import ArgumentError, InvalidChannelError, QMetroError
from .foreign import foreign_array, foreign_sparse, is_foreign_channel, qutip
from .limits import require_memory
from .sparse import Sparse, as_sparse, entries, from_scipy, held


def listed(value: Any, deep: bool = True) -> Any:
    """An iterator as a list, which can be read twice; if `deep`, also one in a list or a mapping."""
    value = list(value) if isinstance(value, Iterator) else value
    if deep and type(value) in (list, tuple) and value and not isinstance(value[0], Number):
        return type(value)(listed(item, False) for item in value)
    if deep and is_mapping(value):
        return {name: listed(item, False) for name, item in value.items()}
    return value


def is_mapping(value: Any) -> TypeGuard[Mapping[Any, Any]]:
    """SciPy's DOK arrays are dictionaries too, but count as arrays."""
    return isinstance(value, Mapping) and not issparse(value)


def _plain(value: Any, where: str, keep_bras: bool, sparse: bool) -> Any:
    """The same nesting, with every foreign object replaced by its array."""
    if isinstance(value, np.ndarray) and (value.dtype != object or value.ndim == 0):
        require_memory(16 * value.size, where, "Use fewer or smaller systems")
        return value
    if isinstance(value, Number | Sparse):
        return value
    if value is None or isinstance(value, str | bytes):
        raise TypeError("not a number")
    if is_mapping(value):
        raise InvalidChannelError(
            f"{where}: expected an array, but got a mapping of {', '.join(map(repr, value)):.80}. Pick one "
            "item. For several parameters at once, use state_qfim, exact.parallel_cost or optimize."
        )
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Sequence | Iterator):
        items = [_plain(item, where, keep_bras, sparse) for item in value]
        if sparse and any(isinstance(item, Sparse) for item in items):
            return np.concatenate([_numbers(item)[None] for item in items])
        return items
    if is_foreign_channel(value):
        raise InvalidChannelError(
            f"{where}: expected a ket or an operator, but this {type(value).__name__} is a superoperator. "
            "A channel goes alone, not in a list, to Channel.from_choi or s.control, and a Liouvillian to "
            "Channel.from_lindblad."
        )
    value = value.dag() if qutip.is_bra(value) and not keep_bras else value
    if sparse and (matrix := foreign_sparse(value, where)) is not None:
        return from_scipy(matrix)
    array = foreign_array(value, where)
    if array is None and callable(value):
        raise InvalidChannelError(
            f"{where}: expected numbers, but got a {type(value).__name__}. Operators that depend on time "
            "go to Channel.from_lindblad, and a function of θ to Channel.from_function."
        )
    return value if array is None else array


def _numbers(value: Any, sparse: bool = True) -> Array:
    return cast(Array, value) if sparse and isinstance(value, Sparse) else np.array(value, complex, order="C")


def as_array(value: Any, where: str, keep_bras: bool = False, *, sparse: bool = False) -> Array:
    """A new, finite, complex array of any shape. A bra stands for its ket, unless `keep_bras`.

    With `sparse`, it is sparse if it is large and mostly zero, however it was given.
    """
    try:
        array = _numbers(_plain(value, where, keep_bras, sparse), sparse)
    except QMetroError:
        raise
    except (TypeError, ValueError, OverflowError, RecursionError):
        raise InvalidChannelError(
            f"{where}: this {type(value).__name__} cannot be read as an array of numbers. "
            "Give numbers only, in rows of one length and matrices of one shape."
        ) from None
    if not np.isfinite(entries(array)).all():
        own = as_sparse(array)
        index = tuple(map(int, np.unravel_index(own.places[~np.isfinite(own.values)][0], own.shape)))
        raise InvalidChannelError(
            f"{where}: the entry at {index} is NaN or infinite. "
            "Look for a division by zero, or the root of a negative number, where it was computed."
        )
    return held(array)[0] if sparse else array


def as_matrix(value: Any, where: str, shape: tuple[int, int] | None = None, *, sparse: bool = False) -> Array:
    """A new, finite, complex matrix, of the given shape if there is one."""
    matrix = as_array(value, where, sparse=sparse)
    if matrix.ndim != 2 or matrix.size == 0 or shape not in (None, matrix.shape):
        wanted = "a matrix" if shape is None else f"a {shape[0]}×{shape[1]} matrix"
        raise InvalidChannelError(f"{where}: expected {wanted}, but got an array of shape {matrix.shape}.")
    return matrix


def as_square(value: Any, where: str, *, sparse: bool = False) -> Array:
    """A new, finite, complex square matrix."""
    matrix = as_matrix(value, where, sparse=sparse)
    if matrix.shape[0] != matrix.shape[1]:
        raise InvalidChannelError(f"{where}: expected a square matrix, but got shape {matrix.shape}.")
    return matrix


def as_operators(value: Any, where: str, kets: bool = False) -> Array:
    """A stack (count, rows, columns), from a list of matrices, one matrix or, if `kets`, a flat column."""
    stack = as_array(value, where, keep_bras=True, sparse=True)
    stack = stack.reshape(-1, 1) if kets and stack.ndim == 1 else stack
    if stack.ndim not in (2, 3) or stack.size == 0:
        raise InvalidChannelError(
            f"{where}: expected a list of one or more matrices, but got an array of shape {stack.shape}."
        )
    return stack if stack.ndim == 3 else stack[None]


def as_real(value: Any, where: str, error: type[QMetroError] = ArgumentError) -> float:
    """A finite real number; `error` is raised for a number that is NaN, infinite or complex."""
    try:
        if isinstance(value, str | bytes) or np.ndim(value) != 0:
            raise TypeError("not a number")
        number = complex(value)
    except (TypeError, ValueError, OverflowError):
        raise ArgumentError(f"{where} must be a real number; got {value!r:.60}.") from None
    if number.imag != 0 or not math.isfinite(number.real):
        raise error(f"{where} must be a finite real number, not NaN or complex; got {value!r}.")
    return number.real


def as_parameter(value: Any, where: str) -> float:
    """A finite real number that goes into a channel, which a NaN would make invalid."""
    return as_real(value, where, InvalidChannelError)


def as_repair(value: Any, where: str) -> float | None:
    """The largest defect to mend, or None."""
    if value is None:
        return None
    if isinstance(value, bool | np.bool_) or (limit := as_real(value, f"{where}: repair")) < 0:
        raise ArgumentError(f"{where}: repair is the largest defect to mend, such as 0.05; got {value!r}.")
    return limit


def is_whole(value: Any) -> bool:
    """Whether `value` is a whole number, such as 2, 2.0 or np.int8(2)."""
    if type(value) is int:
        return True
    value = value.item() if isinstance(value, np.ndarray) and not value.ndim else value
    return isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()


def as_count(value: Any, where: str) -> int:
    """A whole number, at least 1."""
    if not is_whole(value) or value < 1:
        raise ArgumentError(f"{where} must be a whole number, at least 1; got {value!r:.60}.")
    return int(value)


def as_counts(value: Any, where: str) -> tuple[int, ...]:
    """Whole numbers, each at least 1, from a sequence or from one number."""
    several = isinstance(value, Sequence | Iterator) or getattr(value, "ndim", 0) > 0
    return tuple(as_count(item, where) for item in (value if several else [value]))


def as_pair(value: Any, where: str) -> tuple[int, int]:
    """Dimensions (in, out), from a pair or from one number for both."""
    counts = as_counts(value, where)
    if len(counts) not in (1, 2):
        raise ArgumentError(f"{where} must be one number or a pair (in, out); got {value!r:.60}.")
    return counts[0], counts[-1]

"""Reading a script's numbers and arrays. `where` names the argument, for errors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from qmetro_graph import ArgumentError, InvalidChannelError, TooLargeError, memory_limit

Array: TypeAlias = NDArray[Any]

TOLERANCE = 2e-5  # what numbers typed to six digits may miss a condition by


def require_memory(
    entries: float, what: str, cure: str = "Keep its factors apart in a TensorNetwork"
) -> None:
    """Refuse to make this many complex numbers if they pass the memory limit."""
    if 16 * entries > memory_limit():
        raise TooLargeError(
            f"{what} needs about 10^{math.log10(16 * entries):.1f} bytes, over the limit of "
            f"{memory_limit():.3g}. {cure}, or raise the limit with qmetro_graph.set_memory_limit(bytes)."
        )


def is_foreign_channel(value: Any) -> bool:
    """Whether this is a channel of QuTiP or Qiskit, whose matrix is in another order than ours."""
    return getattr(value, "issuper", False) or hasattr(value, "is_cptp")


def refuse_names(value: Any, where: str) -> None:
    if isinstance(value, Mapping) and not issparse(value):
        raise InvalidChannelError(
            f"{where}: this interface is for one parameter, but got a mapping of {list(value)!s:.80}. Pick "
            "one item; for several, use qmetro_graph.Channel and qmetro_graph.optimize."
        )


def _plain(value: Any, where: str) -> Any:
    if is_foreign_channel(value) and isinstance(value.data, list):  # Qiskit's Kraus
        return value.data
    if value is None or isinstance(value, str | bytes) or is_foreign_channel(value):
        raise TypeError
    if isinstance(value, Sequence | Iterator) or (isinstance(value, np.ndarray) and value.dtype == object):
        return [_plain(item, where) for item in value]
    require_memory(math.prod(getattr(value, "shape", ())), f"{where}, as a dense array,")
    dense = next((name for name in ("full", "toarray", "to_matrix") if hasattr(value, name)), None)
    return value if dense is None else getattr(value, dense)()


def as_operators(value: Any, where: str, shape: tuple[int, ...] | None = None) -> Array:
    """A new stack (count, rows, columns), from a list of matrices or from one."""
    refuse_names(value, where)
    try:
        stack = np.array(_plain(value, where), dtype=complex, ndmin=2)
    except TooLargeError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InvalidChannelError(f"{where}: give numbers only, in matrices of one shape.") from None
    stack = stack[None] if stack.ndim == 2 else stack
    if stack.ndim != 3 or not stack.size or shape not in (None, stack.shape):
        wanted = "matrices" if shape is None else "{} of size {}×{}".format(*shape)
        raise InvalidChannelError(f"{where}: expected {wanted}, but got the shape {stack.shape}.")
    if not np.isfinite(stack).all():
        raise InvalidChannelError(f"{where}: an entry is NaN or infinite. Check where it was computed.")
    return stack


def as_square(value: Any, where: str, size: int | None = None) -> Array:
    """A new square matrix, of the given size if there is one."""
    stack = as_operators(value, where)
    size = size or stack.shape[1]
    if stack.shape != (1, size, size):
        raise InvalidChannelError(f"{where}: expected one {size}×{size} matrix, but got {stack.shape}.")
    return stack[0]


def as_real(value: Any, where: str, error: type[Exception] = InvalidChannelError) -> float:
    """`error` is raised for a number that is NaN, infinite or complex."""
    if isinstance(value, str) or np.ndim(value) or not hasattr(value, "conjugate"):
        raise ArgumentError(f"{where} must be a real number; got {value!r:.60}.")
    if (number := complex(value)).imag or not math.isfinite(number.real):
        raise error(f"{where} must be a finite real number; got {value!r}.")
    return number.real


def as_count(value: Any, where: str) -> int:
    """A whole number, at least 1."""
    value = value.item() if isinstance(value, np.ndarray | np.generic) and not value.ndim else value
    is_whole = value.is_integer() if isinstance(value, float) else isinstance(value, Integral)
    if isinstance(value, bool) or not is_whole or value < 1:
        raise ArgumentError(f"{where} must be a whole number, at least 1; got {value!r:.60}.")
    return int(value)


def as_counts(value: Any, where: str) -> list[int]:
    """Whole numbers, from a sequence or from one."""
    return [as_count(item, where) for item in (value if np.iterable(value) else [value])]

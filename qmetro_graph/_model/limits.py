"""The memory limit that every large computation is checked against before it allocates."""

import math
from numbers import Real

from .errors import ArgumentError, TooLargeError

LARGE_CHOI = 256  # rows of a Choi matrix, above which a channel is worked on as Kraus operators
_DEFAULT = 4e9

_limit = _DEFAULT


def memory_limit() -> float:
    """The most memory, in bytes, that one computation may be predicted to need (4 GB at import)."""
    return _limit


def set_memory_limit(limit: float) -> float:
    """Set the memory limit of this process, in bytes, and return the previous one."""
    global _limit
    if isinstance(limit, bool) or not isinstance(limit, Real) or not float(limit) > 0:
        raise ArgumentError(f"limit must be a positive number of bytes, such as 16e9; got {limit!r}")
    previous, _limit = _limit, float(limit)
    return previous


def patience() -> float:
    """The factor on every limit of time: whoever raises the memory limit waits longer in proportion."""
    return max(1.0, _limit / _DEFAULT)


def format_bytes(size: float) -> str:
    """A size for people to read. It takes integers too large for a float."""
    if size >= 10**15:
        return f"10^{math.log10(size):.0f} bytes"
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= scale:
            return f"{size / scale:.3g} {unit}"
    return f"{size:.0f} bytes"


def require_memory(size: float, what: str, cure: str) -> None:
    """Raise `TooLargeError` if `what` is predicted to need more than the limit; `size` is in bytes."""
    if size > _limit:
        needed = f"about {format_bytes(size)}" if size < 10**30 else "more than 10^30 bytes"  # callers cap it
        raise TooLargeError(
            f"{what} needs {needed}, over the limit of {format_bytes(_limit)}. "
            f"{cure}, or raise the limit with qmetro_graph.set_memory_limit(bytes)."
        )

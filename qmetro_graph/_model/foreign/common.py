"""What the readers of all libraries share."""

import sys
from typing import TypeAlias

from ..limits import require_memory

# The dimensions of the subsystems of an input and an output, first factor first; () where they are not known.
Factors: TypeAlias = tuple[tuple[int, ...], tuple[int, ...]]
UNKNOWN: Factors = ((), ())


def is_instance(value: object, module: str, *names: str) -> bool:
    """Whether `value` is of one of these classes of a module, which is not imported for the question."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, name, ()) for name in names))


def require_dense(entries: int, where: str) -> None:
    require_memory(16 * entries, f"{where}, as a dense array,", "Use fewer or smaller systems")

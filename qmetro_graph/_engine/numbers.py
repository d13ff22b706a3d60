"""The numbers of uses for which a user asks a bound."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.inputs import as_count, as_counts
from qmetro_graph._model.limits import require_memory

_MOST = 10**12


def read_most(n: Any, where: str, cure: str = "Take a smaller n") -> int:
    """A number of uses, up to which every one gets a value."""
    uses = as_count(n, f"{where}: n")
    require_memory(400 * uses, f"{where}: a value for every number of uses", cure)
    return uses


def read_numbers(n: Any, where: str, step: int = 1) -> tuple[Array, Array]:
    """Rising numbers of uses, and the place among them of each that was asked for.

    A list asks for its entries. One number asks for the multiples of `step` below it, and for itself.
    """
    if isinstance(n, str) or not (isinstance(n, Sequence | Iterator) or getattr(n, "ndim", 0) > 0):
        most = read_most(n, where, "Give n as a list, such as [n], for only the values that you need")
        asked = np.append(np.arange(min(step, most), most, min(step, most)), most)
    else:
        if isinstance(n, Sequence):
            read_most(len(n) or 1, where)
        listed = as_counts(n, f"{where}: each n of the list")
        if not listed or max(listed) > _MOST:
            got = max(listed, default="none")
            raise ArgumentError(f"{where}: n must list numbers of uses from 1 to 10^12; got {got}.")
        asked = np.array(listed, np.int64)
    return np.unique(asked, return_inverse=True)

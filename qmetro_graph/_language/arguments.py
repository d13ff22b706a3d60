"""Reading the builder's plain arguments: numbers, dimensions and names."""

from collections.abc import Iterable, Mapping, Set
from numbers import Number
from typing import Any

import numpy as np

from .._model.errors import ArgumentError, WiringError
from .._model.foreign import qiskit
from .._model.inputs import is_whole
from .._model.nodes import Dims


def is_ordered(value: Any) -> bool:
    """Whether `value` lists items in an order of the user's choosing."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Set | Mapping)


def dimensions(dims: Any, where: str) -> Dims:
    """One dimension, or a sequence of them, as a tuple."""
    listed = list(dims) if is_ordered(dims) else [dims]
    for dim in listed:
        if not is_whole(dim) or dim < 1:
            raise WiringError(
                f"{where} must be a dimension (a whole number of at least 1) or a list of them, such as "
                f"[2, 2]; got {dim!r}."
            )
    return tuple(int(dim) for dim in listed)


def label(value: Any, what: str = "A node's name") -> str:
    """A name as text. Numbers and tuples, which networkx users name nodes by, are spelt out."""
    if not isinstance(value, str | Number | tuple) or value == "":
        raise ArgumentError(f"{what} must be text that is not empty; got {value!r}.")
    return str(value)


def depth(value: Any) -> int:
    """How many indices `value` has, judged by its first items, so that it may be ragged.

    Another library's object counts as a matrix, and a readout error as a list of them.
    """
    count = 0
    while isinstance(value, list | tuple) or (
        isinstance(value, np.ndarray) and value.dtype == object and value.ndim
    ):
        if not len(value):
            return count + 1
        value, count = value[0], count + 1
    if isinstance(value, np.ndarray):
        return count + value.ndim
    return count if isinstance(value, Number | np.generic | str) else count + 2 + qiskit.is_readout(value)

"""The link product of two operators on labelled spaces."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from .arrays import Array
from .errors import ArgumentError, WiringError
from .foreign import foreign_choi, is_foreign_channel
from .inputs import as_array, as_count
from .limits import require_memory
from .subsystems import require_fit, require_on_wires


def _labels(spaces: Any, dims: Mapping[Any, int], name: str) -> list[Hashable]:
    try:
        labels = [spaces] if isinstance(spaces, str) and spaces in dims else list(spaces)
        distinct = set(labels)
    except TypeError:
        raise ArgumentError(f"link: {name} must be a list of labels, such as ['out', 'in'].") from None
    if len(distinct) != len(labels):
        raise WiringError(f"link: {name} = {labels} repeats a label. Give each space its own.")
    for label in labels:
        if label not in dims:
            raise WiringError(f"link: {name} has the space {label!r}, which is not in dims. Add its size.")
    return labels


def _operator(value: Any, dims: list[int], name: str) -> Array:
    where, size, target = f"link: {name}", math.prod(dims), "its spaces have dimensions"
    if is_foreign_channel(value):
        value, _, (ins, outs) = foreign_choi(value, where)
        require_fit(outs + ins, dims, where, "its Choi matrix", target)
    require_on_wires(value, dims, where, target)
    array = as_array(value, where)
    if array.shape == (size, size) or (array.ndim == 0 and size == 1):
        return array.reshape(size, size)
    if array.shape in ((size,), (size, 1)):
        require_memory(32 * size**2, f"link: the density matrix of {name}", "Link fewer spaces at once")
        return np.outer(array, array.conj())
    raise WiringError(
        f"link: {name} has shape {array.shape}, but {name}_spaces and dims give it dimension {size}."
    )


def _grouped(matrix: Array, spaces: list[Hashable], first: list[Hashable], sizes: dict[Any, int]) -> Array:
    """The matrix with rows (row, column of the spaces `first`) and columns (row, column of the others)."""
    spaces = [label for label in spaces if sizes[label] > 1]
    groups = (
        [spaces.index(label) for label in first if label in spaces],
        [k for k, label in enumerate(spaces) if label not in first],
    )
    axes = [k + shift for group in groups for shift in (0, len(spaces)) for k in group]
    tensor = matrix.reshape([sizes[label] for label in spaces] * 2).transpose(axes)
    return tensor.reshape(math.prod(sizes[label] for label in first) ** 2, -1)


def link(
    a: Any, a_spaces: Iterable[Hashable], b: Any, b_spaces: Iterable[Hashable], dims: Mapping[Any, int]
) -> tuple[Array, list[Hashable]]:
    """The link product a ∗ b = Tr_S[a^(T_S) b], over the spaces S that both operators act on.

    It composes Choi matrices on the wires that they share, and is the Kronecker product if there are none.

    Args:
        a: A matrix on the tensor product of `a_spaces`, in that order. A ket stands for its projector.
        a_spaces: The labels of its spaces.
        b: A matrix on the tensor product of `b_spaces`.
        b_spaces: The labels of its spaces.
        dims: The dimension of each label.

    Returns:
        The matrix, and its spaces: those of `a` that are not shared, then those of `b`.
    """
    if not isinstance(dims, Mapping):
        raise ArgumentError(f"link: dims must map each label to its dimension; got {type(dims).__name__}.")
    left, right = _labels(a_spaces, dims, "a_spaces"), _labels(b_spaces, dims, "b_spaces")
    sizes = {label: as_count(dims[label], f"link: dims[{label!r}]") for label in left + right}
    shared = [label for label in left if label in right]
    d_a, d_b, d_shared = (math.prod(sizes[label] for label in group) for group in (left, right, shared))
    m, n = d_a // d_shared, d_b // d_shared
    require_memory(32 * (m * n) ** 2, "The link product", "Link in an order that leaves fewer spaces open")
    first = _grouped(_operator(a, [sizes[label] for label in left], "a"), left, shared, sizes)
    second = _grouped(_operator(b, [sizes[label] for label in right], "b"), right, shared, sizes)
    matrix = (first.T @ second).reshape(m, m, n, n).transpose(0, 2, 1, 3).reshape(m * n, m * n)
    return matrix, [label for label in left + right if label not in shared]

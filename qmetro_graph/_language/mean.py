"""Reading `mean=(H, limit)`. `where` names the node."""

import math
from typing import Any

import numpy as np

from .._model.arrays import Array
from .._model.conditions import hermitian
from .._model.errors import ArgumentError, InvalidChannelError, WiringError
from .._model.inputs import as_array, as_real, listed
from .._model.kind import Dims
from .._model.limits import require_memory
from .._model.linalg import frozen, largest
from .._model.mean import ROUNDING, Mean, levels_of, part_on
from .._model.subsystems import require_on_wires
from .arguments import depth


def _term(value: Any, dims: Dims, name: str, where: str) -> Array:
    matrix, side = as_array(value, f"{where}: {name}", sparse=True), math.prod(dims)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        cure = " For a diagonal one, pass np.diag of its entries." * (matrix.ndim == 1)
        raise InvalidChannelError(
            f"{where}: {name} must be a square matrix, but has shape {matrix.shape}.{cure}"
        )
    if matrix.shape[0] != side:
        raise WiringError(
            f"{where}: {name} has {matrix.shape[0]} rows, but acts on dimensions {list(dims)!s:.60}. Give "
            "one H on all the wires, or a list with a term for each wire, and None for a wire without one."
        )
    require_on_wires(value, dims, where)
    require_memory(6 * 16 * side**2, f"{where}: {name}", "Give a list with a term for each wire")
    return frozen(hermitian(np.asarray(matrix), name, where))


def _by_wire(term: Array, dims: Dims) -> tuple[Array | None, ...]:
    """A term for each wire, if it is their sum. Only the first has a trace."""
    found, rest, small = list[Array | None](), term, ROUNDING * largest(term)
    for wire in range(len(dims)):
        own, rest = part_on(rest, dims, [wire])
        found.append(frozen(own) if largest(own) > small else None)
    return tuple(found) if largest(rest) <= small else (term,)


def lists_terms(operator: Any) -> bool:
    """Whether H is a list of terms, and not one matrix."""
    has_gaps = isinstance(operator, list | tuple) and any(own is None for own in operator)
    return has_gaps or depth(operator) > 2


def operator_and_limit(value: Any, where: str) -> tuple[Any, Any]:
    if not isinstance(value, list | tuple) or len(value) != 2 or value[0] is None:
        raise ArgumentError(
            f"{where}: mean must be a pair (H, limit), for Tr(ρH) ≤ limit; got {value!r:.60}."
        )
    return listed(value[0]), value[1]


def dims_for(value: Any, size: int, where: str) -> Dims:
    """The wires of an input of this size, as H's terms show them. A None takes what the others leave."""
    operator, _ = operator_and_limit(value, where)
    if not lists_terms(operator):
        return (size,)
    shapes = [
        () if own is None else as_array(own, f"{where}: mean's H", sparse=True).shape for own in operator
    ]
    known = math.prod(shape[0] for shape in shapes if shape)
    if not known or size % known or (known < size and shapes.count(()) != 1):
        raise WiringError(
            f"{where}: the terms of mean's H do not make up the channel's input of dimension {size}. Give "
            "one matrix on the whole input."
        )
    return tuple(shape[0] if shape else size // known for shape in shapes)


def read_mean(value: Any, dims: Dims, where: str, *, is_chain: bool = False) -> Mean:
    """H on several wires comes back wire by wire wherever it can."""
    operator, limit = operator_and_limit(value, where)
    limit = as_real(limit, f"{where}: the limit in mean=(H, limit)")
    given = list(operator) if lists_terms(operator) else [operator]
    if len(given) == len(dims):
        known: dict[tuple[int, int], Array] = {}
        for k, (own, dim) in enumerate(zip(given, dims, strict=True)):
            if own is not None and (id(own), dim) not in known:
                known[id(own), dim] = _term(own, (dim,), f"mean's H[{k}]" if dims[1:] else "mean's H", where)
        terms = tuple(known.get((id(own), dim)) for own, dim in zip(given, dims, strict=True))
    elif len(given) == 1 and given[0] is not None:
        terms = _by_wire(_term(given[0], dims, "mean's H", where), dims)
    else:
        raise WiringError(
            f"{where} has {len(dims)} wires, but mean's H lists {len(given)} terms. Give one for each wire, "
            "and None for a wire without one."
        )
    if is_chain and len(terms) < len(dims):
        raise ArgumentError(
            f"{where}: with bond_dim, mean's H must be a sum of terms on single wires, but it couples them. "
            "Leave bond_dim out."
        )
    if (room := levels_of((terms, limit), dims)[1]) < 0:
        raise ArgumentError(
            f"{where}: no state has a mean of at most {limit:.12g}, since the least eigenvalue of H is "
            f"{limit - room:.12g}. Raise the limit."
        )
    return terms, limit

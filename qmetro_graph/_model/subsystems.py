"""The subsystems that an object knows itself to have, held against the wires on which it is put."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from numbers import Number
from operator import mul
from typing import Any

import numpy as np

from .errors import WiringError
from .foreign import foreign_factors, is_foreign, pennylane
from .foreign.common import UNKNOWN, Factors

ORDER = "Give them all one order."
_WIRES = "List the wires in the order of its subsystems, or permute those."


def _cuts(dims: Sequence[int]) -> set[int]:
    return set(accumulate(dims, mul, initial=1))


def fits(own: Sequence[int], wires: Sequence[int]) -> bool:
    """Whether one list only groups or splits neighbours of the other. Unequal totals are not judged here."""
    own, wires = ([dim for dim in dims if dim > 1] for dims in (own, wires))
    if own == wires or math.prod(own) != math.prod(wires):
        return True
    if sorted(own) == sorted(wires):
        return False
    cuts = _cuts(own), _cuts(wires)
    return not any(
        all(any(low < cut < high for cut in side) for side in cuts)
        for low, high in pairwise(sorted(cuts[0] & cuts[1]))
    )


def finest(first: Sequence[int], second: Sequence[int]) -> tuple[int, ...]:
    """The subsystems that two lists tell together; the first, if they do not describe one space."""
    if not first:
        return tuple(second)
    if math.prod(first) != math.prod(second) or not fits(first, second):
        return tuple(dim for dim in first if dim > 1)
    return tuple(high // low for low, high in pairwise(sorted(_cuts(first) | _cuts(second))))


def require_fit(
    own: Sequence[int],
    wires: Sequence[int],
    where: str,
    what: str = "the value",
    target: str = "the wires have dimensions",
    cure: str = _WIRES,
) -> None:
    """Raise unless the subsystems `own` of `what` fit the wires."""
    if not fits(own, wires):
        raise WiringError(
            f"{where}: {what} has the subsystems {list(own)}, but {target} {list(wires)}. {cure} "
            "The first is the first factor of a Kronecker product; Qiskit lists them in reverse."
        )


def require_ports(
    factors: Factors, in_dims: Sequence[int], out_dims: Sequence[int], where: str, cure: str = ""
) -> None:
    """Raise unless the subsystems of a map fit the wires that enter and leave it."""
    require_fit(factors[0], in_dims, where, "the input", cure=cure or _WIRES)
    require_fit(factors[1], out_dims, where, "the output", cure=cure or f"Give out_dims={list(factors[1])}.")


def agreed(first: Factors, second: Factors, where: str) -> Factors:
    """The subsystems of two operators or maps that must act on the same spaces."""
    for own, other in zip(first, second, strict=True):
        require_fit(own, other, where, "one operator", "another has", ORDER)
    return finest(first[0], second[0]), finest(first[1], second[1])


def _objects(value: Any) -> Iterator[Any]:
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist() if value.dtype == object else ()
    if isinstance(value, list | tuple):
        for item in value:
            if isinstance(item, Number):
                return
            yield from _objects(item)
    elif value is not None and is_foreign(value):
        yield value


def subsystems_of(values: Any, where: str) -> Factors:
    """What the operators, kets and bras in nested lists know of their subsystems. They must agree."""
    objects = list(_objects(values))
    pennylane.require_same_wires(objects, where)
    factors = UNKNOWN
    for item in objects:
        factors = agreed(factors, foreign_factors(item), where)
    return factors


def require_on_wires(
    values: Any,
    wires: Sequence[int],
    where: str,
    target: str = "the wires have dimensions",
    cure: str = _WIRES,
) -> None:
    """Raise unless these kets and square operators fit the wires, and each other."""
    for side in subsystems_of(values, where):
        require_fit(side, wires, where, target=target, cure=cure)

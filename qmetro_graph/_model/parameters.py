"""The names of the unknown parameters: reading a mapping from them, and a point δ among them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .defects import settle_each, silence
from .errors import ArgumentError, QMetroError
from .inputs import as_real, is_mapping, listed

THETA = "theta"  # the parameter of a derivative that has no name

_T = TypeVar("_T")
Names = tuple[str, ...]


def spelt(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names))


def union(groups: Iterable[Iterable[str]]) -> Names:
    return tuple(sorted({name for group in groups for name in group}))


def named(value: Any, where: str) -> dict[str, Any]:
    """A mapping from names, checked and sorted. Anything else belongs to "theta", and None to nothing."""
    if not is_mapping(value):
        return {} if value is None else {THETA: value}
    if not value:
        raise ArgumentError(
            f'{where} is an empty mapping. Name the parameters, as in {{"x": ..., "y": ...}}.'
        )
    for name, item in value.items():
        if not isinstance(name, str) or not name.strip():
            raise ArgumentError(
                f"{where}: a parameter's name must be text that is not empty; got {name!r:.60}."
            )
        if is_mapping(item):
            raise ArgumentError(f"{where}[{name!r}] is a mapping itself. Give one value for each name.")
    return {str(name): listed(value[name]) for name in sorted(value)}


def unnamed(value: Any, read: Callable[[Any], _T]) -> _T:
    """`read` of what belongs to one parameter. If it is a list of such things, the error asks for names."""
    try:
        return read(value)
    except QMetroError as error:
        if not isinstance(value, list | tuple | np.ndarray):
            raise
        try:
            with silence():
                read(value[1])
        except (QMetroError, IndexError):
            raise error from error.__cause__
        cure = 'For several parameters, give a mapping from their names, as in {"x": ..., "y": ...}.'
        raise type(error)(f"{error} {cure}") from error


def for_each(items: Mapping[str, Any], read: Callable[[Any], _T], *, alone: bool = True) -> dict[str, _T]:
    """`read` of each derivative. An error names its parameter, unless the value fails `alone`, with None."""

    def one(name: str) -> _T:
        try:
            return read(items[name])
        except QMetroError as error:
            if not (alone and _fails(partial(read, None))):
                error.args = (f"For the parameter {name!r}: {error}",)
            raise

    return dict(zip(items, settle_each(partial(one, name) for name in items), strict=True))


def _fails(read: Callable[[], object]) -> bool:
    try:
        with silence():
            read()
    except QMetroError:
        return True
    return False


def did_you_mean(name: Any, names: Sequence[str]) -> str:
    """A sentence that offers the nearest of the names, whatever its case; empty if none is near."""
    close = get_close_matches(str(name).lower(), lower := {own.lower(): own for own in names}, 1)
    return f" Did you mean {lower[close[0]]!r}?" if close else ""


def unknown_name(name: Any, names: Sequence[str], where: str) -> ArgumentError:
    return ArgumentError(
        f"{where}: there is no parameter {name!r:.60}; the parameters are {spelt(names)}."
        + did_you_mean(name, names)
    )


def as_offsets(delta: Any, names: Sequence[str], where: str) -> dict[str, float]:
    """δ by name: from a mapping, in which a name left out is 0, or from numbers in the order of `names`."""
    if isinstance(delta, Mapping):
        for name in delta:
            if name not in names:
                raise unknown_name(name, names, where)
        return {name: as_real(delta.get(name, 0.0), f"{where}[{name!r}]") for name in names}
    is_list = isinstance(delta, list | tuple) or (isinstance(delta, np.ndarray) and delta.ndim == 1)
    if is_list and len(delta) == len(names):
        return as_offsets(dict(zip(names, delta, strict=True)), names, where)
    if len(names) == 1 or (isinstance(delta, int | float) and delta == 0):
        return dict.fromkeys(names, as_real(delta, where))
    raise ArgumentError(
        f"{where} must hold one number for each of the parameters {spelt(names)}, in this order, or be a "
        f"mapping such as {{{names[0]!r}: 0.1}}; got {delta!r:.60}."
    )


def several(names: Sequence[str], where: str, cure: str = "") -> ArgumentError:
    """The error of a function of one parameter that meets these."""
    cure = cure or (
        "To estimate them together, use optimize or exact.parallel_cost and adaptive_cost, with a weight. "
        "A result's cost_bound is the limit for them all. "
        "For one of them, with the others known, give that derivative alone."
    )
    return ArgumentError(f"{where} is for one parameter, but there are {len(names)}: {spelt(names)}. {cure}")

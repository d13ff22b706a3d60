"""The points of a scan, and which of them may start from which."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from qmetro_graph._model.errors import ArgumentError, TooLargeError
from qmetro_graph._model.table import MEASURED, Label

Grid: TypeAlias = Mapping[str, Any] | Iterable[Mapping[str, Any]]

MAX_POINTS = 100_000
_LABEL_LENGTH = 40
_FORMS = "{'n': [2, 4], 'p': [0.7, 0.9]}, or a list of points such as [{'n': 2, 'p': 0.7}]"


@dataclass(frozen=True, eq=False)
class Point:
    """What `build` is called with, and how the table shows it."""

    arguments: dict[str, Any]
    params: dict[str, Label]


def points_of(grid: Grid) -> list[Point]:
    """Every combination of a mapping's values, the last changing fastest; or a list's own points."""
    if isinstance(grid, Mapping):
        names = list(grid)
        axes = [_axis(name, values) for name, values in grid.items()]
        _limit(math.prod(map(len, axes)))
        lines: Iterable[Sequence[tuple[Label, Any]]] = itertools.product(*axes)
    else:
        listed = _listed(grid) if isinstance(grid, Iterable) else []
        if not listed or not all(isinstance(point, Mapping) for point in listed):
            raise ArgumentError(f"grid must be like {_FORMS}")
        names = list(listed[0])
        for point in listed:
            if set(point) != set(names):
                raise ArgumentError(f"every point must have the parameters {names}; one has {list(point)}")
        lines = zip(*(_labelled([point[name] for point in listed]) for name in names), strict=True)
    _check_names(names)
    return [
        Point(
            {name: value for name, (_, value) in zip(names, line, strict=True)},
            {name: label for name, (label, _) in zip(names, line, strict=True)},
        )
        for line in lines
    ]


def smaller_neighbours(points: Sequence[Point]) -> list[list[int]]:
    """For each point, along each integer parameter, the next smaller point that is otherwise the same.

    Uses, ancillas and bonds are integers, so these are the candidates for a warm start. They depend on
    the grid alone, and not on the order in which points finish.
    """
    neighbours: list[list[int]] = [[] for _ in points]
    for name in points[0].params:
        lines: dict[tuple[Label, ...], list[tuple[int, int]]] = defaultdict(list)
        for index, point in enumerate(points):
            size = point.params[name]
            if type(size) is int:
                others = tuple(value for other, value in point.params.items() if other != name)
                lines[others].append((size, index))
        for line in lines.values():
            for (_, smaller), (_, larger) in itertools.pairwise(sorted(line)):
                neighbours[larger].append(smaller)
    return neighbours


def _check_names(names: list[str]) -> None:
    if not names:
        raise ArgumentError(f"grid has no parameters; it must be like {_FORMS}")
    for name in names:
        if not isinstance(name, str):
            raise ArgumentError(f"a parameter's name must be text, an argument of build; got {name!r}")
        if name in MEASURED:
            raise ArgumentError(f"the table has its own column {name!r}; give the parameter another name")


def _limit(count: int) -> None:
    if count > MAX_POINTS:
        raise TooLargeError(f"the grid has more than {MAX_POINTS:,} points; split it into several scans")


def _listed(values: Iterable[Any]) -> list[Any]:
    listed = list(itertools.islice(values, MAX_POINTS + 1))
    _limit(len(listed))
    return listed


def _axis(name: str, values: Any) -> list[tuple[Label, Any]]:
    """A parameter's labels and values. A mapping brings its own labels; a lone value is a list of one."""
    if isinstance(values, Mapping):
        axis = list(zip((label for label, _ in _labelled(list(values))), values.values(), strict=True))
    elif isinstance(values, str | bytes) or not np.iterable(values):
        axis = _labelled([values])
    else:
        axis = _labelled(_listed(values))
        if isinstance(values, Set):  # Its order may differ in the process that resumes the scan.
            axis.sort(key=lambda pair: (0, pair[0]) if isinstance(pair[0], Real) else (1, str(pair[0])))
    if not axis:
        raise ArgumentError(f"the parameter {name!r} has no values")
    return axis


def _labelled(values: list[Any]) -> list[tuple[Label, Any]]:
    """Each value with its label. Different objects that print alike are numbered."""
    alike: dict[str, dict[int, int]] = defaultdict(dict)
    labels = [_label(value) for value in values]
    for index, (label, value) in enumerate(zip(labels, values, strict=True)):
        if isinstance(label, str) and not isinstance(value, str | tuple | list | complex):
            number = alike[label].setdefault(id(value), len(alike[label]) + 1)
            labels[index] = label if number == 1 else f"{label} #{number}"
    return list(zip(labels, values, strict=True))


def _label(value: Any) -> Label:
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, str | complex):
        return str(value)
    if isinstance(value, tuple | list):
        return "(" + ", ".join(str(_label(item)) for item in value) + ")"
    # An address would differ in the process that resumes the scan.
    text = re.sub(r" at 0x[0-9a-fA-F]+", "", str(getattr(value, "__name__", value)))
    return text if len(text) <= _LABEL_LENGTH and text.isprintable() else type(value).__name__

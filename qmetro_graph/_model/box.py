"""A user's function of several parameters as data: one Chebyshev series of its Choi matrix, on a box."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from .arrays import Array
from .channel_forms import choi_value
from .chebyshev import DEGREE, Tabulated
from .coupled import Coupled, value_at
from .errors import InvalidChannelError
from .family import Family
from .linalg import EPS, hermitian_part, largest

_ACCURACY = 1e-7  # an ODE solver gives no more
_MOST_POINTS, _MOST_ENTRIES, _LEAST_DEGREE = 5000, 2**21, 4
_SHRINK, _TRIES = 0.8, 40


@dataclass(frozen=True, eq=False, repr=False)
class Axis(Family):
    """One parameter of a `Box`, and how far it has moved."""


@dataclass(frozen=True, eq=False, repr=False)
class Box(Coupled):
    """J = Σ `series[m, n, …]`·T_m·T_n·…, to `error` in each entry. `edges` has two for each operand."""

    edges: Array
    series: Array
    error: float

    def line(self, name: str | None) -> Family:
        own = next((k for k, leaf in enumerate(self.operands) if leaf.parameter == name), 0)
        series, edges = self.series, self.edges.reshape(-1, 2)
        for k, (leaf, (low, high)) in enumerate(zip(self.operands, edges, strict=True)):
            if not low <= leaf.offset <= high:
                raise InvalidChannelError(
                    f"δ = {leaf.offset:.6g} is outside the channel's range: its function is kept as a table, "
                    f"with {leaf.parameter!r} from {low:.6g} to {high:.6g}. Beyond that, use the channel "
                    "that Channel.from_function gives."
                )
            if k != own:
                place = 2 * (leaf.offset - low) / (high - low) - 1
                basis = chebyshev.chebvander(place, series.shape[int(k > own)] - 1)[0]
                series = np.tensordot(basis, series, (0, int(k > own)))
        series, leaf = np.pad(series, ((0, DEGREE + 1 - len(series)), (0, 0), (0, 0))), self.operands[own]
        errors = np.array([self.error])
        return Tabulated(
            self.dims, edges[own], series[None], errors, offset=leaf.offset, parameter=leaf.parameter
        )


def _fit(
    choi_at: Callable[[Sequence[float]], Array], edges: Array, degree: int
) -> tuple[Array, float] | None:
    """The series and its error, or None if the box is too large. An axis of no width has one term."""
    nodes = chebyshev.chebpts2(degree + 1)
    lines = [low + (high - low) * (1 + nodes) / 2 if high > low else [low] for low, high in edges]
    try:
        series = np.array([choi_at(point) for point in itertools.product(*lines)])
    except InvalidChannelError:
        return None
    series, error = series.reshape(*map(len, lines), *series.shape[1:]), EPS
    inverse = np.linalg.inv(chebyshev.chebvander(nodes, degree))
    for axis in (k for k, line in enumerate(lines) if len(line) > 1):
        series = np.moveaxis(np.tensordot(inverse, series, (1, axis)), 0, axis)
        error = max(error, largest(np.take(series, [-2, -1], axis)))
    return (hermitian_part(series), error) if error <= _ACCURACY else None


def boxed(node: Coupled, reaches: Sequence[float]) -> Family:
    """A table as far towards these δ, on both sides, as the function is smooth. Failing that, the node."""
    names, size = [leaf.parameter for leaf in node.operands], len(node.operands)
    points = min(_MOST_POINTS, _MOST_ENTRIES // math.prod(node.dims) ** 2)
    degree = min(DEGREE, int(points ** (1 / size)) - 1)
    if degree < _LEAST_DEGREE:
        return node

    def choi_at(delta: Sequence[float]) -> Array:
        return choi_value(value_at(node, dict(zip(names, delta, strict=True))))

    def fits(edges: Array) -> bool:
        return _fit(choi_at, edges, degree) is not None

    edges = np.zeros((size, 2))
    for k, side in itertools.product(range(size), (0, 1)):
        line = np.outer(np.eye(size)[k], [side - 1, side]) * reaches[k]
        edges += next((line * _SHRINK**n for n in range(_TRIES) if fits(line * _SHRINK**n)), 0 * line)
    for sides in itertools.product((0, 1), repeat=size):
        corner = edges[range(size), sides][:, None].repeat(2, axis=1)
        edges[range(size), sides] *= next((_SHRINK**n for n in range(_TRIES) if fits(corner * _SHRINK**n)), 0)
    for n in range(_TRIES if np.ptp(edges, axis=1).all() else 0):
        trial = edges * _SHRINK**n
        # Its edges through two opposite corners are quick to try, and mostly tell.
        lines = (
            np.where(np.eye(size)[k][:, None], trial, trial[:, [side]])
            for k in range(size)
            for side in (0, 1)
        )
        if all(map(fits, lines)) and (found := _fit(choi_at, trial, degree)):
            axes = tuple(Axis(node.dims, offset=own.offset, parameter=own.parameter) for own in node.operands)
            return Box(
                node.dims, (trial.T + np.array([own.offset for own in axes])).T.ravel(), *found, operands=axes
            )
    return node

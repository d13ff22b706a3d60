"""One L-BFGS step on all the variables at once, on the manifold of their constraints.

The environments give the gradient and a diagonal estimate of the curvature, which scales the variables
against each other. (Whole local Hessians do worse: a long step along a weak direction of every site at once
leaves the region where they hold.)
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array

from . import layout as at
from .arrays import Real, Row, Vector
from .dense import add, assign, combine, dot
from .executor import is_unital, isometry
from .isometry import project, retract
from .kernels import kernel
from .layout import Layout
from .views import REAL, empty, reals

_TINY = 1e-200  # a variable that does not matter has neither gradient nor curvature


class History(NamedTuple):
    """The last steps and the falls of the gradient along them, in a ring; `stored[0]` counts them all."""

    steps: Real
    falls: Real
    overlaps: Vector
    stored: Row


@kernel
def retract_all(layout: Layout, x: Vector) -> bool:
    """Put every variable back on its constraints; False if that failed."""
    for v in range(len(layout.variables)):
        row = layout.variables[v]
        if row[at.TRAITS] & at.ISOMETRY and not retract(isometry(row, x), is_unital(row)):
            return False
    return True


@kernel
def direction_of(layout: Layout, x: Vector, slopes: Real, history: History, direction: Vector) -> float:
    """Write the two-loop recursion, projected on the tangent space at x; return the slope of F that way."""
    steps, falls, overlaps = history.steps, history.falls, history.overlaps
    count, size = history.stored[0], len(overlaps)
    oldest = max(0, count - size)
    weights = empty(size, REAL)
    assign(direction, 1.0, slopes[0])
    for k in range(count - 1, oldest - 1, -1):
        weights[k % size] = dot(steps[k % size], direction) / overlaps[k % size]
        add(direction, -weights[k % size], falls[k % size])
    scale, curvature = 1.0, slopes[1]
    if count:
        fall, weighted = falls[(count - 1) % size], 0.0
        for i in range(x.size):
            weighted += fall[i] * fall[i] / (curvature[i] + _TINY)
        scale = overlaps[(count - 1) % size] / weighted
    for i in range(x.size):
        direction[i] *= scale / (curvature[i] + _TINY)
    for k in range(oldest, count):
        add(
            direction,
            weights[k % size] - dot(falls[k % size], direction) / overlaps[k % size],
            steps[k % size],
        )
    for v in range(len(layout.variables)):
        row = layout.variables[v]
        if row[at.TRAITS] & at.ISOMETRY:
            project(isometry(row, x), isometry(row, direction), is_unital(row))
    return dot(direction, slopes[0])


@kernel
def accept(history: History, x: Vector, slopes: Real, new_x: Vector, new_slopes: Real) -> None:
    """Move to the new point, and store the step unless F curves upwards along it."""
    overlap, gradient, new_gradient = 0.0, slopes[0], new_slopes[0]
    for i in range(x.size):
        overlap += (new_x[i] - x[i]) * (gradient[i] - new_gradient[i])
    if overlap > 0.0:
        slot = history.stored[0] % len(history.overlaps)
        combine(history.steps[slot], new_x, -1.0, x)
        combine(history.falls[slot], gradient, -1.0, new_gradient)
        history.overlaps[slot] = overlap
        history.stored[0] += 1
    assign(x, 1.0, new_x)
    assign(reals(slopes), 1.0, reals(new_slopes))


def step(
    differentiate: Callable[[Array], tuple[float, Array]],
    layout: Layout,
    x: Array,
    slopes: Array,
    value: float,
    history: History,
) -> float:
    """Move x and its slopes to a better point, and return F there; or leave them, and return `value`.

    The line search is the textbook one, for Wolfe's conditions with c₁ = 1e-4 and c₂ = 0.9.
    """
    direction = np.empty(x.size)
    slope = direction_of(layout, x, slopes, history, direction)
    if not 0.0 < slope < math.inf:
        return value
    length = 1.0 if history.stored[0] else min(1.0, 0.5 * abs(value) / slope)
    best, best_x, best_slopes = value, x, slopes
    for _ in range(20):
        if not length * slope > 1e-15 * abs(value):
            break
        trial = x + length * direction
        reached, new_slopes = differentiate(trial) if retract_all(layout, trial) else (-math.inf, slopes)
        if max(best, value + 1e-4 * length * slope) < reached < math.inf:
            best, best_x, best_slopes = reached, trial, new_slopes
            if direction @ new_slopes[0] < 0.9 * slope:
                break
            length *= 4.0
        elif best > value:
            break
        else:  # to the top of the parabola through what is known, within limits
            shortfall = value + length * slope - reached
            length *= min(max(0.5 * length * slope / shortfall, 0.1), 0.5) if shortfall > 0.0 else 0.1
    if best > value:
        accept(history, x, slopes, best_x, best_slopes)
    return best

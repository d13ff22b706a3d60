"""One L-BFGS step on all the variables at once, on the manifold of their constraints.

The environments give the gradient and a diagonal estimate of the curvature, which scales the variables
against each other. (Whole local Hessians do worse: a long step along a weak direction of every site at once
leaves the region where they hold.)
"""

from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array

from . import layout as at
from .dense import add, assign, combine, dot
from .executor import execute, isometry
from .isometry import project, retract
from .layout import Layout
from .native import kernel

_TINY = 1e-200  # a variable that does not matter has neither gradient nor curvature


class History(NamedTuple):
    """The last steps and the falls of the gradient along them, in a ring; `count[0]` is how many were stored."""

    steps: Array
    falls: Array
    overlaps: Array
    count: Array


@kernel
def retract_all(layout: Layout, x: Array) -> bool:
    """Put every variable back on its constraints; False if that failed."""
    for v in range(len(layout.variables)):
        row = layout.variables[v]
        if row[at.ROLE] < at.MPO and not retract(isometry(row, x), row[at.ROLE] == at.UNITAL):
            return False
    return True


@kernel
def _direction(layout: Layout, x: Array, slopes: Array, history: History) -> Array:
    """The two-loop recursion, projected on the tangent space at x."""
    steps, falls, overlaps = history.steps, history.falls, history.overlaps
    count, size = history.count[0], len(overlaps)
    oldest = max(0, count - size)
    direction, weights = slopes[0].copy(), np.empty(size)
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
        if row[at.ROLE] < at.MPO:
            project(isometry(row, x), isometry(row, direction), row[at.ROLE] == at.UNITAL)
    return direction


@kernel
def step(code: Array, layout: Layout, x: Array, slopes: Array, value: float, history: History) -> float:
    """Move x and its slopes to a better point, and return F there; or leave them, and return `value`."""
    direction = _direction(layout, x, slopes, history)
    slope = dot(direction, slopes[0])
    length = 1.0 if history.count[0] else min(1.0, 0.5 * abs(value) / slope)
    best, best_x, best_slopes = value, x, slopes
    for _ in range(20):
        if not length * slope > 1e-15 * abs(value):
            break
        trial, new_slopes = np.empty(x.size), np.empty(slopes.shape)
        combine(trial, x, length, direction)
        reached = -np.inf
        if retract_all(layout, trial):
            reached = execute(code, layout, trial, new_slopes)
        if np.isfinite(reached) and reached > max(best, value + 1e-4 * length * slope):
            best, best_x, best_slopes = reached, trial, new_slopes
            if dot(direction, new_slopes[0]) < 0.9 * slope:
                break
            length *= 4.0
        elif best > value:
            break
        else:  # to the top of the parabola through what is known, within limits
            top = 0.5 * length * slope / (value + length * slope - reached)
            length *= min(top, 0.5) if top > 0.1 else 0.1
    if best > value:
        slot = history.count[0] % len(history.overlaps)
        moved = np.empty(x.size)
        combine(moved, best_x, -1.0, x)
        combine(direction, slopes[0], -1.0, best_slopes[0])
        overlap = dot(moved, direction)
        if overlap > 0.0:
            assign(history.steps[slot], 1.0, moved)
            assign(history.falls[slot], 1.0, direction)
            history.overlaps[slot] = overlap
            history.count[0] += 1
        assign(x, 1.0, best_x)
        assign(slopes.reshape(slopes.size), 1.0, best_slopes.reshape(slopes.size))
    return best

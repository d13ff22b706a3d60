"""One L-BFGS step on all the variables at once, on the manifold of their constraints.

The environments give the gradient and, for each variable, the curvature that its see-saw update would use.
With those curvatures as the starting matrix, the first step is like a simultaneous see-saw update, and the
history then learns how the variables pull on each other, which is what makes plain sweeps slow.
"""

from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array

from . import layout as at
from .dense import add, assign, combine, dot, reals, solve_factorised
from .executor import execute, isometry, part
from .isometry import apply, project, retract
from .layout import Layout
from .native import kernel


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
def _precondition(layout: Layout, vector: Array) -> None:
    for v in range(len(layout.variables)):
        row = layout.variables[v]
        metric, share = layout.metric[row[at.METRIC] : row[at.METRIC_STOP]], part(row, vector)
        if row[at.ROLE] == at.MPO:
            solve_factorised(metric.reshape(share.size, share.size), share)
        elif row[at.ROLE] < at.MPO:
            inverse = metric.view(np.complex128).reshape(row[at.SIDE], row[at.SIDE])
            assign(share, 1.0, reals(apply(inverse, isometry(row, vector))))


@kernel
def _direction(layout: Layout, x: Array, gradient: Array, history: History) -> Array:
    """The two-loop recursion, projected on the tangent space at x."""
    steps, falls, overlaps = history.steps, history.falls, history.overlaps
    count, size = history.count[0], len(overlaps)
    oldest = max(0, count - size)
    direction, weights = gradient.copy(), np.empty(size)
    for k in range(count - 1, oldest - 1, -1):
        weights[k % size] = dot(steps[k % size], direction) / overlaps[k % size]
        add(direction, -weights[k % size], falls[k % size])
    _precondition(layout, direction)
    if count:
        last = (count - 1) % size
        scaled = falls[last].copy()
        _precondition(layout, scaled)
        assign(direction, overlaps[last] / dot(falls[last], scaled), direction)
    for k in range(oldest, count):
        add(direction, weights[k % size] - dot(falls[k % size], direction) / overlaps[k % size], steps[k % size])
    for v in range(len(layout.variables)):
        row = layout.variables[v]
        if row[at.ROLE] < at.MPO:
            project(isometry(row, x), isometry(row, direction), row[at.ROLE] == at.UNITAL)
    return direction


@kernel
def step(code: Array, layout: Layout, x: Array, gradient: Array, value: float, history: History, renew: bool) -> float:
    """Move x and its gradient to a better point, and return F there; or leave them, and return `value`."""
    direction = _direction(layout, x, gradient, history)
    slope = dot(direction, gradient)
    trial, new_gradient = np.empty(x.size), np.empty(x.size)
    length = 1.0 if history.count[0] else min(1.0, 0.5 * abs(value) / slope)
    best, best_x, best_gradient = value, x, gradient
    for _ in range(20):
        if not length * slope > 1e-15 * abs(value):
            break
        combine(trial, x, length, direction)
        reached = -np.inf
        if retract_all(layout, trial):
            reached = execute(code, layout, trial, new_gradient, abs(value) if renew else 0.0)
        if np.isfinite(reached) and reached > max(best, value + 1e-4 * length * slope):
            renew = False
            best, best_x, best_gradient = reached, trial.copy(), new_gradient.copy()
            if dot(direction, new_gradient) < 0.9 * slope:
                break
            length *= 4.0
        elif best > value:
            break
        else:  # to the top of the parabola through what is known, within limits
            top = 0.5 * length * slope / (value + length * slope - reached)
            length *= min(top, 0.5) if top > 0.1 else 0.1
    if best > value:
        combine(trial, best_x, -1.0, x)
        combine(direction, gradient, -1.0, best_gradient)
        overlap = dot(trial, direction)
        if overlap > 0.0:
            slot = history.count[0] % len(history.overlaps)
            assign(history.steps[slot], 1.0, trial)
            assign(history.falls[slot], 1.0, direction)
            history.overlaps[slot] = overlap
            history.count[0] += 1
        assign(x, 1.0, best_x)
        assign(gradient, 1.0, best_gradient)
    return best

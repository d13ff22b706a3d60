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
from .arrays import Real, Row, Rows, Vector
from .board import arrive, leave, meet
from .dense import assign, combine
from .executor import is_unital, isometry
from .isometry import project, retract
from .kernels import inlined, kernel
from .native import PLAIN, TRANSPOSED
from .products import dgemv
from .team import Team, together
from .tuning import TUNING as T
from .views import REAL, address, reals, zeros

_TINY = 1e-200  # a variable that does not matter has neither gradient nor curvature
_PIECE = 1024  # entries of each stored step, which stay in the cache between two products


class History(NamedTuple):
    """The last steps s and the falls y of the gradient along them, in a ring; `stored[0]` counts them all.

    `overlaps[i, j]` is s_i · y_j, if j is not the older. `sums` has a row of working space for each piece.
    """

    steps: Real
    falls: Real
    overlaps: Real
    stored: Row
    sums: Real


def new_history(size: int, entries: int) -> History:
    steps, falls = np.empty((2, size, entries))
    sums = np.zeros((-(-entries // _PIECE), 3 * size + 1))
    return History(steps, falls, np.zeros((size, size)), np.zeros(1, np.int64), sums)


@inlined
def _is_in_lane(row: Array, board: Array, lane: int, entries: int) -> bool:
    """Whether a variable is an isometry with its middle in this lane's share of the vector."""
    middle = (row[at.START] + row[at.STOP]) // 2
    return bool(row[at.TRAITS] & at.ISOMETRY != 0 and middle * len(board) // entries == lane)


@kernel
def retract_share(board: Rows, lane: int, variables: Rows, x: Vector) -> None:
    """Put every variable back on its constraints. The first entry of one for which that fails is NaN."""
    if len(board) > 1:
        arrive(board, lane)
    for v in range(len(variables)):
        row = variables[v]
        if _is_in_lane(row, board, lane, x.size) and not retract(isometry(row, x), is_unital(row)):
            x[row[at.START]] = math.nan
    if len(board) > 1:
        leave(board, lane)


def retract_all(team: Team | None, variables: Array, x: Array) -> bool:
    together(team, x.size, retract_share, variables, x)
    return not math.isnan(x.max(initial=0.0))


@kernel
def _overlap(ring: Real, count: int, piece: int, vector: Vector, sums: Real, column: int) -> None:
    """Write the dot products of one piece of a vector with that of each row."""
    first, entries = piece * _PIECE, vector.size
    length = _PIECE if first + _PIECE < entries else entries - first
    rows, own = address(ring, first), address(vector, first)
    out = address(sums, piece * sums.shape[1] + column)
    dgemv((TRANSPOSED, length, count, 1.0, rows, entries, own, 1, 0.0, out, 1))


@kernel
def _add_rows(ring: Real, count: int, piece: int, weights: Vector, sign: float, vector: Vector) -> None:
    first, entries = piece * _PIECE, vector.size
    length = _PIECE if first + _PIECE < entries else entries - first
    rows, own = address(ring, first), address(vector, first)
    dgemv((PLAIN, length, count, sign, rows, entries, weights, 1, 1.0, own, 1))


@kernel
def _totals(board: Rows, lane: int, sums: Real, start: int, stop: int) -> Vector:
    """Wait for all the pieces, and add them in one order."""
    if len(board) > 1:
        meet(board, lane)
    totals = zeros(sums.shape[1], REAL)
    for piece in range(len(sums)):
        for k in range(start, stop):
            totals[k] += sums[piece, k]
    return totals


@kernel
def direction_of(
    board: Rows, lane: int, variables: Rows, x: Vector, slopes: Real, history: History, direction: Vector
) -> None:
    """Write the two-loop recursion, projected on the tangent space at x.

    The loops run on the overlaps alone, so the history is read three times, piece by piece.
    """
    if len(board) > 1:
        arrive(board, lane)
    steps, falls, overlaps, stored, sums = history
    size, gradient, curvature = len(overlaps), slopes[0], slopes[1]
    count, newest = stored[0] if stored[0] < size else size, (stored[0] - 1) % size
    first, last, fall = len(sums) * lane // len(board), len(sums) * (lane + 1) // len(board), falls[newest]
    weights, scale = zeros(size, REAL), 1.0
    if count:
        for piece in range(first, last):
            _overlap(steps, count, piece, gradient, sums, 0)
            _overlap(steps, count, piece, fall, sums, size)
            weighted = 0.0
            for i in range(piece * _PIECE, (piece + 1) * _PIECE if piece + 1 < len(sums) else x.size):
                weighted += fall[i] * fall[i] / (curvature[i] + _TINY)
            sums[piece, 2 * size] = weighted
        totals = _totals(board, lane, sums, 0, 2 * size + 1)
        for age in range(count):  # the newest step's own overlap is positive, as `accept` computed it
            k = (newest - age) % size
            if age and lane == 0:
                overlaps[k, newest] = totals[size + k]
            rest = totals[k] - weights[newest] * totals[size + k]
            for newer in range(1, age):
                rest -= weights[(newest - newer) % size] * overlaps[k, (newest - newer) % size]
            weights[k] = rest / overlaps[k, k]
        scale = overlaps[newest, newest] / totals[2 * size]
    for piece in range(first, last):
        start, stop = piece * _PIECE, (piece + 1) * _PIECE if piece + 1 < len(sums) else x.size
        for i in range(start, stop):
            direction[i] = gradient[i]
        _add_rows(falls, count, piece, weights, -1.0, direction)
        for i in range(start, stop):
            direction[i] *= scale / (curvature[i] + _TINY)
        _overlap(falls, count, piece, direction, sums, 2 * size + 1)
    totals = _totals(board, lane, sums, 2 * size + 1, 2 * size + 1 + count)
    for age in range(count - 1, -1, -1):
        k = (newest - age) % size
        rest = totals[2 * size + 1 + k]
        for older in range(age + 1, count):
            rest += weights[(newest - older) % size] * overlaps[(newest - older) % size, k]
        weights[k] -= rest / overlaps[k, k]
    for piece in range(first, last):
        _add_rows(steps, count, piece, weights, 1.0, direction)
    if len(board) > 1:
        meet(board, lane)
    for v in range(len(variables)):
        row = variables[v]
        if _is_in_lane(row, board, lane, x.size):
            project(isometry(row, x), isometry(row, direction), is_unital(row))
    if len(board) > 1:
        leave(board, lane)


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
        history.overlaps[slot, slot] = overlap
        history.stored[0] += 1
    assign(x, 1.0, new_x)
    assign(reals(slopes), 1.0, reals(new_slopes))


def step(
    differentiate: Callable[[Array], tuple[float, Array]],
    team: Team | None,
    variables: Array,
    x: Array,
    slopes: Array,
    value: float,
    history: History,
    angles: int = 0,
) -> float:
    """Move x and its slopes to a better point, and return F there; or leave them, and return `value`.

    The line search is the textbook one, for Wolfe's conditions with c₁ = 1e-4 and c₂ = 0.9. The last
    entries of x may be `angles`. F is periodic in them, so no step turns one far.
    """
    direction = np.empty(x.size)
    together(team, x.size, direction_of, variables, x, slopes, history, direction)
    slope = float(direction @ slopes[0])
    if not 0.0 < slope < math.inf:
        return value
    longest = T.longest_turn / max(_TINY, float(np.abs(direction[-angles:]).max())) if angles else math.inf
    length = min(1.0, longest, math.inf if history.stored[0] else 0.5 * abs(value) / slope)
    best, best_x, best_slopes = value, x, slopes
    for _ in range(20):
        if not length * slope > 1e-15 * abs(value):
            break
        trial = x + length * direction
        is_feasible = retract_all(team, variables, trial)
        reached, new_slopes = differentiate(trial) if is_feasible else (-math.inf, slopes)
        if max(best, value + 1e-4 * length * slope) < reached < math.inf:
            best, best_x, best_slopes = reached, trial, new_slopes
            if direction @ new_slopes[0] < 0.9 * slope or length == longest:
                break
            length = min(4.0 * length, longest)
        elif best > value:
            break
        else:  # to the top of the parabola through what is known, within limits
            shortfall = value + length * slope - reached
            length *= min(max(0.5 * length * slope / shortfall, 0.1), 0.5) if shortfall > 0.0 else 0.1
    if best > value:
        accept(history, x, slopes, best_x, best_slopes)
    return best

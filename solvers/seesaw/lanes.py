"""Share an instruction list out among lanes, one for each core, by the times that its lines took.

The plan depends on those times, but the numbers do not: each instruction does what it would do alone.
"""

from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler import instructions as ins

from . import layout as at
from .arrays import Real, Row, Rows, Vector
from .board import arrive, follow, leave, nanoseconds, post
from .executor import execute
from .kernels import Need, kernel_for
from .layout import Layout, Places
from .strands import Strands
from .views import REAL, zeros

_HANDOVER = 600.0, 1.5, 0.4, 512
"""Nanoseconds to hear from another core; for each entry from there; and for each after the first 512."""


class Lane(NamedTuple):
    """A lane's lines. A row of `legs` has the line at which a leg ends, and what it awaits of each lane."""

    code: Rows
    legs: Rows


@kernel_for(Need.LANES)
def execute_timed(code: Rows, layout: Layout, x: Vector, slopes: Real, times: Vector) -> float:
    value, before = 0.0, nanoseconds()
    for line in range(len(code)):
        value += execute(code[line : line + 1], layout, x, slopes)
        now = nanoseconds()
        times[line], before = now - before, now
    return value


@kernel_for(Need.LANES)
def execute_lane(board: Rows, lane: int, share: Lane, layout: Layout, x: Vector, slopes: Real) -> float:
    value, done, first, legs = 0.0, 0, arrive(board, lane), share.legs
    for k in range(len(legs)):
        for other in range(len(board)):
            if legs[k, 1 + other]:
                follow(board, other, first + legs[k, 1 + other])
        for line in range(done, legs[k, 0]):  # one by one, so that the roots' values add as they do alone
            value += execute(share.code[line : line + 1], layout, x, slopes)
        done = legs[k, 0]
        post(board, lane, first + done)
    leave(board, lane)
    return value


@kernel_for(Need.LANES)
def rank(links: Rows, times: Vector, remaining: Vector) -> None:
    """Add to each strand's time that of the longest way from there to the end."""
    for k in range(len(links) - 1, -1, -1):
        later, earlier = links[k, 0], links[k, 1]
        if remaining[later] + times[earlier] > remaining[earlier]:
            remaining[earlier] = remaining[later] + times[earlier]


@kernel_for(Need.LANES)
def deal(order: Row, links: Rows, firsts: Row, times: Vector, count: int, lanes: Row) -> float:
    """Give each strand whose lane is −1 to the one that would end it first; return when all would be done."""
    free, ends, last = zeros(count, REAL), zeros(len(times), REAL), 0.0
    for strand in order:
        best, given = np.inf, lanes[strand]
        for lane in range(0 if given < 0 else given, count if given < 0 else given + 1):
            start, taken = free[lane], times[strand]
            for k in range(firsts[strand], firsts[strand + 1]):
                earlier = links[k, 1]
                if lanes[earlier] != lane:
                    ready, size = ends[earlier] + _HANDOVER[0], links[k, 2]
                    first = size if size < _HANDOVER[3] else _HANDOVER[3]
                    start = ready if ready > start else start
                    taken += _HANDOVER[1] * first + _HANDOVER[2] * (size - first)
            if start + taken < best:
                best, lanes[strand] = start + taken, lane
        ends[strand] = free[lanes[strand]] = best
        last = best if best > last else last
    return last


def typical(times: Array, code: Array, layout: Layout) -> Array:
    """For each line, the median time of those like it: one may have met a page fault, or lost its core."""
    traits = np.hstack(
        [code[:, [ins.CODE, ins.ROWS, ins.INNER]], layout.variables[code[:, ins.SITE], : at.STEPS]]
    )
    sizes = np.where(code[:, ins.CODE] == ins.MULTIPLY, code[:, ins.COLUMNS], 0) + 1j * code[:, ins.POINTS]
    _, kinds, counts = np.unique(
        traits @ np.sqrt(np.arange(2.5, 2 + traits.shape[1])) + np.pi * sizes, False, True, True
    )
    medians = times[np.lexsort((times, kinds))][np.cumsum(counts) - (counts + 2) // 2]
    return np.maximum(medians[kinds], 1.0)


def _moved(addresses: Array, private: int, shift: int) -> Array:
    return addresses + shift * (addresses >= private)


def layouts_for(layout: Layout, places: Places, count: int) -> list[Layout]:
    """The layout of each lane, over new memory that ends in a working space for each."""
    private, stop = places.environments, places.stop
    memory, layouts = at.new_memory(stop + (count - 1) * (stop - private)), []
    memory[:private] = layout.memory[:private]
    for lane in range(count):
        variables, views, shift = layout.variables.copy(), layout.views.copy(), lane * (stop - private)
        variables[:, at.PULLED] = _moved(variables[:, at.PULLED], private, shift)
        views[:, at.ENVIRONMENT] = _moved(views[:, at.ENVIRONMENT], private, shift)
        tally = np.zeros(16, np.int64) if lane else layout.tally  # in a cache line of its own
        layouts.append(layout._replace(variables=variables, views=views, memory=memory, tally=tally))
    return layouts


def _best_deal(strands: Strands, times: Array, count: int) -> tuple[float, Array, Array]:
    """The time, the order of the strands, and their lanes.

    Small tensors cost as much to hand over as to make, so those of a variable had better stay at its home.
    """
    links, remaining, earliest = strands.links, times.copy(), times.copy()
    rank(links, times, remaining)
    rank(np.ascontiguousarray(links[::-1, 1::-1]), times, earliest)
    firsts, deals = np.searchsorted(links[:, 0], np.arange(len(times) + 1)), []
    for homes in ((count * strands.homes).astype(np.int64), -1):
        for key in (strands.starts[1:], -remaining, earliest):
            order, lanes = np.argsort(key, kind="stable"), np.where(strands.is_pinned, 0, homes)
            deals.append((deal(order, links, firsts, times, count, lanes), order, lanes))
    return min(deals, key=lambda own: own[0])


def shared_out(
    code: Array, places: Places, strands: Strands, private: int, times: Array, count: int
) -> tuple[list[Lane], float]:
    """The lanes, and the nanoseconds that they should take."""
    starts, links, lengths = strands.starts, strands.links, np.diff(strands.starts)
    expected, order, lanes = _best_deal(strands, np.add.reduceat(times, starts[:-1]), count)
    members, ends = [order[lanes[order] == lane] for lane in range(count)], np.zeros_like(lanes)
    for own in members:
        ends[own] = np.cumsum(lengths[own])
    later, earlier = links[lanes[links[:, 0]] != lanes[links[:, 1]], :2].T
    awaited = np.zeros((len(lanes), count), np.int64)
    np.maximum.at(awaited, (later, lanes[earlier]), ends[earlier])
    shares = []
    for lane, own in enumerate(members):
        lines = code[np.repeat(starts[own + 1] - ends[own], lengths[own]) + np.arange(lengths[own].sum())]
        shift = lane * (places.stop - places.environments)
        lines[:, ins.TARGET : ins.B + 1] = _moved(lines[:, ins.TARGET : ins.B + 1], private, shift)
        shares.append(Lane(lines, np.column_stack([ends[own], awaited[own]])))
    return shares, expected

"""Coordinates for a diagram, by the layered method: columns, then an order in each, then heights.

Heights are in lanes and grow downwards. A glyph's strands keep the order of its ports, and the glyph
stretches so that they can run straight.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from qmetro_graph._model.errors import SolverError, TooLargeError

from .diagram import Diagram, components

_MOST_SLOTS = 10_000
_MOST_SLOTS_TO_POLISH = 600
_SWEEPS = 4
_HEIGHT_COST = 0.05  # of a lane of a glyph's height, against 1 for a lane of slope in a strand


@dataclass(frozen=True)
class Layout:
    """Each glyph's column and (top, bottom) lanes; each strand's lane in every column from end to end."""

    columns: list[int]
    extents: list[tuple[float, float]]
    routes: list[list[float]]


@dataclass(eq=False)
class _Slot:
    """A glyph, or a strand passing by, in one column. Its hops are listed in the order of its ports."""

    lanes: float = 0.0  # the least distance from its top to its bottom
    entering: list["_Hop"] = field(default_factory=list)
    leaving: list["_Hop"] = field(default_factory=list)
    place: int = 0
    top: float = 0.0
    bottom: float = 0.0
    passing: bool = False


@dataclass(eq=False)
class _Hop:
    """A strand between neighbouring columns. A `_share` in [0, 1) tells the ports of one slot apart."""

    left: _Slot
    right: _Slot
    left_share: float = 0.0
    right_share: float = 0.0
    left_lane: float = 0.0
    right_lane: float = 0.0

    @property
    def start(self) -> float:
        return self.left.place + self.left_share

    @property
    def end(self) -> float:
        return self.right.place + self.right_share


def lay_out(diagram: Diagram, least_heights: list[float]) -> Layout:
    """Components are stacked from the top. `least_heights` leaves room for each glyph's text."""
    column = _columns(diagram)
    size = len(column) + sum(column[strand.target] - column[strand.source] for strand in diagram.strands)
    if size > _MOST_SLOTS:
        raise TooLargeError(
            f"This picture would have {size} nodes and pieces of wire, over the limit of {_MOST_SLOTS}. "
            "Draw it with fold=True, or export it with to_dot()."
        )
    slots = [_Slot(lanes) for lanes in least_heights]
    paths = []
    for strand in diagram.strands:
        between = [_Slot(passing=True) for _ in range(column[strand.source] + 1, column[strand.target])]
        stops = [slots[strand.source], *between, slots[strand.target]]
        paths.append([_Hop(left, right) for left, right in zip(stops, stops[1:], strict=False)])
    for _, path in sorted(zip(diagram.strands, paths, strict=True), key=lambda pair: pair[0].source_port):
        for hop in path:
            hop.left_share = 1 - 1 / (1 + len(hop.left.leaving))
            hop.left.leaving.append(hop)
    for _, path in sorted(zip(diagram.strands, paths, strict=True), key=lambda pair: pair[0].target_port):
        for hop in path:
            hop.right_share = 1 - 1 / (1 + len(hop.right.entering))
            hop.right.entering.append(hop)

    floor = 0.0
    for part in components(len(slots), diagram.strands):
        layers: list[list[_Slot]] = [[] for _ in range(1 + max(column[index] for index in part))]
        for index in part:
            layers[column[index]].append(slots[index])
        for layer, following in zip(layers, layers[1:], strict=False):
            following += [hop.right for slot in layer for hop in slot.leaving if hop.right.passing]
        _untangle(layers)
        _straighten(layers, floor)
        floor = max(slot.bottom for layer in layers for slot in layer) + 1.3
    return Layout(
        column,
        [(slot.top, slot.bottom) for slot in slots],
        [[path[0].left_lane, *(hop.right_lane for hop in path)] for path in paths],
    )


def _columns(diagram: Diagram) -> list[int]:
    """Everything happens as early as it can, except that a source waits until it is needed."""
    column = [0] * len(diagram.glyphs)
    for strand in sorted(diagram.strands, key=lambda strand: strand.source):
        column[strand.target] = max(column[strand.target], column[strand.source] + 1)
    needed = defaultdict(list)
    for strand in diagram.strands:
        if column[strand.source] == 0:
            needed[strand.source].append(column[strand.target])
    for source, columns in needed.items():
        column[source] = min(columns) - 1
    return column


def _number(layer: list[_Slot]) -> None:
    for place, slot in enumerate(layer):
        slot.place = place


def _untangle(layers: list[list[_Slot]]) -> None:
    """Order each column by the mean place of its slots' neighbours, then swap slots that still cross."""
    for layer in layers:
        _number(layer)
    for sweep in range(2 * _SWEEPS + 1):
        forwards = sweep % 2 == 0
        for layer in layers if forwards else layers[::-1]:
            pulls = {
                slot: [hop.start for hop in slot.entering] if forwards else [hop.end for hop in slot.leaving]
                for slot in layer
            }
            means = {slot: sum(pull) / len(pull) for slot, pull in pulls.items() if pull}
            pulled = iter(sorted(means, key=means.__getitem__))
            layer[:] = [next(pulled) if slot in means else slot for slot in layer]  # the others stay put
            _number(layer)
    improved = sum(map(len, layers)) <= _MOST_SLOTS_TO_POLISH
    while improved:
        improved = False
        for layer in layers:
            for k in range(len(layer) - 1):
                upper, lower = layer[k], layer[k + 1]
                if _crossings(lower, upper) < _crossings(upper, lower):
                    layer[k], layer[k + 1], improved = lower, upper, True
                    upper.place, lower.place = k + 1, k


def _crossings(upper: _Slot, lower: _Slot) -> int:
    before = sum(a.start > b.start for a in upper.entering for b in lower.entering)
    return before + sum(a.end > b.end for a in upper.leaving for b in lower.leaving)


def _straighten(layers: list[list[_Slot]], floor: float) -> None:
    """Choose lanes ≥ `floor` that minimise the strands' total slope: a linear programme."""
    cost: list[float] = []
    rows: list[tuple[dict[int, float], float]] = []  # Σ coefficient · variable ≤ limit

    def variable(weight: float = 0.0) -> int:
        cost.append(weight)
        return len(cost) - 1

    def above(upper: int, lower: int, gap: float = 0.0) -> None:
        if upper != lower:
            rows.append(({upper: 1.0, lower: -1.0}, -gap))

    top, bottom, start, end = {}, {}, {}, {}
    for layer in layers:
        for slot in layer:
            if slot.passing:
                top[slot] = bottom[slot] = end[slot.entering[0]] = start[slot.leaving[0]] = variable()
                continue
            top[slot], bottom[slot] = variable(-_HEIGHT_COST), variable(_HEIGHT_COST)
            above(top[slot], bottom[slot], slot.lanes)
            for hops, lanes in ((slot.entering, end), (slot.leaving, start)):
                previous = top[slot]
                for k, hop in enumerate(hops):
                    lanes[hop] = variable()
                    above(previous, lanes[hop], 1.0 if k else 0.0)
                    previous = lanes[hop]
                above(previous, bottom[slot])
            if 0 < len(slot.entering) == len(slot.leaving):  # a system leaves at the height it came in
                for entering, leaving in zip(slot.entering, slot.leaving, strict=True):
                    above(end[entering], start[leaving])
                    above(start[leaving], end[entering])
        for upper, lower in zip(layer, layer[1:], strict=False):
            above(bottom[upper], top[lower], 1.0)
    for hop in start:
        slope = variable(3.0 if hop.left.passing and hop.right.passing else 1.0)
        for sign in (1.0, -1.0):  # slope − floor ≥ |start − end|, as every variable is at least `floor`
            rows.append(({start[hop]: sign, end[hop]: -sign, slope: -1.0}, -floor))

    row, index, value = zip(
        *((k, i, c) for k, (terms, _) in enumerate(rows) for i, c in terms.items()), strict=True
    )
    matrix = coo_array((value, np.array([row, index], np.int32)), shape=(len(rows), len(cost)))
    solved = linprog(cost, A_ub=matrix, b_ub=[limit for _, limit in rows], bounds=(floor, None))
    if not solved.success:
        raise SolverError(f"The picture could not be laid out ({solved.message}). Export it with to_dot().")
    lane = solved.x - (min(solved.x[k] for k in top.values()) - floor)
    for slot in top:
        slot.top, slot.bottom = lane[top[slot]], lane[bottom[slot]]
    for hop in start:
        hop.left_lane, hop.right_lane = lane[start[hop]], lane[end[hop]]

"""The adaptive bound, block by block (Kurdziałek, Albarelli, Demkowicz-Dobrzański, arXiv:2410.01881).

If all that happened so far has a purification with QFI at most F, one more block leaves at most
G(F) = F + 4 min_h max_C Tr(C [[α, sβ], [sβ†, 0]]), with s = √F/2. G rises with F, so any upper bound
on F may stand in for it.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler.blocks import Block

from . import strides
from .effort import coarsened, solves
from .envelope import ROUNDS, TOLERANCE, Envelopes, warn_if_loose
from .linking import Linker, repeated
from .programs import Pairs, comb_program
from .reduced import Reduced
from .sectors import cheapest_form

_FEW_STEPS = 5
_LONG = 20  # uses of a heavy block from which it pays to solve at only some of them
_HEAVY = 40  # the work from which a solve gains nothing from being part of a batch
_FAR, _FAR_WORK = 1e-6, 20_000  # the tolerance for strides, and the work from which it is raised
_ROUGH = 1e-5  # the tolerance for the single steps of a heavy block, if strides follow them


def _increment(block: Reduced, qfi: Array, solver: str | None) -> Pairs:
    return comb_program(block, np.sqrt(qfi) / (2 * block.unit), solver)


def _envelopes(solver: str | None) -> Envelopes:
    # G is concave in F but convex in √F, which gives the bend.
    return Envelopes(_increment, solver, lambda slope: 1 + slope, rows=2)


def recursion(
    blocks: Sequence[Block], solver: str | None, *, start: float = 0.0, tolerance: float = TOLERANCE
) -> Array:
    """The bound after each block, in this order of time, from the QFI `start`."""
    envelopes = _envelopes(solver)
    units = np.array([envelopes.reduced(block).unit[0] for block in blocks])
    tolerance = envelopes.rationed(Counter(blocks[0 if start else 1 :]), tolerance)
    if len(blocks) > _FEW_STEPS * len({envelopes.reduced(block).shape for block in blocks}) and units.any():
        _look_ahead(envelopes, blocks, units, start, tolerance)
    values, qfi, inaccuracy = np.empty(len(blocks)), start, 0.0
    for k, block in enumerate(blocks):
        estimate = envelopes.at(block, qfi, tolerance)
        values[k] = qfi = qfi + max(estimate.value, 0.0)
        inaccuracy += estimate.inaccuracy
    warn_if_loose(inaccuracy, qfi)
    return values


def _look_ahead(
    envelopes: Envelopes, blocks: Sequence[Block], units: Array, start: float, tolerance: float
) -> None:
    """Each step needs the one before, but a rough path is enough to solve for all of them together.

    A line's error is of second order in the path's, so a few rounds of rising accuracy settle both.
    """
    light = max(envelopes.reduced(block).work for block in set(blocks)) < _HEAVY and envelopes.solver is None
    if not light and len(blocks) <= _LONG * len(set(blocks)):
        return
    first = int(np.flatnonzero(units)[0])
    start += envelopes.at(blocks[first], start, tolerance).value
    blocks, units = blocks[first + 1 :], units[first + 1 :]
    path = ((start + 4 * (np.cumsum(units**2) - units**2)) * np.sqrt(np.arange(1, len(blocks) + 1))).tolist()
    for stage in (3e-2, 3e-2, 1e-3, 3e-5, *[0.0] * ROUNDS):
        goal = max(stage, tolerance)
        if not envelopes.refine(list(zip(blocks, path, strict=True)), goal) and goal == tolerance:
            return
        for k in range(len(blocks) - 1):
            path[k + 1] = path[k] + max(envelopes.estimate(blocks[k], path[k]).value, 0.0)


def after_blocks(first: Block, block: Block, counts: Array, solver: str | None) -> Array:
    """The bound after each of `counts` blocks, which all equal `block` but the first."""
    if not counts.any():
        return np.zeros(len(counts))
    stops = strides.stops(counts[counts > 0])
    singly = int(np.count_nonzero(stops == np.arange(1, len(stops) + 1)))
    is_rough = singly < len(stops) and cheapest_form(block, solver).work >= _HEAVY
    blocks = [first] + [block] * (singly - 1)
    path = np.append(0.0, recursion(blocks, solver, tolerance=_ROUGH if is_rough else TOLERANCE))
    if singly < len(stops):
        path = np.append(path, _in_strides(block, float(path[-1]), np.diff(stops[singly - 1 :]), solver))
    return np.asarray(path[np.searchsorted(stops, counts, side="right")])


def _in_strides(block: Block, start: float, lengths: Array, solver: str | None) -> Array:
    """The bound after each further stride."""
    envelopes, points = _envelopes(solver), len(lengths)
    if not envelopes.reduced(block).unit[0]:
        return np.full(points, start)
    tolerance, work = envelopes.rationed({block: points}, _FAR), envelopes.reduced(block).work
    tolerance = coarsened(tolerance, lambda own: work * min(points, solves(points, own)), _FAR_WORK)
    # A rough path, with each line as it is first needed. Later ones are found in batches.
    envelopes.solve([(block, reach := start)])
    for goal in (3e-2, 1e-3, 3e-5, *[0.0] * ROUNDS, None):
        qfi, values, middles, inaccuracy = start, [], [], 0.0
        for length in lengths.tolist():
            middle = qfi + envelopes.lowest(block, qfi).at(qfi) * (length - 1) / 2
            if middle > 2 * reach:
                envelopes.solve([(block, reach := 2 * middle)])
            line = envelopes.lowest(block, middle)
            qfi = float(strides.after(qfi, max(line.constant, 0.0), line.slope, length))
            inaccuracy += length * line.excess * line.at(middle)
            values.append(qfi)
            middles.append((block, middle))
        if goal is None or (not envelopes.refine(middles, max(goal, tolerance)) and goal <= tolerance):
            break
    warn_if_loose(inaccuracy, qfi)
    return np.array(values)


def one_more(block: Block, starts: Array, solver: str | None) -> Array:
    """G(F) for each F of the rising `starts`."""
    gains, _, inaccuracy = _envelopes(solver).along(block, starts)
    values = starts + np.maximum(gains, 0.0)
    warn_if_loose(float(inaccuracy.sum()), float(values.sum()))
    return values


def correlated(
    step: Block, ns: Array, size: int, solver: str | None, *, state: Block | None, discard: bool
) -> Array:
    """The bound for each of the rising `ns`, in blocks of `size`, the last of which may be shorter.

    `state` prepares the first memory, and `discard` traces out the last one, for each number of uses.
    """
    size, linker = min(size, int(ns[-1])), Linker(solver)
    before, length = (ns - 1) // size, (ns - 1) % size + 1  # whole blocks, and the uses in the last block
    whole = before if discard else ns // size
    last = {
        (uses, first): chosen
        for uses in np.unique(length if discard else length[length < size]).tolist()
        for first in (True, False)
        if (chosen := (length == uses) & ((before == 0) == first)).any()
    }

    def steps(uses: int, first: bool, closed: bool = False) -> tuple[Block, ...]:
        own = list(repeated(step, uses))
        own[0] = own[0].started_by(state) if first and state is not None else own[0]
        own[-1] = own[-1].closed() if closed else own[-1]
        return tuple(own)

    # All are formed before any is solved, so that a refusal comes at once.
    needed = [steps(size, True)] * int(whole.any()) + [steps(size, False)] * int(whole.max() > 1)
    blocks = linker.fitting([*needed, *(steps(*kind, discard) for kind in last)])
    values = after_blocks(blocks[0], blocks[max(len(needed) - 1, 0)], whole, solver)
    for chosen, block in zip(last.values(), blocks[len(needed) :], strict=True):
        values[chosen] = one_more(block, values[chosen], solver)
    return values

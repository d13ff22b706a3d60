"""Concave functions of one number, known from above through lines that are each proven everywhere.

One step of the adaptive recursion is such a function of the QFI so far, and the parallel bound per use
is one of the number of uses. A solve at one point gives a line, so a long sequence needs few solves,
and those can run as a batch. The lines decide only how tight a value is, never whether it holds.
"""

import math
import warnings
from bisect import bisect, insort
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.limits import memory_limit
from qmetro_graph.compiler.blocks import Block

from .effort import Cost, coarsened, newton_cost, require, solves
from .programs import Pairs
from .reduced import Reduced, stack
from .sectors import Sectors, cheapest_form
from .single import least_alpha

TOLERANCE = 2e-7
ROUNDS = 8  # of batches, after which `Envelopes.at` solves what is left one by one
_SECTOR_WORK = 20000  # from which large channels are solved at fewer points
_BATCH_BYTES = 2e7
_NOTABLE_EXCESS = 1e-5

# (batch of blocks, one positive x for each, solver) -> the constant and the part that grows with x.
Program = Callable[[Reduced, Array, str | None], Pairs]


class Line(NamedTuple):
    """constant + slope·x, found at x = root². `excess` is the solver's relative error there."""

    root: float
    constant: float
    slope: float
    excess: float

    def at(self, x: float) -> float:
        """The line's value."""
        return self.constant + self.slope * x


class Estimate(NamedTuple):
    """A proven value, and how far above the function it may be for want of a nearer line or of accuracy."""

    value: float
    distance: float
    inaccuracy: float


def warn_if_loose(inaccuracy: float, value: float) -> None:
    """Say so if a solver stopped short. The value holds all the same."""
    if not inaccuracy <= _NOTABLE_EXCESS * value:
        share = f"by about {inaccuracy / value:.0e}" if inaccuracy < value else "by an unknown amount"
        warnings.warn(
            f"The solver stopped short of the optimum. The bound {value:.8g} holds, but may be too high "
            f"{share}. Another solver= may tighten it.",
            RuntimeWarning,
            stacklevel=2,
        )


class Envelopes:
    """The lines found so far for each block. `bend(slope)`·(√x − root)² limits a line's error at x.

    The program's inequality has `rows` rows for each input.
    """

    def __init__(
        self, program: Program, solver: str | None, bend: Callable[[float], float], rows: int
    ) -> None:
        self.program, self.solver, self.bend, self.rows = program, solver, bend, rows
        self._lines: dict[Block, list[Line]] = defaultdict(list)
        self._reduced: dict[Block, Reduced] = {}

    def reduced(self, block: Block) -> Reduced:
        """The reduced block, which is known to fit in memory."""
        if block not in self._reduced:
            self._reduced[block] = cheapest_form(block, self.solver)
            if self._reduced[block].unit[0]:
                self._reduced[block].require_memory(self.solver is not None)
        return self._reduced[block]

    def _cost(self, block: Block) -> Cost:
        return newton_cost(cast(Sectors, self.reduced(block)).sizes, self.rows)

    def rationed(self, points: Mapping[Block, int], tolerance: float = TOLERANCE) -> float:
        """The tolerance that large channels can afford, at this many points each; or `TooLargeError`."""
        large = [
            (self._cost(block), form.sizes, count)
            for block, count in points.items()
            if count and isinstance(form := self.reduced(block), Sectors) and form.unit[0]
        ]

        def work(tolerance: float) -> float:
            return sum(cost.work * min(count, solves(count, tolerance)) for cost, _, count in large)

        tolerance = coarsened(tolerance, work, _SECTOR_WORK)
        if large:
            require(max(large)[1], work(tolerance), max(cost.memory for cost, _, _ in large), several=True)
        return tolerance

    def solve(self, points: Iterable[tuple[Block, float]]) -> list[Line]:
        """Find and keep the line at each point (block, x > 0), with blocks of one shape in one batch."""
        points = list(points)
        groups: dict[object, list[int]] = defaultdict(list)
        for index, (block, _) in enumerate(points):
            groups[self.reduced(block).shape].append(index)
        found: dict[int, Line] = {}
        for group in groups.values():
            one = self.reduced(points[group[0]][0])
            size = 1 if one.is_one_problem else min(_BATCH_BYTES, memory_limit()) // one.memory(False)
            for part in np.array_split(group, math.ceil(len(group) / max(size, 1))):
                batch = stack([self.reduced(points[index][0]) for index in part])
                x = np.array([points[index][1] for index in part])
                first, second, excess, _ = self.program(batch, x, self.solver)
                scale = 4 * batch.unit**2
                rows = np.stack([np.sqrt(x), scale * first, scale * second / x, excess], axis=1)
                found.update((index, Line(*row)) for index, row in zip(part, rows.tolist(), strict=True))
        for index, line in found.items():
            insort(self._lines[points[index][0]], line)
        return [found[index] for index in range(len(points))]

    def _around(self, block: Block, root: float) -> tuple[int, Line, Line]:
        lines = self._lines[block]
        place = bisect(lines, (root,))
        return place, lines[max(place - 1, 0)], lines[min(place, len(lines) - 1)]

    def lowest(self, block: Block, x: float) -> Line:
        """The best line at hand for x."""
        return min(self._around(block, math.sqrt(x))[1:], key=lambda line: line.at(x))

    def estimate(self, block: Block, x: float) -> Estimate:
        """The value at x > 0 from the lines at hand; infinite if there are none."""
        lines, root = self._lines[block], math.sqrt(x)
        if not lines:
            unknown = math.inf if self.reduced(block).unit[0] else 0.0
            return Estimate(unknown, unknown, 0.0)
        place, left, right = self._around(block, root)
        line = left if left.at(x) <= right.at(x) else right
        # The function rises, is concave and is not negative at 0, so it lies above this chord.
        x0, x1 = left.root**2 if place else 0.0, right.root**2
        y0 = left.at(x0) if place else 0.0
        chord = y0 + (right.at(x1) - y0) * (x - x0) / (x1 - x0) if x1 > x0 else y0
        curved = min(self.bend(near.slope) * (root - near.root) ** 2 for near in (left, right))
        value = line.at(x)
        return Estimate(value, min(value - chord, curved), line.excess * value)

    def refine(self, points: Sequence[tuple[Block, float]], tolerance: float) -> bool:
        """Solve, in batches, at some of the points (in rising x) that miss the tolerance; False if none does.

        A block without lines gets one for each factor of 4 in x.
        """
        wanted: list[tuple[Block, float]] = []
        seeded: dict[Block, float] = {}
        gaps: dict[tuple[Block, int], list[tuple[float, float]]] = defaultdict(list)
        for block, x in points:
            value, distance, _ = self.estimate(block, x)
            if x > 0 and math.isinf(value) and x > 4 * seeded.get(block, 0.0):
                wanted.append((block, x))
                seeded[block] = x
            elif x > 0 and distance > tolerance * abs(value):
                place = bisect(self._lines[block], (math.sqrt(x),))
                gaps[block, place].append((x, distance / max(tolerance * abs(value), 1e-30 * distance)))
        for (block, _), missed in gaps.items():
            # The error falls with the square of the spacing, but the worst place may be a small part.
            count = min(len(missed), 2 + int(min(math.sqrt(max(ratio for _, ratio in missed)), 10)))
            wanted += [
                (block, missed[k][0]) for k in np.linspace(0, len(missed) - 1, count).round().astype(int)
            ]
        self.solve(wanted)
        return bool(wanted)

    def at(self, block: Block, x: float, tolerance: float) -> Estimate:
        """The value at x ≥ 0 to a relative tolerance, by a new solve if need be."""
        reduced = self.reduced(block)
        if x == 0 and reduced.unit[0]:  # both functions start at 4·min ‖α‖, the exact QFI of the block
            alpha, excess = least_alpha(reduced, self.solver)
            value = float(4 * reduced.unit[0] ** 2 * alpha)
            return Estimate(value, 0.0, excess * value)
        estimate = self.estimate(block, x)
        if math.isinf(estimate.value) or estimate.distance > tolerance * abs(estimate.value):
            self.solve([(block, x)])
            estimate = self.estimate(block, x)
        return estimate

    def along(self, block: Block, xs: Iterable[float]) -> Array:
        """The rows of the `Estimate`s at each of the rising `xs`."""
        points = [(block, float(x)) for x in xs]
        tolerance = self.rationed({block: sum(x > 0 for _, x in points)})
        while True:
            for _ in range(ROUNDS):
                if not self.refine(points, tolerance):
                    break
            # The forecast is generous. A quarter of the tolerance takes as many lines again.
            if tolerance <= TOLERANCE or 2 * len(self._lines[block]) * self._cost(block).work > _SECTOR_WORK:
                break
            tolerance /= 4
        return np.array([self.at(*point, tolerance) for point in points]).T

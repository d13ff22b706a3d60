"""Link steps into blocks, and refuse one that does not fit as early as that can be known."""

import math
from collections.abc import Sequence
from functools import cache

from qmetro_graph.compiler.blocks import Block, require_link_memory

from .forecast import require_room
from .sectors import cheapest_form

_MANY_KRAUS = 64  # operators, from which it pays to ask whether a part of a block is already too large
_MOST_STEPS = 100  # of two levels each, which no memory holds

Steps = tuple[Block, ...]


def repeated(step: Block, size: int) -> Steps:
    """`size` equal steps, unless there is no room even for one Kraus operator of their block."""
    if size > 1:
        require_link_memory(step.shape[2] ** min(size, _MOST_STEPS) + size, size)
    return (step,) * size


class Linker:
    """Keeps its blocks and their beginnings. A memory that `shrinks`, as a comb's does, has no forecast."""

    def __init__(self, solver: str | None, shrinks: bool = False) -> None:
        self._solver, self._shrinks = solver, shrinks
        self._linked: dict[Steps, Block] = {}
        # The size of a step then owes nothing to how it was written.
        self.independent = cache(Block.independent)

    def block(self, steps: Steps) -> Block:
        """The block of these steps, or `TooLargeError`. Whether its solve fits is not yet known."""
        if steps in self._linked:
            return self._linked[steps]
        self._forecast(steps)
        return self._link(steps)

    def fitting(self, wanted: Sequence[Steps]) -> list[Block]:
        """Several blocks, each of whose solves fits. None is linked before all are forecast."""
        for steps in dict.fromkeys(wanted):
            self._forecast(steps)
        return [self._solvable(self._link(steps)) for steps in wanted]

    def _forecast(self, steps: Steps) -> None:
        if len(steps) > 1 and not self._shrinks:
            require_room([self.independent(step) for step in steps], self._solver)

    def _solvable(self, block: Block) -> Block:
        if (form := cheapest_form(block, self._solver)).unit[0]:
            form.require_memory(plain=self._solver is not None)
        return block

    def _link(self, steps: Steps) -> Block:
        if len(steps) == 1:
            return steps[0]
        block, wires = self.independent(steps[0]), math.prod(step.shape[2] for step in steps)
        for k in range(2, len(steps) + 1):
            if steps[:k] not in self._linked:
                # One more step seldom lowers the number of Kraus operators, or makes the solve cheaper.
                entries = block.shape[0] * block.memory[0] * wires * steps[-1].memory[1]
                require_link_memory(entries, len(steps))
                grows = not self._shrinks and block.memory[1] <= steps[-1].memory[0]
                if grows and k > 2 and block.shape[0] >= _MANY_KRAUS:
                    self._solvable(block)
                self._linked[steps[:k]] = block.then(self.independent(steps[k - 1]))
            block = self._linked[steps[:k]]
        return block

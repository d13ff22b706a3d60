"""The least bound that applies to one connected component of a graph."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache, partial

from qmetro_graph._model.equations import as_jumps
from qmetro_graph._model.errors import TooLargeError
from qmetro_graph._model.gate import GateNode
from qmetro_graph._model.limits import memory_limit, patience
from qmetro_graph.compiler.blocks import Block
from qmetro_graph.compiler.channel_order import ChannelOrder
from qmetro_graph.compiler.checks import Event

from .branches import Branches
from .continuous import driven_bound
from .effort import coarsened, solves
from .envelope import TOLERANCE
from .frontier import parallel_of_unequal
from .linking import Linker
from .recursion import recursion
from .sectors import cheapest_form
from .single import one_use_work
from .states import initial_qfi

Piece = tuple[Event, ...]
Candidate = tuple[str, Callable[[], float]]

# Effort is rationed by predicted work (see `Reduced.work`), never by the clock, so results repeat.
_WORK = 5000  # for blocks of one
_WHOLE_COMB_WORK = 30000
_EXTRA_WORK = 3000  # for larger blocks that nobody asked for
_JOINED_WORK, _GROWN_WORK = 30000, 6000  # for joined steps, and those larger than any of the user's nodes
_FEWEST_SOLVES = 8  # what a long run of equal blocks takes at the coarsest tolerance
_UNBATCHED = 2.5  # whole blocks are solved in batches, which saves about this factor; branches are not
_LARGEST_BLOCK = 8
_LARGEST_KRAUS = 2**18


def component_bound(
    order: ChannelOrder, block_size: int | None, solver: str | None, insist: bool = True
) -> tuple[float, str]:
    """The least bound, and the name of its method. Unless you `insist`, `block_size` is only the most."""
    most, block_size = block_size or _LARGEST_BLOCK, block_size if insist else None
    start = sum(sorted(initial_qfi(state) for state in order.states))
    found: list[tuple[float, str]] = []
    refusal = None
    candidates = _Search(order, float(start), solver).candidates(block_size, most)
    # The largest blocks come first, so that nothing is solved before a refusal.
    for method, evaluate in reversed(list(candidates)):
        try:
            found.insert(0, (evaluate(), method))
        except TooLargeError as error:
            if block_size is not None:
                raise
            refusal = error
    if refusal is not None and not found:
        raise refusal
    value, method = least(found)
    if not order.driven:
        return value, method
    # ρ̇ is the sum of the driven steps' part and the others', and √QFI is a norm of ρ̇.
    roots = math.sqrt(value) + math.sqrt(_driven(order.driven))
    return roots**2, f"{method}, " * bool(value) + "continuous time"


@lru_cache(maxsize=4)
def _driven(nodes: tuple[GateNode, ...]) -> float:
    equations = {node.during: as_jumps(node.equation)[0] for node in nodes}
    return driven_bound([equations[node.during] for node in nodes])


def least(found: Sequence[tuple[float, str]]) -> tuple[float, str]:
    """Among methods that agree to the solver's accuracy, the name is that of the first and simplest."""
    best = min(value for value, _ in found)
    return best, next(method for value, method in found if value <= best * (1 + 1e-6))


def require_light(order: ChannelOrder, solver: str | None, has_grown: bool) -> None:
    """Raise `TooLargeError` if the bound of joined steps would take too long even in blocks of one."""
    budget = (_GROWN_WORK if has_grown else _JOINED_WORK) * patience()
    if _Search(order, 0.0, solver).least_work() * (100 if solver else 1) > budget:
        raise TooLargeError("The joined steps take too long.")


@lru_cache(maxsize=64)
def _adaptive(blocks: tuple[Block, ...], start: float, tolerance: float, solver: str | None) -> float:
    return float(recursion(blocks, solver, start=start, tolerance=tolerance)[-1]) if blocks else start


@lru_cache(maxsize=64)
def _parallel(blocks: tuple[Block, ...], solver: str | None) -> float:
    return parallel_of_unequal(Counter(blocks), solver)


class _Search:
    def __init__(self, order: ChannelOrder, start: float, solver: str | None) -> None:
        self.order, self.start, self.solver = order, start, solver
        self._linker = Linker(solver, shrinks=order.has_comb)
        self._reduce = cache(partial(cheapest_form, solver=solver))  # which itself keeps only the last few

    def candidates(self, block_size: int | None, most: int) -> Iterator[Candidate]:
        """Every method that applies and is worth its cost, in blocks of `block_size` or else up to `most`."""
        singles = self._varying(self._pieces(0))
        if not singles:
            yield ("initial state" if self.start else "no dependence on θ"), lambda: self.start
            return
        if len(singles) > 1 and not any(self.order.depths(singles)[0]):
            yield "parallel", partial(self._side_by_side, singles)
        longest = max(len(self.order.cut(chain, 1)) for chain in self.order.chains)
        largest = self._affordable(longest, most) if block_size is None else min(block_size, longest)
        if len(self._pieces(largest)) == 1:  # one block is exact, so cutting it cannot help
            sizes: Sequence[int] = [largest]
        else:  # a larger block is not always tighter, since it may leave a short one at the end
            sizes = range(1, largest + 1) if block_size is None else sorted({1, largest})
        for size in sizes:
            budget = _WORK if size == 1 else _EXTRA_WORK if size == largest else _EXTRA_WORK / 8
            yield from self._in_blocks(
                size, math.inf if block_size is not None and size == largest else budget
            )

    def least_work(self) -> float:
        """That of blocks of one, at the coarsest tolerance."""
        blocks = [self._block(piece) for piece in self._varying(self._pieces(1))]
        if len(blocks) == 1 and not self.order.states:
            return one_use_work(self._reduce(blocks[0]))
        return self._work(blocks, _FEWEST_SOLVES)

    def _affordable(self, longest: int, most: int) -> int:
        """The largest block size within the budget."""
        size, budget = 1, float(_EXTRA_WORK)
        if self.order.has_comb:
            # A comb's memory may be a large purification. Handing it over gives away nearly everything,
            # and makes the parts of a comb dearer than the whole.
            budget = max(_WORK, 4 * self._work(list(self.order.steps.values()), 1))
            if longest <= most and self._fits(longest, max(budget, _WHOLE_COMB_WORK)):
                return longest
        while size < min(longest, most) and self._fits(size + 1, budget):
            size += 1
        return size

    def _fits(self, size: int, budget: float) -> bool:
        pieces = [piece for piece in self._pieces(size) if len(piece) > 1]
        try:
            for piece in pieces:
                for k in range(1, len(piece)):
                    head, step = self._block(piece[:k]), self._linker.independent(self.order.steps[piece[k]])
                    head = head if k > 1 else self._linker.independent(head)
                    excess = math.prod(head.shape + step.shape) / (_LARGEST_KRAUS * step.memory[0] ** 2)
                    if excess > step.memory[0] ** 2 or (excess > 1 and not (head.hops and step.hops)):
                        return False
            blocks = [self._block(piece) for piece in pieces]
        except TooLargeError:
            return False
        memory = max((self._reduce(block).memory(False) for block in blocks), default=0.0)
        return memory <= memory_limit() and self._work(blocks, _FEWEST_SOLVES) <= budget

    def _in_blocks(self, size: int, budget: float) -> Iterator[Candidate]:
        pieces = self._varying(self._pieces(size))
        has_memory = any(block.memory != (1, 1) for block in self.order.steps.values())
        method = f"correlated, blocks of {size}" if has_memory or size > 1 else "adaptive"
        tangled = {pieces[k] for k in self.order.depths(pieces)[1]}
        if not tangled:
            yield method, partial(self._in_order, pieces, self.start, budget)
            return
        apart = [piece for piece in pieces if piece not in tangled]
        apart += self._varying([(event,) for piece in tangled for event in piece])
        if size == 1 or any(len(piece) > 1 for piece in apart):
            yield method, partial(self._in_order, apart, self.start, budget)
        if size > 1:
            yield f"{method}, chain by chain", partial(self._chain_by_chain, size, tangled, budget)

    def _in_order(self, pieces: Sequence[Piece], start: float, budget: float) -> float:
        """The recursion in an order of time that owes nothing to the nodes' names or listing."""
        depths, _ = self.order.depths(pieces)
        pairs = zip(depths, map(self._block, pieces), strict=True)
        return self._along(
            [block for _, block in sorted(pairs, key=lambda p: (p[0], p[1].rank_key))], start, budget
        )

    def _along(self, blocks: Sequence[Block], start: float, budget: float) -> float:
        tolerance = coarsened(TOLERANCE, lambda own: self._work(blocks, solves(len(blocks), own)), budget)
        return _adaptive(tuple(blocks), start, tolerance, self.solver)

    def _side_by_side(self, pieces: Sequence[Piece]) -> float:
        blocks = tuple(sorted(map(self._block, pieces), key=lambda block: block.rank_key))
        return (math.sqrt(self.start) + math.sqrt(_parallel(blocks, self.solver))) ** 2

    def _chain_by_chain(self, size: int, tangled: set[Piece], budget: float) -> float:
        """ρ̇ is a sum over the chains, with the others held at θ as controls, and √QFI is a norm of ρ̇."""
        roots, rest = [], []
        for chain in self.order.chains:
            pieces = self._varying(self.order.cut(chain, size))
            if tangled.isdisjoint(pieces):
                rest += pieces
            else:
                roots.append(math.sqrt(self._along([self._block(piece) for piece in pieces], 0.0, budget)))
        return math.fsum([*roots, math.sqrt(self._in_order(rest, self.start, budget))]) ** 2

    def _pieces(self, size: int) -> list[Piece]:
        return [piece for chain in self.order.chains for piece in self.order.cut(chain, size)]

    def _varying(self, pieces: Sequence[Piece]) -> list[Piece]:
        """A piece that does not depend on θ is one more control."""
        blocks = zip(pieces, map(self._block, pieces), strict=True)
        return [piece for piece, block in blocks if block.has_derivative and self._reduce(block).unit[0]]

    def _work(self, blocks: Sequence[Block], most: float) -> float:
        """The work of up to `most` solves for each distinct block."""
        forms = ((self._reduce(block), min(uses, most)) for block, uses in Counter(blocks).items())
        return math.fsum(
            form.work * count * (_UNBATCHED if isinstance(form, Branches) else 1) for form, count in forms
        )

    def _block(self, piece: Piece) -> Block:
        return self._linker.block(tuple(self.order.steps[event] for event in piece))

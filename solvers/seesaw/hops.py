"""Jobs that carry the winner to a better optimum nearby, or along a valley where the finish crawls."""

from typing import NamedTuple

from .recipes import Terrain, annealed, sweeps
from .tuning import TUNING as T
from .tuning import Move


class Hop(NamedTuple):
    """The relative size of a random change, and the moves after it."""

    shake: float
    moves: tuple[Move, ...]


def hops(terrain: Terrain, sweep: float, tol: float) -> list[Hop]:
    """One batch, as far as the work of a `sweep` allows it. `tol` is that of the finish."""
    if terrain.has_ties:  # a tied control has optima close together, unitary ones among them
        count = int(min(T.tied_hops, T.hop_work / (T.line_sweeps * sweep)))
        shakes = [0.0, *[T.tied_shake] * count] if count else []
        return [Hop(shake, (sweeps(T.line_sweeps),)) for shake in shakes]
    each, last = T.hop_sweeps
    work = (len(T.faint) * each + last) * sweep
    if not terrain.is_rough or work > T.dearest_hop:
        return []
    early = max(T.race_tol, T.hop_step_tol * tol)
    found = [Hop(0.0, annealed(T.faint, terrain.signals, each, last, early))]
    if work < T.hop_work:
        found.append(Hop(T.warm_shake, annealed(T.warm, terrain.signals, each, last, early)))
    return found


def chain_hops(sweep: float) -> list[Hop]:
    """Hard shakes. Grown bonds keep the pattern that was best for small ones, and noise does not melt it."""
    each, climbs = T.chain_hop_steps
    moves = (Move("fit", 1), sweeps(each), Move("climb", climbs, T.tied_tol))
    count = int(T.chain_hop_work / ((each + climbs / T.climbs_per_sweep) * sweep))
    return [Hop(shake, moves) for shake in T.chain_shakes[:count]]

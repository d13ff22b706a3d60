"""One use, whose QFI with any ancilla is 4·min ‖α‖: by the interior-point method, or by a climb if dearer."""

from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.limits import patience
from qmetro_graph._model.linalg import dagger
from qmetro_graph.solvers.climb import MAX_STEPS, best_gauge, climb

from .effort import FEWEST_STEPS, climb_cost, is_affordable, newton_cost, require
from .programs import ROUNDING, comb_program
from .reduced import Reduced, columns
from .sectors import Sectors, by_family

_QUICK = 3000  # the work under which the interior-point method's extra digits cost nothing
_CLIMB = 10_000  # the work that a climb may take
_MET = 5e-7


class Best(NamedTuple):
    """A proven 4‖α‖ in the block's unit, how far it may be above the least, and an input that comes near."""

    upper: float
    excess: float
    state: Array
    method: str


def least_alpha(block: Reduced, solver: str | None) -> tuple[float, float]:
    """A proven ‖α‖, and how far it may be above the least, relatively."""
    if isinstance(block, Sectors):
        best = best_input(block)
        return best.upper / 4, best.excess
    alpha, _, excess, _ = comb_program(block, None, solver)
    return float(alpha[0]), float(excess[0])


def one_use_work(block: Reduced) -> float:
    """About the most that `least_alpha` takes."""
    if not isinstance(block, Sectors):
        return block.work
    return min(block.work, max(_CLIMB * patience(), FEWEST_STEPS * climb_cost(block.sizes).work))


def best_input(block: Sectors, method: str = "auto", effort: float = 1.0) -> Best:
    """`method` is "auto", "newton" or "climb". `effort` multiplies the work allowed for the last digits."""
    mixed = np.eye(len(block.places)) / len(block.places)
    if not block.unit[0]:
        return Best(0.0, 0.0, mixed, "newton" if method == "auto" else method)
    newton, work = newton_cost(block.sizes, 1), _CLIMB * effort * patience()
    if method == "climb" or (method == "auto" and not (newton.work <= _QUICK and is_affordable(newton))):
        steps = min(max(FEWEST_STEPS, int(work / climb_cost(block.sizes).work)), MAX_STEPS)
        top = climb(lambda rho: _alpha(block, rho), block.split(mixed), steps)
        best = Best(top.upper * ROUNDING, 1 - top.lower / top.upper, block.joined(top.block), "climb")
        if method == "climb" or best.excess <= _MET or newton.work > work or not is_affordable(newton):
            return best
    require(block.sizes, *newton)
    alpha, _, excess, dual = comb_program(block, None, None)
    assert dual is not None
    return Best(4 * float(alpha[0]), float(excess[0]), block.joined(dual), "newton")


def _alpha(block: Sectors, rho: Array) -> Array:
    """4α at the best h for the input ρ."""
    kraus, dkraus, weighted = (
        by_family(part, len(block.norms))
        for part in (block.kraus, block.dkraus, (rho @ columns(block.kraus)).reshape(block.kraus.shape))
    )
    weighted = dagger(weighted)
    derivative = block.derivative(-best_gauge(weighted @ kraus, weighted @ dkraus))
    return np.asarray(4 * derivative @ dagger(derivative))

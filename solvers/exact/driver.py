"""Choose a method, check that it fits, run it, and evaluate both sides of what it found."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.limits import memory_limit
from qmetro_graph._model.threads import one_blas_thread
from qmetro_graph.compiler.blocks import Block
from qmetro_graph.solvers import sdp
from qmetro_graph.solvers.bounds.sectors import Sectors, cheapest_form
from qmetro_graph.solvers.bounds.single import best_input
from qmetro_graph.solvers.climb import climb
from qmetro_graph.solvers.exact import costs, interior, plain, protocol
from qmetro_graph.solvers.exact.chain import Chain, Step, build_chain, merged
from qmetro_graph.solvers.exact.interior import Saddle

METHODS = ("auto", "newton", "climb", "sdp")
AGREEMENT = 1e-6

_QUICK_NEWTON = 10**7  # operations an iteration, under which Newton's extra digits cost nothing
_PATIENCE = 5  # times what a bound may spend on a climb
_THREADED = 10**10  # operations an iteration, over which more BLAS threads help


@dataclass(frozen=True)
class Optimum:
    """An attained and a proven QFI. `teeth` are isometries onto memory ⊗ input; just one, if parallel."""

    lower: float
    upper: float
    converged: bool
    teeth: tuple[Array, ...]
    method: str


def optimum(
    steps: Sequence[Step], parallel: bool, method: str = "auto", solver: str | None = None
) -> Optimum:
    """The largest QFI over inputs (`parallel`) or combs, for steps with independent Kraus operators."""
    parallel = parallel or len(steps) == 1
    method, solver = planned(steps, parallel, method, solver)

    def watch(ranks: list[int], bonds: list[int]) -> None:
        planned(steps, parallel, method, solver, ranks, bonds)

    with one_blas_thread():
        chain = build_chain(steps, watch, compress=method != "sdp")
    shapes = [link.shape for link in chain.links]
    _require(shapes, chain.rank, parallel, method, solver)
    newton = costs.newton_cost(costs.as_solved(shapes, parallel), chain.rank)
    if chain.unit == 0:  # no signal: every protocol is optimal
        blocks = [np.eye(s[0] * s[1]) for s in costs.as_solved(shapes, parallel)]
        return _evaluated(
            chain, parallel, Saddle(tuple(blocks), 0.0), "newton" if method == "auto" else method
        )
    climbs = method == "climb" or (method == "auto" and parallel and newton.work > _QUICK_NEWTON)
    large = chain.rank > 256 if climbs else newton.work > _THREADED
    with nullcontext() if large else one_blas_thread():
        if solver is not None:
            saddle = plain.solve(merged(chain) if parallel else chain, solver)
            return _evaluated(chain, parallel, saddle, f"sdp ({solver})")
        if climbs:
            dim = math.prod(shape[1] for shape in shapes)
            top = climb(chain.alpha, np.eye(dim) / dim)
            found = _evaluated(chain, parallel, Saddle((top.block,), top.upper), "climb")
            if found.converged or method == "climb" or newton.memory > memory_limit():
                return found
        return _evaluated(chain, parallel, interior.solve(merged(chain) if parallel else chain), "newton")


def optimum_in_sectors(block: Block, method: str, solver: str | None) -> Optimum | None:
    """The largest QFI of one use that is large enough to be solved sector by sector; else None."""
    method = checked_method(method, solver, True)
    with one_blas_thread():
        if method == "sdp" or not isinstance(sectors := cheapest_form(block, None), Sectors):
            return None
        best = best_input(sectors, method, _PATIENCE)
        return best_attained(
            lambda cut, blocks: protocol.in_sectors(sectors, blocks[0], cut),
            Saddle((best.state,), best.upper),
            float(sectors.unit[0]),
            4e-15 * float(abs(block.vectors[1]).max()),
            best.method,
        )


def planned(
    steps: Sequence[Step],
    parallel: bool,
    method: str,
    solver: str | None,
    ranks: Sequence[int] = (1,),
    bonds: Sequence[int] = (1,),
) -> tuple[str, str | None]:
    """The method and its solver, unless the ranks and bonds of the first steps foretell too much memory."""
    method = checked_method(method, solver, parallel)
    shapes, rank = forecast(steps, list(ranks), list(bonds))
    if method == "sdp":
        solver = sdp.choose_solver(solver, default=_open_solver(shapes, rank, parallel))
    _require(shapes, rank, parallel, method, solver)
    return method, solver


def _require(shapes: costs.Shapes, rank: int, parallel: bool, method: str, solver: str | None) -> None:
    joined = costs.as_solved(shapes, parallel)
    if solver is not None:
        size = costs.sdp_memory(joined, rank, solver)
    elif parallel and method != "newton":
        size = costs.climb_memory(shapes)
    else:
        size = costs.newton_cost(joined, rank).memory
    costs.require(max(size, costs.chain_memory(shapes, rank)), len(shapes))


def checked_method(method: str, solver: str | None, parallel: bool) -> str:
    if not isinstance(method, str) or method.lower() not in METHODS:
        raise ArgumentError(f"method must be one of {', '.join(map(repr, METHODS))}; got {method!r}.")
    method = method.lower()
    if solver is not None and method not in ("auto", "sdp"):
        raise ArgumentError(
            f"method={method!r} uses no cvxpy solver. Leave solver out, or pass method='sdp'."
        )
    if method == "climb" and not parallel:
        raise ArgumentError("method='climb' finds input states, not combs. Use 'auto', 'newton' or 'sdp'.")
    return method if solver is None else "sdp"


def _open_solver(shapes: costs.Shapes, rank: int, parallel: bool) -> str:
    """Clarabel's time grows with the sixth power of the matrix inequality's size, SCS's with the third."""
    size = costs.matrix_inequality_size(costs.as_solved(shapes, parallel), rank)
    return "CLARABEL" if size <= 24 else "SCS"


def forecast(steps: Sequence[Step], ranks: list[int], bonds: list[int]) -> tuple[costs.Shapes, int]:
    """The links' shapes and the final Kraus rank, estimated from the ranks and bonds of the first steps.

    Without memory, ranks multiply. With it, a rank that is already large is taken to keep growing as it
    did in the last step: finding out for certain would cost as much as the problem that is refused.
    """
    large = len(ranks) > 2 and ranks[-1] >= 64
    growth = ranks[-1] // ranks[-2] if large else 1
    # Bond over rank: up to 2, as the derivatives leave the span of the Kraus vectors.
    spread = Fraction(min(2 * ranks[-1], bonds[-1]) if large else 0, ranks[-1])
    rank, bonds = ranks[-1], list(bonds)
    for step in steps[len(ranks) - 1 :]:
        count, env_out, _, env_in, _ = step.kraus.shape
        wires = step.d_in * step.d_out
        rank *= count if env_in == env_out == 1 else max(1, min(growth, count, wires))
        # A rank counts the outgoing environment with the outputs, and a bond does not.
        bonds.append(min(bonds[-1] * wires, math.ceil((spread or Fraction(1, env_out)) * rank)))
    return [(a, s.d_in, s.d_out, b) for s, (a, b) in zip(steps, pairwise(bonds), strict=True)], rank


def _evaluated(chain: Chain, parallel: bool, saddle: Saddle, method: str) -> Optimum:
    """The protocol with the least memory that does as well as the solver's, and the QFI that it attains."""

    def attempt(cut: float, blocks: Sequence[Array]) -> tuple[protocol.Attained, list[Array]]:
        amplitude, teeth = protocol.realised(chain, parallel, blocks, cut)
        return protocol.output_qfi(amplitude @ chain.value, amplitude @ chain.slope), teeth

    return best_attained(attempt, saddle, chain.unit, chain.rounding, method)


def best_attained(
    attempt: Callable[[float, Sequence[Array]], tuple[protocol.Attained, list[Array]]],
    saddle: Saddle,
    unit: float,
    rounding: float,
    method: str,
) -> Optimum:
    """`attempt` makes and evaluates a protocol from blocks, without their weights under a relative cut."""
    # Where the optimum is a limit, in which an output's rank drops, its last information sits on tiny
    # weights. These are then kept, or raised until they can be resolved.
    tried = []
    for cut, noise in ((1e-6, 0), (0, 0), (0, AGREEMENT / 3)):
        mixed = [(1 - noise) * x + noise * np.trace(x) * np.eye(len(x)) / len(x) for x in saddle.blocks]
        tried.append(attempt(cut, mixed))
        if tried[-1][0].robust >= saddle.upper * (1 - AGREEMENT / 5):
            break
    attained, teeth = max(tried, key=lambda found: found[0].robust)
    if attained.qfi < saddle.upper * (1 - AGREEMENT / 2):
        attained, teeth = max(tried, key=lambda found: found[0].qfi)
    # A signal that rounding cannot tell from zero is not attained, and has no relative accuracy to reach.
    silent = unit <= rounding
    lower = 0.0 if silent else attained.qfi * unit * unit
    root = math.sqrt(saddle.upper) * unit + 2 * rounding
    converged = silent or root * root - lower <= AGREEMENT * lower
    return Optimum(lower, root * root, converged, tuple(teeth), method)

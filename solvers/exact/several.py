"""The least cost of several parameters: check that it fits, solve, and evaluate both sides."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.threads import one_blas_thread
from qmetro_graph._model.weight import weight_root
from qmetro_graph.solvers import sdp
from qmetro_graph.solvers.bounds.estimators import asked_of
from qmetro_graph.solvers.exact import costs, joint, protocol
from qmetro_graph.solvers.exact.chain import Step, build_chains, merged
from qmetro_graph.solvers.exact.driver import Optimum, best_attained, checked_method, forecast
from qmetro_graph.solvers.exact.interior import Saddle
from qmetro_graph.solvers.exact.output import Output

_UNSEEN = 1e-22  # a protocol's Fisher information, over the maximally mixed comb's, that is only rounding


def joint_optimum(
    layers: Sequence[Sequence[Step]],
    parallel: bool,
    weight: Array,
    cost: str,
    method: str,
    solver: str | None,
) -> tuple[Optimum, Array]:
    """A proven `lower` and an attained `upper` cost, from the steps along each parameter.

    The second result is a Fisher matrix that misses just what every protocol misses.
    """
    steps = layers[0]
    parallel = parallel or len(steps) == 1
    method = checked_method(method, solver, parallel)
    if method == "climb":
        raise ArgumentError("method='climb' is for one parameter. Use 'auto', 'newton' or 'sdp'.")
    solver = sdp.choose_solver(solver, default="SCS") if method == "sdp" else None
    method = f"sdp ({solver})" if solver else "newton"

    def require(shapes: costs.Shapes, rank: int) -> None:
        size = joint.program_cost(costs.as_solved(shapes, parallel), rank, weight_root(weight).shape, cost)[0]
        costs.require(max(size.memory, len(layers) * costs.chain_memory(shapes, rank)), len(shapes))

    with one_blas_thread():
        chains = build_chains(layers, lambda ranks, bonds: require(*forecast(steps, ranks, bonds)))
        chain = chains[0]
        require([link.shape for link in chain.links], chain.rank)
        units = np.array([own.unit * (own.unit > own.rounding) for own in chains])
        slopes = np.array([own.slope for own in chains])
        flat = slopes.reshape(len(slopes), -1) * units[:, None]
        fisher = (flat.conj() @ flat.T).real
        links = merged(chain).links if parallel else chain.links
        if (asked := asked_of(fisher, weight)) is None:
            blocks = [np.eye(link.shape[0] * link.shape[1]) for link in links]
            teeth = protocol.realised(chain, parallel, blocks, 0.0)[1]
            return Optimum(math.inf, math.inf, True, tuple(teeth), method), fisher
        mixed = np.tensordot(asked.mixing * units[:, None], slopes, (0, 0))
        found = joint.solve(links, chain.value, mixed, asked.root, cost, solver)

        def attempt(cut: float, blocks: Sequence[Array]) -> tuple[protocol.Attained, list[Array]]:
            """The inverse of a cost stands in for the QFI."""
            amplitude, teeth = protocol.realised(chain, parallel, blocks, cut)
            inverses: dict[int, float] = {}
            outputs = [
                Output.of(amplitude @ chain.value, amplitude @ slopes, own) for own in protocol.WEIGHTS
            ]
            for output in outputs:
                if len(output.weights) not in inverses:
                    seen = output.mixed(np.diag(units * (np.diag(output.fisher) > _UNSEEN)))
                    inverses[len(output.weights)] = 1 / seen.cost(weight, cost)[1]
            return protocol.Attained(*(inverses[len(output.weights)] for output in outputs)), teeth

        lower = found.lower * asked.scale
        best = best_attained(
            attempt, Saddle(found.blocks, 1 / lower if lower else math.inf), 1.0, 0.0, method
        )
    return replace(best, lower=lower, upper=1 / best.lower if best.lower else math.inf), fisher

"""The QFI and the output of a protocol in which nothing but the pre-SLDs is left to choose."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qmetro_graph._language.values import listing
from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError, TooLargeError
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.nodes import MeasureNode
from qmetro_graph._model.solution import Solution
from qmetro_graph.compiler.assemble import assemble
from qmetro_graph.compiler.checks import check
from qmetro_graph.compiler.program import Program, compile_graph

from .options import Options
from .readout import is_listable
from .solve import solve


def _dense_program(graph: Graph) -> tuple[Program | None, bool]:
    """With every MPO made dense that can be, if any can, and whether all are."""
    chains = [node for node in graph.measurements if node.bond_dim is not None]
    dense = [replace(node, bond_dim=None) for node in chains if is_listable(node)]
    if not chains:
        return compile_graph(graph), True
    try:
        return compile_graph(graph.with_nodes(*dense)) if dense else None, len(dense) == len(chains)
    except TooLargeError:
        return None, False


def evaluate(
    graph: Graph, weight: Any = None, cost: str = "holevo", start: Solution | None = None
) -> tuple[Solution, bool, tuple[Graph, ...]]:
    """The values, whether every pre-SLD was exact, and the components. An MPO begins from that of `start`."""
    components = check(graph)
    nodes = graph.nodes.values()
    if free := [n.name for n in nodes if (n.outcomes if isinstance(n, MeasureNode) else n.is_variable)]:
        raise ArgumentError(
            "evaluate needs every state, control, comb and POVM fixed, but these have no value: "
            f"{listing(free)}. Give them values, or call optimize."
        )
    options = Options(seed=0, weight=weight, cost=cost).weighed(graph.parameters, "evaluate")
    is_joint, found, exact = len(graph.parameters) > 1, list[Solution](), True
    for part in [graph] if is_joint else components:
        program, is_dense = _dense_program(part)
        exact &= is_dense
        found.append(solve(program or part, options, None if is_dense else start))
    return replace(found[0], graph=graph, tensors={}, qfi=sum(own.qfi for own in found)), exact, components


def cost_under_prior(graph: Graph, start: Solution) -> float:
    """The mean squared error of a fixed protocol with its best estimator, under the prior of `start`."""
    program, is_dense = _dense_program(graph)
    return solve(program or graph, Options(seed=0, prior=start.prior), None if is_dense else start).cost


def output_of(component: Graph, parameters: Sequence[str], cure: str) -> tuple[Array, Array]:
    """(ρ, ρ̇) as they reach the measurement, with a ρ̇ for each parameter along the first axis."""
    node = component.measurements[0]
    require_memory(
        32 * (1 + len(parameters)) * math.prod(node.in_dims) ** 2, f"The output state at {node.name!r}", cure
    )
    (network,) = assemble(
        [component.with_nodes(replace(node, bond_dim=None, povm=None))], parameters=parameters
    )

    from qmetro_graph.solvers.seesaw.outputs import fixed_output  # noqa: PLC0415  (Numba)

    rho, drho = fixed_output(network)
    return rho, drho.reshape(-1, *rho.shape)

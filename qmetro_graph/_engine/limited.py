"""The exact optimum and the bound of one use whose input has a limited mean."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import reduce

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError, TooLargeError
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.mean import Levels, Mean, levels_of, part_on, slack
from qmetro_graph._model.nodes import ChannelNode, StateNode
from qmetro_graph._model.threads import one_blas_thread
from qmetro_graph.compiler.blocks import Block
from qmetro_graph.compiler.channel_order import channel_order
from qmetro_graph.solvers.exact.driver import Optimum, checked_method
from qmetro_graph.solvers.exact.limited import limited_optimum

from .uses import Uses


def _on_inputs(mean: Mean, dims: Sequence[int], wires: Sequence[int | None], sizes: Sequence[int]) -> Mean:
    """What a state's limit implies for a channel's inputs, each of which is one of its `wires` or None."""
    (terms, limit), side = mean, math.prod(sizes)
    require_memory(8 * 16 * side**2, "H on the channel's input", "Use fewer levels")
    own = [wire for wire in wires if wire is not None]
    if len(terms) == len(dims):
        levels, _ = levels_of(mean, dims)
        whole, rest = (
            np.zeros((side, side), complex),
            [levels[k].least for k in range(len(dims)) if k not in own],
        )
        for port, wire in enumerate(wires):
            if wire is not None and (term := terms[wire]) is not None:
                ones = np.eye(math.prod(sizes[:port])), np.eye(math.prod(sizes[port + 1 :]))
                whole += reduce(np.kron, (ones[0], term, ones[1]))
        return (whole,), limit - math.fsum(rest)
    part, others = part_on(np.asarray(terms[0]), dims, own)
    ports = sorted(range(len(wires)), key=lambda port: wires[port] is None)
    places: Array = (
        np.arange(side).reshape([sizes[port] for port in ports]).transpose(np.argsort(ports)).ravel()
    )
    whole = np.kron(part, np.eye(side // len(part)))[np.ix_(places, places)]
    return (whole,), limit - Levels.of(others, len(others)).least


def optimum_under(uses: Uses, mean: Mean, dims: Sequence[int], method: str, solver: str | None) -> Optimum:
    """For a limit on the input of one use, whose wires are `dims`."""
    if (method := checked_method(method, solver, True)) == "sdp":
        raise ArgumentError("channel_qfi: mean goes with no cvxpy solver. Leave solver and method out.")
    if (block := uses.one_large_block()) is None:
        (step,) = uses.steps()
        block = Block.from_map(step.kraus[:, 0, :, 0], step.dkraus[:, 0, :, 0])
    (levels,), room = levels_of(_on_inputs(mean, dims, range(len(dims)), dims), [math.prod(dims)])
    with one_blas_thread():
        return limited_optimum(block, levels, max(room, 0.0), method)


def limited_bounds(component: Graph) -> Iterator[tuple[float, str]]:
    """If θ enters by one use alone, a bound for each state with a limit that feeds it directly."""
    states = [node for node in component.nodes.values() if isinstance(node, StateNode) and node.mean]
    if not states or (order := channel_order(component)).states or order.driven or len(order.steps) != 1:
        return
    ((event, block),) = order.steps.items()
    if not isinstance(node := component.nodes[event.node], ChannelNode):
        return
    # A fixed state that fills the memory, on the first ports, may be part of the block.
    inputs = block.memory[0] * block.teeth[0][0]
    first = next(k for k in range(len(node.in_dims) + 1) if math.prod(node.in_dims[k:]) == inputs)
    feeds = {edge.target_port: edge for edge in component.edges if edge.target == node.name}
    edges = [feeds[port] for port in range(first, len(node.in_dims))]
    for state in states:
        wires = [edge.source_port if edge.source == state.name else None for edge in edges]
        if state.mean and wires.count(None) < len(wires):
            with suppress(TooLargeError):
                mean = _on_inputs(state.mean, state.out_dims, wires, node.in_dims[first:])
                (levels,), room = levels_of(mean, [inputs])
                own, left = levels_of(state.mean, state.out_dims)
                room = max(room, 0.0) + slack(own, state.mean[1]) * bool(room or left)
                yield limited_optimum(block, levels, room).upper, "one use with a limited mean"

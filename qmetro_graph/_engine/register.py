"""A graph's channels away from δ = 0: how fast they change, and what they are at the points of a prior."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.channel_forms import choi_value
from qmetro_graph._model.equations import as_jumps, equations_of
from qmetro_graph._model.errors import ArgumentError, InvalidChannelError
from qmetro_graph._model.gate import GateNode
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.limits import LARGE_CHOI, require_memory
from qmetro_graph._model.nodes import ControlNode
from qmetro_graph._model.prior import Prior
from qmetro_graph._model.solution import Solution
from qmetro_graph._model.sparse import einsum, entries, gathered, rows_on_support
from qmetro_graph.compiler.constants import Register
from qmetro_graph.solvers.quadrature import frequency_of

from .pace import pace_of, together

_COLUMNS = 128
_STATE_CURE = (
    "Prepare it by a channel without an input: s.channel(qg.Channel.from_function(state_of_theta, theta), "
    "[]), where the function returns a ket or a density matrix. Or follow a fixed state by "
    "qg.channels.signal(generator)."
)
_COMB_CURE = "Give each tooth a channel: s.comb(teeth, [qg.Channel.from_function(kraus_of, theta), ...])."


def _signals(graph: Graph) -> Iterator[tuple[str, Channel]]:
    """Each use of a channel that depends on θ. The compiler solves a driven step for itself."""
    for name, node in graph.nodes.items():
        if not isinstance(node, GateNode):
            yield from ((name, channel) for channel in node.channels if not channel._is_constant)


def require_families(graph: Graph) -> None:
    """Raise, with the cure, unless every node is known over a range of θ."""
    for name, node in graph.nodes.items():
        if node.depends_on_theta and not node.channels:
            cure = _COMB_CURE if node.teeth else _STATE_CURE
            raise ArgumentError(f"The {node.type} {name!r} is known at one θ only, by its dvalue. {cure}")
        if isinstance(node, ControlNode) and node.value is not None and not node.value._is_constant:
            raise ArgumentError(
                f"The control {name!r} depends on θ away from δ = 0. Add it with s.channel instead."
            )
    for name, channel in _signals(graph):
        channel._require_family(f"Node {name!r}")


def _value_at(name: str, channel: Channel, delta: float | Mapping[str, float]) -> Array:
    try:
        return channel._held_at(delta)
    except InvalidChannelError as error:
        raise InvalidChannelError(f"Node {name!r}: {error}") from None


def _distinct(graph: Graph) -> dict[Channel, list[str]]:
    names: dict[Channel, list[str]] = {}
    for name, channel in _signals(graph):
        names.setdefault(channel, []).append(name)
    return names


def _is_large(channel: Channel) -> bool:
    return math.prod(channel.dims) > LARGE_CHOI and channel._first._held.is_kraus


def _some_columns(channel: Channel) -> Array:
    """The matrix that picks the heaviest columns of the Choi matrix, and others spread over the rest."""
    places, (kraus, dkraus) = rows_on_support(*channel._held)
    weights = (abs(kraus) ** 2).sum(axis=0)
    used = np.flatnonzero(weights + abs(dkraus).sum(axis=0))
    spread = used[np.linspace(0, len(used) - 1, _COLUMNS).astype(int)]
    picked = places[np.union1d(np.argsort(-weights, kind="stable")[:_COLUMNS], spread)]
    count = len(picked)
    return gathered((math.prod(channel.dims), count), picked * count + np.arange(count), np.ones(count))


def _driven_frequency(graph: Graph) -> float:
    """Under any drive, so it cannot be read off the channels without one."""
    driven = (node for node in graph.nodes.values() if isinstance(node, GateNode) and node.depends_on_theta)
    pace = cache(lambda channel: pace_of(as_jumps(*equations_of(channel._family).values())[0]))
    return together(pace(node.during) for node in driven).root


def frequency(graph: Graph, prior: Prior) -> float:
    """About the fastest that the output of any protocol with these channels can oscillate in δ."""

    def of(name: str, channel: Channel) -> float:
        columns = _some_columns(channel) if _is_large(channel) else None

        def choi_at(delta: float) -> Array:
            value = _value_at(name, channel, delta)
            if columns is None or value.ndim == 2:
                return choi_value(value) if columns is None else value @ columns
            rows = value.reshape(len(value), -1)
            return einsum("kr,kc->rc", rows, (rows @ columns).conj())

        return frequency_of(choi_at, prior)

    plain = sum(len(names) * of(names[0], channel) for channel, names in _distinct(graph).items())
    return plain + _driven_frequency(graph)


def register_at(
    graph: Graph,
    deltas: Array,
    weights: Array | None = None,
    mean: float = 0.0,
    parameters: Sequence[str] = (),
) -> Register:
    """The channels at these points. For several `parameters`, by default the graph's, each point is a row."""
    signals, names = _distinct(graph), parameters or graph.parameters
    points = [dict(zip(names, own, strict=True)) if deltas.ndim > 1 else own for own in deltas.tolist()]
    size = sum(
        2 * entries(ch._first._held.value).size if _is_large(ch) else math.prod(ch.dims) ** 2
        for ch in signals
    )
    require_memory(32 * size * len(deltas), f"The channels at {len(deltas)} values of θ", "Narrow the prior")
    maps = {ch: [_value_at(nodes[0], ch, delta) for delta in points] for ch, nodes in signals.items()}
    return Register(np.ones(len(deltas)) if weights is None else weights, deltas - mean, maps, points)


def portable(graph: Graph, prior: Prior | None) -> Graph:
    """The graph with users' functions replaced by tables, which can be saved and sent to another process.

    They reach over the prior, and over a full turn of each channel on either side of δ = 0.
    """
    low, high = (0.0, 0.0) if prior is None else prior.span()
    tables = {channel: channel._portable(low, high) for channel in _distinct(graph)}
    changed = (
        node.with_channels([tables.get(own, own) for own in node.channels]) for node in graph.nodes.values()
    )
    return graph.with_nodes(*changed)


def portable_solution(solution: Solution) -> Solution:
    """One for a range of θ keeps that range. Any other is left as it is, so that no function is called."""
    return (
        solution if solution.is_local else replace(solution, graph=portable(solution.graph, solution.prior))
    )

"""The amplitudes of driven steps against time."""

from typing import NamedTuple

import networkx as nx
import numpy as np
from matplotlib.axes import Axes

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.gate import GateNode
from qmetro_graph._model.solution import Solution
from qmetro_graph._model.text import printable

from .curves import finish
from .style import FAINT, axes


class _Step(NamedTuple):
    node: GateNode
    start: float
    stop: float


def _tracks(solution: Solution) -> list[list[_Step]]:
    """Steps with the same drives, one after another. One without times of its own follows those before it."""
    graph, order = solution.graph, nx.DiGraph()
    order.add_nodes_from(graph.nodes)
    order.add_edges_from((a, b) for a, _, b, _ in graph.edges if not graph.nodes[b].teeth)
    ends: dict[str, float] = {}
    tracks: list[list[_Step]] = []
    for name in nx.topological_sort(order):
        ends[name] = start = max((ends[own] for own in order.predecessors(name)), default=0.0)
        if isinstance(node := graph.nodes[name], GateNode) and node.during is not None:
            edges = node.equation.edges
            start = edges[0] if node.equation.series.shape[2] > 1 else start
            ends[name] = stop = start + (edges[-1] - edges[0])
            free = (own for own in tracks if own[-1].stop <= start + 1e-6 * (stop - start))
            track = next(
                (own for own in free if np.array_equal(own[0].node.generators, node.generators)), None
            )
            if track is None:
                tracks.append(track := [])
            track.append(_Step(node, start, stop))
    return tracks


def plot_pulses(solution: Solution, ax: Axes | None = None) -> Axes:
    """A staircase for each drive, which is zero between its steps."""
    ax, tracks = axes(ax), _tracks(solution)
    ax.axhline(0, color=FAINT, linewidth=0.5)
    for track in tracks:
        rows: list[Array] = []
        for node, _, _ in track:
            rows += [own := node.angles(solution.tensors.get(node.name, ())), 0 * own]
        edges = np.maximum.accumulate([time for step in track for time in step[1:]])
        kept = np.diff(edges) > 1e-6 * np.diff(edges)[::2].min()
        source = f" from {printable(track[0].node.name)}" * (len(tracks) > 1)
        for k, column in enumerate(np.array(rows[:-1])[kept].T):
            ax.stairs(column, [*edges[:-1][kept], edges[-1]], baseline=None, label=f"drive {k}{source}")
    ax.set(xlabel="time", ylabel="amplitude")
    finish(ax, "best")
    return ax

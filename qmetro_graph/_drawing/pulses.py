"""The amplitudes of driven steps against time."""

import numpy as np
from matplotlib.axes import Axes

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.clock import Step, timetable
from qmetro_graph._model.solution import Solution
from qmetro_graph._model.text import printable

from .style import FAINT, axes, finish


def _tracks(solution: Solution) -> list[list[Step]]:
    """Steps with the same drives, one after another."""
    tracks: list[list[Step]] = []
    for step in timetable(solution.graph).values():
        node, start, stop = step
        free = (own for own in tracks if own[-1].stop <= start + 1e-6 * (stop - start))
        track = next((own for own in free if np.array_equal(own[0].node.generators, node.generators)), None)
        if track is None:
            tracks.append(track := [])
        track.append(step)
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
    has_times = any(step.node.has_times for track in tracks for step in track)
    ax.set(xlabel="time" if has_times else "time since the start", ylabel="amplitude")
    finish(ax, "best")
    return ax

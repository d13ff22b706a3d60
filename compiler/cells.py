"""Repeated structure: find the cells that a network repeats, and build the same network with fewer."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from .network import Network

_LONGEST_CELL = 96  # sites
FEWEST_CELLS = 4
"""A shorter repetition is no run, and no run is shortened further. A link may span this many cells."""


class Run(NamedTuple):
    """So many copies of a cell of `period` sites, from site `start` on."""

    start: int
    period: int
    cells: int

    @property
    def stop(self) -> int:
        return self.start + self.period * self.cells


def _labels(network: Network, by_value: bool) -> np.ndarray:
    """Equal numbers for sites that are alike and linked alike, at the same distances."""
    seen: dict[Hashable, int] = {}
    labels = []
    for i, (site, links) in enumerate(zip(network.sites, network.links, strict=True)):
        offsets = tuple(link and (link[0] - i, link[1]) for link in links)
        key = (site.shape, site.constant if by_value else None, site.tie, site.dial, site.budget, offsets)
        labels.append(seen.setdefault(i if i in network.roots else key, len(seen)))
    return np.array(labels)


def _stretches(holds: np.ndarray) -> list[list[int]]:
    """The start and stop of each unbroken stretch of True."""
    closed = np.concatenate([[False], holds, [False]])
    return np.flatnonzero(closed[1:] != closed[:-1]).reshape(-1, 2).tolist()


def _runs(network: Network, by_value: bool) -> list[Run]:
    labels = _labels(network, by_value)
    found = []
    for period in range(1, min(_LONGEST_CELL, len(labels) // FEWEST_CELLS) + 1):
        for start, stop in _stretches(labels[period:] == labels[:-period]):
            if (cells := (stop - start) // period + 1) >= FEWEST_CELLS:
                found.append((start - stop - period, period, Run(start, period, cells)))
    chosen: list[Run] = []
    free = np.ones(len(labels), bool)
    for _, period, run in sorted(found):  # the longest first, and the shortest cell among equals
        cell = range(run.start, run.start + period)
        reach = max((abs(link[0] - i) for i in cell for link in network.links[i] if link), default=0)
        if reach > FEWEST_CELLS * period:
            continue
        for start, stop in _stretches(free[run.start : run.stop]):  # neighbouring runs may share a few sites
            if (cells := (stop - start) // period) >= FEWEST_CELLS:
                chosen.append(Run(run.start + start, period, cells))
                free[chosen[-1].start : chosen[-1].stop] = False
    return sorted(chosen)


def find_runs(network: Network) -> tuple[Run, ...]:
    """The runs of repeated cells. Where fixed tensors drift along a run, equal shapes are enough."""
    exact = _runs(network, by_value=True)
    if 2 * sum(run.stop - run.start for run in exact) >= len(network.sites):
        return tuple(exact)
    return tuple(
        max(exact, _runs(network, by_value=False), key=lambda runs: sum(r.stop - r.start for r in runs))
    )


def resized(runs: Sequence[Run], cells: Sequence[int]) -> tuple[Run, ...]:
    """Where the runs lie once each has the given number of cells."""
    moved, shift = [], 0
    for run, count in zip(runs, cells, strict=True):
        moved.append(Run(run.start + shift, run.period, count))
        shift += (count - run.cells) * run.period
    return tuple(moved)


def sources(old: Sequence[Run], new: Sequence[Run], old_sites: int, *, evenly: bool = True) -> list[int]:
    """For each site of a network with the runs `new`, the site that stands for it where they are `old`.

    Cells are spread evenly; otherwise the two ends of a run keep their cells and its middle one repeats.
    """
    picked: list[int] = []
    done = 0
    for before, after in zip(old, new, strict=True):
        picked += range(done, before.start)
        for k in range(after.cells):
            if evenly:
                cell = (2 * k + 1) * before.cells // (2 * after.cells)
            else:
                cell = max(min(k, before.cells // 2), k - after.cells + before.cells)
            picked += range(before.start + cell * before.period, before.start + (cell + 1) * before.period)
        done = before.stop
    return [*picked, *range(done, old_sites)]


def shorten(network: Network, runs: Sequence[Run], cells: Sequence[int]) -> Network:
    """The network with each run cut to the given number of cells."""
    picked = sources(runs, resized(runs, cells), len(network.sites))
    position = {old: new for new, old in enumerate(picked)}
    repeated = {i for run in runs for i in range(run.start, run.stop)}
    links = []
    for new, old in enumerate(picked):
        links.append(
            tuple(
                # A link that touches a run keeps its length; any other keeps its two ends.
                link
                and (
                    new + link[0] - old if old in repeated or link[0] in repeated else position[link[0]],
                    link[1],
                )
                for link in network.links[old]
            )
        )
    sites = tuple(network.sites[old] for old in picked)
    return Network(sites, tuple(links), tuple(position[root] for root in network.roots), network.units)

"""Cut a bound instruction list into strands, and find which must wait for which.

Each lane has its own copy of the working space, so a strand is a stretch of the list that leaves nothing
there for another. Any order that keeps the dependencies gives the numbers of the list's own, to the last bit.
"""

from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler import instructions as ins

from . import layout as at
from .layout import Layout, Places

_READ, _FILL, _WRITE, _TAKE = range(4)
"""To fill is to write a part that no other instruction writes, and to take is to read and clear."""


class Strands(NamedTuple):
    """Strand k is the lines from `starts[k]` to `starts[k + 1]`.

    A row of `links` has a strand, an earlier one for which it waits, and the entries that it gets from there.
    They are in order. A strand that `is_pinned` belongs in lane 0. `homes` has the middle of the variable
    nearest to it in the list, as a share of the vector of all.
    """

    starts: Array
    links: Array
    is_pinned: Array
    homes: Array


def _spread(starts: Array, stops: Array) -> tuple[Array, Array]:
    """Every number of these ranges, after the number of its range."""
    counts = stops - starts
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (stops - np.cumsum(counts))[owners]


def _accesses(code: Array, layout: Layout) -> Array:
    """The rows (line, place, manner), by place and line. A place is an address, or −1 − v for variable v."""
    kind, variables, lines = code[:, ins.CODE], layout.variables, np.arange(len(code))
    moves, rows = kind < ins.FORM, variables[code[:, ins.SITE]]
    has_factors, takes = ~moves & (code[:, ins.INNER] > 0), np.isin(kind, (ins.DIFFERENTIATE, ins.UPDATE))
    forms, pulls = kind == ins.FORM, kind == ins.PULL
    found = [
        np.broadcast_arrays(lines[chosen], places[chosen], manner)
        for chosen, places, manner in (
            (moves & (kind != ins.UNFOLD), code[:, ins.TARGET], _WRITE),
            (kind == ins.UNFOLD, code[:, ins.TARGET], _FILL),
            (moves | has_factors, code[:, ins.A], _READ),
            (np.isin(kind, (ins.MULTIPLY, ins.SPARSE)) | has_factors, code[:, ins.B], _READ),
            (forms | pulls, -1 - code[:, ins.SITE], _READ),
            (~(moves | forms | pulls), -1 - code[:, ins.SITE], _WRITE),
            (np.isin(kind, (ins.SHIFT_LEFT, ins.SHIFT_RIGHT)), -1 - code[:, ins.NEIGHBOUR], _WRITE),
            (forms & (rows[:, at.FACTOR] >= 0), rows[:, at.FACTOR], _WRITE),
            (pulls, rows[:, at.PULLED], _WRITE),
            (takes & (rows[:, at.PULLED] >= 0), rows[:, at.PULLED], _TAKE),
        )
    ]
    for chosen, column, manner in ((forms, at.TENSOR, _WRITE), (takes, at.ENVIRONMENT, _TAKE)):
        owners, views = _spread(rows[chosen, at.VIEW], rows[chosen, at.VIEW_STOP])
        found.append(np.broadcast_arrays(lines[chosen][owners], layout.views[views, column], manner))
    table = np.concatenate(found, axis=1)
    return table[:, np.argsort(table[1] * len(code) + table[0], kind="stable")]


def _cuts(accesses: Array, count: int) -> Array:
    """The lines before which the working space holds nothing. What is written anew after a read is dead."""
    lines, places, manners = accesses
    reads = np.isin(manners, (_READ, _TAKE))
    holds = (places[1:] == places[:-1]) & (reads[1:] | ~reads[:-1])
    opened, closed = (np.bincount(own[holds] + 1, minlength=count + 1) for own in (lines[:-1], lines[1:]))
    return np.flatnonzero(np.cumsum(opened - closed) == 0)


def _links(accesses: Array, strand_of: Array, sizes: Array) -> Array:
    """Reads of a place may pass each other, as may fills. Each waits for the whole group before its own."""
    lines, places, manners = accesses
    is_first = np.diff(places, prepend=places[:1] - 1) != 0
    opens = is_first | (np.diff(manners, prepend=-1) != 0) | (manners >= _WRITE)
    heads, groups = np.flatnonzero(opens), np.cumsum(opens) - 1
    waiting = np.flatnonzero(~is_first[heads[groups]])
    owners, earlier = _spread(heads[groups[waiting] - 1], heads[groups[waiting]])
    links = np.stack([strand_of[lines[waiting[owners]]], strand_of[lines[earlier]], sizes[earlier]], axis=1)
    links[manners[earlier] == _READ, 2] = 0
    links = links[links[:, 0] != links[:, 1]]
    return links[np.argsort(links[:, 0], kind="stable")]


def _homes(code: Array, variables: Array, starts: Array) -> Array:
    if not (lines := np.flatnonzero(code[:, ins.CODE] >= ins.FORM)).size:
        return np.zeros(len(starts) - 1)
    nearest = lines[np.searchsorted(lines[1:] + lines[:-1], starts[1:] + starts[:-1] - 1)]
    rows = variables[code[nearest, ins.SITE]]
    return (rows[:, at.START] + rows[:, at.STOP]) // 2 / (variables[-1, at.STOP] + 0.5)


def strands_of(code: Array, layout: Layout, where: Places, private: int) -> Strands:
    """Each lane has its own memory from `private` on."""
    accesses = _accesses(code, layout)
    is_private = accesses[1] >= private
    starts, shared = _cuts(accesses[:, is_private], len(code)), accesses[:, ~is_private]
    strand_of = np.repeat(np.arange(len(starts) - 1), np.diff(starts))

    variables, places = layout.variables, shared[1]
    edges = np.unique(np.append(where.addresses, where.stop))
    own = variables[np.maximum(-1 - places, 0)]
    sizes = edges[np.searchsorted(edges, places, "right")] - places
    sizes = np.where(places < 0, own[:, at.STOP] - own[:, at.START], sizes)

    # A lane's tables name its own environments, and the roots' values are added in one order.
    is_root = (code[:, ins.CODE] == ins.DIFFERENTIATE) & (code[:, ins.FLAGS] & ins.ACCUMULATE != 0)
    is_pinned = np.zeros(len(starts) - 1, bool)
    is_pinned[strand_of[is_root]] = True
    is_pinned[strand_of[shared[0, (shared[2] == _TAKE) & (places >= where.environments)]]] = True
    return Strands(starts, _links(shared, strand_of, sizes), is_pinned, _homes(code, variables, starts))

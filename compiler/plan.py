"""The contraction tree of a network, found by cotengra.

One tree serves every environment: the message that reaches a leaf along the tree is that site's environment,
and all the messages together cost three contractions.
"""

import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import TypeAlias

from cotengra.pathfinders.path_basic import GreedyOptimizer, OptimalOptimizer, RandomGreedyOptimizer

from qmetro_graph._model.errors import TooLargeError

from . import forms
from .forms import WRITE_COST
from .network import Form, Network

Indices: TypeAlias = frozenset[int]
Path: TypeAlias = Sequence[Sequence[int]]
Choices: TypeAlias = Mapping[int, Callable[[Indices, int], dict[Form, int]]]
"""For each input that need not be fused, `forms.costs` by the indices that it shares and the slices."""

_WINDOW = range(4, 9)  # sites contracted optimally at a time
_COST_OF_A_TRIAL = 20_000  # multiplications for each site that pay for one more random trial
_MOST_TRIALS = 64
_FIRST_LABEL = 0xE000  # cotengra labels an index by one character, and from here on none is a surrogate
_MOST_LABELS = 10**6


@dataclass(frozen=True, eq=False)
class Plan:
    """Binary trees over the sites, one for each component, each hanging from its root site.

    Tree nodes 0 to len(sites) − 1 are the sites, and merge k makes node len(sites) + k. A link between two
    sites is an index; `legs` gives the index on each leg of each site, or −1 where the leg has size 1.
    `forms` has the sites that are not fused; no merge joins two of them.
    """

    legs: tuple[tuple[int, ...], ...]
    sizes: tuple[int, ...]
    merges: tuple[tuple[int, int], ...]
    tops: tuple[int, ...]
    indices: tuple[Indices, ...]
    forms: dict[int, Form]

    def size(self, node: int) -> int:
        """The entries of the largest layer of a node's message."""
        return math.prod(self.sizes[index] for index in self.indices[node])


def _cotengra_problem(inputs: Sequence[Sequence[int]], output: Sequence[int], sizes: Sequence[int]) -> tuple:
    indices = dict.fromkeys(index for term in inputs for index in term)
    if len(indices) > _MOST_LABELS:
        raise TooLargeError(
            f"A connected part of the graph has {len(indices):,} wires and bonds, but the planner can label "
            f"only {_MOST_LABELS:,}. Use fewer uses."
        )
    symbols = {index: chr(_FIRST_LABEL + k) for k, index in enumerate(indices)}
    return (
        [[symbols[index] for index in term] for term in inputs],
        [symbols[index] for index in output],
        {symbol: sizes[index] for index, symbol in symbols.items()},
    )


@lru_cache(maxsize=4096)
def _optimal_path(
    inputs: tuple[tuple[int, ...], ...], output: tuple[int, ...], sizes: tuple[int, ...]
) -> Path:
    optimiser = OptimalOptimizer(minimize=f"combo-{WRITE_COST}", simplify=False)
    return optimiser.ssa_path(*_cotengra_problem(inputs, output, sizes))


def _windowed_path(inputs: Sequence[Indices], sizes: Sequence[int], alone: Container[int] = ()) -> Path:
    """Follow the sites' order, cutting where it is narrowest, with the optimal path between two cuts.

    Windows are renumbered before the search, so a repeated structure is planned once. The inputs that stand
    `alone` are windows of their own, so each meets a message and can stay factored.
    """
    cuts = [inputs[0]]
    for term in inputs[1:]:
        cuts.append(cuts[-1] ^ term)
    widths = [math.prod(sizes[index] for index in cut) for cut in cuts]
    path: list[Sequence[int]] = []
    done, carried, last = 0, 0, len(inputs) - 1
    while done < last:
        ends = [last] if last - done <= _WINDOW[-1] else [done + length for length in _WINDOW]
        end = min(ends, key=widths.__getitem__)
        end = next((max(done + 1, i - 1) for i in range(done + 1, end + 1) if i in alone), end)
        terms = [cuts[done], *inputs[done + 1 : end + 1]]
        local = {index: k for k, index in enumerate(sorted(frozenset().union(*terms)))}
        steps = _optimal_path(
            tuple(tuple(sorted(local[index] for index in term)) for term in terms),
            tuple(sorted(local[index] for index in cuts[end])),
            tuple(sizes[index] for index in local),
        )
        nodes = [carried, *range(done + 1, end + 1)]
        for a, b in steps:
            nodes.append(len(inputs) + len(path))
            path.append((nodes[a], nodes[b]))
        done, carried = end, nodes[-1]
    return path


def _cost(
    path: Path, inputs: Sequence[Indices], sizes: Sequence[int], choices: Choices
) -> tuple[int, dict[int, Form]]:
    """The multiplications of a path with each input in its cheapest form, and the forms but the fused."""
    nodes, total, chosen = list(inputs), 0, dict[int, Form]()
    for a, b in path:
        nodes.append(nodes[a] ^ nodes[b])
        shared = nodes[a] & nodes[b]
        if a in choices or b in choices:
            options = []
            for i, other in ((a, b), (b, a)):
                if i in choices:
                    forming = choices[other](shared, 0)[Form.FUSED] if other in choices else 0
                    own = choices[i](shared, math.prod(sizes[index] for index in nodes[other] - shared))
                    options += [(price + forming, form, i) for form, price in own.items()]
            cost, form, i = min(options, key=lambda option: option[0])
            chosen |= {} if form == Form.FUSED else {i: form}
        else:
            written = math.prod(sizes[index] for index in nodes[-1])
            cost = written * (WRITE_COST + math.prod(sizes[index] for index in shared))
        total += cost
    return total, chosen


def _best_path(
    inputs: Sequence[Indices], output: Indices, sizes: Sequence[int], choices: Choices
) -> tuple[Path, dict[int, Form]]:
    """The cheapest of several searches, with random trials in proportion to the cost at stake."""
    problem = _cotengra_problem([sorted(term) for term in inputs], sorted(output), sizes)
    paths = [GreedyOptimizer(simplify=False).ssa_path(*problem)]
    widest, cut = 0, frozenset[int]()
    for term in inputs:
        cut ^= term
        widest = max(widest, len(cut))
    if widest <= 24:  # beyond that the order is hopeless, and the optimal search would only be slow
        paths.insert(0, _windowed_path(inputs, sizes))
        if choices:
            paths.append(_windowed_path(inputs, sizes, choices))
    priced = [(*_cost(path, inputs, sizes, choices), path) for path in paths]
    if trials := min(_MOST_TRIALS, min(own[0] for own in priced) // (_COST_OF_A_TRIAL * len(inputs))):
        search = RandomGreedyOptimizer(max_repeats=trials, seed=0, simplify=False, parallel=False)
        path = search.ssa_path(*problem)
        priced.append((*_cost(path, inputs, sizes, choices), path))
    _, chosen, path = min(priced, key=lambda own: own[0])
    return path, chosen


def plan_contraction(network: Network) -> Plan:
    """Plan the tree of every component."""
    sizes: list[int] = []
    legs: list[tuple[int, ...]] = []
    for i, (site, links) in enumerate(zip(network.sites, network.links, strict=True)):
        own = []
        for link, size in zip(links, site.shape.sizes, strict=True):
            if link is None or size == 1:
                own.append(-1)
            elif link[0] < i:
                own.append(legs[link[0]][link[1]])
            else:
                own.append(len(sizes))
                sizes.append(size)
        legs.append(tuple(own))
    indices = [frozenset(own) - {-1} for own in legs]
    merges, tops, chosen = [], [], dict[int, Form]()
    costs = cache(forms.costs)

    def prices(i: int, shared: Indices, slices: int) -> dict[Form, int]:
        site = network.sites[i]._replace(node="", part=0)
        return costs(site, tuple(leg for leg, index in enumerate(legs[i]) if index in shared), slices)

    def merge(a: int, b: int) -> int:
        merges.append((a, b))
        indices.append(indices[a] ^ indices[b])
        return len(indices) - 1

    for span in network.spans:
        nodes = [i for i in span[:-1] if i not in network.weights]
        choices = {k: partial(prices, i) for k, i in enumerate(nodes) if forms.has_choice(network.sites[i])}
        path, factored = _best_path([indices[i] for i in nodes], indices[span[-1]], sizes, choices)
        chosen |= {nodes[k]: form for k, form in factored.items()}
        counts = [int(network.sites[i].is_stacked) for i in nodes]
        waiting = sum(counts) if span[-2] in network.weights else -1
        for a, b in path:
            nodes.append(merge(nodes[a], nodes[b]))
            counts.append(counts[a] + counts[b])
            if counts[-1] == waiting:  # all points are in, so two layers can take their place from here on
                nodes[-1], waiting = merge(nodes[-1], span[-2]), -1
        tops.append(nodes[-1])
    return Plan(tuple(legs), tuple(sizes), tuple(merges), tuple(tops), tuple(indices), chosen)

"""Proven lower bounds on the cost of every protocol with a given graph: under a prior, or a weight."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.errors import QMetroError
from qmetro_graph._model.gate import GateNode
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.nodes import CombNode, ControlNode, DiscardNode, Node
from qmetro_graph._model.prior import Prior
from qmetro_graph._model.solution import Solution
from qmetro_graph._model.threads import one_blas_thread
from qmetro_graph.compiler.channel_order import channel_order
from qmetro_graph.compiler.factors import in_factors
from qmetro_graph.compiler.independent import independent_parts
from qmetro_graph.solvers.bounds.joint import joint_bound, separate_bound
from qmetro_graph.solvers.bounds.rounds import Reader
from qmetro_graph.solvers.bounds.van_trees import van_trees

from .bound import BOTH, bound_as_written, bound_of, rewrites
from .covariance import Turning, turning
from .pace import Pace, pace_of, together

_REACH = 50  # widths from the prior's mean, within which channels are examined
_LONGEST = 200  # factors of a joined channel, each of which is evaluated at many δ


def cost_bound_of(solution: Solution) -> float:
    """That of a solution which has costs."""
    if solution.prior is not None:
        return cost_bound(solution.opened, solution.prior)
    return joint_cost_bound(solution.opened, np.asarray(solution.weight), solution.cost_kind)


def cost_bound(graph: Graph, prior: Prior) -> float:
    """The van Trees bound, from a limit on the QFI that holds at every δ; 0 if no such limit is known."""
    if any(node.depends_on_theta and not node.channels for node in graph.nodes.values()):
        return 0.0
    components, pace = independent_parts(graph), cache(lambda channel: pace_of(channel._family))
    plain = sum(together(map(pace, _moving(part.nodes.values()))).root ** 2 for part in components)
    if plain == math.inf:
        return 0.0
    # Part of a prior costs no more than all of it.
    central, low, high = _central(prior)
    turned = cache(lambda channel: turning(channel, pace(channel), low, high))
    # A best estimate stays within the prior, so an error of the channels moves the cost by little.
    reach = prior.width + max(high - prior.mean, prior.mean - low)
    qfi = error = 0.0
    with one_blas_thread():
        for part in components:
            limits = []
            for own in _versions(part, turned):
                with suppress(QMetroError):
                    slip = sum(found.error for found in map(turned, _undriven(own)) if found is not None)
                    limits.append((_limit(own, part, pace, turned), slip))
            if not limits:  # too large for a bound that knows of noise
                return van_trees(prior, plain)
            qfi, error = np.add((qfi, error), min(limits)).tolist()
    return max(van_trees(prior, plain), van_trees(central, qfi) - error * reach**2)


def joint_cost_bound(graph: Graph, weight: Array, cost: str = "sld") -> float:
    """A bound on the SLD cost; or for any other `cost`, on the Holevo cost and so on every measurement's.

    It is 0 if nothing better is known, and infinite if no protocol sees all that the weight asks for.
    """
    names, best, is_whole = graph.parameters, 0.0, True
    with one_blas_thread():
        split = graph
        with suppress(QMetroError):
            # Split once, a comb has the same memory along every parameter.
            combs = (node for node in graph.nodes.values() if isinstance(node, CombNode) and node.slopes)
            split = graph.with_nodes(*(CombNode(node.name, node.teeth, node.tooth_maps()) for node in combs))
        versions = [[own.graph for own in rewrites(part)] for part in independent_parts(split)]
        for k in range(max(map(len, versions))):
            found, has_memory = _joint(
                [own[min(k, len(own) - 1)] for own in versions], names, weight, cost, k > 1
            )
            best, is_whole = max(best, found or 0.0), is_whole and found is not None and not has_memory
    if is_whole and not graph.has_mean:
        return best
    limits = np.full(len(names), math.inf)
    for k in np.flatnonzero(np.diag(weight)).tolist():
        with suppress(QMetroError):
            limits[k] = bound_of(graph.along(names[k]))[0]
    return max(best, separate_bound(limits, weight))


def _joint(
    parts: Sequence[Graph], names: Sequence[str], weight: Array, cost: str, quickly: bool
) -> tuple[float | None, bool]:
    """The bound of these components as written, if there is one; and whether it hands a memory over."""
    reader = Reader()
    with suppress(QMetroError):
        orders = [[channel_order(part.along(name)) for name in names] for part in parts]
        has_memory = any(len(chain) > 1 for own in orders for order in own for chain in order.chains)
        components = [rounds for own in orders if (rounds := reader.rounds(own)) is not None]
        if len(components) == len(orders) and not any(order.driven for own in orders for order in own):
            return joint_bound(Counter(components), weight, cost != "sld", quickly), has_memory
    return None, False


def _moving(nodes: Iterable[Node]) -> list[Channel]:
    return [channel for node in nodes for channel in node.channels if not channel._is_constant]


def _undriven(graph: Graph) -> list[Channel]:
    return _moving(node for node in graph.nodes.values() if not isinstance(node, GateNode))


def _versions(part: Graph, turned: Callable[[Channel], Turning | None]) -> list[Graph]:
    """Noise on both sides of a signal may leave no rotation, so each side is tried alone too."""

    def absorbed(graph: Graph) -> list[Graph]:
        found = (own.graph for own in rewrites(graph, sides=(BOTH, (True, False), (False, True))))
        return [
            own
            for own in found
            if own is graph or all(len(ch._family.nodes) <= _LONGEST for ch in set(_undriven(own)))
        ]

    versions = absorbed(part)
    with suppress(QMetroError):
        is_lost = any(turned(ch) is None for own in versions for ch in set(_undriven(own)))
        if is_lost and (apart := in_factors(part)) is not part:
            versions += absorbed(apart)
    return versions


def _central(prior: Prior) -> tuple[Prior, float, float]:
    """The prior without its far tails, and not normalised; and the interval that holds it."""
    starts, ends = (prior.deltas,) * 2 if prior.edges is None else (prior.edges[:-1], prior.edges[1:])
    kept = np.maximum(prior.mean - starts, ends - prior.mean) <= _REACH * prior.width
    low, high = starts[kept].min(initial=prior.mean), ends[kept].max(initial=prior.mean)
    return replace(prior, weights=(prior.weights.T * kept).T), float(low), float(high)


def _limit(
    graph: Graph,
    original: Graph,
    pace: Callable[[Channel], Pace],
    turned: Callable[[Channel], Turning | None],
) -> float:
    """A limit on the QFI of a component at every δ, if its turning channels turn exactly.

    A bound covers every control on the system, so it covers their rotations. The other channels are controls
    in that bound, and add their pace to its root, since √QFI is a norm of ρ̇.
    """
    changed: list[Node] = []
    others: list[Channel] = []
    exposed = set()
    for node in graph.nodes.values():
        moving = _moving([node])
        if isinstance(node, GateNode):  # its bound owes nothing to H, so it holds wherever the jumps stay
            if any(own.doperators[:, 1:].any() for own in node.equations.values()):
                others += moving
                changed.append(_free(node))
            continue
        turns = {channel: found for channel in moving if (found := turned(channel)) is not None}
        if len(turns) < len(set(moving)):
            others += moving
            changed.append(_free(node))
        elif turns:
            changed.append(
                node.with_channels([turns[ch].channel if ch in turns else ch for ch in node.channels])
            )
            # A rotation of several wires can move information out of one that is then discarded.
            for ch, (_, outs) in zip(node.channels, node.teeth or [((), node.out_dims)], strict=True):
                if ch in turns and turns[ch].after and math.prod(outs[-1:]) % ch._system_dims[1]:
                    exposed.add(node.name)
    targets = {graph.nodes[edge.target] for edge in graph.edges if edge.source in exposed}
    changed += [_free(node) for node in targets if isinstance(node, DiscardNode)]
    # Nothing more may be absorbed: that would hide the wires on which the rotations are undone.
    qfi = bound_as_written(graph.with_nodes(*changed), original)[0]
    return (math.sqrt(qfi) + together(map(pace, others)).root) ** 2


def _free(node: Node) -> Node:
    """A variable in the node's place."""
    return (
        CombNode(node.name, node.teeth) if node.teeth else ControlNode(node.name, node.in_dims, node.out_dims)
    )

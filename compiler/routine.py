"""Run the passes from a network to its flat program, refusing one that would not fit in memory."""

import math
from dataclasses import dataclass
from functools import cached_property

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.limits import require_memory

from . import instructions as ins
from .cells import Run, find_runs
from .leibniz import differentiate
from .lower import Messages, lower
from .network import Network, Role, Shape
from .plan import Plan, plan_contraction
from .schedule import Schedules, schedule
from .sites import BYTES_PER_ENTRY

SEARCH_COPIES = 64
"""The most copies of the variables that a search holds: its quasi-Newton history and its best starts."""


@dataclass(frozen=True, eq=False)
class Routine:
    """One network, compiled."""

    network: Network
    plan: Plan
    messages: Messages
    schedules: Schedules
    memory: int

    @cached_property
    def runs(self) -> tuple[Run, ...]:
        return find_runs(self.network)


def kraus_rank(shape: Shape) -> int:
    """The Kraus operators that an isometric site is given.

    The QFI is convex in each control, so an extreme channel is optimal: one of rank at most d_in, or √2·d for
    a unital one.
    """
    if shape.role == Role.CPTP:
        return shape.d_in
    return math.isqrt(2 * shape.d_in**2 - 1) if shape.role == Role.UNITAL else 1


def multiplications(code: Array) -> int:
    """The multiplications in the matrix products of an instruction list."""
    products = code[code[:, ins.CODE] == ins.MULTIPLY]
    return int(products[:, [ins.ROWS, ins.COLUMNS, ins.INNER]].prod(axis=1).sum())


def _predicted_memory(network: Network, plan: Plan) -> int:
    """Bytes, from the plan alone. A message has two directions and up to two large layers."""
    sizes = [plan.size(node) for node in range(len(network.sites), len(plan.indices))]
    entries, largest = 4 * sum(sizes), max(sizes)
    for site in network.sites:
        shape = site.shape
        if shape.role != Role.FIXED:
            size = math.prod(shape.sizes)
            largest = max(largest, size)
            entries += size
            if shape.role == Role.MPO:
                entries += SEARCH_COPIES * math.prod(shape.dims) * shape.dims[1]
            elif shape.role < Role.MPO:
                entries += 2 * SEARCH_COPIES * math.prod(shape.dims) * kraus_rank(shape)
    return 8 * entries + BYTES_PER_ENTRY * largest


def compile_network(network: Network) -> Routine:
    """Differentiate, plan, lower and schedule."""
    layers = differentiate(network)
    plan = plan_contraction(network)
    memory = _predicted_memory(network, plan)
    require_memory(
        memory,
        f"Contracting the network of {network.sites[-1].node!r}",
        "Give its states and its measurement a bond_dim, or a smaller one, and list their wires in the order "
        "in which they meet",
    )
    messages = lower(network, layers, plan)
    return Routine(network, plan, messages, schedule(network, plan, messages), memory)

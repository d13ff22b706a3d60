"""Run the passes from a network to its flat program, refusing one that would not fit in memory."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import instructions as ins
from .cells import Run, find_runs
from .leibniz import differentiate
from .lower import Messages, lower
from .network import Network, Role
from .plan import Plan, plan_contraction
from .schedule import Schedules, schedule
from .sites import BYTES_PER_ENTRY, require_size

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

    @property
    def sweep_cost(self) -> tuple[int, int]:
        """The multiplications and the instructions of one sweep."""
        lists = (self.schedules.rise, self.schedules.sweep)
        return sum(map(ins.multiplications, lists)), sum(map(len, lists))


def _predicted_memory(network: Network, plan: Plan) -> int:
    """Bytes, from the plan alone. A message has two directions and up to two large layers."""
    sizes = [network.points * plan.size(node) for node in range(len(network.sites), len(plan.indices))]
    shapes = [site.shape for site in network.sites if site.shape.role != Role.FIXED]
    own = [math.prod(shape.sizes) for shape in shapes]
    hessian = max((shape.unknowns**2 for shape in shapes if shape.role == Role.MPO), default=0)
    largest = max(sizes + own)
    entries = 4 * sum(sizes) + sum(own) + hessian + SEARCH_COPIES * sum(shape.unknowns for shape in shapes)
    memory = 8 * entries + BYTES_PER_ENTRY * max(*own, largest // network.points)
    require_size(
        max(largest, hessian),
        memory,
        f"Contracting the network of {network.sites[-1].node!r}",
        "Give its states and its measurement a bond_dim, or a smaller one, and list their wires in the order "
        "in which they meet",
    )
    return memory


def compile_network(network: Network) -> Routine:
    """Differentiate, plan, lower, schedule and validate."""
    plan = plan_contraction(network)
    memory = _predicted_memory(network, plan)
    messages = lower(network, differentiate(network), plan)
    lists = schedule(network, plan, messages)
    code = np.concatenate([messages.prelude, lists.rise, lists.fall, lists.sweep])
    ins.validate(code, messages.buffer_sizes, messages.tables, network.variables)
    return Routine(network, plan, messages, lists, memory)

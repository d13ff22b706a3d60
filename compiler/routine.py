"""Run the passes from a network to its flat program, refusing one that would not fit in memory."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import instructions as ins
from .cells import Run, find_runs
from .forms import MOST_SOLVED, rank_of
from .kraus import Kraus
from .leibniz import differentiate
from .lower import Messages, lower
from .network import Form, Network, Role
from .plan import Plan, plan_contraction
from .schedule import Schedules, schedule
from .sites import BYTES_PER_ENTRY, require_size
from .validate import validate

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
        lists = (self.schedules.prime, self.schedules.sweep)
        return sum(map(ins.multiplications, lists)), sum(map(len, lists))


def _predicted_memory(network: Network, plan: Plan) -> int:
    """Bytes, from the plan alone. A message has two directions and up to two large layers."""
    sizes = [network.points * plan.size(node) for node in range(len(network.sites), len(plan.indices))]
    shapes = [site.shape for site in network.sites if site.shape.role != Role.FIXED]
    own, fixed, passing = [1], {}, 0
    for i, site in enumerate(network.sites):
        form, points = plan.forms.get(i, Form.FUSED), network.points if site.constant else 1
        if form == Form.FUSED and (site.constant is None or isinstance(site.constant, Kraus)):
            size = plan.size(i)
        else:  # W, its ket and its bra
            size = 8 * rank_of(site) * math.prod(site.shape.dims) * (form == Form.FACTORED)
        if site.constant is None:
            own.append(size if form == Form.FUSED else size // 4)
        else:
            fixed[site.constant, form] = 2 * points * size
        passing = max(passing, size // (1 if form == Form.FUSED else 4))
    for a, b in plan.merges:  # a factored product holds W times every slice of its message, in each layer
        for i, other in ((a, b), (b, a)):
            if plan.forms.get(i) == Form.FACTORED:
                slices = math.prod(plan.sizes[index] for index in plan.indices[other] - plan.indices[i])
                site = network.sites[i]
                passing = max(passing, network.points * slices * rank_of(site) * math.prod(site.shape.dims))
    solved = [shape.unknowns for shape in shapes if shape.role == Role.MPO and shape.unknowns <= MOST_SOLVED]
    largest = max(*sizes, 2 * passing)
    entries = 4 * sum(sizes) + sum(own) + sum(fixed.values()) + max(solved, default=0) ** 2
    entries += SEARCH_COPIES * sum(shape.unknowns for shape in shapes)
    memory = 8 * entries + BYTES_PER_ENTRY * max(passing, max(sizes) // network.points)
    require_size(
        largest,
        memory,
        f"Contracting the network of {network.sites[-1].node!r}",
        'Give its states and its measurement a bond_dim="auto", and list their wires in the order in which '
        "they meet",
    )
    return memory


def compile_network(network: Network) -> Routine:
    """Differentiate, plan, lower, schedule and validate."""
    plan = plan_contraction(network)
    memory = _predicted_memory(network, plan)
    messages = lower(network, differentiate(network), plan)
    lists = schedule(network, plan, messages)
    code = np.concatenate([messages.prelude, lists.rise, lists.fall, lists.sweep])
    sides = {i: math.prod(network.sites[i].shape.dims) for i in network.variables}
    validate(code, messages.buffer_sizes, messages.tables, sides)
    return Routine(network, plan, messages, lists, memory)

"""Run the passes from a network to its flat program, refusing one that would not fit in memory."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import instructions as ins
from .cells import Run, find_runs
from .drives import Drive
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
_FIXED_COPIES = 4
_CURE = (
    'Give its states and its measurement a bond_dim="auto", and list their wires in the order in which '
    "they meet"
)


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


def _entries(network: Network, plan: Plan) -> tuple[int, int]:
    """Those that the sites hold, and those of the largest array that is made on the way."""
    held: dict[object, int] = {}
    largest, siblings = 1, {i: a + b - i for a, b in plan.merges for i in (a, b) if i in plan.forms}
    for i, site in enumerate(network.sites):
        form, constant, size = plan.forms.get(i, Form.FUSED), site.constant, plan.size(i)
        if form == Form.SPARSE or not (constant is None or isinstance(constant, Kraus)):
            continue  # it is no larger than what the user has
        if form == Form.FACTORED:  # a product holds W times every slice of its message
            size = 2 * rank_of(site) * math.prod(site.shape.dims)
            slices = math.prod(plan.sizes[index] for index in plan.indices[siblings[i]] - plan.indices[i])
            largest = max(largest, network.points * slices * size // 2)
        largest = max(largest, size)
        if isinstance(site.dial, Drive):
            held[i] = site.dial.entries
        elif constant is None:
            held[i] = size
        else:  # its layers or points, as they are loaded and as they are used
            held[constant, form] = (
                _FIXED_COPIES * size * (network.points if constant.is_stacked else 2 * len(constant.along))
            )
    return sum(held.values()), largest


def _predicted_memory(network: Network, plan: Plan) -> int:
    """Bytes, from the plan alone. A message has two directions, a value and a layer for each parameter."""
    messages = [plan.size(node) for node in range(len(network.sites), len(plan.indices))]
    shapes = [network.sites[i].shape for i in network.variables]
    solved = [shape.unknowns for shape in shapes if shape.role == Role.MPO and shape.unknowns <= MOST_SOLVED]
    entries, passing = _entries(network, plan)
    entries += 2 * (1 + len(network.units)) * network.points * sum(messages) + max(solved, default=0) ** 2
    entries += SEARCH_COPIES * sum(shape.unknowns for shape in shapes)
    memory = 8 * entries + BYTES_PER_ENTRY * max(passing, *messages)
    if network.is_joint:  # the objective holds several complex matrices for each pair of parameters
        memory += BYTES_PER_ENTRY * (1 + len(network.units)) ** 2 * sum(map(plan.size, network.roots))
    driven = sum(own.dial.entries for own in network.sites if isinstance(own.dial, Drive))
    largest = max(2 * passing, network.points * max(messages))
    require_size(
        largest,
        memory,
        f"Contracting the network of {network.sites[-1].node!r}",
        "Use fewer levels or driven steps" if 2 * driven > entries else _CURE,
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

"""Give a compiled network its memory, for one choice of ties."""

import math
from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from qmetro_graph.compiler.forms import MOST_SOLVED
from qmetro_graph.compiler.network import Network, Role, Shape
from qmetro_graph.compiler.routine import Routine

from . import layout as at
from .layout import Layout, Places
from .tuning import TUNING as T


def groups_of(network: Network, sites: Iterable[int], ties: Mapping[int, Hashable]) -> list[list[int]]:
    """Those of these sites that share each variable. A user's tie comes before one of the search's own."""
    groups: dict[Hashable, list[int]] = {}
    for i in sorted(sites):
        tie = network.sites[i].tie
        groups.setdefault(ties.get(i, i) if tie is None else tie, []).append(i)
    return list(groups.values())


def members_of(routine: Routine, ties: Mapping[int, Hashable]) -> list[list[int]]:
    """The sites of each tensor that the executor forms. Gates come last; only equal ones share one."""
    sites, members = routine.network.sites, dict[Hashable, list[int]]()
    for v, group in enumerate(groups_of(routine.network, routine.messages.leaves, ties)):
        for i in group:
            members.setdefault((v, sites[i].dial, sites[i].shape), []).append(i)
    return sorted(members.values(), key=lambda own: sites[own[0]].shape.role.has_angles)


def update_of(shape: Shape) -> tuple[int, bool]:
    """The steps of an update, and whether it is exact instead where the environment is formed."""
    side = math.prod(shape.dims)
    if shape.role.has_angles:
        return 0, False
    if shape.role.is_control:
        return T.large_control[1] if side > T.large_control[0] else T.control_steps, False
    if shape.role == Role.MPO:
        return T.mpo_steps, shape.unknowns <= MOST_SOLVED
    if shape.role != Role.STATE:
        return T.site_steps, False
    largest, steps = T.state_steps
    return steps, side <= largest


def _stored_shape(shape: Shape) -> tuple[int, ...]:
    if shape.role.is_isometry or shape.role == Role.GATE:
        return shape.d_in, shape.d_out, shape.kraus_rank
    return shape.dims if shape.role.is_searched else (0, 0, 0)


def lay_out(routine: Routine, members: list[list[int]]) -> tuple[Layout, Places]:
    """The executor's arrays, and where the buffers lie.

    Tied sites share their buffers. Untied ones share their environments', since each is used at once; but the
    outputs wait for the objective.
    """
    messages = routine.messages
    owner = np.arange(len(messages.buffer_sizes))
    passing: dict[int, int] = {}
    variables: list[tuple[int, ...]] = []
    views: list[tuple[int, ...]] = []
    described: dict[Shape, tuple[tuple[int, ...], int, int, bool]] = {}
    start = 0
    for sites in members:
        shape, leaves = routine.network.sites[sites[0]].shape, [messages.leaves[i] for i in sites]
        bounds, factored = [len(views)], (-1, -1)
        for which in range(1 + shape.role.measures):
            orders: dict[int, tuple[int, int]] = {}
            for leaf in leaves:
                table = leaf.tables[which] if which or leaf.is_fused else -1
                tensor, environment = leaf.tensors[which], leaf.environments[which]
                is_passing = len(sites) == 1 and shape.role.is_searched
                shared = tensor, passing.setdefault(which, environment) if is_passing else environment
                owner[tensor], owner[environment] = orders.setdefault(table, shared)
            factored = orders.pop(-1, factored)
            views += [(*buffers, table) for table, buffers in orders.items()]
            bounds.append(len(views))
        if shape not in described:
            head = (shape.role.value, *_stored_shape(shape), math.prod(shape.dims))
            described[shape] = head, shape.unknowns, *update_of(shape)
        head, length, steps, is_exact = described[shape]
        steps *= len(sites) == 1  # F is not linear in a tied control
        mixing = max(leaf.butterflies for leaf in leaves)
        ranges = (start, start + length, mixing[0], sum(mixing), *bounds[:2], len(views))
        variables.append((*head, steps, is_exact, *factored, *ranges))
        start += length
    needed = np.zeros_like(messages.buffer_sizes)
    np.maximum.at(needed, owner, (messages.buffer_sizes + 7) // 8 * 8)  # whole cache lines
    sections = np.zeros_like(needed)
    sections[list(messages.scratch)] = 2
    sections[
        [*passing.values(), *(own for made in messages.factors.values() for own in (made.a, made.b))]
    ] = 1
    order, starts = np.argsort(sections, kind="stable"), np.empty_like(needed)
    starts[order] = np.cumsum(needed[order]) - needed[order]
    addresses = np.append(starts[owner], -1)
    places = Places(addresses, *(int(needed[sections <= k].sum()) for k in range(3)))
    variable_table, view_table = np.array(variables, np.int64), np.array(views, np.int64)
    variable_table[:, at.FACTOR : at.PULLED + 1] = addresses[variable_table[:, at.FACTOR : at.PULLED + 1]]
    view_table[:, : at.TABLE] = addresses[view_table[:, : at.TABLE]]
    memory = at.new_memory(places.stop)
    return Layout(variable_table, view_table, messages.tables, memory, np.zeros(1, np.int64)), places

"""Load the kernels that a program needs; the first time on a machine, compile them."""

import math
from functools import cache
from threading import Event
from typing import cast

from qmetro_graph.compiler.network import Form, Role, Shape
from qmetro_graph.compiler.routine import Routine

from .binding import update_of
from .dense import FEW_PRODUCTS
from .executor import execute
from .jit import is_cached
from .kernels import ALWAYS, Kernel, Need, load
from .lanes import deal, execute_lane, execute_timed, rank
from .objective import pre_qfi
from .ports import read_output
from .quasinewton import accept, direction_of, retract_share

ENTRIES = [execute, retract_share, direction_of, accept, pre_qfi, read_output]
"""The kernels that Python calls; the last two only at a dense measurement."""
_loaded: set[tuple[Need, bool]] = set()
_lanes_loaded = Event()


def _needs_of(shape: Shape, is_fused: bool) -> Need:
    role, is_exact = shape.role, is_fused and update_of(shape)[1]
    entries = math.prod(shape.dims) * shape.rank
    rows = max(shape.d_in, shape.dims[2] if role.is_chain else 0)
    needs = Need.MANY_ROWS * (rows * entries > FEW_PRODUCTS) | Need.CHAIN * role.is_chain
    if role == Role.MPO:
        return Need(needs) | Need.MPO | (ALWAYS if is_exact else Need.WIDE_MPO)
    if role.has_angles:
        return Need(needs)
    if role.is_control:
        return Need(needs) | Need.CONTROL | (Need.UNITAL if role == Role.UNITAL else ALWAYS)
    return Need(needs) | (Need.EIGENVECTOR if is_exact else Need.LANCZOS)


def _wanted(routine: Routine) -> tuple[Need, bool]:
    """What a program needs, and whether it has a dense measurement."""
    network, forms, needs = routine.network, routine.plan.forms, ALWAYS
    for shape, is_fused in {(network.sites[i].shape, i not in forms) for i in network.variables}:
        needs |= _needs_of(shape, is_fused)
    needs |= (Need.FACTORED if forms else ALWAYS) | (Need.SPARSE if Form.SPARSE in forms.values() else ALWAYS)
    return needs, any(network.sites[root].shape.role.is_solved for root in network.roots)


def is_loaded(routine: Routine) -> bool:
    return _wanted(routine) in _loaded


def load_kernels(routine: Routine) -> None:
    needs, is_dense = wanted = _wanted(routine)
    if wanted not in _loaded:
        load(ENTRIES if is_dense else ENTRIES[:-2], needs)
        _loaded.add(wanted)


def has_lanes() -> bool:
    return _lanes_loaded.is_set()


@cache
def are_lanes_cached() -> bool:
    return is_cached(cast(Kernel, deal).function)


def load_lanes() -> None:
    if not has_lanes():
        load([execute_lane, execute_timed, rank, deal, direction_of, retract_share], Need.LANES)
        _lanes_loaded.set()

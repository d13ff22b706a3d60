"""Combs: reading one, and the passage between a Choi matrix and one map for each tooth.

A comb's Choi matrix is ordered all outputs ⊗ all inputs. A tooth's map acts on memory ⊗ wires.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .arrays import Array
from .causality import Sizes, peel, totals
from .channel import Channel
from .channel_forms import Form, kraus_form, no_kraus_derivative
from .defects import Repair
from .errors import ArgumentError
from .foreign import foreign_choi, is_foreign_channel, spelling
from .inputs import as_counts, as_matrix
from .linalg import dagger
from .mend import exact_comb
from .readings import comb_hint
from .representations import from_time_order
from .subsystems import require_fit, require_on_wires
from .tidy import require_choi_memory, tidy_kraus


def _wires(teeth: Sequence[Any]) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
    return [
        (as_counts(ins, "A tooth's in_dims"), as_counts(outs, "A tooth's out_dims")) for ins, outs in teeth
    ]


def _sizes(teeth: Sequence[Any]) -> Sizes:
    """Each tooth's total (d_in, d_out), from numbers or from the dimensions of its wires."""
    return [(math.prod(ins), math.prod(outs)) for ins, outs in _wires(teeth)]


def _as_matrix(value: Any, teeth: Sequence[Any], in_time: bool, where: str) -> Array:
    """A comb or its derivative, with its factors still in the order in which they were given."""
    wires, (d_in, d_out) = _wires(teeth), totals(_sizes(teeth))
    ins, outs = ([dim for tooth in wires for dim in tooth[side]] for side in (0, 1))
    if is_foreign_channel(value):
        if in_time:
            raise ArgumentError(
                f"{where}: order is for a matrix, and a channel knows its own. Leave order out."
            )
        value, _, factors = foreign_choi(value, where)
        for own, dims, side in zip(factors, (ins, outs), ("input", "output"), strict=True):
            require_fit(own, dims, where, f"the {side}", "those of the teeth have dimensions")
    elif in_time:
        require_on_wires(
            value, [dim for tooth in wires for side in tooth for dim in side], where, "time order is"
        )
    else:
        require_on_wires(value, outs + ins, where, 'without order="time", all outputs ⊗ all inputs is')
    return as_matrix(value, where, (d_in * d_out, d_in * d_out))


def as_comb(
    choi: Any,
    dchoi: Any,
    teeth: Sequence[Any],
    where: str,
    in_time: bool = False,
    repair: float | None = None,
) -> tuple[Array, Array | None]:
    """A comb's exact Choi matrix and derivative (None if none was given); `teeth` lists (in, out) dims.

    If `in_time`, the two are given on in_0 ⊗ out_0 ⊗ in_1 ⊗ …
    """
    sizes = _sizes(teeth)
    require_choi_memory(math.prod(totals(sizes)), where)
    value = _as_matrix(choi, teeth, in_time, f"{where}: value")
    form = Form(value, 0 * value if dchoi is None else _as_matrix(dchoi, teeth, in_time, f"{where}: dvalue"))
    if in_time:
        form = Form(*(from_time_order(part, sizes) for part in form))
    hint = None if is_foreign_channel(choi) else partial(comb_hint, value, sizes, in_time, spelling(choi))
    value, derivative = exact_comb(form, sizes, where, Repair(repair, "pass {0} to s.comb"), hint)
    return value, None if dchoi is None else derivative


def comb_to_teeth(choi: Array, tooth_dims: Sequence[Any], dchoi: Array | None = None) -> tuple[Channel, ...]:
    """One channel for each tooth of an exact comb: isometries with the least memory, but for the last.

    The memory after tooth k purifies the comb of the teeth up to k, so its size is that comb's rank.
    """
    sizes = _sizes(tooth_dims)
    forms = [Form(choi, np.zeros_like(choi) if dchoi is None else dchoi)]
    for k in range(len(sizes), 1, -1):
        forms.append(Form(*(peel(part, sizes[:k])[0] for part in forms[-1])))
    # `done` is (memory, outputs so far, inputs so far): the teeth already found, linked.
    done, ddone = np.ones((1, 1, 1), dtype=complex), np.zeros((1, 1, 1), dtype=complex)
    teeth = []
    for k, (d_in, d_out) in enumerate(sizes):
        (target, dtarget), smooth = kraus_form(forms.pop(), totals(sizes[: k + 1]))
        if not smooth:
            raise no_kraus_derivative()
        memory, outs, ins = done.shape
        # A weight at the level of round-off may be seen at one tooth and not at the next: leave it room.
        spare = ((0, max(0, math.ceil(memory * d_in / d_out) - len(target))), (0, 0), (0, 0))
        target, dtarget = np.pad(target, spare), np.pad(dtarget, spare)
        rank = len(target)
        # Rows (new memory, output, input), columns (earlier outputs, earlier inputs): target = tooth·done.
        flat, dflat = (
            part.reshape(rank, outs, d_out, ins, d_in).transpose(0, 2, 4, 1, 3).reshape(-1, outs * ins)
            for part in (target, dtarget)
        )
        before, dbefore = done.reshape(memory, -1), ddone.reshape(memory, -1)
        weights = np.sum(np.abs(before) ** 2, axis=1)
        inverse = dagger(before) / np.where(weights > 0, weights, 1)  # its rows are orthogonal
        tooth = flat @ inverse
        dtooth = (dflat - tooth @ dbefore) @ inverse
        isometry, disometry = (
            part.reshape(rank * d_out, d_in, memory).swapaxes(1, 2).reshape(rank * d_out, -1)
            for part in (tooth, dtooth)
        )
        isometry = _orthonormal(isometry)  # memory states of tiny weight come last, and are inaccurate
        last = k == len(sizes) - 1
        shape = (rank, d_out, -1) if last else (1, rank * d_out, -1)
        form = Form(*tidy_kraus(isometry.reshape(shape), disometry.reshape(shape)))
        env = (memory, 1 if last else rank)
        teeth.append(Channel._of(form, (memory * d_in, env[1] * d_out), env, exact=True))
        done, ddone = target, dtarget
    return tuple(teeth)


def _orthonormal(columns: Array) -> Array:
    """Gram–Schmidt from the left, so that inaccurate later columns do not disturb the earlier ones."""
    q, r = np.linalg.qr(columns)
    return q * np.exp(1j * np.angle(np.diagonal(r)))


def teeth_to_choi(teeth: Sequence[Channel]) -> tuple[Array, Array]:
    """The Choi matrix and derivative of the comb whose teeth are these maps, joined by their memory."""
    linked = teeth[0]
    for tooth in teeth[1:]:
        linked = linked.link_env(tooth)
    return linked.choi, linked.dchoi

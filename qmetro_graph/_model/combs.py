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
from .defects import Repair, through
from .errors import ArgumentError
from .foreign import foreign_choi, is_foreign_channel, spelling
from .inputs import as_counts, as_matrix
from .linalg import dagger, largest
from .mend import exact_comb
from .readings import comb_hint
from .representations import from_time_order
from .subsystems import require_fit, require_on_wires
from .tidy import EXACT, require_choi_memory, tidy_kraus

_REACHED = 1e-7  # the least relative amplitude that is not the root of a round-off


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
    value, derivative = exact_comb(form, sizes, where, Repair(repair, through("comb")), hint)
    return value, None if dchoi is None else derivative


def comb_to_teeth(choi: Array, tooth_dims: Sequence[Any], dchoi: Array | None = None) -> tuple[Channel, ...]:
    """One channel for each tooth of an exact comb, with the least memory.

    The memory after tooth k purifies the comb of the teeth up to k, so its size is that comb's rank, and one
    more for each level that only the derivative reaches. If none does, all but the last are isometries.
    """
    sizes = _sizes(tooth_dims)
    forms = [Form(choi, np.zeros_like(choi) if dchoi is None else dchoi)]
    for k in range(len(sizes), 1, -1):
        forms.append(Form(*(peel(part, sizes[:k])[0] for part in forms[-1])))
    # linked[k] is (memory, outputs so far, inputs so far): the first k teeth together.
    linked = [Form(np.ones((1, 1, 1), dtype=complex), np.zeros((1, 1, 1), dtype=complex))]
    for k, (d_in, d_out) in enumerate(sizes):
        form, smooth = kraus_form(forms.pop(), totals(sizes[: k + 1]))
        if (
            not smooth and not forms
        ):  # if the whole is smooth, so are its parts, however small their derivative
            raise no_kraus_derivative()
        # A weight at the level of round-off may be seen at one tooth and not at the next: leave it room.
        spare = max(0, math.ceil(len(linked[-1].value) * d_in / d_out) - len(form.value))
        linked.append(Form(*(np.pad(part, ((0, spare), (0, 0), (0, 0))) for part in form)))
    teeth: list[Channel] = []
    target = linked.pop()
    for d_in, d_out in reversed(sizes):
        memory_out = len(target.value) if teeth else 1
        form, target = _tooth(target, linked.pop(), d_in, d_out, memory_out)
        env = (len(target.value), memory_out)
        teeth.append(Channel._of(form, (env[0] * d_in, env[1] * d_out), env, exact=True))
    return tuple(reversed(teeth))


def _tooth(target: Form, done: Form, d_in: int, d_out: int, memory_out: int) -> tuple[Form, Form]:
    """The Kraus form with target = tooth·done, and `done` with any levels of memory that this needs."""
    rank, (memory, outs, ins) = len(target.value), done.value.shape
    # Rows (new memory, output, input), columns (earlier outputs, earlier inputs).
    flat, dflat = (
        part.reshape(rank, outs, d_out, ins, d_in).transpose(0, 2, 4, 1, 3).reshape(-1, outs * ins)
        for part in target
    )
    before, dbefore = (part.reshape(memory, -1) for part in done)
    weights = np.sum(np.abs(before) ** 2, axis=1)
    inverse = dagger(before) / np.where(weights > 0, weights, 1)  # its rows are orthogonal

    def as_map(matrix: Array) -> Array:
        return matrix.reshape(rank * d_out, d_in, -1).swapaxes(1, 2).reshape(rank * d_out, -1)

    tooth = flat @ inverse
    rest = dflat - tooth @ dbefore
    # Memory states of tiny weight come last, and are inaccurate.
    isometry, disometry = _orthonormal(as_map(tooth)), as_map(rest @ inverse)
    # What is left comes through levels that are empty at θ itself, and that earlier teeth fill as θ moves.
    seen = np.linalg.qr(dagger(before[weights > 0]))[0]
    unseen = (rest - rest @ seen @ dagger(seen)).reshape(rank * d_out, -1)
    unseen -= isometry @ (dagger(isometry) @ unseen)  # zero by causality, but for round-off
    left, amplitudes, levels = np.linalg.svd(unseen.reshape(rest.shape), full_matrices=False)
    if count := int(np.sum(amplitudes > _REACHED * largest(dflat))):
        extra = as_map(left[:, :count])
        extra -= isometry @ (dagger(isometry) @ extra)
        norm = np.linalg.norm(extra, 2)
        filled = norm * (amplitudes[:count, None] * levels[:count]).reshape(count, outs, ins)
        done = Form(np.concatenate([done.value, 0 * filled]), np.concatenate([done.derivative, filled]))
        isometry, disometry = _completed(isometry, disometry, extra / norm, memory_out * d_out)
    shape = (-1, memory_out * d_out, isometry.shape[1])
    return Form(*tidy_kraus(isometry.reshape(shape), disometry.reshape(shape))), done


def _completed(isometry: Array, disometry: Array, extra: Array, rows: int) -> tuple[Array, Array]:
    """The isometry with the `extra` columns, made orthonormal by more Kraus operators of `rows` rows."""
    values, vectors = np.linalg.eigh(np.eye(extra.shape[1]) - dagger(extra) @ extra)
    missing = dagger(vectors[:, values > EXACT] * np.sqrt(values[values > EXACT]))
    missing = np.pad(missing, ((0, -len(missing) % rows), (isometry.shape[1], 0)))
    dextra = -isometry @ (dagger(disometry) @ extra)  # keeps the columns orthogonal
    return np.block([[isometry, extra], [missing]]), np.block([[disometry, dextra], [0 * missing]])


def _orthonormal(columns: Array) -> Array:
    """Gram–Schmidt from the left, so that inaccurate later columns do not disturb the earlier ones."""
    q, r = np.linalg.qr(columns)
    return q * np.exp(1j * np.angle(np.diagonal(r)))

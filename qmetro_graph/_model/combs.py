"""From a comb's Choi matrix to one map for each tooth.

The matrix is ordered all outputs ⊗ all inputs. A tooth's map acts on memory ⊗ wires.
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
from .gauge import in_one_gauge
from .inputs import as_counts, is_mapping
from .linalg import dagger, largest
from .parameters import THETA
from .tidy import EXACT, tidy_kraus

_REACHED = 1e-7  # the least relative amplitude that is not the root of a round-off


def tooth_wires(teeth: Sequence[Any]) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
    return [
        (as_counts(ins, "A tooth's in_dims"), as_counts(outs, "A tooth's out_dims")) for ins, outs in teeth
    ]


def tooth_totals(teeth: Sequence[Any]) -> Sizes:
    """Each tooth's total (d_in, d_out), from numbers or from the dimensions of its wires."""
    return [(math.prod(ins), math.prod(outs)) for ins, outs in tooth_wires(teeth)]


def comb_to_teeth(choi: Array, tooth_dims: Sequence[Any], dchoi: Any = None) -> tuple[Channel, ...]:
    """One channel for each tooth of an exact comb, with the least memory.

    The memory after tooth k purifies the comb of the teeth up to k, so its size is that comb's rank, and one
    more for each level that only the derivative reaches. If none does, all but the last are isometries.
    `dchoi` may map names to derivatives.
    """
    sizes, slopes = tooth_totals(tooth_dims), dchoi if is_mapping(dchoi) else {THETA: dchoi}
    parts = [[choi, *(np.zeros_like(choi) if slope is None else slope for slope in slopes.values())]]
    for k in range(len(sizes), 1, -1):
        parts.append([peel(part, sizes[:k])[0] for part in parts[-1]])
    # linked[k] is (layer, memory, outputs so far, inputs so far): the first k teeth together. Layer 0 is the
    # value, and the others are its derivatives.
    linked = [np.eye(1 + len(slopes), 1, dtype=complex)[:, :, None, None]]
    for k, (d_in, d_out) in enumerate(sizes):
        (value, *moves), dims = parts.pop(), totals(sizes[: k + 1])
        forms, smooth = zip(*(kraus_form(Form(value, move), dims) for move in moves), strict=True)
        # If the whole is smooth, so are its parts, however small their derivative.
        if not all(smooth) and not parts:
            raise no_kraus_derivative()
        shared = in_one_gauge(forms, dims)
        layers = np.array([np.asarray(shared[0].value), *(np.asarray(form.derivative) for form in shared)])
        # A weight at the level of round-off may be seen at one tooth and not at the next: leave it room.
        spare = max(0, math.ceil(linked[-1].shape[1] * d_in / d_out) - layers.shape[1])
        linked.append(np.pad(layers, ((0, 0), (0, spare), (0, 0), (0, 0))))
    teeth: list[Channel] = []
    target = linked.pop()
    for d_in, d_out in reversed(sizes):
        memory_out = target.shape[1] if teeth else 1
        found, target = _tooth(target, linked.pop(), d_in, d_out, memory_out)
        env = (target.shape[1], memory_out)
        build = partial(Channel._of, dims=(env[0] * d_in, env[1] * d_out), env_dim=env, exact=True)
        teeth.append(Channel._by_name(dict(zip(slopes, found, strict=True)), build, "A tooth"))
    return tuple(reversed(teeth))


def _tooth(target: Array, done: Array, d_in: int, d_out: int, memory_out: int) -> tuple[list[Form], Array]:
    """A Kraus form for each derivative with target = tooth·done, and `done` with the memory that it needs."""
    (count, rank), (_, memory, outs, ins) = target.shape[:2], done.shape
    # Rows (new memory, output, input), columns (earlier outputs, earlier inputs).
    split = target.reshape(count, rank, outs, d_out, ins, d_in).transpose(0, 1, 3, 5, 2, 4)
    flat, *dflats = split.reshape(count, -1, outs * ins)
    before, *dbefores = done.reshape(count, memory, -1)
    weights = np.sum(np.abs(before) ** 2, axis=1)
    inverse = dagger(before) / np.where(weights > 0, weights, 1)  # its rows are orthogonal

    def as_map(matrix: Array) -> Array:
        return matrix.reshape(rank * d_out, d_in, -1).swapaxes(1, 2).reshape(rank * d_out, -1)

    tooth = flat @ inverse
    rests = [dflat - tooth @ dbefore for dflat, dbefore in zip(dflats, dbefores, strict=True)]
    # Memory states of tiny weight come last, and are inaccurate.
    isometry, moves = _orthonormal(as_map(tooth)), [as_map(rest @ inverse) for rest in rests]
    # What is left comes through levels that are empty at θ itself, and that earlier teeth fill as θ moves.
    seen, units = np.linalg.qr(dagger(before[weights > 0]))[0], [largest(dflat) or 1.0 for dflat in dflats]
    unseen = np.array([(rest - rest @ seen @ dagger(seen)).reshape(rank * d_out, -1) for rest in rests])
    unseen -= isometry @ (dagger(isometry) @ unseen)  # zero by causality, but for round-off
    ratios = np.array(units)[:, None, None] / units[0]  # so that no parameter's unit hides another
    beside = np.hstack(list((unseen / ratios).reshape(count - 1, *flat.shape)))
    left, amplitudes, levels = np.linalg.svd(beside, full_matrices=False)
    if more := int(np.sum(amplitudes > _REACHED * units[0])):
        extra = as_map(left[:, :more])
        extra -= isometry @ (dagger(isometry) @ extra)
        norm = np.linalg.norm(extra, 2)
        filled = norm * (amplitudes[:more, None] * levels[:more]).reshape(more, count - 1, outs, ins)
        filled = filled.swapaxes(0, 1) * ratios[..., None]
        done = np.concatenate([done, np.concatenate([0 * filled[:1], filled])], axis=1)
        isometry, moves = _completed(isometry, moves, extra / norm, memory_out * d_out)
    shape = (-1, memory_out * d_out, isometry.shape[1])
    return [Form(*tidy_kraus(isometry.reshape(shape), move.reshape(shape))) for move in moves], done


def _completed(isometry: Array, moves: list[Array], extra: Array, rows: int) -> tuple[Array, list[Array]]:
    """The isometry with the `extra` columns, made orthonormal by more Kraus operators of `rows` rows."""
    values, vectors = np.linalg.eigh(np.eye(extra.shape[1]) - dagger(extra) @ extra)
    missing = dagger(vectors[:, values > EXACT] * np.sqrt(values[values > EXACT]))
    missing = np.pad(missing, ((0, -len(missing) % rows), (isometry.shape[1], 0)))
    # The derivative of the extra columns keeps them orthogonal to the others.
    moves = [np.block([[move, -isometry @ (dagger(move) @ extra)], [0 * missing]]) for move in moves]
    return np.block([[isometry, extra], [missing]]), moves


def _orthonormal(columns: Array) -> Array:
    """Gram–Schmidt from the left, so that inaccurate later columns do not disturb the earlier ones."""
    q, r = np.linalg.qr(columns)
    return q * np.exp(1j * np.angle(np.diagonal(r)))

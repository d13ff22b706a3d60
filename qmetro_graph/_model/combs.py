"""Combs: their conditions, and the passage between a Choi matrix and one map for each tooth.

A comb's Choi matrix is ordered all outputs ⊗ all inputs. A tooth's map acts on memory ⊗ wires.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays import Array
from .channel import Channel
from .channel_forms import Form, kraus_form, no_kraus_derivative
from .errors import InvalidChannelError
from .inputs import as_counts, as_matrix
from .linalg import dagger, hermitian_part, largest
from .tidy import (
    EXACT,
    TOLERANCE,
    check_choi,
    is_rounding,
    require_choi_memory,
    tidy_choi,
    tidy_kraus,
)

Sizes = list[tuple[int, int]]


def _sizes(teeth: Sequence[Any]) -> Sizes:
    """Each tooth's total (d_in, d_out), from numbers or from the dimensions of its wires."""
    return [
        (math.prod(as_counts(ins, "A tooth's in_dims")), math.prod(as_counts(outs, "A tooth's out_dims")))
        for ins, outs in teeth
    ]


def _totals(sizes: Sizes) -> tuple[int, int]:
    return math.prod(d_in for d_in, _ in sizes), math.prod(d_out for _, d_out in sizes)


def _peel(matrix: Array, sizes: Sizes) -> tuple[Array, Array]:
    """For the last tooth: Tr_out C = C' ⊗ 1_in + signal. Returns C', and the signal, which must vanish."""
    (before_in, before_out), (d_in, d_out) = _totals(sizes[:-1]), sizes[-1]
    traced = np.einsum("aobicodj->abicdj", matrix.reshape((before_out, d_out, before_in, d_in) * 2))
    earlier = np.einsum("abicdi->abcd", traced) / d_in
    signal = traced - np.einsum("abcd,ij->abicdj", earlier, np.eye(d_in))
    return earlier.reshape(before_out * before_in, -1), signal


def _signals(matrix: Array, sizes: Sizes) -> dict[int, Array]:
    """For each tooth after the first, the part of the earlier outputs that depends on its input."""
    signals = {}
    for k in range(len(sizes) - 1, 0, -1):
        matrix, signals[k] = _peel(matrix, sizes[: k + 1])
    return signals


def _without_signals(matrix: Array, sizes: Sizes) -> Array:
    """The orthogonal projection on the matrices that do not signal backwards."""
    d_in, d_out = _totals(sizes)
    for k, signal in _signals(matrix, sizes).items():
        ins, outs = _totals(sizes[: k + 1])[0], _totals(sizes[:k])[1]
        later_out = np.eye(d_out // outs) * (outs / d_out)
        spread = np.einsum(
            "aicj,op,kl->aoikcpjl", signal.reshape(outs, ins, outs, ins), later_out, np.eye(d_in // ins)
        )
        matrix = matrix - spread.reshape(matrix.shape)
    return matrix


def as_comb(choi: Any, dchoi: Any, teeth: Sequence[Any], where: str) -> tuple[Array, Array | None]:
    """A comb's exact Choi matrix and derivative (None if none was given); `teeth` lists (in, out) dims."""
    sizes = _sizes(teeth)
    d_in, d_out = _totals(sizes)
    shape = (d_in * d_out,) * 2
    require_choi_memory(shape[0], where)
    value = as_matrix(choi, f"{where}: value", shape)
    given = np.zeros_like(value) if dchoi is None else as_matrix(dchoi, f"{where}: dvalue", shape)
    clipped, derivative = check_choi(value, given, d_in, where)
    dsignals = _signals(derivative, sizes)
    for k, signal in _signals(value, sizes).items():
        in_value = largest(signal) > TOLERANCE
        if in_value or not is_rounding(dsignals[k], derivative):
            raise InvalidChannelError(
                f"{where}: the {'comb' if in_value else 'derivative of the comb'} signals backwards in time: "
                f"the input of tooth {k} changes the output of an earlier tooth (by "
                f"{largest(signal if in_value else dsignals[k]):.3g}). Check the order of the teeth, and "
                "that the matrix is ordered all outputs ⊗ all inputs."
            )
    value, derivative = tidy_choi(clipped, derivative, d_in)
    if not _is_causal(value, sizes, 1.0) or not _is_causal(derivative, sizes, largest(derivative)):
        value, derivative = _tidy_comb(value, derivative, sizes)
    return value, None if dchoi is None else derivative


def _is_causal(matrix: Array, sizes: Sizes, scale: float) -> bool:
    return all(largest(signal) <= 10 * EXACT * scale for signal in _signals(matrix, sizes).values())


def _tidy_comb(choi: Array, dchoi: Array, sizes: Sizes) -> tuple[Array, Array]:
    """Project on the comb conditions, then add as little white noise as restores positivity.

    The noise is of the size of the rounding. It leaves no kernel, so any derivative is a smooth one.
    """
    choi, dchoi = (hermitian_part(_without_signals(matrix, sizes)) for matrix in (choi, dchoi))
    d_out = _totals(sizes)[1]
    lowest = float(np.linalg.eigvalsh(choi)[0])
    if lowest < -EXACT:
        weight = -2 * lowest * d_out
        choi = (choi + weight * np.eye(len(choi)) / d_out) / (1 + weight)
    return choi, dchoi


def comb_to_teeth(choi: Array, tooth_dims: Sequence[Any], dchoi: Array | None = None) -> tuple[Channel, ...]:
    """One channel for each tooth of an exact comb: isometries with the least memory, but for the last.

    The memory after tooth k purifies the comb of the teeth up to k, so its size is that comb's rank.
    """
    sizes = _sizes(tooth_dims)
    forms = [Form(choi, np.zeros_like(choi) if dchoi is None else dchoi)]
    for k in range(len(sizes), 1, -1):
        forms.append(Form(*(_peel(part, sizes[:k])[0] for part in forms[-1])))
    # `done` is (memory, outputs so far, inputs so far): the teeth already found, linked.
    done, ddone = np.ones((1, 1, 1), dtype=complex), np.zeros((1, 1, 1), dtype=complex)
    teeth = []
    for k, (d_in, d_out) in enumerate(sizes):
        (target, dtarget), smooth = kraus_form(forms.pop(), _totals(sizes[: k + 1]))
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

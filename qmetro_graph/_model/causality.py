"""The linear conditions on a comb's Choi matrix (all outputs ⊗ all inputs). A channel has one tooth."""

import math

import numpy as np

from .arrays import Array
from .linalg import trace_output

Sizes = list[tuple[int, int]]  # each tooth's (d_in, d_out)


def totals(sizes: Sizes) -> tuple[int, int]:
    """The (d_in, d_out) of all the teeth together."""
    return math.prod(d_in for d_in, _ in sizes), math.prod(d_out for _, d_out in sizes)


def peel(matrix: Array, sizes: Sizes) -> tuple[Array, Array]:
    """For the last tooth: Tr_out C = C' ⊗ 1_in + signal. Returns C', and the signal, which must vanish."""
    (before_in, before_out), (d_in, d_out) = totals(sizes[:-1]), sizes[-1]
    traced = np.einsum("aobicodj->abicdj", matrix.reshape((before_out, d_out, before_in, d_in) * 2))
    earlier = np.einsum("abicdi->abcd", traced) / d_in
    signal = traced - np.einsum("abcd,ij->abicdj", earlier, np.eye(d_in))
    return earlier.reshape(before_out * before_in, -1), signal


def signals(matrix: Array, sizes: Sizes) -> dict[int, Array]:
    """For each tooth after the first, the part of the earlier outputs that depends on its input."""
    found = {}
    for k in range(len(sizes) - 1, 0, -1):
        matrix, found[k] = peel(matrix, sizes[: k + 1])
    return found


def without_signals(matrix: Array, sizes: Sizes) -> Array:
    """The orthogonal projection on the matrices that do not signal backwards."""
    d_in, d_out = totals(sizes)
    for k, signal in signals(matrix, sizes).items():
        ins, outs = totals(sizes[: k + 1])[0], totals(sizes[:k])[1]
        later_out = np.eye(d_out // outs) * (outs / d_out)
        spread = np.einsum(
            "aicj,op,kl->aoikcpjl", signal.reshape(outs, ins, outs, ins), later_out, np.eye(d_in // ins)
        )
        matrix = matrix - spread.reshape(matrix.shape)
    return matrix


def fixed_part(matrix: Array, sizes: Sizes) -> Array:
    """The orthogonal projection on the directions in which all combs agree: the signals, and Tr_out."""
    d_in, d_out = totals(sizes)
    causal = without_signals(matrix, sizes)
    return matrix - causal + np.kron(np.eye(d_out) / d_out, trace_output(causal, d_in))

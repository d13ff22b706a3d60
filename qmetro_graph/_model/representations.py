"""The Choi matrix, ordered outputs ⊗ inputs, of a linear map that is written in another way."""

import math
from functools import reduce

import numpy as np

from .arrays import Array
from .causality import Sizes

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def superoperator_dims(shape: tuple[int, ...]) -> tuple[int, int] | None:
    """The (d_in, d_out) of a matrix of shape (d_out², d_in²), or None if it has no such shape."""
    d_out, d_in = map(math.isqrt, shape)
    return (d_in, d_out) if shape == (d_out**2, d_in**2) else None


def is_on_qubits(shape: tuple[int, ...]) -> bool:
    """Whether a matrix has one row and one column for each string of Pauli matrices."""
    return shape[0] == shape[1] == 4 ** (shape[0].bit_length() // 2) > 1


def from_rows(matrix: Array) -> Array:
    """Stacked rows: S[(o, o'), (i, i')] takes ρ[i, i'] to ρ[o, o']."""
    d_out, d_in = map(math.isqrt, matrix.shape)
    return matrix.reshape(d_out, d_out, d_in, d_in).transpose(0, 2, 1, 3).reshape(d_out * d_in, -1)


def from_columns(matrix: Array) -> Array:
    """Stacked columns: S[(o', o), (i', i)] takes ρ[i, i'] to ρ[o, o']."""
    d_out, d_in = map(math.isqrt, matrix.shape)
    return matrix.reshape(d_out, d_out, d_in, d_in).transpose(1, 3, 0, 2).reshape(d_out * d_in, -1)


def _pauli_strings(count: int) -> Array:
    """Column k is string k, row by row: I, X, Y, Z on each wire, the first wire slowest."""
    return reduce(np.kron, [_PAULIS] * (count.bit_length() // 2)).reshape(count, count).T


def from_ptm(matrix: Array) -> Array:
    """R[i, j] = Tr(P_i Λ(P_j)) / d."""
    strings = _pauli_strings(len(matrix))
    return from_rows(strings @ matrix @ strings.conj().T) / math.isqrt(len(matrix))


def from_chi(matrix: Array) -> Array:
    """Λ(ρ) = Σ χ[i, j] P_i ρ P_j."""
    strings = _pauli_strings(len(matrix))
    return strings @ matrix @ strings.conj().T


def time_axes(sizes: Sizes) -> tuple[list[int], list[int]]:
    """The reshape and transpose that take in_0 ⊗ out_0 ⊗ in_1 ⊗ … to all outputs ⊗ all inputs."""
    dims = [dim for tooth in sizes for dim in tooth]
    kept = [k for k, dim in enumerate(dims) if dim > 1]  # NumPy limits the number of axes
    axes = [kept.index(k) for side in (1, 0) for k in kept if k % 2 == side]
    return [dims[k] for k in kept] * 2, axes + [len(kept) + axis for axis in axes]


def from_time_order(matrix: Array, sizes: Sizes) -> Array:
    """A comb on in_0 ⊗ out_0 ⊗ in_1 ⊗ …"""
    shape, axes = time_axes(sizes)
    return matrix.reshape(shape).transpose(axes).reshape(matrix.shape)

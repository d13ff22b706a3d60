"""The real form in which the network holds every tensor.

A wire of dimension d is one real index of size d², the coefficient of the orthonormal Hermitian operator
e_ij = ((1 + i)|i⟩⟨j| + (1 − i)|j⟩⟨i|) / 2. On one wire the coefficients of H are simply Re H + Im H, and
Tr(AB) is their dot product. The link product transposes one of its factors, which here swaps i and j on the
input legs. Real tensors take half the memory of complex ones and a quarter of the multiplications.
"""

import math
from functools import lru_cache

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.nodes import Dims


def wire_coefficients(tensor: Array, row_axis: int, column_axis: int) -> Array:
    """Tr(e_ij X) on one pair of axes; complex unless X is Hermitian."""
    return ((1 - 1j) * tensor + (1 + 1j) * tensor.swapaxes(row_axis, column_axis)) / 2


def wire_operator(coefficients: Array, row_axis: int, column_axis: int) -> Array:
    """Σ x_ij e_ij on one pair of axes: the inverse of `wire_coefficients`."""
    return ((1 + 1j) * coefficients + (1 - 1j) * coefficients.swapaxes(row_axis, column_axis)) / 2


def pair_table(dims: Dims, inputs: int, legs: tuple[int, ...]) -> Array:
    """Where each entry of a tensor with `legs` in this order lies in a (rows, columns) array over `dims`.

    The first `inputs` legs are transposed. Legs of dimension 1 may be left out of `legs`.
    """
    side = math.prod(dims)
    table = np.zeros(1, np.int32)
    for leg in legs:
        steps = np.arange(dims[leg], dtype=np.int32) * math.prod(dims[leg + 1 :])
        first, second = (steps, steps * side) if leg < inputs else (steps * side, steps)
        table = np.add.outer(table, np.add.outer(first, second)).ravel()
    return table


@lru_cache(maxsize=16)
def _pairs(dim: int) -> Array:
    return np.array(np.triu_indices(dim, 1), np.int32)


def butterflies(dims: Dims) -> Array:
    """The groups of four entries that turn Re H + Im H of a whole matrix into the wire-by-wire real form.

    One wire is split from those after it by (1 + T₁ + T₂ − T₁T₂) / 2, where T₁ and T₂ transpose the two
    parts. That mixes each group (x, T₁x, T₂x, T₁T₂x) and is its own inverse; the groups are applied in order.
    """
    side = math.prod(dims)
    groups = [np.zeros((0, 4), np.int32)]
    for leg, dim in enumerate(dims[:-1]):
        rest = math.prod(dims[leg + 1 :])
        starts = np.arange(0, side, dim * rest, dtype=np.int32)
        blocks = np.add.outer(starts * side, starts).ravel()
        (i, j), (k, m) = _pairs(dim) * rest, _pairs(rest)
        wire = np.stack([i * side + j, j * side + i] * 2, axis=-1)
        others = np.stack([k * side + m] * 2 + [m * side + k] * 2, axis=-1)
        groups.append((blocks[:, None, None, None] + wire[:, None, :] + others).reshape(-1, 4))
    return np.concatenate(groups).ravel()


@lru_cache(maxsize=64)
def _pair_axes(count: int, inputs: int) -> tuple[int, ...]:
    pairs = [(count + leg, leg) if leg < inputs else (leg, count + leg) for leg in range(count)]
    return tuple(1 + axis for pair in pairs for axis in pair)


def real_form(matrix: Array, dims: Dims, inputs: int = 0) -> Array:
    """The flat real tensor of a Hermitian matrix on wires `dims`, of which the first `inputs` are inputs.

    A stack of matrices gives their tensors one after another.
    """
    inputs = sum(dim > 1 for dim in dims[:inputs])
    dims = tuple(dim for dim in dims if dim > 1)
    tensor = matrix.reshape(-1, *dims, *dims)
    for leg in range(1, 1 + len(dims)):
        tensor = wire_coefficients(tensor, leg, len(dims) + leg)
    return np.ascontiguousarray(tensor.real.transpose(0, *_pair_axes(len(dims), inputs))).ravel()

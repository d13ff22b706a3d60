"""A fixed map as a tensor: fused from its Kraus operators or Choi matrix, or held as those operators."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel_forms import cancelled
from qmetro_graph._model.linalg import dagger, largest
from qmetro_graph._model.sparse import on_one_pattern

from .network import Constant, Form, Shape
from .realform import real_form


def _classical_legs(shape: Shape) -> list[int]:
    return [
        leg for leg, (dim, size) in enumerate(zip(shape.dims, shape.sizes, strict=True)) if size < dim * dim
    ]


def _fused(value: Array, other: Array | None, shape: Shape) -> Array:
    """The real form of a Choi matrix (output ⊗ input), or of the Hermitian part of Σ|value⟩⟨other|.

    Only the diagonal of a classical leg is computed.
    """
    dims, classical = shape.dims, _classical_legs(shape)
    quantum = [leg for leg, dim in enumerate(dims) if dim > 1 and leg not in classical]
    stored = [leg for leg in (*range(shape.inputs, len(dims)), *range(shape.inputs)) if dims[leg] > 1]
    places = np.arange(math.prod(dims)).reshape([dims[leg] for leg in stored])
    places = places.transpose([stored.index(leg) for leg in classical + quantum])
    places = places.reshape(math.prod(dims[leg] for leg in classical), -1)
    if other is None:
        blocks = value[places[:, :, None], places[:, None, :]]
    else:
        blocks = value.reshape(len(value), -1).T[places] @ dagger(other.reshape(len(other), -1).T[places])
    inputs = sum(leg < shape.inputs for leg in quantum)
    tensor = real_form(blocks, tuple(dims[leg] for leg in quantum), inputs)
    tensor = tensor.reshape([shape.sizes[leg] for leg in classical + quantum])
    return tensor.transpose(np.argsort(classical + quantum)).ravel()


def fused_value(part: Array, shape: Shape) -> Array:
    return _fused(part, part if part.ndim == 3 else None, shape)


def depolarised(tensor: Array, shape: Shape) -> Array:
    """Fused maps, each followed by complete depolarisation."""
    identity: Array = np.ones(1)
    for dim, size in zip(shape.dims[shape.inputs :], shape.sizes[shape.inputs :], strict=True):
        identity = np.outer(identity, np.ones(dim) if size == dim else np.eye(dim)).ravel()
    return np.outer(tensor.reshape(-1, identity.size) @ identity, identity / shape.d_out).reshape(
        tensor.shape
    )


def _derivative(slopes: Sequence[Array]) -> Array | None:
    return np.array(slopes) if len(slopes) > 1 else next(iter(slopes), None)


def with_noise(layers: Sequence[Array], shape: Shape | None, along: Sequence[int] = ()) -> Constant:
    """A fused tensor. With its `shape`, a θ-dependent map can be depolarised."""
    noisy = len(layers) > 1 or layers[0].ndim > 1
    mixed = tuple(depolarised(layer, shape) for layer in layers) if shape and noisy else None
    return Constant(layers[0], _derivative(layers[1:]), mixed, tuple(along) or (0,))


def fused_points(points: Iterable[Array], shape: Shape) -> Array:
    return np.array([fused_value(part, shape) for part in points])


def fused_layers(kraus: Array, dkrauses: Iterable[Array], shape: Shape) -> list[Array]:
    """The value, and each derivative."""
    slopes = (cancelled(2 * _fused(own, kraus, shape), 2 * largest(own) * largest(kraus)) for own in dkrauses)
    return [fused_value(kraus, shape), *slopes]


@dataclass(frozen=True, eq=False, kw_only=True)
class Kraus(Constant):
    """A large fixed tensor Σ_k |W_k⟩⟨W_k|, held as the entries of the W_k that are not always zero.

    `value` and `derivative` are those entries. Operator k has the ones from `starts[k]` to `starts[k + 1]`,
    and `rows` tells where each lies in the ket over all the legs. Only the fused form takes the search's
    noise.
    """

    shape: Shape
    starts: Array
    rows: Array

    @classmethod
    def of(cls, stacks: Sequence[Array], shape: Shape, *, is_stacked: bool) -> "Kraus":
        """From stacks of K_k (output ⊗ input): the value and its derivatives, or the value at each point."""
        pattern, entries = on_one_pattern(stacks)
        operators, places = np.divmod(pattern, math.prod(shape.dims))
        outputs, inputs = np.divmod(places, shape.d_in)
        starts = np.flatnonzero(np.diff(operators, prepend=-1, append=-1))
        along = () if is_stacked else tuple(k for k, own in enumerate(entries[1:]) if own.any())
        derivative, rows = _derivative([entries[1 + k] for k in along]), inputs * shape.d_out + outputs
        value = entries if is_stacked else entries[0]
        return cls(value, derivative, None, along or (0,), shape=shape, starts=starts, rows=rows)

    @property
    def rank(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def pairs(self) -> int:
        """The terms of Σ W X W†."""
        return int((np.diff(self.starts) ** 2).sum())

    def steepness(self, slope: Array) -> float:
        sizes, slopes = (np.maximum.reduceat(abs(own), self.starts[:-1]) for own in (self.value, slope))
        return float((sizes * slopes).max() / sizes.max() ** 2) or 1.0

    def _dense(self) -> Array:
        """W[point or layer, row, k]."""
        entries = np.vstack(super().layers(0.0))
        w = np.zeros((len(entries), math.prod(self.shape.dims), self.rank), complex)
        w[:, self.rows, np.repeat(np.arange(self.rank), np.diff(self.starts))] = entries
        return w

    @cached_property
    def _whole(self) -> Constant:
        shape = self.shape
        kraus = self._dense().reshape(-1, shape.d_in, shape.d_out, self.rank).transpose(0, 3, 2, 1)
        if self.is_stacked:
            return with_noise([fused_points(kraus, shape)], shape)
        return with_noise(fused_layers(kraus[0], kraus[1:], shape), shape, self.along)

    def layers(self, noise: float, form: Form = Form.FUSED) -> list[Array]:
        """In a form other than the fused one, all the layers or points are one array.

        Sparse, each derivative follows a copy of the value.
        """
        if form == Form.FUSED:
            return self._whole.layers(noise)
        pairs = [own for slope in self.slopes.values() for own in (self.value, slope)] or [self.value]
        return [(np.vstack(pairs) if form == Form.SPARSE else self._dense()).view(float)]

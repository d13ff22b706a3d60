"""The fixed tensors of a network, each built once."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.channel_forms import Form, cancelled
from qmetro_graph._model.linalg import dagger, largest

from .network import Constant, Shape
from .realform import real_form


@dataclass(frozen=True, eq=False)
class Register:
    """A prior as a classical wire that every θ-dependent channel reads, and nothing changes.

    It starts in diag(w), with the "derivative" diag(w·(δ − μ)), picks each channel's δ, and is discarded. The
    output is then ρ̄ = Σ w ρ(δ) with ρ̄′ = Σ w (δ − μ) ρ(δ), and their pre-QFI is what the protocol takes off
    the prior's variance. The wire is no leg of any tensor: a tensor that reads it has a row for each point.

    Attributes:
        weights: w.
        offsets: δ − μ.
        maps: For each channel that depends on θ, its Kraus operators or Choi matrix at each point.
    """

    weights: Array
    offsets: Array
    maps: Mapping[Channel, Sequence[Array]] = field(repr=False)


def _classical_legs(shape: Shape) -> list[int]:
    return [
        leg for leg, (dim, size) in enumerate(zip(shape.dims, shape.sizes, strict=True)) if size < dim * dim
    ]


def _tensor(value: Array, other: Array | None, shape: Shape) -> Array:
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


def _value(part: Array, shape: Shape) -> Array:
    return _tensor(part, part if part.ndim == 3 else None, shape)


def _depolarise(tensor: Array, shape: Shape) -> Array:
    identity: Array = np.ones(1)
    for dim, size in zip(shape.dims[shape.inputs :], shape.sizes[shape.inputs :], strict=True):
        identity = np.outer(identity, np.ones(dim) if size == dim else np.eye(dim)).ravel()
    return np.outer(tensor.reshape(-1, identity.size) @ identity, identity / shape.d_out).reshape(
        tensor.shape
    )


class Constants:
    """Builds each distinct fixed tensor once. Under a `register`, a channel has no derivative but a stack."""

    def __init__(self, register: Register | None = None) -> None:
        self.register = register
        self._by_source: dict[Hashable, Constant] = {}
        self._by_content: dict[Hashable, Constant] = {}

    def shared(self, value: Array, derivative: Array | None = None, shape: Shape | None = None) -> Constant:
        """The one object for this tensor. With `shape`, a θ-dependent map can be depolarised."""
        layers = [value] if derivative is None or not derivative.any() else [value, derivative]
        key = (*(layer.tobytes() for layer in layers), shape)
        if key not in self._by_content:
            noisy = shape is not None and (len(layers) > 1 or value.ndim > 1)
            depolarised = tuple(_depolarise(layer, shape) for layer in layers) if shape and noisy else None
            self._by_content[key] = Constant(value, layers[1] if len(layers) > 1 else None, depolarised)
        return self._by_content[key]

    def cached(self, key: Hashable, build: Callable[[], Constant]) -> Constant:
        if key not in self._by_source:
            self._by_source[key] = build()
        return self._by_source[key]

    def of_choi(self, choi: Array, dchoi: Array | None, shape: Shape) -> Constant:
        return self.shared(_value(choi, shape), None if dchoi is None else _value(dchoi, shape), shape)

    def of_channel(self, channel: Channel, shape: Shape) -> Constant:
        return self.cached((id(channel), shape), lambda: self._of_channel(channel, shape))

    def _of_channel(self, channel: Channel, shape: Shape) -> Constant:
        if self.register is not None and channel in self.register.maps:
            return self.shared(
                np.array([_value(part, shape) for part in self.register.maps[channel]]), None, shape
            )
        form: Form = channel._form
        if not form.is_kraus:
            return self.of_choi(*form, shape)
        kraus, dkraus = form
        derivative = cancelled(2 * _tensor(dkraus, kraus, shape), 2 * largest(dkraus) * largest(kraus))
        return self.shared(_value(kraus, shape), derivative, shape)

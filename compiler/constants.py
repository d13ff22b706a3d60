"""The fixed tensors of a network, each built once."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.sparse import to_scipy

from .forms import is_large
from .kraus import Kraus, fused_derivative, fused_value, with_noise
from .network import Constant, Shape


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
            self._by_content[key] = with_noise(layers, shape)
        return self._by_content[key]

    def cached(self, key: Hashable, build: Callable[[], Constant]) -> Constant:
        if key not in self._by_source:
            self._by_source[key] = build()
        return self._by_source[key]

    def of_choi(self, choi: Array, dchoi: Array | None, shape: Shape) -> Constant:
        return self.shared(
            fused_value(choi, shape), None if dchoi is None else fused_value(dchoi, shape), shape
        )

    def of_kraus(
        self, stacks: Sequence[Array | sparse.csr_array], shape: Shape, is_stacked: bool = False
    ) -> Constant:
        """A large tensor, whose form the plan chooses: its operators and their derivatives, or its points."""
        rows = [own if isinstance(own, sparse.csr_array) else to_scipy(own) for own in stacks]
        made = Kraus.of(rows, shape, is_stacked=is_stacked)
        arrays = (made.starts, made.rows, *Constant.layers(made, 0.0))
        return self._by_content.setdefault((*(own.tobytes() for own in arrays), shape), made)

    def is_factorable(self, channel: Channel, shape: Shape) -> bool:
        """Whether a channel is large, and has Kraus operators."""
        if not is_large(shape):
            return False
        if self.register is not None and channel in self.register.maps:
            return all(part.ndim == 3 for part in self.register.maps[channel])
        return channel._is_smooth

    def of_channel(self, channel: Channel, shape: Shape) -> Constant:
        return self.cached((id(channel), shape), lambda: self._of_channel(channel, shape))

    def _of_channel(self, channel: Channel, shape: Shape) -> Constant:
        points = self.register.maps.get(channel) if self.register else None
        if self.is_factorable(channel, shape):
            return self.of_kraus(points or channel._sparse_kraus, shape, points is not None)
        if points is not None:
            return self.shared(np.array([fused_value(part, shape) for part in points]), None, shape)
        form = channel._form
        if not form.is_kraus:
            return self.of_choi(*form, shape)
        return self.shared(fused_value(form.value, shape), fused_derivative(*form, shape), shape)

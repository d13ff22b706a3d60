"""The fixed tensors of a network, each built once."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.nodes import CombNode, StateNode
from qmetro_graph._model.parameters import THETA

from .forms import is_large
from .kraus import Kraus, fused_layers, fused_points, fused_value, with_noise
from .network import Constant, Shape

_Made = TypeVar("_Made")


@dataclass(frozen=True, eq=False)
class Register:
    """A prior as a classical wire that every θ-dependent channel reads, and nothing changes.

    It starts in diag(w), with the "derivative" diag(w·(δ − μ)), picks each channel's δ, and is discarded. The
    output is then ρ̄ = Σ w ρ(δ) with ρ̄′ = Σ w (δ − μ) ρ(δ), and their pre-QFI is what the protocol takes off
    the prior's variance. The wire is no leg of any tensor: a tensor that reads it has a row for each point.

    Attributes:
        weights: w.
        offsets: δ − μ. For several parameters there is a column for each, which gives its derivative.
        maps: For each channel that depends on θ, its Kraus operators or Choi matrix at each point.
        points: The δ themselves, by name if there are several.
    """

    weights: Array
    offsets: Array
    maps: Mapping[Channel, Sequence[Array]] = field(repr=False)
    points: Sequence[Any] = field(default=(), repr=False)


class Constants:
    """Builds each distinct fixed tensor once. Under a `register`, a channel has no derivative but a stack."""

    def __init__(self, register: Register | None = None, parameters: Sequence[str] = (THETA,)) -> None:
        self.register, self.parameters = register, parameters
        self.driven_bytes = 0  # that the driven steps built so far will need
        self._by_source: dict[Hashable, Any] = {}
        self._by_content: dict[Hashable, Constant] = {}

    def axes(self, channel: Channel) -> list[Channel]:
        """The channel along each parameter."""
        return [channel._along(name) for name in self.parameters] if self.parameters[1:] else [channel]

    def dvalues(self, node: StateNode | CombNode) -> list[Any]:
        """The derivative of a node's value by each parameter, or None."""
        return [node.along(name).dvalue for name in self.parameters] if self.parameters[1:] else [node.dvalue]

    def shared(
        self, value: Array, slopes: Sequence[Array | None] = (), shape: Shape | None = None
    ) -> Constant:
        """The one object for this tensor and its derivatives. With `shape`, a map can be depolarised."""
        moving = {k: own for k, own in enumerate(slopes) if own is not None and own.any()}
        layers = [value, *moving.values()]
        key = (*(layer.tobytes() for layer in layers), *moving, value.shape, shape)
        if key not in self._by_content:
            self._by_content[key] = with_noise(layers, shape, list(moving))
        return self._by_content[key]

    def cached(self, key: Hashable, build: Callable[[], _Made]) -> _Made:
        if key not in self._by_source:
            self._by_source[key] = build()
        return self._by_source[key]

    def of_choi(self, choi: Array, dchois: Sequence[Array | None], shape: Shape) -> Constant:
        slopes = [None if own is None else fused_value(own, shape) for own in dchois]
        return self.shared(fused_value(choi, shape), slopes, shape)

    def of_kraus(self, stacks: Sequence[Array], shape: Shape, is_stacked: bool = False) -> Constant:
        """A large tensor, whose form the plan chooses: its operators and their derivatives, or its points."""
        made = Kraus.of(stacks, shape, is_stacked=is_stacked)
        arrays = (made.starts, made.rows, *Constant.layers(made, 0.0))
        return self._by_content.setdefault((*(own.tobytes() for own in arrays), *made.along, shape), made)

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
        if points is not None:
            if self.is_factorable(channel, shape):
                return self.of_kraus(points, shape, is_stacked=True)
            return self.shared(fused_points(points, shape), (), shape)
        axes = self.axes(channel)
        if self.is_factorable(channel, shape):
            pairs = [own._as_kraus[0] for own in axes]
            return self.of_kraus([pairs[0].value, *(own.derivative for own in pairs)], shape)
        forms = [own._form for own in axes]
        if not forms[0].is_kraus:
            return self.of_choi(forms[0].value, [own.derivative for own in forms], shape)
        value, *slopes = fused_layers(forms[0].value, [own.derivative for own in forms], shape)
        return self.shared(value, slopes, shape)

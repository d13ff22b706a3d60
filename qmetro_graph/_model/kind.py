"""What every kind of node tells of itself. The kinds are in `nodes`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from operator import mul
from typing import Any, ClassVar, Literal, Self, TypeAlias

from .arrays import Array
from .channel import Channel
from .parameters import THETA, Names, union

Dims: TypeAlias = tuple[int, ...]
Parts: TypeAlias = tuple[Array, ...]  # one node's entry in `Solution.tensors`; () if the node is fixed
NodeType: TypeAlias = Literal["state", "channel", "control", "gate", "comb", "discard", "measure"]
Symbol: TypeAlias = Literal["source", "box", "rounded", "octagon", "earth", "sink"]
Role: TypeAlias = Literal["variable", "signal", "fixed"]


def memory_wires(dims: Dims, memory: int) -> int | None:
    """How many of the first wires make up a channel's environment of this size; None if they do not."""
    products = list(accumulate(dims, mul, initial=1))
    return products.index(memory) if memory in products else None


def names_note(parameters: Names, before: str = "") -> str:
    """A caption, followed by the parameters if they have names."""
    return ", ".join([before] * bool(before) + list(parameters) * (parameters != (THETA,)))


class Kind(ABC):
    """The base of a frozen dataclass, whose fields are the file format and have been validated.

    Each also has a `name`, and `in_dims` and `out_dims`: the dimension of the wire at each port.
    """

    type: ClassVar[NodeType]
    options: ClassVar[tuple[str, ...]]  # of `add_node`: the one that is needed, then the others
    symbol: ClassVar[Symbol]
    nouns: ClassVar[tuple[str, str]]  # for one of its symbols, and for several

    teeth: tuple[tuple[Dims, Dims], ...] = ()  # (inputs, outputs) of each step, unless it acts all at once
    tie: str | None = None  # variables with the same tie are one

    @property
    def channels(self) -> tuple[Channel, ...]:
        """Those through which it may depend on θ, one for each step."""
        return ()

    @property
    def is_use(self) -> bool:
        """Whether it is one use of a channel: a channel node, or a driven step."""
        return bool(self.channels) and not self.teeth

    def with_channels(self, channels: Sequence[Channel]) -> Self:
        """The node with others in the place of its `channels`."""
        return self

    @property
    def parameters(self) -> Names:
        """The names of those that it depends on, sorted. A constant has none."""
        return union(channel._names for channel in self.channels)

    def along(self, name: str) -> Self:
        """The node as one of this parameter alone, with the same value."""
        if self.parameters in ((), (name,)):
            return self
        return self.with_channels([channel._along(name) for channel in self.channels])

    @property
    @abstractmethod
    def is_variable(self) -> bool:
        """Whether the optimiser chooses its value."""

    @property
    @abstractmethod
    def depends_on_theta(self) -> bool: ...

    @property
    @abstractmethod
    def is_at_edge(self) -> bool:
        """Whether the derivative of its Choi or density matrix does not vanish on that matrix's kernel."""

    @abstractmethod
    def fits(self, parts: Parts) -> bool:
        """Whether these are a value of the variable. A map that does not keep the trace may raise."""

    @abstractmethod
    def fixed_at(self, parts: Parts) -> Self:
        """The variable, fixed at a value."""

    @property
    def site_legs(self) -> int:
        """The number of indices of a site: 3 for an MPS, 4 for an MPO, and 0 if it is neither."""
        return 0

    def captions(self) -> list[tuple[Role, str]]:
        """The role and the note of its symbol in a picture, or those of each tooth."""
        return [
            (
                "variable" if self.is_variable else "signal" if self.depends_on_theta else "fixed",
                names_note(self.parameters),
            )
        ]

    def teeth_at(self, side: int) -> list[int]:
        """The tooth of each input port (side 0), or of each output port (side 1)."""
        return [k for k, tooth in enumerate(self.teeth) for _ in tooth[side]]

    def sites(self, parts: Parts) -> Parts | None:
        """The sites, if it is an MPS or an MPO."""
        return parts if self.site_legs else None

    def attributes(self) -> dict[str, Any]:
        """The options from which `add_node` makes it again."""
        held = vars(self) | {"dims": vars(self).get("in_dims", vars(self).get("out_dims"))}
        return {key: held[key] for key in self.options if held.get(key) is not None}


class Fixed(Kind):
    """A kind that is never a variable."""

    is_variable = False

    def fits(self, parts: Parts) -> bool:
        return False

    def fixed_at(self, parts: Parts) -> Self:
        return self


class Valued(Kind):
    """A kind with a `dvalue`: the derivative by its `parameter`, or a dict of those by several, sorted."""

    dvalue: Any
    parameter: str | None  # None for "theta", and for several

    @property
    def parameters(self) -> Names:
        if isinstance(self.dvalue, Mapping):
            return tuple(self.dvalue)
        if self.parameter or self.dvalue is None:
            return (self.parameter,) if self.parameter else super().parameters
        return (THETA,) * self.depends_on_theta

    def along(self, name: str) -> Self:
        if self.channels or self.parameters in ((), (name,)):
            return super().along(name)
        dvalue = self.dvalue.get(name) if isinstance(self.dvalue, Mapping) else None
        parameter = None if dvalue is None or name == THETA else name
        return replace(self, dvalue=dvalue, parameter=parameter)  # type: ignore[type-var]

    @property
    def slopes(self) -> list[Any]:
        """Each derivative that it holds."""
        if isinstance(self.dvalue, Mapping):
            return list(self.dvalue.values())
        return [] if self.dvalue is None else [self.dvalue]

    @property
    def named_dvalue(self) -> Any:
        """`dvalue`, as the builder takes it."""
        if isinstance(self.dvalue, Mapping):
            return dict(self.dvalue)
        return {self.parameter: self.dvalue} if self.parameter else self.dvalue

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | ({} if self.dvalue is None else {"dvalue": self.named_dvalue})


class Map(Kind):
    """A kind that a result hands out as a channel."""

    @abstractmethod
    def as_channel(self, parts: Parts) -> Channel:
        """From all its inputs to all its outputs."""

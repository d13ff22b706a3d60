"""The nodes of a protocol, as frozen values whose contents have already been validated.

Every node has `in_dims` and `out_dims`: the dimension of the wire at each input and output port.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal, TypeAlias, get_args

from .arrays import Array
from .channel import Channel

Dims: TypeAlias = tuple[int, ...]
ControlKind: TypeAlias = Literal["cptp", "unital", "unitary"]


@dataclass(frozen=True, eq=False)
class StateNode:
    """A state: variable if `value` is None, and then an MPS if it has a `bond_dim`.

    A fixed `value` is a density matrix, or a tuple of sites, one for each wire: a normalised MPS
    (left, physical, right) or an MPO of trace one (left, row, column, right). `dvalue`, the θ-derivative,
    has the same form; for sites it holds each site's own derivative, to be summed by the product rule.
    """

    type: ClassVar[str] = "state"

    name: str
    out_dims: Dims
    value: Array | tuple[Array, ...] | None = None
    dvalue: Array | tuple[Array, ...] | None = None
    bond_dim: int | None = None

    @property
    def in_dims(self) -> Dims:
        return ()


@dataclass(frozen=True, eq=False)
class ChannelNode:
    """One use of a θ-dependent channel."""

    type: ClassVar[str] = "channel"

    name: str
    in_dims: Dims
    out_dims: Dims
    channel: Channel


@dataclass(frozen=True, eq=False)
class ControlNode:
    """A θ-independent channel: variable if `value` is None. Variables with the same `tie` are one."""

    type: ClassVar[str] = "control"

    name: str
    in_dims: Dims
    out_dims: Dims
    value: Channel | None = None
    kind: ControlKind = "cptp"
    tie: str | None = None


@dataclass(frozen=True, eq=False)
class CombNode:
    """A comb, whose ports are numbered through its teeth in order: variable if `value` is None.

    A fixed `value` is a Choi matrix (all outputs ⊗ all inputs), whose derivative is `dvalue`, or a tuple
    of channels, one for each tooth, which carry their own derivatives. Such a channel acts on
    memory ⊗ wires, with `env_dim` = (memory in, memory out); the first and last memories have size 1.
    """

    type: ClassVar[str] = "comb"

    name: str
    teeth: tuple[tuple[Dims, Dims], ...]
    value: Array | tuple[Channel, ...] | None = None
    dvalue: Array | None = None
    memory_dim: int | None = None

    @property
    def in_dims(self) -> Dims:
        return tuple(dim for inputs, _ in self.teeth for dim in inputs)

    @property
    def out_dims(self) -> Dims:
        return tuple(dim for _, outputs in self.teeth for dim in outputs)


@dataclass(frozen=True, eq=False)
class DiscardNode:
    """A partial trace."""

    type: ClassVar[str] = "discard"

    name: str
    in_dims: Dims

    @property
    def out_dims(self) -> Dims:
        return ()


@dataclass(frozen=True, eq=False)
class MeasureNode:
    """The pre-SLD: dense, or an MPO if it has a `bond_dim`.

    `povm` fixes the measurement. It holds arrays (outcome, row, column): a single one that acts on all
    the wires together, or one for each wire.
    """

    type: ClassVar[str] = "measure"

    name: str
    in_dims: Dims
    bond_dim: int | None = None
    povm: tuple[Array, ...] | None = None

    @property
    def out_dims(self) -> Dims:
        return ()


Node: TypeAlias = StateNode | ChannelNode | ControlNode | CombNode | DiscardNode | MeasureNode
KINDS: dict[str, type[Node]] = {kind.type: kind for kind in get_args(Node)}


def is_variable(node: Node) -> bool:
    """Whether the optimiser chooses this node's value. A pre-SLD always is a variable."""
    if isinstance(node, ChannelNode | DiscardNode):
        return False
    return isinstance(node, MeasureNode) or node.value is None

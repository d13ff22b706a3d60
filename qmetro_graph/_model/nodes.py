"""The kinds of node. A pass that needs logic of its own for each is a `match` that ends in `assert_never`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, ClassVar, Literal, Self, TypeAlias, get_args

import numpy as np

from . import chains
from .arrays import Array
from .channel import Channel
from .combs import comb_to_teeth
from .conditions import check_kraus
from .gate import GateNode
from .kind import Dims, Fixed, Kind, Map, Parts, Role, Valued, names_note
from .limits import require_memory
from .mean import Mean
from .tidy import TOLERANCE, is_rounding, kernel_block

ControlKind: TypeAlias = Literal["cptp", "unital", "unitary"]
Bond: TypeAlias = int | Literal["auto"] | None
"""The bond dimension of a chain. The search chooses one that is "auto", starting from `FIRST_BOND`."""

FIRST_BOND = 2


@dataclass(frozen=True, eq=False)
class StateNode(Valued):
    """A state: variable if `value` is None, and then an MPS if it has a `bond_dim`.

    A fixed `value` is a density matrix, or a tuple of sites, one for each wire: a normalised MPS
    (left, physical, right) or an MPO of trace one (left, row, column, right). `dvalue`, the θ-derivative,
    has the same form; for sites it holds each site's own derivative, to be summed by the product rule.
    A variable may have a limit on its `mean`.
    """

    name: str
    out_dims: Dims
    value: Array | Parts | None = None
    dvalue: Any = None
    bond_dim: Bond = None
    parameter: str | None = None
    mean: Mean | None = None

    type, symbol, nouns = "state", "source", ("state", "states")
    options = ("dims", "value", "dvalue", "bond_dim", "mean", "repair")
    in_dims: ClassVar[Dims] = ()

    @property
    def is_variable(self) -> bool:
        return self.value is None

    @property
    def depends_on_theta(self) -> bool:
        return any(part.any() for slope in self.slopes for part in slope)

    @property
    def is_at_edge(self) -> bool:
        """An MPS never is. An MPO is not examined, since its kernel is out of reach."""
        return _leaves_its_support(self.value, self.slopes)

    @property
    def site_legs(self) -> int:
        return self.value[0].ndim if isinstance(self.value, tuple) else 3 if self.bond_dim else 0

    def sites(self, parts: Parts) -> Parts | None:
        return self.value if isinstance(self.value, tuple) else super().sites(parts)

    def captions(self) -> list[tuple[Role, str]]:
        if self.is_variable:
            notes = self.bond_dim and f"MPS {self.bond_dim}", self.mean and f"mean ≤ {self.mean[1]:.4g}"
            return [("variable", ", ".join(map(str, filter(None, notes))))]
        note = names_note(self.parameters, {0: "", 3: "MPS", 4: "MPO"}[self.site_legs])
        return [("fixed" if self.dvalue is None else "signal", note)]

    def fits(self, parts: Parts) -> bool:
        if self.bond_dim is not None:
            return chains.has_legs(parts, [(dim,) for dim in self.out_dims]) and chains.is_normalised(parts)
        size = math.prod(self.out_dims)
        is_ket = len(parts) == 1 and parts[0].shape in ((size,), (max(2, parts[0].size // size), size))
        return is_ket and bool(abs(np.linalg.norm(parts[0]) - 1) <= TOLERANCE)

    def fixed_at(self, parts: Parts) -> Self:
        value = parts if self.bond_dim else self.density_matrix(parts)
        return replace(self, value=value, bond_dim=None, mean=None)

    def density_matrix(self, parts: Parts) -> Array:
        if isinstance(self.value, np.ndarray):
            return self.value.copy()
        what, cure = f"The density matrix of {self.name!r}", "Read its ket, mps or mpo instead"
        require_memory(16 * math.prod(self.out_dims) ** 2, what, cure)
        sites = self.sites(parts)
        value = parts[0] if sites is None else chains.dense(sites, what, cure)
        if sites is None and value.ndim == 2:  # the kets of a mixture
            return value.T @ value.conj()
        return np.outer(value, value.conj()) if value.ndim == 1 else value

    def with_derivative(self) -> tuple[Array, Array]:
        """(ρ, ρ̇) of a fixed state, whichever way it was given."""
        if isinstance(self.value, tuple):
            moves = [0 * site for site in self.value] if self.dvalue is None else list(self.dvalue)
            return chains.density(self.value, moves, f"The state {self.name!r}", "Use smaller bonds")
        rho = np.asarray(self.value)
        return rho, 0 * rho if self.dvalue is None else np.asarray(self.dvalue)


@dataclass(frozen=True, eq=False)
class ChannelNode(Fixed, Map):
    """One use of a θ-dependent channel."""

    name: str
    in_dims: Dims
    out_dims: Dims
    channel: Channel

    type, symbol, nouns = "channel", "box", ("channel", "channels")
    options = ("channel", "dims", "out_dims")
    depends_on_theta = True

    @property
    def is_at_edge(self) -> bool:
        return not self.channel._is_smooth

    @property
    def channels(self) -> tuple[Channel, ...]:
        return (self.channel,)

    def with_channels(self, channels: Sequence[Channel]) -> Self:
        return replace(self, channel=channels[0])

    def as_channel(self, parts: Parts) -> Channel:
        return self.channel


@dataclass(frozen=True, eq=False)
class ControlNode(Map):
    """A θ-independent channel: variable if `value` is None."""

    name: str
    in_dims: Dims
    out_dims: Dims
    value: Channel | None = None
    kind: ControlKind = "cptp"
    tie: str | None = None

    type, symbol, nouns = "control", "rounded", ("control", "controls")
    options = ("dims", "value", "out_dims", "kind", "tie", "repair")
    depends_on_theta = is_at_edge = False

    @property
    def is_variable(self) -> bool:
        return self.value is None

    def captions(self) -> list[tuple[Role, str]]:
        notes = [str(self.kind)] * (self.kind != "cptp") + [f"tie {self.tie}"] * (self.tie is not None)
        return [("variable" if self.is_variable else "fixed", ", ".join(notes))]

    def fits(self, parts: Parts) -> bool:
        if [part.shape[1:] for part in parts] != [(math.prod(self.out_dims), math.prod(self.in_dims))]:
            return False
        check_kraus(parts[0], np.zeros_like(parts[0]), repr(self.name))
        return True

    def fixed_at(self, parts: Parts) -> Self:
        return replace(self, value=self.as_channel(parts), tie=None)

    def as_channel(self, parts: Parts) -> Channel:
        return Channel.from_kraus(parts[0]) if self.value is None else self.value


@dataclass(frozen=True, eq=False)
class CombNode(Valued, Map):
    """A comb, whose ports are numbered through its teeth in order: variable if `value` is None.

    A fixed `value` is a Choi matrix (all outputs ⊗ all inputs), whose derivative is `dvalue`, or a tuple
    of channels, one for each tooth, which carry their own derivatives. Such a channel acts on
    memory ⊗ wires, with `env_dim` = (memory in, memory out); the first and last memories have size 1.
    """

    name: str
    teeth: tuple[tuple[Dims, Dims], ...] = field()  # which takes no default from the base
    value: Array | tuple[Channel, ...] | None = None
    dvalue: Any = None
    memory_dim: int | None = None
    parameter: str | None = None

    type, symbol, nouns = "comb", "octagon", ("tooth", "teeth")
    options = ("teeth", "value", "dvalue", "memory_dim", "order", "repair")

    @property
    def in_dims(self) -> Dims:
        return tuple(dim for inputs, _ in self.teeth for dim in inputs)

    @property
    def out_dims(self) -> Dims:
        return tuple(dim for _, outputs in self.teeth for dim in outputs)

    @property
    def is_variable(self) -> bool:
        return self.value is None

    @property
    def depends_on_theta(self) -> bool:
        return any(self._signals())

    @property
    def is_at_edge(self) -> bool:
        if isinstance(self.value, tuple):
            return not all(tooth._is_smooth for tooth in self.value)
        return _leaves_its_support(self.value, self.slopes)

    @property
    def channels(self) -> tuple[Channel, ...]:
        return self.value if isinstance(self.value, tuple) else ()

    def with_channels(self, channels: Sequence[Channel]) -> Self:
        return replace(self, value=tuple(channels)) if channels else self

    def _signals(self) -> list[bool]:
        if isinstance(self.value, tuple):
            return [tooth._has_derivative for tooth in self.value]
        return [any(slope.any() for slope in self.slopes)] * len(self.teeth)

    def captions(self) -> list[tuple[Role, str]]:
        role: Role = "variable" if self.is_variable else "fixed"
        names = [own._names for own in self.channels] or [self.parameters] * len(self.teeth)
        signals = enumerate(self._signals())
        return [("signal" if signal else role, names_note(names[k], f"tooth {k}")) for k, signal in signals]

    def fits(self, parts: Parts) -> bool:
        if [part.ndim for part in parts] != [3] * len(self.teeth):
            return False
        memory = 1
        for kraus, (ins, outs) in zip(parts, self.teeth, strict=True):
            if kraus.shape[2] != memory * math.prod(ins) or kraus.shape[1] % math.prod(outs):
                return False
            check_kraus(kraus, np.zeros_like(kraus), f"a tooth of {self.name!r}")
            memory = kraus.shape[1] // math.prod(outs)
        return memory == 1

    def fixed_at(self, parts: Parts) -> Self:
        return replace(self, value=self.tooth_maps(parts), memory_dim=None)

    def tooth_maps(self, parts: Parts = ()) -> tuple[Channel, ...]:
        """One channel for each tooth."""
        if isinstance(self.value, np.ndarray):
            return comb_to_teeth(self.value, self.teeth, self.named_dvalue)
        return self.value or tuple(
            Channel.from_kraus(
                kraus, env_dim=(kraus.shape[2] // math.prod(ins), kraus.shape[1] // math.prod(outs))
            )
            for kraus, (ins, outs) in zip(parts, self.teeth, strict=True)
        )

    def as_channel(self, parts: Parts) -> Channel:
        dims = math.prod(self.in_dims), math.prod(self.out_dims)
        if isinstance(self.value, np.ndarray):
            return Channel.from_choi(self.value, self.named_dvalue, dims=dims)
        teeth, size = self.tooth_maps(parts), math.prod(dims)
        count = min(size, math.prod(len(tooth.kraus) for tooth in teeth))
        require_memory(4 * 16 * size * count, f"The whole comb {self.name!r}", "Read it with result.teeth")
        return reduce(Channel.link_env, teeth)


@dataclass(frozen=True, eq=False)
class DiscardNode(Fixed):
    """A partial trace."""

    name: str
    in_dims: Dims

    type, symbol, nouns = "discard", "earth", ("discard", "discards")
    options = ("dims",)
    depends_on_theta = is_at_edge = False
    out_dims: ClassVar[Dims] = ()


@dataclass(frozen=True, eq=False)
class MeasureNode(Kind):
    """The pre-SLD, which always is a variable: dense, or an MPO if it has a `bond_dim`.

    `povm` fixes the measurement. It holds arrays (outcome, row, column): a single one that acts on all
    the wires together, or one for each wire. `outcomes` makes those POVMs variables, of these lengths.
    """

    name: str
    in_dims: Dims
    bond_dim: Bond = None
    povm: Parts | None = None
    outcomes: Dims | None = None

    type, symbol, nouns = "measure", "sink", ("measurement", "measurements")
    options = ("dims", "bond_dim", "povm", "outcomes", "repair")
    is_variable = True
    depends_on_theta = is_at_edge = False
    out_dims: ClassVar[Dims] = ()

    @property
    def read_dims(self) -> Dims:
        """What the pre-SLD acts on: the wires, or the outcomes of each POVM."""
        return self.in_dims if self.povm is None else tuple(map(len, self.povm))

    @property
    def site_legs(self) -> int:
        return 4 if self.bond_dim else 0

    def sites(self, parts: Parts) -> Parts | None:
        """Under POVMs a site is Σ score · effect."""
        if self.povm is None or self.bond_dim is None:
            return super().sites(parts)
        return tuple(np.einsum("axxb,xij->aijb", *pair) for pair in zip(parts, self.povm, strict=True))

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | ({"povm": self.povm[0]} if self.povm and len(self.povm) == 1 else {})

    def captions(self) -> list[tuple[Role, str]]:
        notes = ["POVM"] * bool(self.povm or self.outcomes) + [f"MPO {self.bond_dim}"] * bool(self.bond_dim)
        return [("fixed" if self.povm else "variable", ", ".join(notes))]

    def fits(self, parts: Parts) -> bool:
        dims = self.read_dims
        if self.bond_dim is not None:
            return chains.has_legs(parts, [(dim, dim) for dim in dims])
        return [part.shape for part in parts] == [dims if self.povm else (math.prod(dims),) * 2]

    def each_parameter(self, parts: Parts) -> list[Parts]:
        """The pre-SLD of each of several parameters."""
        if self.bond_dim is None:
            return [(own, *parts[1:]) for own in parts[0]]
        return [(*parts[:-1], parts[-1][..., k, None]) for k in range(parts[-1].shape[-1])]

    def fixed_at(self, parts: Parts) -> Self:
        return self


Node: TypeAlias = StateNode | ChannelNode | ControlNode | GateNode | CombNode | DiscardNode | MeasureNode
KINDS: dict[str, type[Node]] = {kind.type: kind for kind in get_args(Node)}


def _leaves_its_support(value: object, slopes: Sequence[Array]) -> bool:
    return isinstance(value, np.ndarray) and not all(is_rounding(kernel_block(value, d), d) for d in slopes)

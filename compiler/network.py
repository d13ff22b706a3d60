"""The closed tensor network of a protocol, as a value: sites, and the links between their legs."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, IntFlag, auto
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.nodes import Dims

from .budgets import Budget
from .dials import Dial
from .drives import Drive


class Trait(IntFlag):
    """What passes and kernels ask about a site."""

    ISOMETRY = auto()  # stored as a Stinespring isometry
    CONTROL = auto()  # an isometry with an input to act on: a control, or a tooth of a comb
    MIXED = auto()  # with more than one Kraus operator
    UNITAL = auto()  # held to ΣKK† = 1
    CHAIN = auto()  # with legs (left, physical, right)
    MEASURES = auto()  # part of a pre-SLD
    SOLVED = auto()  # follows from the output, so the search holds no value for it
    CLASSICAL = auto()  # on the outcomes of a POVM
    OPEN = auto()  # on the last bond of an MPO, which tells several parameters apart
    ANGLES = auto()  # a function of a few real numbers, by its `Dial`
    LAYERED = auto()  # with layers, as a fixed tensor has; the executor neither forms nor differentiates it


class Role(Enum):
    """What a site is, which decides how it is stored and updated."""

    CPTP = Trait.ISOMETRY | Trait.CONTROL | Trait.MIXED
    UNITAL = Trait.ISOMETRY | Trait.CONTROL | Trait.MIXED | Trait.UNITAL
    UNITARY = Trait.ISOMETRY | Trait.CONTROL
    STATE = Trait.ISOMETRY
    MPS = Trait.ISOMETRY | Trait.CHAIN
    GATE = Trait.ANGLES
    DRIVE = Trait.ANGLES | Trait.LAYERED
    MPO = Trait.MEASURES | Trait.CHAIN
    SLD = Trait.MEASURES | Trait.SOLVED
    SCORE = Trait.MEASURES | Trait.SOLVED | Trait.CLASSICAL
    MOMENTS = Trait.MEASURES | Trait.SOLVED | Trait.OPEN
    FIXED = Trait(0)

    __hash__ = object.__hash__  # shapes are hashed all the time, and Enum's own hash is slow

    def __init__(self, traits: Trait) -> None:
        self.is_isometry = Trait.ISOMETRY in traits
        self.is_control = Trait.CONTROL in traits
        self.is_chain = Trait.CHAIN in traits
        self.measures = Trait.MEASURES in traits
        self.is_solved = Trait.SOLVED in traits
        self.has_angles = Trait.ANGLES in traits
        self.is_searched = bool(traits) and not self.is_solved


class Shape(NamedTuple):
    """A site's role and legs, of which the first `inputs` are its inputs.

    A quantum leg of dimension d has size d², and a classical one size d. `least_rank` raises `kraus_rank`.
    """

    role: Role
    dims: Dims
    inputs: int
    sizes: Dims
    least_rank: int = 0

    @classmethod
    def quantum(cls, role: Role, in_dims: Dims, out_dims: Dims, but: Container[int] = ()) -> "Shape":
        """All legs are quantum, `but` for those listed."""
        dims = (*in_dims, *out_dims)
        return cls(role, dims, len(in_dims), tuple(d if leg in but else d * d for leg, d in enumerate(dims)))

    @property
    def d_in(self) -> int:
        return math.prod(self.dims[: self.inputs])

    @property
    def d_out(self) -> int:
        return math.prod(self.dims[self.inputs :])

    @property
    def kraus_rank(self) -> int:
        """The Kraus operators that an isometry is given.

        The QFI is convex in each control, so an extreme channel is optimal: one of rank at most d_in, or √2·d
        for a unital one.
        """
        if self.role == Role.UNITAL:
            return max(self.least_rank, math.isqrt(2 * self.d_in**2 - 1))
        return max(self.least_rank, self.d_in if Trait.MIXED in self.role.value else 1)

    @property
    def rank(self) -> int:
        """The W_k in Σ_k |W_k⟩⟨W_k|. Those of an MPO site are its columns, which give the site of L²."""
        return self.dims[1] if self.role == Role.MPO else self.kraus_rank

    @property
    def unknowns(self) -> int:
        """The real numbers that the executor holds for the site."""
        if self.role.is_isometry or self.role == Role.GATE:
            return 2 * math.prod(self.dims) * self.kraus_rank
        return math.prod(self.dims) * self.dims[1] if self.role == Role.MPO else 0


class Form(Enum):
    """How a site enters a contraction; `forms.py` has the costs."""

    FUSED = "fused"
    FACTORED = "ket and bra"
    SPARSE = "sparse Kraus operators"

    __hash__ = object.__hash__


@dataclass(frozen=True, eq=False)
class Constant:
    """A fixed tensor in real form: flat, or a row for each point of a prior. Equal ones are one object.

    `depolarised` has the layers of the same map followed by complete depolarisation. The search
    mixes it in and fades it out; it is None for a tensor that gets no such noise. `derivative` is by the
    parameters `along`, with a row for each if they are several.
    """

    value: Array
    derivative: Array | None = None
    depolarised: tuple[Array, ...] | None = None
    along: tuple[int, ...] = (0,)

    @property
    def is_stacked(self) -> bool:
        return self.value.ndim == 2

    @property
    def slopes(self) -> dict[int, Array]:
        """The derivatives that are not zero, by parameter."""
        if self.derivative is None:
            return {}
        return dict(zip(self.along, self.derivative if self.along[1:] else [self.derivative], strict=True))

    def steepness(self, slope: Array) -> float:
        """The size of one of those, beside that of the value."""
        return np.abs(slope).max() / np.abs(self.value).max()

    def in_units(self, units: Sequence[float]) -> Self:
        own = [units[k] for k in self.along]
        noisy = self.depolarised and (self.depolarised[0], *map(np.divide, self.depolarised[1:], own))
        scales = np.reshape(own, (-1, *[1] * self.value.ndim)) if own[1:] else own[0]
        return replace(self, derivative=np.divide(np.asarray(self.derivative), scales), depolarised=noisy)

    def layers(self, noise: float, form: Form = Form.FUSED) -> list[Array]:
        """The value and any derivatives, after depolarisation of this strength."""
        own = [self.value, *self.slopes.values()]
        if not (noise and self.depolarised):
            return own
        return [(1 - noise) * a + noise * b for a, b in zip(own, self.depolarised, strict=True)]


WEIGHTS = -2
"""The `part` of a prior's weights, which belong to the measurement. Other added tensors have part −1."""


class Site(NamedTuple):
    """One tensor: a node, or part number `part` of a node that is a chain."""

    node: str
    part: int
    shape: Shape
    constant: Constant | None = None
    tie: str | None = None
    is_mixture: bool = False  # a state, held as a channel without an input
    dial: Dial | None = None
    budget: Budget | None = None  # of a state with a limit on its mean

    @property
    def source(self) -> Constant | Drive | None:
        """What tells its layers, if θ can enter here."""
        return self.dial if isinstance(self.dial, Drive) else self.constant

    @property
    def is_stacked(self) -> bool:
        """Whether it has a tensor for each point of a prior."""
        return self.source is not None and self.source.is_stacked


Link: TypeAlias = tuple[int, int] | None
"""The (site, leg) at the other end of a leg; None for the bond of size 1 at the end of a chain."""


@dataclass(frozen=True, eq=False)
class Network:
    """The components that share variables, one after another, each ending at its root: a measurement site.

    Derivatives are held in `units`, one for each parameter.
    """

    sites: tuple[Site, ...]
    links: tuple[tuple[Link, ...], ...]
    roots: tuple[int, ...]
    units: tuple[float, ...]

    @property
    def is_joint(self) -> bool:
        """Whether it has several parameters."""
        return len(self.units) > 1

    @property
    def unit(self) -> float:
        """The QFI is `unit`² times the network's value. An objective of several parameters has its own."""
        return 1.0 if self.is_joint else self.units[0]

    @cached_property
    def variables(self) -> tuple[int, ...]:
        """The sites that the search holds values for: a dense pre-SLD follows from the others."""
        return tuple(i for i, site in enumerate(self.sites) if site.shape.role.is_searched)

    @cached_property
    def chains(self) -> tuple[tuple[int, ...], ...]:
        """The sites of each variable MPS and MPO, from left to right; the MPSs come first."""
        chains = []
        for first, site in enumerate(self.sites):
            if site.shape.role.is_chain and self.links[first][0] is None:
                chain = [first]
                while (link := self.links[chain[-1]][2]) and self.sites[link[0]].shape.role.is_chain:
                    chain.append(link[0])
                chains.append(tuple(chain))
        return tuple(sorted(chains, key=lambda chain: self.sites[chain[0]].shape.role.measures))

    @cached_property
    def mpos(self) -> tuple[tuple[int, ...], ...]:
        return tuple(chain for chain in self.chains if self.sites[chain[0]].shape.role.measures)

    @cached_property
    def signals(self) -> int:
        """How many sites depend on θ."""
        sources = [site.source for site in self.sites if site.source is not None]
        return sum(own.is_stacked != bool(own.slopes) for own in sources)

    @cached_property
    def weights(self) -> frozenset[int]:
        """Under a prior, the site before each root, which has no leg and weighs the points."""
        return frozenset(root - 1 for root in self.roots if self.sites[root - 1].part == WEIGHTS)

    @cached_property
    def points(self) -> int:
        """How many values of θ the network sums over."""
        return max(
            (len(s.constant.value) for s in self.sites if s.constant and s.constant.is_stacked), default=1
        )

    def with_ranks(self, ranks: Mapping[int, int]) -> "Network":
        """The network in which these sites have at least so many Kraus operators."""
        sites = list(self.sites)
        for i, rank in ranks.items():
            sites[i] = sites[i]._replace(shape=sites[i].shape._replace(least_rank=rank))
        return replace(self, sites=tuple(sites))

    @property
    def has_povm(self) -> bool:
        return any(self.sites[root].shape.role == Role.SCORE for root in self.roots)

    @property
    def spans(self) -> list[range]:
        """The sites of each component."""
        starts = [0, *(root + 1 for root in self.roots[:-1])]
        return [range(start, root + 1) for start, root in zip(starts, self.roots, strict=True)]

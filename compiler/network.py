"""The closed tensor network of a protocol, as a value: sites, and the links between their legs."""

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, TypeAlias

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.nodes import Dims


class Role(IntEnum):
    """What a site is, which decides how it is stored and updated. The roles up to MPS are isometries."""

    CPTP = 0  # a control, or a tooth of a comb
    UNITAL = 1
    UNITARY = 2
    STATE = 3
    MPS = 4  # legs (left, physical, right)
    MPO = 5  # legs (left, physical, right)
    SLD = 6  # a dense pre-SLD, always solved exactly
    SCORE = 7  # the same for the classical outcomes of a POVM
    FIXED = 8


class Shape(NamedTuple):
    """A site's role and legs, of which the first `inputs` are its inputs.

    A quantum leg of dimension d has size d²; a classical one has the size given.
    """

    role: Role
    dims: Dims
    inputs: int
    sizes: Dims

    @classmethod
    def quantum(cls, role: Role, in_dims: Dims, out_dims: Dims) -> "Shape":
        dims = (*in_dims, *out_dims)
        return cls(role, dims, len(in_dims), tuple(dim * dim for dim in dims))

    @property
    def d_in(self) -> int:
        return math.prod(self.dims[: self.inputs])

    @property
    def d_out(self) -> int:
        return math.prod(self.dims[self.inputs :])


@dataclass(frozen=True, eq=False)
class Constant:
    """A fixed tensor in real form, flat. Equal tensors of one network are one object.

    `depolarised` is the (value, derivative) of the same map followed by complete depolarisation. The search
    mixes it in and fades it out; it is None for a tensor that gets no such noise.
    """

    value: Array
    derivative: Array | None = None
    depolarised: tuple[Array, Array] | None = None


class Site(NamedTuple):
    """One tensor: a node, or part number `part` of a node that is a chain."""

    node: str
    part: int
    shape: Shape
    constant: Constant | None = None
    tie: str | None = None


Link: TypeAlias = tuple[int, int] | None
"""The (site, leg) at the other end of a leg; None for the bond of size 1 at the end of a chain."""


@dataclass(frozen=True, eq=False)
class Network:
    """The components that share variables, one after another, each ending at its root: a measurement site.

    Derivatives are held in units of `unit`, so the QFI is `unit`² times the network's value.
    """

    sites: tuple[Site, ...]
    links: tuple[tuple[Link, ...], ...]
    roots: tuple[int, ...]
    unit: float

    @cached_property
    def variables(self) -> tuple[int, ...]:
        """The sites that the search holds values for: a dense pre-SLD follows from the others."""
        return tuple(i for i, site in enumerate(self.sites) if site.shape.role <= Role.MPO)

    @cached_property
    def chains(self) -> tuple[tuple[int, ...], ...]:
        """The sites of each variable MPS and MPO, from left to right; the MPSs come first."""
        chains = []
        for first, site in enumerate(self.sites):
            if site.shape.role in (Role.MPS, Role.MPO) and self.links[first][0] is None:
                chain = [first]
                while (link := self.links[chain[-1]][2]) is not None:
                    chain.append(link[0])
                chains.append(tuple(chain))
        return tuple(sorted(chains, key=lambda chain: self.sites[chain[0]].shape.role))

    @property
    def has_povm(self) -> bool:
        return any(self.sites[root].shape.role == Role.SCORE for root in self.roots)

    @property
    def spans(self) -> list[range]:
        """The sites of each component."""
        starts = [0, *(root + 1 for root in self.roots[:-1])]
        return [range(start, root + 1) for start, root in zip(starts, self.roots, strict=True)]

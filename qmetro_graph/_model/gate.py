"""The node whose variables are a few real numbers, each within its limits."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from .arrays import Array
from .channel import Channel
from .equations import as_jumps, equations_of, with_drive
from .evolution.driven import Driven
from .kind import Dims, Map, Parts, Role, names_note
from .linalg import dagger
from .parameters import THETA, Names

Limits: TypeAlias = tuple[tuple[float | None, float | None], ...]
"""(low, high) for each angle; None where there is no limit."""


@dataclass(frozen=True, eq=False)
class GateNode(Map):
    """exp(−i Σ a_k G_k), for Hermitian `generators` (count, row, column).

    `during` a channel that solves a Lindblad equation, it is that evolution with H + Σ a_k G_k instead.
    It is fixed if every low equals its high. Gates with one `tie` share their angles, whatever they turn.
    """

    name: str
    in_dims: Dims
    generators: Array
    limits: Limits
    tie: str | None = None
    during: Channel | None = None

    type, symbol, nouns = "gate", "rounded", ("gate", "gates")
    options = ("generators", "dims", "limits", "tie", "during")

    @property
    def out_dims(self) -> Dims:
        return self.in_dims

    @cached_property
    def box(self) -> Array:
        """The rows low and high, infinite where there is no limit."""
        ends = np.array(self.limits, float).T
        return np.where(np.isnan(ends), [[-math.inf], [math.inf]], ends)

    @property
    def is_variable(self) -> bool:
        return any(low is None or low != high for low, high in self.limits)

    @cached_property
    def equations(self) -> dict[str, Driven]:
        """Those of `during`, by parameter."""
        return {} if self.during is None else equations_of(self.during._family)

    @property
    def equation(self) -> Driven:
        """Any of them; they differ in their derivatives alone."""
        return next(iter(self.equations.values()))

    @property
    def has_times(self) -> bool:
        """Whether its equation depends on time. One that does not knows only its duration."""
        return self.equation.series.shape[2] > 1

    @property
    def terms(self) -> tuple[Array, ...]:
        """The arrays of its equations. Two of those may give one channel, and yet differ under a drive."""
        names = ("edges", "series", "operators", "doperators", "whole", "dwhole")
        return tuple(getattr(own, name) + 0j for own in self.equations.values() for name in names)

    @cached_property
    def depends_on_theta(self) -> bool:
        return any(own.doperators.any() or own.dwhole.any() for own in self.equations.values())

    @property
    def is_at_edge(self) -> bool:
        return not all(as_jumps(own)[1] for own in self.equations.values())

    @property
    def channels(self) -> tuple[Channel, ...]:
        return () if self.during is None else (self.during,)

    def with_channels(self, channels: Sequence[Channel]) -> Self:
        """One that has forgotten its equation is taken for this node's, held at δ = 0."""
        if not channels:
            return self
        if (channel := channels[0])._is_constant:
            own = self.equation
            still = replace(own, doperators=0 * own.doperators, dwhole=own.dwhole[:0], parameter=THETA)
            channel = channel._under(still)
        return replace(self, during=channel)

    @property
    def parameters(self) -> Names:
        return super().parameters if self.depends_on_theta else ()

    def captions(self) -> list[tuple[Role, str]]:
        count = len(self.limits)
        notes = [f"{count} {'angle' if self.during is None else 'drive'}{'s' * (count > 1)}"]
        notes += ["senses θ"] * (self.parameters == (THETA,))
        note = names_note(self.parameters, ", ".join(notes + [f"tie {self.tie}"] * (self.tie is not None)))
        return [(super().captions()[0][0], note)]

    def fits(self, parts: Parts) -> bool:
        if [(part.shape, part.dtype) for part in parts] != [((len(self.limits),), float)]:
            return False
        return bool(np.all((self.box[0] <= parts[0]) & (parts[0] <= self.box[1])))

    def fixed_at(self, parts: Parts) -> Self:
        return replace(self, limits=tuple((angle, angle) for angle in parts[0].tolist()), tie=None)

    def angles(self, parts: Parts = ()) -> Array:
        return parts[0] if self.is_variable else self.box[0]

    @cached_property
    def value(self) -> Channel | None:
        """Its channel, if it is fixed and a unitary."""
        return None if self.is_variable or self.during is not None else self.as_channel(())

    def as_channel(self, parts: Parts) -> Channel:
        hamiltonian = np.tensordot(self.angles(parts), self.generators, 1)
        if self.during is None:
            energies, basis = np.linalg.eigh(hamiltonian)
            return Channel.from_kraus((basis * np.exp(-1j * energies)) @ dagger(basis))
        return self._solved(self.equations, hamiltonian)

    def between(self, start: float, stop: float) -> Channel:
        """`during`, over a part of its time."""
        parts = {name: own.during(start, stop) for name, own in self.equations.items()}
        return self._solved(parts, 0 * self.generators[0])

    def _solved(self, equations: Mapping[str, Driven], hamiltonian: Array) -> Channel:
        assert self.during is not None
        driven = {name: with_drive(own, hamiltonian) for name, own in equations.items()}
        factors, items = self.during._factors, driven if self.parameters else next(iter(driven.values()))
        return Channel._solved(items, lambda own: (own or driven[min(driven)], factors), self.during.env_dim)


def series_of(nodes: Mapping[str, Any], stem: Any) -> list[GateNode]:
    """The gates named stem0, stem1, …, if they have equally many angles and the stem names nothing else."""
    following = (nodes.get(f"{stem}{k}") for k in itertools.count())
    series: Any = list(itertools.takewhile(lambda node: isinstance(node, GateNode), following))
    is_alike = len({len(node.limits) for node in series}) == 1
    return series if is_alike and all(str(stem) not in (own.name, own.tie) for own in nodes.values()) else []

"""The node whose variables are a few real numbers, each within its limits."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from .arrays import Array
from .channel import Channel
from .kind import Dims, Map, Parts, Role
from .linalg import dagger

Limits: TypeAlias = tuple[tuple[float | None, float | None], ...]
"""(low, high) for each angle; None where there is no limit."""


@dataclass(frozen=True, eq=False)
class GateNode(Map):
    """exp(−i Σ a_k G_k), for Hermitian `generators` (count, row, column).

    It is fixed if every low equals its high. Gates with one `tie` share their angles, whatever they turn.
    """

    name: str
    in_dims: Dims
    generators: Array
    limits: Limits
    tie: str | None = None

    type, symbol, nouns = "gate", "rounded", ("gate", "gates")
    options = ("generators", "dims", "limits", "tie")
    depends_on_theta = is_at_edge = False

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

    def captions(self) -> list[tuple[Role, str]]:
        count = len(self.limits)
        notes = [f"{count} angle{'s' * (count > 1)}"] + [f"tie {self.tie}"] * (self.tie is not None)
        return [("variable" if self.is_variable else "fixed", ", ".join(notes))]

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
        """Its channel, if it is fixed."""
        return None if self.is_variable else self.as_channel(())

    def as_channel(self, parts: Parts) -> Channel:
        energies, basis = np.linalg.eigh(np.tensordot(self.angles(parts), self.generators, 1))
        return Channel.from_kraus((basis * np.exp(-1j * energies)) @ dagger(basis))

"""A dial is a site's tensor as a function of a few real numbers, its angles: exp(A + Σ a_k D_k)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qmetro_graph._model.arrays import Array


@dataclass(frozen=True, eq=False)
class Dial:
    """That of a gate, whose isometry is exp(−i Σ a_k G_k). Equal dials are one object.

    Attributes:
        generators: The G_k, without their traces.
        box: The rows low and high of the angles' limits.
    """

    generators: Array
    box: Array

    @cached_property
    def rates(self) -> Array:
        """The largest phase, in radians, that a unit of each angle puts between two levels; 1 if none."""
        spreads = np.ptp(np.linalg.eigvalsh(self.generators), axis=1)
        return np.where(spreads > 0, spreads, 1.0)

    @cached_property
    def norms(self) -> Array:
        """Tr(G²) of each generator."""
        return (abs(self.generators) ** 2).sum(axis=(1, 2))


def traceless(generators: Array) -> Array:
    """Of each matrix of a stack. A real multiple of the identity becomes exactly zero."""
    side = generators.shape[-1]
    shifted = generators - generators[..., :1, :1].real * np.eye(side)
    return shifted - np.einsum("...ii,ab->...ab", shifted, np.eye(side) / side)

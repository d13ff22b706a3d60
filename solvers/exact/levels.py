"""Parallel uses that only add phases to fixed states: inputs that gain the same phase count as one level.

So n qubits without noise are one use of n + 1 levels. Nothing is lost, since the outputs' overlaps, and so
the best measurement, depend only on how much weight the input has on each level.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.linalg import dagger, hermitian_part
from qmetro_graph.solvers.exact import costs

_ROUNDING = 1e-11


@dataclass(frozen=True)
class PhaseLevels:
    """The distinct ways in which a product of the columns of `bases` gains a phase.

    Attributes:
        bases: For each use, the states that it only gives a phase, as columns.
        members: (level, use): the columns whose product stands for each level.
        phases: (level, point): its phase factor at each value of δ.
        error: How far, in the operator norm, all the uses together are from this picture.
    """

    bases: list[Array]
    members: Array
    phases: Array
    error: float

    def as_use(self) -> Array:
        """Kraus operators (point, count, env out, out, env in, in) on the levels."""
        count, points = self.phases.shape
        costs.require(96 * points * count**2, len(self.bases))
        return (self.phases.T[:, :, None] * np.eye(count)).reshape(points, 1, 1, count, 1, count)

    def ket(self, state: Array) -> Array:
        """The probes' state that does as well, with no ancilla, as `state` on ancilla ⊗ levels."""
        dims = [len(basis) for basis in self.bases]
        ket = np.zeros(math.prod(dims), complex)
        places = np.ravel_multi_index(tuple(self.members.T), dims)
        ket[places] = np.linalg.norm(state.reshape(-1, len(self.members)), axis=0)
        for basis in self.bases:
            ket = (basis @ ket.reshape(len(basis), -1)).T
        return ket.reshape(-1, 1)


def phase_levels(uses: Sequence[Array]) -> PhaseLevels | None:
    """The levels of uses with Kraus operators (point, count, env out, out, env in, in), if they are fewer."""
    if any(use.shape[1] * use.shape[2] * use.shape[4] > 1 for use in uses):
        return None
    inputs = math.prod(use.shape[5] for use in uses)
    costs.require(80 * inputs, len(uses))  # the ket that is returned
    generic = np.exp(1j * np.arange(1, len(uses[0]) + 1) ** 1.5)
    bases, members, phases, error = [], np.zeros((1, 0), int), np.ones((1, len(generic)), complex), 0.0
    for use in uses:
        isometries = use[:, 0, 0, :, 0]
        relative = dagger(isometries[0]) @ isometries
        basis = np.linalg.eigh(hermitian_part(np.tensordot(generic, relative, 1)))[1]
        own = np.einsum("ia,pij,ja->ap", basis.conj(), relative, basis, optimize=True)
        rest = isometries @ basis - (isometries[0] @ basis) * own.T[:, None]
        if (defect := float(np.linalg.norm(rest, axis=(1, 2)).max())) > _ROUNDING:
            return None
        costs.require(80 * phases.size * len(own), len(uses))
        phases = (phases[:, None] * own).reshape(-1, len(generic))
        order = np.argsort((phases @ generic).real)
        steps = np.abs(np.diff(phases[order], axis=0)).max(axis=1)
        kept = order[np.append(True, steps > _ROUNDING)]
        members, phases = np.column_stack([members[kept // len(own)], kept % len(own)]), phases[kept]
        error += defect + float(steps[steps <= _ROUNDING].sum())
        bases.append(basis)
    return PhaseLevels(bases, members, phases, error) if len(members) < inputs else None

"""The costs of one state that depends on several parameters, from a purification and its derivatives."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.linalg import dagger, hermitian_part, resolution
from qmetro_graph._model.spans import thin_svd, triangle
from qmetro_graph.solvers.bounds.estimators import asked_of
from qmetro_graph.solvers.exact import joint
from qmetro_graph.solvers.exact.holevo import holevo


@dataclass(frozen=True, eq=False)
class Output:
    """A state in its eigenbasis.

    Attributes:
        weights: The eigenvalues that are not zero.
        inside: (parameter, a, b): each derivative among their eigenvectors.
        outside: (parameter, kernel, b): the rest of each column, over √λ_b.
    """

    weights: Array
    inside: Array
    outside: Array

    @classmethod
    def of(cls, value: Array, slopes: Array, cut: float) -> "Output":
        """Of ρ = M·M† for M = `value`, with eigenvalues up to `cut` taken as zero."""
        left, roots, right = thin_svd(value)
        moved = slopes @ dagger(right) * roots
        kept = roots**2 > cut
        columns = moved[..., kept] + left @ dagger(dagger(left[:, kept]) @ moved)
        inside = dagger(left[:, kept]) @ columns
        return cls(roots[kept] ** 2, inside, (columns - left[:, kept] @ inside) / roots[kept])

    @classmethod
    def of_matrix(cls, rho: Array, drhos: Array, floor: float) -> "Output":
        """Of a density matrix, with its rounding and its eigenvalues up to `floor` taken as zero."""
        values, vectors = np.linalg.eigh(rho)
        kept = values > max(floor, resolution(rho, values))
        columns = dagger(vectors) @ (drhos @ vectors[:, kept])
        return cls(values[kept], columns[:, kept], columns[:, ~kept] / np.sqrt(values[kept]))

    def mixed(self, mixing: Array) -> "Output":
        """The state with the derivatives Σ_j mixing[j, k]·ρ̇_j, and only the kernel that they reach."""
        inside, outside = (np.tensordot(mixing, part, (0, 0)) for part in (self.inside, self.outside))
        count, rows, rank = outside.shape
        if rows > count * rank:
            outside = triangle(np.hstack(list(outside))).reshape(-1, count, rank).swapaxes(0, 1)
        return Output(self.weights, inside, outside)

    @cached_property
    def _means(self) -> Array:
        return np.add.outer(self.weights, self.weights) / 2

    @cached_property
    def scores(self) -> Array:
        """ρ̇_ab/√((λ_a + λ_b)/2), a row for each parameter."""
        parts = self.inside / np.sqrt(self._means), 2**0.5 * self.outside, 2**0.5 * self.outside.conj()
        return np.hstack([part.reshape(len(part), -1) for part in parts])

    @cached_property
    def fisher(self) -> Array:
        """The SLD Fisher matrix."""
        return np.asarray(hermitian_part((self.scores.conj() @ self.scores.T).real))

    def cost(self, weight: Array, cost: str) -> tuple[float, float]:
        """A proven lower and upper side; both infinite if the weight asks for what the state cannot see."""
        if (asked := asked_of(self.fisher, weight)) is None:
            return math.inf, math.inf
        lower = upper = float(np.sum(asked.root**2))
        if cost != "sld" and asked.root.shape[1] > 1:
            state = self.mixed(asked.mixing)
            # For a pure state, measurements run by run reach the Holevo cost (Matsumoto).
            is_holevo = cost == "holevo" or len(self.weights) == 1
            lower, upper = state._holevo(asked.root) if is_holevo else state._nagaoka_hayashi(asked.root)
        return lower * asked.scale, upper * asked.scale

    def _holevo(self, root: Array) -> tuple[float, float]:
        (p, q), entries = root.shape, self.scores.shape[1]
        require_memory(48 * entries * q * (p + q), "The Holevo bound of this state", "Use a smaller state")
        tilts = np.subtract.outer(self.weights, self.weights) / (2 * self._means)
        ones = np.ones(self.outside[0].size)
        return holevo(self.scores, np.concatenate([tilts.ravel(), -ones, ones]), root)

    def _nagaoka_hayashi(self, root: Array) -> tuple[float, float]:
        """The upper side is Σ Tr M_ii, for M ⪰ B†B with M_ij = M_ji and unbiased estimators B_i = X_i·√ρ."""
        roots, rank, q = np.sqrt(self.weights), len(self.weights), root.shape[1]
        slopes = np.concatenate([self.inside * roots / (2 * self._means), self.outside], axis=1)
        size = slopes.shape[1]
        links = [np.eye(size).reshape(1, 1, size, size), np.eye(size).reshape(size, 1, 1, size)]
        require_memory(
            joint.program_cost([link.shape for link in links], rank, root.shape, "nagaoka-hayashi")[0].memory,
            f"The Nagaoka–Hayashi bound of a state of rank {rank}",
            "Use a smaller state or the Holevo bound",
        )
        found = joint.solve(links, np.eye(size, rank) * roots, slopes, root, "nagaoka-hayashi")
        moments = found.multiplier[size:, size:].reshape(q, rank, q, rank)
        moments = hermitian_part((moments + moments.swapaxes(0, 2)).reshape(q * rank, -1) / 2)

        estimators = -found.multiplier[:size, size:].reshape(size, q, rank).swapaxes(0, 1)
        weighted = estimators[:, :rank] * roots
        estimators[:, :rank] = hermitian_part(weighted) / self._means * roots
        bias = root - 2 * np.einsum("jab,iab->ji", slopes.conj(), estimators).real
        estimators += 2 * np.tensordot(np.linalg.solve(self.fisher, bias), slopes, (0, 0))
        row = np.hstack(list(estimators))
        lack = max(0.0, float(np.linalg.eigvalsh(dagger(row) @ row - moments)[-1]))
        return found.lower, max(found.lower, float(np.trace(moments).real) + lack * len(moments))

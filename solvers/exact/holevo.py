"""The Holevo cost of a state, at a price that is linear in the number of its entries.

In the eigenbasis of ρ let y_i = X_i·√((λ_a + λ_b)/2) and t = (λ_a − λ_b)/(λ_a + λ_b), entry by entry.
Then Z_ij = Σ (1 + t)·conj(y_i)·y_j, and the cost is the largest over real antisymmetric A, with ‖A‖ ≤ 1, of
min_X Tr((1 + iA)·Z). In the eigenbasis of iA that minimum is one least-squares problem for each estimator.
It is concave in A, so Newton's method with a barrier finds the maximum.

`seesaw.holevo` solves the same dual from a warm start, but its normal equations can leave only five digits
where ρ is singular. That does for a search, which judges the cost attained, but not for a proof.
"""

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.linalg import dagger
from qmetro_graph.solvers.hermitian import imaginary_basis

_GAP = 1e-10
_STEPS = 200


class _Point:
    """The minimum at one A, with its first and second derivatives along `basis`."""

    def __init__(self, scores: Array, tilts: Array, root: Array, basis: Array, twist: Array) -> None:
        self.levels, self.frame = np.linalg.eigh(np.tensordot(twist, basis, 1))
        self.twist, self.tilts = twist, tilts
        self.turned = dagger(self.frame) @ basis @ self.frame
        self.scales = 1 / np.sqrt(1 + self.levels[:, None] * tilts)
        self.spans, triangles = np.linalg.qr(self.scales[:, :, None] * scores.T)
        amounts = np.linalg.solve(dagger(triangles), (root @ self.frame).T[:, :, None])
        self.lower = float(np.vdot(amounts, amounts).real)
        self.estimators = self.scales * (self.spans @ amounts)[:, :, 0]
        self.skew = (self.estimators.conj() * tilts) @ self.estimators.T  # i·Im Z, in the frame
        plain = np.vdot(self.estimators, self.estimators).real
        self.upper = float(plain + np.abs(np.linalg.eigvalsh(self.skew)).sum())

    def newton(self, weight: float) -> tuple[Array, float]:
        """The step that raises the minimum + weight·log det(1 + iA), and the gain that it promises."""
        inverse = 1 / (1 + self.levels)
        gradient = np.einsum("dkl,lk->d", self.turned, self.skew + weight * np.diag(inverse)).real
        sides = (self.turned * np.sqrt(np.outer(inverse, inverse))).reshape(len(gradient), -1)
        curvature = weight * (sides.conj() @ sides.T).real
        for k, span in enumerate(self.spans):
            pushed = self.turned[:, :, k] @ self.estimators * (self.tilts * self.scales[k])
            pushed -= pushed @ span.conj() @ span.T
            curvature += 2 * (pushed.conj() @ pushed.T).real
        step = np.linalg.lstsq(curvature, gradient, rcond=1e-15)[0]
        return step, float(step @ gradient)


def holevo(scores: Array, tilts: Array, root: Array) -> tuple[float, float]:
    """The two sides of the cost. `scores` has an independent row ρ̇_j/√((λ_a + λ_b)/2) for each parameter."""
    q = root.shape[1]
    basis = imaginary_basis(q)
    point = _Point(scores, tilts, root, basis, np.zeros(len(basis)))
    lower, upper = point.lower, point.upper
    weight = (upper - lower) / q
    for _ in range(_STEPS):
        if upper - lower <= _GAP * lower or weight < 1e-3 * _GAP * lower:
            break
        step, gain = point.newton(weight)
        # Steps are damped as for a self-concordant function, and so stay inside the barrier.
        length = 1 / (1 + np.sqrt(max(gain, 0.0) / weight))
        point = _Point(scores, tilts, root, basis, point.twist + length * step)
        lower, upper = max(lower, point.lower), min(upper, point.upper)
        if gain < weight / 4:
            weight /= 8
    return lower, max(lower, upper)

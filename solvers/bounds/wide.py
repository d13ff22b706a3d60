"""The interior-point method for blocks with many Kraus operators, or with large ones.

There the inequality Z = (an `Lmi`) − V(h)V(h)† ⪰ 0 keeps its square as it is, not spread over more rows,
and h is eliminated from each Newton step: its own curvature is a Lyapunov operator, which is diagonal in
the eigenbasis of the Gram matrix of the Kraus vectors. Steps use the Nesterov–Todd scaling, in which X
and Z are the same diagonal matrix. Z is a direct sum over sectors and h one over families (`sectors.py`).
"""

import numpy as np
import scipy.linalg

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.linalg import dagger, hermitian_part
from qmetro_graph.solvers.hermitian import real_matrices, to_hermitian, to_real

from .lmi import GAP, ITERATIONS, Lmi, pack
from .reduced import columns
from .sectors import by_family, mixed


def minimise_wide(
    problem: Lmi, start: Array, base: Array, factor: Array, used: Array, fixed: Array | None
) -> tuple[list[Array], Array, Array]:
    """As `lmi.minimise`, with V V† taken off Z, where V = base + factor·h and h is the first variable.

    It is one problem, whose batch is the sectors, and h starts at 0. X is returned too. `base` and `factor`
    have the axes (sector, row of Z, family ⊗ output, Kraus index), and `used` (family, Kraus index) tells
    operators from padding. If `fixed` is given, the real coordinates of h stay orthogonal to its rows.
    """
    sectors, size, outputs, count = base.shape
    others = Lmi(problem.constant, problem.terms[1:], problem.cost[:, count**2 :])
    cost = others.cost[0]
    # The term in h is a sum of pairs factor·h·partner† + its adjoint; those with no partner are dropped.
    left, right = (side.reshape(sectors, size, -1, outputs, count) for side in problem.terms[0])
    pairs = [(left[:, :, k], right[:, :, k]) for k in range(0, left.shape[2], 2) if right[:, :, k].any()]

    def slack(h: Array, q: Array) -> tuple[Array, Array]:
        v = base + mixed(factor, h)
        z = problem.constant + others.apply(q[None].repeat(sectors, 0)) - columns(v) @ dagger(columns(v))
        for own, partner in pairs:
            z += 2 * columns(mixed(own, h)) @ dagger(columns(partner))
        return hermitian_part(z), v

    h, q = np.zeros((len(used), count, count), complex), start[count**2 :]
    z, v = slack(h, q)
    x = np.linalg.inv(z) * abs(cost @ q)
    best, excess, infeasible = (h, q, x), np.inf, 1.0
    for _ in range(ITERATIONS):
        try:
            newton = _Newton(others, x, z, [(factor, -v), *pairs], used, fixed)
        except np.linalg.LinAlgError:  # rounding has reached the edge of the cone
            break
        values, here = newton.values, newton.here
        gap = (np.vdot(values, values) + newton.shortfall(q)) / abs(cost @ q) + infeasible
        if gap < excess:
            best, excess = (h, q, x), gap
        elif excess < 1e-7:
            break
        if gap < GAP:
            break
        try:
            dx, _, _, dz, square = newton.direction(-here)
        except np.linalg.LinAlgError:  # where the best dual is not unique, the step is singular in the limit
            break
        step = newton.step(dx, dz, square, 1.0)
        centre = np.mean(values**2) * max(1 - step, 1e-2) ** 2
        target = centre * np.eye(size) - here**2 - step * hermitian_part(dx @ dz)
        sums = values[:, :, None] + values[:, None]
        dx, dh, dq, dz, square = newton.direction(2 * target / sums + step * square)
        step = newton.step(dx, dz, square, 0.85 + 0.12 * step)
        x = hermitian_part(newton.scaling @ (here + step * dx) @ dagger(newton.scaling))
        h, q = h + step * dh, q + step * dq
        z, v = slack(h, q)
        infeasible *= 1 - step
    h, q, x = best
    return [h, *others.unpack(q[None])], np.array([excess]), x


def gauge_jacobian(left: Array, right: Array, families: int) -> Array:
    """The real matrix of h ↦ Σ left·h·right†, for factors (pair, sector, row, family ⊗ output, column)."""
    pairs, sectors, rows, _, count = left.shape
    left, right = (
        side.reshape(pairs, sectors, rows, families, -1, count).transpose(1, 3, 2, 0, 4, 5)
        for side in (left, right)
    )
    shape = (sectors * families, rows, -1, count)
    parts = real_matrices(left.reshape(shape), right.reshape(shape))
    return parts.reshape(sectors, families, rows**2, -1).swapaxes(1, 2).reshape(sectors * rows**2, -1)


class _Newton:
    """The linearised conditions at one point. Matrices on Z's rows are in the scaled frame.

    Z changes by Σ own·dh·partner† + its adjoint, over the `pairs`, of which the first is (factor, −V).
    """

    def __init__(
        self,
        others: Lmi,
        x: Array,
        z: Array,
        pairs: list[tuple[Array, Array]],
        used: Array,
        fixed: Array | None,
    ) -> None:
        (families, count), size = used.shape, z.shape[1]
        x_root = np.linalg.cholesky(x)
        _, self.values, turn = np.linalg.svd(dagger(np.linalg.cholesky(z)) @ x_root)
        self.here = self.values[:, :, None] * np.eye(size)
        self.scaling = x_root @ dagger(turn) / np.sqrt(self.values)[:, None]

        def scaled(factors: Array) -> Array:
            return np.reshape(dagger(self.scaling) @ columns(factors), factors.shape)

        self.factor = scaled(pairs[0][0])
        weighted = by_family(np.sqrt(self.values)[:, :, None, None] * self.factor, families)
        _, roots, basis = np.linalg.svd(np.linalg.qr(weighted, mode="r"))
        self.basis = dagger(basis)
        stiffness = np.maximum(np.hypot(roots[:, :, None], roots[:, None]), 1e-15 * roots[:, :1, None])
        self.softness = ((used[:, :, None] & used[:, None]) / stiffness).ravel()

        own, partners = (
            [mixed(scaled(part), self.basis) for part in side] for side in zip(*pairs, strict=True)
        )
        self.by_h = gauge_jacobian(np.array(own + partners), np.array(partners + own), families)
        self.by_h *= self.softness
        self.barred = np.zeros((len(self.softness), 0))
        if fixed is not None and len(fixed):
            turned = basis @ to_hermitian(fixed.reshape(-1, families, count, count)) @ self.basis
            self.barred = np.linalg.qr((pack([turned]) * self.softness).T)[0]
            self.by_h -= self.by_h @ self.barred @ self.barred.T
        by_q = [real_matrices(scaled(left), scaled(right)) for left, right in others.terms]
        self.by_q = np.concatenate(by_q, axis=2).reshape(len(self.by_h), -1)
        self.h_residual = -self.here.ravel() @ self.by_h
        self.q_residual = others.cost[0] - self.here.ravel() @ self.by_q
        self.is_tall = len(self.by_h) > self.by_h.shape[1]
        matrix = self.by_h.T @ self.by_h if self.is_tall else self.by_h @ self.by_h.T
        matrix[np.diag_indices_from(matrix)] += 1
        self.cholesky = scipy.linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        self.pulled, _ = self._solve(self.by_q)

    def _solve(self, right: Array) -> tuple[Array, Array]:
        """u = (1 + BBᵀ)⁻¹·right and Bᵀu, for B = `by_h`, through the smaller of BBᵀ and BᵀB."""
        if self.is_tall:
            move = scipy.linalg.cho_solve(self.cholesky, self.by_h.T @ right, check_finite=False)
            return right - self.by_h @ move, move
        u = scipy.linalg.cho_solve(self.cholesky, right, check_finite=False)
        return u, self.by_h.T @ u

    def shortfall(self, q: Array) -> float:
        """What the duality gap gains because x is not quite feasible."""
        return float(self.h_residual @ self.h_residual / 2 + abs(self.q_residual @ q))

    def direction(self, target: Array) -> tuple[Array, Array, Array, Array, Array]:
        """(dx, dh, dq, dz, dV dV†) such that dx + dz = target and x + dx is feasible to first order."""
        right = to_real(target) + self.by_h @ self.h_residual
        dq = np.linalg.solve(self.by_q.T @ self.pulled, self.pulled.T @ right - self.q_residual)
        dx, move = self._solve(right - self.by_q @ dq)
        move -= self.h_residual
        move -= self.barred @ (move @ self.barred)
        dz = self.by_h @ move + self.by_q @ dq
        dh = self.basis @ to_hermitian((self.softness * move).reshape(self.basis.shape)) @ dagger(self.basis)
        dv = columns(mixed(self.factor, dh))
        dx, dz = (to_hermitian(part.reshape(target.shape)) for part in (dx, dz))
        return dx, dh, dq, dz, dv @ dagger(dv)

    def step(self, dx: Array, dz: Array, square: Array, caution: float) -> float:
        """The share `caution` of the longest t that keeps x + t·dx and z + t·dz − t²·square positive."""
        frame = 1 / np.sqrt(self.values[:, :, None] * self.values[:, None])
        weights, vectors = np.linalg.eigh(frame * square)
        root = vectors * np.sqrt(np.maximum(weights, 0))[:, None]
        lifted = np.block([[frame * dz, root], [dagger(root), 0 * root]])
        lowest = min(np.linalg.eigvalsh(frame * dx).min(), np.linalg.eigvalsh(lifted).min())
        return float(caution / max(-lowest, caution))

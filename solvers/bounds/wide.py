"""The interior-point method for blocks with many Kraus operators on few dimensions.

There h has far more entries than the inequality Z = (an `Lmi`) − V(h)V(h)† ⪰ 0. So the square is kept
as it is, not spread over more rows, and h is eliminated from each Newton step: its own curvature is a
Lyapunov operator, which is diagonal in the eigenbasis of the Gram matrix of the Kraus vectors. Steps
use the Nesterov–Todd scaling, in which X and Z are the same diagonal matrix.
"""

import numpy as np
import scipy.linalg

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.linalg import dagger, hermitian_part
from qmetro_graph.solvers.hermitian import Sandwich, from_real, to_hermitian, to_real

from .lmi import GAP, ITERATIONS, Lmi, pack


def minimise_wide(
    problem: Lmi, start: Array, base: Array, factor: Array, fixed: Array | None
) -> tuple[list[Array], Array]:
    """As `lmi.minimise`, with V V† taken off Z, where V = base + factor·h and h is the first variable.

    `base` and `factor` have the axes (batch, row of Z, last output, Kraus index). If `fixed` is
    given, the real coordinates of h stay orthogonal to its rows.
    """
    points = [
        _solve(problem.take(np.array([k])), start[k], base[k], factor[k], fixed) for k in range(len(start))
    ]
    return problem.unpack(np.array([y for y, _ in points])), np.array([excess for _, excess in points])


def _solve(problem: Lmi, y: Array, base: Array, factor: Array, fixed: Array | None) -> tuple[Array, float]:
    size, _, count = base.shape
    cost = problem.cost[0]

    def slack(y: Array) -> tuple[Array, Array]:
        v = base + factor @ problem.unpack(y[None])[0][0]
        flat = v.reshape(size, -1)
        return hermitian_part(problem.constant[0] + problem.apply(y[None])[0] - flat @ dagger(flat)), v

    z, v = slack(y)
    x = np.linalg.inv(z) * abs(cost @ y)
    best, excess, infeasible = y, np.inf, 1.0
    for _ in range(ITERATIONS):
        try:
            newton = _Newton(problem, x, z, v, factor, fixed)
        except np.linalg.LinAlgError:  # rounding has reached the edge of the cone
            break
        values = newton.values
        gap = (values @ values + newton.shortfall(y[count**2 :])) / abs(cost @ y) + infeasible
        if gap < excess:
            best, excess = y, gap
        elif excess < 1e-7:
            break
        if gap < GAP:
            break
        dx, _, dz, square = newton.direction(-np.diag(values))
        step = newton.step(dx, dz, square, 1.0)
        mu = values @ values / size
        centre = mu * max(1 - step, 1e-2) ** 2
        target = centre * np.eye(size) - np.diag(values**2) - step * hermitian_part(dx @ dz)
        dx, dy, dz, square = newton.direction(2 * target / (values[:, None] + values) + step * square)
        step = newton.step(dx, dz, square, 0.85 + 0.12 * step)
        x = hermitian_part(newton.scaling @ (np.diag(values) + step * dx) @ dagger(newton.scaling))
        y = y + step * dy
        z, v = slack(y)
        infeasible *= 1 - step
    return best, float(excess)


def _jacobian(left: Array, right: Array) -> Array:
    """The real matrix of H ↦ Σ_a left_a H right_a†, for factors (row of Z, a, row of H)."""
    return Sandwich(left.swapaxes(0, 1), right.swapaxes(0, 1)).matrix()


class _Newton:
    """The linearised conditions at one point. Matrices on Z's rows are in the scaled frame."""

    def __init__(
        self, problem: Lmi, x: Array, z: Array, v: Array, factor: Array, fixed: Array | None
    ) -> None:
        size, _, count = v.shape
        x_root = np.linalg.cholesky(x)
        _, self.values, turn = np.linalg.svd(dagger(np.linalg.cholesky(z)) @ x_root)
        self.scaling = x_root @ dagger(turn) / np.sqrt(self.values)

        def scaled(factors: Array) -> Array:
            return np.tensordot(dagger(self.scaling), factors, 1)

        self.factor = scaled(factor)
        weighted = (np.sqrt(self.values)[:, None, None] * self.factor).reshape(-1, count)
        _, roots, basis = np.linalg.svd(weighted, full_matrices=False)
        self.basis = dagger(basis)
        self.softness = 1 / np.maximum(np.hypot(roots[:, None], roots), 1e-15 * roots[0]).ravel()

        gauge, *duals = problem.terms
        left = scaled(np.concatenate([gauge.left[0], factor, v], axis=1)) @ self.basis
        right = scaled(np.concatenate([gauge.right[0], -v, -factor], axis=1)) @ self.basis
        self.by_h = _jacobian(left, right) * self.softness
        self.barred = np.zeros((count**2, 0))
        if fixed is not None and len(fixed):
            turned = basis @ to_hermitian(fixed.reshape(-1, count, count)) @ self.basis
            self.barred = np.linalg.qr((pack([turned]) * self.softness).T)[0]
            self.by_h -= self.by_h @ self.barred @ self.barred.T
        self.by_q = np.concatenate([_jacobian(scaled(a[0]), scaled(b[0])) for a, b in duals], axis=1)
        here = np.diag(self.values).ravel()
        self.h_residual = -here @ self.by_h
        self.q_residual = problem.cost[0, count**2 :] - here @ self.by_q
        matrix = self.by_h @ self.by_h.T + np.eye(size**2)
        self.cholesky = scipy.linalg.cho_factor(matrix, check_finite=False)
        self.pulled = scipy.linalg.cho_solve(self.cholesky, self.by_q, check_finite=False)

    def shortfall(self, q: Array) -> float:
        """What the duality gap gains because x is not quite feasible."""
        return float(self.h_residual @ self.h_residual / 2 + abs(self.q_residual @ q))

    def direction(self, target: Array) -> tuple[Array, Array, Array, Array]:
        """(dx, dy, dz, dV dV†) such that dx + dz = target and x + dx is feasible to first order."""
        right = to_real(target) + self.by_h @ self.h_residual
        dq = np.linalg.solve(self.by_q.T @ self.pulled, self.pulled.T @ right - self.q_residual)
        dx = scipy.linalg.cho_solve(self.cholesky, right - self.by_q @ dq, check_finite=False)
        move = dx @ self.by_h - self.h_residual
        move -= self.barred @ (move @ self.barred)
        dz = self.by_h @ move + self.by_q @ dq
        dh = self.basis @ from_real(self.softness * move) @ dagger(self.basis)
        dv = (self.factor @ dh).reshape(len(target), -1)
        dy = np.concatenate([to_real(dh), dq])
        return from_real(dx), dy, from_real(dz), dv @ dagger(dv)

    def step(self, dx: Array, dz: Array, square: Array, caution: float) -> float:
        """The share `caution` of the longest t that keeps x + t·dx and z + t·dz − t²·square positive."""
        frame = 1 / np.sqrt(self.values[:, None] * self.values)
        weights, vectors = np.linalg.eigh(frame * square)
        root = vectors * np.sqrt(np.maximum(weights, 0))
        lifted = np.block([[frame * dz, root], [dagger(root), 0 * root]])
        lowest = min(np.linalg.eigvalsh(frame * dx)[0], np.linalg.eigvalsh(lifted)[0])
        return float(caution / max(-lowest, caution))

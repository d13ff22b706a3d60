"""The Holevo cost of one output, by Newton's method on its dual. The coordinates are those of `frames`.

The cost is the least Tr Y†Y + ‖Y† r Y‖₁ with D†Y = R, where the weight is R Rᵀ. The trace norm is the largest
Tr(Y† r Y H) over imaginary Hermitian H of norm at most 1. In the eigenbasis (κ_m, u_m) of H, the least over Y
is

    h(H) = Σ_m (R u_m)† F(κ_m)⁻¹ (R u_m),    F(κ) = D† (1 + κ r)⁻¹ D,

which is concave, and the SLD cost at H = 0. With H = radius · sin T no constraint is left, and a maximum on
the boundary is an ordinary one. T has q(q − 1)/2 entries, for a weight of rank q.
"""

import math
from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.linalg import dagger
from qmetro_graph.solvers.hermitian import imaginary_basis

_MOST_STEPS, _MOST_HALVINGS = 40, 12
_ROUNDING = 1e-13  # of log h
_FOLD = 0.51 * math.pi
_ESCAPE = 0.3  # the step off a point where sin T has turned, but h has no maximum


class Smoothing(NamedTuple):
    """The maximum is that of log h + softness · (max Tr H² − Tr H²) / 4, to a gain of `tol`.

    Where Y has no freedom, the cost has a kink at Y† r Y = 0. Softness rounds it off, from above.
    """

    softness: float
    radius: float
    tol: float


class Saddle(NamedTuple):
    """The cost is `factor` · (Tr Y†Y + Tr Y† r Y H − 2 Tr Λᵀ(D†Y − R)), stationary in Y, Λ and H."""

    cost: float
    factor: float
    y: Array
    multipliers: Array
    h: Array
    angles: Array  # the entries of T


class _Point:
    """The dual at one T. Arrays with an index m are in its eigenbasis."""

    def __init__(self, rows: Array, skew: Array, root: Array, angles: Array, smoothing: Smoothing) -> None:
        self.rows, self.skew, self.angles, self.smoothing = rows, skew, angles, smoothing
        self.generators = imaginary_basis(q := root.shape[1])
        self.tau, self.basis = np.linalg.eigh((angles @ self.generators.reshape(-1, q * q)).reshape(q, q))
        if self.tau[-1] > _FOLD:  # the same H. Further out, turning T no longer turns H in step
            self.tau = np.arcsin(np.sin(self.tau))
            self.angles = (self.basis * self.tau @ dagger(self.basis))[np.triu_indices(q, 1)].imag
        self.kappa = smoothing.radius * np.sin(self.tau)
        self.weights = 1 / (1 + self.kappa[:, None] * skew)
        self.weighted = dagger(rows) * self.weights[:, None]
        self.fishers, targets = self.weighted @ rows, (root @ self.basis).T
        self.multipliers = np.linalg.solve(self.fishers, targets[:, :, None])[:, :, 0]
        self.h = float(np.vdot(targets, self.multipliers).real)
        self.penalty = smoothing.softness * (float(self.kappa @ self.kappa) - q + q % 2) / 4
        self.value = math.log(self.h) - self.penalty if self.h > 0 else -math.inf
        self.y = self.weights.T * (rows @ self.multipliers.T)

    def slopes(self) -> tuple[Array, Array]:
        """The gradient by the angles, and minus the Hessian. That is exact where the gradient vanishes."""
        tau, (softness, radius, _) = self.tau, self.smoothing
        gaps = tau[:, None] - tau
        chords = radius * np.cos(tau + gaps / 2) * np.sinc(gaps / (2 * np.pi))
        turned = dagger(self.basis) @ self.generators @ self.basis
        moves = turned * chords  # of H
        flat, skewed = moves.reshape(len(moves), -1), self.skew[:, None] * self.y
        pull = dagger(self.y) @ skewed / self.h
        rise = (flat @ pull.T.ravel()).real
        gradient = rise - softness / 2 * (moves.diagonal(0, 1, 2).real @ self.kappa)
        overlaps = self.weighted @ skewed
        free = (dagger(skewed) * self.weights[:, None]) @ skewed
        free -= dagger(overlaps) @ np.linalg.solve(self.fishers, overlaps)
        columns = moves.transpose(2, 1, 0)
        bending = 2 / self.h * (dagger(columns) @ free @ columns).sum(axis=0).real + rise[:, None] * rise
        # The second divided differences of the sine, which meet the gradient by H.
        is_apart = abs(gaps) > 1e-5
        second = (chords.diagonal()[:, None] - chords) / np.where(is_apart, gaps, 1)
        second = np.where(is_apart, second, -self.kappa[:, None] / 2)
        normal = pull.diagonal().real - softness / 2 * self.kappa
        metric = softness / 2 * chords**2 - 2 * normal[:, None] * second
        turned = turned.reshape(flat.shape)
        return gradient, bending + ((turned * metric.ravel()) @ dagger(turned)).real

    def saddle(self) -> Saddle:
        back, factor = dagger(self.basis), math.exp(-self.penalty)
        h, multipliers = self.basis * self.kappa @ back, (self.multipliers.T @ back).real
        return Saddle(factor * self.h, factor, self.y @ back, multipliers, h, self.angles)


def sld_saddle(rows: Array, root: Array) -> Saddle:
    """That at H = 0, for D†D = 1."""
    return Saddle(
        float(np.vdot(root, root)), 1.0, rows @ root, root, np.zeros((root.shape[1],) * 2), np.zeros(0)
    )


def holevo_saddle(rows: Array, skew: Array, root: Array, smoothing: Smoothing, start: Array | None) -> Saddle:
    """For D†D = 1 and q > 1, from the `angles` of a similar output, or from H = 0."""
    angles = np.zeros(len(imaginary_basis(root.shape[1]))) if start is None else start
    point, before = _Point(rows, skew, root, angles, smoothing), math.inf
    for _ in range(_MOST_STEPS):
        gradient, bending = point.slopes()
        curvatures, axes = np.linalg.eigh(bending)
        along = gradient @ axes
        step = along / (abs(curvatures) + smoothing.softness * 1e-3)
        if (is_saddle := curvatures < -1e3 * _ROUNDING).any():
            step = np.where(is_saddle, np.copysign(np.maximum(abs(step), _ESCAPE), step), step)
        elif (gain := along @ step / 2) < smoothing.tol or before <= gain < _ROUNDING:
            break
        else:
            before = gain
        step = axes @ step.clip(-1, 1)
        for _ in range(_MOST_HALVINGS):
            trial = _Point(rows, skew, root, point.angles + step, smoothing)
            if trial.value >= point.value - _ROUNDING:
                break
            step /= 3
        else:
            break
        point = trial
    return point.saddle()

"""Every kind of output, in coordinates in which a cost of several parameters has one form.

Observables X_i have coordinates Y[n, i]. With the `rows` D and the `skew` r of the output,

    Tr(ρ̇_k X_i) = (D† Y)[k, i],    Tr(ρ X_j X_i) = (Y† (1 + r) Y)[i, j],

where Y†Y is the real part and −1 ≤ r ≤ 1. So D is the SLDs, and D†D the Fisher matrix. The coordinates of
several measurements stand one below another, which adds their matrices.
"""

from typing import Protocol

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.fisher import IMPOSSIBLE
from qmetro_graph._model.linalg import dagger, hermitian_part, resolution

from .outlets import Output

_DEPENDENT = 1e-11  # an eigenvalue of the correlations of an MPO's operators that may be rounding
_APART = 1e-6  # added to those in the search, which else may let the operators merge and lose its digits


class Frame(Protocol):
    rows: Array
    skew: Array

    def observables(self, y: Array) -> Array:
        """One for each column: a matrix, the values at the outcomes, or a sum of an MPO's operators."""

    def square(self, observables: Array, omega: Array) -> Array:
        """S with Tr(output · S) = Σ Ω[j, i] Tr(ρ X_j X_i)."""


def _inverse_roots(weights: Array) -> Array:
    return np.divide(1, np.sqrt(weights), out=np.zeros_like(weights), where=weights > 0)


class _State:
    """The entries in the eigenbasis of ρ, each times the root of the mean of its two eigenvalues."""

    def __init__(self, rho: Array, slopes: Array, ridge: float) -> None:
        values, self._basis = np.linalg.eigh(rho)
        values = abs(values) + ridge if ridge else np.where(values > resolution(rho, values), values, 0.0)
        self._scales = _inverse_roots((values[:, None] + values) / 2)
        turned = hermitian_part(dagger(self._basis) @ slopes @ self._basis)
        self.rows = (turned * self._scales).reshape(len(slopes), -1).T
        self.skew = ((values[:, None] - values) / 2 * self._scales**2).ravel()

    def observables(self, y: Array) -> Array:
        turned = y.T.reshape(-1, *self._scales.shape) * self._scales
        return hermitian_part(self._basis @ turned @ dagger(self._basis))

    def square(self, observables: Array, omega: Array) -> Array:
        mixed = (omega @ observables.reshape(len(omega), -1)).reshape(observables.shape)
        return (observables @ mixed).sum(axis=0)


class _Outcomes:
    def __init__(self, p: Array, slopes: Array, ridge: float) -> None:
        self._scales = _inverse_roots(abs(p) + ridge if ridge else np.where(p > IMPOSSIBLE, p, 0.0))
        self.rows, self.skew = (slopes * self._scales).T, np.zeros(len(p))

    def observables(self, y: Array) -> Array:
        return y.T.real * self._scales

    def square(self, observables: Array, omega: Array) -> Array:
        return (observables * (omega.real @ observables)).sum(axis=0)


class _Moments:
    """Combinations of an MPO's operators that are orthonormal, and whose commutators are diagonal."""

    def __init__(self, gram: Array, slopes: Array, ridge: float) -> None:
        scales = _inverse_roots(abs(gram.diagonal()))
        gram = gram * scales * scales[:, None]
        values, vectors = np.linalg.eigh(gram.real)
        values = abs(values) + _APART if ridge else np.where(values > _DEPENDENT, values, 0.0)
        white = vectors * _inverse_roots(values)
        skew, turn = np.linalg.eigh(-1j * (white.T @ gram.imag @ white))
        self._basis = scales[:, None] * white @ turn
        self.rows, self.skew = dagger(slopes @ self._basis), skew.clip(-1, 1)

    def observables(self, y: Array) -> Array:
        return (self._basis @ y).real.T

    def square(self, observables: Array, omega: Array) -> Array:
        return observables.T @ omega.T @ observables


def frame_of(output: Output, ridge: float) -> Frame:
    """With a `ridge` on every probability; or, with none, without what is only rounding."""
    kind = _Moments if output.is_moments else _State if output.value.ndim == 2 else _Outcomes
    return kind(output.value, output.derivative, ridge)

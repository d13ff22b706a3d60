"""The nearest positive matrix that obeys linear conditions, in the Frobenius norm, and its derivative.

Let N project orthogonally on the directions that the conditions fix, so that they read N(X − A) = 0. The X
nearest to M is the positive part (M + Y)₊ for the Y = N(Y) that minimises ½‖(M + Y)₊‖² − ⟨Y, A⟩. That is
convex, with gradient N((M + Y)₊ − A), and Newton's method solves it in a few eigendecompositions.
A stack of matrices is treated as one block-diagonal matrix.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .defects import warn
from .errors import SolverError
from .limits import require_memory
from .linalg import dagger, hermitian_part, largest

Projector = Callable[[Array], Array]

CONVERGED = 2e-14  # the round-off of an eigendecomposition
ACCEPTED = 1e-9  # what is left of the conditions is then removed as rounding
NEWTON_STEPS = 200  # about ten are needed, and many more only where a comb has low rank
CHANGED = 0.25  # a relative change of the derivative that noise of a few per cent does not explain
UNRESOLVED = 0.1  # the share of the information that may rest on noise without a warning


class _Spectrum(NamedTuple):
    """A Hermitian matrix whose positive part is wanted."""

    values: Array
    vectors: Array

    def positive_part(self) -> Array:
        weights = np.maximum(self.values, 0)[..., None, :]
        return hermitian_part((self.vectors * weights) @ dagger(self.vectors))

    def slope(self) -> Projector:
        """The derivative of the positive part: in the eigenbasis, the divided differences of max(λ, 0)."""
        plus, size = np.maximum(self.values, 0), np.abs(self.values)
        sums = size[..., :, None] + size[..., None, :]
        ratios = (plus[..., :, None] + plus[..., None, :]) / np.where(sums > 0, sums, 1)
        basis, adjoint = self.vectors, dagger(self.vectors)
        return lambda change: basis @ (ratios * (adjoint @ change @ basis)) @ adjoint


def _solve(slope: Projector, normal: Projector, target: Array, damping: float) -> Array:
    """The Y = N(Y) with N(slope(Y)) + damping·Y = target, to five digits."""
    from scipy.sparse.linalg import LinearOperator, cg  # noqa: PLC0415

    def product(flat: Array) -> Array:
        change = flat.reshape(target.shape)
        return (normal(slope(normal(change))) + damping * change).ravel()

    operator = LinearOperator((target.size,) * 2, product, dtype=complex)
    flat = cg(operator, target.ravel(), atol=0.0, maxiter=500)[0]
    return hermitian_part(normal(flat.reshape(target.shape)))


def _shifted(matrix: Array, anchor: Array, normal: Projector) -> tuple[_Spectrum, float]:
    """The spectrum of M + Y at the best Y, and by how much its positive part misses the conditions."""

    def at(shift: Array) -> tuple[_Spectrum, Array]:
        spectrum = _Spectrum(*np.linalg.eigh(matrix + shift))
        return spectrum, normal(spectrum.positive_part() - anchor)

    shift = normal(anchor - matrix)
    spectrum, gradient = at(shift)
    best, least = spectrum, largest(gradient)
    for _ in range(NEWTON_STEPS):
        if least <= CONVERGED:
            break
        step = _solve(spectrum.slope(), normal, -gradient, min(1e-2, max(largest(gradient), 1e-8)))
        descent, low, high, length = np.vdot(step, gradient).real, 0.0, 1.0, 1.0
        # Bisect on the cost's slope along the step: near the end, the fall of the cost is below round-off.
        for _ in range(40):
            spectrum, gradient = at(trial := shift + length * step)
            ratio = np.vdot(step, gradient).real / descent
            if largest(gradient) < least / 2 or 0 <= ratio <= (np.inf if length == 1 else 0.5):
                break
            low, high = (length, high) if ratio > 0 else (low, length)
            length = (low + high) / 2
        shift = trial
        if largest(gradient) < least:
            best, least = spectrum, largest(gradient)
        elif least < 100 * CONVERGED:
            break
    return best, least


def nearest(
    matrix: Array, derivative: Array, anchor: Array, normal: Projector, where: str
) -> tuple[Array, Array]:
    """The X ⪰ 0 with N(X − anchor) = 0 nearest to a Hermitian M, and dX/dθ as M moves along `derivative`.

    So dX vanishes on the kernel of X, and a signal that rotates M rotates X in the same way. The derivative
    nearest to the given one would not do: it has weight between the kernel and eigenvalues near zero.
    """
    require_memory(20 * 16 * matrix.size, f"{where}: mending the value", "Split it into smaller nodes")
    spectrum, miss = _shifted(matrix, anchor, normal)
    if not miss <= ACCEPTED:
        raise SolverError(f"{where}: the nearest valid value was not found; it is missed by {miss:.3g}.")
    # An eigenvalue that is zero but for the solver's error would turn noise in the derivative into signal.
    floor = 10 * max(miss, CONVERGED)
    spectrum = spectrum._replace(values=np.where(np.abs(spectrum.values) > floor, spectrum.values, 0.0))
    value, unit = spectrum.positive_part(), largest(derivative)
    if not unit:
        return value, derivative
    slope = spectrum.slope()
    moved = slope(derivative / unit)
    for _ in range(4):
        if largest(normal(moved)) > CONVERGED:
            moved = moved - slope(_solve(slope, normal, normal(moved), 1e-10))
    moved = hermitian_part(moved) if largest(moved) > ACCEPTED else 0 * moved
    if not warn_if_changed((matrix, derivative), (value, unit * moved), where):
        _warn_if_unresolved(spectrum, moved, largest(np.linalg.eigvalsh(value - matrix)), where)
    return value, unit * moved


def warn_if_changed(given: tuple[Array, Array], mended: tuple[Array, Array], where: str) -> bool:
    """Warn, and return True, if mending moved the derivative much further than the value."""
    of_value, of_derivative = (
        float(np.linalg.norm((new - old) / unit) / np.linalg.norm(old / unit))
        if (unit := largest(old))
        else 0
        for old, new in zip(given, mended, strict=True)
    )
    if changed := of_derivative > CHANGED + 3 * of_value:
        warn(
            f"{where}: mending changed the derivative by {of_derivative:.0%}, since no valid value can move "
            "that way. The derivative is wrong or noisy, or θ is at the edge of its range."
        )
    return changed


def _warn_if_unresolved(spectrum: _Spectrum, derivative: Array, noise: float, where: str) -> None:
    """The terms 2|dX_jk|²/(λ_j + λ_k) of the QFI are not to be trusted where λ_j + λ_k is noise."""
    plus = np.maximum(spectrum.values, 0)
    sums = plus[..., :, None] + plus[..., None, :]
    rotated = dagger(spectrum.vectors) @ derivative @ spectrum.vectors
    terms = np.abs(rotated) ** 2 / np.where(sums > 0, sums, np.inf)
    doubtful = terms[sums < noise].sum()
    if doubtful > UNRESOLVED * terms.sum():
        warn(
            f"{where}: {doubtful / terms.sum():.0%} of the information in the mended value rests on "
            f"eigenvalues below {noise:.2g}, the size of the mending. A Fisher information may be far off."
        )

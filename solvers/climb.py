"""The best input state by climbing over it, for sizes where a Newton system is too large.

For an input ρ the best h solves a Lyapunov equation, 4 Tr(ρ α(h)) is concave in ρ with the gradient
4 α(h), and 4 ‖α(h)‖ is an upper bound.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.linalg import dagger, hermitian_part
from qmetro_graph.solvers.certificate import raise_above

HISTORY = 30  # pairs of vectors that L-BFGS keeps
# This much of the maximally mixed input keeps h unique where the optimum is singular. By concavity it
# costs at most the same fraction of the QFI.
_FLOOR = 5e-8
_GAP = 1e-7
MAX_STEPS = 2000
_PATIENCE = 200  # steps in which the gap must shrink by a tenth


def best_gauge(gram: Array, overlap: Array) -> Array:
    """The Hermitian h that makes K̇ + iKh shortest, from K†K and K†K̇. Earlier axes are a batch."""
    weights, basis = np.linalg.eigh(gram)
    overlap = 1j * dagger(basis) @ overlap @ basis
    weights = np.maximum(weights, 0) + 1e-16 * weights[..., -1:]
    sums = weights[..., :, None] + weights[..., None, :]
    return hermitian_part(basis @ ((overlap + dagger(overlap)) / sums) @ dagger(basis))


class Landscape:
    """The QFI of ρ = (1 − floor) φ†φ / ‖φ‖² + floor · mixed, and the best of both sides seen so far.

    `alpha` gives 4α at the best h for ρ. `mixed` is the maximally mixed input, or a stack of its sectors.
    """

    def __init__(self, alpha: Callable[[Array], Array], mixed: Array) -> None:
        self.alpha, self.mixed, self.block = alpha, mixed, mixed
        self.lower, self.upper = 0.0, np.inf

    def __call__(self, coordinates: Array) -> tuple[float, Array]:
        """−log QFI and its gradient, at the real and imaginary parts of φ."""
        root = coordinates.view(complex).reshape(self.mixed.shape)
        weight = float(coordinates @ coordinates)
        pure = dagger(root) @ root / weight
        rho = (1 - _FLOOR) * pure + _FLOOR * self.mixed
        alpha = self.alpha(rho)
        value = float(np.vdot(rho, alpha).real)
        if value > self.lower:
            self.lower, self.block = value, rho
        self.upper = min(self.upper, float(raise_above(np.zeros((1, 1)), alpha).real.max()))
        gradient = 2 * (1 - _FLOOR) * (root @ alpha - np.vdot(pure, alpha).real * root) / weight
        return -np.log(value), -gradient.ravel().view(float) / value


def climb(alpha: Callable[[Array], Array], mixed: Array, steps: int = MAX_STEPS) -> Landscape:
    """Climb by L-BFGS from the maximally mixed input, which keeps any symmetry that the problem has."""
    landscape = Landscape(alpha, mixed)
    point = np.sqrt(mixed).astype(complex).ravel().view(float)
    loss, gradient = landscape(point)
    history: deque[tuple[Array, Array]] = deque(maxlen=HISTORY)
    record, idle = np.inf, 0
    for _ in range(steps):
        gap = 1 - landscape.lower / landscape.upper
        record, idle = (gap, 0) if gap < 0.9 * record else (record, idle + 1)
        if gap <= _GAP or idle > (_PATIENCE if gap > 5 * _GAP else _PATIENCE // 10):
            break
        found = _line_search(landscape, point, loss, gradient, _direction(gradient, history))
        if found is not None:
            history.append((found[0] - point, found[2] - gradient))
            point, loss, gradient = found
        elif history:
            history.clear()
        else:
            break
    return landscape


def _direction(gradient: Array, history: deque[tuple[Array, Array]]) -> Array:
    """The two-loop recursion, over pairs (change of the point, change of the gradient)."""
    direction, weights = -gradient, []
    for step, change in reversed(history):
        weights.append(step @ direction / (step @ change))
        direction -= weights[-1] * change
    if history:
        step, change = history[-1]
        direction *= step @ change / (change @ change)
    for (step, change), weight in zip(history, reversed(weights), strict=True):
        direction += (weight - change @ direction / (step @ change)) * step
    return direction


def _line_search(
    landscape: Landscape, point: Array, loss: float, gradient: Array, direction: Array
) -> tuple[Array, float, Array] | None:
    """A point, its loss and its gradient, where the slope along `direction` has flattened; or None.

    It goes by slopes, not values. The upper side is of first order in the gradient and the loss of
    second, so SciPy's searches, which need the loss to fall, stop before the two sides meet.
    """
    slope = gradient @ direction
    if not slope < 0:
        return None
    short, long, length = 0.0, np.inf, 1.0
    for _ in range(20):
        trial = point + length * direction
        new_loss, new_gradient = landscape(trial)
        new_slope = new_gradient @ direction
        if new_loss > loss + 1e-11 or new_slope > -0.9 * slope:
            long = length
        elif new_slope < 0.9 * slope:
            short = length
        else:
            return trial, new_loss, new_gradient
        length = 4 * length if long == np.inf else short + (long - short) / 3
    return None

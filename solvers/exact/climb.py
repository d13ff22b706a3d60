"""The parallel optimum by climbing over the input, for sizes where a Newton system is too large.

For an input ρ the best h solves a Lyapunov equation, 4 Tr(ρ α(h)) is concave in ρ with the gradient
4 α(h), and 4 ‖α(h)‖ is an upper bound. The uses are applied one at a time, never multiplied out.
"""

from collections import deque

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.solvers.certificate import raise_above
from qmetro_graph.solvers.exact.chain import Chain, pull, push
from qmetro_graph.solvers.exact.costs import HISTORY
from qmetro_graph.solvers.exact.interior import Saddle

# This much of the maximally mixed input keeps h unique where the optimum is singular. By concavity it
# costs at most the same fraction of the QFI.
_FLOOR = 5e-8
_MAX_STEPS = 2000
_PATIENCE = 200  # steps in which the gap must shrink by a tenth


class _Landscape:
    """The QFI of ρ = (1 − floor) φ†φ / ‖φ‖² + floor · 1/d, and the best of both sides seen so far."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.dim = int(np.prod([link.shape[1] for link in chain.links]))
        self.block = np.eye(self.dim, dtype=complex) / self.dim
        self.lower, self.upper = 0.0, np.inf

    def __call__(self, coordinates: Array) -> tuple[float, Array]:
        """−log QFI and its gradient, at the real and imaginary parts of φ."""
        root = coordinates.view(complex).reshape(self.dim, self.dim)
        weight = float(coordinates @ coordinates)
        pure = root.conj().T @ root / weight
        block = rho = (1 - _FLOOR) * pure + _FLOOR * np.eye(self.dim) / self.dim
        for link in self.chain.links:
            block = push(link, block)
        derivative = self.chain.derivative(self.chain.best_gauge(block))
        alpha = 4 * derivative @ derivative.conj().T
        for link in reversed(self.chain.links):
            alpha = pull(link, alpha)
        value = float(np.vdot(rho, alpha).real)
        if value > self.lower:
            self.lower, self.block = value, rho
        self.upper = min(self.upper, float(raise_above(np.zeros((1, 1)), alpha)[0, 0].real))
        gradient = 2 * (1 - _FLOOR) * (root @ alpha - np.vdot(pure, alpha).real * root) / weight
        return -np.log(value), -gradient.ravel().view(float) / value


def solve(chain: Chain, rtol: float = 1e-7) -> Saddle:
    """Climb by L-BFGS from the maximally mixed input, which keeps any symmetry that the problem has."""
    landscape = _Landscape(chain)
    point = (np.eye(landscape.dim, dtype=complex) / np.sqrt(landscape.dim)).ravel().view(float)
    loss, gradient = landscape(point)
    history: deque[tuple[Array, Array]] = deque(maxlen=HISTORY)
    record, idle = np.inf, 0
    for _ in range(_MAX_STEPS):
        gap = 1 - landscape.lower / landscape.upper
        record, idle = (gap, 0) if gap < 0.9 * record else (record, idle + 1)
        if gap <= rtol or idle > (_PATIENCE if gap > 5 * rtol else _PATIENCE // 10):
            break
        found = _line_search(landscape, point, loss, gradient, _direction(gradient, history))
        if found is not None:
            history.append((found[0] - point, found[2] - gradient))
            point, loss, gradient = found
        elif history:
            history.clear()
        else:
            break
    return Saddle((landscape.block,), landscape.upper)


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
    landscape: _Landscape, point: Array, loss: float, gradient: Array, direction: Array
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

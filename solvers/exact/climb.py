"""The parallel optimum by climbing over the input, for sizes where a Newton system is too large.

For an input ρ the best h solves a Lyapunov equation, 4 Tr(ρ α(h)) is concave in ρ with the gradient
4 α(h), and 4 ‖α(h)‖ is an upper bound. The uses are applied one at a time, never multiplied out.
"""

from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from qmetro_graph._model.arrays import Array
from qmetro_graph.solvers.certificate import raise_above
from qmetro_graph.solvers.exact.chain import Chain, pull, push
from qmetro_graph.solvers.exact.costs import HISTORY
from qmetro_graph.solvers.exact.interior import Saddle

# This much of the maximally mixed input keeps h unique where the optimum is singular. By concavity it
# costs at most the same fraction of the QFI.
_FLOOR = 5e-8
_ROUNDS = 3


class _Met(Exception):
    """The two sides agree, so the search may stop."""


class _Landscape:
    """The QFI of ρ = (1 − floor) φ†φ / ‖φ‖² + floor · 1/d, and the best of both sides seen so far."""

    def __init__(self, chain: Chain, rtol: float) -> None:
        self.chain, self.rtol = chain, rtol
        self.dim = int(np.prod([link.shape[1] for link in chain.links]))
        self.block = np.eye(self.dim, dtype=complex) / self.dim
        self.lower, self.upper = 0.0, np.inf

    def __call__(self, coordinates: Array) -> tuple[float, Array]:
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
        if self.upper - self.lower <= self.rtol * self.lower:
            raise _Met
        gradient = 2 * (1 - _FLOOR) * (root @ alpha - np.vdot(pure, alpha).real * root) / weight
        return -np.log(value), -gradient.ravel().view(float) / value


def solve(chain: Chain, rtol: float = 1e-7) -> Saddle:
    """Climb by L-BFGS from the maximally mixed input, which keeps any symmetry that the problem has."""
    landscape = _Landscape(chain, rtol)
    coordinates = (np.eye(landscape.dim, dtype=complex) / np.sqrt(landscape.dim)).ravel().view(float)
    options = {"maxcor": HISTORY, "maxiter": 400, "ftol": 0, "gtol": 0}
    with suppress(_Met):
        for _ in range(_ROUNDS):
            coordinates = minimize(landscape, coordinates, method="L-BFGS-B", jac=True, options=options).x
            if landscape.upper - landscape.lower <= 5 * rtol * landscape.lower:
                break
    return Saddle((landscape.block,), landscape.upper)

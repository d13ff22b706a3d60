"""Two bounds that `qmetro_graph.bounds` does not give in this form."""

import math
import warnings

import numpy as np

from qmetro_graph import Channel, SolverError, bounds

from .._maps import Map


def comb_scaling(comb: Channel, teeth: list[tuple[int, int]]) -> tuple[float, int]:
    """The leading term of the adaptive bound, in the number of whole combs."""
    per_tooth, power = bounds.asymptotic(comb, teeth=teeth)
    return per_tooth * len(teeth) ** power, power


def least_alpha(channel: Channel, beta: float) -> float:
    """min ‖α‖ = ‖D‖² over D = K̇ − ihK, subject to ‖β‖ = ‖D†K‖ ≤ `beta`; the operators are stacked."""
    import cvxpy as cp  # noqa: PLC0415

    coefficient, power = bounds.asymptotic(channel)  # 4‖β‖² at the least ‖β‖, or 4‖α‖ if that is 0
    if not coefficient or (power == 1 and beta == 0):
        return coefficient / 4
    least = math.sqrt(coefficient) / 2 if power == 2 else 0.0
    operators = Map(channel.kraus, channel.dkraus).shortened()
    kraus, dkraus = (part.reshape(-1, channel.dims[0]) for part in operators)
    unit, norms = np.linalg.norm(dkraus, 2), np.linalg.norm(operators.value, axis=(1, 2))
    if beta < least - 1e-7 * unit:
        return math.inf
    h = cp.multiply(cp.Variable((len(norms),) * 2, hermitian=True), 1 / np.hypot(norms[:, None], norms))
    moved = dkraus / unit - 1j * cp.kron(h, np.eye(channel.dims[1])) @ kraus
    excess = cp.sigma_max(moved.H @ kraus) - max(beta, least) / unit
    with warnings.catch_warnings(action="ignore"):  # of inaccuracy: the point found is checked below
        cp.Problem(cp.Minimize(cp.sigma_max(moved)), [excess <= 1e-9]).solve("CLARABEL")
    if moved.value is None or excess.value > 1e-6:
        raise SolverError(f"No Kraus form with ‖β‖ ≤ {beta} was found. Take a slightly larger bmax.")
    return float((unit * np.linalg.norm(moved.value, 2)) ** 2)

"""The Fisher information of a state, quantum and classical."""

from typing import Any

import numpy as np

from .arrays import Array
from .linalg import EPS, dagger, hermitian_part, round_off
from .states import as_povm, as_state, as_state_derivative

NEVER = 1e-22  # a probability so small that round-off in ṗ, squared and divided by it, would begin to show


def _read(rho: Any, drho: Any, where: str) -> tuple[Array, Array]:
    return as_state(rho, None, f"{where}: rho"), as_state_derivative(drho, rho, f"{where}: drho")


def solve_sld(rho: Array, drho: Array) -> tuple[Array, float]:
    """The SLD and the QFI of arrays that are not checked: L_jk = 2ρ̇_jk/(λ_j + λ_k), 0 on the kernel."""
    values, vectors = np.linalg.eigh(rho)
    diagonal = np.count_nonzero(rho) == np.count_nonzero(np.diagonal(rho))  # then they have no round-off
    values = np.where(values > (NEVER if diagonal else round_off(values)), values, 0.0)
    rotated = dagger(vectors) @ drho @ vectors
    sums = values[:, None] + values
    solution = np.divide(2 * rotated, sums, out=np.zeros_like(rotated), where=sums > 0)
    return hermitian_part(vectors @ solution @ dagger(vectors)), float(np.vdot(rotated, solution).real)


def state_qfi(rho: Any, drho: Any) -> float:
    """The quantum Fisher information Tr(ρL²) of a state of any rank.

    Args:
        rho: A density matrix or a ket.
        drho: The θ-derivative of the density matrix; or of the ket, if `rho` is a ket.
    """
    return solve_sld(*_read(rho, drho, "state_qfi"))[1]


def sld(rho: Any, drho: Any) -> Array:
    """The symmetric logarithmic derivative: the Hermitian L with ρ̇ = (Lρ + ρL)/2, zero on ρ's kernel.

    Args:
        rho: A density matrix or a ket.
        drho: The θ-derivative of the density matrix; or of the ket, if `rho` is a ket.
    """
    return solve_sld(*_read(rho, drho, "sld"))[0]


def state_cfi(rho: Any, drho: Any, povm: Any) -> float:
    """The classical Fisher information Σ ṗ²/p of a measurement, over the outcomes that can occur.

    Args:
        rho: A density matrix or a ket.
        drho: The θ-derivative of the density matrix; or of the ket, if `rho` is a ket.
        povm: One positive matrix for each outcome, summing to the identity; a ket stands for its projector.
    """
    state, derivative = _read(rho, drho, "state_cfi")
    elements = as_povm(povm, len(state), "state_cfi: povm")
    p, dp = (np.einsum("kij,ji->k", elements, matrix).real for matrix in (state, derivative))
    # A probability is told from zero against the round-off of its own sum, so rare outcomes count.
    occurs = p > NEVER + 8 * EPS * np.einsum("kij,ji->k", np.abs(elements), np.abs(state))
    return float(np.sum(dp[occurs] ** 2 / p[occurs]))

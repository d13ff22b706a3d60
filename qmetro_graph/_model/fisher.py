"""The Fisher information of a state, quantum and classical."""

from typing import Any

import numpy as np

from .arrays import Array
from .errors import InvalidChannelError
from .inputs import listed
from .linalg import EPS, NEVER, dagger, hermitian_part
from .noise import MARGIN, Noise, eigenbasis, judge, judge_qfi, leaves_out
from .states import as_povm, tidied_state
from .subsystems import ORDER, require_on_wires, subsystems_of

IMPOSSIBLE = 1e-14  # a probability at the end of a whole protocol that is only rounding


def solve_sld(rho: Array, drho: Array, floor: float = 0.0) -> tuple[Array, float]:
    """The SLD and the QFI of arrays that are not checked: L_jk = 2ρ̇_jk/(λ_j + λ_k), 0 on the kernel.

    L_jk is 0 too where the mean of λ_j and λ_k does not pass `floor`.
    """
    means, vectors, rotated = eigenbasis(rho, drho)
    solution = np.divide(rotated, means, out=np.zeros_like(rotated), where=means > floor)
    return hermitian_part(vectors @ solution @ dagger(vectors)), float(np.vdot(rotated, solution).real)


def scores_of(p: Array, dp: Array) -> tuple[Array, float]:
    """The score ṗ/p of each outcome of a computed output, and the classical Fisher information."""
    score = np.divide(dp, p, out=np.zeros_like(p), where=p > IMPOSSIBLE)
    return score, float(score @ dp)


def _read(rho: Any, drho: Any, where: str) -> tuple[Array, Array, Noise]:
    if drho is None:
        raise InvalidChannelError(f"{where}: drho is None. Give a matrix, or a ket's derivative.")
    return tidied_state(rho, drho, None, f"{where}: rho and drho")


def read_with_floor(rho: Any, drho: Any, where: str) -> tuple[Array, Array, float]:
    """A user's state and derivative, and the eigenvalue up to which information is only noise."""
    state, derivative, (noise, seen) = _read(rho, drho, where)
    is_noisy = noise and leaves_out(judge_qfi(state, derivative, noise), seen, where)
    return state, derivative, MARGIN * noise if is_noisy else 0.0


def state_qfi(rho: Any, drho: Any) -> float:
    """The quantum Fisher information Tr(ρL²) of a state of any rank.

    Args:
        rho: A density matrix or a ket.
        drho: The θ-derivative of the density matrix; or of the ket, if `rho` is a ket.

    Warns:
        RuntimeWarning: If the input is not exact, and a part of the value rests on eigenvalues at its noise
            level. The warning gives that part. It is left out if `rho` itself shows the noise, as an ODE
            solver's negative eigenvalues do.

    Examples:
        >>> import numpy as np, qmetro_graph as qg
        >>> round(qg.state_qfi(np.diag([0.8, 0.2]), np.diag([-1, 1])), 6)  # 1/0.8 + 1/0.2
        6.25
    """
    return solve_sld(*read_with_floor(rho, drho, "state_qfi"))[1]


def sld(rho: Any, drho: Any) -> Array:
    """The symmetric logarithmic derivative: the Hermitian L with ρ̇ = (Lρ + ρL)/2, zero on ρ's kernel.

    Args:
        rho: A density matrix or a ket.
        drho: The θ-derivative of the density matrix; or of the ket, if `rho` is a ket.

    Warns:
        RuntimeWarning: As `state_qfi` does. Eigenvalues that are left out count as the kernel.
    """
    return solve_sld(*read_with_floor(rho, drho, "sld"))[0]


def state_cfi(rho: Any, drho: Any, povm: Any) -> float:
    """The classical Fisher information Σ ṗ²/p of a measurement, over the outcomes that can occur.

    Args:
        rho: A density matrix or a ket.
        drho: The θ-derivative of the density matrix; or of the ket, if `rho` is a ket.
        povm: One positive matrix for each outcome, summing to the identity; a ket stands for its projector.

    Warns:
        RuntimeWarning: As `state_qfi` does, for outcomes whose probability is at the noise level.
    """
    state, derivative, (noise, seen) = _read(rho, drho, "state_cfi")
    povm, own = listed(povm), max(subsystems_of((rho, drho), "state_cfi"), key=len)
    require_on_wires(povm, own, "state_cfi: povm", "the state has", ORDER)
    elements = as_povm(povm, len(state), "state_cfi: povm")
    p, dp = (np.einsum("kij,ji->k", elements, matrix).real for matrix in (state, derivative))
    # A probability is told from zero against the round-off of its own sum, so rare outcomes count.
    occurs = p > NEVER + 8 * EPS * np.einsum("kij,ji->k", np.abs(elements), np.abs(state))
    # Noise moves the probability of E by up to noise · Tr E.
    sizes = np.einsum("kii->k", elements).real[occurs]
    judgement = judge(dp[occurs] ** 2 / p[occurs], p[occurs] / sizes, noise)
    return judgement.resolved if leaves_out(judgement, seen, "state_cfi") else judgement.total

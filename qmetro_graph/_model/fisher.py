"""The Fisher information of a state, quantum and classical, and how much of it noise could have made."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array
from .inputs import as_array
from .linalg import EPS, dagger, hermitian_part, largest, round_off
from .states import as_povm, as_state, as_state_derivative
from .tidy import EXACT

NEVER = 1e-22  # a probability so small that round-off in ṗ, squared and divided by it, would begin to show
_IMPOSSIBLE = 1e-14  # a probability at the end of a whole protocol that is only rounding
_MARGIN = 10  # noise is seen only where it breaks a condition, and may be this much larger elsewhere
_SOLVER_NOISE = 1e-8  # the absolute tolerance that ODE solvers commonly have by default
_NEGLIGIBLE = 1e-4  # the share that may rest on noise without a word: what six typed digits leave


class Judgement(NamedTuple):
    """A Fisher information, of a state whose eigenvalues are known to about `noise`.

    Attributes:
        total: The value with every term.
        resolved: The value without the terms that divide by a probability at the noise level.
        doubtful: Those terms, plus what the noise can change in the others.
        noise: The noise level.
    """

    total: float
    resolved: float
    doubtful: float
    noise: float

    @property
    def matters(self) -> bool:
        """Whether the value is much less certain than the input."""
        return self.doubtful > max(_NEGLIGIBLE, _MARGIN * self.noise) * self.total

    def __str__(self) -> str:
        return (
            f"{self.doubtful:.3g} of the Fisher information {self.total:.7g} "
            f"({100 * self.doubtful / (self.total or 1):.2g}%) rests on eigenvalues at or near the input's "
            f"noise level, about {self.noise:.1g}. Without the terms at that level it is {self.resolved:.7g}."
        )


def _judge(terms: Array, probabilities: Array, noise: float) -> Judgement:
    """Each term is something divided by its probability, which is known to `noise`."""
    clear = probabilities > _MARGIN * noise
    doubtful = terms[~clear].sum() + np.sum(terms[clear] * noise / probabilities[clear])
    return Judgement(float(terms.sum()), float(terms[clear].sum()), float(doubtful), noise)


def _is_diagonal(matrix: Array) -> bool:
    return np.count_nonzero(matrix) == np.count_nonzero(np.diagonal(matrix))


def _eigenbasis(rho: Array, drho: Array) -> tuple[Array, Array, Array]:
    """The means (λ_j + λ_k)/2 with round-off set to zero, the eigenvectors, and ρ̇ in their basis."""
    values, vectors = np.linalg.eigh(rho)
    floor = NEVER if _is_diagonal(rho) else round_off(values)  # a diagonal's eigenvalues have no round-off
    values = np.where(values > floor, values, 0.0)
    return (values[:, None] + values) / 2, vectors, dagger(vectors) @ drho @ vectors


def solve_sld(rho: Array, drho: Array, floor: float = 0.0) -> tuple[Array, float]:
    """The SLD and the QFI of arrays that are not checked: L_jk = 2ρ̇_jk/(λ_j + λ_k), 0 on the kernel.

    L_jk is 0 too where the mean of λ_j and λ_k does not pass `floor`.
    """
    means, vectors, rotated = _eigenbasis(rho, drho)
    solution = np.divide(rotated, means, out=np.zeros_like(rotated), where=means > floor)
    return hermitian_part(vectors @ solution @ dagger(vectors)), float(np.vdot(rotated, solution).real)


def scores_of(p: Array, dp: Array) -> tuple[Array, float]:
    """The score ṗ/p of each outcome of a computed output, and the classical Fisher information."""
    score = np.divide(dp, p, out=np.zeros_like(p), where=p > _IMPOSSIBLE)
    return score, float(score @ dp)


def judge_qfi(rho: Array, drho: Array, noise: float) -> Judgement:
    """How much of the QFI of unchecked arrays is in doubt, if ρ's eigenvalues are known to `noise`."""
    means, _, rotated = _eigenbasis(rho, drho)
    occurs = means > 0
    return _judge(np.abs(rotated[occurs]) ** 2 / means[occurs], means[occurs], noise)


def noise_level(matrix: Array) -> float:
    """The error that a state or a Choi matrix shows before it is tidied; 0 if it is exact to round-off.

    A small eigenvalue is no sign of noise, and neither is a wrong trace, which only scales the eigenvalues.
    """
    values = np.linalg.eigvalsh(hermitian_part(matrix))
    noise = max(-float(values[0]), largest(matrix - dagger(matrix)))
    return noise if noise > 4 * round_off(values) else 0.0


def _is_approximate(drho: Array, rho: Array) -> bool:
    """Whether ρ̇ shows more than round-off, as a finite difference does: it divides round-off by its step."""
    if largest(drho - dagger(drho)) > EXACT * largest(drho):
        return True
    values, vectors = np.linalg.eigh(rho)
    floor = round_off(values)
    rotated, kernel = np.abs(dagger(vectors) @ drho @ vectors), values <= floor
    # ρ̇ vanishes on the kernel, into which round-off mixes the eigenvector of λ by up to floor/λ.
    mixed = np.divide(floor, values, out=np.zeros_like(values), where=~kernel)
    explained = 2 * largest(rotated[kernel] @ mixed) + mixed @ rotated @ mixed + EXACT * largest(rotated)
    return bool(largest(rotated[np.ix_(kernel, kernel)]) > 4 * explained)


class _Input(NamedTuple):
    """A tidied state and derivative. The noise is `seen` in the state, or else only suspected."""

    rho: Array
    drho: Array
    noise: float
    seen: bool


def _read(rho: Any, drho: Any, where: str) -> _Input:
    state, derivative = as_state(rho, None, f"{where}: rho"), as_state_derivative(drho, rho, f"{where}: drho")
    given = as_array(rho, where)
    if given.shape != state.shape:  # a ket has no small eigenvalues
        return _Input(state, derivative, 0.0, False)
    if noise := noise_level(given):
        return _Input(state, derivative, noise, True)
    # An ODE solver's error may leave every eigenvalue positive. Then only the derivative gives it away.
    suspect = not _is_diagonal(given) and _is_approximate(as_array(drho, where), given)
    return _Input(state, derivative, _SOLVER_NOISE * suspect, False)


def _leaves_out(judgement: Judgement, seen: bool, where: str, stacklevel: int) -> bool:
    """Warn if the noise matters, and say whether the terms at its level are to be left out."""
    if judgement.matters:
        verdict = (
            "They are left out."
            if seen
            else "They are kept, since that level is a guess: drho is approximate, so rho may be too."
        )
        warnings.warn(
            f"{where}: {judgement} {verdict} To tell them from noise, tighten the integrator's atol and rtol "
            "and compare, or use Channel.from_lindblad.",
            RuntimeWarning,
            stacklevel=stacklevel + 1,
        )
    return judgement.matters and seen


def _sld_and_qfi(rho: Any, drho: Any, where: str) -> tuple[Array, float]:
    state, derivative, noise, seen = _read(rho, drho, where)
    if noise and _leaves_out(judge_qfi(state, derivative, noise), seen, where, stacklevel=3):
        return solve_sld(state, derivative, _MARGIN * noise)
    return solve_sld(state, derivative)


def state_qfi(rho: Any, drho: Any) -> float:
    """The quantum Fisher information Tr(ρL²) of a state of any rank.

    Args:
        rho: A density matrix or a ket.
        drho: The θ-derivative of the density matrix; or of the ket, if `rho` is a ket.

    Warns:
        RuntimeWarning: If the input is not exact, and a part of the value rests on eigenvalues at its noise
            level. The warning gives that part. It is left out if `rho` itself shows the noise, as an ODE
            solver's negative eigenvalues do.
    """
    return _sld_and_qfi(rho, drho, "state_qfi")[1]


def sld(rho: Any, drho: Any) -> Array:
    """The symmetric logarithmic derivative: the Hermitian L with ρ̇ = (Lρ + ρL)/2, zero on ρ's kernel.

    Args:
        rho: A density matrix or a ket.
        drho: The θ-derivative of the density matrix; or of the ket, if `rho` is a ket.

    Warns:
        RuntimeWarning: As `state_qfi` does. Eigenvalues that are left out count as the kernel.
    """
    return _sld_and_qfi(rho, drho, "sld")[0]


def state_cfi(rho: Any, drho: Any, povm: Any) -> float:
    """The classical Fisher information Σ ṗ²/p of a measurement, over the outcomes that can occur.

    Args:
        rho: A density matrix or a ket.
        drho: The θ-derivative of the density matrix; or of the ket, if `rho` is a ket.
        povm: One positive matrix for each outcome, summing to the identity; a ket stands for its projector.

    Warns:
        RuntimeWarning: As `state_qfi` does, for outcomes whose probability is at the noise level.
    """
    state, derivative, noise, seen = _read(rho, drho, "state_cfi")
    elements = as_povm(povm, len(state), "state_cfi: povm")
    p, dp = (np.einsum("kij,ji->k", elements, matrix).real for matrix in (state, derivative))
    # A probability is told from zero against the round-off of its own sum, so rare outcomes count.
    occurs = p > NEVER + 8 * EPS * np.einsum("kij,ji->k", np.abs(elements), np.abs(state))
    # Noise moves the probability of E by up to noise · Tr E.
    sizes = np.einsum("kii->k", elements).real[occurs]
    judgement = _judge(dp[occurs] ** 2 / p[occurs], p[occurs] / sizes, noise)
    return judgement.resolved if _leaves_out(judgement, seen, "state_cfi", stacklevel=2) else judgement.total

"""How much of a Fisher information the noise in a state or a Choi matrix could have made."""

from typing import NamedTuple

import numpy as np

from .arrays import Array
from .defects import MENDED, warn
from .linalg import dagger, hermitian_part, is_diagonal, largest, resolution, round_off
from .tidy import EXACT

MARGIN = 10  # noise is seen only where it breaks a condition, and may be this much larger elsewhere
_SOLVER_NOISE = 1e-8  # the absolute tolerance that ODE solvers commonly have by default
_NEGLIGIBLE = 1e-4  # the share that may rest on noise without a word: what six typed digits leave


class Noise(NamedTuple):
    """The error of a state's eigenvalues, which is `seen` in the state or else only suspected."""

    level: float = 0.0
    seen: bool = False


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
        return self.doubtful > max(_NEGLIGIBLE, MARGIN * self.noise) * self.total

    def __str__(self) -> str:
        return (
            f"{self.doubtful:.3g} of the Fisher information {self.total:.7g} "
            f"({100 * self.doubtful / (self.total or 1):.3g}%) rests on eigenvalues at or near the input's "
            f"noise level, about {self.noise:.1g}. Without the terms at that level it is {self.resolved:.7g}."
        )


def judge(terms: Array, probabilities: Array, noise: float) -> Judgement:
    """Each term is something divided by its probability, which is known to `noise`."""
    clear = probabilities > MARGIN * noise
    doubtful = terms[~clear].sum() + np.sum(terms[clear] * noise / probabilities[clear])
    return Judgement(float(terms.sum()), float(terms[clear].sum()), float(doubtful), noise)


def eigenbasis(rho: Array, drho: Array) -> tuple[Array, Array, Array]:
    """The means (λ_j + λ_k)/2 with round-off set to zero, the eigenvectors, and ρ̇ in their basis."""
    values, vectors = np.linalg.eigh(rho)
    values = np.where(values > resolution(rho, values), values, 0.0)
    return (values[:, None] + values) / 2, vectors, dagger(vectors) @ drho @ vectors


def judge_qfi(rho: Array, drho: Array, noise: float) -> Judgement:
    """How much of the QFI of unchecked arrays is in doubt, if ρ's eigenvalues are known to `noise`."""
    means, _, rotated = eigenbasis(rho, drho)
    occurs = means > 0
    return judge(np.abs(rotated[occurs]) ** 2 / means[occurs], means[occurs], noise)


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


def noise_of_state(rho: Array, drho: Array) -> Noise:
    """What a ket or a matrix and its derivative show before they are tidied."""
    if rho.ndim == 1:  # a ket has no small eigenvalues
        return Noise()
    if level := noise_level(rho):
        return Noise(level, True)
    # An ODE solver's error may leave every eigenvalue positive. Then only the derivative gives it away.
    return Noise(_SOLVER_NOISE * (not is_diagonal(rho) and _is_approximate(drho, rho)))


def leaves_out(judgement: Judgement, seen: bool, where: str) -> bool:
    """Warn if the noise matters, and say whether the terms at its level are to be left out."""
    if judgement.matters:
        verdict = (
            "They are left out."
            if seen
            else "They are kept, since that level is a guess: the derivative is approximate, so the state "
            "may be too."
        )
        warn(
            f"{where}: {judgement} {verdict} To tell them from noise, tighten the integrator's atol and rtol "
            "and compare, or use Channel.from_lindblad."
        )
    return judgement.matters and seen


def denoised(matrix: Array, derivative: Array, noise: Noise, where: str) -> Array:
    """The derivative of a tidied state or Choi matrix, without its part among eigenvalues that are noise.

    It is the same array unless that part matters. Noise beyond a solver's is the business of `repair`.
    """
    if not 0 < noise.level <= MENDED or not derivative.any():
        return derivative
    trace = float(np.trace(matrix).real)
    judgement = judge_qfi(matrix / trace, derivative / trace, noise.level / trace)
    at_level = judgement.total - judgement.resolved > _NEGLIGIBLE * judgement.total
    if not at_level and judgement.doubtful <= MENDED * judgement.total:  # as in a typed matrix of full rank
        return derivative
    if not leaves_out(judgement, noise.seen, where + ", in its Choi state" * (trace > 1.5)):
        return derivative
    means, vectors, rotated = eigenbasis(matrix, derivative)
    noisy = np.where((means > 0) & (means <= MARGIN * noise.level), rotated, 0)
    return derivative - hermitian_part(vectors @ noisy @ dagger(vectors)) if noisy.any() else derivative

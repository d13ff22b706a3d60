"""The measurement that attains a protocol's Fisher information, and the estimator that goes with it."""

import math
from dataclasses import dataclass, field

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.fisher import solve_sld
from qmetro_graph._model.limits import require_memory

__all__ = ["Measurement"]

_IMPOSSIBLE = 1e-15  # a probability that is rounding error
_ROUNDING = 1e-14  # the same for the derivative of a probability, relative to ρ̇
_BIAS = 1e-4  # the largest mean of an estimator, in standard deviations


@dataclass(frozen=True, eq=False)
class Measurement:
    """A measurement and its locally unbiased estimator, whose variance is `1 / fisher_information`.

    Attributes:
        probabilities: The probability of each outcome at the working point θ₀. With one POVM for each
            wire, the first wire's outcome is the slowest index.
        estimator: The estimate of θ − θ₀ for each outcome.
        fisher_information: The classical Fisher information of the outcomes.
        basis: For a projective measurement, a unitary whose column k is outcome k. None for a fixed POVM.
    """

    probabilities: Array
    estimator: Array
    fisher_information: float
    basis: Array | None
    _povms: tuple[Array, ...] = field(default=(), repr=False)

    @property
    def povm(self) -> Array:
        """The effects, as an array (outcome, row, column)."""
        dim = math.prod(povm.shape[1] for povm in self._povms) if self.basis is None else len(self.basis)
        cure = "Read basis, or the POVM of each wire, instead"
        require_memory(2 * 16 * len(self.estimator) * dim**2, "The list of effects", cure)
        if self.basis is not None:
            return np.einsum("ik,jk->kij", self.basis, self.basis.conj())
        effects: Array = np.ones((1, 1, 1))
        for povm in self._povms:
            effects = np.kron(effects, povm)
        return effects


def best_measurement(rho: Array, drho: Array, povms: tuple[Array, ...] | None, name: str) -> Measurement:
    """The eigenbasis of the SLD, or the given POVMs, with the estimator score / Fisher information."""
    if povms is None:
        score, basis = np.linalg.eigh(solve_sld(rho, drho)[0])
        p = np.einsum("ik,ik->k", basis.conj(), rho @ basis).real.clip(0)
    else:
        require_memory(64 * math.prod(map(len, povms)), f"Listing the outcomes of {name!r}", "Use result.mpo")
        basis, p, dp = None, _expectations(povms, rho).clip(0), _expectations(povms, drho)
        score = np.divide(dp, p, out=np.zeros_like(p), where=p > _IMPOSSIBLE)
        if np.abs(dp).max() <= _ROUNDING * np.abs(drho).max():
            score[:] = 0
    information = float(p @ score**2)
    if not information > 0:
        raise ArgumentError(
            f"The outcomes of {name!r} carry no information on θ, so no unbiased estimator exists. Check "
            "the channel's derivative, the state and the povm."
        )
    if abs(p @ score) > _BIAS * math.sqrt(information):
        raise ArgumentError(
            f"No unbiased estimator exists for {name!r}: an outcome of probability zero changes with θ, as "
            "at the edge of θ's range, or the signal is only rounding. Move θ inside its range, or check "
            "the derivatives."
        )
    return Measurement(p, score / information, information, basis, povms or ())


def _expectations(povms: tuple[Array, ...], operator: Array) -> Array:
    """Tr(operator · E₁ ⊗ E₂ ⊗ …) for every joint outcome."""
    block = operator[None]  # (outcomes so far, rows, columns)
    for povm in povms:
        dim = povm.shape[1]
        rest = block.shape[1] // dim
        block = np.einsum("xiajb,yji->xyab", block.reshape(-1, dim, rest, dim, rest), povm)
        block = block.reshape(-1, rest, rest)
    return block.ravel().real

"""Proven upper bounds on max Tr(CΩ) over combs C, from any approximate dual point.

With Ω on I₀ O₀ I₁ … I_{n−1}, the maximum is the least Q₀ with Q_{n−1} ⊗ 1 ⪰ Ω and
Q_{k−1} ⊗ 1 ⪰ Tr_{O_{k−1}} Q_k. Whatever Q a solver hands over, raising each Q_k by a multiple of
the identity, from the last to the first, makes it feasible: a poor Q costs tightness, never truth.
"""

from collections.abc import Callable, Sequence

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import SolverError

_EPSILON = float(np.finfo(float).eps)


def raise_above(dual: Array, target: Array) -> Array:
    """The Hermitian part of `dual`, shifted by a multiple of 1 so that dual ⊗ 1 ⪰ target despite rounding."""
    if not (np.isfinite(dual).all() and np.isfinite(target).all()):
        raise SolverError("The solver's dual point is not finite, so it proves no bound. Try another solver.")
    dual = (dual + dual.conj().T) / 2
    excess = (target + target.conj().T) / 2 - np.kron(dual, np.eye(len(target) // len(dual)))
    # Forming the matrices and their eigenvalues errs by a modest multiple of size · ε · norm.
    margin = 8 * len(target) * _EPSILON * (np.linalg.norm(target, 1) + np.linalg.norm(dual, 1))
    return dual + (np.linalg.eigvalsh(excess)[-1] + margin) * np.eye(len(dual))


def chain_bound(omega: Array, duals: Sequence[Array], pull_back: Callable[[int, Array], Array]) -> float:
    """A proven Q₀, where `pull_back(k, Q_k)` is Tr_{O_{k−1}} Q_k in the basis that Q_{k−1} ⊗ 1 is given in.

    `duals` are guesses of Q₁, …, Q_{n−1}; Q₀ needs none.
    """
    target = omega
    for k in range(len(duals), 0, -1):
        target = pull_back(k, raise_above(np.asarray(duals[k - 1]), target))
    return float(raise_above(np.zeros((1, 1)), target)[0, 0].real)


def comb_bound(omega: Array, duals: Sequence[Array], out_dims: Sequence[int]) -> float:
    """A proven upper bound on Tr(CΩ) over all combs C. With Ω = α(h), four times it bounds the QFI.

    Args:
        omega: A Hermitian matrix on I₀ ⊗ O₀ ⊗ I₁ ⊗ … ⊗ I_{n−1}, in this order of time.
        duals: Guesses of Q₁, …, Q_{n−1}, with Q_k on I₀ ⊗ O₀ ⊗ … ⊗ I_{k−1} ⊗ O_{k−1}.
        out_dims: The dimensions of O₀, …, O_{n−2}; a further one is ignored.
    """

    def trace_output(k: int, dual: Array) -> Array:
        d = out_dims[k - 1]
        return np.einsum("aobo->ab", dual.reshape(len(dual) // d, d, len(dual) // d, d))

    return chain_bound(omega, duals, trace_output)

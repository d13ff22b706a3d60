"""What the programs for several parameters share: the dual of q locally unbiased estimators.

The weight is W = R·Rᵀ, with q columns. For any real C, any Hermitian h_i and the vectors
E_i = Σ_j C_ji·K̇_j + i·K·h_i, the Cauchy–Schwarz inequality gives

    cost ≥ Tr(RᵀC)² / (4·max over testers T of Tr(T·E·G⁻¹·E†)),    E = (E_1 … E_q).

G is 1 for the SLD cost. For the Holevo cost it may be (1 + iA) ⊗ 1 ≻ 0, with any real antisymmetric A.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.weight import asks_for, weight_root, whitening

from .lmi import Term, paired


class Asked(NamedTuple):
    """New parameters, and what the weight asks of them.

    Attributes:
        mixing: (old, new): the new derivatives are Σ_j mixing[j, k]·K̇_j.
        root: R for the new parameters, of norm 1.
        scale: The factor from a cost with that R to the user's.
    """

    mixing: Array
    root: Array
    scale: float


def asked_of(fisher: Array, weight: Array) -> Asked | None:
    """Parameters in which `fisher` is 1; None if the weight asks for a combination that it cannot see."""
    white, kernel = whitening(fisher)
    if asks_for(weight, kernel):
        return None
    root = white.T @ weight_root(weight)
    left, sizes, _ = np.linalg.svd(root)
    largest = float(sizes[0])
    return Asked(white @ left, np.eye(len(root), len(sizes)) * sizes / largest, largest**2)


def embedded(mixture: csr_array, shape: tuple[int, ...]) -> csr_array:
    """The real matrix C as the Hermitian variable [[0, C], [Cᵀ, 0]]."""
    p, q = shape
    places = np.zeros((p + q, p + q, p * q))
    places[:p, p:] = np.eye(p * q).reshape(p, q, -1)
    return csr_array((places + places.swapaxes(0, 1)).reshape(-1, p * q)) @ mixture


def estimator_terms(value: Array, slopes: Array, partners: Array) -> list[Term]:
    """The terms in the embedded C and in each h_i of Σ_i E_i·partners[i]† and its adjoint.

    `value` has the axes (batch, row of Z, output, Kraus index), and the others one more in front.
    """
    both = np.moveaxis(np.concatenate([slopes, partners]), 0, -1)
    both = both.reshape(*both.shape[:2], -1, both.shape[-1])
    is_slope = np.arange(both.shape[-1]) < len(slopes)
    return [paired(both * is_slope, both * ~is_slope), *(paired(1j * value, own) for own in partners)]


def estimator_vectors(value: Array, slopes: Array, mixture: Array, gauges: Array) -> Array:
    """The E_i, from C and the h_i. The Kraus index is the last."""
    moved = value.reshape(-1, value.shape[-1]) @ gauges
    return np.tensordot(mixture, slopes, (0, 0)) + 1j * moved.reshape(len(gauges), *value.shape)

"""Orthogonal bases for the span of some vectors, or of Kraus operators."""

import numpy as np

from .arrays import Array


def thin_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The reduced singular value decomposition, by the slower routine where the fast one fails."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        from scipy.linalg import svd  # noqa: PLC0415  (slow to load, and seldom needed)

        return svd(matrix, full_matrices=False, lapack_driver="gesvd")


def triangle(matrix: Array) -> Array:
    """R of matrix = QR: the same overlaps between columns, in no more rows than columns."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def independent(vectors: Array, cut: float) -> Array:
    """An isometry that combines the columns into orthogonal ones, none under `cut` times the largest."""
    if len(vectors) > 2 * vectors.shape[1]:
        vectors = triangle(vectors)
    _, amplitudes, mixing = thin_svd(vectors)
    return mixing[amplitudes > cut * amplitudes[0]].conj().T


def orthogonal_kraus(kraus: Array, dkraus: Array, cut: float) -> tuple[Array, Array]:
    """The same map and derivative from orthogonal Kraus operators, as few as can be, the largest first."""
    mixing = independent(kraus.reshape(len(kraus), -1).T, cut).T
    return np.tensordot(mixing, kraus, 1), np.tensordot(mixing, dkraus, 1)

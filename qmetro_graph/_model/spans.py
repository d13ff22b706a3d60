"""Bases for the span of some vectors, or of Kraus operators."""

from functools import partial

import numpy as np

from .arrays import Array
from .diagonal_blocks import components, groups
from .limits import memory_limit
from .linalg import dagger, round_off
from .sparse import Sparse, einsum, gathered, held, rows_on_support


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


def _span(rows: Array) -> Array | None:
    """Orthonormal combinations of the rows that leave nothing out; None if the rows are independent."""
    left, singular, _ = thin_svd(rows)
    rank = max(1, int(np.sum(singular > 4 * round_off(singular))))
    return None if rank == len(rows) else dagger(left[:, :rank])


def _sparse_span(kraus: Array) -> Array | None:
    """The same for sparse operators. Only those that share entries are combined, so they stay sparse."""
    count, (rows,) = len(kraus), rows_on_support(kraus)[1]
    owners = np.repeat(np.arange(count), np.diff(rows.indptr))
    used = np.unique(owners)
    labels = components(count + rows.shape[1], owners, count + rows.indices)[used]
    is_alone = np.bincount(labels)[labels] == 1
    rank = int(is_alone.sum())
    places, values = [count * np.arange(rank) + used[is_alone]], [np.ones(rank)]
    for group in groups(np.unique(labels[~is_alone], return_inverse=True)[1]) if rank < len(used) else ():
        members = used[~is_alone][group]
        block = rows[members]
        columns = np.unique(block.indices)
        fits = 96 * len(members) * len(columns) <= memory_limit()
        mix = _span(block[:, columns].toarray()) if fits else None
        if mix is None:
            places.append(count * (rank + np.arange(len(members))) + members)
            values.append(np.ones(len(members)))
        else:
            places.append((count * (rank + np.arange(len(mix)))[:, None] + members).ravel())
            values.append(mix.ravel())
        rank += len(members if mix is None else mix)
    if rank == count:
        return None
    return gathered((max(1, rank), count), np.concatenate(places), np.concatenate(values))


def independent_kraus(kraus: Array, dkraus: Array) -> tuple[Array, Array]:
    """Linearly independent operators with the same Choi matrix and derivative; the given ones if they are."""
    kraus, dkraus = held(kraus, dkraus)
    if isinstance(kraus, Sparse):
        mix = _sparse_span(kraus)
        mixed = partial(einsum, "nk,koi->noi")
    else:
        mix, mixed = _span(kraus.reshape(len(kraus), -1)), partial(np.tensordot, axes=1)
    return (kraus, dkraus) if mix is None else (mixed(mix, kraus), mixed(mix, dkraus))

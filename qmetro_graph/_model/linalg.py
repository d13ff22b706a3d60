"""Small pieces of linear algebra on Choi matrices (output ⊗ input) and Kraus operators (count, out, in)."""

from functools import partial

import numpy as np

from .arrays import Array
from .diagonal_blocks import blockwise, components, groups
from .limits import memory_limit
from .sparse import Sparse, einsum, entries, gathered, held, rows_on_support

EPS = float(np.finfo(float).eps)
NEVER = 1e-22  # a probability so small that round-off in ṗ, squared and divided by it, would begin to show


def dagger(matrix: Array) -> Array:
    """The conjugate transpose of a matrix, or of each matrix of a stack."""
    return matrix.conj().swapaxes(-1, -2)


def hermitian_part(matrix: Array) -> Array:
    """(M + M†)/2, of a matrix or of each matrix of a stack."""
    return (matrix + dagger(matrix)) / 2


def largest(array: Array) -> float:
    """The largest absolute entry: a norm that neither overflows nor underflows."""
    return float(np.abs(entries(array)).max(initial=0.0))


def frozen(array: Array) -> Array:
    """A read-only complex copy in C order. A sparse array is never written to."""
    if isinstance(array, Sparse):
        return array
    copy = np.array(array, dtype=complex, order="C")
    copy.flags.writeable = False
    return copy


def inverse_sqrt(matrix: Array) -> Array:
    """M^(−1/2) of a positive definite matrix."""

    def of(block: Array) -> list[Array]:
        values, vectors = np.linalg.eigh(block)
        return [(vectors / np.sqrt(values)[..., None, :]) @ dagger(vectors)]

    return blockwise(of, matrix)[0]


def round_off(eigenvalues: Array) -> float:
    """The size below which double precision cannot tell one of these eigenvalues from zero."""
    return 2 * EPS * (1 + len(eigenvalues) ** 0.5) * largest(eigenvalues)


def is_diagonal(matrix: Array) -> bool:
    return np.count_nonzero(matrix) == np.count_nonzero(np.diagonal(matrix))


def resolution(matrix: Array, eigenvalues: Array) -> float:
    """The least eigenvalue of this matrix that is not zero. Those of a diagonal one have no round-off."""
    return NEVER if is_diagonal(matrix) else round_off(eigenvalues)


def trace_output(choi: Array, d_in: int) -> Array:
    """Tr_out of a matrix on output ⊗ input."""
    d_out = len(choi) // d_in
    if isinstance(choi, Sparse):
        return einsum("oipj,op->ij", choi.reshape(d_out, d_in, d_out, d_in), np.eye(d_out))
    return np.einsum("oioj->ij", choi.reshape(d_out, d_in, d_out, d_in))


def swap_factors(matrix: Array, first: int, second: int) -> Array:
    """A matrix on A ⊗ B, of sizes `first` and `second`, written on B ⊗ A."""
    return matrix.reshape(first, second, first, second).transpose(1, 0, 3, 2).reshape(matrix.shape)


def times_input(choi: Array, matrix: Array) -> Array:
    """J·(1 ⊗ M)."""
    return (choi.reshape(-1, len(matrix)) @ matrix).reshape(choi.shape)


def kraus_overlap(left: Array, right: Array) -> Array:
    """Σ_k L_k† R_k."""
    if isinstance(left, Sparse):
        return einsum("koi,koj->ij", left.conj(), right)
    d_in = left.shape[-1]
    return dagger(left.reshape(-1, d_in)) @ right.reshape(-1, d_in)


def kraus_outer(left: Array, right: Array) -> Array:
    """Σ_k |L_k⟩⟨R_k| on output ⊗ input: the Choi matrix, if both are the Kraus operators."""
    return np.asarray(left.reshape(len(left), -1).swapaxes(0, 1) @ right.reshape(len(right), -1).conj())


def _span(rows: Array) -> Array | None:
    """Orthonormal combinations of the rows that leave nothing out; None if the rows are independent."""
    left, singular, _ = np.linalg.svd(rows, full_matrices=False)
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

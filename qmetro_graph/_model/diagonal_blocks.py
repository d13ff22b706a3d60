"""Square matrices as the dense blocks on their diagonal, once rows and columns are put in a fitting order."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from scipy.sparse import coo_array

from .arrays import Array
from .limits import require_memory
from .sparse import Sparse, as_sparse, gathered


def components(count: int, first: Array, second: Array) -> Array:
    """For each of `count` points, the number of its group, if each first[k] is joined to second[k]."""
    from scipy.sparse.csgraph import connected_components  # noqa: PLC0415  (slow to import)

    graph = coo_array((np.ones(len(first), bool), (first, second)), (count, count))
    return connected_components(graph, directed=False)[1]


def groups(labels: Array, count: int = 0) -> list[Array]:
    """The positions that hold 0, those that hold 1, and so on, for at least `count` labels."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=count))[:-1])


class Blocks:
    """The finest blocks that sparse matrices share. Those of one size form a batch (count, size, size).

    If a matrix is dense, each is one block, and its own batch.

    Attributes:
        labels: The block of each row.
        rows: For each batch, the rows (count, size) of its blocks.
    """

    def __init__(self, *matrices: Array) -> None:
        self._matrices, self._side = matrices, len(matrices[0])
        self._is_whole = not all(isinstance(matrix, Sparse) for matrix in matrices)
        if self._is_whole:
            self.labels, self.rows = np.zeros(self._side, int), [np.arange(self._side)[None]]
            return
        places = np.concatenate([as_sparse(matrix).places for matrix in matrices])
        self.labels = components(self._side, *np.divmod(places, self._side))
        sizes, self._batch = np.unique(np.bincount(self.labels)[self.labels], return_inverse=True)
        order = np.argsort(self.labels, kind="stable")
        batches = zip(groups(self._batch[order]), sizes, strict=True)
        self.rows = [order[own].reshape(-1, size) for own, size in batches]

    @property
    def size(self) -> int:
        """The entries of all blocks."""
        return sum(rows.size * rows.shape[1] for rows in self.rows)

    def __iter__(self) -> Iterator[list[Array]]:
        """For each batch, the blocks of each matrix."""
        if self._is_whole:
            yield [np.asarray(matrix) for matrix in self._matrices]
            return
        what = f"A sparse matrix that couples {self.rows[-1].shape[1]} levels, as dense blocks,"
        require_memory(128 * self.size, what, "Use fewer or smaller systems")
        place, matrices = np.empty(self._side, np.int64), list(map(as_sparse, self._matrices))
        for rows in self.rows:
            place[rows.ravel()] = np.arange(rows.size)
        chosen = [groups(self._batch[own.places // self._side], len(self.rows)) for own in matrices]
        for rows, *picks in zip(self.rows, *chosen, strict=True):
            size = rows.shape[1]
            batch = np.zeros((len(picks), rows.size, size), complex)
            for blocks, matrix, pick in zip(batch, matrices, picks, strict=True):
                row, column = np.divmod(matrix.places[pick], self._side)
                blocks[place[row], place[column] % size] = matrix.values[pick]
            yield list(batch.reshape(len(picks), -1, size, size))

    def joined(self, batches: Iterable[Array]) -> Array:
        """The matrix with these blocks."""
        if self._is_whole:
            return next(iter(batches))
        places = [(rows[:, :, None] * self._side + rows[:, None]).ravel() for rows in self.rows]
        values = [batch.ravel() for batch in batches]
        return gathered((self._side, self._side), np.concatenate(places), np.concatenate(values))


def blockwise(function: Callable[..., Sequence[Array]], *matrices: Array) -> list[Array]:
    """`function(*matrices)`, for a function to matrices that keeps blocks apart, and also takes batches."""
    if not any(isinstance(matrix, Sparse) for matrix in matrices):
        return list(function(*matrices))
    blocks = Blocks(*matrices)
    return [blocks.joined(part) for part in zip(*(function(*batch) for batch in blocks), strict=True)]


def eigenvalues(matrix: Array) -> Array:
    """Those of a Hermitian matrix, the least first."""
    return np.sort(np.concatenate([np.linalg.eigvalsh(batch).ravel() for (batch,) in Blocks(matrix)]))

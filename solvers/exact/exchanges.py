"""The group that exchanges equal uses. An optimum over all orders may be taken to be invariant under it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.spans import triangle

Contents = tuple[int, ...]  # of a standard Young tableau for each kind of use, in the order of the uses


@dataclass(frozen=True)
class Exchanges:
    """Uses with equal `kinds` are equal. Each method acts on a product of one space of `sizes` for each."""

    kinds: tuple[int, ...]

    @property
    def order_count(self) -> int:
        return math.factorial(len(self.kinds)) // math.prod(map(math.factorial, Counter(self.kinds).values()))

    def orders(self, head: tuple[int, ...] = ()) -> Iterator[tuple[int, ...]]:
        """The orders of the uses that no exchange turns into each other."""
        left = {self.kinds[k]: k for k in reversed(range(len(self.kinds))) if k not in head}
        if not left:
            yield head
        for k in sorted(left.values()):
            yield from self.orders((*head, k))

    def orbit_count(self, sizes: Sequence[int]) -> int:
        pairs = Counter(zip(self.kinds, sizes, strict=True))
        return math.prod(math.comb(size + count - 1, count) for (_, size), count in pairs.items())

    def orbits(self, sizes: Sequence[int], axes: int = 2) -> Array:
        """For each entry of a matrix (or, for one axis, a vector), the number of its orbit."""
        digits = np.unravel_index(np.arange(math.prod(sizes)), sizes)
        own = [d if axes == 1 else np.add.outer(d * size, d) for d, size in zip(digits, sizes, strict=True)]
        joined = np.array(own)
        for kind in set(self.kinds):
            places = np.equal(self.kinds, kind)
            joined[places] = np.sort(joined[places], axis=0)
        flat = np.ravel_multi_index(tuple(joined), [size**axes for size in sizes])
        return np.unique(flat.ravel(), return_inverse=True)[1]

    def invariants(self, sizes: Sequence[int]) -> csr_array:
        """Orthonormal columns that span the flattened matrices which commute with the group."""
        orbits = self.orbits(sizes)
        return csr_array((np.bincount(orbits)[orbits] ** -0.5, (np.arange(len(orbits)), orbits)))

    def _swaps(self, sizes: Sequence[int], k: int) -> list[Array]:
        """The permutations of the index that swap use k with each equal one before it."""
        index = np.arange(math.prod(sizes)).reshape(sizes)
        return [index.swapaxes(j, k).ravel() for j in range(k) if self.kinds[j] == self.kinds[k]]

    def averaged(self, factor: Array, sizes: Sequence[int]) -> Array:
        """A factor of the Gram matrix of `factor`, averaged over the group, which acts on its last axis.

        Every permutation is one product of a swap or none for each k, so the average takes n steps.
        """
        for k in range(len(sizes)):
            both = np.concatenate([factor, *(factor[..., swap] for swap in self._swaps(sizes, k))])
            short = triangle(both.reshape(len(both), -1)) * math.sqrt(len(factor) / len(both))
            factor = short.reshape(-1, *factor.shape[1:])
        return factor

    def sectors(self, sizes: Sequence[int]) -> dict[Contents, Array]:
        """Real bases of the joint eigenspaces of the Jucys–Murphy elements, which invariant matrices keep."""
        spaces: dict[Contents, Array] = {(): np.eye(math.prod(sizes))}
        for k in range(len(sizes)):
            swaps, finer = self._swaps(sizes, k), {}
            for contents, basis in spaces.items():
                values, vectors = np.linalg.eigh(basis.T @ sum((basis[swap] for swap in swaps), 0 * basis))
                for value in np.unique(values.round()):
                    finer[(*contents, int(value))] = basis @ vectors[:, values.round() == value]
            spaces = finer
        return spaces

    def shape_of(self, contents: Contents) -> tuple[tuple[int, int], ...]:
        """Equal for the sectors in which every invariant matrix is the same, up to a basis."""
        return tuple(sorted(zip(self.kinds, contents, strict=True)))

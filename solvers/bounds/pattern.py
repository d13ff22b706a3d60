"""The block structure that the zeros of a channel's Kraus operators give to α and β.

Inputs fall into *sectors* and operators into *families*, the finest such that operators of one family send
different sectors to different outputs, and one sector is sent to different outputs by different families.
Then an h that mixes no families gives an α and a β that mix no sectors; and for an input that mixes no
sectors, the best h mixes no families. So the best such h is the best of all. Under photon loss, each
photon number is a sector and each number lost a family.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.diagonal_blocks import components
from qmetro_graph._model.linalg import largest

from .effort import Sizes

_ROUNDING = 1e-14  # of the largest entry: what mixing Kraus operators leaves in the place of a zero


class Pattern(NamedTuple):
    """Where the entries go in an array (sector, input, family, output, operator) of this `shape`.

    `entries` holds rows and columns in the Kraus vectors, and `places` their flat indices in that array.
    Both are None for one sector and one family. `inputs` is each input's flat index in the first two axes.
    """

    shape: Sizes
    inputs: Array
    entries: tuple[Array, Array] | None = None
    places: Array | None = None

    def arranged(self, vectors: Array | csr_array) -> Array:
        """That array, filled up with zeros."""
        if self.entries is None:
            return np.reshape(
                (vectors if isinstance(vectors, np.ndarray) else vectors.toarray()).T, self.shape
            )
        array = np.zeros(self.shape, complex)
        array.ravel()[self.places] = vectors[self.entries]
        return array


def whole(count: int, d_in: int, d_out: int) -> Pattern:
    """One sector and one family."""
    return Pattern((1, d_in, 1, d_out, count), np.arange(d_in))


def finest(kraus: Array | csr_array, dkraus: Array | csr_array, d_in: int) -> Pattern:
    """The pattern of Kraus vectors on input ⊗ output and of their derivatives, one in each row."""
    count, d_out = kraus.shape[0], kraus.shape[1] // d_in
    present = _present(kraus) + _present(dkraus)
    if 2 * present.sum() > count * d_in * d_out:
        return whole(count, d_in, d_out)
    operators, flat = present.nonzero()
    inputs, outputs = np.divmod(flat.astype(np.int64), d_out)
    sector, family = np.arange(d_in), np.arange(count)
    while True:
        sector = _joined(inputs, family[operators] * d_out + outputs, d_in)
        before, family = family, _joined(operators, sector[inputs] * d_out + outputs, count)
        if family.max() == before.max():
            break
    families = int(family.max()) + 1
    pair = sector[inputs] * families + family[operators]
    reached, which = np.unique(pair * d_out + outputs, return_inverse=True)
    row, output, column = _ranks(sector), _ranks(reached // d_out)[which], _ranks(family)
    sizes = [int(index.max(initial=0)) + 1 for index in (sector, row, family, output, column)]
    index = sector[inputs], row[inputs], family[operators], output, column[operators]
    shape = sizes[0], sizes[1], sizes[2], sizes[3], sizes[4]
    return Pattern(shape, sector * sizes[1] + row, (operators, flat), np.ravel_multi_index(index, shape))


def _present(vectors: Array | csr_array) -> Array | csr_array:
    sizes = abs(vectors)
    return sizes > _ROUNDING * largest(sizes if isinstance(sizes, np.ndarray) else sizes.data)


def _joined(items: Array, keys: Array, count: int) -> Array:
    """A label 0, 1, … for each of `count` items; equal for those that a chain of shared keys links."""
    size = count + int(keys.max(initial=0)) + 1
    if size > 8 * len(keys):
        keys, size = np.unique(keys, return_inverse=True)[1], count + len(keys)
    return np.unique(components(size, items, count + keys)[:count], return_inverse=True)[1]


def _ranks(labels: Array) -> Array:
    """For each entry, how many before it have its label."""
    order = np.argsort(labels, kind="stable")
    ranks = np.empty(len(labels), int)
    ranks[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return ranks

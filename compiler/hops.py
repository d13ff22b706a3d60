"""A process whose memory is classical at both ends, as the hidden state of a Markov chain is.

Its Kraus operators may then each be one *hop* |b⟩⟨a| of the memory, times an operator on the wires. Operators
of different hops are orthogonal, and never need to be mixed.
"""

from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel_forms import probe
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.linalg import largest
from qmetro_graph._model.spans import thin_svd

_ROUNDING = 1e-14  # of a coherence, beside the largest entry


class Hops(NamedTuple):
    """Operators and derivatives with the axes (a, b, count, wires), filled up with zeros."""

    kraus: Array
    dkraus: Array

    @classmethod
    def of(cls, kraus: Array, dkraus: Array, cut: float) -> "Hops":
        """The process with its memory dephased, from arrays (count, a, wires, b)."""
        return cls(kraus.transpose(1, 3, 0, 2), dkraus.transpose(1, 3, 0, 2)).independent(cut)

    def independent(self, cut: float) -> "Hops":
        """Each hop's operators orthogonal, and none under `cut` times the largest of all."""
        found = [thin_svd(own)[:2] for own in self.kraus.reshape(-1, *self.kraus.shape[2:])]
        left, norms = map(np.array, zip(*found, strict=True))
        kept = norms > cut * norms.max()
        mixing = (left.conj().swapaxes(1, 2) * kept[:, :, None])[:, : kept.sum(axis=1).max()]
        mixing = mixing.reshape(*self.kraus.shape[:2], *mixing.shape[1:])
        return Hops(mixing @ self.kraus, mixing @ self.dkraus)

    def then(self, later: "Hops", cut: float) -> "Hops":
        """This process followed by `later`. The state between them joins the Kraus index."""
        (start, middle, count, wires), (_, end, more, later_wires) = self.kraus.shape, later.kraus.shape
        shape = (start, end, middle * count * more, wires * later_wires)
        require_memory(128 * np.prod(shape, dtype=float), "Linking the steps", "Choose a smaller block_size")

        def join(a: Array, b: Array) -> Array:
            return np.einsum("amjv,mbkw->abmjkvw", a, b).reshape(shape)

        dkraus = join(self.dkraus, later.kraus) + join(self.kraus, later.dkraus)
        return Hops(join(self.kraus, later.kraus), dkraus).independent(cut)

    def whole(self) -> tuple[Array, Array]:
        """Both as arrays (count, a, wires, b)."""
        a, b, k = np.nonzero(self.kraus.any(axis=3))
        both = np.zeros((2, len(k), len(self.kraus), self.kraus.shape[3], self.kraus.shape[1]), complex)
        for target, own in zip(both, self, strict=True):
            target[np.arange(len(k)), a, :, b] = own[a, b, k]
        return both[0], both[1]


def is_classical(kraus: Array, dkraus: Array) -> bool:
    """Whether the Choi matrix of operators (count, a, wires, b), and its derivative, join no two hops.

    Two hops differ in some binary digit. So for each digit, a vector on the hops that have it set, in no
    special position otherwise, must be taken to a vector on those hops.
    """
    count, start, _, end = kraus.shape
    hops = np.broadcast_to(np.arange(start * end).reshape(start, 1, end), kraus.shape[1:]).ravel()
    is_set = (hops >> np.arange((start * end - 1).bit_length())[:, None]) % 2 == 1
    value, slope = kraus.reshape(count, -1), dkraus.reshape(count, -1)
    probes = (is_set * probe(np.arange(len(hops)))).T
    seen, moved = (value @ probes).conj().T, (slope @ probes).conj().T
    scales = largest(seen) * largest(value), largest(seen) * largest(slope) + largest(moved) * largest(value)
    images = seen @ value, seen @ slope + moved @ value
    return all(largest(own[~is_set]) <= _ROUNDING * scale for own, scale in zip(images, scales, strict=True))

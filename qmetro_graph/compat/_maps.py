"""Linear maps with a θ-derivative. Unlike a `Channel`, one need not be positive or keep the trace."""

import math
from typing import Any, NamedTuple

import numpy as np

from qmetro_graph import Channel

from ._inputs import (
    Array,
    as_count,
    as_operators,
    as_square,
    is_foreign_channel,
    refuse_names,
    require_memory,
)


def largest(array: Array) -> float:
    return float(np.abs(array).max(initial=0.0))


def _hermitian(matrix: Array) -> Array:
    return (matrix + matrix.conj().T) / 2


def _cancelled(derivative: Array, scale: float) -> Array:
    """Exactly zero if terms of size `scale` cancelled to round-off, which would pass for a tiny signal."""
    return np.zeros_like(derivative) if largest(derivative) < 1e-15 * scale else derivative


class Map(NamedTuple):
    """Two stacks of Kraus operators, or two Choi matrices."""

    value: Array
    derivative: Array

    @staticmethod
    def of_krauses(krauses: Any, dkrauses: Any = None) -> "Map":
        refuse_names(dkrauses, "dkrauses")
        if is_foreign_channel(krauses) and not isinstance(krauses.data, list):  # not Qiskit's Kraus
            channel = Channel.from_kraus(krauses, dkrauses)
            return Map(channel.kraus, channel.dkraus)
        value = as_operators(krauses, "krauses")
        return Map(value, 0 * value if dkrauses is None else as_operators(dkrauses, "dkrauses", value.shape))

    @staticmethod
    def of_choi(choi: Any, dchoi: Any) -> "Map":
        refuse_names(dchoi, "dchoi")
        if is_foreign_channel(choi):
            channel = Channel.from_choi(choi, dchoi)
            return Map(channel.choi, channel.dchoi)
        value = as_square(choi, "choi")
        return Map(value, 0 * value if dchoi is None else as_square(dchoi, "dchoi", len(value)))

    @property
    def is_kraus(self) -> bool:
        return self.value.ndim == 3

    def lists(self) -> tuple[list[Array], list[Array]]:
        return list(self.value.copy()), list(self.derivative.copy())

    def copies(self, n: int, where: str) -> int:
        """`n`, if that many copies side by side fit in memory."""
        n = as_count(n, "n")
        entries = self.value.size ** min(n, 1000)  # past any limit by then
        require_memory(6 * entries, f"{where}({n})", "Use iss_tnet_parallel_qfi, which never forms it")
        return n

    def as_choi(self) -> "Map":
        """J = Σ|K⟩⟨K| and dJ = Σ|dK⟩⟨K| + h.c."""
        if not self.is_kraus:
            return self
        kets, dkets = (part.reshape(len(part), -1).T for part in self)
        require_memory(6 * len(kets) ** 2, f"A Choi matrix of size {len(kets)}")
        dchoi = _cancelled(2 * _hermitian(dkets @ kets.conj().T), largest(dkets) * largest(kets))
        return Map(_hermitian(kets @ kets.conj().T), dchoi)

    def shortened(self) -> "Map":
        """Linearly independent Kraus operators; the given ones if they are."""
        left, singular, _ = np.linalg.svd(self.value.reshape(len(self.value), -1), full_matrices=False)
        noise = 8 * np.finfo(float).eps * (1 + len(singular) ** 0.5) * singular[0]
        mix = left[:, : max(1, np.sum(singular > noise))].conj().T
        return self if len(mix) == len(self.value) else Map(*(np.tensordot(mix, part, 1) for part in self))

    def join(self, other: "Map", spec: str, shape: tuple[int, ...], other_shape: tuple[int, ...]) -> "Map":
        """The product in which `spec`, an einsum, joins a Kraus operator of each, of these shapes.

        The first half of the indices of its result are outputs.
        """
        ours, theirs, joined = spec.replace("->", ",").split(",")
        sizes = dict(zip(ours + theirs, shape + other_shape, strict=True))
        d_out, size = (
            math.prod(sizes[index] for index in part) for part in (joined[: len(joined) // 2], joined)
        )
        result: tuple[int, ...]
        if self.is_kraus and other.is_kraus:
            a, b, spec = self, other, f"A{ours},B{theirs}->AB{joined}"
            shapes, result = (
                [(-1, *shape), (-1, *other_shape)],
                (len(a.value) * len(b.value), d_out, size // d_out),
            )
        else:
            a, b = self.as_choi(), other.as_choi()
            spec = "{},{}->{}".format(*(part + part.upper() for part in (ours, theirs, joined)))
            shapes, result = [shape * 2, other_shape * 2], (size, size)
        require_memory(6 * math.prod(result), "The product of the channels")
        value, first, second = (
            np.einsum(spec, left.reshape(shapes[0]), right.reshape(shapes[1]), optimize=True).reshape(result)
            for left, right in ((a.value, b.value), (a.derivative, b.value), (a.value, b.derivative))
        )
        product = Map(value, _cancelled(first + second, largest(first)))
        return product if product.is_kraus else Map(*map(_hermitian, product))

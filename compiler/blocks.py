"""A stretch of a θ-dependent process, in the Kraus form that every bound starts from."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.channel_forms import Form
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.spans import orthogonal_kraus

from .hops import Hops, is_classical

# Kraus operators this much smaller than the largest are rounding errors of a linear dependence.
DEPENDENT = 1e-13
LARGE = 2**17  # entries of a block's Kraus operators, from which it pays to look at their zeros first
_FEW = 2**13  # entries of linked Kraus operators, from which it pays to ask whether the memory is classical


def require_link_memory(entries: int, steps: int) -> None:
    """Refuse linked Kraus operators that would not fit, with their derivative and work space."""
    require_memory(
        8 * 16 * entries, f"Even a part of a block of {steps} steps", "Choose a smaller block_size"
    )


def _require_dense(shape: Sequence[int]) -> None:
    what, cure = f"Making {shape[0]} Kraus operators dense", "Use fewer levels, and no solver or block_size"
    require_memory(8 * 16 * math.prod(shape), what, cure)


def dense_form(channel: Channel) -> Form:
    """The Kraus operators and their derivatives, unless there is no room to work on them."""
    if math.prod(shape := channel._as_kraus[0].value.shape) > LARGE:
        _require_dense(shape)
    return Form(channel.kraus, channel.dkraus)


def reordered(operators: Array, dims: Sequence[int], order: Sequence[int]) -> Array:
    """A stack of operators whose first factors, of dimensions `dims`, are put in this order. Reshape it."""
    kept = [k for k, dim in enumerate(dims) if dim > 1]  # NumPy allows only so many axes
    split = np.asarray(operators, complex).reshape(len(operators), *(dims[k] for k in kept), -1)
    return split.transpose(0, *(1 + kept.index(k) for k in order if k in kept), -1)


@dataclass(frozen=True, eq=False)
class Block:
    """A comb with a memory at each end. Blocks with equal contents are equal.

    `kraus` and `dkraus` have the axes (count, memory in, wires, memory out). The wires are in the order
    of time, I₁ O₁ I₂ O₂ …, and `teeth` holds their dimensions as (input, output) pairs.
    """

    kraus: Array
    dkraus: Array
    teeth: tuple[tuple[int, int], ...]

    @classmethod
    def from_map(cls, kraus: Array, dkraus: Array, memory: tuple[int, int] = (1, 1)) -> Block:
        """One tooth, from Kraus operators (count, memory ⊗ out, memory ⊗ in)."""
        count, rows, columns = kraus.shape
        d_in, d_out = columns // memory[0], rows // memory[1]
        dims, shape = (memory[1], d_out, memory[0], d_in), (count, memory[0], d_in * d_out, memory[1])
        value, slope = (reordered(part, dims, (2, 3, 1, 0)).reshape(shape) for part in (kraus, dkraus))
        return cls(value, slope, ((d_in, d_out),))

    @staticmethod
    def from_channel(channel: Channel) -> Block:
        """One tooth."""
        return SparseBlock.of(channel) or Block.from_map(*dense_form(channel), channel.env_dim)

    @classmethod
    def from_comb(cls, kraus: Array, dkraus: Array, teeth: tuple[tuple[int, int], ...]) -> Block:
        """Several teeth, from Kraus operators (count, all outputs, all inputs)."""
        dims = [d_out for _, d_out in teeth] + [d_in for d_in, _ in teeth]
        order = [axis for k in range(len(teeth)) for axis in (len(teeth) + k, k)]
        value, slope = (reordered(part, dims, order).reshape(len(part), 1, -1, 1) for part in (kraus, dkraus))
        return cls(value, slope, teeth)

    @cached_property
    def _digest(self) -> bytes:
        shape = repr((self.kraus.shape, self.teeth)).encode()
        return hashlib.blake2b(shape + self.kraus.tobytes() + self.dkraus.tobytes()).digest()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Block) and self._digest == other._digest

    @property
    def shape(self) -> tuple[int, ...]:
        """That of `kraus`."""
        return self.kraus.shape

    @property
    def vectors(self) -> tuple[Array | csr_array, Array | csr_array]:
        """The operators and their derivatives, one flattened in each row."""
        return self.kraus.reshape(len(self.kraus), -1), self.dkraus.reshape(len(self.kraus), -1)

    @cached_property
    def has_derivative(self) -> bool:
        """Whether `dkraus` has an entry that is not zero."""
        return bool(abs(self.vectors[1]).max())

    @property
    def memory(self) -> tuple[int, int]:
        """The dimensions of the incoming and the outgoing memory."""
        return self.shape[1], self.shape[3]

    @cached_property
    def rank_key(self) -> tuple[object, ...]:
        """Sorts blocks by what they do: alike in every Kraus representation and every unit of θ."""
        vectors, dvectors = self.vectors
        # ⟨w|J|w⟩ and ⟨w|J̇|w⟩ of the Choi matrix, at one vector w that is in no special position.
        probe = np.exp(1j * np.arange(1, vectors.shape[1] + 1) ** 1.5) * np.linspace(1, 2, vectors.shape[1])
        value, slope = vectors @ probe, dvectors @ probe
        numbers = np.vdot(value, value).real, np.vdot(value, slope).real
        return (self.teeth, self.memory, *(float(f"{number:.9e}") for number in numbers), self._digest)

    @cached_property
    def hops(self) -> Hops | None:
        """The same process hop by hop, if it has a memory that is classical at both ends."""
        if self.memory == (1, 1) or not is_classical(self.kraus, self.dkraus):
            return None
        return Hops.of(self.kraus, self.dkraus, DEPENDENT)

    def independent(self) -> Block:
        """The same process with orthogonal Kraus vectors, as few as can be, the largest first."""
        return Block(*orthogonal_kraus(self.kraus, self.dkraus, DEPENDENT), self.teeth)

    def then(self, later: Block) -> Block:
        """This block followed by `later`, with the memory between them out of anyone's reach."""
        (count, start, wires, _), (more, _, later_wires, end) = self.shape, later.shape
        shape = (count * more, start, wires * later_wires, end)
        teeth = self.teeth + later.teeth
        if math.prod(shape) > _FEW and self.hops is not None and later.hops is not None:
            hops = self.hops.then(later.hops, DEPENDENT)
            require_link_memory(hops.kraus.size * start * end, len(teeth))
            block = Block(*hops.whole(), teeth)
            vars(block)["hops"] = hops
            return block
        require_link_memory(math.prod(shape), len(teeth))

        def join(a: Array, b: Array) -> Array:
            return np.tensordot(a, b, (3, 1)).transpose(0, 3, 1, 2, 4, 5).reshape(shape)

        dkraus = join(self.dkraus, later.kraus) + join(self.kraus, later.dkraus)
        return Block(join(self.kraus, later.kraus), dkraus, teeth).independent()

    def started_by(self, state: Block) -> Block:
        """The incoming memory prepared by `state`, a block that has nothing but an outgoing memory."""
        return replace(state.then(self), teeth=self.teeth)

    def ended_by(self, kraus: Array) -> Block:
        """The outgoing memory passed through a channel that does not depend on θ."""
        step = Block.from_map(kraus, 0 * kraus, (kraus.shape[2], kraus.shape[1]))
        return replace(self.then(step), teeth=self.teeth)

    def closed(self) -> Block:
        """The outgoing memory traced out."""
        size = self.memory[1]
        return self.ended_by(np.eye(size).reshape(size, 1, size)) if size > 1 else self


class SparseBlock(Block):
    """One tooth without memory, which forms its dense operators only if they are asked for."""

    _vectors: tuple[csr_array, csr_array]

    def __init__(self, channel: Channel, outputs: Sequence[int] = (), lost: Sequence[int] = ()) -> None:
        """Of the output wires, whose dimensions are `outputs`, those in `lost` are traced out."""
        d_in, d_out = channel.dims[0], channel.dims[1] // math.prod(outputs[wire] for wire in lost)
        order = [*lost, *(wire for wire in range(len(outputs)) if wire not in lost)]
        places = np.argsort(reordered(np.arange(channel.dims[1])[None], outputs, order).real.ravel())
        traced, vectors = channel.dims[1] // d_out, []
        for part in (each.tocoo() for each in channel._sparse_kraus):
            output, level = np.divmod(part.col.astype(np.int64), d_in)
            gone, kept = np.divmod(places[output], d_out)
            entries = (
                part.data.astype(complex),
                (part.row.astype(np.int64) * traced + gone, level * d_out + kept),
            )
            vectors.append(csr_array(entries, (part.shape[0] * traced, d_in * d_out)))
        vars(self).update(_vectors=tuple(vectors), teeth=((d_in, d_out),))

    @classmethod
    def of(
        cls, channel: Channel, outputs: Sequence[int] = (), lost: Sequence[int] = ()
    ) -> SparseBlock | None:
        """The block of a channel without memory whose operators are large and mostly zero; else None."""
        entries = math.prod(channel._as_kraus[0].value.shape)
        if entries <= LARGE or channel.env_dim != (1, 1) or not channel._is_smooth:
            return None
        return (
            cls(channel, outputs, lost) if entries > 4 * sum(p.nnz for p in channel._sparse_kraus) else None
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return self._vectors[0].shape[0], 1, self._vectors[0].shape[1], 1

    @property
    def vectors(self) -> tuple[csr_array, csr_array]:
        return self._vectors

    @cached_property
    def kraus(self) -> Array:
        return self._dense(self._vectors[0])

    @cached_property
    def dkraus(self) -> Array:
        return self._dense(self._vectors[1])

    def _dense(self, vectors: csr_array) -> Array:
        _require_dense(self.shape)
        return np.reshape(vectors.toarray(), self.shape)

    @cached_property
    def _digest(self) -> bytes:
        arrays = [a.tobytes() for part in self._vectors for a in (part.data, part.indices, part.indptr)]
        return hashlib.blake2b(repr((self.shape, self.teeth)).encode() + b"".join(arrays)).digest()

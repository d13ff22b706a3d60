"""Tensors with a value. The axis of a physical space of dimension d has the index d·row + column."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from numbers import Number
from typing import Any, Self

import numpy as np

from qmetro_graph import ArgumentError, WiringError

from ..._inputs import Array, require_memory
from ...qtools import dkrauses_from_choi, krauses_from_choi
from ._general import SpaceMap, Structure
from ._network import Factor
from ._spaces import DEFAULT_SDICT, SpaceDict


def _paired(matrix: Array, dims: Sequence[int]) -> Array:
    """(all rows, all columns) -> one axis (row, column) for each system."""
    wide = [dim for dim in dims if dim > 1]
    order = np.arange(2 * len(wide)).reshape(2, -1).T.ravel()
    return matrix.reshape(wide + wide).transpose(order).reshape([dim**2 for dim in dims] or [1])


def _unpaired(array: Array, dims: Sequence[int]) -> Array:
    """The inverse of `_paired`."""
    wide = [dim for dim in dims if dim > 1]
    order = np.arange(2 * len(wide)).reshape(-1, 2).T.ravel()
    return array.reshape([d for d in wide for _ in "rc"]).transpose(order).reshape(math.prod(dims), -1).copy()


def _reserve(entries: int, spaces: Sequence[Hashable]) -> None:
    require_memory(entries, f"A tensor on {len(spaces)} spaces")


class ConstTensor(Factor):
    """A tensor with a fixed value: the matrix `choi` on `spaces` in their order, or `array`, or zero."""

    name_prefix = "CONST TENSOR "
    contr_count = 0
    _has_value = True

    def __init__(
        self,
        spaces: list[Hashable],
        choi: Array | None = None,
        sdict: SpaceDict = DEFAULT_SDICT,
        array: Array | None = None,
        name: str | None = None,
        output_spaces: list[Hashable] | None = None,
        comb_structure: Structure | None = None,
    ) -> None:
        super().__init__(spaces, sdict, name, output_spaces, comb_structure)
        self.array = self._read(choi, array)

    def _read(self, choi: Array | None, array: Array | None) -> Array:
        shape = self.shape or (1,)
        if choi is None and array is None:
            _reserve(math.prod(shape), self.spaces)
            return np.zeros(shape, dtype=complex)
        if choi is not None:
            self._require_matrix()
            shape = (self.dimension, self.dimension)
        value = np.array(array if choi is None else choi, dtype=complex)
        if value.shape != shape and not value.size == math.prod(shape) == 1:
            raise WiringError(f"{self.name!r} on {self.spaces} needs the shape {shape}; got {value.shape}.")
        return value.reshape(shape) if choi is None else _paired(value, self.dimensions)

    def choi(self, spaces: list[Hashable]) -> Array:
        """The value as a matrix on `spaces`, in that order."""
        self._require_matrix()
        return _unpaired(self._in_order(spaces), self.sdict._dims(spaces))

    def update_choi(self, spaces: list[Hashable], matrix: Array) -> None:
        """Replace the value by a matrix on `spaces`, in that order."""
        self.array = ConstTensor(spaces, matrix, self.sdict, name=self.name)._in_order(self.spaces)

    def reorder(self, new_spaces: list[Hashable]) -> Self:
        """Put the axes in a new order, in place."""
        self.array, self._spaces = self._in_order(new_spaces), list(new_spaces)
        return self

    def respace(
        self,
        spaces: list[Hashable] | None = None,
        space_map: SpaceMap | None = None,
        sdict: SpaceDict | None = None,
        name: str | None = None,
        make_copy: bool = False,
    ) -> Self:
        """A copy whose axes are renamed. `make_copy` has no effect."""
        return super().respace(spaces, space_map, sdict, name)

    def __getitem__(self, nindex: dict[Hashable, int]) -> complex:
        return self.array[tuple(nindex[space] for space in self.spaces) or 0]

    def __setitem__(self, nindex: dict[Hashable, int], item: complex) -> None:
        self.array[tuple(nindex[space] for space in self.spaces) or 0] = item

    def choi_trace(self, *spaces: Hashable, full: bool = False) -> Any:
        """The partial trace over `spaces`; with `full`, the whole trace, as a number."""
        if full:
            return np.trace(self.choi(self.spaces))
        return super().choi_trace(*self._physical(spaces, "The traced spaces"))

    def choi_transpose(self, *spaces: Hashable, full: bool = False) -> Self:
        """The partial transpose over `spaces`, or with `full` over all physical ones."""
        new = self.copy()
        for space in self.physical_spaces if full else self._physical(spaces, "The transposed spaces"):
            swap = np.arange(self.sdict[space] ** 2).reshape(self.sdict[space], -1).T.ravel()
            new._store([array.take(swap, self.spaces.index(space)) for array in new._arrays()])
        return new

    def choi_T(self, *spaces: Hashable, full: bool = False) -> Self:
        """The same as `choi_transpose`."""
        return self.choi_transpose(*spaces, full=full)

    def choi_matmul(self, other: ConstTensor) -> ConstTensor:
        """The matrix product with a tensor on the same spaces."""
        return ConstTensor(self.spaces, self.choi(self.spaces) @ other.choi(self.spaces), self.sdict)

    def square_without(self, spaces: list[Hashable]) -> ConstTensor:
        """The matrix square, in which `spaces` take no part: the second factor's get primed names."""
        kept = list(spaces)
        squared = [space for space in self.spaces if space not in kept]
        dims = self.sdict._dims(self._physical(squared, "The squared spaces"))
        self.sdict.make_primed(*kept)
        primed = [self.sdict.primed(space) for space in kept]
        lengths = [self.sdict._length(space) for space in kept]

        def matrices(array: Array) -> Array:
            rows = self._in_order(kept + squared, array).reshape(math.prod(lengths), -1)
            return np.array([_unpaired(row, dims) for row in rows])

        def product(left: Array, right: Array) -> Array:
            blocks = [_paired(a @ b, dims) for a in matrices(left) for b in matrices(right)]
            return np.reshape(blocks, lengths + lengths + [dim**2 for dim in dims] or [1])

        order = [s for space in self.spaces for s in [space, self.sdict.primed(space)][: 1 + (space in kept)]]
        _reserve(self.array.size * math.prod(lengths), order)
        return self._bilinear(self, product, kept + primed + squared).reorder(order)

    def krauses(
        self, input_spaces: list[Hashable] | None = None, output_spaces: list[Hashable] | None = None
    ) -> list[Array]:
        """Kraus operators of the map from the inputs to the outputs."""
        inputs, outputs = self._sides(input_spaces, output_spaces)
        return list(krauses_from_choi(self.choi(outputs + inputs), (self._size(inputs), self._size(outputs))))

    def to_qchannel(
        self, input_spaces: list[Hashable] | None = None, output_spaces: list[Hashable] | None = None
    ) -> Callable[[Array], ConstTensor]:
        """The map as a function, from a matrix on the inputs to a tensor on the outputs."""
        inputs, outputs = self._sides(input_spaces, output_spaces)
        return lambda rho: (self * ConstTensor(inputs, rho, self.sdict)).reorder(outputs)

    @staticmethod
    def from_mps(
        array: Array,
        spaces: list[Hashable],
        sdict: SpaceDict = DEFAULT_SDICT,
        output_spaces: list[Hashable] | None = None,
        name: str | None = None,
    ) -> ConstTensor:
        """The site of |ψ⟩⟨ψ| made from a site of ⟨ψ|. A bond of size r becomes one of size r².

        As in QMetro++, `array` is conjugated on the way: pass `site.conj()` for a site of |ψ⟩.
        """
        site = np.asarray(array)
        paired = _paired(np.outer(site.conj(), site), site.shape)
        return ConstTensor(spaces, None, sdict, paired, name, output_spaces)

    def to_mps(self, spaces: list[Hashable], cutoff: float = 1e-10) -> list[Array]:
        """Sites of kets, with axes `spaces`, whose projectors add up to this tensor: one if it is pure."""
        dims = [math.isqrt(self.sdict._length(space)) for space in spaces]
        if math.prod(dims) ** 2 != self.array.size:
            raise WiringError(f"to_mps needs all of {self.spaces}, and bonds whose sizes are squares.")
        weights, vectors = np.linalg.eigh(_unpaired(self._in_order(spaces), dims))
        return [np.sqrt(w) * v.reshape(dims) for w, v in zip(weights, vectors.T, strict=True) if w > cutoff]

    def __add__(self, other: ConstTensor) -> Any:
        if not isinstance(other, ConstTensor):
            return NotImplemented
        theirs = [other._in_order(self.spaces, array) for array in self._operand(other)._arrays()]
        ours = self._arrays()
        derivatives = ours[1:] + theirs[1:]
        return _tensor(self.spaces, self.sdict, ours[0] + theirs[0], derivatives)

    def __sub__(self, other: ConstTensor) -> Any:
        return self + -1 * other

    def __iadd__(self, other: ConstTensor) -> Any:
        total = self + other
        if type(total) is not type(self):
            return total
        self._store(total._arrays())
        return self

    def __isub__(self, other: ConstTensor) -> Any:
        return self.__iadd__(-1 * other)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ConstTensor) or set(self.spaces) != set(other.spaces):
            return False
        return self.sdict is other.sdict and not any(array.any() for array in (self - other)._arrays())

    def _arrays(self) -> list[Array]:
        """The value, and then the derivative if there is one."""
        return [self.array]

    def _store(self, arrays: list[Array]) -> None:
        self.array = arrays[0]

    def _times(self, other: Any) -> Any:
        if isinstance(other, Number):
            scaled = self.copy()
            scaled._store([array * other for array in self._arrays()])  # type: ignore[operator]
            return scaled
        if not isinstance(other, ConstTensor):
            return super()._times(other)
        if len(other._arrays()) > len(self._arrays()):  # the spaces of a ParamTensor come first
            return other._times(self)
        shared = [space for space in self.spaces if space in other.spaces]
        axes = [self.spaces.index(s) for s in shared], [other.spaces.index(s) for s in shared]
        spaces = [space for space in self.spaces + other.spaces if space not in shared]
        _reserve(math.prod(map(self.sdict._length, spaces)), spaces)
        ConstTensor.contr_count += 1
        left, right = self.shape, other.shape
        return self._bilinear(
            other, lambda a, b: np.tensordot(a.reshape(left), b.reshape(right), axes), spaces
        )

    def _bilinear(
        self, other: ConstTensor, product: Callable[[Array, Array], Array], spaces: list[Hashable]
    ) -> ConstTensor:
        """`product` of the two values, with its derivative by the product rule."""
        terms = [product(derivative, other.array) for derivative in self._arrays()[1:]]
        terms += [product(self.array, derivative) for derivative in other._arrays()[1:]]
        return _tensor(spaces, self.sdict, product(self.array, other.array), terms)

    def _in_order(self, spaces: list[Hashable], array: Array | None = None) -> Array:
        if len(spaces) != len(self.spaces) or set(spaces) != set(self.spaces):
            raise WiringError(f"{self.name!r} has the spaces {self.spaces}; list each once, not {spaces}.")
        return (self.array if array is None else array).transpose(
            [self.spaces.index(s) for s in spaces] or [0]
        )

    def _sides(
        self, inputs: list[Hashable] | None, outputs: list[Hashable] | None
    ) -> tuple[list[Hashable], list[Hashable]]:
        if outputs is None:
            outputs = self.output_spaces if inputs is None else self._others(inputs)
        return self._others(outputs) if inputs is None else list(inputs), list(outputs)

    def _require_matrix(self) -> None:
        if self.bond_spaces:
            raise ArgumentError(f"{self.name!r} is not a matrix: it has the bonds {self.bond_spaces}.")


class ParamTensor(ConstTensor):
    """A constant tensor with a θ-derivative: the matrix `dchoi`, or `darray`, or zero."""

    name_prefix = "PARAM TENSOR "

    def __init__(
        self,
        spaces: list[Hashable],
        choi: Array | None = None,
        sdict: SpaceDict = DEFAULT_SDICT,
        array: Array | None = None,
        name: str | None = None,
        dchoi: Array | None = None,
        darray: Array | None = None,
        output_spaces: list[Hashable] | None = None,
        comb_structure: Structure | None = None,
    ) -> None:
        super().__init__(spaces, choi, sdict, array, name, output_spaces, comb_structure)
        self._derivative = self._read(dchoi, darray)

    @property
    def dtensor(self) -> ConstTensor:
        """The derivative, as a tensor that shares its entries."""
        name = f"{self.name} derivative"
        tensor = ConstTensor(self.spaces, None, self.sdict, None, name, self._outputs, self._teeth)
        tensor.array = self._derivative
        return tensor

    @dtensor.setter
    def dtensor(self, tensor: ConstTensor) -> None:
        self._derivative = tensor._in_order(self.spaces).copy()

    def dchoi(self, spaces: list[Hashable]) -> Array:
        """The derivative as a matrix on `spaces`, in that order."""
        return self.dtensor.choi(spaces)

    def dkrauses(
        self, input_spaces: list[Hashable] | None = None, output_spaces: list[Hashable] | None = None
    ) -> tuple[list[Array], list[Array]]:
        """Kraus operators of the map from the inputs to the outputs, and their derivatives."""
        inputs, outputs = self._sides(input_spaces, output_spaces)
        dims = self._size(inputs), self._size(outputs)
        return dkrauses_from_choi(self.choi(outputs + inputs), self.dchoi(outputs + inputs), dims)

    def reorder(self, new_spaces: list[Hashable]) -> Self:
        """Put the axes in a new order, in place."""
        self._derivative = self._in_order(new_spaces, self._derivative)
        return super().reorder(new_spaces)

    @staticmethod
    def from_const(tensor: ConstTensor, name: str | None = None) -> ParamTensor:
        """The same value, with derivative zero."""
        t = tensor
        return ParamTensor(t.spaces, None, t.sdict, t.array, name or t.name, None, None, t._outputs, t._teeth)

    @staticmethod
    def to_const(tensor: ConstTensor, name: str | None = None) -> ConstTensor:
        """The same value, without a derivative."""
        t = tensor
        return ConstTensor(t.spaces, None, t.sdict, t.array, name or t.name, t._outputs, t._teeth)

    def __radd__(self, other: ConstTensor) -> Any:
        return self + other

    def _arrays(self) -> list[Array]:
        return [self.array, self._derivative]

    def _store(self, arrays: list[Array]) -> None:
        self.array, self._derivative = arrays


def _tensor(spaces: list[Hashable], sdict: SpaceDict, value: Array, terms: list[Array]) -> ConstTensor:
    """A tensor whose derivative is the sum of `terms`, if there are any."""
    if not terms:
        return ConstTensor(spaces, sdict=sdict, array=value)
    return ParamTensor(spaces, sdict=sdict, array=value, darray=np.sum(terms, axis=0))


def of_blocks(
    blocks: Iterable[Array], bonds: list[Hashable], physical: list[Hashable], sdict: SpaceDict, name: str
) -> ConstTensor:
    """The tensor that has one of these matrices on `physical` at each value of the `bonds`."""
    array = np.array([_paired(block, sdict._dims(physical)) for block in blocks])
    return ConstTensor(
        bonds + physical, None, sdict, array.reshape([*map(sdict._length, bonds + physical)]), name
    )

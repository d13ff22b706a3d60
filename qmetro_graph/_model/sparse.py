"""Large arrays that are mostly zero. A `Sparse` stands in for an `Array`, so one formula serves both.

Size and density alone decide how an array is held, so dense and sparse input give the same numbers.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, cast

import numpy as np
from scipy.sparse import csr_array

from .arrays import Array
from .limits import require_memory

SMALL = 2**14  # entries; up to here NumPy is quicker, whatever they are
_DENSITY = 1 / 8
_SLOWER = 16  # a multiplication of sparse matrices, beside one in BLAS
_BYTES = 96  # for each entry of a product, with its derivative and work space
_CURE = "Use fewer or smaller systems"


class Sparse:
    """An immutable array: `values`, none of them zero, at increasing `places` of its flattening in C order.

    A NumPy function that is not in `_FUNCTIONS` gets the dense array, if the memory limit allows it.
    """

    __array_ufunc__ = None

    def __init__(self, shape: Sequence[int], places: Array, values: Array) -> None:
        self.shape, self.places, self.values = tuple(map(int, shape)), places, values
        self.ndim, self.size = len(shape), math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        require_memory(16 * self.size, f"A dense array of shape {self.shape}", _CURE)
        array = np.zeros(self.size, complex)
        array[self.places] = self.values
        return array.reshape(self.shape)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function in _FUNCTIONS and not kwargs:
            return _FUNCTIONS[function](*args)
        return function(*map(_densified, args), **kwargs)

    def __getitem__(self, key: int | slice | None) -> Array:
        """Along the first axis, in steps of one."""
        if key is None:
            return self.reshape(1, *self.shape)
        chosen, stride = range(len(self))[key], math.prod(self.shape[1:])
        first, count = (chosen, 1) if isinstance(chosen, int) else (chosen.start, len(chosen))
        part = slice(*np.searchsorted(self.places, [first * stride, (first + count) * stride]))
        shape = self.shape[1:] if isinstance(chosen, int) else (count, *self.shape[1:])
        return _array(shape, self.places[part] - first * stride, self.values[part])

    def __iter__(self) -> Iterator[Array]:
        return (self[k] for k in range(len(self)))

    def any(self) -> bool:
        return len(self.values) > 0

    def sum(self) -> Any:
        return self.values.sum()

    def conj(self) -> Array:
        return _array(self.shape, self.places, self.values.conj())

    def reshape(self, *shape: Any) -> Array:
        sizes = list(shape[0] if isinstance(shape[0], Sequence) else shape)
        sizes = [self.size // -math.prod(sizes) if size == -1 else size for size in sizes]
        if math.prod(sizes) != self.size:
            raise ValueError(f"cannot reshape an array of shape {self.shape} into {shape}")
        return _array(sizes, self.places, self.values)

    def transpose(self, *axes: int) -> Array:
        shape, index = [self.shape[axis] for axis in axes], np.unravel_index(self.places, self.shape)
        return gathered(shape, np.ravel_multi_index([index[axis] for axis in axes], shape), self.values)

    def swapaxes(self, first: int, second: int) -> Array:
        axes = list(range(self.ndim))
        axes[first], axes[second] = axes[second], axes[first]
        return self.transpose(*axes)

    @property
    def T(self) -> Array:  # noqa: N802
        """Dense, like all that is indexed freely."""
        return np.asarray(self).T

    def __mul__(self, number: complex) -> Array:
        return _without_zeros(self.shape, self.places, self.values * number)

    __rmul__ = __mul__

    def __truediv__(self, number: complex) -> Array:
        return _without_zeros(self.shape, self.places, self.values / number)

    def __add__(self, other: Array) -> Array:
        if other.shape != self.shape:
            raise ValueError(f"cannot add arrays of shapes {self.shape} and {other.shape}")
        if not isinstance(other, Sparse):
            return np.asarray(self) + other
        if np.array_equal(self.places, other.places):
            return _without_zeros(self.shape, self.places, self.values + other.values)
        return gathered(self.shape, np.r_[self.places, other.places], np.r_[self.values, other.values])

    __radd__ = __add__

    def __sub__(self, other: Array) -> Array:
        return self + -1 * other

    def __rsub__(self, other: Array) -> Array:
        return -1 * self + other

    def __matmul__(self, other: Array) -> Array:
        return _matmul(cast(Array, self), other)

    def __rmatmul__(self, other: Array) -> Array:
        return _matmul(other, cast(Array, self))


def _array(shape: Sequence[int], places: Array, values: Array) -> Array:
    return cast(Array, Sparse(shape, places, values))


def _without_zeros(shape: Sequence[int], places: Array, values: Array) -> Array:
    kept = slice(None) if values.all() else values != 0
    return _array(shape, places[kept], values[kept])


def _require_places(shape: Sequence[int]) -> None:
    if math.prod(shape) >= 2**62:  # its places would overflow
        require_memory(16 * math.prod(shape), f"An array of shape {tuple(shape)}", _CURE)


def gathered(shape: Sequence[int], places: Array, values: Array) -> Array:
    """The sparse array with these entries, in any order. Those at one place add up."""
    _require_places(shape)
    order = np.argsort(places, kind="stable")
    places, values = places[order].astype(np.int64, copy=False), values[order].astype(complex, copy=False)
    starts = np.flatnonzero(np.diff(places, prepend=-1))
    if len(starts) < len(places):
        places, values = places[starts], np.add.reduceat(values, starts)
    return _without_zeros(shape, places, values)


def from_scipy(matrix: Any) -> Array:
    _require_places(matrix.shape)
    matrix = matrix.tocoo()
    index = matrix.coords if hasattr(matrix, "coords") else (matrix.row, matrix.col)
    return gathered(matrix.shape, np.ravel_multi_index(index, matrix.shape), matrix.data)


def to_scipy(array: Array) -> csr_array:
    """A row for each index of the first axis."""
    own, width = as_sparse(array), math.prod(array.shape[1:])
    starts = np.searchsorted(own.places, width * np.arange(len(own) + 1))
    return csr_array((own.values.copy(), own.places % width, starts), (len(own), width))


def as_sparse(array: Array) -> Sparse:
    if isinstance(array, Sparse):
        return array
    places = np.flatnonzero(array != 0)
    return Sparse(array.shape, places, array.reshape(-1)[places].astype(complex, copy=False))


def entries(array: Array) -> Array:
    """An array that holds at least the entries that are not zero, in their order."""
    return array.values if isinstance(array, Sparse) else array


def held(*arrays: Array) -> list[Array]:
    """Arrays of one shape: all sparse if they are large and mostly zero, and else all dense."""
    size = arrays[0].size
    if size > SMALL and all(np.count_nonzero(array) <= _DENSITY * size for array in arrays):
        return [cast(Array, as_sparse(array)) for array in arrays]
    return [np.asarray(array) for array in arrays]


def identity_like(matrix: Array) -> Array:
    size = matrix.shape[-1]
    if not isinstance(matrix, Sparse):
        return np.eye(size)
    return _array((size, size), (size + 1) * np.arange(size), np.ones(size, complex))


def on_one_pattern(arrays: Sequence[Array]) -> tuple[Array, Array]:
    """The places where any of these is not zero, and a row of each one's entries there."""
    parts = [as_sparse(array) for array in arrays]
    places = np.unique(np.concatenate([part.places for part in parts]))
    vectors = np.zeros((len(parts), len(places)), complex)
    for vector, part in zip(vectors, parts, strict=True):
        vector[np.searchsorted(places, part.places)] = part.values
    return places, vectors


def aligned(arrays: Sequence[Array]) -> tuple[list[Array], Callable[[Array], Array]]:
    """Dense arrays that hold the entries where any of these is not zero, and the way back from one."""
    if not all(isinstance(array, Sparse) for array in arrays):
        return [np.asarray(array) for array in arrays], lambda array: array
    places, vectors = on_one_pattern(arrays)
    return list(vectors), lambda vector: _without_zeros(arrays[0].shape, places, vector)


def rows_on_support(*stacks: Array) -> tuple[Array, list[Any]]:
    """The places where any operator has an entry, and each stack as rows on those, of NumPy or of SciPy."""
    width = math.prod(stacks[0].shape[1:])
    if not any(isinstance(stack, Sparse) for stack in stacks):
        return np.arange(width), [stack.reshape(len(stack), -1) for stack in stacks]
    rows = [to_scipy(stack) for stack in stacks]
    places, columns = np.unique(np.concatenate([own.indices for own in rows]), return_inverse=True)
    parts = zip(rows, np.split(columns, np.cumsum([own.nnz for own in rows])[:-1]), strict=True)
    return places, [csr_array((own.data, at, own.indptr), (own.shape[0], len(places))) for own, at in parts]


def _offsets(array: Sparse, term: str, sizes: dict[str, int], *targets: str) -> list[Array]:
    """What the indices of each entry add to its place in arrays with the indices of each target."""
    found = [np.zeros(len(array.places), np.int64) for _ in targets]
    for k, index in enumerate(term):
        if sizes[index] > 1:
            own = array.places // math.prod(array.shape[k + 1 :]) % sizes[index]
            for total, target in zip(found, targets, strict=True):
                if index in target:
                    total += own * math.prod(sizes[later] for later in target.partition(index)[2])
    return found


def _contract(spec: str, a: Array, b: Array, what: str, cure: str) -> Array | None:
    """The einsum of two arrays, which sums the indices that they share; None if it is better done densely."""
    first, second, result = spec.replace("->", ",").split(",")
    sizes = dict(zip(first + second, a.shape + b.shape, strict=True))
    shape, dense_work = [sizes[index] for index in result], math.prod(sizes.values())
    if max(a.size, b.size, math.prod(shape)) <= SMALL:
        return None
    if _SLOWER * int(np.count_nonzero(a)) * int(np.count_nonzero(b)) > a.size * b.size:
        return None
    _require_places(shape)
    shared = "".join(index for index in first if index not in result)
    left, right = as_sparse(a), as_sparse(b)
    (rows, inner), (columns, outer) = (
        _offsets(own, term, sizes, result, shared) for own, term in ((left, first), (right, second))
    )
    (rows, row), (columns, column), (links, link) = (
        np.unique(keys, return_inverse=True) for keys in (rows, columns, np.r_[inner, outer])
    )
    inner, outer = link[: len(inner)], link[len(inner) :]
    work = int(np.bincount(inner, minlength=len(links)) @ np.bincount(outer, minlength=len(links)))
    if _SLOWER * work > dense_work:
        return None
    require_memory(_BYTES * min(work, len(rows) * len(columns)), what, cure)
    product = (
        csr_array((left.values, (row, inner)), (len(rows), len(links)))
        @ csr_array((right.values, (outer, column)), (len(links), len(columns)))
    ).tocoo()
    return gathered(shape, rows[product.row] + columns[product.col], product.data)


def einsum(
    spec: str, a: Array, b: Array, what: str = "A product of operators", cure: str = _CURE, plan: bool = True
) -> Array:
    """`np.einsum` of two arrays. The result is sparse if it is large and they are mostly zero."""
    if a.size * b.size > SMALL:
        if (product := _contract(spec, a, b, what, cure)) is not None:
            return product
        sizes = dict(zip(spec.partition("->")[0].replace(",", ""), a.shape + b.shape, strict=True))
        require_memory(_BYTES * math.prod(sizes[index] for index in spec.partition("->")[2]), what, cure)
    return np.einsum(spec, np.asarray(a), np.asarray(b), optimize=plan)


def _matmul(a: Array, b: Array) -> Array:
    """Of two matrices, or of a stack and a matrix in either order."""
    first, second = "k" * (a.ndim - 2), "l" * (b.ndim - 2)
    return einsum(f"{first}om,{second}mi->{first}{second}oi", a, b)


def _concatenate(arrays: Sequence[Array]) -> Array:
    parts = [as_sparse(array) for array in arrays]
    if any(part.shape[1:] != parts[0].shape[1:] for part in parts):
        raise ValueError("the arrays differ in shape")
    shape = (sum(map(len, parts)), *parts[0].shape[1:])
    _require_places(shape)
    starts = np.cumsum([0, *(part.size for part in parts)])
    places = np.concatenate([part.places + start for part, start in zip(parts, starts, strict=False)])
    return _array(shape, places, np.concatenate([part.values for part in parts]))


def _densified(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_densified, value))
    return np.asarray(value) if isinstance(value, Sparse) else value


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.array_equal: lambda a, b: a.shape == b.shape and not (a - b).any(),
    np.concatenate: _concatenate,
    np.count_nonzero: lambda array: len(array.values),
    np.linalg.norm: lambda array: np.linalg.norm(array.values),
    np.vdot: lambda a, b: np.vdot(*aligned([a, b])[0]),
    np.zeros_like: lambda array: array * 0,
}

"""The register of named spaces that tensors are indexed by."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any, ClassVar

import numpy as np

from ..._inputs import as_count


class SpaceDict:
    """The dimension of each named space. A space is physical (a quantum system) or a bond."""

    counter = 0
    _constant: ClassVar[Any]  # ConstTensor, set in tensors.py: its default `sdict` is one of this class

    def __init__(self, name: str = "") -> None:
        self.name = name or str(SpaceDict.counter)
        SpaceDict.counter += not name
        self.spaces: dict[Hashable, int] = {}
        self.bond_spaces: set[Hashable] = set()
        self.prime = "prime"
        self.primed_spaces: dict[Hashable, Hashable] = {}

    def get_dimension(self, space: Hashable) -> int:
        """The dimension of `space`; also `sdict[space]`."""
        return self.spaces[space]

    def set_dimension(self, space: Hashable, dimension: int) -> None:
        """Declare a physical space; also `sdict[space] = dimension`."""
        self.spaces[space] = as_count(dimension, f"The dimension of space {space!r}")
        self.bond_spaces.discard(space)

    __getitem__ = get_dimension
    __setitem__ = set_dimension

    def set_bond(self, space: Hashable, dim: int) -> None:
        """Declare a bond."""
        self.set_dimension(space, dim)
        self.bond_spaces.add(space)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.spaces)

    def __contains__(self, space: Hashable) -> bool:
        return space in self.spaces

    def __str__(self) -> str:
        return f"SpaceDict {self.name!r}: {self.spaces}"

    @property
    def irange(self) -> dict[Hashable, int]:
        """The length of each space's axis: d² if it is physical (index d·row + column), d for a bond."""
        return {space: self._length(space) for space in self}

    def _dims(self, spaces: Iterable[Hashable]) -> list[int]:
        return [self[space] for space in spaces]

    def _length(self, space: Hashable) -> int:
        return self[space] if space in self.bond_spaces else self[space] ** 2

    def arrange_spaces(self, shape: int | tuple[int, ...], dim: int, prefix: Hashable = "SPACE") -> list[Any]:
        """Declare physical spaces `(prefix, i, j, ...)`, and return their names as nested lists."""
        return self._arrange(shape, dim, prefix, self.set_dimension)

    def arrange_bonds(self, shape: int | tuple[int, ...], dim: int, prefix: Hashable = "BOND") -> list[Any]:
        """Declare bonds `(prefix, i, j, ...)`, and return their names as nested lists."""
        return self._arrange(shape, dim, prefix, self.set_bond)

    def _arrange(self, shape: Any, dim: int, prefix: Hashable, declare: Any) -> Any:
        sizes = tuple(shape) if np.iterable(shape) else (shape,)
        stem = prefix if isinstance(prefix, tuple) else (prefix,)
        if not sizes:
            declare(stem, dim)
            return stem
        return [self._arrange(sizes[1:], dim, (*stem, i), declare) for i in range(sizes[0])]

    def primed(self, space: Hashable) -> Hashable:
        """The name of the second copy of `space`."""
        return (space, self.prime)

    def make_primed(self, *spaces: Hashable) -> None:
        """Declare the second copy of each space."""
        for space in spaces:
            declare = self.set_bond if space in self.bond_spaces else self.set_dimension
            declare(self.primed(space), self[space])
            self.primed_spaces[self.primed(space)] = space

    def unprimed(self, space: Hashable) -> Hashable:
        """The space that `space` is a declared copy of, or else `space` itself."""
        return self.primed_spaces.get(space, space)

    def ctensor(self, spaces: list[Hashable], **kwargs: Any) -> Any:
        """A `ConstTensor` on these spaces."""
        return self._constant(spaces, sdict=self, **kwargs)

    def choi_identity(self, spaces: list[Hashable] | None = None, **kwargs: Any) -> Any:
        """The identity matrix on these spaces: contracting with it traces them out."""
        tensor = self.zero(spaces, **kwargs)
        tensor.update_choi(tensor.spaces, np.eye(tensor.dimension))
        return tensor

    def zero(self, spaces: list[Hashable] | None = None, **kwargs: Any) -> Any:
        """A tensor of zeros."""
        return self.ctensor(spaces or [], **kwargs)


DEFAULT_SDICT = SpaceDict("default")

"""What all tensors share: named axes, a direction for each, and contraction."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Hashable, Iterable
from numbers import Number
from typing import Any, Self, TypeAlias

from qmetro_graph import ArgumentError, WiringError

from ._spaces import DEFAULT_SDICT, SpaceDict

Structure: TypeAlias = list[tuple[list[Hashable], list[Hashable]]]
SpaceMap: TypeAlias = Callable[[Hashable], Hashable]


class GeneralTensor:
    """The base of the tensor classes. It has axes but no value, and cannot be contracted itself.

    Args:
        spaces: The name of each axis, in order.
        sdict: Where those names are declared.
        name: The tensor's name in a network; automatic if None.
        output_spaces: The physical spaces that leave the tensor. The others enter it.
        comb_structure: `(inputs, outputs)` of each tooth, if the tensor is a comb.
    """

    counter = 0
    name_prefix = "GENERAL TENSOR "
    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to __rmul__

    def __init__(
        self,
        spaces: list[Hashable],
        sdict: SpaceDict = DEFAULT_SDICT,
        name: str | None = None,
        output_spaces: list[Hashable] | None = None,
        comb_structure: Structure | None = None,
    ) -> None:
        self.sdict = sdict
        self.name = name if name is not None else f"{self.name_prefix}{GeneralTensor.counter}"
        GeneralTensor.counter += name is None
        self._spaces = list(spaces)
        if unknown := [space for space in self._spaces if space not in sdict]:
            raise WiringError(
                f"Tensor {self.name!r} uses the undeclared spaces {unknown}. Declare them, as in "
                "sdict[space] = 2, and pass that SpaceDict as sdict."
            )
        if len(set(self._spaces)) < len(self._spaces):
            raise WiringError(f"Tensor {self.name!r} lists a space twice: {self._spaces}.")
        self._outputs: list[Hashable] = []
        self._teeth: Structure | None = None
        self.output_spaces = output_spaces or []
        if comb_structure is not None:
            self.comb_structure = comb_structure

    @property
    def spaces(self) -> list[Hashable]:
        """The name of each axis, in order."""
        return self._spaces

    @property
    def physical_spaces(self) -> list[Hashable]:
        """The spaces that are quantum systems."""
        return [space for space in self._spaces if space not in self.sdict.bond_spaces]

    @property
    def bond_spaces(self) -> list[Hashable]:
        """The spaces that are bonds."""
        return [space for space in self._spaces if space in self.sdict.bond_spaces]

    @property
    def output_spaces(self) -> list[Hashable]:
        """The physical spaces that leave the tensor."""
        return list(self._outputs)

    @output_spaces.setter
    def output_spaces(self, spaces: list[Hashable]) -> None:
        self._outputs, self._teeth = self._physical(spaces, "output_spaces"), None

    @property
    def input_spaces(self) -> list[Hashable]:
        """The physical spaces that are not outputs."""
        return self._others(self._outputs)

    @input_spaces.setter
    def input_spaces(self, spaces: list[Hashable]) -> None:
        self.output_spaces = self._others(self._physical(spaces, "input_spaces"))

    @property
    def comb_structure(self) -> Structure | None:
        """`(inputs, outputs)` of each tooth, or None."""
        return self._teeth

    @comb_structure.setter
    def comb_structure(self, structure: Structure | None) -> None:
        if structure is None:
            self._teeth = None
            return
        teeth = [(list(inputs), list(outputs)) for inputs, outputs in structure]
        listed = self._physical([s for inputs, outputs in teeth for s in inputs + outputs], "comb_structure")
        if missing := self._others(listed):
            raise WiringError(f"The comb_structure of {self.name!r} puts {missing} in no tooth.")
        self._outputs, self._teeth = [space for _, outputs in teeth for space in outputs], teeth

    @property
    def dimensions(self) -> list[int]:
        """The dimension of each space."""
        return self.sdict._dims(self.spaces)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(map(self.sdict._length, self.spaces))

    @property
    def dimension(self) -> int:
        """The product of the dimensions of the spaces."""
        return self._size(self._spaces)

    @property
    def physical_dim(self) -> int:
        """The product of the dimensions of the physical spaces."""
        return self._size(self.physical_spaces)

    @property
    def input_dim(self) -> int:
        """The dimension of all inputs together."""
        return self._size(self.input_spaces)

    @property
    def output_dim(self) -> int:
        """The dimension of all outputs together."""
        return self._size(self._outputs)

    @property
    def is_choi_like(self) -> bool:
        """Whether the tensor has no bond, and so is a matrix."""
        return not self.bond_spaces

    @property
    def is_comb(self) -> bool:
        """Whether the tensor has more than one tooth."""
        return self._teeth is not None and len(self._teeth) > 1

    def contr(self, *others: Any) -> Any:
        """Contract every shared space, from left to right; also `a * b`. A variable makes it a network."""
        product: Any = self
        for other in map(self._operand, others):
            product = product._times(other)
        return product

    def kron(self, *others: Any) -> Any:
        """The product with tensors that share no space."""
        product = self
        for other in others:
            if shared := [s for s in getattr(other, "spaces", []) if s in product.spaces]:
                raise WiringError(f"kron needs separate spaces, but {shared} are shared. Use contr.")
            product = product.contr(other)
        return product

    def __mul__(self, other: Any) -> Any:
        return self.contr(other)

    def __rmul__(self, other: Any) -> Any:
        return self.contr(other)

    def choi_trace(self, *spaces: Hashable, full: bool = False) -> Any:
        """The partial trace over `spaces`, or with `full` over all that are open."""
        return self.contr(self.sdict.choi_identity(self._open_spaces() if full else list(spaces)))

    def copy(self) -> Self:
        """An independent copy, with the same name and the same `SpaceDict`."""
        return copy.deepcopy(self, {id(self.sdict): self.sdict})

    def respace(
        self,
        spaces: list[Hashable] | None = None,
        space_map: SpaceMap | None = None,
        sdict: SpaceDict | None = None,
        name: str | None = None,
    ) -> Self:
        """A copy whose axes are renamed, by a list in the order of `.spaces` or by a function."""
        if spaces is None and space_map is not None:
            spaces = [space_map(space) for space in self.spaces]
        if spaces is None:
            raise ArgumentError("respace needs the new names: give spaces or space_map.")
        frame = GeneralTensor(spaces, self.sdict if sdict is None else sdict, self.name)
        if frame.shape != self.shape:
            raise WiringError(f"The spaces {spaces} have the shape {frame.shape}, not {self.shape}.")
        new, renamed = self.copy(), dict(zip(self.spaces, spaces, strict=True))
        new.sdict, new._spaces, new.name = frame.sdict, frame.spaces, name or self.name
        new._outputs = [renamed[space] for space in self._outputs]
        if self._teeth is not None:
            new._teeth = [
                ([renamed[s] for s in ins], [renamed[s] for s in outs]) for ins, outs in self._teeth
            ]
        return new

    def __str__(self) -> str:
        return f"{type(self).__name__} {self.name!r} on {self.spaces}"

    def _operand(self, other: Any) -> Any:
        """`other`, if it is something that this tensor can be contracted with."""
        if GeneralTensor in (type(self), type(other)) or not isinstance(other, GeneralTensor | Number):
            raise ArgumentError(
                f"Cannot contract {type(self).__name__} with {type(other).__name__}. Use a ConstTensor, "
                "ParamTensor, VarTensor, TensorNetwork or number."
            )
        if isinstance(other, GeneralTensor) and other.sdict is not self.sdict:
            raise WiringError(f"{self.name!r} and {other.name!r} have different SpaceDicts; give both one.")
        return other

    def _open_spaces(self) -> list[Hashable]:
        return self.physical_spaces

    def _size(self, spaces: Iterable[Hashable]) -> int:
        return math.prod(self.sdict._dims(spaces))

    def _others(self, spaces: list[Hashable]) -> list[Hashable]:
        return [space for space in self.physical_spaces if space not in spaces]

    def _physical(self, spaces: Iterable[Hashable], what: str) -> list[Hashable]:
        listed = list(spaces)
        if len(set(listed) & set(self.physical_spaces)) < len(listed):
            raise WiringError(
                f"{what} of {self.name!r} must name distinct spaces among {self.physical_spaces}; "
                f"got {listed}."
            )
        return listed

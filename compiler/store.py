"""The buffers and index tables of a flat program, and the prelude that fills those that never change."""

from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeAlias

import numpy as np

from qmetro_graph._model.arrays import Array

from .instructions import Instruction
from .network import Constant, Form

Group: TypeAlias = tuple[int, ...]
"""Some of a plan's indices, in the order in which a buffer has them."""

FIXED = -1
"""Stands for the buffer of a fixed result until it is known to be new."""


class Message(NamedTuple):
    """What a part of the network sends to the rest: a matrix over two groups, for each layer."""

    buffers: dict[int, int]
    rows: Group
    is_stacked: bool = False  # with a matrix for each point: both ends of its edge take part in their sum


class Store:
    """Hands out buffers and tables. Number 0 of each is empty, for instructions without that operand."""

    def __init__(self) -> None:
        self.buffer_sizes = [0]
        self.prelude: list[Instruction] = []
        self.constants: dict[tuple[Constant, Form], tuple[int, ...]] = {}
        self._scratch: dict[Hashable, int] = {}
        self._fixed: dict[Hashable, int] = {}
        self._tables: list[Array] = [np.zeros(0, np.int32)]
        self._places: dict[Hashable, tuple[int, int]] = {}
        self._table_end = 0

    def buffer(self, size: int) -> int:
        self.buffer_sizes.append(size)
        return len(self.buffer_sizes) - 1

    def scratch(self, name: Hashable, size: int) -> int:
        """A buffer that all who use this name share."""
        if name not in self._scratch:
            self._scratch[name] = self.buffer(size)
        buffer = self._scratch[name]
        self.buffer_sizes[buffer] = max(self.buffer_sizes[buffer], size)
        return buffer

    @property
    def shared(self) -> tuple[int, ...]:
        """Those that `scratch` gave. A write that follows a read of one does not build on what it held."""
        return tuple(self._scratch.values())

    def constant(self, constant: Constant, form: Form, sizes: list[int]) -> tuple[int, ...]:
        """The buffers to which a fixed tensor's `layers` in this form are written."""
        if (constant, form) not in self.constants:
            self.constants[constant, form] = tuple(map(self.buffer, sizes))
        return self.constants[constant, form]

    def fixed(self, steps: list[Instruction], size: int) -> int:
        """The buffer that holds a fixed result; `steps` write to `FIXED`. Each is computed once."""
        key = tuple(steps)
        if key not in self._fixed:
            self._fixed[key] = target = self.buffer(size)
            self.prelude += [s._replace(target=target) if s.target == FIXED else s for s in steps]
        return self._fixed[key]

    def table(self, build: Callable[..., Array], *arguments: Hashable) -> tuple[int, int]:
        """The start and length of an index table, built once."""
        key = (build, arguments)
        if key not in self._places:
            self._tables.append(build(*arguments))
            self._places[key] = (self._table_end, len(self._tables[-1]))
            self._table_end += len(self._tables[-1])
        return self._places[key]

    def tables(self) -> Array:
        return np.concatenate(self._tables, dtype=np.int32)

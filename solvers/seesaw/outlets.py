"""Where an objective meets a machine: it reads the outputs at the roots, and writes the seed there."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler.network import Role
from qmetro_graph.compiler.realform import wire_coefficients, wire_operator
from qmetro_graph.compiler.routine import Routine

from .layout import Layout


class Output(NamedTuple):
    """(ρ, ρ̇) at a dense measurement, or the vectors (p, ṗ) behind a POVM.

    With several parameters, `derivative` has one for each. An MPO then has the operators L_a on its last
    bond, and gives their moments: Tr(ρ L_a L_b), and Tr(ρ̇_k L_a) in row k.
    """

    value: Array
    derivative: Array
    is_moments: bool = False


class Outlet:
    """One root of a network with several parameters."""

    def __init__(self, routine: Routine, root: int, addresses: Array, layouts: list[Layout]) -> None:
        shape, leaf = routine.network.sites[root].shape, routine.messages.leaves[root]
        self._layouts, self._role = layouts, shape.role
        self._dims = [dim for dim in shape.dims if dim > 1]
        sizes = routine.messages.buffer_sizes[list(leaf.tensors)]
        first, second = (
            np.argsort(routine.messages.tables[start:][:size])
            for start, size in zip(leaf.tables, sizes, strict=True)
        )
        own, linear = leaf.tensors if shape.role == Role.MOMENTS else leaf.tensors[::-1]
        seeds, slopes = zip((linear, leaf.environments[1]), *leaf.further, strict=True)
        self._outputs = addresses[leaf.environments[0]] + first, addresses[list(slopes), None] + second
        self._seeds = addresses[own] + first, addresses[list(seeds), None] + second

    @property
    def _memory(self) -> Array:
        return self._layouts[0].memory

    def _matrices(self, forms: Array) -> Array:
        tensor, count = forms.reshape(len(forms), *self._dims, *self._dims), len(self._dims)
        for leg in range(1, 1 + count):
            tensor = wire_operator(tensor, leg, count + leg)
        side = round(forms.shape[1] ** 0.5)
        return tensor.reshape(-1, side, side)

    def _forms(self, matrices: Array) -> Array:
        tensor, count = matrices.reshape(len(matrices), *self._dims, *self._dims), len(self._dims)
        for leg in range(1, 1 + count):
            tensor = wire_coefficients(tensor, leg, count + leg)
        return tensor.real.reshape(len(matrices), -1)

    def read(self) -> Output:
        """Take the output, which sets it back to zero."""
        value, slopes = (self._memory[places] for places in self._outputs)
        for places in self._outputs:
            self._memory[places] = 0.0
        if self._role == Role.SCORE:
            return Output(value, slopes)
        if self._role == Role.MOMENTS:  # the bond's own matrix is Tr(ρ L_b L_a)
            return Output(self._matrices(value[None])[0].T, slopes, is_moments=True)
        matrices = self._matrices(np.vstack([value, slopes]))
        return Output(matrices[0], matrices[1:])

    def write(self, square: Array, linear: Array) -> None:
        """The seed of 2 Σ_k Tr(derivative_k · linear_k) − Tr(value · square)."""
        if self._role == Role.MOMENTS:
            square = self._forms(square.T[None])[0]
        elif self._role == Role.SCORE:
            square = -0.5 * square
        else:
            forms = self._forms(np.concatenate([square[None], linear]))
            square, linear = -0.5 * forms[0], forms[1:]
        self._memory[self._seeds[0]], self._memory[self._seeds[1]] = square, linear


class Outlets:
    """All the roots that are solved for. `roots` numbers their variables, for the kernels of `ports`.

    `hint` is the objective's own, from one call to the next. A machine drops it whenever a move begins, so
    that a job stays a function of its description.
    """

    def __init__(self, routine: Routine, layouts: list[Layout], addresses: Array, variable_of: Array) -> None:
        self._routine, self._addresses, network = routine, addresses, routine.network
        self._layouts = layouts
        self.roots = variable_of[[i for i in network.roots if network.sites[i].shape.role.is_solved]]
        self.hint: Array | None = None

    @property
    def layout(self) -> Layout:
        """The first lane's, whose memory moves when others join."""
        return self._layouts[0]

    @cached_property
    def each(self) -> list[Outlet]:
        routine = self._routine
        return [Outlet(routine, root, self._addresses, self._layouts) for root in routine.network.roots]

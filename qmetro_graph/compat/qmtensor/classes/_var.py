"""Tensors that the optimiser chooses."""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from qmetro_graph import ArgumentError

from ...qtools import choi_from_krauses
from ...utils import _gaussian, get_random_hermitian_matrix
from ._const import ConstTensor, of_blocks
from ._general import Structure
from ._network import Factor
from ._spaces import DEFAULT_SDICT, SpaceDict


class VarTensor(Factor):
    """A variable: a pre-SLD if `is_measurement`, else a state, channel or comb. With bonds, one site.

    A site of a state belongs to |ψ⟩⟨ψ|, so its bonds have the square of the MPS bond dimension.
    """

    name_prefix = "VAR TENSOR "

    def __init__(
        self,
        spaces: list[Hashable],
        sdict: SpaceDict = DEFAULT_SDICT,
        name: str | None = None,
        output_spaces: list[Hashable] | None = None,
        is_unital: bool = False,
        is_measurement: bool = False,
        comb_structure: Structure | None = None,
    ) -> None:
        super().__init__(spaces, sdict, name, output_spaces, comb_structure)
        self.is_unital, self.is_measurement = is_unital, is_measurement

    def random_choi(self, name: str | None = None) -> ConstTensor:
        """A random channel from the inputs to the outputs; a unitary one if `is_unital`."""
        return self._random_teeth([(self.input_spaces, self.output_spaces)], name)

    def random_comb(self, name: str | None = None) -> ConstTensor:
        """A random comb, made of independent teeth."""
        return self._random_teeth(self.comb_structure or [(self.input_spaces, self.output_spaces)], name)

    def random_mps_element(self, name: str | None = None) -> ConstTensor:
        """A random site of a pure state."""
        site = _gaussian(*map(math.isqrt, self.shape))
        site /= np.linalg.norm(site)
        return ConstTensor.from_mps(site, self.spaces, self.sdict, self.output_spaces, name or self.name)

    def random_sld(self, name: str | None = None) -> ConstTensor:
        """A random pre-SLD, or site of one: Hermitian at each value of the bonds."""
        bonds, physical = self.bond_spaces, self.physical_spaces
        blocks = [get_random_hermitian_matrix(self.physical_dim) for _ in range(self._size(bonds))]
        return of_blocks(blocks, bonds, physical, self.sdict, name or self.name).reorder(self.spaces)

    def _random_teeth(self, teeth: Structure, name: str | None) -> ConstTensor:
        product = self.sdict.choi_identity()
        for inputs, outputs in teeth:
            d_in, d_out = self._size(inputs), self._size(outputs)
            if self.is_unital and d_in != d_out:
                raise ArgumentError(f"{self.name!r} cannot be unital: it maps dimension {d_in} to {d_out}.")
            isometry = np.linalg.qr(_gaussian(d_out * (1 if self.is_unital else d_in * d_out), d_in))[0]
            choi = choi_from_krauses(list(isometry.reshape(-1, d_out, d_in)))
            product = product * ConstTensor(outputs + inputs, choi, self.sdict)
        product.reorder(self.output_spaces + self.input_spaces)
        product.name, product._outputs, product._teeth = name or self.name, self.output_spaces, self._teeth
        return product

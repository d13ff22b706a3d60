"""Sites of one size that are functions of angles: their tensors, and the way back from their environments."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.linalg import dagger
from qmetro_graph.compiler.dials import Dial
from qmetro_graph.compiler.drives import Drive
from qmetro_graph.compiler.exponential import COPIES, ordered_exponential
from qmetro_graph.compiler.kraus import depolarised
from qmetro_graph.compiler.network import Shape


class Bank(Protocol):
    """Sites whose angles have the numbers `places` (site, angle) among all."""

    places: Array

    def write(self, angles: Array, inner: Array, memory: Array, is_exact: bool) -> None:
        """Put the tensors in the executor's vector or its memory: exactly, or as a search needs them."""

    def pull(self, slopes: Array, memory: Array) -> tuple[Array, Array]:
        """The gradient by each angle and an estimate of the curvature, from the executor's or its memory."""


class Gates:
    """Unitaries, as isometries W = Uᵀ that lie in the executor's vector from `starts` on."""

    def __init__(self, dials: Sequence[Dial], places: Array, starts: Array) -> None:
        dials = dials[:1] if len(set(dials)) == 1 else dials
        self.places, self._starts, side = places, starts, dials[0].generators.shape[-1]
        self._generators = np.array([dial.generators.reshape(-1, side**2) for dial in dials]).view(float)
        self._norms, self._shape = np.array([dial.norms for dial in dials]), (len(places), side, side)
        self._entries = starts[:, None] + np.arange(2 * side**2)
        self._spectra = np.linalg.eigh([dial.generators[0] for dial in dials])

    def write(self, angles: Array, inner: Array, memory: Array, is_exact: bool) -> None:
        if angles.shape[1] == 1:
            energies, basis = angles * self._spectra[0], self._spectra[1]
        else:
            hamiltonians = (angles[:, None] @ self._generators).view(complex).reshape(self._shape)
            energies, basis = np.linalg.eigh(hamiltonians)
        self._energies, self._basis = energies, basis
        transposes = (basis.conj() * np.exp(-1j * energies)[:, None]) @ basis.swapaxes(1, 2)
        inner[self._entries] = transposes.reshape(len(angles), -1).view(float)

    def pull(self, slopes: Array, memory: Array) -> tuple[Array, Array]:
        """In the eigenbasis of H, dU is dH times the divided differences of exp(−iE)."""
        energies, basis = self._energies, self._basis
        by_unitary = slopes[0][self._entries].view(complex).reshape(self._shape).swapaxes(1, 2)
        half, gaps = np.exp(0.5j * energies), energies[:, :, None] - energies[:, None]
        divided = 1j * half[:, :, None] * half[:, None] * np.sinc(gaps / (2 * np.pi))
        by_hamiltonian = basis @ (divided * (dagger(basis) @ by_unitary @ basis)) @ dagger(basis)
        gradient = self._generators @ by_hamiltonian.reshape(len(gaps), -1).view(float)[:, :, None]
        return gradient[:, :, 0], slopes[1][self._starts, None] * self._norms


class Drives:
    """Driven steps, whose layers the executor only multiplies. The search's noise would not help them.

    Args:
        dials: That of each distinct tensor.
        edges: Of its slices.
        shape: Their shape.
        places: As for a `Bank`.
        owners: The tensor at each site, rising.
        addresses: (tensor or environment, layer, site, point, entry).
    """

    def __init__(
        self,
        dials: Sequence[Drive],
        edges: Sequence[Array],
        shape: Shape,
        places: Array,
        owners: Array,
        addresses: Array,
    ) -> None:
        self.places, self._dials, self._shape, self._owners = places, dials, shape, owners
        (layers, points, _, *matrix), slices = dials[0].terms.shape, len(edges[0]) - 1
        self._whole = (len(dials), layers, points, slices, *matrix)
        size = 8 * (COPIES + places.shape[1]) * int(np.prod(self._whole))
        require_memory(size, f"Driving {dials[0].name!r} and its like", "Use fewer steps or levels")
        distinct = 1 if len(set(dials)) == 1 else len(dials)
        parts = np.array([dial.exponents(own) for dial, own in zip(dials[:distinct], edges, strict=False)])
        flat = parts.reshape(distinct, 1 + places.shape[1], -1)
        self._base, self._directions = flat[:, :1].copy(), flat[:, 1:].copy()
        (self._tensors, self._environments), self._firsts = addresses, np.unique(owners, return_index=True)[1]
        self._norms = np.array([dial.norms for dial in dials])

    def write(self, angles: Array, inner: Array, memory: Array, is_exact: bool) -> None:
        if is_exact:
            made = np.stack([dial.exact(own) for dial, own in zip(self._dials, angles, strict=True)], axis=1)
        else:
            exponents = (self._base + angles[:, None] @ self._directions).reshape(self._whole)
            made, self._back = ordered_exponential(exponents.swapaxes(0, 1))
        self._made = made
        memory[self._tensors] = made[:, self._owners].reshape(self._tensors.shape)

    def pull(self, slopes: Array, memory: Array) -> tuple[Array, Array]:
        """As for a control, what F would lose by depolarisation here estimates the curvature."""
        taken, made = memory[self._environments], self._made
        memory[self._environments] = 0.0
        if len(self._firsts) < len(self._owners):
            taken = np.add.reduceat(taken, self._firsts, axis=1)
        taken = taken.reshape(made.shape)
        coherent = taken - depolarised(taken, self._shape)
        by_exponents = self._back(taken).swapaxes(0, 1)
        gradient = (self._directions @ by_exponents.reshape(len(self._dials), -1, 1))[:, :, 0]
        losses = 2 * np.abs(np.einsum("lspio,lspio->s", coherent, made))[:, None]
        return gradient, (losses * self._norms + np.abs(gradient) * np.sqrt(self._norms)) / self._shape.d_in

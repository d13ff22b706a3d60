"""Sites that are functions of angles: their tensors before a contraction, and the chain rule after it.

Sites of one size are computed together, as a bank. Only quasi-Newton steps move angles.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Protocol

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.linalg import dagger
from qmetro_graph.compiler.dials import Dial
from qmetro_graph.compiler.network import Network, Role

from .angles import Coordinates
from .binding import groups_of
from .tuning import TUNING as T


class Bank(Protocol):
    """Sites whose angles have the numbers `places` (site, angle) among all."""

    places: Array

    def write(self, angles: Array, inner: Array) -> None:
        """Put the tensors where the executor finds them."""

    def pull(self, slopes: Array) -> tuple[Array, Array]:
        """The gradient by each angle, and an estimate of the curvature, from the environments."""


class Gates:
    """Unitaries, as isometries W = Uᵀ that lie in the executor's vector from `starts` on."""

    def __init__(self, dials: Sequence[Dial], places: Array, starts: Array) -> None:
        dials = dials[:1] if len(set(dials)) == 1 else dials
        self.places, self._starts, side = places, starts, dials[0].generators.shape[-1]
        self._generators = np.array([dial.generators.reshape(-1, side**2) for dial in dials]).view(float)
        self._norms, self._shape = np.array([dial.norms for dial in dials]), (len(places), side, side)
        self._entries = starts[:, None] + np.arange(2 * side**2)
        self._spectra = np.linalg.eigh([dial.generators[0] for dial in dials])

    def write(self, angles: Array, inner: Array) -> None:
        if angles.shape[1] == 1:
            energies, basis = angles * self._spectra[0], self._spectra[1]
        else:
            hamiltonians = (angles[:, None] @ self._generators).view(complex).reshape(self._shape)
            energies, basis = np.linalg.eigh(hamiltonians)
        self._energies, self._basis = energies, basis
        transposes = (basis.conj() * np.exp(-1j * energies)[:, None]) @ basis.swapaxes(1, 2)
        inner[self._entries] = transposes.reshape(len(angles), -1).view(float)

    def pull(self, slopes: Array) -> tuple[Array, Array]:
        """In the eigenbasis of H, dU is dH times the divided differences of exp(−iE)."""
        energies, basis = self._energies, self._basis
        by_unitary = slopes[0][self._entries].view(complex).reshape(self._shape).swapaxes(1, 2)
        half, gaps = np.exp(0.5j * energies), energies[:, :, None] - energies[:, None]
        divided = 1j * half[:, :, None] * half[:, None] * np.sinc(gaps / (2 * np.pi))
        by_hamiltonian = basis @ (divided * (dagger(basis) @ by_unitary @ basis)) @ dagger(basis)
        gradient = self._generators @ by_hamiltonian.reshape(len(gaps), -1).view(float)[:, :, None]
        return gradient[:, :, 0], slopes[1][self._starts, None] * self._norms


class Turning:
    """The angles of one machine. Tied sites share theirs.

    Args:
        network: Its network.
        ties: The search's own.
        starts: Where the executor's vector has the isometry of each gate; one of those that share it.
    """

    def __init__(self, network: Network, ties: Mapping[int, Hashable], starts: Mapping[int, int]) -> None:
        dials = {i: site.dial for i, site in enumerate(network.sites) if site.dial}
        self.groups = groups_of(network, dials, ties)
        boxes = [dials[sites[0]].box for sites in self.groups]
        rates = [np.max([dials[i].rates for i in sites], axis=0) for sites in self.groups]
        self._coordinates = Coordinates(np.hstack(boxes), np.hstack(rates))
        self._ends = np.cumsum([0, *map(len, rates)])
        self.size, self._written = int(self._ends[-1]), np.zeros(0)
        places = {i: np.arange(*self._ends[v : v + 2]) for v, sites in enumerate(self.groups) for i in sites}
        alike: dict[Hashable, list[int]] = {}
        for i, dial in dials.items():
            if network.sites[i].shape.role == Role.GATE and i in starts:
                alike.setdefault(dial.generators.shape, []).append(i)
        self._banks: list[Bank] = [
            Gates([dials[i] for i in own], *(np.array([of[i] for i in own]) for of in (places, starts)))
            for own in alike.values()
        ]

    def pack(self, values: Mapping[int, Array]) -> Array:
        return self._coordinates.of(np.hstack([values[sites[len(sites) // 2]] for sites in self.groups]))

    def unpack(self, x: Array) -> dict[int, Array]:
        angles = np.split(self._coordinates.folded(x).angles, self._ends[1:-1])
        return {i: own for sites, own in zip(self.groups, angles, strict=True) for i in sites}

    def forget(self) -> None:
        self._written = np.zeros(0)

    def write(self, x: Array, inner: Array) -> None:
        """Compute the tensors at the coordinates `x`, unless they are there."""
        if not np.array_equal(x, self._written):
            self.forget()
            self._folded = self._coordinates.folded(x if np.isfinite(x).all() else np.zeros_like(x))
            for bank in self._banks:
                bank.write(self._folded.angles[bank.places], inner)
            self._written = x.copy()

    def pull(self, slopes: Array) -> Array:
        """The rows gradient and curvature, by the coordinates last written."""
        total, (_, first, second) = np.zeros((2, self.size)), self._folded
        for bank in self._banks:
            for row, part in zip(total, bank.pull(slopes), strict=True):
                row += np.bincount(bank.places.ravel(), part.ravel(), self.size)
        stiffness = first**2 + T.corner_stiffness / self._coordinates.rates**2
        return np.array([total[0] * first, total[1] * stiffness + abs(total[0]) * second])

"""Sites that are functions of angles: their tensors before a contraction, and the chain rule after it.

Only quasi-Newton steps move angles.
"""

from collections.abc import Hashable, Mapping

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler.drives import Drive
from qmetro_graph.compiler.routine import Routine

from .angles import Coordinates
from .banks import Bank, Drives, Gates
from .binding import groups_of
from .tones import tones_of
from .tuning import TUNING as T


def slices_of(routine: Routine) -> Mapping[Drive, Array]:
    """The edges on which the search follows each driven step. Its errors are of second order in the value.

    A tone that a weak drive averages away is still followed if the limits allow a resonance with it.
    """
    drives = [own for site in routine.network.sites if isinstance(own := site.dial, Drive)]
    tolerances = T.slice_error, min(T.slice_error * len(drives), T.most_slice_error)
    tones, edges = tones_of(drives), {}
    for own in dict.fromkeys(drives):
        reach = own.drift + np.abs(own.box).max(axis=0) @ own.rates / own.duration
        longest = T.slice_tone / tones[tones <= reach].max(initial=1 / own.duration)
        edges[own] = own.slices(T.slice_phase, tolerances, longest)
    return edges


def _addresses(routine: Routine, i: int, addresses: Array) -> Array:
    """(tensor or environment, layer, point, entry) of a driven step."""
    (tensors, environments, (start, size)), network = routine.messages.ports[i], routine.network
    points = np.arange(network.points if network.sites[i].is_stacked else 1)[:, None]
    entries = size * points + np.argsort(routine.messages.tables[start : start + size])
    return addresses[np.array([tensors, [*environments.values()]])][:, :, None, None] + entries


def _drives(routine: Routine, places: Mapping[int, Array], addresses: Array) -> list[Drives]:
    """Tied steps of one dial have one tensor."""
    edges, sites = slices_of(routine), routine.network.sites
    alike: dict[Hashable, dict[tuple[Drive, int], list[int]]] = {}
    for i in routine.messages.ports:
        dial = sites[i].dial
        assert isinstance(dial, Drive)
        key = sites[i].shape, dial.terms.shape[:2], len(dial.rates), len(edges[dial])
        alike.setdefault(key, {}).setdefault((dial, places[i][0]), []).append(i)
    banks = []
    for tensors in alike.values():
        dials, groups = [dial for dial, _ in tensors], list(tensors.values())
        owners = np.repeat(np.arange(len(groups)), list(map(len, groups)))
        where = np.stack([_addresses(routine, i, addresses) for own in groups for i in own], axis=2)
        angles, shape = np.array([places[own[0]] for own in groups]), sites[groups[0][0]].shape
        banks.append(Drives(dials, [edges[dial] for dial in dials], shape, angles, owners, where))
    return banks


class Turning:
    """The angles of one machine. Tied sites share theirs.

    Args:
        routine: Its routine.
        ties: The search's own.
        starts: Where the executor's vector has the isometry of each gate; one of those that share it.
        addresses: Those of the buffers.
    """

    def __init__(
        self, routine: Routine, ties: Mapping[int, Hashable], starts: Mapping[int, int], addresses: Array
    ) -> None:
        network = routine.network
        dials = {i: site.dial for i, site in enumerate(network.sites) if site.dial}
        self.groups = groups_of(network, dials, ties)
        boxes = [dials[sites[0]].box for sites in self.groups]
        rates = [np.max([dials[i].rates for i in sites], axis=0) for sites in self.groups]
        self._coordinates = Coordinates(np.hstack(boxes), np.hstack(rates))
        self._ends = np.cumsum([0, *map(len, rates)])
        self.size, self._written = int(self._ends[-1]), np.zeros(0)
        self._is_exact = False
        places = {i: np.arange(*self._ends[v : v + 2]) for v, sites in enumerate(self.groups) for i in sites}
        alike: dict[Hashable, list[int]] = {}
        for i in starts:
            alike.setdefault(dials[i].generators.shape, []).append(i)
        self._banks: list[Bank] = [
            Gates([dials[i] for i in own], *(np.array([of[i] for i in own]) for of in (places, starts)))
            for own in alike.values()
        ]
        self._banks += _drives(routine, places, addresses)

    def pack(self, values: Mapping[int, Array]) -> Array:
        return self._coordinates.of(np.hstack([values[sites[len(sites) // 2]] for sites in self.groups]))

    def unpack(self, x: Array) -> dict[int, Array]:
        angles = np.split(self._coordinates.folded(x).angles, self._ends[1:-1])
        return {i: own for sites, own in zip(self.groups, angles, strict=True) for i in sites}

    def forget(self) -> None:
        self._written = np.zeros(0)

    def write(self, x: Array, inner: Array, memory: Array, is_exact: bool) -> None:
        """Compute the tensors at the coordinates `x`, unless they are there. The rest is as for a `Bank`."""
        if not np.array_equal(x, self._written) or is_exact != self._is_exact:
            self.forget()
            self._folded = self._coordinates.folded(x if np.isfinite(x).all() else np.zeros_like(x))
            for bank in self._banks:
                bank.write(self._folded.angles[bank.places], inner, memory, is_exact)
            self._written, self._is_exact = x.copy(), is_exact

    def pull(self, slopes: Array, memory: Array) -> Array:
        """The rows gradient and curvature, by the coordinates last written."""
        total, (_, first, second) = np.zeros((2, self.size)), self._folded
        for bank in self._banks:
            for row, part in zip(total, bank.pull(slopes, memory), strict=True):
                row += np.bincount(bank.places.ravel(), part.ravel(), self.size)
        stiffness = first**2 + T.corner_stiffness / self._coordinates.rates**2
        return np.array([total[0] * first, total[1] * stiffness + abs(total[0]) * second])

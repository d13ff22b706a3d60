"""Unlike problems on which the default call has to find the best value known.

The search is tuned on `TUNING` alone. `HELD_OUT` is only ever reported: do not choose between two searches
by it. `LITERATURE` tells where each kind of problem comes from. Sizes and noise strengths are our own choice,
and no best value is taken from a paper.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import qmetro_graph as qg
from qmetro_graph import channels as c
from qmetro_graph.strategies import adaptive, collisional, comb, parallel, single

_X, _Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
_PLUS_MINUS = [(np.eye(2) + sign * _X) / 2 for sign in (1, -1)]


class Problem(NamedTuple):
    """`best` is a QFI; with a normal prior of this `width`, it is the variance less the mean squared error.

    `source` is "closed form", "exact" (by a semidefinite program), or "our runs": the most that any run of
    this package has attained, which may itself be a local optimum.
    """

    build: Callable[[], qg.Strategy]
    best: float
    source: str = "our runs"
    width: float | None = None

    def solve(self, **options: Any) -> tuple[float, qg.Result]:
        if self.width is None:
            result = qg.optimize(self.build(), **options)
            return result.qfi, result
        result = qg.optimize(self.build(), prior=stats.norm(0, self.width), **options)
        return self.width**2 - result.cost, result


def _lindblad(signal: np.ndarray, jumps: list[np.ndarray], t: float) -> qg.Channel:
    return qg.Channel.from_lindblad(0 * signal, jumps, dH=signal, t=t)


def _kerr(levels: int, t: float) -> qg.Channel:
    n = np.arange(levels)
    return _lindblad(np.diag(n**2.0), [np.diag(np.sqrt(n[1:]), 1)], t)


def _spin(levels: int) -> tuple[np.ndarray, np.ndarray]:
    """J_z and J_−."""
    k = np.arange(1, levels)
    return np.diag((levels - 1) / 2 - np.arange(levels)), np.diag(np.sqrt(k * (levels - k)), -1)


def _quadrupole() -> qg.Channel:
    """The signal J_z² lies outside the span of the noise J_z for a short time, so a code protects it."""
    z, _ = _spin(3)
    return _lindblad(z @ z, [z], 0.05)


def _superradiance(levels: int) -> qg.Channel:
    z, lower = _spin(levels)
    return _lindblad(z, [0.3 * lower], 0.5)


def _common_dephasing() -> qg.Channel:
    """Two qubits in one noisy field, which couples to them unequally."""
    first, second = np.kron(_Z, np.eye(2)), np.kron(np.eye(2), _Z)
    return _lindblad((first + second) / 2, [first + 0.4 * second], 0.1)


def _random(levels: int, rank: int, seed: int) -> qg.Channel:
    rng = np.random.default_rng(seed)
    stack = 0.2 * (rng.normal(size=(rank * levels, levels)) + 1j * rng.normal(size=(rank * levels, levels)))
    kraus = np.linalg.qr(stack / math.sqrt(levels) + np.eye(*stack.shape))[0].reshape(rank, levels, levels)
    return qg.Channel.from_kraus(kraus, -1j * _spin(levels)[0] @ kraus)


def _random_signal(levels: int, seed: int, noise: float) -> qg.Channel:
    """Two random Kraus operators, and then a random generator."""
    rng = np.random.default_rng(seed)

    def normal(rows: int) -> np.ndarray:
        return rng.normal(size=(rows, levels)) + 1j * rng.normal(size=(rows, levels))

    stack = noise * normal(2 * levels) / math.sqrt(levels)
    stack[:levels] = np.eye(levels)
    kraus, h = np.linalg.qr(stack)[0].reshape(2, levels, levels), normal(levels)
    return c.signal((h + h.conj().T) / 4) @ qg.Channel.from_kraus(kraus)


def _brickwork(qubits: int, layers: int, ch: qg.Channel) -> qg.Strategy:
    """From |0…0⟩: layers of unitaries on neighbours, the channel, as many again, and a read-out in z."""
    s = qg.Strategy()
    wires = [s.state(2, np.array([1, 0])) for _ in range(qubits)]
    for layer in range(2 * layers):
        if layer == layers:
            wires = [s.channel(ch, wire) for wire in wires]
        for k in range(layer % layers % 2, qubits - 1, 2):
            wires[k : k + 2] = s.control(wires[k : k + 2], kind="unitary")
    s.measure(wires, povm=[[np.diag([1, 0]), np.diag([0, 1])]] * qubits)
    return s


def _read_in_x(ch: qg.Channel, n: int) -> qg.Strategy:
    s = qg.Strategy()
    wires = [s.channel(ch, wire) for wire in s.state([2] * n)]
    s.measure(wires, povm=[_PLUS_MINUS] * n)
    return s


def _faulty_detector(ch: qg.Channel, n: int, error: float) -> qg.Strategy:
    """A probe and an ancilla with a control after each use. Each is then read in z, at times wrongly."""
    s = qg.Strategy()
    probe, ancilla = s.state([2, 2])
    for _ in range(n):
        probe, ancilla = s.control([s.channel(ch, probe), ancilla])
    s.measure([probe, ancilla], povm=[[np.diag([1 - error, error]), np.diag([error, 1 - error])]] * 2)
    return s


def _two_probes(ch: qg.Channel, rounds: int) -> qg.Strategy:
    """Two probes side by side, with a joint control between rounds."""
    s = qg.Strategy()
    wires = [s.channel(ch, wire) for wire in s.state([2, 2])]
    for _ in range(rounds - 1):
        wires = [s.channel(ch, wire) for wire in s.control(wires)]
    s.measure(wires)
    return s


_DEPHASING, _DAMPING, _FLIPS = c.par_dephasing(0.75), c.par_amp_damping(0.75), c.per_dephasing(0.75)
_CORRELATED, _PHASE = c.correlated_dephasing(0.75, -0.75), c.signal(_Z / 2)

TUNING = {
    "Kerr mode, 5 levels, n = 100, tied": Problem(lambda: adaptive(_kerr(5, 0.01), 100, tied=True), 141.5),
    "Kerr mode, 4 levels, n = 20": Problem(lambda: adaptive(_kerr(4, 0.03), 20), 18.8446),
    "bit flips, n = 30, tied": Problem(lambda: adaptive(_FLIPS, 30, 2, tied=True), 247.498),
    "spin 1 quadrupole, n = 40, tied": Problem(lambda: adaptive(_quadrupole(), 40, 2, tied=True), 2.17785),
    "damping, n = 12, tied": Problem(lambda: adaptive(_DAMPING, 12, 2, tied=True), 48.3111),
    "damping, n = 12": Problem(lambda: adaptive(_DAMPING, 12, 2), 50.4213),
    "damping, n = 8, unital": Problem(lambda: adaptive(_DAMPING, 8, 2, kind="unital"), 23.7532),
    "damping, comb, n = 3": Problem(lambda: comb(_DAMPING, 3, 8), 6.39866, "exact"),
    "collisional dephasing, n = 10": Problem(lambda: collisional(_DEPHASING, 10), 2.74661),
    "collisional dephasing, n = 10, unitary": Problem(
        lambda: collisional(_DEPHASING, 10, kind="unitary"), 2.74661
    ),
    "correlated dephasing, n = 16, unitary": Problem(
        lambda: adaptive(_CORRELATED, 16, 2, kind="unitary"), 43.0077
    ),
    "random qutrit channel, n = 8": Problem(lambda: adaptive(_random(3, 2, 1), 8), 185.291),
    "random qubit signal, collisional, n = 10": Problem(
        lambda: collisional(_random_signal(2, 36, 0.2), 10, 2, 2, 4), 39.53
    ),
    "random qutrit signal, n = 30": Problem(lambda: adaptive(_random_signal(3, 31, 0.45), 30, 1), 540.657),
    "random 4-level signal, n = 20, unitary": Problem(
        lambda: adaptive(_random_signal(4, 33, 0.45), 20, 1, kind="unitary"), 349.1
    ),
    "photon loss, cutoff 30": Problem(lambda: single(c.photon_loss(0.8, 30)), 154.418),
    "erasure, parallel, n = 12": Problem(lambda: parallel(c.erasure(0.9), 12, 1, 4, 4), 44.7608),
    "dephasing, n = 200": Problem(lambda: adaptive(c.par_dephasing(0.95), 200, 2), 319.716),
    "brickwork, 10 qubits": Problem(lambda: _brickwork(10, 5, _PHASE), 100, "closed form"),
    "brickwork, 4 damped qubits": Problem(lambda: _brickwork(4, 2, _DAMPING), 6.25197),
    "dephasing, 5 qubits read in x": Problem(lambda: _read_in_x(c.par_dephasing(0.9), 5), 4.29392),
    "damping, prior, n = 3": Problem(lambda: adaptive(_DAMPING, 3, 4), 0.114158, width=0.5),
    "no noise, prior, parallel, n = 4": Problem(lambda: parallel(_PHASE, 4), 0.49 - 0.1447104, "exact", 0.7),
}

HELD_OUT = {
    "Kerr mode, 6 levels, n = 50, tied": Problem(lambda: adaptive(_kerr(6, 0.02), 50, tied=True), 309.031),
    "common dephasing, n = 20, tied": Problem(lambda: adaptive(_common_dephasing(), 20, tied=True), 1.73509),
    "transverse damping, n = 15": Problem(lambda: adaptive(c.per_amp_damping(0.75), 15, 2), 54.6539),
    "depolarisation, n = 6, unitary": Problem(
        lambda: adaptive(c.depolarization(0.9), 6, 2, kind="unitary"), 10.0112
    ),
    "spin 3/2 superradiance, n = 10": Problem(lambda: adaptive(_superradiance(4), 10), 137.552),
    "correlated dephasing, collisional, n = 6": Problem(lambda: collisional(_CORRELATED, 6), 12.7476),
    "bit flips, parallel, n = 5": Problem(lambda: parallel(_FLIPS, 5), 10, "exact"),
    "damping, two probes, 8 rounds": Problem(lambda: _two_probes(c.par_amp_damping(0.9), 8), 122.574),
    "damping, faulty detector, n = 5": Problem(lambda: _faulty_detector(_DAMPING, 5, 0.1), 10.3318),
    "dephasing, prior, n = 6": Problem(lambda: adaptive(c.par_dephasing(0.9), 6, 2), 0.105677, width=0.5),
}

LITERATURE = {
    "Zhou, Zhang, Preskill and Jiang, Nat. Commun. 9, 78 (2018)": (
        "Kerr mode, 5 levels, n = 100, tied",
        "Kerr mode, 4 levels, n = 20",
        "Kerr mode, 6 levels, n = 50, tied",
    ),
    "Kessler, Lovchinsky, Sushkov and Lukin, Phys. Rev. Lett. 112, 150802 (2014)": (
        "bit flips, n = 30, tied",
    ),
    "Chaves, Brask, Markiewicz, Kołodyński and Acín, Phys. Rev. Lett. 111, 120401 (2013)": (
        "bit flips, parallel, n = 5",
    ),
    "Layden and Cappellaro, npj Quantum Inf. 4, 30 (2018)": ("common dephasing, n = 20, tied",),
    "Kurdziałek, Dulian, Majsak, Chakraborty and Demkowicz-Dobrzański, arXiv:2403.04854": (
        "damping, n = 12",
        "dephasing, n = 200",
        "transverse damping, n = 15",
        "correlated dephasing, n = 16, unitary",
    ),
    "Liu and Yang, arXiv:2403.09519": ("damping, n = 12, tied",),
    "Zhou, Phys. Rev. Lett. 133, 170801 (2024)": ("damping, n = 8, unital", "depolarisation, n = 6, unitary"),
    "Altherr and Yang, Phys. Rev. Lett. 127, 060501 (2021)": ("damping, comb, n = 3",),
    "Dulian, Kurdziałek and Demkowicz-Dobrzański, arXiv:2506.16524": (
        "collisional dephasing, n = 10",
        "collisional dephasing, n = 10, unitary",
        "correlated dephasing, collisional, n = 6",
    ),
    "Dorner and others, Phys. Rev. Lett. 102, 040403 (2009)": ("photon loss, cutoff 30",),
    "Jarzyna and Demkowicz-Dobrzański, Phys. Rev. Lett. 110, 240405 (2013)": ("erasure, parallel, n = 12",),
    "Koczor, Endo, Jones, Matsuzaki and Benjamin, New J. Phys. 22, 083038 (2020)": (
        "brickwork, 10 qubits",
        "brickwork, 4 damped qubits",
    ),
    "Huelga and others, Phys. Rev. Lett. 79, 3865 (1997)": ("dephasing, 5 qubits read in x",),
    "Len, Gefen, Retzker and Kołodyński, Nat. Commun. 13, 6971 (2022)": ("damping, faulty detector, n = 5",),
    "Macieszczak, Fraas and Demkowicz-Dobrzański, New J. Phys. 16, 113002 (2014)": (
        "no noise, prior, parallel, n = 4",
        "damping, prior, n = 3",
        "dephasing, prior, n = 6",
    ),
    "none: made up for this benchmark": (
        "spin 1 quadrupole, n = 40, tied",
        "random qutrit channel, n = 8",
        "random qubit signal, collisional, n = 10",
        "random qutrit signal, n = 30",
        "random 4-level signal, n = 20, unitary",
        "spin 3/2 superradiance, n = 10",
        "damping, two probes, 8 rounds",
    ),
}
"""Each paper, and the problems that follow its noise model or its kind of protocol, if loosely."""

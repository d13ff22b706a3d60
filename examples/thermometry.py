"""Collisional thermometry: a qubit relaxes in a bath, and a stream of ancillas reads the temperature off it.

The model is that of Seah et al., Phys. Rev. Lett. 123, 180602. Temperatures are in units of the qubit's
splitting, and times in units of 1/γ, the inverse of its coupling to the bath.
"""

import argparse

import numpy as np
from scipy.linalg import expm

import qmetro_graph as qg

TEMPERATURE, ANCILLAS = 2.0, 5
GROUND = [1, 0]
LOWER = np.array([[0, 1], [0, 0]])
EXCHANGE = np.kron(LOWER, LOWER.T) + np.kron(LOWER.T, LOWER)

PHOTONS = 1 / np.expm1(1 / TEMPERATURE)
DPHOTONS = PHOTONS * (PHOTONS + 1) / TEMPERATURE**2


def relaxation(wait: float) -> qg.Channel:
    """Emission at the rate n̄ + 1 and absorption at the rate n̄. θ is the temperature."""
    processes = [(PHOTONS + 1, LOWER), (PHOTONS, LOWER.T)]
    jumps = [np.sqrt(rate) * jump for rate, jump in processes]
    djumps = [DPHOTONS / (2 * np.sqrt(rate)) * jump for rate, jump in processes]
    return qg.Channel.from_lindblad(np.zeros((2, 2)), jumps, djumps=djumps, t=wait)


def thermometer(collision: np.ndarray | None, wait: float) -> qg.Strategy:
    """Each ancilla arrives in its ground state, collides once, and is kept. The probe is never measured."""
    bath = relaxation(wait)
    s = qg.Strategy()
    probe = s.state(2, GROUND)
    collided = []
    for _ in range(ANCILLAS):
        wires = [s.channel(bath, probe), s.state(2, GROUND)]
        if collision is None:
            probe, ancilla = s.control(wires, kind="unitary", tie="collision")
        else:
            probe, ancilla = s.control(wires, collision)
        collided.append(ancilla)
    s.discard(probe)
    s.measure(collided)
    return s


collisions = {
    "full swap": expm(-0.5j * np.pi * EXCHANGE),
    "partial swap": expm(-0.3j * np.pi * EXCHANGE),
    "optimised": None,
}
waits = [0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0, 1.25, 1.5, 2.0]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--plot", metavar="FILE", help="save the plot")
options = parser.parse_args()

scan = qg.scan(thermometer, {"collision": collisions, "wait": waits})
print(scan)

# What one qubit tells once it has come to equilibrium: the variance of its energy, over T⁴.
excited = PHOTONS / (2 * PHOTONS + 1)
equilibrium = excited * (1 - excited) / TEMPERATURE**4
print(f"{ANCILLAS} qubits in equilibrium: {ANCILLAS * equilibrium:.6g}")

if options.plot:
    ax = scan.plot(x="wait")
    ax.axhline(equilibrium, color="grey", linestyle=":", label="a qubit in equilibrium")
    ax.set(xlabel="time between collisions, γτ", ylabel="QFI per ancilla", ylim=(0, None))
    ax.legend(frameon=False, fontsize="small")
    ax.figure.savefig(options.plot, dpi=150)

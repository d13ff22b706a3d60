"""Families of long protocols, as functions of the number of uses, on random channels."""

import numpy as np

import qmetro_graph as qg

from .values import random_channel, random_density

QUBIT = random_channel(np.random.default_rng(1))
OTHER = random_channel(np.random.default_rng(2))
MEMORY = random_channel(np.random.default_rng(3), 4, env_dim=2)


def reversed_mpo(n):
    """The MPO takes the wires in the opposite order to the MPS."""
    s = qg.Strategy()
    s.measure([s.channel(QUBIT, wire) for wire in s.state([2] * n, bond_dim=2)][::-1], bond_dim=2)
    return s


def interleaved(n):
    """Two MPSs, whose wires alternate in one MPO."""
    s = qg.Strategy()
    pairs = zip(s.state([2] * n, bond_dim=2), s.state([2] * n, bond_dim=2), strict=True)
    s.measure([w for a, b in pairs for w in (s.channel(QUBIT, a), s.channel(OTHER, b))], bond_dim=2)
    return s


def ladder(n):
    """Two probes with controls of their own, written one step of each in turn, that meet after every step."""
    s = qg.Strategy()
    a, b = s.state([2, 2])
    for _ in range(n):
        a, b = s.control([s.control(s.channel(QUBIT, a)), s.channel(OTHER, b)], kind="unitary")
    s.measure([a, b])
    return s


def fresh_ancillas(n):
    """Each step takes a new qutrit in a fixed state, and throws it away."""
    s, rho = qg.Strategy(), random_density(np.random.default_rng(4), 3)
    probe = s.state(2)
    for _ in range(n):
        probe, spent = s.control([s.channel(QUBIT, probe), s.state(3, rho)])
        s.discard(spent)
    s.measure(probe)
    return s


def two_stages(n):
    """`n` uses of one channel, then `n` of another."""
    s = qg.Strategy()
    probe, ancilla = s.state([2, 3])
    for ch in [QUBIT] * n + [OTHER] * n:
        probe, ancilla = s.control([s.channel(ch, probe), ancilla])
    s.measure([probe, ancilla])
    return s


FAMILIES = {
    "adaptive": lambda n: qg.strategies.adaptive(QUBIT, n, 2),
    "tied": lambda n: qg.strategies.adaptive(QUBIT, n, 2, tied=True),
    "parallel": lambda n: qg.strategies.parallel(QUBIT, n, 2, 2, 3),
    "collisional": lambda n: qg.strategies.collisional(QUBIT, n, 2, 2, 2),
    "adaptive with memory": lambda n: qg.strategies.adaptive(MEMORY, n, 2),
    "parallel with memory": lambda n: qg.strategies.parallel(MEMORY, n, 1, 2, 2),
    "collisional with memory": lambda n: qg.strategies.collisional(MEMORY, n, 2, 2, 2),
    "reversed MPO": reversed_mpo,
    "interleaved": interleaved,
    "ladder": ladder,
    "fresh ancillas": fresh_ancillas,
    "two stages": two_stages,
}

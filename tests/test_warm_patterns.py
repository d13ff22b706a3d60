"""A result with fewer uses starts a longer protocol whose wires, kinds or ties are not all alike."""

import numpy as np
import pytest
from reference import random_channel
from reference.validity import assert_attained, assert_valid

import qmetro_graph as qg
from qmetro_graph.strategies import collisional, parallel

QUBIT = random_channel(np.random.default_rng(1), 2, 2)
WIDEN = random_channel(np.random.default_rng(2), 2, 3)
NARROW = random_channel(np.random.default_rng(3), 3, 2)


def alternating(n, channels=(WIDEN, NARROW), tied=False):
    s = qg.Strategy()
    probe, ancilla = s.state([2, 2])
    for k in range(n):
        probe = s.channel(channels[k % 2], probe)
        probe, ancilla = s.control([probe, ancilla], tie=f"gate{k % 2}" if tied else None)
    s.measure([probe, ancilla])
    return s


def two_kinds(n):
    s = qg.Strategy()
    probe = s.state(2)
    for _ in range(n):
        probe = s.control(s.control(s.channel(QUBIT, probe), kind="unitary"))
    s.measure(probe)
    return s


def mixed_probes(n):
    s = qg.Strategy()
    probes = s.state([2, 3] * n, bond_dim=2)
    s.measure([s.channel((WIDEN, NARROW)[k % 2], probe) for k, probe in enumerate(probes)], bond_dim=2)
    return s


def separate_parts(n):
    s = qg.Strategy()
    for channel in (WIDEN, NARROW) * n:
        s.measure(s.channel(channel, s.state(channel.dims[0])))
    return s


def solved(strategy, **options):
    return qg.optimize(strategy, seed=0, restarts=1, tol=1e-2, **options)


LONGER = {
    "alternating": (alternating(4), alternating(8)),
    "alternating, half a period more": (alternating(4), alternating(7)),
    "two kinds": (two_kinds(3), two_kinds(5)),
    "mixed probes": (mixed_probes(2), mixed_probes(3)),
    "separate parts": (separate_parts(1), separate_parts(2)),
    "dense, large ancilla": (parallel(QUBIT, 2, 3), parallel(QUBIT, 3, 3)),
    "MPS, large ancilla": (parallel(QUBIT, 1, 3, 2, 2), parallel(QUBIT, 3, 3, 2, 2)),
    "collisional, wide output": (collisional(WIDEN, 2), collisional(WIDEN, 3)),
}


@pytest.mark.parametrize("case", LONGER)
def test_fewer_uses_are_a_start(case):
    short, long = LONGER[case]
    later = solved(long, init=solved(short))
    assert_valid(later)
    assert_attained(later)
    assert later.qfi > 0


@pytest.mark.parametrize("n", [7, 10])
def test_each_tie_starts_from_its_own_control(n):
    earlier = solved(alternating(4, (QUBIT, QUBIT), tied=True))
    start = solved(alternating(n, (QUBIT, QUBIT), tied=True), init=earlier, max_time=0)
    for tie in ("gate0", "gate1"):
        np.testing.assert_allclose(start.choi(tie), earlier.choi(tie), atol=1e-9)


def test_repeated_parts_start_at_a_multiple_of_their_value():
    earlier = solved(separate_parts(1))
    assert solved(separate_parts(3), init=earlier, max_time=0).qfi == pytest.approx(3 * earlier.qfi)

"""Noise on one wire moves up to its signal only where that changes nothing, and then tightens the bound."""

import numpy as np
import pytest
from reference import random_channel, random_density, random_isometry, random_kraus

import qmetro_graph as qg
from qmetro_graph.compiler.commute import beside_signals

Z = np.diag([1, -1])


def layered(order, signals, local, pairs, state=None):
    """Layers of signals (S), of noise on each wire (D), and of noise between neighbours (N)."""
    s, dims = qg.Strategy(), [signal.dims[0] for signal in signals]
    wires = list(s.state(dims, state))
    for layer in order:
        for k in range(len(wires) - (layer == "N")):
            if layer == "N":
                wires[k : k + 2] = s.control(wires[k : k + 2], pairs[k])
            else:
                wires[k] = s.channel(signals[k], wires[k]) if layer == "S" else s.control(wires[k], local[k])
    s.measure(wires)
    return s


def test_commuting_layers_of_noise_have_one_bound_in_either_order():
    signal, local = qg.channels.signal(Z / 2), qg.channels.par_dephasing(0.9).kraus
    pair = [np.sqrt(0.99) * np.eye(4), 0.1 * np.kron(Z, Z)]
    found = {
        order: qg.bounds.of(layered(order, [signal] * 6, [local] * 6, [pair] * 5)).value
        for order in ("SD", "SDN", "SND", "NDS", "DNS")
    }
    assert max(found["SDN"], found["NDS"]) < 0.95 * found["SD"]
    assert [found["SND"], found["DNS"]] == pytest.approx([found["SDN"], found["NDS"]], rel=1e-5)


@pytest.mark.parametrize("order", ["SND", "DNS", "SNDND"])
def test_noise_moves_only_past_what_it_commutes_with(order):
    """The first pair has the first wire's own noise as a factor. Nothing else commutes."""
    rng, dims = np.random.default_rng(1), [2, 3, 2]
    signals = [random_channel(rng, dim, dim, 2) for dim in dims]
    local = [random_kraus(rng, dim, dim, 2) for dim in dims]
    other = random_kraus(rng, 3, 3, 2)
    pairs = [[np.kron(a, b) for a in local[0] for b in other], [random_isometry(rng, 6, 6)]]
    strategy = layered(order, signals, local, pairs, random_density(rng, 12))
    graph = strategy._freeze()
    moved = beside_signals(graph)
    assert 0 < len(set(moved.edges) - set(graph.edges)) <= 3 * order.count("D")
    before, after = qg.evaluate(strategy), qg.evaluate(qg.Strategy._from_graph(moved))
    np.testing.assert_allclose([after.rho, after.drho], [before.rho, before.drho], atol=1e-13)

    pairs[0] = [random_isometry(rng, 6, 6)]
    assert beside_signals(layered(order, signals, local, pairs)._freeze()) is None

"""The bound on the cost of several parameters: never over an optimum, and equal to it where it can be."""

import numpy as np
import pytest
from exact.support import LOWERING, X, Z, field, random_joint_channel
from reference import random_density

import qmetro_graph as qg
from qmetro_graph._engine.cost_bound import joint_cost_bound
from qmetro_graph.strategies import adaptive, parallel, single

DAMPING = [np.diag([1, 0.75**0.5]), 0.5 * LOWERING]


def bound(strategy, weight=None, cost="holevo"):
    graph = strategy._freeze()
    return joint_cost_bound(graph, np.eye(len(graph.parameters)) if weight is None else weight, cost)


def in_turn(channels):
    s = qg.Strategy()
    probe, ancilla = s.state([channels[0].dims[0], 2])
    for ch in channels:
        probe, ancilla = s.control([probe, ancilla], out_dims=[ch.dims[0], 2])
        probe = s.channel(ch, probe)
    s.measure([probe, ancilla])
    return s


def side_by_side(channels):
    s = qg.Strategy()
    probes = s.state([ch.dims[0] for ch in channels])
    s.measure([s.channel(ch, probe) for ch, probe in zip(channels, probes, strict=True)])
    return s


@pytest.mark.parametrize("seed", range(8))
def test_it_never_passes_an_exact_optimum(seed):
    rng = np.random.default_rng(seed)
    d_in, d_out, rank = [(2, 2, 2), (2, 3, 1), (3, 2, 2), (2, 3, 2)][seed % 4]
    count, n = 2 + seed % 2, 3 if seed % 4 < 2 else 2
    units = 10.0 ** rng.integers(-9, 9, count)
    one, other = (random_joint_channel(rng, d_in, d_out, rank, "abc"[:count], units=units) for _ in range(2))
    channels = [one, other if seed % 3 == 0 else one, one][:n]
    root = rng.normal(size=(count, count - (seed % 5 == 0))) * units[:, None]
    weight, cost = root @ root.T, ("sld", "holevo", "holevo")[seed % 3]
    for build, least in ((side_by_side, qg.exact.parallel_cost), (in_turn, qg.exact.adaptive_cost)):
        optimum = least(channels, 1, weight, cost).upper
        assert 0.6 * optimum < bound(build(channels), weight, cost) <= optimum
    optimum = qg.exact.parallel_cost(one, 1, weight, cost).upper
    assert optimum * (1 - 1e-6) < bound(single(one), weight, cost) <= optimum


@pytest.mark.parametrize("seed", range(3))
def test_memory_is_handed_over(seed):
    rng = np.random.default_rng(seed)
    ch, state = random_joint_channel(rng, 2, 2, 1, "ab", (2, 2)), random_density(rng, 2)
    optimum = qg.exact.adaptive_cost(ch, 3, env_state=state).upper
    assert 0.3 * optimum < bound(adaptive(ch, 3, env_state=state)) <= optimum


@pytest.mark.parametrize("n", [7, 100])
def test_a_noiseless_field(n):
    ch = field([np.eye(2)])
    assert 1 - 1e-4 < bound(adaptive(ch, n)) * n**2 / 3 <= 1
    assert 1 - 1e-4 < bound(parallel(ch, n, 1, 2, 2)) * n * (n + 2) / 9 <= 1


def test_with_one_direction_it_is_the_recursion():
    slope = -0.5j * Z @ DAMPING
    ch = qg.Channel.from_kraus(DAMPING, {"a": slope, "b": 2 * slope})
    most = qg.bounds.adaptive(qg.channels.par_amp_damping(0.75), 50)[-1]
    assert 0.995 < most * bound(adaptive(ch, 50), np.outer([1, 2], [1, 2])) < 1 + 1e-6
    assert bound(adaptive(ch, 50)) == np.inf


def test_holevo_tightens_it_for_many_uses():
    s = adaptive(field(DAMPING), 100)
    assert bound(s) > 1.6 * bound(s, cost="sld") > 0.0148


def test_the_matrices_of_components_add():
    s, ch = qg.Strategy(), field([np.eye(2)])
    for name in ("first", "second", "third"):
        probe, ancilla = s.state([2, 2])
        s.measure([s.channel(ch, s.channel(ch, probe)), ancilla], name=name)
    assert 1 - 1e-4 < bound(s) / (0.75 / 3) <= 1


def test_a_state_and_a_comb():
    rng = np.random.default_rng(5)
    rho, drhos = random_joint_channel(rng, 2, 3, 2, "ab")(np.eye(2) / 2)
    s = qg.Strategy()
    s.measure(s.state(3, rho, dvalue=drhos))
    assert 1 - 1e-6 < bound(s) / qg.holevo_bound(rho, drhos) < 1 + 1e-9

    ch = random_joint_channel(rng, 2, 2, 2, "ab")
    pair, s = ch.kron(ch), qg.Strategy()
    comb = s.comb([(2, 2), (2, 2)], pair.choi, dvalue=pair.dchoi)
    probe, ancilla = s.state([2, 2])
    probe, ancilla = s.control([comb.tooth(0, probe), ancilla])
    s.measure([comb.tooth(1, probe), ancilla])
    assert 0.5 < bound(s) / qg.exact.adaptive_cost(ch, 2).upper <= 1


def test_large_steps_are_bounded_one_parameter_at_a_time():
    loss = qg.channels.photon_loss(0.8, 40)
    mode = qg.Channel.from_kraus(loss.kraus, {"phase": loss.dkraus})
    spin = qg.Channel.from_kraus([np.eye(2)], {"x": [-0.5j * X]})
    separately = 1 / qg.exact.channel_qfi(loss).value + 1 / 4
    assert 1 - 1e-5 < bound(side_by_side([mode, spin, spin])) / separately <= 1


def test_the_bound_on_a_qfi_refuses_several_parameters():
    ch = field(DAMPING)
    for call in (lambda: qg.bounds.of(single(ch)), lambda: qg.bounds.adaptive(ch, 2)):
        with pytest.raises(qg.ArgumentError, match="one parameter.*'x', 'y', 'z'"):
            call()

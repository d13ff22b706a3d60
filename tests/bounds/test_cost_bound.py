"""The bound on the cost under a prior: closed forms, and exact costs that it must stay under."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import random_density, random_isometry, random_kraus
from scipy import stats

import qmetro_graph as qg
from qmetro_graph._engine.cost_bound import cost_bound
from qmetro_graph._engine.pace import pace_of
from qmetro_graph._model.prior import as_prior
from qmetro_graph.channels import markov, par_amp_damping, par_dephasing, signal
from qmetro_graph.solvers.bounds.van_trees import van_trees

X, Z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
LOWERING = np.array([[0.0, 1], [0, 0]])
NORMAL = stats.norm(0.3, 0.5)
seeds = st.integers(0, 2**32 - 1)


def bound(s, prior=NORMAL):
    return cost_bound(s._freeze(), as_prior(prior))


def normal_bound(qfi):
    return pytest.approx(1 / (qfi + 4), rel=2e-5)


def random_prior(rng):
    mean, width = rng.normal(), 10 ** rng.uniform(-1.3, 0)
    return [
        stats.norm(mean, width),
        stats.uniform(mean, 3 * width),
        stats.beta(2, 4, mean, 5 * width),
        stats.rv_histogram(([2, 0, 1], mean + width * np.array([0, 1, 1.5, 3])), density=False),
        (mean + width * rng.normal(size=5), rng.random(5)),
    ][rng.integers(5)]


def random_family(rng):
    """A channel on a qubit, built in one of the ways that have a bound."""

    def noise(d_in=2, d_out=2):
        return qg.Channel.from_kraus(random_kraus(rng, d_in, d_out, 2))

    def turn(dim=2):
        return signal(dim * random_density(rng, dim))

    def jump():
        return 0.5 * random_isometry(rng, 2, 2) @ random_density(rng, 2)

    energy = 2 * random_density(rng, 2)
    return [
        lambda: noise(2, 3) @ turn(),
        lambda: turn(3) @ noise(2, 3),
        lambda: noise(3, 2) @ turn(3) @ noise(2, 3),
        lambda: turn() @ turn(),
        lambda: 0.8 * turn() + 0.2 * turn(),
        lambda: qg.Channel.from_lindblad(energy, [jump()], dH=Z, t=0.8),
        lambda: qg.Channel.from_lindblad(energy, [jump()], dH=0.1 * Z, djumps=[jump()], t=0.8),
        lambda: markov([turn(), noise() @ turn()], [[0.9, 0.1], [0.3, 0.7]]),
        lambda: markov([noise() @ signal(X), signal(X)], [[0.9, 0.1], [0.3, 0.7]]),
    ][rng.integers(9)]()


@pytest.mark.parametrize("qfi", [0, 0.3, 40, 1e7])
@pytest.mark.parametrize("unit", [1, 1e-25])
def test_closed_forms(qfi, unit):
    """For a uniform prior the best h is 1 − cosh(√F·δ) / cosh(√F)."""
    uniform = (1 - np.tanh(qfi**0.5) / qfi**0.5) / qfi if qfi else 1 / 3
    for prior, best in (stats.norm(unit, unit / 2), 1 / (qfi + 4)), (stats.uniform(0, 2 * unit), uniform):
        assert best * (1 - 1e-3) <= van_trees(as_prior(prior), qfi / unit**2) / unit**2 <= best


@pytest.mark.parametrize(
    "prior", [stats.beta(0.5, 0.5), stats.gamma(0.5), stats.t(5), stats.triang(0.3), ([0, 1, 5], [3, 1, 2])]
)
def test_without_information_the_bound_is_the_variance(prior):
    prior = as_prior(prior)
    assert 0.999 * prior.variance <= van_trees(prior, 0.0) <= prior.variance


def test_two_values_and_a_pure_state_reach_the_bound():
    prior, s = ([-0.2, 0.7], [1, 1]), qg.strategies.parallel(par_dephasing(1), 2, 1)
    assert bound(s, prior) == pytest.approx(0.45**2 * np.cos(0.9) ** 2, rel=1e-5)
    assert bound(s, prior) == pytest.approx(
        qg.exact.parallel_cost(par_dephasing(1), 2, prior=prior).value, 1e-5
    )


def test_a_fine_grid_comes_near_its_density():
    grid = np.linspace(-3, 3.6, 1001)
    assert van_trees(as_prior((grid, NORMAL.pdf(grid))), 10.0) == pytest.approx(1 / 14, rel=1e-3)


@settings(max_examples=12)
@given(seeds)
def test_it_stays_under_the_exact_costs(seed):
    rng = np.random.default_rng(seed)
    ch, prior = random_family(rng), random_prior(rng)
    n = 1 if len(ch.kraus) > 2 else 2
    for function in qg.exact.parallel_cost, qg.exact.adaptive_cost:
        best = function(ch, n, prior=prior)
        assert 0 <= bound(best.strategy(), prior) <= best.upper
    assert bound(best.strategy()) > 0


@settings(max_examples=15)
@given(seeds)
def test_the_pace_limits_the_qfi_far_from_theta(seed):
    rng = np.random.default_rng(seed)
    ch = random_family(rng)
    qfi = qg.exact.channel_qfi(ch.at(3 * rng.normal()), env_control=True).lower
    assert qfi <= pace_of(ch._family).root ** 2 * (1 + 1e-9)


def rotated(ch):
    unitary = random_isometry(np.random.default_rng(0), 2, 2)
    return qg.Channel.from_kraus([unitary]) @ ch @ qg.Channel.from_kraus([unitary.T])


@pytest.mark.parametrize(
    "ch",
    [
        par_amp_damping(0.75),
        qg.channels.per_amp_damping(0.75),
        qg.channels.per_amp_damping(0.75, noise_first=False),
        qg.channels.correlated_dephasing(0.8, 0.5),
        qg.Channel.from_lindblad(3 * Z, [LOWERING], dH=Z / 2, t=0.4),
        rotated(qg.channels.per_amp_damping(0.75)),
        rotated(qg.channels.per_amp_damping(0.75, noise_first=False)),
        par_dephasing(0.9) @ par_amp_damping(0.8).at(1),
    ],
)
def test_a_channel_that_only_turns_gets_the_bound_that_knows_its_noise(ch):
    s = qg.strategies.adaptive(ch, 3, 1)
    assert bound(s) == normal_bound(float(qg.bounds.of(s)))


def test_a_long_protocol_under_long_tails():
    s, prior = qg.strategies.parallel(par_dephasing(0.9), 300, 1, mps_bond_dim=2, sld_bond_dim=2), stats.t(3)
    assert 0.99 < bound(s, prior) * float(qg.bounds.of(s)) < 1


def test_a_qfi_that_vanishes_at_theta_alone_is_not_taken_for_the_limit():
    ch = signal(-Z / 2) @ qg.Channel.from_lindblad(np.pi * X, [], dH=Z / 2, t=1) @ signal(Z / 2)
    prior = stats.norm(4, 0.5)
    best = qg.exact.parallel_cost(ch, 2, prior=prior)
    assert float(qg.bounds.of(best.strategy())) < 1e-12
    assert 0 < bound(best.strategy(), prior) <= best.lower < 0.2


def test_a_rotation_that_moves_the_signal_out_of_a_discarded_wire():
    """The kept qubit is |1⟩ with probability sin²(δ), whose slope is zero at θ."""
    exchange = np.kron(LOWERING, LOWERING.T) + np.kron(LOWERING.T, LOWERING)
    s = qg.Strategy()
    prepare = signal(exchange) @ qg.Channel.from_kraus([np.eye(4)[:, [1]]])
    kept, lost = s.channel(prepare, [], out_dims=[2, 2])
    s.discard(lost)
    s.measure(kept)
    assert bound(s, stats.norm(0.8, 0.5)) == normal_bound(4)


def test_components_add_and_combs_count_their_teeth():
    tilted = qg.Channel.from_lindblad(X, [], dH=Z / 2, t=2)
    s = qg.Strategy()
    s.measure(s.channel(par_dephasing(1), s.channel(tilted, s.state(2))))
    for teeth in [par_dephasing(0.9)], [tilted, par_dephasing(1)]:
        comb, wire = s.comb([([2], [2])] * len(teeth), teeth), s.state(2)
        for k in range(len(teeth)):
            wire = comb.tooth(k, wire)
        s.measure(wire)
    assert bound(s) == normal_bound(3**2 + 0.8**2 + 3**2)


def test_it_is_zero_where_nothing_is_proven():
    ch = par_dephasing(0.9)
    for unknown in qg.Channel.from_function(ch.at, 0.0), qg.Channel.from_kraus(ch.kraus, ch.dkraus):
        assert bound(qg.strategies.adaptive(unknown, 2, 1)) == 0
    s = qg.Strategy()
    s.measure(s.state(2, np.eye(2) / 2, dvalue=Z))
    assert bound(s) == 0


def test_it_falls_back_on_the_generators_when_memory_is_short():
    graph, prior = qg.strategies.adaptive(par_amp_damping(0.613), 5, 1)._freeze(), as_prior(NORMAL)
    previous = qg.set_memory_limit(1000)
    try:
        assert cost_bound(graph, prior) == normal_bound(25)
    finally:
        qg.set_memory_limit(previous)

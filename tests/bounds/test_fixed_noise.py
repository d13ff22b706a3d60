"""Fixed nodes tighten a bound: as if the user had written one channel, and never below what is attained."""

from functools import reduce
from itertools import product

import numpy as np
import pytest
from exact.support import X, Z, field, random_joint_channel
from reference import (
    fisher_information,
    random_channel,
    random_density,
    random_isometry,
    random_kraus,
    random_povm,
    random_strategy,
    random_tensors,
    shuffled,
)
from scipy import stats

import qmetro_graph as qg
from qmetro_graph import bounds, channels, exact, strategies
from qmetro_graph._engine.bound import rewrites
from qmetro_graph._engine.cost_bound import cost_bound, joint_cost_bound
from qmetro_graph._model.prior import as_prior
from qmetro_graph.compiler.checks import check

SIGNAL = channels.signal(Z / 2)
DEPHASING = qg.Channel.from_kraus(channels.par_dephasing(0.75).kraus)


def in_turn(use, n, dim=2):
    s = qg.Strategy()
    probe, ancilla = s.state([dim, 2])
    for _ in range(n):
        probe, ancilla = s.control([use(s, probe), ancilla], out_dims=[dim, 2])
    s.measure([probe, ancilla])
    return s


def side_by_side(use, n, dim=2, **options):
    s = qg.Strategy()
    s.measure([use(s, probe) for probe in s.state([dim] * n)], **options)
    return s


def nodes(*parts):
    """A use that is split into these parts: Kraus operators are fixed controls."""

    def use(s, wire):
        for part in parts:
            is_channel = isinstance(part, qg.Channel)
            wire = s.channel(part, wire) if is_channel else s.control(wire, part, out_dims=part.shape[1])
        return wire

    return use


def same(a, b):
    return float(a) == pytest.approx(float(b), rel=2e-6)


def test_noise_on_either_side_is_part_of_the_signal():
    for parts in (DEPHASING.kraus, SIGNAL), (SIGNAL, DEPHASING.kraus), (DEPHASING, SIGNAL):
        assert same(bounds.of(in_turn(nodes(*parts), 10)), 3.25)


@pytest.mark.parametrize("build", [in_turn, side_by_side])
def test_no_split_of_a_channel_changes_the_bound(build):
    rng = np.random.default_rng(0)
    before, after = random_kraus(rng, 2, 3, 1), random_kraus(rng, 2, 3, 2)
    first, second = random_channel(rng, 3, 2, 2), random_channel(rng, 2, 2, 1)
    whole = qg.Channel.from_kraus(after) @ second @ first @ qg.Channel.from_kraus(before)
    expected = bounds.of(build(nodes(whole), 3))
    assert same(bounds.of(build(nodes(before, first, second, after), 3)), expected)


def test_a_dilation_around_the_signal():
    rng = np.random.default_rng(1)
    bath, (u, v) = random_density(rng, 3), (random_isometry(rng, 6, 6) for _ in range(2))

    def use(s, probe):
        env, probe = s.control([s.state(3, bath), probe], u)
        env, probe = s.control([env, s.channel(SIGNAL, probe)], v)
        s.discard(env)
        return probe

    root = np.kron(np.linalg.cholesky(bath), np.eye(2))
    kraus, dkraus = (
        (v @ np.kron(np.eye(3), own) @ u @ root).reshape(3, 2, 3, 2).swapaxes(1, 2).reshape(9, 2, 2)
        for own in (np.eye(2), -0.5j * Z)
    )
    assert same(bounds.of(in_turn(use, 4)), bounds.adaptive(qg.Channel.from_kraus(kraus, dkraus), 4)[-1])


@pytest.mark.parametrize("is_declared", [False, True])
def test_a_split_channel_with_memory(is_declared):
    rng = np.random.default_rng(2)
    bath, hit = random_density(rng, 2), qg.Channel.from_kraus(random_isometry(rng, 4, 4), env_dim=2)
    s = qg.Strategy()
    env, (probe, ancilla) = s.state(2, bath), s.state([2, 2])
    for _ in range(3):
        env, probe = s.channel(hit, [env, probe]) if is_declared else s.control([env, probe], hit.kraus)
        probe, ancilla = s.control([s.channel(SIGNAL, probe), ancilla])
    s.discard(env)
    s.measure([probe, ancilla])
    whole = qg.Channel.from_kraus(np.eye(2)).kron(SIGNAL) @ hit
    assert same(bounds.of(s, block_size=3), exact.adaptive_qfi(whole, 3, env_state=bath))


def test_a_large_sparse_channel():
    loss = channels.photon_loss(0.8, 60)
    split = nodes(qg.Channel.from_kraus(loss.kraus), channels.signal(np.diag(np.arange(61))))
    assert same(bounds.of(side_by_side(split, 1, 61)), 372.93778)


def test_a_fixed_read_out():
    rng = np.random.default_rng(3)
    ch, povm = random_channel(rng, 2, 3, 1), random_povm(rng, 3, 4)
    kraus = [
        np.outer(row, own)
        for row, m in zip(np.eye(4), povm, strict=True)
        for own in np.linalg.cholesky(m + 1e-15 * np.eye(3)).conj().T
    ]
    read = qg.Channel.from_kraus(kraus) @ ch
    found = bounds.of(side_by_side(nodes(ch), 3, povm=[povm] * 3))
    assert same(found, bounds.of(side_by_side(nodes(read), 3)))
    assert found.value < 0.5 * bounds.of(side_by_side(nodes(ch), 3)).value


def test_one_povm_on_five_qubits_is_absorbed():
    flips = [(np.eye(2) + sign * 0.8 * X) / 2 for sign in (1, -1)]
    joint = [reduce(np.kron, own) for own in product(flips, repeat=5)]
    found = bounds.of(side_by_side(nodes(SIGNAL), 5, povm=joint)).value
    assert 5 * 0.8**2 <= found <= bounds.of(side_by_side(nodes(SIGNAL), 5, povm=[flips] * 5)).value < 7


def test_a_split_memory_gets_the_block_size_of_the_whole():
    turns = [qg.Channel.from_kraus(np.diag([1, np.exp(1j * a)])) for a in np.linspace(-1, 1, 5)]
    hidden = channels.markov(turns, 0.5 * np.eye(5) + 0.1, split=True)
    s = qg.Strategy()
    env, probe = s.state(5, np.eye(5) / 5), s.state(2)
    for _ in range(6):
        env, probe = s.channel(hidden, [env, s.control(probe)])
        probe = s.channel(SIGNAL, probe)
    s.discard(env)
    s.measure(probe)
    assert same(
        bounds.of(s),
        bounds.of(strategies.adaptive(qg.Channel.from_kraus(np.eye(5)).kron(SIGNAL) @ hidden, 6)),
    )


def common_phase(variance, charges):
    weights, vectors = np.linalg.eigh(np.exp(-variance * np.subtract.outer(charges, charges) ** 2 / 2))
    return [np.diag(np.sqrt(w) * v) for w, v in zip(weights, vectors.T, strict=True) if w > 1e-14]


def chain_of_qubits(n, pairs, signal=SIGNAL):
    s = qg.Strategy()
    wires = [s.control(s.channel(signal, w), common_phase(0.8, [0, 1])) for w in s.state([2] * n, bond_dim=2)]
    for k in pairs:
        wires[k : k + 2] = s.control(wires[k : k + 2], common_phase(0.1, [0, 1, 1, 2]))
    s.measure(wires, bond_dim=2)
    return s


@pytest.mark.parametrize("pairs", [range(29), [*range(0, 29, 2), *range(1, 29, 2)]])
def test_noise_between_neighbours(pairs):
    bound = bounds.of(s := chain_of_qubits(30, pairs))
    assert 0.52 < bound.value / 30 < 0.59
    assert bounds.of(shuffled(s, np.random.default_rng(0))) == bound


@pytest.mark.parametrize("pairs", [range(4), [0, 2, 1, 3]])
def test_it_stays_above_the_optimum_of_all_neighbours(pairs):
    whole = (qg.Channel.from_kraus(common_phase(0.8, [0, 1])) @ SIGNAL).kron_pow(5)
    for k in pairs:
        noise = [
            np.kron(np.kron(np.eye(2**k), own), np.eye(2 ** (3 - k)))
            for own in common_phase(0.1, [0, 1, 1, 2])
        ]
        whole = qg.Channel.from_kraus(noise) @ whole
    assert 1 <= bounds.of(chain_of_qubits(5, pairs)).value / exact.channel_qfi(whole).lower < 1.2


def partly_fixed(strategy, tensors, rng, share):
    graph = strategy._freeze()
    fixed = [
        node.fixed_at(tensors[name])
        for name, node in graph.nodes.items()
        if node.is_variable and rng.random() < share
    ]
    return qg.Strategy._from_graph(graph.with_nodes(*fixed))


@pytest.mark.parametrize("seed", range(12))
def test_a_protocol_that_is_all_fixed_has_its_own_qfi_as_the_bound(seed):
    rng, strategy = np.random.default_rng(seed), random_strategy(seed)
    fixed = partly_fixed(strategy, random_tensors(strategy, rng), rng, 1)
    qfi, bound = fisher_information(fixed), bounds.of(fixed).value
    assert qfi - 1e-12 <= bound <= qfi * (1 + 1e-5) + 1e-12


@pytest.mark.parametrize("seed", range(100, 108))
def test_fixing_a_part_of_the_see_saw_s_protocol_keeps_the_bound_above_it(seed):
    rng, strategy = np.random.default_rng(seed), random_strategy(seed)
    result = qg.optimize(strategy, seed=0, restarts=1, tol=1e-4, workers=1)
    fixed = partly_fixed(strategy, result._solution.tensors, rng, 0.6)
    assert result.qfi <= bounds.of(fixed).value + 1e-12


def test_graphs_without_fixed_neighbours_are_not_rewritten():
    memory = channels.correlated_dephasing(0.75, 0.5)
    for s in (
        strategies.adaptive(memory, 3),
        strategies.parallel(memory, 3),
        strategies.collisional(SIGNAL, 3),
    ):
        (component,) = check(s._freeze())
        assert [own.graph for own in rewrites(component)] == [component]


def test_a_prior():
    def bound(*parts):
        return cost_bound(in_turn(nodes(*parts), 10)._freeze(), as_prior(stats.norm(0.3, 0.5)))

    assert bound(DEPHASING.kraus, SIGNAL, np.eye(2)[None]) == pytest.approx(1 / (3.25 + 4), rel=2e-5)
    noise = qg.Channel.from_kraus(random_kraus(np.random.default_rng(4), 2, 2, 2))
    best = max(bound(noise @ SIGNAL), bound(SIGNAL @ noise))
    for parts in (noise.kraus, SIGNAL, noise.kraus), (SIGNAL @ noise, noise), (noise, noise @ SIGNAL):
        assert bound(*parts) == pytest.approx(best)
    assert bound(noise @ SIGNAL @ noise) == pytest.approx(best)
    # Factors that are no channels must stay together.
    assert bound(4 * noise @ SIGNAL @ (0.25 * noise)) <= best


def test_a_prior_is_not_judged_at_a_dark_point():
    """Between these two dephasings the signal leaves no trace at δ = 0, but does elsewhere."""
    blur, prior = qg.Channel.from_kraus([np.eye(2) / 2**0.5, X / 2**0.5]), stats.norm(1.5, 0.3)
    s = in_turn(nodes(blur.kraus, SIGNAL, blur.kraus), 2)
    assert bounds.of(s).value < 1e-20
    assert (
        0
        < cost_bound(s._freeze(), as_prior(prior))
        <= exact.adaptive_cost(blur @ SIGNAL @ blur, 2, prior=prior).upper
    )


@pytest.mark.parametrize("build", [in_turn, side_by_side])
def test_several_parameters(build):
    rng = np.random.default_rng(5)
    noise, ch = random_kraus(rng, 2, 2, 2), random_joint_channel(rng, 2, 2, 1, "ab")
    whole = qg.Channel.from_kraus(noise) @ ch @ DEPHASING
    split, joined, bare = (
        joint_cost_bound(build(nodes(*parts), 2)._freeze(), np.eye(2), "holevo")
        for parts in ((DEPHASING.kraus, ch, noise), (whole,), (ch,))
    )
    least = exact.adaptive_cost if build is in_turn else exact.parallel_cost
    assert 2 * bare < split <= least(whole, 2).upper
    assert split == pytest.approx(joined, rel=1e-4)


def test_a_fixed_state_and_read_out_of_several_parameters_give_the_classical_cost():
    rng = np.random.default_rng(6)
    ch, rho, povm = field(DEPHASING.kraus), random_density(rng, 2), random_povm(rng, 2, 4)
    s = qg.Strategy()
    s.measure(s.channel(ch, s.state(2, rho)), povm=povm)
    state, slopes = ch(rho)
    p, dx, dy = (np.einsum("kij,ji->k", povm, own).real for own in (state, slopes["x"], slopes["y"]))
    expected = np.trace(np.linalg.inv(np.array([dx, dy]) / p @ np.array([dx, dy]).T))
    assert joint_cost_bound(s._freeze(), np.eye(3), "holevo") > 1e9  # a turn about the Bloch vector is unseen
    two = qg.Channel.from_kraus(ch.kraus, {name: ch.dkraus[name] for name in "xy"})
    s = qg.Strategy()
    s.measure(s.channel(two, s.state(2, rho)), povm=povm)
    assert 1 - 1e-5 < joint_cost_bound(s._freeze(), np.eye(2), "holevo") / expected <= 1


def test_if_both_sides_are_too_much_one_is_absorbed(monkeypatch):
    rng = np.random.default_rng(7)
    noise, turn = qg.Channel.from_kraus(random_kraus(rng, 6, 6, 30)), channels.signal(np.diag(np.arange(6)))
    monkeypatch.setattr("qmetro_graph.compiler.absorb._PLAIN_WORK", 2e6)
    found = bounds.of(side_by_side(nodes(noise, turn, noise), 1, 6))
    assert same(found, min(exact.channel_qfi(ch).value for ch in (noise @ turn, turn @ noise)))


def test_noise_of_full_rank_on_two_qutrits_is_absorbed():
    noise, turn = random_kraus(np.random.default_rng(8), 9, 9, 81), channels.signal(np.diag(np.arange(3)))
    s = qg.Strategy()
    wires = s.state([3, 3])
    for _ in range(10):
        wires = s.control(s.control([s.channel(turn, wire) for wire in wires], noise))
    s.measure(wires)
    *_, last = rewrites(s._freeze())
    assert last.graph.uses == 10 and not last.has_grown


def test_a_block_size_is_only_the_most_for_joined_nodes():
    """It costs nothing where nodes have grown; and one that does not fit still lets the noise count."""
    s = chain_of_qubits(30, range(29))
    assert bounds.of(s, block_size=2) == bounds.of(s)
    s = qg.Strategy()
    hit, env, probe = random_kraus(np.random.default_rng(9), 4, 4, 3), s.state(2, [1, 0]), s.state(2)
    for _ in range(12):
        env, probe = s.control([env, s.channel(SIGNAL, s.control(probe))], hit)
    s.discard(env)
    s.measure(probe)
    assert bounds.of(s, block_size=12) == bounds.of(s)


def test_one_measurement_of_independent_probes_adds_their_bounds():
    ch, povm = channels.par_amp_damping(0.9), random_povm(np.random.default_rng(10), 2, 3)
    s, t = qg.Strategy(), qg.Strategy()
    a, b = s.state([2, 2])
    s.measure([s.channel(ch, a), s.channel(ch, s.state(2)), s.state(3), s.channel(ch, b)])
    assert same(bounds.of(s), bounds.of(side_by_side(nodes(ch), 2)).value + exact.channel_qfi(ch).value)
    t.measure(
        [t.channel(ch, t.state(2)) for _ in range(2)], povm=[povm, [(np.eye(2) + X) / 2, (np.eye(2) - X) / 2]]
    )
    alone = (
        bounds.of(side_by_side(nodes(ch), 1, povm=own)).value for own in t._freeze().measurements[0].povm
    )
    assert same(bounds.of(t), sum(alone))
    assert cost_bound(t._freeze(), as_prior(stats.norm(0, 0.5))) == pytest.approx(
        1 / (bounds.of(t).value + 4), rel=2e-5
    )

"""`bounds.of`: never under what a protocol attains, and as tight as the graph allows."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import (
    fisher_information,
    random_channel,
    random_density,
    random_isometry,
    random_kraus,
    random_strategy,
    shuffled,
)
from reference.values import gaussian, random_mps, teeth_to_choi

import qmetro_graph as qg
from qmetro_graph import bounds, channels, exact, strategies
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.nodes import ChannelNode
from qmetro_graph.compiler.channel_order import channel_order

DAMPING = channels.par_amp_damping(0.75)
seeds = st.integers(0, 2**32 - 1)


def with_memory(seed, env=(2, 2), count=2):
    return random_channel(np.random.default_rng(seed), 2 * env[0], 2 * env[1], count, env_dim=env)


def along_a_memory(uses, start, between=None, *, dstart=None, measured=False):
    """An adaptive protocol whose environment starts in `start` and passes `between(s, env, probe)`."""
    s = qg.Strategy()
    env = s.state(uses[0].env_dim[0], start, dvalue=dstart)
    probe, ancilla = s.state([2, 2])
    for k, ch in enumerate(uses):
        if k:
            probe, ancilla = s.control([probe, ancilla])
            env, probe = between(s, env, probe) if between else (env, probe)
        env, probe = s.channel(ch, [env, probe], out_dims=[ch.env_dim[1], 2])
    if not measured:
        s.discard(env)
    s.measure([probe, ancilla, env] if measured else [probe, ancilla])
    return s


def close(bound, value):
    return bound.value == pytest.approx(float(value), rel=2e-6)


def test_standard_strategies_get_the_least_bound_and_its_name():
    for ch, n, method in (DAMPING, 10, "adaptive"), (channels.par_dephasing(0.75), 10, "parallel"):
        bound = bounds.of(strategies.parallel(ch, n, 2, 2, 2))
        assert close(bound, min(bounds.parallel(ch, n)[-1], bounds.adaptive(ch, n)[-1]))
        assert (bound.method, float(bound)) == (method, bound.value)
    ch = channels.per_dephasing(0.75)
    for build in strategies.adaptive, strategies.collisional, strategies.comb:
        bound = bounds.of(build(ch, 3, 2))
        assert close(bound, bounds.adaptive(ch, 3)[-1])
        shown = float(str(bound).removeprefix("QFI ≤ ").removesuffix(" (adaptive)"))
        assert bound.value <= shown <= bound.value * (1 + 1e-7)
    assert close(bounds.of(strategies.single(DAMPING)), 0.861561)
    assert close(bounds.of(strategies.adaptive(DAMPING, 1000, 2)), bounds.adaptive(DAMPING, 1000)[-1])


def test_blocks_along_a_memory_use_both_its_ends():
    ch = channels.correlated_dephasing(0.75, -0.75)
    strategy = strategies.adaptive(ch, 5, 2)
    for size in 1, 2:
        bound = bounds.of(strategy, block_size=size)
        assert close(bound, bounds.correlated(ch, 5, size, env_state=np.eye(2) / 2, discard_env=True)[1][-1])
        assert bound.method == f"correlated, blocks of {size}"
    assert close(bounds.of(strategies.parallel(ch, 2)), 2.640625)


def test_components_add_and_no_theta_gives_zero():
    s = qg.Strategy()
    s.measure(s.control(s.state(2)))
    assert bounds.of(s) == bounds.Bound(0.0, "no dependence on θ")
    s.measure(s.channel(qg.Channel.from_kraus(DAMPING.kraus), s.state(2)))
    assert bounds.of(s).value == 0
    s.measure(s.channel(DAMPING, s.state(2)))
    s.measure([s.channel(channels.par_dephasing(0.75), wire) for wire in s.state([2, 2])])
    assert close(bounds.of(s), 0.861561 + 0.571429)
    assert bounds.of(s).method == "adaptive + parallel"


def test_channels_that_all_differ():
    rng = np.random.default_rng(0)
    uses = [random_channel(rng, 2, 2, 2) for _ in range(8)]
    s = qg.Strategy()
    wire, expected = s.state(2), 0.0
    for ch in uses:
        wire = s.control(s.channel(ch, wire))
        expected = exact.adaptive_qfi(ch, 1, input_qfi=expected).value
    s.measure(wire)
    assert close(bounds.of(s), expected)

    uses = [channels.per_dephasing(p) for p in (0.7, 0.8, 0.9)]
    s = qg.Strategy()
    s.measure([s.channel(ch, wire) for ch, wire in zip(uses, s.state([2, 2, 2]), strict=True)])
    etas = np.array([0.4, 0.6, 0.8])  # each has 4‖α‖ = 1 and 2‖β‖ = η at the same h
    assert close(bounds.of(s), 3 + etas.sum() ** 2 - etas @ etas)
    assert exact.parallel_qfi(uses).lower <= bounds.of(s).value


def test_the_environment_is_private_only_where_the_graph_keeps_it_so():
    rng = np.random.default_rng(1)
    uses, start = [with_memory(2, (2, 3)), with_memory(3, (3, 2))], random_density(rng, 2)
    assert close(bounds.of(along_a_memory(uses, start)), exact.adaptive_qfi(uses, env_state=start))
    assert close(bounds.of(along_a_memory(uses, None)), exact.adaptive_qfi(uses, env_control=(True, False)))
    measured = exact.adaptive_qfi(uses, env_state=start, env_control=(False, True))
    assert close(bounds.of(along_a_memory(uses, start, measured=True)), measured)

    first = exact.channel_qfi(uses[0], env_state=start, env_control=(False, True)).value
    handed = exact.adaptive_qfi(uses[1], 1, env_control=(True, False), input_qfi=first)
    for between in (lambda s, env, probe: (s.control(env), probe)), (lambda s, *wires: s.control(wires)):
        assert close(bounds.of(along_a_memory(uses, start, between)), handed)

    drift = random_kraus(rng, 3, 3, 2)
    drifted = qg.Channel.from_kraus([np.kron(k, np.eye(2)) for k in drift], env_dim=3)
    strategy = along_a_memory(uses, start, lambda s, env, probe: (s.control(env, drift), probe))
    assert close(bounds.of(strategy), exact.adaptive_qfi([uses[0], uses[1] @ drifted], env_state=start))


def test_a_memory_of_two_wires():
    rng = np.random.default_rng(4)
    ch, states = with_memory(5, (6, 6), 1), [random_density(rng, 2, 1), random_density(rng, 3, 1)]
    u = random_isometry(rng, 3, 3)
    s = qg.Strategy()
    one, two, probe = s.channel(ch, [s.state(2, states[0]), s.state(3, states[1]), s.state(2)])
    one, two, probe = s.channel(ch, [one, s.control(two, u), s.control(probe)])
    s.discard([one, two])
    s.measure(probe)
    turned = ch @ qg.Channel.from_kraus([np.kron(np.kron(np.eye(2), u), np.eye(2))], env_dim=6)
    assert close(bounds.of(s, block_size=2), exact.adaptive_qfi([ch, turned], env_state=np.kron(*states)))


def test_a_correlated_or_theta_dependent_start_of_the_memory():
    rng = np.random.default_rng(6)
    ch = with_memory(7)
    source = random_channel(rng, 1, 4, 2, env_dim=(1, 2))  # prepares environment ⊗ one more qubit
    for dvalue in None, source.dchoi:
        s = qg.Strategy()
        swap = np.eye(4)[[0, 2, 1, 3]]
        probe, env = s.state(
            [2, 2], swap @ source.choi @ swap, dvalue=None if dvalue is None else swap @ dvalue @ swap
        )
        env, probe = s.channel(ch, [env, s.control(probe)])
        s.discard(env)
        s.measure(probe)
        first = source if dvalue is not None else qg.Channel.from_kraus(source.kraus, env_dim=(1, 2))
        assert close(bounds.of(s), exact.adaptive_qfi([first, ch]))
    bath = random_channel(rng, 1, 2, 2, env_dim=(1, 2))
    assert close(
        bounds.of(along_a_memory([ch], bath.choi, dstart=bath.dchoi)), exact.adaptive_qfi([bath, ch])
    )


def test_a_comb_with_a_derivative_in_either_form():
    teeth = [with_memory(8, (1, 2)), with_memory(9), with_memory(9, count=1), with_memory(10, (2, 1))]
    choi, dchoi = teeth_to_choi(teeth)
    for value, dvalue in (teeth, None), (choi, dchoi):
        s = qg.Strategy()
        comb, wire = s.comb([([2], [2])] * 4, value, dvalue=dvalue), s.state(2)
        for k in range(4):
            (wire,) = comb.tooth(k, [s.control(wire)])
        s.measure(wire)
        assert close(bounds.of(s), exact.adaptive_qfi(teeth))


def test_theta_dependent_states():
    rng = np.random.default_rng(11)
    sites = random_mps(rng, [2, 3, 2], 2)
    generators = [(h := gaussian(rng, d, d)) + h.conj().T for d in (2, 3, 2)]
    dsites = [-1j * np.einsum("pq,lqr->lpr", h, site) for h, site in zip(generators, sites, strict=True)]

    def squared(a, b):
        return np.einsum("lpr,mqs->lmpqrs", a, b.conj()).reshape(len(a) ** 2, a.shape[1], a.shape[1], -1)

    mixed = random_channel(rng, 1, 3, 2)
    mpo = [squared(a, a) for a in sites] + [mixed.choi[None, :, :, None]]
    dmpo = [squared(a, b) + squared(b, a) for a, b in zip(sites, dsites, strict=True)]
    forms = [(3, mixed.choi, mixed.dchoi), ([2, 3, 2], sites, dsites)]
    for dims, value, dvalue in [*forms, ([2, 3, 2, 3], mpo, [*dmpo, mixed.dchoi[None, :, :, None]])]:
        s = qg.Strategy()
        s.measure(s.state(dims, value, dvalue=dvalue))
        assert close(bounds.of(s), fisher_information(s))
        assert bounds.of(s).method == "initial state"

    s = qg.Strategy()
    s.measure(s.channel(DAMPING, s.control(s.state(3, mixed.choi, dvalue=mixed.dchoi), out_dims=2)))
    assert close(
        bounds.of(s), exact.adaptive_qfi(DAMPING, 1, input_qfi=qg.state_qfi(mixed.choi, mixed.dchoi))
    )


def test_long_theta_dependent_states_are_bounded_or_refused_with_the_reason():
    n, turn = 200, np.diag([-0.5j, 0.5j])
    copy = np.einsum("lp,pr->lpr", np.eye(2), np.eye(2))
    ghz = [np.eye(2)[None] / 2**0.5, *[copy] * (n - 2), np.eye(2)[:, :, None]]
    s = qg.Strategy()
    s.measure(s.state([2] * n, ghz, dvalue=[np.einsum("pq,lqr->lpr", turn, a) for a in ghz]), bond_dim=2)
    assert close(bounds.of(s), n**2)

    coin = [np.einsum("lpr,pq->lpqr", abs(a) ** 2, np.eye(2)) for a in ghz]
    dcoin = [coin[0] * np.array([1.0, -1.0])] + [0 * a for a in coin[1:]]
    s = qg.Strategy()
    s.measure(s.state([2] * n, coin, dvalue=dcoin, name="bath"), bond_dim=2)
    with pytest.raises(qg.TooLargeError, match="'bath'.*purification"):
        bounds.of(s)


def two_chains(uses, n, exchange):
    s = qg.Strategy()
    envs, probes = [s.state(2, np.eye(2) / 2) for _ in uses], s.state([2, 2])
    for k in range(n):
        if k:
            probes = s.control(probes) if exchange else [s.control(probe) for probe in probes]
        envs, probes = zip(
            *(s.channel(ch, [e, p]) for ch, e, p in zip(uses, envs, probes, strict=True)), strict=True
        )
    s.discard(envs)
    s.measure(probes)
    return s


def test_chains_side_by_side_and_interleaved():
    ch = with_memory(12, count=1)
    alone = exact.adaptive_qfi(ch, 2).value
    apart, tangled = (bounds.of(two_chains([ch, ch], 2, exchange)) for exchange in (False, True))
    assert apart.method == "correlated, blocks of 2"
    assert close(apart, exact.adaptive_qfi(ch, 2, input_qfi=alone))
    assert tangled.method == "correlated, blocks of 2, chain by chain"
    assert close(tangled, 4 * alone)
    for exchange in False, True:
        strategy = two_chains([ch, with_memory(13, count=1)], 3, exchange)
        for seed in range(3):
            assert bounds.of(shuffled(strategy, np.random.default_rng(seed))) == bounds.of(strategy)


def test_a_node_at_the_edge_of_its_range_is_named():
    edge = qg.Channel.from_choi(channels.par_dephasing(1).choi, np.fliplr(np.diag([-1.0, 0, 0, -1])))
    s = qg.Strategy()
    s.measure(s.channel(edge, s.state(2), name="flip"))
    with pytest.raises(qg.InvalidChannelError, match="'flip'.*edge of its range"):
        bounds.of(s)
    s = qg.Strategy()
    s.measure(s.state(2, np.diag([1.0, 0]), dvalue=np.diag([-1.0, 1]), name="cold"))
    with pytest.raises(qg.InvalidChannelError, match="'cold'.*edge of its range"):
        bounds.of(s)


@settings(max_examples=15)
@given(seeds)
def test_names_and_order_do_not_matter(seed):
    strategy = random_strategy(seed)
    assert bounds.of(shuffled(strategy, np.random.default_rng(seed))) == bounds.of(strategy)


@settings(max_examples=12)
@given(seeds)
def test_no_optimised_random_protocol_passes_its_bound(seed):
    result = qg.optimize(random_strategy(seed), seed=0, restarts=1, tol=1e-4)
    assert result.qfi <= result.bound + 1e-12  # a graph without θ has the bound 0, and a QFI of rounding


def test_a_singular_last_step_of_the_solver_only_ends_it():
    assert close(bounds.of(random_strategy(10**9)), 21.396016)


@settings(max_examples=3)
@given(seeds)
def test_see_saw_then_exact_then_bound(seed):
    ch = with_memory(seed) if seed % 2 else random_channel(np.random.default_rng(seed))
    program = qg.compile(strategies.adaptive(ch, 3, 2))
    result, optimum = qg.optimize(program, seed=0, restarts=1, tol=1e-4), exact.adaptive_qfi(ch, 3)
    assert result.qfi <= optimum.upper
    assert optimum.lower <= result.bound
    assert bounds.of(program) == bounds.of(result) == bounds.of(strategies.adaptive(ch, 3, 2))
    assert result.gap == 1 - result.qfi / bounds.of(result).value


def test_optimised_interleaved_chains_stay_under_their_bound():
    result = qg.optimize(two_chains([with_memory(12, count=1), with_memory(14)], 2, True), seed=0, tol=1e-4)
    assert 0.2 * result.bound < result.qfi <= result.bound


@pytest.mark.parametrize("size", [20, 1100])
def test_a_block_that_cannot_fit_is_refused_by_its_own_size(size):
    strategy = strategies.adaptive(channels.correlated_dephasing(0.75, -0.75), size)
    with pytest.raises(qg.TooLargeError, match=f"block of {size} steps"):
        bounds.of(strategy, block_size=size)


def test_a_block_is_refused_as_soon_as_a_part_of_it_is_too_large():
    strategy = strategies.adaptive(channels.correlated_dephasing(0.75, -0.75), 30)
    with pytest.raises(qg.TooLargeError, match="a part of the bound for a block of 6 steps"):
        bounds.of(strategy, block_size=6)


def test_an_unknown_kind_of_node_gets_no_bound():
    graph = strategies.single(DAMPING)._freeze()
    name, node = next(item for item in graph.nodes.items() if isinstance(item[1], ChannelNode))
    unknown = SimpleNamespace(teeth=(), **vars(node))  # Skipping it would prove that the QFI is 0.
    with pytest.raises(AssertionError, match="unreachable"):
        channel_order(Graph({**graph.nodes, name: unknown}, graph.edges))

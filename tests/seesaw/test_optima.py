"""What the default call finds is valid, attained, and optimal wherever the optimum is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import (
    fisher_information,
    random_channel,
    random_density,
    random_povm,
    random_strategy,
    shuffled,
)
from reference.chains import adaptive_output, parallel_pre_qfi
from reference.dense import sld_qfi
from reference.shapes import FAMILIES, MEMORY, QUBIT
from reference.validity import assert_attained, assert_valid

import qmetro_graph as qg
from qmetro_graph.strategies import adaptive, collisional, comb, parallel, single

WIDENING = random_channel(np.random.default_rng(5), 2, 3)
NOISELESS = qg.channels.par_dephasing(1.0)
PLUS_MINUS = np.array([[[1, 1], [1, 1]], [[1, -1], [-1, 1]]]) / 2
READY_MADE = {
    "single": lambda ch: single(ch, 3),
    "parallel": lambda ch: parallel(ch, 2, 2),
    "parallel, MPS": lambda ch: parallel(ch, 3, 1, 2),
    "parallel, MPO": lambda ch: parallel(ch, 3, 1, None, 2),
    "parallel, MPS and MPO": lambda ch: parallel(ch, 3, 2, 2, 3),
    "adaptive": lambda ch: adaptive(ch, 3, 2),
    "tied": lambda ch: adaptive(ch, 4, 2, tied=True),
    "comb": lambda ch: comb(ch, 2, 2),
    "collisional": lambda ch: collisional(ch, 3, 2, 2, 2),
}


def best(strategy, **options):
    result = qg.optimize(strategy, seed=0, **options)
    assert_attained(result)
    return result.qfi


@pytest.mark.parametrize("name", READY_MADE)
@pytest.mark.parametrize("ch", [WIDENING, MEMORY], ids=["2 to 3", "memory"])
def test_ready_made_strategies_attain_their_qfi(name, ch):
    assert best(READY_MADE[name](ch), restarts=2, tol=1e-3) > 0.1


@pytest.mark.parametrize("kind", ["unital", "unitary"])
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("build", [adaptive, collisional])
def test_constrained_controls_attain_their_qfi(build, kind, tied):
    assert best(build(QUBIT, 3, 2, kind=kind, tied=tied), restarts=2, tol=1e-3) > 0.1


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_random_graphs_attain_their_qfi(seed):
    assert_attained(qg.optimize(random_strategy(seed), seed=seed, restarts=2, tol=1e-3))


@pytest.mark.parametrize("family", ["reversed MPO", "interleaved", "ladder", "fresh ancillas", "two stages"])
def test_custom_graphs_attain_their_qfi(family):
    assert best(FAMILIES[family](3 if family == "interleaved" else 7), restarts=1, tol=1e-3) > 0.1


@pytest.mark.parametrize(
    ("strategy", "n"),
    [
        (single(NOISELESS), 1),
        (parallel(NOISELESS, 4), 4),
        (parallel(NOISELESS, 6, 1, 2, 2), 6),
        (adaptive(NOISELESS, 12), 12),
        (adaptive(NOISELESS, 12, 2, tied=True), 12),
        (adaptive(NOISELESS, 5, kind="unital"), 5),
        (adaptive(NOISELESS, 5, kind="unitary"), 5),
        (comb(NOISELESS, 3), 3),
        (collisional(NOISELESS, 4), 4),
    ],
)
def test_without_noise_every_optimum_is_n_squared(strategy, n):
    assert best(strategy) == pytest.approx(n**2, rel=1e-4)


def test_dephased_product_states_give_n_eta_squared():
    ch, eta = qg.channels.par_dephasing(0.8), 0.6
    assert best(parallel(ch, 5, 1, 1, 2)) == pytest.approx(5 * eta**2, rel=1e-5)


@pytest.mark.parametrize("sld_bond_dim", [None, 2])
def test_a_dephased_ghz_state_gives_its_closed_form(sld_bond_dim):
    s, ch, n, eta = qg.Strategy(), qg.channels.par_dephasing(0.9), 4, 0.8
    ghz = (np.eye(2**n)[0] + np.eye(2**n)[-1]) / 2**0.5
    s.measure([s.channel(ch, wire) for wire in s.state([2] * n, ghz)], bond_dim=sld_bond_dim)
    assert best(s) == pytest.approx(n**2 * eta ** (2 * n), rel=1e-5)


# One use, two in parallel and two in sequence, at p = 0.75: the optima of the semidefinite programs.
EXACT = {
    "par_dephasing": (0.25, 0.510417, 0.510417),
    "par_amp_damping": (0.861561, 2.938776, 3.109643),
    "per_dephasing": (1, 2.5, 3),
    "per_amp_damping": (1, 2.728282, 3.482051),
    "depolarization": (0.533333, 1.229206, 1.264541),
    "correlated_dephasing": (0.25, 2.640625, 2.640625),
}


def built_in(name):
    return getattr(qg.channels, name)(*((0.75, -0.75) if name == "correlated_dephasing" else (0.75,)))


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize("column", range(3), ids=["single", "parallel", "adaptive"])
def test_exact_optima_of_one_and_two_uses(name, column):
    ch, ancilla_dim = built_in(name), 8 if name == "depolarization" else 4
    strategy = (single(ch, 2), parallel(ch, 2, 4), adaptive(ch, 2, ancilla_dim))[column]
    assert best(strategy) == pytest.approx(EXACT[name][column], rel=1e-4)


@pytest.mark.parametrize(
    ("build", "name", "sizes", "optimum"),
    [
        (comb, "par_amp_damping", (2, 4), 3.109643),
        (parallel, "par_dephasing", (4, 1), 1.048169),
        (parallel, "par_dephasing", (5, 1), 1.322918),
        (parallel, "per_dephasing", (4, 2), 7),
        (adaptive, "par_dephasing", (3, 4), 0.779227),
    ],
)
def test_further_exact_optima(build, name, sizes, optimum):
    assert best(build(built_in(name), *sizes)) == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("ch", [QUBIT, WIDENING], ids=["qubit", "2 to 3"])
def test_the_exact_solver_agrees_on_a_random_channel(ch):
    assert best(single(ch, 2)) == pytest.approx(qg.exact.channel_qfi(ch).value, rel=1e-4)
    assert best(parallel(ch, 2, 4)) == pytest.approx(qg.exact.parallel_qfi(ch, 2).value, rel=1e-4)


@pytest.mark.parametrize("family", [1, 4, 6])
def test_a_unital_qubit_control_does_as_well_as_a_unitary_one(family):
    """It is a mixture of unitaries, and the QFI is convex."""
    rng, found = np.random.default_rng(family), {}
    ch, rho = random_channel(rng), random_density(rng, 2)
    for kind in ("unital", "unitary"):
        s = qg.Strategy()
        s.measure(s.channel(ch, s.control(s.channel(ch, s.state(2, rho)), kind=kind)))
        found[kind] = [qg.optimize(s, seed=seed).qfi for seed in range(8)]
    assert found["unital"] == pytest.approx([max(found["unitary"])] * 8, rel=1e-4)


def test_components_add():
    s = qg.Strategy()
    for name in ("par_dephasing", "par_amp_damping"):
        probe, ancilla = s.state([2, 2])
        s.measure([s.channel(built_in(name), probe), ancilla])
    assert best(s) == pytest.approx(0.25 + 0.861561, rel=1e-5)


@pytest.mark.parametrize("family", ["adaptive", "parallel", "collisional"])
def test_a_shuffled_graph_gives_the_same_value(family):
    strategy = FAMILIES[family](5)
    other = shuffled(strategy, np.random.default_rng(0))
    assert best(other, restarts=2, tol=1e-3) == best(strategy, restarts=2, tol=1e-3)


@pytest.mark.parametrize("name", ["single", "parallel, MPS and MPO", "adaptive", "tied"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_theta_may_be_in_any_unit(name, unit):
    ch = built_in("par_dephasing")
    result = qg.optimize(READY_MADE[name](qg.Channel.from_kraus(ch.kraus, unit * ch.dkraus)), seed=0)
    assert_attained(result, floor=0)
    assert result.qfi / unit**2 == pytest.approx(best(READY_MADE[name](ch)), rel=1e-4)


@pytest.mark.parametrize("name", READY_MADE)
@pytest.mark.parametrize("case", ["no derivative", "global phase", "erased"])
def test_no_signal_gives_zero(name, case):
    ch = {
        "no derivative": qg.Channel.from_kraus(QUBIT.kraus, 0 * QUBIT.kraus),
        "global phase": qg.Channel.from_kraus(QUBIT.kraus, 1j * QUBIT.kraus),
        "erased": qg.channels.par_dephasing(0.5),
    }[case]
    result = qg.optimize(READY_MADE[name](ch), seed=0)
    assert_valid(result)
    assert result.qfi <= 1e-20 and result.converged


def test_a_signal_that_is_discarded_gives_zero():
    s = qg.Strategy()
    probe, ancilla = s.state([2, 2])
    s.discard(s.channel(QUBIT, probe))
    s.measure(s.control(ancilla))
    assert best(s) <= 1e-20


@pytest.mark.parametrize("bond_dim", [None, 2])
def test_ramsey_with_a_noisy_readout(bond_dim):
    """Read-out errors shrink the fringe by 1 - 2e, and each probe gives the square of its visibility."""
    s, error, n = qg.Strategy(), 0.1, 3
    povm = (1 - error) * PLUS_MINUS + error * PLUS_MINUS[::-1]
    wires = [s.channel(qg.channels.par_dephasing(0.9), wire) for wire in s.state([2] * n, bond_dim=1)]
    s.measure(wires, povm=[povm] * n, bond_dim=bond_dim)
    assert best(s) == pytest.approx(n * (0.8 * (1 - 2 * error)) ** 2, rel=1e-4)


def test_a_povm_gives_the_classical_fisher_information():
    s, povm = qg.Strategy(), random_povm(np.random.default_rng(0), 3, 4)
    s.measure(s.channel(WIDENING, s.state(2, name="in"), out_dims=3), povm=povm)
    result = qg.optimize(s, seed=0)
    rho, drho = WIDENING(result.choi("in"))
    p, dp = (np.einsum("xij,ji->x", povm, state).real for state in (rho, drho))
    assert result.qfi == pytest.approx(np.sum(dp**2 / p), rel=1e-9)
    assert result.qfi < 0.9 * sld_qfi(rho, drho)


def test_a_control_before_a_povm_finds_the_best_basis():
    s = qg.Strategy()
    s.measure(s.control(s.channel(QUBIT, s.state(2)), kind="unitary"), povm=PLUS_MINUS)
    assert best(s) == pytest.approx(best(single(QUBIT)), rel=1e-4)


def test_a_dense_pre_sld_is_the_exact_sld():
    result = qg.optimize(adaptive(WIDENING, 3, 2), seed=0, restarts=1, tol=0.1)
    solution = result._solution
    assert result.qfi == pytest.approx(fisher_information(solution.graph, solution.tensors), rel=1e-10)


def test_the_two_long_simulations_agree_with_the_dense_one():
    result = qg.optimize(parallel(QUBIT, 3, 2, 2, 3), seed=0, restarts=1, tol=0.1)
    assert_attained(result)
    assert parallel_pre_qfi(QUBIT, 3, result.mps(), result.mpo()) == pytest.approx((1, result.qfi))
    result = qg.optimize(adaptive(QUBIT, 3, 2), seed=0, restarts=1, tol=0.1)
    assert_attained(result)
    output = adaptive_output(QUBIT, result.ket(), [result.kraus("C0"), result.kraus("C1")])
    assert sld_qfi(*output) == pytest.approx(result.qfi)


def test_a_thousand_uses_in_sequence():
    ch, n = built_in("par_amp_damping"), 1000
    result = qg.optimize(adaptive(ch, n, 2), seed=1, restarts=1, tol=1e-2)
    assert_valid(result)
    output = adaptive_output(ch, result.ket(), [result.kraus(f"C{k}") for k in range(n - 1)])
    assert result.qfi == pytest.approx(sld_qfi(*output), rel=1e-8)
    assert result.qfi > 0.98 * 3058.25  # the best known, from the default call


def test_a_thousand_uses_in_parallel():
    ch, n = built_in("par_dephasing"), 1000
    result = qg.optimize(parallel(ch, n, 1, 2, 2), seed=0, restarts=1, tol=1e-2)
    assert_valid(result)
    assert parallel_pre_qfi(ch, n, result.mps(), result.mpo()) == pytest.approx((1, result.qfi), rel=1e-8)
    assert 0.99 * n / 4 < result.qfi < n / 3  # product states, and the asymptotic bound


@pytest.mark.parametrize("sizes", [(1, 2, 2), (2, 2, 4)])
def test_rounding_in_a_long_mpo_never_poses_as_information(sizes):
    n = 256
    result = qg.optimize(parallel(NOISELESS, n, *sizes), seed=0)
    assert 0.99 * n**2 < result.qfi <= n**2 * (1 + 1e-8)


def test_a_signal_that_noise_erases_gives_exactly_zero():
    result = qg.optimize(single(qg.channels.par_dephasing(0.5)), seed=0)
    assert result.qfi == 0
    assert not result.sld().any()


def test_a_fixed_noisy_detector_finds_the_ghz_state():
    n, p, error = 3, 0.97, 0.05
    detector = [(1 - error) * PLUS_MINUS[k] + error * PLUS_MINUS[1 - k] for k in (0, 1)]
    s = qg.Strategy()
    s.measure(
        [s.channel(qg.channels.par_dephasing(p), probe) for probe in s.state([2] * n)], povm=[detector] * n
    )
    visibility = ((2 * p - 1) * (1 - 2 * error)) ** n
    assert qg.optimize(s, seed=0).qfi >= (n * visibility) ** 2 * (1 - 1e-6)

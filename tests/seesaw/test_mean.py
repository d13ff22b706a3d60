"""A limit on a state's mean: the search, the exact optimum and the bound of one use, and all around them."""

import math
import shutil
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import qutip
from reference import pre_qfi, random_channel
from reference.several import DAMPING, attained, field
from reference.values import gaussian
from scipy import sparse

import qmetro_graph as qg
from qmetro_graph.solvers.seesaw.machine import Machine
from qmetro_graph.solvers.seesaw.objective import PreQfi
from qmetro_graph.solvers.seesaw.starts import draw
from qmetro_graph.solvers.seesaw.tuning import TUNING
from qmetro_graph.strategies import adaptive, collisional, parallel, single

FROZEN = Path(__file__).parents[1] / "format2"


def number(cutoff):
    return np.diag(np.arange(cutoff + 1.0))


def hermitian(rng, dim):
    half = gaussian(rng, dim, dim)
    return half + half.conj().T


def summed(terms, dims):
    ones = [np.eye(dim) for dim in dims]
    return sum(
        reduce(np.kron, [*ones[:k], own, *ones[k + 1 :]]) for k, own in enumerate(terms) if own is not None
    )


def mean(result, operator):
    return np.trace(result.choi("rho0") @ operator).real


def checked(strategy, operator, limit, **options):
    result = qg.optimize(strategy, **{"seed": 0, "workers": 1} | options)
    assert mean(result, operator) <= limit + 1e-9
    if not options.keys() & {"shots", "prior"} and len(result.parameters) == 1:
        assert result.qfi == pytest.approx(
            pre_qfi(result.strategy, result._solution.tensors), rel=1e-7, abs=1e-20
        )
    return result


def test_three_photons_under_loss():
    channel, limit = qg.channels.photon_loss(0.8, 20), (number(20), 3)
    alone = checked(single(channel, mean=limit), *limit)
    assert alone.qfi >= 30.81272 * (1 - 1e-6) and alone.bound == pytest.approx(31.36225, rel=1e-6)
    helped = checked(single(channel, 4, mean=limit), np.kron(number(20), np.eye(4)), 3, restarts=1)
    assert helped.qfi == pytest.approx(31.36225, rel=1e-5) and helped.qfi <= helped.bound
    exact = qg.exact.channel_qfi(channel, mean=limit)
    assert [exact.lower, exact.upper] == pytest.approx([31.36225] * 2, rel=1e-6) and exact.converged
    assert "presses on the cutoff" in str(alone) and "presses on the cutoff" in repr(exact)


@pytest.mark.parametrize("limit", [0, 1e-6, 1, 2.5, 9])
def test_without_loss_the_best_state_has_the_two_outer_levels(limit):
    """The variance of n is then m(c − m), for the mean m up to half the cutoff c."""
    channel, m = qg.channels.photon_loss(1, 5), min(limit, 2.5)
    exact, expected = qg.exact.channel_qfi(channel, mean=(number(5), limit)), 4 * m * (5 - m)
    result = checked(single(channel, mean=(number(5), limit)), number(5), limit)
    assert [exact.lower, exact.upper, result.bound, result.qfi] == pytest.approx([expected] * 4, 1e-5, 1e-20)


def test_a_number_state_is_best_for_a_loss():
    """Its variance is zero, where the limit is no smooth surface. The QFI is n / (η(1 − η))."""
    channel = qg.Channel.from_function(lambda eta: qg.channels.photon_loss(eta, 5).kraus, 0.8)
    limit = (number(5), 3)
    assert checked(single(channel, mean=limit), *limit).qfi == pytest.approx(18.75, rel=1e-4)
    assert qg.exact.channel_qfi(channel, mean=limit).value == pytest.approx(18.75, rel=1e-6)


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_the_search_meets_the_exact_optimum_of_a_random_channel(dim):
    rng = np.random.default_rng(dim)
    channel, operator = random_channel(rng, dim, 3), hermitian(rng, dim)
    limit, whole = np.linalg.eigvalsh(operator)[0] + 0.3, np.kron(operator, np.eye(dim))
    exact = qg.exact.channel_qfi(channel, mean=(operator, limit))
    ket = exact.state.reshape(dim, -1)
    assert np.vdot(ket, operator @ ket).real <= limit + 1e-9 and exact.converged
    assert qg.evaluate(exact.strategy()).qfi == pytest.approx(exact.lower, rel=1e-8)
    assert exact.upper < 0.999 * qg.exact.channel_qfi(channel).value
    result = checked(single(channel, dim, mean=(whole, limit)), whole, limit)
    assert result.qfi <= result.bound and [result.qfi, result.bound] == pytest.approx([exact.value] * 2, 1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_for_wires_in_any_order_and_coupled_terms(seed):
    rng, dims, s = np.random.default_rng(seed), [2, 2, 3], qg.Strategy()
    terms = [hermitian(rng, dim) for dim in dims]
    operator = summed(terms, dims) + 0.1 * (seed % 2) * hermitian(rng, 12)
    limit = np.linalg.eigvalsh(operator)[0] + 0.2
    first, ancilla, last = s.state(dims, mean=(operator, limit), name="rho0")
    inputs = [last, first] if seed < 2 else [s.state(2), last]
    out = s.channel(random_channel(rng, 6, 3), inputs, out_dims=[3])
    s.measure([*out, ancilla] + [first] * (seed >= 2))
    result, bound = checked(s, operator, limit), qg.bounds.of(s)
    assert result.qfi <= bound.value and bound.method == "one use with a limited mean"


def test_one_use_is_no_bound_if_a_driven_step_follows():
    s, z = qg.Strategy(), np.diag([0.5, -0.5])
    probe = s.channel(qg.channels.signal(z), s.state(2, mean=(number(1), 0.1), name="rho0"))
    s.measure(s.gate([z], probe, during=qg.Channel.from_lindblad(0 * z, [], dH=z, t=2)))
    result = checked(s, number(1), 0.1)
    assert result.qfi == pytest.approx(4 * 0.1 * 0.9 * 3**2, rel=1e-5) and result.qfi <= result.bound
    assert "ignores the mean" in str(result)


def test_an_mps_does_as_well_as_a_dense_state():
    rng, dims = np.random.default_rng(0), [2, 2, 2, 3]
    channel, terms = (
        random_channel(rng, 2, 2),
        [hermitian(rng, 2), None, hermitian(rng, 2), hermitian(rng, 3)],
    )
    operator = summed(terms, dims)
    limit = np.linalg.eigvalsh(operator)[0] + 0.5
    dense, chain, whole = (
        checked(parallel(channel, 3, 3, bond, mean=(given, limit)), operator, limit)
        for bond, given in ((None, terms), (4, terms), (4, operator))
    )
    assert [chain.qfi, whole.qfi] == pytest.approx([dense.qfi] * 2, rel=1e-4)
    assert mean(chain, operator) == pytest.approx(limit, abs=1e-9)


def test_a_long_mps_with_few_excitations():
    """Without noise the optimum is 4m(n − m), from all qubits excited or none, at bond 2."""
    n, limit = 24, 2
    strategy = parallel(qg.channels.par_dephasing(1), n, 1, 2, 2, mean=(number(1), limit))
    result = qg.optimize(strategy, seed=0, workers=1, restarts=3, tol=1e-3)
    plain, counted = np.ones((1, 1)), np.zeros((1, 1))
    for site in result.mps():
        counted, plain = (
            sum(site[:, k].conj().T @ (a + k * b) @ site[:, k] for k in (0, 1))
            for a, b in ((counted, plain), (plain, 0))
        )
    assert counted[0, 0].real <= limit + 1e-9 and plain[0, 0] == pytest.approx(1)
    assert result.qfi == pytest.approx(4 * limit * (n - limit), rel=1e-3)


@pytest.mark.parametrize("bond", [None, 3])
def test_the_gradient_is_that_along_the_limit(bond):
    rng = np.random.default_rng(1)
    term = hermitian(rng, 3)
    limit = 3 * np.linalg.eigvalsh(term)[0] + 0.1
    (routine,) = qg.compile(parallel(random_channel(rng, 3, 2), 3, 1, bond, mean=(term, limit)))._routines
    machine = Machine(routine, PreQfi())
    x = machine.pack(draw(routine.network, rng, TUNING.unlike))
    _, (gradient, curvature) = machine.differentiate(x)
    assert machine._limits[0].is_pressed
    way = gradient / curvature
    way *= 1e-5 / np.linalg.norm(way)
    ends = [x + sign * way for sign in (1, -1)]
    assert all(map(machine.retract, ends))
    rise = machine.value(ends[0]) - machine.value(ends[1])
    assert rise == pytest.approx(2 * gradient @ way, rel=1e-5)


@pytest.mark.parametrize("bond", [None, 2])
def test_a_limit_at_the_least_eigenvalue_leaves_the_ground_space(bond):
    """Levels 0 and 1 are free, so two probes make a GHZ state of qubits."""
    term, channel = np.diag([0.1, 0.1, 1.0]), qg.channels.photon_loss(1, 2)
    strategy = parallel(channel, 2, 1, bond, mean=(term, 0.2))
    assert checked(strategy, summed([term] * 2, [3, 3]), 0.2).qfi == pytest.approx(4, rel=1e-6)
    assert qg.exact.channel_qfi(channel, mean=(term, 0.1)).value == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("bond", [None, 2])
def test_a_start_above_the_limit_is_brought_under_it(bond):
    strategy = parallel(qg.channels.photon_loss(0.8, 2), 2, 1, bond, mean=(number(2), 0.5))
    operator = summed([number(2)] * 2, [3, 3])
    for options in ({"max_time": 0}, {"restarts": 1}):
        result = checked(strategy, operator, 0.5, init={"rho0": np.eye(9)[8]}, **options)
    again = checked(strategy, operator, 0.5, init=result, max_time=0)
    assert again.qfi >= result.qfi * (1 - 1e-9) > 0


@pytest.mark.parametrize("aim", [{"shots": 1000}, {"prior": ([-0.3, 0.1, 0.4], [1, 2, 1])}])
def test_shots_and_priors(aim):
    channel = qg.channels.photon_loss(0.8, 4)
    result = checked(single(channel, mean=(number(4), 0.5)), number(4), 0.5, **aim)
    assert result.cost_bound <= result.cost > qg.optimize(single(channel), seed=0, **aim).cost


def test_several_parameters():
    operator, strategy = np.kron(number(1), np.eye(2)), single(field(DAMPING), 2, mean=(number(1), 0.05))
    result = checked(strategy, operator, 0.05)
    simulated, _ = attained(result._solution.graph, result._solution.tensors, np.eye(3), "holevo")
    assert result.cost == pytest.approx(simulated, rel=1e-7) and 3.78 < result.cost_bound <= result.cost


def test_controls_follow_a_limited_state():
    channel = qg.channels.par_amp_damping(0.75)
    for build, dims in ((adaptive, [2, 2]), (collisional, [2, 2])):
        result = checked(
            build(channel, 2, 2, mean=(number(1), 0.1)), summed([number(1)], dims), 0.1, tol=1e-3
        )
        assert 0.861561 < result.qfi < 3.109643


def test_only_a_state_at_a_cutoff_says_so():
    """Loss punishes high levels, and a qubit has no cutoff."""
    for channel, cutoff in ((qg.channels.photon_loss(1, 4), 4), (qg.channels.par_dephasing(0.9), 1)):
        text = str(qg.optimize(single(channel, mean=(number(cutoff), 0.2)), seed=0))
        assert "0.2 of at most 0.2" in text and ("cutoff" in text) == (cutoff > 1)
    signal = qg.channels.signal(np.diag([0, 1, 0.5, 0.5]))
    assert "cutoff" not in str(qg.optimize(single(signal, mean=(number(3), 0.2)), seed=0))


def test_any_way_to_write_h_and_any_unit():
    channel, n = qg.channels.photon_loss(0.8, 3), number(3)
    expected = qg.exact.channel_qfi(channel, mean=(n, 1)).value
    for given in (
        *((own, 1) for own in (n.astype(int).tolist(), qutip.num(4), sparse.csr_array(n), [n], [n, None])),
        [n, np.float32(1)],
        (1e-24 * n, 1e-24),
        (1e9 * (n + np.eye(4) / 2), 1.5e9),
    ):
        assert qg.exact.channel_qfi(channel, mean=given).value == pytest.approx(expected, rel=1e-6)
        if not (isinstance(given[0], list) and len(given[0]) == 1):
            result = checked(single(channel, 4, mean=given), np.kron(n, np.eye(4)), 1, restarts=1)
            assert [result.qfi, result.bound] == pytest.approx([expected] * 2, rel=1e-5)


def limited():
    return parallel(qg.channels.photon_loss(0.8, 2), 2, 2, 2, mean=(number(2), 0.5))


def test_files_networkx_and_pictures(tmp_path):
    strategy = limited()
    result = qg.optimize(strategy, seed=0, restarts=1, checkpoint=tmp_path / "progress.npz")
    result.save(tmp_path / "result.npz")
    for other in (
        qg.load(tmp_path / "result.npz").strategy,
        qg.Strategy.from_networkx(strategy.to_networkx()),
    ):
        assert qg.optimize(other, seed=0, restarts=1).qfi == result.qfi
    assert "mean ≤ 0.5" in strategy.to_dot() and result.evaluate().qfi == pytest.approx(result.qfi)
    other = parallel(qg.channels.photon_loss(0.8, 2), 2, 2, 2, mean=(number(2), 0.6))
    with pytest.raises(qg.QMetroError, match="strategy"):
        qg.optimize(other, seed=0, restarts=1, checkpoint=tmp_path / "progress.npz")


def test_frozen_files_open_and_resume(tmp_path):
    result = qg.load(FROZEN / "mean.result.npz")
    assert result.evaluate().qfi == pytest.approx(result.qfi) and "0.5 of at most 0.5" in str(result)
    resumed = qg.optimize(
        limited(), restarts=1, checkpoint=shutil.copy(FROZEN / "mean.finished.npz", tmp_path)
    )
    assert resumed.qfi == pytest.approx(result.qfi, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mean": ([number(1) + np.eye(2), None], 0.5)}, "least eigenvalue of H is 1"),
        ({"mean": ([[[0, 1], [0, 0]], None], 1)}, "Hermitian"),
        ({"mean": (number(1), 1)}, "2 rows"),
        ({"mean": ([number(1), number(1)], 1)}, r"H\[1\] has 2 rows"),
        ({"mean": ([None] * 3, 1)}, "3 terms"),
        ({"mean": (np.arange(6), 1)}, "np.diag"),
        ({"mean": (number(5), math.nan)}, "limit"),
        ({"mean": (np.full((6, 6), math.nan), 1)}, "NaN"),
        ({"mean": (1, number(5))}, "limit"),
        ({"mean": 3}, "pair"),
        ({"mean": (number(5) ** 2, 1), "bond_dim": 2}, "couples"),
        ({"mean": (number(5), 1), "value": np.eye(6)[0]}, "value fixes"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(qg.QMetroError, match=f"'probe'.*{words}"):
        qg.Strategy().state([2, 3], name="probe", **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mean": (number(3), -1)}, "least"),
        ({"mean": ([number(2), None], 1)}, "input"),
        ({"solver": "SCS"}, "cvxpy"),
    ],
)
def test_bad_input_to_the_exact_optimum(options, words):
    with pytest.raises(qg.QMetroError, match=f"channel_qfi.*{words}"):
        qg.exact.channel_qfi(qg.channels.photon_loss(0.8, 3), **{"mean": (number(3), 1)} | options)

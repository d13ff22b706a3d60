"""Values with a defect: the nearest valid one, its derivative, and what the user is told."""

import math
import warnings

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from reference.values import gaussian, random_density
from scipy.linalg import expm, polar

import qmetro_graph as qg
from qmetro_graph import Channel

from .families import (
    X,
    Z,
    advised_repair,
    assert_exact,
    close,
    family,
    held,
    hermitian,
    kraus_pair,
    refusal,
    slope,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
DAMPING = qg.channels.par_amp_damping(0.75)


def projection(matrix, teeth):
    """The nearest comb, by a semidefinite program on all outputs ⊗ all inputs."""
    comb = reduced = cp.Variable(matrix.shape, hermitian=True)
    conditions = [comb >> 0]
    for k in range(len(teeth), 0, -1):
        (d_in, d_out), earlier = teeth[k - 1], teeth[: k - 1]
        ins, outs = (math.prod(tooth[side] for tooth in earlier) for side in (0, 1))
        traced = cp.partial_trace(reduced, [outs, d_out, ins * d_in], 1)
        reduced = cp.partial_trace(traced, [outs * ins, d_in], 1) / d_in if earlier else np.ones((1, 1))
        conditions.append(traced == cp.kron(reduced, np.eye(d_in)))
    cp.Problem(cp.Minimize(cp.sum_squares(comb - matrix)), conditions).solve("SCS", eps=1e-10)
    return comb.value


def random_comb(rng, teeth, count):
    links = [1, *[2] * (len(teeth) - 1), 1]
    whole = None
    for (d_in, d_out), before, after in zip(teeth, links, links[1:], strict=False):
        operators = max(count, math.ceil(before * d_in / (after * d_out)))
        pair = kraus_pair(rng, before * d_in, after * d_out, operators)
        tooth = Channel.from_kraus(*pair, env_dim=(before, after))
        whole = tooth if whole is None else whole.link_env(tooth)
    return whole


def repaired_comb(teeth, value, dvalue=None, **options):
    s = qg.Strategy()
    s.comb(teeth, value, dvalue=dvalue, name="x", **options)
    return held(s)["value"], held(s).get("dvalue")


@pytest.mark.parametrize("noise", [1e-5, 1e-2, 0.3])
@pytest.mark.parametrize("shape", [(2, 3, 1), (3, 2, 2), (2, 2, 4)])
def test_a_channel_is_replaced_by_the_nearest(shape, noise):
    rng = np.random.default_rng(0)
    clean = Channel.from_kraus(kraus_pair(rng, *shape)[0])
    given = clean.choi + noise * gaussian(rng, *clean.choi.shape)
    channel = Channel.from_choi(given, dims=clean.dims, repair=10)
    assert_exact(channel)
    close(channel.choi, projection(given, [clean.dims]), 1e-7)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("teeth", [[(2, 2), (2, 2)], [(1, 2), (3, 2)], [(1, 2), (2, 1), (2, 3)]])
def test_a_comb_is_replaced_by_the_nearest_and_moves_with_it(teeth, count):
    rng = np.random.default_rng(count)
    clean = random_comb(rng, teeth, count)
    given = clean.choi + 0.01 * hermitian(rng, len(clean.choi))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*rests on eigenvalues")
        value, derivative = repaired_comb(teeth, given, clean.dchoi, repair=0.5)
    close(value, projection(given, teeth), 1e-7)
    moving = slope(lambda t: repaired_comb(teeth, given + t * clean.dchoi, repair=0.5)[0], step=1e-5)
    close(derivative, moving, 1e-6)


@pytest.mark.parametrize("factor", [1.0005, 1.02])
def test_a_sparse_comb_whose_eigenvalues_sit_at_zero(factor):
    given, teeth = factor * DAMPING.kron(DAMPING).choi, [(2, 2), (2, 2)]
    close(repaired_comb(teeth, given, repair=0.05)[0], projection(given, teeth), 1e-7)


def test_a_state_and_a_povm_are_replaced_by_the_nearest():
    rng = np.random.default_rng(1)
    given = random_density(rng, 6, 2) + 0.02 * gaussian(rng, 6, 6)
    s = qg.Strategy()
    wires = s.state([2, 3], given, repair=0.5, name="x")
    close(held(s)["value"], projection(given, [(1, 6)]), 1e-7)
    effects = np.array([np.outer(k, k.conj()) for k in np.linalg.qr(gaussian(rng, 4, 3))[0]])
    effects += 0.02 * np.array([hermitian(rng, 3) for _ in effects])
    s.measure(wires[1], povm=effects, repair=0.5, name="m")
    best = [cp.Variable((3, 3), hermitian=True) for _ in effects]
    distance = sum(cp.sum_squares(a - b) for a, b in zip(best, effects, strict=True))
    cp.Problem(cp.Minimize(distance), [sum(best) == np.eye(3), *(a >> 0 for a in best)]).solve(
        "SCS", eps=1e-10
    )
    close(held(s, "m")["povm"], [a.value for a in best], 1e-7)


def test_kraus_operators_are_replaced_by_their_polar_factor():
    rng = np.random.default_rng(2)
    kraus = kraus_pair(rng, 3, 2, 2)[0] + 0.01 * gaussian(rng, 2, 2, 3)
    close(Channel.from_kraus(kraus, repair=0.1).kraus.reshape(4, 3), polar(kraus.reshape(4, 3))[0])
    assert "repair" not in refusal(lambda: Channel.from_kraus(np.diag([1, 0]), repair=5))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_signal_rotates_the_repaired_noise(seed, unit):
    """The same channel, whether the signal is applied before or after the repair."""
    rng = np.random.default_rng(seed)
    fit = DAMPING.choi + 0.01 * hermitian(rng, 4)
    generator = unit * np.kron(Z / 2, np.eye(2))
    channel = Channel.from_choi(fit, -1j * (generator @ fit - fit @ generator), repair=0.1)
    assert_exact(channel)
    signal = Channel.from_kraus(np.eye(2), -0.5j * unit * Z)
    close(channel.dchoi, (signal @ Channel.from_choi(fit, repair=0.1)).dchoi, 1e-10)


def test_optima_and_bounds_work_on_the_kernel_that_repair_leaves():
    rng = np.random.default_rng(0)
    fit = DAMPING.choi + 0.003 * hermitian(rng, 4)
    channel = Channel.from_choi(fit, DAMPING.dchoi + 0.001 * hermitian(rng, 4), repair=0.05)
    assert len(channel.kraus) < 4
    exact = qg.exact.adaptive_qfi(channel, 2).value
    assert exact == pytest.approx(qg.exact.adaptive_qfi(DAMPING, 2).value, rel=0.05)
    result = qg.optimize(qg.strategies.adaptive(channel, 2, 4), seed=0)
    assert result.qfi == pytest.approx(exact, rel=1e-3)
    assert exact * (1 - 1e-6) <= result.bound <= 1.2 * exact
    rotated = Channel.from_kraus(np.eye(2), -0.5j * Z) @ Channel.from_choi(fit, repair=0.05)
    assert qg.bounds.asymptotic(channel) == (pytest.approx(qg.bounds.asymptotic(rotated)[0], rel=0.05), 1)


def test_a_repaired_comb_has_an_optimum_and_a_bound():
    clean, teeth = DAMPING.kron(DAMPING), [(2, 2), (2, 2)]
    fit = clean.choi + 0.002 * hermitian(np.random.default_rng(0), 16)
    generator = np.kron(np.kron(Z, np.eye(2)) + np.kron(np.eye(2), Z), np.eye(4)) / 2
    s = qg.Strategy()
    comb = s.comb(teeth, fit, dvalue=-1j * (generator @ fit - fit @ generator), repair=0.05, name="x")
    probe, ancilla = s.state([2, 4])
    probe, ancilla = s.control([comb.tooth(0, probe), ancilla])
    s.measure([comb.tooth(1, probe), ancilla])
    exact = qg.exact.comb_qfi(held(s)["value"], held(s)["dvalue"], teeth).value
    assert exact == pytest.approx(qg.exact.adaptive_qfi(DAMPING, 2).value, rel=0.1)
    result = qg.optimize(s, seed=0)
    assert result.qfi == pytest.approx(exact, rel=1e-2)
    assert result.qfi <= result.bound


def test_a_derivative_that_the_repair_cannot_support_is_reported():
    with pytest.warns(RuntimeWarning, match="changed the derivative by 100%"):
        qg.Strategy().state(2, np.diag([1.01, -0.01]), dvalue=-Z, repair=0.02)
    with pytest.warns(RuntimeWarning, match="100% of the information.*eigenvalues below 0.01"):
        qg.Strategy().state(2, np.diag([1.0099, 0.0101]), dvalue=-Z, repair=0.03)


def ptm(choi):
    paulis = [np.eye(2), X, 1j * X @ Z, Z]
    return np.array([[np.trace(choi @ np.kron(a, b.T)) / 2 for b in paulis] for a in paulis])


def measured(povm, **options):
    s = qg.Strategy()
    s.measure(s.state([2, 2]), povm=povm, **options)


def controlled(value, **options):
    s = qg.Strategy()
    s.control(s.state(2), value, **options)


def from_graph(**attributes):
    graph = nx.MultiDiGraph()
    graph.add_node("x", **attributes)
    qg.Strategy.from_networkx(graph)


RHO, BASIS = np.array([[0.7, 0.2j], [-0.2j, 0.3]]), np.array([np.diag([1, 0]), np.diag([0, 1])])
PLUS, TEETH = np.array([1, 1]) / 2**0.5, [(2, 2), (2, 2)]
MEMORY = qg.channels.correlated_dephasing(0.8, 0.5)
ROWS = DAMPING.choi.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4)
# Each takes a factor f, by which it misses its conditions, and options.
WITH_REPAIR = {
    "kraus": lambda f, **o: Channel.from_kraus(f**0.5 * DAMPING.kraus, DAMPING.dkraus, **o),
    "dkraus": lambda f, **o: Channel.from_kraus(np.eye(2), -1j * Z + (f - 1) * X, **o),
    "choi": lambda f, **o: Channel.from_choi(f * DAMPING.choi, DAMPING.dchoi, **o),
    "negative": lambda f, **o: Channel.from_choi(DAMPING.choi + (f - 1) * np.diag([1, 0, -1, 0]), **o),
    "superoperator": lambda f, **o: Channel.from_superoperator(f * ROWS, stacking="row", **o),
    "ptm": lambda f, **o: Channel.from_ptm(f * ptm(DAMPING.choi), **o),
    "chi": lambda f, **o: Channel.from_chi(np.diag([f - 0.2, 0.1, 0.1, 0]), **o),
    "function": lambda f, **o: Channel.from_function(lambda x: f**0.5 * expm(-1j * x * X), 0.3, **o),
    "state": lambda f, **o: qg.Strategy().state(2, f * RHO, dvalue=X, **o),
    "ket": lambda f, **o: qg.Strategy().state(2, f * PLUS, dvalue=1j * Z @ PLUS, **o),
    "mps": lambda f, **o: qg.Strategy().state([2, 2], [PLUS[None, :, None], f * PLUS[None, :, None]], **o),
    "mpo": lambda f, **o: qg.Strategy().state(2, [np.diag([f, 1 - f])[None, :, :, None]], **o),
    "comb": lambda f, **o: qg.Strategy().comb(TEETH, f * DAMPING.kron(DAMPING).choi, **o),
    "teeth": lambda f, **o: qg.Strategy().comb(TEETH, [f**0.25 * X, f**0.5 * Z], **o),
    "control": lambda f, **o: controlled(f**0.5 * X, **o),
    "povms": lambda f, **o: measured([f**0.5 * BASIS, f * BASIS], **o),
    "add_node": lambda f, **o: qg.Strategy().add_node("x", "state", dims=2, value=f * RHO, **o),
    "networkx": lambda f, **o: from_graph(type="comb", teeth=[(2, 2)], value=f * DAMPING.choi, **o),
}
WITHOUT = {
    "state_qfi": lambda f: qg.state_qfi(f * RHO, X),
    "drho": lambda f: qg.sld(RHO, X + (f - 1) * BASIS[0]),
    "state_cfi": lambda f: qg.state_cfi(RHO, X, f * BASIS),
    "env_state": lambda f: qg.strategies.single(MEMORY, env_state=f * RHO),
    "exact": lambda f: qg.exact.channel_qfi(MEMORY, env_state=f * RHO),
    "mixture": lambda f: qg.strategies.single(f * DAMPING),
    "bath": lambda f: qg.channels.collision_model(np.eye(4), np.eye(4), f * RHO, dbath_state=X),
}


@pytest.mark.parametrize("name", [*WITH_REPAIR, *WITHOUT])
def test_rounding_is_silent_a_small_defect_warns_and_a_large_one_is_refused(name):
    call = (WITH_REPAIR | WITHOUT)[name]
    call(1 + 1e-6)
    with pytest.warns(RuntimeWarning, match=r"a defect of 0\.000(5|50\d|25\d?) was mended") as caught:
        call(1.0005)
    assert {warning.filename for warning in caught} == {__file__}
    repair = advised_repair(lambda: call(1.02))
    assert 0.02 <= repair <= 0.021
    if name in WITH_REPAIR:
        call(1.02, repair=repair)
        call(1.0005, repair=1e-3)
        assert advised_repair(lambda: call(1.02, repair=0.019)) == repair
        assert advised_repair(lambda: call(1.0005, repair=0)) < 1e-3


def test_the_repair_that_is_named_covers_the_derivative_too():
    choi, dchoi = 1.01 * DAMPING.choi, DAMPING.dchoi + 0.02 * np.eye(4)
    assert_exact(
        Channel.from_choi(choi, dchoi, repair=advised_repair(lambda: Channel.from_choi(choi, dchoi)))
    )


def test_a_function_is_differentiated_after_its_repair():
    function, dkraus = family(np.random.default_rng(0), 2, 3, 2)
    channel = Channel.from_function(lambda x: (1.01 + x) * function(x), 0, repair=0.03)
    close(channel.dkraus, dkraus, 1e-8)


def test_repair_is_for_one_call():
    loose = 1.02 * Channel.from_kraus(X)
    controlled(loose, repair=0.05)
    assert advised_repair(lambda: controlled(loose))
    s = qg.Strategy()
    s.state(2, 1.02 * RHO, repair=0.05)
    assert advised_repair(lambda: s.state(2, 1.02 * RHO))


@pytest.mark.parametrize("repair", [-1, True, "0.1", math.nan])
def test_bad_repair(repair):
    assert "repair" in refusal(lambda: Channel.from_kraus(X, repair=repair), qg.ArgumentError)
    assert "no" in refusal(lambda: qg.Strategy().state(2, repair=0.1), qg.ArgumentError)


def test_a_stored_value_is_never_mended(tmp_path):
    s = qg.Strategy()
    s.measure(s.state(2, RHO, dvalue=X, name="x"))
    s._freeze().nodes["x"].value[0, 0] += 5e-4
    s.save(tmp_path / "s.npz")
    assert "trace 1.0005" in refusal(lambda: qg.load(tmp_path / "s.npz"), qg.FileFormatError)


def test_a_propagator_at_its_default_tolerance():
    qutip = pytest.importorskip("qutip")
    b = qutip.destroy(5)
    H = b + b.dag() + b.dag() * b
    with pytest.warns(RuntimeWarning, match="was mended"):
        channel = Channel.from_kraus(qutip.propagator(H, 10))
    assert_exact(channel)
    close(channel.kraus, [expm(-10j * H.full())], 1e-3)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*was mended")
        noisy = Channel.from_choi(qutip.propagator(H, 10, [0.05 * b]))
    assert_exact(noisy)
    close(noisy.choi, Channel.from_lindblad(H, [0.05 * b], t=10).choi, 1e-3)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_real_process_tomography():
    library = pytest.importorskip("qiskit_experiments.library")
    from qiskit import QuantumCircuit
    from qiskit_aer import AerSimulator

    circuit = QuantumCircuit(2)
    circuit.rx(0.7, 0)
    circuit.cx(0, 1)
    experiment = library.ProcessTomography(circuit)
    data = experiment.run(AerSimulator(seed_simulator=1), analysis=None, shots=500).block_for_results()
    for positive in (False, True):
        experiment.analysis.set_options(rescale_positive=positive)
        results = experiment.analysis.run(data, replace_results=True).block_for_results()
        fit = results.analysis_results("state", dataframe=True).iloc[0].value
        channel = Channel.from_choi(fit, repair=advised_repair(lambda fit=fit: Channel.from_choi(fit)))
        assert_exact(channel)
        plain = fit.data.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)
        close(channel.choi, projection(plain, [(4, 4)]), 1e-7)
        truth = Channel.from_kraus(circuit).choi
        assert np.linalg.norm(channel.choi - truth) < np.linalg.norm(plain - truth)
        signal = Channel.from_kraus(np.eye(4), -0.5j * np.kron(Z, np.eye(2)))
        assert 0.8 < qg.exact.channel_qfi(channel @ signal).value <= 1 + 1e-6

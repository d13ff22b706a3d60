"""Shots, estimates and scans for a vector δ."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.linalg import expm
from scipy.optimize import minimize

import qmetro_graph as qg

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1.0, -1])
NOISE = np.array([np.diag([1, 0.9**0.5]), [[0, 0.1**0.5], [0, 0]]])
FIELD = qg.channels.signal({"x": X / 2, "y": Y / 2, "z": Z / 2})
DAMPED = FIELD @ qg.Channel.from_kraus(NOISE)


def by_hand(result, delta):
    ket, turn = result.ket("rho0"), expm(-0.5j * np.tensordot(delta, [X, Y, Z], 1))
    outputs = [np.kron(turn @ own, np.eye(2)) @ ket for own in NOISE]
    return np.array(
        [sum(np.vdot(v, effect @ v).real for v in outputs) for effect in result.measurement().povm]
    )


@pytest.fixture(scope="module")
def found():
    return qg.optimize(qg.strategies.single(DAMPED, 2, outcomes=6), shots=2000, seed=0)


def test_the_law_is_that_of_the_tensors(found):
    m, deltas = found.measurement(), np.array([[0.3, -0.2, 0.1], [0, 0.5, 0]])
    assert np.allclose(m.probabilities_at(deltas), [by_hand(found, own) for own in deltas], atol=1e-12)
    assert np.allclose(m.probabilities_at({"y": 0.5}), by_hand(found, deltas[1]), atol=1e-12)
    assert np.allclose(m.probabilities_at(0), m.probabilities)
    slopes = np.array([by_hand(found, own) - by_hand(found, -own) for own in 1e-5 * np.eye(3)]) / 2e-5
    fisher = slopes / m.probabilities @ slopes.T
    assert np.allclose([m.fisher_information, found.fisher], fisher, atol=1e-7)
    assert found.cost == pytest.approx(np.trace(np.linalg.inv(fisher)), rel=1e-7) == found.history[-1]
    assert np.allclose(slopes @ m.estimator, np.eye(3), atol=1e-7)


def test_the_estimate_is_the_most_likely_offset(found):
    counts = np.random.default_rng(0).multinomial(2000, by_hand(found, [0.04, -0.03, 0.02]))
    delta, errors = found.measurement().estimate(counts)
    best = minimize(lambda own: -counts @ np.log(by_hand(found, own)), np.zeros(3), method="Nelder-Mead").x
    assert np.allclose(delta, best, atol=5e-4)
    assert np.allclose(errors, np.sqrt(np.linalg.inv(2000 * found.fisher).diagonal()), rtol=0.15)


def test_simulations_reach_the_limit_and_are_drawn(found):
    simulation = found.simulate({"x": 0.04, "z": -0.03}, 2000, trials=2000, seed=0)
    assert simulation.mse == pytest.approx(np.sum((simulation.estimates - [0.04, 0, -0.03]) ** 2) / 2000)
    assert 0.9 < simulation.ratio < 1.15 and simulation.ratio == pytest.approx(
        simulation.mse * 2000 / found.cost
    )
    assert found.measurement().shots_needed <= 2000 and "weighted error" in str(found)
    assert "x 0.04, y 0, z -0.03" in repr(simulation)
    ax = simulation.plot(Figure().subplots(), parameters=["z", "x"])
    ring = ax.lines[1].get_xydata() - [-0.03, 0.04]
    limit = np.linalg.inv(2000 * found.fisher)[np.ix_([2, 0], [2, 0])]
    assert np.allclose(np.sum(ring @ np.linalg.inv(limit) * ring, axis=1), 1) and ax.get_xlabel().endswith(
        "z"
    )
    assert simulation.plot(Figure().subplots(), parameters="y").get_xlabel().endswith("y")
    wrong = found.simulate(0, 2000, trials=500, seed=0, channel=DAMPED.at([0.1, 0, 0]))
    assert np.allclose(wrong.estimates.mean(axis=0), [0.1, 0, 0], atol=0.01)


def test_shots_leave_a_dark_fringe():
    strategy = qg.strategies.single(FIELD, 2, outcomes=4)
    result = qg.optimize(strategy, shots=1000, seed=1)
    assert result.cost == pytest.approx(3, rel=0.02)
    for delta in 0.06 * np.vstack([np.eye(3), -np.eye(3)]):
        assert result.simulate(delta, 1000, trials=1000, seed=0).ratio < 1.25


def test_a_function_near_the_edge_of_its_range_with_a_nuisance(tmp_path):
    def kraus(phase, loss):
        turn = np.diag([1, np.exp(1e-6j * phase)])
        return [turn @ np.diag([1, math.sqrt(1 - loss)]), [[0, math.sqrt(loss)], [0, 0]]]

    ch = qg.Channel.from_function(kraus, {"phase": 0.0, "loss": 0.05})
    result = qg.optimize(qg.strategies.single(ch, outcomes=3), weight={"phase": 1}, shots=2000, seed=0)
    assert result.cost == pytest.approx(1e12 / 0.95, rel=0.05)
    result.save(tmp_path / "r.npz")
    simulation = result.simulate({"phase": 3e4}, 2000, trials=1000, seed=0)
    assert 0.85 < simulation.ratio < 1.2
    for own in (qg.load(tmp_path / "r.npz"), pickle.loads(pickle.dumps(result))):
        laws = [each.measurement().probabilities_at([0.02, 3e4]) for each in (own, result)]
        assert own.shots == 2000 and np.allclose(*laws, atol=1e-6)


def test_measurements_that_each_see_one_parameter():
    s, plus = qg.Strategy(), [2**-0.5] * 2
    for name, rate in (("a", 1), ("b", 1e-3)):
        ch = qg.channels.signal({name: rate * Z / 2})
        s.measure(s.channel(ch, s.state(2, plus)), povm=np.linalg.eigh(Y)[1].T, name=name)
    result = qg.optimize(s, seed=0)
    m = result.measurement()
    assert np.allclose(m.fisher_information, np.diag([1, 1e-6]))
    delta, errors = m.estimate({(0, 0): 400, (1, 1): 450, (1, 0): 150})
    assert np.allclose(delta, np.arcsin([0.2, -0.1]) * [1, 1e3], rtol=1e-4)
    assert np.allclose(errors, np.array([1, 1e3]) / 1000**0.5, rtol=1e-3)
    assert np.allclose(result.measurement("a").probabilities_at([0.2, 5]), (1 + np.sin([-0.2, 0.2])) / 2)


def test_the_circuit_prepares_a_mixed_state(found):
    aer = pytest.importorskip("qiskit_aer")
    kets = np.random.default_rng(0).normal(size=(3, 4, 2)) @ [1, 1j]
    kets /= np.linalg.norm(kets)
    mixed = qg.Result(replace(found._solution, tensors={**found._solution.tensors, "rho0": (kets,)}))
    circuit = qg.interop.to_circuit(mixed, DAMPED)
    counts = aer.AerSimulator(seed_simulator=0).run(circuit, shots=4000).result().get_counts()
    outputs = [np.kron(own, np.eye(2)) @ ket for own in NOISE for ket in kets]
    law = [sum(np.vdot(v, effect @ v).real for v in outputs) for effect in found.measurement().povm]
    assert [counts.get(f"{k:03b}", 0) / 4000 for k in range(6)] == pytest.approx(law, abs=0.025)


def test_a_weight_is_not_dropped_for_a_channel_with_other_parameters():
    plane = qg.channels.signal({"x": X / 2, "y": Y / 2})
    weighed, plain = (qg.optimize(qg.strategies.single(plane, 2), weight=w, seed=0) for w in ({"x": 3}, None))
    assert plain.evaluate(FIELD).parameters == ("x", "y", "z")
    with pytest.raises(qg.ArgumentError, match=r"'x', 'y', 'z'.*weight="):
        weighed.evaluate(FIELD)
    one = qg.optimize(qg.strategies.single(qg.channels.signal(Z / 2)), weight=[[3]], seed=0)
    assert one.evaluate(qg.channels.signal({"z": Z})).cost == pytest.approx(3 / 4)


def test_refusals(found):
    plain = qg.strategies.single(DAMPED, 2)
    for call, message in [
        (lambda: qg.optimize(plain, shots=100), "shots needs a POVM.*outcomes="),
        (lambda: qg.optimize(plain, seed=0).measurement(), "needs a POVM"),
        (lambda: qg.optimize(plain, prior=stats.norm(0, 1)), "prior is for one parameter"),
        (lambda: qg.scan(lambda n: plain, {"n": [1]}, prior=stats.norm(0, 1)), "prior is for one parameter"),
        (lambda: qg.scan(lambda n: plain, {"n": [1]}, weight={"X": 1}), "Did you mean 'x'"),
        (lambda: qg.scan(lambda n: plain, {"n": [1]}, cost="holev"), "Did you mean 'holevo'"),
        (lambda: found.simulate(0.1, 100), "one number for each"),
        (lambda: found.measurement().probabilities_at([0.1, 0.2]), "last axis"),
        (lambda: found.simulate(0, 2000, trials=5).plot(parameters=["x", "w"]), "no parameter 'w'"),
    ]:
        with pytest.raises(qg.ArgumentError, match=message):
            call()


def test_a_scan_tabulates_costs(tmp_path):
    def build(n):
        return qg.strategies.adaptive(FIELD, n, 2)

    options = {"weight": {"x": 1, "y": 1, "z": 2}, "checkpoint": tmp_path / "c.npz"}
    scan = qg.scan(build, {"n": [1, 2]}, **options)
    assert scan.columns == ("n", "cost", "cost_bound", "seconds", "converged", "note")
    assert np.allclose(scan["cost"], [4, 1], rtol=1e-3) and np.all(scan["cost_bound"] <= scan["cost"])
    assert scan["cost_bound"].min() > 0.5 and scan[1].started_from == 0
    scan.save(tmp_path / "s.npz")
    for own in (qg.load(tmp_path / "s.npz"), qg.scan(build, {"n": [1, 2]}, **options)):
        assert own.to_csv() == scan.to_csv() and str(own) == str(scan)
    ax = scan.plot(Figure().subplots())
    assert ax.get_ylabel() == "cost" and np.array_equal(ax.lines[0].get_ydata(), scan["cost"])
    for other in ({"weight": None}, {"cost": "sld"}):
        with pytest.raises(qg.QMetroError, match="weight or cost"):
            qg.scan(build, {"n": [1, 2]}, **options | other)


def test_a_scan_keeps_its_povms(tmp_path):
    def build(w):
        return qg.strategies.single(DAMPED, 2, outcomes=5)

    scan = qg.scan(build, {"w": [2.0]}, weight=lambda w: np.diag([1, w, 0]), shots=1000, bound=False)
    scan.save(tmp_path / "s.npz")
    fisher = qg.load(tmp_path / "s.npz")[0].result.measurement().fisher_information
    assert scan["cost"][0] == pytest.approx(np.linalg.pinv(fisher).diagonal() @ [1, 2, 0], rel=1e-5)
    one = qg.scan(lambda p: qg.strategies.single(qg.channels.par_dephasing(p)), {"p": [0.9]}, weight=[[2]])
    assert np.allclose([one["cost"], one["cost_bound"]], 2 / 0.64, rtol=1e-4)

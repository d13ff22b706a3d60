"""`shots=`: counts from a dense simulation, and a maximum likelihood of this file's own, reach the limit."""

import functools
import pickle

import numpy as np
import pytest
from reference import pre_qfi, random_povm
from reference.shapes import FAMILIES
from reference.turning import outputs_at, turning
from scipy.interpolate import CubicSpline

import qmetro_graph as qg
from qmetro_graph.strategies import adaptive, collisional, parallel, single

DAMPING = qg.channels.par_amp_damping(0.75)
SHOTS = 1000


def read_out():
    s, rng = qg.Strategy(), np.random.default_rng(0)
    wires = s.control([s.channel(DAMPING, wire) for wire in s.state([2, 2])], kind="unitary")
    s.measure(wires, povm=[random_povm(rng, 2, 3), [np.diag([0.97, 0.05]), np.diag([0.03, 0.95])]])
    return s


PROTOCOLS = {
    "the README's": lambda: adaptive(DAMPING, 10, 2),
    "GHZ": lambda: parallel(qg.channels.par_dephasing(1), 4),
    "error correction": lambda: adaptive(qg.channels.per_dephasing(0.9), 3, 2),
    "memory": lambda: adaptive(qg.channels.correlated_dephasing(0.75, -0.75), 4, 2, tied=True),
    "MPS and MPO": lambda: collisional(DAMPING, 4),
    "fixed POVMs": read_out,
    "random": lambda: turning(FAMILIES["two stages"](1), np.random.default_rng(0)),
}


@functools.cache
def solved(name, shots=None):
    return qg.optimize(PROTOCOLS[name](), shots=shots, seed=0)


def worst_ratio(result, shots, trials=4000):
    """The largest MSE · shots · qfi for δ within three standard errors."""
    povm, error, rng = result.measurement().povm, (shots * result.qfi) ** -0.5, np.random.default_rng(0)
    coarse, grid = np.linspace(-9, 9, 37) * error, np.linspace(-9, 9, 901) * error
    exact = [np.einsum("kij,ji->k", povm, *outputs_at(result, delta).values()).real for delta in coarse]
    law, ratios = CubicSpline(coarse, exact), []
    for delta in np.arange(-3, 4) * error:
        p = law(delta).clip(0)
        counts = rng.multinomial(shots, p / p.sum(), trials)
        estimates = grid[(counts @ np.log(law(grid).clip(1e-14)).T).argmax(axis=1)]
        ratios.append(np.mean((estimates - delta) ** 2) / error**2)
    return max(ratios)


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_thousand_shots_reach_the_limit(name):
    result = solved(name, SHOTS)
    assert result.qfi >= 0.95 * solved(name).qfi
    assert worst_ratio(result, SHOTS) <= 1.15
    m = result.measurement()
    assert m.fisher_information == pytest.approx(result.qfi, rel=1e-9) and m.shots_needed <= SHOTS
    assert (result.shots, result.cost, result.history[-1]) == (SHOTS, 1 / result.qfi, result.qfi)
    assert "cannot reach" not in str(result)
    attained = pre_qfi(result._solution.graph, result._solution.tensors)
    assert attained == pytest.approx(result.qfi, rel=0.05 if "MPO" in name else 1e-8)


def test_a_plain_result_on_a_dark_fringe_says_so():
    result = solved("the README's")
    assert worst_ratio(result, SHOTS) > 3 and result.measurement().shots_needed > 10 * SHOTS
    assert "shots=" in str(result) and "shots=" in result._repr_html_()
    assert "shots" not in str(qg.optimize(single(qg.channels.par_dephasing(0.9)), seed=0))
    assert result.cost == 1 / result.qfi > result.cost_bound == pytest.approx(1 / result.bound)


def test_too_few_shots_are_said_to_miss_the_limit():
    result = qg.optimize(single(qg.channels.par_dephasing(0.75)), shots=20, seed=0)
    assert "20 cannot reach the limit" in str(result)
    assert result.simulate(0.5, 20, seed=0).ratio > 1.15


def test_a_wrong_calibration_is_felt_with_the_measurement_held_fixed():
    """A qubit read along y, and turned by 1 without our knowing, has η²cos²1 / (1 − η²sin²1)."""
    channel = qg.channels.par_dephasing(0.9)
    result = qg.optimize(single(channel), seed=0)
    assert result.evaluate(channel.at(1.0)).qfi == pytest.approx(0.64, rel=1e-6)
    kept = result.evaluate(channel.at(1.0), keep_measurement=True).qfi
    assert kept == pytest.approx(0.64 * np.cos(1) ** 2 / (1 - 0.64 * np.sin(1) ** 2), rel=1e-5)
    assert result.simulate(0.0, 10_000, seed=0, channel=channel.at(0.2)).estimates.mean() == pytest.approx(
        0.2, 0.02
    )


def test_components_are_measured_apart_and_estimated_together():
    s = qg.Strategy()
    for name in "ab":
        s.measure(s.channel(DAMPING, s.state(2)), name=name)
    result = qg.optimize(s, shots=SHOTS, seed=0)
    assert result.qfi == pytest.approx(1.5, rel=1e-3)
    assert [len(result.measurement(name).probabilities) for name in ("a", None)] == [2, 4]
    assert result.simulate(0.02, SHOTS, trials=4000, seed=0).ratio == pytest.approx(1, abs=0.1)


def test_a_probability_near_the_edge_of_its_range():
    flip = qg.Channel.from_function(
        lambda p: [np.sqrt(1 - p) * np.eye(2), np.sqrt(p) * np.eye(2)[::-1]], 0.001
    )
    assert qg.optimize(single(flip), shots=100, seed=0).qfi == pytest.approx(1 / (0.001 * 0.999), rel=1e-4)


def test_a_measurement_too_large_for_a_basis_has_the_information_of_its_mean():
    strategy, quick = parallel(qg.channels.par_dephasing(0.75), 12, 1, 2, 2), {"seed": 0, "tol": 1e-3}
    result = qg.optimize(strategy, shots=SHOTS, **quick)
    assert 0.95 < result.qfi / qg.optimize(strategy, **quick).qfi < 1.01
    assert "not checked" in str(result)
    with pytest.raises(qg.ArgumentError, match="4,096 outcomes"):
        result.measurement()


def test_a_saved_result_estimates_as_before(tmp_path):
    result = solved("the README's", SHOTS)
    result.save(tmp_path / "r.npz")
    loaded, m = qg.load(tmp_path / "r.npz"), result.measurement()
    counts = np.random.default_rng(0).multinomial(SHOTS, m.probabilities_at(0.01))
    assert (loaded.shots, loaded.qfi, str(loaded)) == (SHOTS, result.qfi, str(result))
    assert loaded.measurement().estimate(counts) == pytest.approx(m.estimate(counts), rel=1e-9)


def test_a_checkpoint_holds_every_pass(tmp_path):
    call = {"shots": 100, "seed": 1, "restarts": 2}
    expected = qg.optimize(adaptive(DAMPING, 3, 2), **call)
    for max_time in (0, None, 0):
        result = qg.optimize(adaptive(DAMPING, 3, 2), checkpoint=tmp_path / "c", max_time=max_time, **call)
    assert (result.qfi, result.history, result.converged) == (expected.qfi, expected.history, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 0}, "shots must be a whole number"),
        ({"shots": 10.5}, "shots must be a whole number"),
        ({"shots": 1e20}, "at most"),
        ({"shots": 10, "prior": ([0, 1], [1, 1])}, "cannot be combined"),
    ],
)
def test_bad_shots_are_refused(options, message):
    with pytest.raises(qg.ArgumentError, match=message):
        qg.optimize(single(DAMPING), **options)


def test_a_measurement_travels_to_another_process():
    m = solved("GHZ", SHOTS).measurement()
    counts = np.random.default_rng(0).multinomial(SHOTS, m.probabilities_at(0.01))
    for _ in range(2):  # before and after its law has been followed
        copy = pickle.loads(pickle.dumps(m))
        assert copy.estimate(counts) == m.estimate(counts)

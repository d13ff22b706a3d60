"""Maximum likelihood for a vector δ, on laws in closed form."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from qmetro_graph._model.readout import Readout
from qmetro_graph.solvers.estimation import JointLikelihood

CORNERS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)


def likelihood_of(law, size, weight=None, units=None):
    units, zero = np.ones(size) if units is None else np.array(units), np.zeros((1, size))
    steps = 1e-6 * np.diag(1 / units)
    p, slopes = law(zero)[0], (law(steps) - law(-steps)) / (2 * steps.diagonal()[:, None])
    readout = Readout("L", None, (), p, (slopes / p).T, law, units=tuple(units))
    return JointLikelihood(
        [readout], "xyz"[:size], np.eye(size) if weight is None else np.array(weight, float)
    )


def tetrahedron(deltas):
    """A Bloch vector of length 0.9, turned about x and y."""
    turned = Rotation.from_rotvec(np.pad(deltas, ((0, 0), (0, 1)))).apply([0, 0, 0.9])
    return (1 + turned @ CORNERS.T) / 4


def bell(offset):
    """A Bell measurement after a rotation, which is on three dark fringes if it has no offset."""
    return lambda deltas: (Rotation.from_rotvec(deltas) * Rotation.from_rotvec(offset)).as_quat() ** 2


def losses(deltas):
    a, b = (deltas + np.array([0.004, 0.3])).T
    p = np.array([a, (1 - a) * b, (1 - a) * (1 - b)]).T
    return np.where((p >= 0).all(axis=1, keepdims=True), p, np.nan)


def ratio(likelihood, delta, shots, trials=2000):
    p = likelihood.readouts[0].along(np.array([delta]))[0]
    counts = np.random.default_rng(0).multinomial(shots, p, trials).astype(float)
    errors = likelihood.estimator(shots)(counts) - delta
    return np.sum(likelihood.weight * (errors.T @ errors)) / trials * shots / likelihood.cost


@pytest.mark.parametrize(("delta", "shots"), [([0.05, -0.1], 300), ([0.7, 0.4], 10**4), ([1e-5, 0], 10**12)])
def test_the_estimate_is_the_peak_and_simulations_find_it_too(delta, shots):
    likelihood, rng = likelihood_of(tetrahedron, 2), np.random.default_rng(1)
    counts = rng.multinomial(shots, tetrahedron(np.array([delta]))[0], 50).astype(float)
    found, errors, doubts = likelihood.estimate(counts[0])

    def misfit(u):
        return np.sum(counts[0] * np.log(counts[0] / shots / tetrahedron((delta + u / shots**0.5)[None])[0]))

    peak = (
        delta
        + minimize(misfit, [0.1, 0.1], method="Nelder-Mead", options={"xatol": 1e-5, "fatol": 1e-9}).x
        / shots**0.5
    )
    assert not doubts
    assert np.abs((found - peak) / errors).max() < (0.05 if shots > 10**9 else 1e-3)  # `misfit` rounds
    assert np.abs((likelihood.estimator(shots)(counts)[0] - found) / errors).max() < 0.02
    steps = 1e-6 * np.eye(2)
    slopes = (tetrahedron(found + steps) - tetrahedron(found - steps)) / 2e-6
    fisher = (slopes / tetrahedron(found[None])) @ slopes.T
    np.testing.assert_allclose(errors**2, np.diag(np.linalg.inv(shots * fisher)), rtol=1e-3)


def test_units_do_not_matter():
    units, counts = np.array([1e-9, 1e6]), np.array([420.0, 110, 130, 340])
    plain = likelihood_of(tetrahedron, 2)
    scaled = likelihood_of(lambda deltas: tetrahedron(deltas * units), 2, np.diag(units**2), units)
    np.testing.assert_allclose(scaled.estimate(counts)[:2] * units, plain.estimate(counts)[:2], rtol=1e-5)
    assert scaled.excess(500) == pytest.approx(plain.excess(500), rel=0.03)


@pytest.mark.parametrize("offset", [1.2, 0.2])
def test_shots_needed_is_where_simulations_reach_the_limit(offset):
    likelihood = likelihood_of(bell(np.full(3, offset)), 3)
    shots = likelihood.shots_needed

    def worst(shots):
        ways = [*np.eye(3), *-np.eye(3), -np.ones(3) / np.sqrt(3)]
        return max(ratio(likelihood, 3 * way / np.sqrt(shots), shots, 1000) for way in ways)

    assert 0.9 < worst(shots) < 1.3 < worst(shots // 4)


def test_a_dark_fringe_is_reported():
    likelihood = likelihood_of(bell(np.full(3, 1e-3)), 3)
    assert likelihood.excess(1000) > 5
    assert 1e6 < likelihood.shots_needed < 1e8
    assert 1e6 < likelihood.at_zero().shots_needed < 1e8
    assert "turn back" in likelihood.estimate(np.array([5.0, 3, 4, 988])).doubts[0]


def test_the_estimate_slides_along_the_edge_of_the_range():
    likelihood = likelihood_of(losses, 2)
    found, _, doubts = likelihood.estimate(np.array([0.0, 100, 100]))
    np.testing.assert_allclose(found, [-0.004, 0.2], atol=3e-4)
    assert "edge" in doubts[0]
    assert 0.9 < ratio(likelihood, np.zeros(2), 200, 1000) < 1.1


def test_counts_that_no_delta_explains():
    assert "impossible" in likelihood_of(tetrahedron, 2).estimate(np.array([900.0, 0, 100, 0])).doubts[0]


@pytest.mark.parametrize("seen", [0.0, 1e-6])
def test_a_nuisance_that_is_not_seen_stays_at_zero(seen):
    def law(deltas):
        return tetrahedron(deltas * [1, seen] + deltas[:, ::-1] ** 2 * [1, 0])

    likelihood = likelihood_of(law, 2, np.diag([1, 0]))
    found, errors, doubts = likelihood.estimate(np.round(1e4 * law(np.array([[0.1, 0]]))[0]))
    assert (found[0], found[1], errors[1], doubts) == (pytest.approx(0.1, abs=1e-3), 0, np.inf, [])
    known = 1 / likelihood.fisher_information[0, 0] / likelihood.cost
    assert ratio(likelihood, np.array([0.02, 0]), 1000) == pytest.approx(known, rel=0.1)
    assert likelihood.shots_needed < 1000

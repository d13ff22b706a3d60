"""Simulated experiments, their printed form and their picture."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import qmetro_graph as qg
from qmetro_graph._api.simulation import simulate
from qmetro_graph._model.prior import as_prior
from qmetro_graph.solvers.estimation import Likelihood

from .laws import dark, fringe, random_state, readout

QUBIT = Likelihood([readout(fringe())])


def test_the_error_is_that_of_the_arcsine():
    hits = np.arange(51)
    exact = stats.binom.pmf(hits, 50, (1 + np.sin(0.4)) / 2) @ (np.arcsin(hits / 25 - 1) - 0.4) ** 2
    found = simulate(QUBIT, 0.4, 50, 4001, 0)
    assert found.estimates.shape == (4001,) and found.mse == pytest.approx(exact, rel=0.07)
    assert found.ratio == pytest.approx(50 * found.mse)
    assert f"ratio          {found.ratio:.3g} ±" in repr(found) and "Below" not in repr(found)


def test_a_seed_repeats_and_none_does_not():
    first, again, other, free = (simulate(QUBIT, 0, 1e3, 50, seed).estimates for seed in (1, 1, 2, None))
    assert (first == again).all() and (first != other).any() and (first != free).any()


def test_several_readouts_add_their_information():
    both = Likelihood([readout(fringe(speed=2)), readout(random_state(5, 0))])
    assert simulate(both, 0.01, 2000, 2000, 0).ratio == pytest.approx(1, abs=0.1)


def test_a_wrong_calibration_shows_as_a_bias():
    found = simulate(QUBIT, 0.3, 10**6, 100, 0, truth=[readout(fringe(visibility=0.8))])
    assert found.estimates.mean() == pytest.approx(np.arcsin(0.8 * np.sin(0.3)), abs=4e-4)
    with pytest.raises(qg.ArgumentError, match="same dimensions"):
        simulate(QUBIT, 0, 10, 10, 0, truth=[readout(random_state(3, 0))])


def test_one_shot_under_a_prior():
    found = simulate(Likelihood([readout(fringe())], as_prior(stats.norm(0, 0.5))), 0.2, 1, 300, 0)
    assert np.abs(found.estimates) == pytest.approx(0.25 * np.exp(-0.125))
    assert "without a prior" in repr(found)


def test_a_dark_fringe_flatters_zero_and_mirrors_the_rest():
    likelihood = Likelihood([readout(dark(1e-8))])
    assert "Below the limit" in repr(simulate(likelihood, 0, 1000, 500, 0))
    assert simulate(likelihood, -0.1, 1000, 500, 0).ratio > 30


@pytest.mark.parametrize(
    ("name", "value"),
    [("delta", "0"), ("delta", np.nan), ("delta", [0, 1]), ("shots", 0), ("shots", 2.5), ("shots", 10**30)]
    + [("trials", -1), ("trials", True), ("trials", 10**12), ("seed", -1), ("seed", "a"), ("seed", 0.5)],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises((qg.ArgumentError, qg.TooLargeError), match=name):
        simulate(QUBIT, **{"delta": 0, "shots": 10, "trials": 10, "seed": 0, name: value})


@pytest.mark.parametrize(("law", "trials"), [(fringe(), 400), (fringe(), 1), (dark(1e-8), 400)])
def test_the_picture_holds_every_estimate_and_the_limit(law, trials):
    found = simulate(Likelihood([readout(law)]), -0.05, 1000, trials, 0)
    ax = found.plot()
    heights, edges, _ = ax.patches[0].get_data()
    assert edges[0] < found.estimates.min() and found.estimates.max() < edges[-1]
    assert heights @ np.diff(edges) == pytest.approx(1)
    x, y = ax.lines[0].get_data()
    assert y == pytest.approx(stats.norm(-0.05, 1000**-0.5).pdf(x))
    assert f"{found.ratio:.3g} times" in ax.get_title() and found.plot(ax) is ax
    plt.close(ax.figure)

"""Estimates against closed forms and plain sums, and the interpolated law against the law itself."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import qmetro_graph as qg
from qmetro_graph.solvers.estimation import Likelihood
from qmetro_graph.solvers.estimation.curve import Curve

from .laws import dark, flip, fringe, measurement, mixture, product, random_state, readout

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("speed", [1e-9, 1.0, 20.0, 1e9])
@pytest.mark.parametrize("counts", [(6, 4), (137, 863), (500_000_123, 499_999_877)])
def test_a_fringe_gives_the_arcsine_in_any_unit(speed, counts):
    calls, shots = [], sum(counts)
    delta, error = measurement(readout(fringe(speed=speed), calls=calls)).estimate(counts)
    assert error == pytest.approx(1 / (speed * np.sqrt(shots)), rel=1e-8)
    assert abs(delta - np.arcsin((counts[0] - counts[1]) / shots) / speed) < 1e-6 * error
    assert len(calls) <= 4 and sum(calls) <= 100


def test_nothing_is_evaluated_until_it_is_needed_and_nothing_twice():
    calls = []
    m = measurement(readout(fringe(), calls=calls))
    assert not calls
    m.estimate([3, 4])
    before = sum(calls)
    assert m.estimate([30, 4])[0] > 0 and m.shots_needed > 1
    assert sum(calls) == before


@pytest.mark.parametrize("p", [1e-2, 1e-5, 1e-8, 1e-11])
def test_the_window_ends_at_a_dark_fringe_and_rare_counts_are_read(p):
    phase, shots = 2 * np.arcsin(np.sqrt(p)), round(100 / p)
    own = readout(dark(p))
    low, high = Likelihood([own]).window
    assert (low, high) == pytest.approx((-phase, np.pi - phase), abs=2e-7)  # the root of rounding
    delta, error = measurement(own).estimate([49, shots - 49])
    assert abs(delta - (2 * np.arcsin(np.sqrt(49 / shots)) - phase)) < 0.01 * error
    assert error == pytest.approx(shots**-0.5, rel=0.01)


@pytest.mark.parametrize("p", [1e-8, 0.3])
def test_the_range_of_a_channel_ends_the_window(p):
    own = readout(flip(p), (-p, 1 - p))
    assert Likelihood([own]).window == pytest.approx((-p, 1 - p), rel=1e-6)
    delta, error = measurement(own).estimate([20, 980])
    assert (delta, error) == pytest.approx((0.02 - p, np.sqrt(0.02 * 0.98 / 1000)))
    with pytest.warns(RuntimeWarning, match="edge of the window"):
        delta, error = measurement(own).estimate([0, 1000])
    assert delta == pytest.approx(-p, rel=1e-6) and error == pytest.approx(0.5 / 1000, rel=0.01)


def test_a_working_point_on_the_very_edge_and_a_root_at_the_other():
    m = measurement(readout(lambda d: (1 + np.sqrt(0.25 - d) * np.array([1, -1])) / 2, (0, 0.25)))
    assert m.estimate([550, 450])[0] == pytest.approx(0.25 - 0.1**2)
    with pytest.warns(RuntimeWarning, match="edge of the window"):
        assert m.estimate([760, 240])[0] == 0


def test_a_law_that_settles_has_a_window_too():
    calls = []
    m = measurement(readout(lambda d: np.hstack([np.exp(-1 - d), 1 - np.exp(-1 - d)]), (-1, np.inf), calls))
    assert m.estimate([10, 990])[0] == pytest.approx(np.log(100) - 1)
    with pytest.warns(RuntimeWarning, match="edge of the window"):
        assert m.estimate([0, 1000])[0] > 10
    assert sum(calls) < 400


@pytest.mark.parametrize(
    ("law", "tolerance"),
    [
        (random_state(16, 0), 1e-12),
        (mixture([1e-6, 1 - 1e-6], [fringe(speed=40), fringe()]), 1e-12),
        (lambda d: fringe()(d) + 1e-8 * np.sin(1e9 * d), 1e-7),  # as from an integrator
        (lambda d: np.hstack([fringe()(d), 1e-9 * np.sin(1e9 * d) ** 2]), 1e-8),
        (lambda d: fringe()(np.minimum(d, 0.7)), 1e-5),
        (lambda d: fringe()(d + (d > 0.7)), 1e-5),
    ],
)
def test_the_series_follows_the_law(law, tolerance):
    curve = Curve(lambda deltas: law(deltas[:, None]), law(np.zeros((1, 1))).size, 1.0)
    deltas = np.linspace(*curve.cover(-2, 2), 998)
    assert np.abs(curve(deltas)[0] - law(deltas[:, None])).max() < tolerance


def test_a_law_of_noise_is_refused():
    rng = np.random.default_rng(0)
    own = replace(readout(fringe()), along=lambda deltas: rng.dirichlet([9, 9], len(deltas)))
    with pytest.raises(qg.SolverError, match="too rough"):
        measurement(own).estimate([4, 5])


@pytest.mark.parametrize(
    "law",
    [random_state(5, 1), mixture([0.3, 0.7], [dark(1e-4), fringe()]), product(*[fringe(1, 1, 0.9)] * 10)],
)
@pytest.mark.parametrize("shots", [1, 30, 3000])
def test_no_point_of_the_window_is_more_likely(law, shots):
    likelihood = Likelihood([readout(law)])
    counts = np.random.default_rng(0).multinomial(shots, law(np.array([[-0.04]]))[0], 40).astype(float)
    grid = np.union1d(np.linspace(*likelihood.window, 500), np.linspace(-0.15, 0.1, 500))
    best = (counts @ np.log(law(grid[:, None]).clip(1e-300)).T).max(axis=1)
    found = (counts * np.log(law(likelihood.estimates(counts, shots)[:, None]).clip(1e-300))).sum(axis=1)
    assert (found > best - 0.01).all() and np.median(found - best) > -1e-9


def test_doubts_are_voiced_at_the_callers_line():
    with pytest.warns(RuntimeWarning, match="edge of the window") as caught:
        assert measurement(readout(fringe())).estimate([10, 0])[0] == pytest.approx(np.pi / 2, rel=1e-5)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(RuntimeWarning, match="may as well come from near δ = -0.09"):
        measurement(readout(dark(1e-6))).estimate([2, 998])
    for prior in (None, stats.norm(0, 0.3), ([0, 0.1], [1, 1])):
        with pytest.warns(RuntimeWarning, match="all but impossible"):
            measurement(readout(product(fringe(), fringe())), prior=prior).estimate([500, 0, 0, 500])


@pytest.mark.parametrize("shots", [20, 1000, 10**8])
def test_honest_counts_are_never_called_impossible(shots):
    law = product(*[fringe(0.9, 1, 0.98)] * 8)
    m = measurement(readout(law))
    for counts in np.random.default_rng(0).multinomial(shots, law(np.array([[0.3]]))[0], 15):
        delta, error = m.estimate(counts)
        assert abs(delta - 0.3) < 4 * error


def plain_posterior(law, counts, deltas, weights):
    logs = np.log(law(deltas[:, None]).clip(1e-300)) @ counts
    masses = weights * np.exp(logs - logs.max())
    mean = np.average(deltas, weights=masses)
    return mean, np.sqrt(np.average((deltas - mean) ** 2, weights=masses))


@pytest.mark.parametrize("prior", [stats.norm(0.1, 0.5), stats.uniform(-1, 3), stats.laplace(0.3, 0.15)])
@pytest.mark.parametrize("law", [fringe(1.0, 7.0, 0.9), random_state(4, 2)])
@pytest.mark.parametrize("shots", [1, 40, 10**6])
def test_the_posterior_is_the_plain_sum(prior, law, shots):
    """The fast fringe has many peaks within the prior, all of which count."""
    counts = np.random.default_rng(1).multinomial(shots, law(np.array([[0.31]]))[0])
    deltas = (np.arange(-40_000, 40_000) + 0.5) / 10_000
    mean, width = plain_posterior(law, counts, deltas, prior.pdf(deltas))
    found = measurement(readout(law), prior=prior).estimate(counts)
    assert found == pytest.approx((mean, width), abs=1e-5 * width)


@pytest.mark.parametrize("points", [3, 500])
def test_a_prior_of_single_values(points):
    law, deltas, weights = random_state(4, 2), np.linspace(-1, 2, points), np.arange(1.0, points + 1)
    counts = np.random.default_rng(1).multinomial(9, law(np.array([[0.5]]))[0])
    found = measurement(readout(law), prior=(deltas, weights)).estimate(counts)
    assert found == pytest.approx(plain_posterior(law, counts, deltas, weights))


def test_a_prior_up_to_the_edges_of_the_range_gives_the_beta_distribution():
    m = measurement(readout(flip(0.3), (-0.3, 0.7)), prior=stats.uniform(-0.3, 1))
    for hits, misses in [(1, 0), (0, 10**6), (400, 600)]:
        beta = stats.beta(hits + 1, misses + 1)
        assert m.estimate([hits, misses]) == pytest.approx(
            (beta.mean() - 0.3, beta.std()), abs=1e-3 * beta.std()
        )


def test_a_prior_needs_no_information_at_zero():
    own, deltas = readout(fringe(0.0)), (np.arange(10_000) + 0.5) / 5000
    expected = plain_posterior(fringe(0.0), np.array([3, 9]), deltas, 1.0)
    assert measurement(own, prior=stats.uniform(0, 2)).estimate([3, 9]) == pytest.approx(expected)
    assert Likelihood([own]).excess(100) == np.inf


def test_counts_that_point_into_a_gap_of_the_prior_give_its_nearest_end():
    prior = stats.rv_histogram(([1, 0, 1], [-1, -0.5, 0.5, 1]), density=True)
    with pytest.warns(RuntimeWarning, match="all but impossible"):
        delta, _ = measurement(readout(fringe()), prior=prior).estimate([550_000, 450_000])
    assert delta == pytest.approx(0.5, abs=1e-3)

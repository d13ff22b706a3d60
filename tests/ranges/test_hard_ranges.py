"""Ranges with ends and priors with long tails."""

import numpy as np
import pytest
from scipy import integrate, stats

import qmetro_graph as qg
from qmetro_graph._model.prior import as_prior
from qmetro_graph.solvers.quadrature import quadrature


@pytest.mark.parametrize("theta", [0.01, 0.05, 0.2])
def test_a_saved_probability_is_not_blurred_by_the_ends_of_its_range(theta, tmp_path):
    s = qg.Strategy()
    s.measure(s.channel(qg.Channel.from_function(lambda p: np.diag([1 - p, p]), theta), []))
    qg.optimize(s, shots=10**7, seed=0).save(tmp_path / "r.npz")
    deltas = np.linspace(-0.9 * theta, 0.45 - theta, 30)
    found = qg.load(tmp_path / "r.npz").measurement().probabilities_at(deltas)
    np.testing.assert_allclose(found.min(axis=1), theta + deltas, rtol=0, atol=1e-9)


def test_a_heavy_tail_is_integrated():
    law = stats.t(3, scale=0.1)
    deltas, weights = quadrature(as_prior(law), 1.5, 1e-8)
    wanted = 2 * integrate.quad(law.pdf, 0, np.inf, weight="cos", wvar=1.5)[0]
    assert weights @ np.cos(1.5 * deltas) == pytest.approx(wanted, abs=3e-8)


def test_counts_that_say_nothing_are_called_so():
    s, plus = qg.Strategy(), np.array([1, 1, 1]) / 3**0.5
    effects = [np.array([1, 1j, 0]) / 2**0.5, np.array([1, -1j, 0]) / 2**0.5, np.array([0, 0, 1])]
    s.measure(s.channel(qg.channels.signal(np.diag([0, 1, 0])), s.state(3, plus)), povm=effects)
    with pytest.warns(RuntimeWarning, match="say nothing"):
        qg.optimize(s, shots=100, seed=0).measurement().estimate([0, 0, 2])

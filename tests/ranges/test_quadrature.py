"""Rules for a prior integrate what they promise, against characteristic functions in closed form."""

import numpy as np
import pytest
from scipy import special, stats

from qmetro_graph._model.prior import as_prior
from qmetro_graph.solvers.quadrature import frequency_of, quadrature

LAWS = {
    "normal": (stats.norm(0.3, 0.5), lambda w: np.exp(0.3j * w - w**2 / 8)),
    "uniform": (stats.uniform(-1, 2), lambda w: np.sin(w) / w),
    "a kink": (stats.laplace(0, 0.2), lambda w: 1 / (1 + 0.04 * w**2)),
    "two poles": (stats.arcsine(-1, 2), special.j0),
    "one pole": (stats.gamma(0.5, scale=0.1), lambda w: (1 - 0.1j * w) ** -0.5),
    "a gap": (
        stats.rv_histogram(([1, 0, 1], [-1, -0.3, 0.3, 1]), density=False),
        lambda w: (np.sin(w) - np.sin(0.3 * w)) / (0.7 * w),
    ),
    "two values": (([-1, 1], [3, 3]), np.cos),
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("frequency", "tolerance"), [(1, 1e-4), (20, 1e-6), (30, 1e-8)])
def test_a_rule_integrates_every_wave_up_to_its_frequency(law, frequency, tolerance):
    given, expected = LAWS[law]
    deltas, weights = quadrature(as_prior(given), frequency, tolerance)
    for w in frequency * np.array([0.13, 0.71, 1]):
        assert abs(weights @ np.exp(1j * w * deltas) - expected(w)) <= tolerance
    assert weights.min() > 0 and len(deltas) <= 8 + 3 * frequency


@pytest.mark.parametrize("width", np.geomspace(1e-3, 1e7, 41))
def test_the_frequency_of_a_rotation_is_found_under_a_prior_of_any_width(width):
    def choi_at(delta):
        ket = np.exp(-1j * delta * np.array([0, 1, 3]))
        return 0.1 * np.outer(ket, ket.conj())

    assert frequency_of(choi_at, as_prior(stats.norm(0, width))) == pytest.approx(3, rel=0.01)

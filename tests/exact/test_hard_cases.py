"""Channels at the edges: no noise, almost none, nothing else, and θ in odd units."""

import numpy as np
import pytest
from reference import random_channel

import qmetro_graph as qg
from qmetro_graph.exact import adaptive_qfi, channel_qfi, parallel_qfi

from .support import LOWERING, X, Z, assert_optimum

both = pytest.mark.parametrize("function", [parallel_qfi, adaptive_qfi])
RANDOM = random_channel(np.random.default_rng(11))


@both
def test_a_noiseless_qutrit_gives_the_squared_spread(function):
    ch = qg.Channel.from_kraus([np.eye(3)], [-1j * np.diag([0.5, 2, -1])])
    result = function(ch, 3)
    assert_optimum(result, 81)
    assert result.upper >= 81


def test_many_noiseless_adaptive_uses():
    result = adaptive_qfi(qg.channels.par_dephasing(1), 30)
    assert 900 * (1 - 1e-6) <= result.lower <= 900 * (1 + 1e-12) and 900 <= result.upper <= 900.001


@both
@pytest.mark.parametrize(
    "ch",
    [
        qg.channels.par_dephasing(0.5),
        qg.channels.par_amp_damping(0),
        qg.channels.depolarization(0.25),
        qg.Channel.from_kraus(RANDOM.kraus),
    ],
)
def test_no_signal_gives_zero(function, ch):
    result = function(ch, 2)
    assert result.converged
    assert 0 <= result.lower <= result.upper < 1e-20
    assert np.linalg.norm(result.comb[0]) == pytest.approx(1)


@both
@pytest.mark.parametrize("name", ["par_dephasing", "par_amp_damping", "per_amp_damping"])
def test_weak_noise_is_not_mistaken_for_none(function, name):
    result = function(getattr(qg.channels, name)(1 - 1e-6), 3)
    assert_optimum(result)
    assert result.lower > 9 * (1 - 2e-5) and result.upper < 9 * (1 - 5e-7)


@pytest.mark.parametrize("p", [1 - 1e-6, 0.5 + 1e-6])
def test_dephasing_near_both_ends(p):
    assert_optimum(channel_qfi(qg.channels.par_dephasing(p)), (2 * p - 1) ** 2)


@both
@pytest.mark.parametrize("p", [0.3, 1e-6])
def test_estimating_a_flip_probability(function, p):
    kraus = [np.sqrt(1 - p) * np.eye(2), np.sqrt(p) * X]
    ch = qg.Channel.from_kraus(kraus, [-kraus[0] / (2 - 2 * p), kraus[1] / (2 * p)])
    assert_optimum(function(ch, 3), 3 / (p * (1 - p)))


@pytest.mark.parametrize("method", ["newton", "climb"])
def test_an_optimum_at_which_the_output_rank_drops(method):
    assert_optimum(parallel_qfi(qg.channels.per_amp_damping(0.5, noise_first=False), 2, method=method))


def test_a_nearly_flat_optimum():
    # The probe has all but relaxed into its bath, so every input does almost equally well.
    exchange = np.kron(LOWERING, LOWERING.T)
    jump, dH = np.kron(LOWERING, np.eye(2)), np.kron(np.eye(2), Z) / 2
    ch = qg.Channel.from_lindblad(exchange + exchange.T, [jump], dH=dH, t=30, env_dim=2)
    assert_optimum(parallel_qfi(ch, 3, method="newton"), parallel_qfi(ch, 3, method="climb").lower)


@both
def test_the_form_of_the_channel_does_not_matter(function):
    expected = function(RANDOM, 2).lower
    kraus, dkraus = RANDOM.kraus, RANDOM.dkraus
    padded = np.concatenate([kraus, np.zeros((1, 2, 2))]), np.concatenate([dkraus, [X]])
    for ch in (
        qg.Channel.from_choi(RANDOM.choi, RANDOM.dchoi),
        qg.Channel.from_kraus(*(np.concatenate([part, part]) / np.sqrt(2) for part in (kraus, dkraus))),
        qg.Channel.from_kraus(*padded),  # an operator that is zero adds nothing to the Choi derivative
        qg.Channel.from_kraus(kraus, dkraus + 1e6j * kraus),
    ):
        assert_optimum(function(ch, 2), expected)


@both
@pytest.mark.parametrize("unit", [1e-100, 1e-9, 1e9, 1e100])
def test_theta_in_any_unit(function, unit):
    ch = qg.Channel.from_kraus(RANDOM.kraus, unit * RANDOM.dkraus)
    assert_optimum(function(ch, 2), unit**2 * function(RANDOM, 2).lower)


@both
def test_a_derivative_without_a_kraus_form_is_refused(function):
    identity, flip = (qg.Channel.from_kraus([u]).choi for u in (np.eye(2), X))
    with pytest.raises(qg.InvalidChannelError, match="kernel"):
        function(qg.Channel.from_choi(identity, flip - identity), 2)


@both
@pytest.mark.parametrize("n", [14, 1000, 10**12])
@pytest.mark.parametrize("method", ["auto", "sdp"])
def test_too_many_uses_are_refused(function, n, method):
    for ch in (qg.channels.par_amp_damping(0.75), qg.channels.correlated_dephasing(0.75, -0.75)):
        with pytest.raises(qg.TooLargeError, match="exact optimum"):
            function(ch, n, method=method)


def test_a_size_just_past_the_limit_is_refused_before_the_large_steps(monkeypatch):
    svd = np.linalg.svd

    def small_only(matrix, *args, **options):
        assert matrix.size < 10**6
        return svd(matrix, *args, **options)

    monkeypatch.setattr(np.linalg, "svd", small_only)
    with pytest.raises(qg.TooLargeError):
        parallel_qfi(random_channel(np.random.default_rng(0), count=3), 7)


@both
def test_a_signal_that_is_only_rounding_gives_zero_and_no_gap(function):
    trace = random_channel(np.random.default_rng(3), 3, 1, 3)
    for ch in (trace, qg.channels.par_dephasing(0.5), qg.channels.par_amp_damping(0)):
        result = function(ch, 2)
        assert (result.lower, result.gap, result.converged) == (0, 0, True)
        assert result.lower <= qg.bounds.adaptive(ch, 2)[-1] <= result.upper < 1e-20

"""Channels that the package differentiates itself: Lindbladians and functions of θ."""

import math

import numpy as np
import pytest
from reference.values import gaussian, random_density
from scipy.integrate import solve_ivp

import qmetro_graph as qg
from qmetro_graph import Channel

from .families import LOWER, X, Z, assert_exact, close, family, hermitian, slope


def integrate(H, jumps, rho, t):
    def rate(_, flat):
        state = flat.reshape(rho.shape)
        change = -1j * (H @ state - state @ H)
        for jump in jumps:
            loss = jump.conj().T @ jump
            change += jump @ state @ jump.conj().T - (loss @ state + state @ loss) / 2
        return change.ravel()

    return solve_ivp(rate, (0, t), rho.ravel(), "DOP853", rtol=1e-12, atol=1e-13).y[:, -1].reshape(rho.shape)


@pytest.mark.parametrize(("dim", "count", "env_dim"), [(3, 0, 1), (3, 2, 1), (6, 1, 2)])
def test_lindblad_against_an_ode_solver(dim, count, env_dim):
    rng = np.random.default_rng(dim)
    H, dH, rho = hermitian(rng, dim), hermitian(rng, dim), random_density(rng, dim)
    jumps, djumps = gaussian(rng, 2, count, dim, dim) / 3
    channel = Channel.from_lindblad(H, jumps, dH=dH, djumps=djumps, t=0.7, env_dim=env_dim)
    assert_exact(channel)
    assert channel.env_dim == (env_dim, env_dim)
    close(channel(rho)[0], integrate(H, jumps, rho, 0.7), 1e-9)
    close(channel(rho)[1], slope(lambda x: integrate(H + x * dH, jumps + x * djumps, rho, 0.7)), 1e-7)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(("omega", "gamma"), [(0, 0.3), (1e5, 0.3), (1, 1e-11), (1, 30)])
def test_lindblad_damping_has_its_closed_form_and_rank(omega, gamma, unit):
    channel = Channel.from_lindblad(omega * Z / 2, [gamma**0.5 * LOWER], dH=unit * Z / 2, t=1)
    assert len(channel.kraus) == 2
    assert qg.state_qfi(*channel([2**-0.5] * 2)) == pytest.approx(unit**2 * math.exp(-gamma), rel=1e-7, abs=0)


def test_lindblad_rank_does_not_depend_on_the_basis():
    for seed in range(20):
        u = np.linalg.qr(gaussian(np.random.default_rng(seed), 2, 2))[0]
        z = u @ Z @ u.conj().T
        for omega in (0, 1, 30, 1e4):
            assert len(Channel.from_lindblad(omega * z, [0.4 * z], dH=z, t=1).kraus) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"H": LOWER}, "H.*not Hermitian"),
        ({"H": 1e-24 * LOWER}, "H.*not Hermitian"),
        ({"t": -1}, "negative"),
        ({"t": 1e30}, "units"),
        ({"djumps": [X, X]}, "length"),
        ({"jumps": [np.eye(3)]}, "2×2"),
    ],
)
def test_bad_lindbladians(arguments, message):
    with pytest.raises(qg.InvalidChannelError, match=message):
        Channel.from_lindblad(**{"H": Z, "jumps": [LOWER], "t": 1} | arguments)


@pytest.mark.parametrize("unit", [1e-20, 1e-9, 1, 1e9, 1e20])
@pytest.mark.parametrize("offset", [0, 1e-13, 0.37, -2500])
def test_function_in_any_unit(unit, offset):
    function, dkraus = family(np.random.default_rng(0), 2, 3, 2)
    channel = Channel.from_function(lambda theta: function((theta - offset * unit) / unit), offset * unit)
    close(channel.dkraus, dkraus / unit, 1e-10)


@pytest.mark.parametrize("sqrt", [math.sqrt, np.sqrt, np.emath.sqrt, lambda x: max(x, 0) ** 0.5])
@pytest.mark.parametrize("theta", [1e-14, 1e-10, 1e-6, 1e-3, 0.5, 1 - 1e-5, 1 - 1e-10])
def test_function_near_the_edge_of_its_range(sqrt, theta):
    channel = Channel.from_function(lambda p: [np.diag([1, sqrt(1 - p)]), sqrt(p) * LOWER], theta)
    exact = Channel.from_kraus(
        channel.kraus, [np.diag([0, -0.5 / math.sqrt(1 - theta)]), 0.5 / math.sqrt(theta) * LOWER]
    )
    close(channel.dkraus, exact.dkraus, 2e-9)
    close(channel.dchoi, exact.dchoi, 2e-9)


@pytest.mark.parametrize("sqrt", [math.sqrt, np.sqrt, np.emath.sqrt, lambda x: max(x, 0) ** 0.5])
def test_function_on_the_edge_has_only_a_choi_derivative(sqrt):
    channel = Channel.from_function(lambda p: [sqrt(1 - p) * np.eye(2), sqrt(p) * X], 0)
    close(channel([1, 0])[1], np.diag([-1, 1]), 1e-9)
    with pytest.raises(qg.InvalidChannelError, match="edge"):
        _ = channel.dkraus


def test_function_whose_kraus_operators_jump():
    rng = np.random.default_rng(1)
    function, dkraus = family(rng, 2, 3, 2)
    channel = Channel.from_function(lambda theta: np.exp(6j * rng.random()) * function(theta), 0)
    close(channel.dchoi, Channel.from_kraus(function(0), dkraus).dchoi, 1e-9)


def test_function_in_single_precision():
    function, dkraus = family(np.random.default_rng(2), 2, 3, 2)
    for theta in (0, 0.3, 7):
        channel = Channel.from_function(lambda x, at=theta: function(x - at).astype(np.complex64), theta)
        assert_exact(channel)
        close(channel.dkraus, dkraus, 1e-4)


def test_function_that_returns_channels():
    channel = Channel.from_function(lambda p: qg.channels.correlated_dephasing(p, 0.5), 0.8)
    assert channel.env_dim == (2, 2)
    close(channel.dchoi, slope(lambda p: qg.channels.correlated_dephasing(p, 0.5).choi, 0.8, 1e-4), 1e-9)


@pytest.mark.parametrize("rate", [1e-8, 1e-3, 0.5])
def test_function_whose_kraus_operators_are_rough(rate):
    channel = Channel.from_function(lambda g: Channel.from_lindblad(X, [math.sqrt(g) * LOWER], t=1), rate)
    exact = Channel.from_lindblad(X, [rate**0.5 * LOWER], djumps=[0.5 / rate**0.5 * LOWER], t=1)
    close(channel.dchoi, exact.dchoi, 1e-9)


def phase(angle):
    return np.diag([1, np.exp(1j * angle)])


@pytest.mark.parametrize(
    ("angle", "theta", "rate"),
    [
        (lambda x: 1.0, 0, 0),
        (lambda x: 1.0, 3, 0),
        (math.cos, 0, 0),
        (lambda x: (x - 1) ** 2, 1, 0),
        (lambda x: x**3, 0, 0),
        (lambda x: 1e-4 * math.sin(2 * math.pi * x), 0, 2e-4 * math.pi),
        (lambda x: x, 1e9, 1),
        (lambda x: 1e6 * x, 1, 1e6),
        (lambda x: math.exp(-1 / x), 0.1, 100 * math.exp(-10)),
        (lambda x: math.exp(-1 / x), 0.03, math.exp(-1 / 0.03) / 0.03**2),
        (lambda x: 1e-12 * math.sin(x), 1, 1e-12 * math.cos(1)),
        (math.log, 1e-30, 1e30),
    ],
)
def test_flat_weak_and_fast_functions(angle, theta, rate):
    channel = Channel.from_function(lambda x: phase(angle(x)), theta)
    assert abs(channel.dkraus[0, 1, 1]) == pytest.approx(rate, rel=1e-8, abs=0)


@pytest.mark.parametrize("angle", [abs, np.sign, lambda x: abs(x) ** 0.5, lambda x: max(x, 2 * x)])
def test_functions_without_a_derivative(angle):
    with pytest.raises(qg.InvalidChannelError, match="no derivative"):
        Channel.from_function(lambda x: phase(angle(x)), 0)


def test_a_function_that_fails_at_theta_shows_its_own_error():
    with pytest.raises(ZeroDivisionError):
        Channel.from_function(lambda x: phase(1 / x), 0)
    with pytest.raises(qg.InvalidChannelError, match="lose trace"):
        Channel.from_function(lambda x: x * X, 0.5)

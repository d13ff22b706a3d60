"""The least mean squared error under a prior: tables, closed forms, a plain SDP and a dense simulation."""

import itertools
import tracemalloc
from functools import reduce
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from reference import random_density, random_isometry, random_kraus, simulate, sld_qfi
from scipy import stats
from scipy.linalg import expm

import qmetro_graph as qg
from qmetro_graph.channels import correlated_dephasing, par_amp_damping, par_dephasing, signal
from qmetro_graph.exact import adaptive_cost, adaptive_qfi, parallel_cost, parallel_qfi

from .support import X, Z

DATA = Path(__file__).resolve().parents[3] / "shared" / "data" / "zhou2024" / "gain.csv"
NORMAL = stats.norm(0, 0.5)
POINTS = np.array([-0.4, 0.1, 0.3, 1.1]), np.array([0.2, 0.4, 0.3, 0.1])
DAMPING, NOISELESS = par_amp_damping(0.75), par_dephasing(1)
BOTH = pytest.mark.parametrize("function", [parallel_cost, adaptive_cost])


def assert_encloses(result, expected, slack=1e-13, gap=1e-6):
    assert result.converged
    assert result.lower - slack <= expected <= result.upper + slack
    assert 0 <= result.upper - result.lower <= gap * result.upper
    assert float(result) == result.value == result.upper


def personick(states, deltas, weights):
    rho, moved = np.tensordot(weights, states, 1), np.tensordot(weights * deltas, states, 1)
    return weights @ deltas**2 - sld_qfi(rho, moved)


def attained(result, deltas, weights):
    """The cost of the result's strategy, from its output at each δ."""
    states = []
    for delta in deltas:
        graph = result.strategy().to_networkx()
        for _, node in graph.nodes(data=True):
            if node["type"] == "channel":
                ch = node["channel"]  # `at` would spend its time on a derivative
                node["channel"] = qg.Channel.from_kraus(ch._value_at(delta), env_dim=ch.env_dim)
        ((_, rho, _),) = simulate(qg.Strategy.from_networkx(graph))
        states.append(rho)
    return personick(np.array(states), deltas, weights)


def normal_rule(mean, width, count=30):
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return mean + width * nodes, weights / weights.sum()


def random_family(rng, d_in, d_out, env=1):
    """Kraus operators with no symmetry in θ, and their channel."""
    size, first = 2 * env * d_out, random_isometry(rng, 2 * env * d_out, env * d_in)
    generator = size * random_density(rng, size)

    def kraus(theta):
        return (expm(-1j * theta * generator) @ first).reshape(2, env * d_out, -1)

    return kraus, qg.Channel.from_function(kraus, 0.0, env_dim=env)


@pytest.mark.parametrize(
    ("ch", "row"),
    [
        (NOISELESS, (0.2013250, 0.1524626, 0.1234141, 0.1524626, 0.1180202)),
        (par_dephasing(0.9), (0.2188480, 0.1913854, 0.1686643, 0.1913854, 0.1680124)),
        (DAMPING, (0.2080635, 0.1693094, 0.1412613, 0.1666644, 0.1345570)),
    ],
)
def test_table(ch, row):
    calls = [*((parallel_cost, n) for n in (1, 2, 3)), *((adaptive_cost, n) for n in (2, 3))]
    for (function, n), expected in zip(calls, row, strict=True):
        assert_encloses(function(ch, n, prior=NORMAL), expected, slack=6e-8)


@pytest.mark.parametrize(("n", "expected"), [(4, 0.1447104), (8, 0.0661567), (16, 0.0243533)])
def test_many_probes_without_noise_in_any_basis(n, expected):
    basis = random_isometry(np.random.default_rng(n), 2, 2)
    result = parallel_cost(signal(basis @ Z @ basis.conj().T / 2), n, prior=stats.norm(0, 0.7))
    assert_encloses(result, expected, slack=6e-8, gap=5e-6)
    # Each number of excitations gains its own phase, so the output lives on n + 1 levels.
    ket = result.state
    for _ in range(n):
        ket = (basis.conj().T @ ket.reshape(2, -1)).T
    excitations = np.indices([2] * n, np.int8).sum(axis=0).ravel()
    amplitudes = np.sqrt(np.bincount(excitations, np.abs(ket.ravel()) ** 2))
    deltas, weights = normal_rule(0, 0.7, 120)
    kets = amplitudes * np.exp(1j * np.outer(deltas, np.arange(n + 1)))
    states = kets[:, :, None] * kets[:, None].conj()
    assert personick(states, deltas, weights) == pytest.approx(result.upper, rel=1e-7)


def published_cases(row):
    flip = qg.Channel.from_kraus([np.eye(2) / 2**0.5, X / 2**0.5])
    noisy = qg.Channel.from_kraus([np.diag([1, 0.3**0.5]), [[0, 0.7**0.5], [0, 0]]]) @ flip @ signal(Z / 2)
    prior = stats.truncnorm(-np.pi / row["width"], np.pi / row["width"], 0, row["width"])
    for name, function, ch, n in (
        ("parallel_2", parallel_cost, noisy, 2),
        ("adaptive_2", adaptive_cost, noisy, 2),
        ("noiseless_parallel_2", parallel_cost, NOISELESS, 2),
        ("noiseless_parallel_3", parallel_cost, NOISELESS, 3),
    ):
        yield function(ch, n, prior=prior), prior.var() - row[name]


@pytest.mark.skipif(not DATA.exists(), reason="the data of Zhou, Qiu and Zhang (2024) are not here")
def test_published_gains():
    for row in np.genfromtxt(DATA, delimiter=",", names=True)[::33]:
        for result, expected in published_cases(row):
            assert_encloses(result, expected, slack=1e-7)


@pytest.mark.parametrize("width", [1e-13, 1e-8, 1e-5, 1e-3, 0.1, 1, 12])
@pytest.mark.parametrize("mean", [0, -7])
def test_one_use_without_noise(mean, width):
    result = parallel_cost(NOISELESS, 1, prior=stats.norm(mean * width, width))
    assert_encloses(result, width**2 * (1 - width**2 * np.exp(-(width**2))), slack=0, gap=1e-8)


@pytest.mark.parametrize(("cost", "qfi"), [(parallel_cost, parallel_qfi), (adaptive_cost, adaptive_qfi)])
def test_a_narrow_prior_gains_the_qfi_at_its_mean(cost, qfi):
    _, ch = random_family(np.random.default_rng(0), 2, 2)
    width, best = 1e-3, qfi(ch.at(0.6), 2)
    result = cost(ch, 2, prior=stats.norm(0.6, width))
    gains = (width**2 - np.array([result.lower, result.upper])) / width**4
    assert gains == pytest.approx([best.value] * 2, rel=1e-3)


@BOTH
@pytest.mark.parametrize("unit", [1e-20, 1e9])
def test_the_unit_of_theta_does_not_matter(function, unit):
    noise = qg.Channel.from_kraus(random_kraus(np.random.default_rng(1), 2, 3, 2))
    plain, scaled = (
        function(noise @ signal(X / u), 2, prior=stats.uniform(0.2 * u, 0.9 * u)) for u in (1, unit)
    )
    assert_encloses(scaled, plain.value * unit**2, slack=1e-7 * plain.value * unit**2)


def least_by_sdp(chois, deltas, weights, dims, adaptive):
    """Over testers T and Hermitian Y, M with [[M, Y], [Y, T]] ⪰ 0: the moments of the estimate, as operators.

    The Choi matrices are on in ⊗ out of the first use, then of the second.
    """
    size, (a, b, c, d) = len(chois[0]), dims
    zeroth, first = (np.tensordot(weights * deltas**k, chois, 1) for k in (0, 1))
    block, comb = (cp.Variable((rows, rows), hermitian=True) for rows in (2 * size, a * b * c))
    moved, rho = block[:size, size:], cp.partial_trace(comb, [a, b * c], 1) / b
    constraints = [block >> 0, moved == moved.H, block[size:, size:] == cp.kron(comb, np.eye(d))]
    constraints += [cp.partial_trace(comb, [a * b, c], 1) == cp.kron(rho, np.eye(b)), cp.trace(rho) == 1]
    if not adaptive:
        swap = np.eye(a * b * c).reshape(a, b, c, -1).swapaxes(1, 2).reshape(a * b * c, -1)
        inputs = cp.partial_trace(comb, [a, b, c], 1) / b
        constraints.append(swap @ comb @ swap.T == cp.kron(inputs, np.eye(b)))
    loss = cp.real(cp.trace(block[:size, :size] @ zeroth) - 2 * cp.trace(moved @ first))
    return weights @ deltas**2 + cp.Problem(cp.Minimize(loss), constraints).solve("SCS", eps=1e-8)


@BOTH
def test_unlike_channels_against_a_plain_sdp(function):
    rng = np.random.default_rng(2)
    functions, channels = zip(random_family(rng, 1, 2), random_family(rng, 2, 3), strict=True)
    deltas, weights = normal_rule(0.3, 0.6)

    def choi(kraus):
        vectors = kraus.swapaxes(1, 2).reshape(len(kraus), -1)
        return vectors.T @ vectors.conj()

    chois = np.array([reduce(np.kron, [choi(kraus(delta)) for kraus in functions]) for delta in deltas])
    result = function(channels, prior=stats.norm(0.3, 0.6))
    expected = least_by_sdp(chois, deltas, weights, (1, 2, 2, 3), function is adaptive_cost)
    assert_encloses(result, expected, slack=2e-7)
    assert attained(result, deltas, weights) == pytest.approx(result.upper, rel=1e-8)


@pytest.mark.parametrize(
    ("function", "env_control"),
    [
        (parallel_cost, False),
        (parallel_cost, (True, False)),
        (adaptive_cost, False),
        (adaptive_cost, (False, True)),
    ],
)
def test_memory_against_the_average_of_the_whole_comb(function, env_control):
    rng = np.random.default_rng(3)
    _, ch = random_family(rng, 2, 2, env=2)
    prepares, measures = np.broadcast_to(env_control, 2)
    env_state = None if prepares else random_density(rng, 2)
    result = function(ch, 2, prior=POINTS, env_state=env_state, env_control=env_control)
    assert attained(result, *POINTS) == pytest.approx(result.upper, rel=1e-7)

    deltas, weights = POINTS
    offsets = deltas - weights @ deltas
    chois = np.array([moved.link_env(moved).choi for moved in map(ch.at, deltas)])
    pair = (np.tensordot(weights * offsets**k, chois, 1) for k in (0, 1))
    whole = qg.Channel.from_choi(*pair, dims=(8, 8), env_dim=2)
    options = {"env_state": env_state, "env_control": env_control}
    if function is parallel_cost:
        gain = qg.exact.channel_qfi(whole, **options)
    else:
        gain = adaptive_qfi(whole, 1, teeth=[(2, 2), (2, 2)], **options)
    assert_encloses(result, weights @ offsets**2 - gain.value, slack=1e-7, gap=1e-5)


@BOTH
@pytest.mark.parametrize("prior", [stats.uniform(0.2, 1.5), POINTS])
def test_the_optimiser_finds_the_measurement_that_attains_it(function, prior):
    noise = qg.Channel.from_kraus(random_kraus(np.random.default_rng(7), 2, 3, 2))
    for channels in [noise @ signal(X), DAMPING], [NOISELESS] * 3, [correlated_dephasing(0.8, 0.5)] * 2:
        best = function(channels, prior=prior)
        result = qg.optimize(best.strategy(), prior=prior)
        assert result.cost == pytest.approx(best.upper, rel=1e-7)
        assert result.cost_bound <= best.lower <= result.cost


@BOTH
def test_a_hidden_chain_without_correlation_is_dephasing(function):
    assert_encloses(function(correlated_dephasing(0.9, 0), 2, prior=NORMAL), 0.1913854, slack=6e-8)


def test_unitaries_with_shared_levels_and_with_none():
    rng = np.random.default_rng(4)
    basis, embed = random_isometry(rng, 3, 3), qg.Channel.from_kraus([random_isometry(rng, 4, 3)])
    shared = [embed @ signal(basis @ np.diag([0, 1, 1]) @ basis.conj().T), signal(X / 2)]
    tilting = [qg.Channel.from_lindblad(X, [], dH=Z, t=0.7)] * 2
    for channels in shared, tilting:
        result = parallel_cost(channels, prior=POINTS)
        assert attained(result, *POINTS) == pytest.approx(result.upper, rel=1e-7)
        together = channels[0].kron(channels[1])
        faint = (1 - 1e-10) * together + 1e-10 * together.at(1)  # no longer one Kraus operator
        assert_encloses(result, parallel_cost(faint, 1, prior=POINTS).value, slack=1e-7, gap=1e-5)


@pytest.mark.parametrize(("a", "b"), [(1, 1), (2, 5), (0.5, 3), (0.5, 0.5)])
def test_a_coin_over_its_whole_range(a, b):
    """The roots in its Kraus operators are not smooth at the ends. A beta prior has a known cost."""
    coin = qg.Channel.from_function(lambda p: [[[np.sqrt(p)], [0]], [[0], [np.sqrt(1 - p)]]], 0.5)
    result = parallel_cost(coin, 3, prior=stats.beta(a, b, loc=-0.5))
    assert_encloses(result, a * b / ((a + b) * (a + b + 1) * (a + b + 3)))


def test_a_kink_within_the_prior():
    """The qubit's phase is |δ − c|, for which the integrals over a uniform prior are elementary."""
    ch = qg.Channel.from_function(lambda theta: np.array([1, np.exp(1j * abs(theta - 0.3))]) / 2**0.5, 0.0)
    nodes, weights = np.polynomial.legendre.leggauss(20)
    deltas = np.concatenate([-0.35 + 0.65 * nodes, 0.65 + 0.35 * nodes])
    kets = np.stack([np.ones(40), np.exp(1j * abs(deltas - 0.3))], axis=1) / 2**0.5
    states = kets[:, :, None] * kets[:, None].conj()
    expected = personick(states, deltas, np.concatenate([0.65 * weights, 0.35 * weights]) / 2)
    assert_encloses(parallel_cost(ch, 1, prior=stats.uniform(-1, 2)), expected)


def test_long_tails_widen_the_interval_but_stay_inside_it():
    """One noiseless use gains φ′(1)², where φ is the characteristic function of a symmetric prior."""
    assert_encloses(parallel_cost(NOISELESS, 1, prior=stats.laplace(0, 0.8)), 1.28 - (1.28 / 1.64**2) ** 2)
    scale = 0.02
    with pytest.warns(RuntimeWarning, match="shorter tails"):
        result = parallel_cost(NOISELESS, 1, prior=stats.t(3, 0, scale))
    assert not result.converged
    assert "NOT converged" in repr(result)
    assert result.lower <= 3 * scale**2 - (3 * scale**2 * np.exp(-(3**0.5) * scale)) ** 2 <= result.upper


def test_many_samples_as_a_prior():
    deltas = np.random.default_rng(5).normal(0.2, 0.5, 2000)
    result = adaptive_cost(NOISELESS, 1, prior=(deltas, np.ones(2000)))
    kets = np.stack([np.ones(2000), np.exp(1j * deltas)], axis=1) / 2**0.5
    assert_encloses(result, personick(kets[:, :, None] * kets[:, None].conj(), deltas, np.full(2000, 5e-4)))


@BOTH
def test_no_information_and_all_of_it(function):
    constant = qg.Channel.from_kraus(random_kraus(np.random.default_rng(6), 2, 3, 2))
    assert_encloses(function(constant, 2, prior=NORMAL), 0.25)
    certain = function(NOISELESS, 2, prior=([0, np.pi / 2], [1, 3]))
    assert certain.converged
    assert 0 == certain.lower <= certain.upper < 1e-7
    blind = function(constant, 2)
    assert (blind.upper, blind.gap, blind.converged) == (np.inf, 0, True)
    assert "inf attained" in repr(blind)


@pytest.mark.parametrize(("cost", "qfi"), [(parallel_cost, parallel_qfi), (adaptive_cost, adaptive_qfi)])
def test_without_a_prior_the_cost_is_the_inverse_qfi(cost, qfi):
    ch = qg.Channel.from_kraus(DAMPING.kraus, DAMPING.dkraus)  # known at one θ only
    result, best = cost(ch, 2), qfi(ch, 2)
    assert (result.lower, result.upper) == (1 / best.upper, 1 / best.lower)
    assert f"{result:.4f}" == f"{1 / best.value:.4f}"
    assert float(repr(result).split("at least ")[1].split(";")[0]) <= result.lower


def test_every_method_agrees():
    options = [{"method": "newton"}, {"method": "sdp"}, {"solver": "scs"}]
    for function, option in itertools.product([parallel_cost, adaptive_cost], options):
        result = function(par_dephasing(0.9), 2, prior=NORMAL, **option)
        assert result.method.startswith(option.get("method", "sdp (SCS)"))
        assert_encloses(result, 0.1913854, slack=6e-8)
    assert_encloses(parallel_cost(DAMPING, 2, prior=NORMAL, method="climb"), 0.1693094, slack=6e-8)


@BOTH
@pytest.mark.parametrize(
    ("ch", "n"), [(DAMPING, 12), (DAMPING, 10**9), (correlated_dephasing(0.75, 0.5), 20), (NOISELESS, 10**5)]
)
def test_too_many_uses_are_refused_before_memory_is_taken(function, ch, n):
    tracemalloc.start()
    try:
        with pytest.raises(qg.TooLargeError, match="smaller n"):
            function(ch, n, prior=NORMAL)
        assert tracemalloc.get_traced_memory()[1] < 5e7
    finally:
        tracemalloc.stop()


@BOTH
def test_bad_input_names_its_cause(function):
    with pytest.raises(qg.ArgumentError, match=r"ch\[1\].*one θ only.*from_function"):
        function([DAMPING, qg.Channel.from_kraus(DAMPING.kraus, DAMPING.dkraus)], prior=NORMAL)
    with pytest.raises(qg.ArgumentError, match="negative weight"):
        function(DAMPING, 2, prior=([0, 1], [1, -1]))
    with pytest.raises(qg.ArgumentError, match="method must be"):
        function(DAMPING, 2, prior=NORMAL, method="fast")
    with pytest.raises(qg.TooLargeError, match="units of the prior"):
        function(DAMPING, 2, prior=stats.norm(0, 1e4))
    with pytest.raises(qg.InvalidChannelError, match="outside the channel's range"):
        function(qg.Channel.from_function(lambda p: par_dephasing(p).kraus, 0.8), 2, prior=NORMAL)

"""A channel at other θ, against the same channel written out there in plain NumPy."""

import copy
import pickle
from functools import reduce

import numpy as np
import pytest
from reference.values import gaussian, random_density
from scipy.linalg import expm

import qmetro_graph as qg
from qmetro_graph import Channel, channels
from qmetro_graph._model.channel import require_channel

from .families import LOWER, X, Z, act, choi_of, close, family, held, hermitian, kraus_pair, refusal, slope

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

BUILT_IN = ["par_dephasing", "per_dephasing", "par_amp_damping", "per_amp_damping", "depolarization"]


def choi(value):
    """Of Kraus operators; a Choi matrix as it is."""
    value = np.asarray(value)
    return value if value.ndim == 2 else choi_of(lambda rho: act(value, rho), value.shape[2])


def follows(ch, expected, delta=0.4, tolerance=1e-8):
    """`expected` gives Kraus operators or a Choi matrix for each δ."""
    there = ch.at(delta)
    close(there.choi, choi(expected(delta)), 1e-11)
    close(there.dchoi, slope(lambda x: choi(expected(x)), delta), tolerance)
    close(choi(ch._value_at(delta)), there.choi, 1e-11)
    close(there.at(-0.1).choi, choi(expected(delta - 0.1)), 1e-11)
    assert (there.dims, there.env_dim) == (ch.dims, ch.env_dim) and not ch._is_constant


def damping(rate):
    return [np.diag([1, np.sqrt(1 - rate)]), np.sqrt(rate) * LOWER]


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_channels(name):
    for noise_first in (True, False):
        ch = getattr(channels, name)(0.7, noise_first=noise_first)

        def expected(x, kraus=ch.kraus, first=noise_first):
            return expm(-0.5j * x * Z) @ kraus if first else kraus @ expm(-0.5j * x * Z)

        follows(ch, expected)


def test_channels_with_memory():
    rng = np.random.default_rng(0)
    ch = channels.correlated_dephasing(0.8, -0.4)
    follows(ch, lambda x: np.kron(np.eye(2), expm(-0.5j * x * Z)) @ ch.kraus)
    moving, still = family(rng, 2, 3, 2)[0], Channel.from_kraus(kraus_pair(rng, 2, 3, 3)[0])

    def chain(first):
        return channels.markov([first, still], [[0.7, 0.3], [0.4, 0.6]], split=True)

    follows(chain(Channel.from_function(moving, 0)), lambda x: chain(Channel.from_kraus(moving(x))).choi)
    g, h, bath = hermitian(rng, 6), hermitian(rng, 4), random_density(rng, 2, 2)
    follows(
        channels.collision_model(channels.signal(g), channels.signal(h).at(1), bath),
        lambda x: channels.collision_model(expm(-1j * x * g), expm(-1j * (1 + x) * h), bath).choi,
    )


def test_the_algebra():
    rng = np.random.default_rng(1)
    f, g, noise = family(rng, 2, 3, 2)[0], hermitian(rng, 3), kraus_pair(rng, 3, 2, 2)[0]
    m = family(rng, 4, 6, 2)[0]

    def build(a, turn, memory):
        loop = Channel.from_kraus(noise) @ turn @ a
        mixed = sum([0.25 * loop, (loop @ loop) * 1.5 / 2])
        return mixed.kron(a), a.kron_pow(2), memory.link_env(memory)

    whole = build(Channel.from_function(f, 0.2), channels.signal(g), Channel.from_function(m, 0, env_dim=2))
    for k, ch in enumerate(whole):

        def expected(x, k=k):
            parts = Channel.from_kraus(f(0.2 + x)), Channel.from_kraus(expm(-1j * x * g))
            return build(*parts, Channel.from_kraus(m(x), env_dim=2))[k].choi

        follows(ch, expected)


def test_a_lindbladian_moves_along_its_derivatives():
    rng = np.random.default_rng(2)
    h, dh, jump, djump = hermitian(rng, 3), hermitian(rng, 3), *gaussian(rng, 2, 3, 3) / 3

    def expected(x, share=1):
        energy, one, moved = h + x * dh, np.eye(3), share * (jump + x * djump)
        drift = -1j * energy - moved.conj().T @ moved / 2
        evolution = expm(
            0.7 * (np.kron(drift, one) + np.kron(one, drift.conj()) + np.kron(moved, moved.conj()))
        )
        return choi_of(lambda rho: (evolution @ rho.ravel()).reshape(3, 3), 3)

    follows(Channel.from_lindblad(h, [jump], dH=dh, djumps=[djump], t=0.7), expected)
    follows(Channel.from_lindblad(h, [], dH=dh, t=0.7), lambda x: expected(x, 0))


def test_a_rate_in_a_superoperator_ends_at_zero():
    unit = pytest.importorskip("qutip").lindblad_dissipator(pytest.importorskip("qutip").Qobj(LOWER))
    ch = Channel.from_lindblad(0 * Z, [0.3 * unit], djumps=[unit], t=2)
    follows(ch, lambda x: damping(1 - np.exp(-2 * (0.3 + x))))
    for call in (ch.at, ch._value_at):
        assert "outside the channel's range" in refusal(lambda c=call: c(-0.31), qg.InvalidChannelError)


def test_what_is_constant():
    point, fixed = Channel.from_kraus(np.eye(2), -1j * Z), Channel.from_kraus(damping(0.3))
    for ch in (fixed, fixed @ fixed / 2, channels.signal(0 * Z), Channel.from_lindblad(X, [LOWER], t=1)):
        assert ch._is_constant and ch.at(5) is ch
    stationary = Channel.from_function(lambda x: damping(0.3 + x**2), 0)
    assert not stationary.dchoi.any()
    follows(stationary, lambda x: damping(0.3 + x**2))
    cancelled = point @ Channel.from_kraus(np.eye(2), 1j * Z)
    assert not cancelled.dchoi.any() and not cancelled._is_constant
    for ch in (point, cancelled, point.kron(stationary), channels.markov([point, fixed], np.eye(2))):
        assert "Channel.from_function(lambda theta" in refusal(lambda c=ch: c.at(0.1), qg.ArgumentError)
    assert refusal(lambda: point._require_family("prior")).startswith("prior:")


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Channel.from_function(damping, 0.3).at(0.8), qg.InvalidChannelError, "0.8 is outside the"),
        (lambda: Channel.from_function(damping, 0.3)._value_at(-1), qg.InvalidChannelError, "-1 is outside"),
        (lambda: channels.signal(Z).at(np.nan), qg.ArgumentError, "finite real"),
        (lambda: channels.signal(LOWER), qg.InvalidChannelError, "signal: generator.*not Hermitian"),
        (lambda: channels.signal([1, 2]), qg.InvalidChannelError, "expected a matrix"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_function_whose_variable_has_moved_on_is_refused():
    made = [Channel.from_function(lambda x: damping(p + x), 0) for p in (0.2, 0.3)]  # noqa: B023
    assert "p=p" in refusal(lambda: made[0].at(0.1), qg.ArgumentError)
    close(made[1].at(0.1).choi, choi(damping(0.4)))


def test_mending_and_relabelling_keep_the_range():
    ch = channels.per_amp_damping(0.6)
    follows(require_channel(0.999999 * ch, "node"), lambda x: ch.at(x).choi)
    follows(require_channel(1.1 * ch, "node", repair=0.2), lambda x: ch.at(x).choi)
    edge = Channel.from_function(damping, 0)  # a Choi form, which is mended with white noise
    white = np.eye(4) / 2
    follows(require_channel(0.9 * edge, "node", repair=0.2), lambda x: 0.9 * choi(damping(x)) + 0.1 * white)
    first, second = (family(np.random.default_rng(3), *shape, 2)[0] for shape in ((1, 6), (6, 4)))
    s = qg.Strategy()
    s.comb([([], [2]), ([2], [2])], [Channel.from_function(f, 0) for f in (first, second)], name="x")
    follows(held(s)["value"][0], first)
    follows(held(s)["value"][1], lambda x: second(x).reshape(4, 2, 6))  # its last memory is traced out


def test_a_state_is_a_channel_without_input():
    qutip = pytest.importorskip("qutip")

    def ket(x):
        return np.array([np.cos(x), 0.6j * np.sin(x), 0.8 * np.sin(x)])

    def rho(x):
        return 0.9 * np.outer(ket(x), ket(x).conj()) + 0.1 * np.diag([0, 0, 1])

    mixed = qg.state_qfi(rho(0.3), slope(rho, 0.3))
    for state, kind, qfi in (
        *((ket, kind, 4) for kind in (np.array, list, qutip.Qobj)),
        *((rho, kind, mixed) for kind in (np.array, qutip.Qobj)),
    ):
        ch = Channel.from_function(lambda x, f=state, k=kind: k(f(x)), 0.3)
        follows(ch, lambda x, f=state: rho(0.3 + x) if f is rho else ket(0.3 + x).reshape(1, 3, 1))
        s = qg.Strategy()
        s.measure(s.channel(ch, []))
        assert qg.evaluate(s).qfi == pytest.approx(qfi, rel=1e-7)


def test_a_long_product_needs_no_recursion():
    noise, turn = Channel.from_kraus(damping(0.001)), channels.signal(Z / 2)
    ch = reduce(lambda done, k: (turn if k % 2 else noise) @ done, range(1200), turn)
    expected = choi(expm(-0.5j * 601 * 0.01 * Z) @ damping(1 - 0.999**600))
    close(choi(pickle.loads(pickle.dumps(ch))._value_at(0.01)), expected, 1e-10)
    close(ch.at(0.01).choi, expected, 1e-10)


def test_a_function_is_left_out_of_a_pickle_but_not_of_a_copy():
    ch = channels.signal(Z) @ Channel.from_function(lambda x: damping(x), 0.3)  # noqa: PLW0108
    sent = pickle.loads(pickle.dumps(ch))
    close(sent.dchoi, ch.dchoi)
    assert "left out on saving and pickling" in refusal(lambda: (sent @ sent).at(0.1), qg.ArgumentError)
    for kept in (copy.deepcopy(ch), pickle.loads(pickle.dumps(ch._tabulated(-0.2, 0.5)))):
        follows(kept, lambda x: expm(-1j * x * Z) @ damping(0.3 + x))


TABLES = {
    "roots at both ends": (damping, 0.3, (-1, 1), (-0.3, 0.7), 1e-10),
    "many turns": (lambda x: expm(-20j * x * (X + Z)), 0, (-3, 2), (-3, 2), 1e-10),
    "a tiny unit": (lambda x: damping(0.5 + 0.4 * np.sin(1e9 * x)), 0, (-3e-9, 3e-9), (-3e-9, 3e-9), 1e-10),
    "a kink and a jump": (lambda x: damping(abs(x) / 2 + 0.1 * (x > 0.8)), 0.4, (-1, 1), (-1, 1), 1e-10),
    "away from zero": (damping, 0.3, (0.2, 0.4), (0, 0.4), 1e-10),
    "single precision": (lambda x: expm(-1j * x * (X + Z)).astype("c8"), 0.1, (-2, 2), (-2, 2), 1e-6),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_stands_for_its_function(name):
    function, theta, asked, (low, high), tolerance = TABLES[name]
    calls = []
    ch = Channel.from_function(lambda x: calls.append(x) or function(x), theta)
    table = ch._tabulated(*asked)
    calls.clear()
    near = (high - low) * np.logspace(-9, -1, 9)
    for x in [*np.random.default_rng(0).uniform(low, high, 50), *(low + near), *(high - near), low]:
        close(choi(table._value_at(x)), choi(np.array(function(theta + x), ndmin=3)), tolerance)
    x = 0.6 * low + 0.4 * high
    derivative = table.at(x).dchoi
    assert not calls and table._portable(*asked) is table and table.at(x)._is_smooth
    close(derivative, ch.at(x).dchoi, 1e3 * tolerance)
    assert "outside the channel's range" in refusal(lambda: table.at(1.01 * high), qg.InvalidChannelError)


def test_the_table_of_an_ode_solver_stops_at_its_noise():
    integrate, calls = pytest.importorskip("scipy.integrate"), []

    def solved(x):
        calls.append(x)
        flow = integrate.solve_ivp(
            lambda _, y: -1j * (X + x * Z) @ y, (0, 1), [1 + 0j, 0], rtol=1e-6, atol=1e-8
        )
        return flow.y[:, -1]

    table = Channel.from_function(solved, 0.5)._tabulated(-2, 2)
    assert len(calls) < 1000
    for x in np.linspace(-2, 2, 9):
        close(choi(table._value_at(x)), choi(expm(-1j * (X + (0.5 + x) * Z))[None, :, :1]), 1e-5)

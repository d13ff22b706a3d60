"""Channels of several parameters, against finite differences of independent formulas."""

import pickle

import numpy as np
import pytest
from scipy.linalg import expm

import qmetro_graph as qg
from qmetro_graph import ArgumentError, Channel, InvalidChannelError, compat

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1.0, -1.0])
LOWER = np.array([[0, 1], [0, 0]])
RNG = np.random.default_rng(5)


def random(*shape, rng=RNG):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def hermitian(dim, rng=RNG):
    matrix = random(dim, dim, rng=rng)
    return (matrix + matrix.conj().T) / 4


def choi_of(kraus):
    rows = np.reshape(kraus, (len(kraus), -1))
    return rows.T @ rows.conj()


def slopes(function, point, step=1e-5):
    def moved(name, by):
        return np.asarray(function(**{**point, name: point[name] + by}))

    return {name: (moved(name, step) - moved(name, -step)) / (2 * step) for name in point}


def assert_is(ch, choi_at, point, atol=2e-8):
    """The Choi matrix, the Kraus operators and each parameter alone all have the right derivatives."""
    assert ch.parameters == tuple(sorted(point))
    np.testing.assert_allclose(ch.choi, choi_at(**point), atol=atol)
    rows = ch.kraus.reshape(len(ch.kraus), -1)
    for name, slope in slopes(choi_at, point).items():
        half = ch.dkraus[name].reshape(rows.shape).T @ rows.conj()
        np.testing.assert_allclose(half + half.conj().T, slope, atol=atol)
        np.testing.assert_allclose(ch.dchoi[name], slope, atol=atol)
        np.testing.assert_array_equal(ch._along(name).kraus, ch.kraus)
        assert ch._along(name).parameters == (name,)


START, A, B = np.linalg.qr(random(9, 2))[0], hermitian(9), hermitian(9)
POINT = {"b": 0.0, "a": 0.0}


def kraus_at(a, b):
    """Three operators from dimension 2 to 3."""
    return (expm(-1j * (a * A + b * B)) @ START).reshape(3, 3, 2)


def choi_at(a, b):
    return choi_of(kraus_at(a, b))


def lindblad_choi(H, jumps, t):
    one, dim = np.eye(len(H)), len(H)
    drift = -1j * H - sum(L.conj().T @ L for L in jumps) / 2
    generator = np.kron(drift, one) + np.kron(one, drift.conj()) + sum(np.kron(L, L.conj()) for L in jumps)
    return expm(t * generator).reshape((dim,) * 4).transpose(0, 2, 1, 3).reshape(dim**2, -1)


def field(names="xyz"):
    return qg.channels.signal({name: {"x": X, "y": Y, "z": Z}[name] / 2 for name in names})


def flips():
    return Channel.from_function(
        lambda p, q: [np.sqrt(p) * X, np.sqrt(q) * Z, np.sqrt(1 - p - q) * np.eye(2)], {"p": 0.1, "q": 0.2}
    )


def test_arrays_in_each_form():
    assert_is(Channel.from_kraus(iter(kraus_at(0, 0)), slopes(kraus_at, POINT)), choi_at, POINT)
    assert_is(Channel.from_choi(choi_at(0, 0), slopes(choi_at, POINT), dims=(2, 3)), choi_at, POINT)

    def rows(a, b):
        return sum(np.kron(k, k.conj()) for k in kraus_at(a, b))

    assert_is(Channel.from_superoperator(rows(0, 0), slopes(rows, POINT), stacking="row"), choi_at, POINT)


def test_pauli_forms():
    paulis = [np.eye(2), X, Y, Z]

    def chi(p, q):
        return np.diag([1 - p - q, p, 0, q])

    def ptm(p, q):
        return np.diag([1, 1 - 2 * q, 1 - 2 * p - 2 * q, 1 - 2 * p])

    def choi(p, q):
        return choi_of([np.sqrt(w) * P for w, P in zip(np.diag(chi(p, q)), paulis, strict=True)])

    point = {"p": 0.1, "q": 0.2}
    assert_is(Channel.from_chi(chi(**point), slopes(chi, point)), choi, point)
    assert_is(Channel.from_ptm(ptm(**point), slopes(ptm, point)), choi, point)


def test_a_function_and_other_points():
    ch = Channel.from_function(kraus_at, {"b": 0.2, "a": -0.1})
    assert_is(ch, choi_at, {"a": -0.1, "b": 0.2})
    assert_is(ch.at([0.3, 0.4]), choi_at, {"a": 0.2, "b": 0.6})
    assert_is(ch.at({"b": 0.4}).at({"a": 0.3}), choi_at, {"a": 0.2, "b": 0.6})
    np.testing.assert_allclose(ch.at([0.3, 0.4])._along("a").at(0.1).choi, choi_at(0.3, 0.6), atol=1e-12)


def test_a_function_whose_operators_are_smooth_in_one_parameter_only():
    def jumping(a, b):
        return kraus_at(a, b)[:: 1 if a >= 0 else -1] if a else kraus_at(a, b)[[1, 0, 2]]

    assert_is(Channel.from_function(jumping, POINT), choi_at, POINT)


def test_unlike_units():
    ch = Channel.from_function(lambda hz, b: kraus_at(1e-9 * hz, 1e6 * b), {"hz": 2e8, "b": 1e-7})
    expected = slopes(choi_at, {"a": 0.2, "b": 0.1})
    np.testing.assert_allclose(1e9 * ch.dchoi["hz"], expected["a"], atol=1e-8)
    np.testing.assert_allclose(1e-6 * ch.dchoi["b"], expected["b"], atol=1e-8)


@pytest.mark.parametrize("dim", [2, 3])
def test_lindblad(dim):
    H, dx, dz, L, dL = hermitian(dim), hermitian(dim), hermitian(dim), *random(2, dim, dim) / 3

    def choi(Bx, Bz, rate):
        return lindblad_choi(H + Bx * dx + Bz * dz, [L + rate * dL + Bz * L], 0.7)

    ch = Channel.from_lindblad(H, [L], dH={"Bx": dx, "Bz": dz}, djumps={"rate": [dL], "Bz": [L]}, t=0.7)
    assert_is(ch, choi, {"Bx": 0, "Bz": 0, "rate": 0})
    assert_is(ch.at([0.1, -0.3, 0.2]), choi, {"Bx": 0.1, "Bz": -0.3, "rate": 0.2})
    moved = ch._held_at({"Bx": 0.1, "rate": 0.2})
    np.testing.assert_allclose(moved if moved.ndim == 2 else choi_of(moved), choi(0.1, 0, 0.2), atol=1e-12)


def test_degenerate_lindblad_operators_share_a_gauge():
    jumps = [0.3 * P for P in (X, Y, Z)]
    ch = Channel.from_lindblad(0 * Z, jumps, dH={"x": X, "none": 0 * X}, djumps=[X, 0 * Y, Y], t=1)

    def choi(x, none, theta):
        return lindblad_choi(x * X, [jumps[0] + theta * X, jumps[1], jumps[2] + theta * Y], 1)

    assert_is(ch, choi, {"x": 0, "none": 0, "theta": 0})


def test_a_sparse_mode_with_a_phase_a_drive_and_a_loss():
    a, size = np.diag(np.sqrt(np.arange(1, 30)), 1), 30
    number = a.T @ a
    ch = Channel.from_lindblad(
        0 * a, [0.4 * a], dH={"phase": number, "drive": a + a.T}, djumps={"loss": [a]}, t=1
    )
    ket = np.r_[random(4), np.zeros(size - 4)]
    ket /= np.linalg.norm(ket)
    rho, found = ch(ket)
    for name, given in (("phase", {"dH": number}), ("drive", {"dH": a + a.T}), ("loss", {"djumps": [a]})):
        alone = Channel.from_lindblad(0 * a, [0.4 * a], **given, t=1)(ket)
        np.testing.assert_allclose(rho, alone[0], atol=1e-12)
        np.testing.assert_allclose(found[name], alone[1], atol=1e-9)
    lossy = qg.channels.photon_loss(0.8, 40) @ qg.channels.signal({"kerr": np.diag(np.arange(41.0) ** 2)})
    assert lossy.parameters == ("kerr", "theta")
    assert not isinstance(lossy._along("kerr")._held.value, np.ndarray)


def test_signal_is_one_exponential():
    def choi(x, y, z):
        return choi_of([expm(-0.5j * (x * X + y * Y + z * Z))])

    assert_is(field(), choi, dict.fromkeys("xyz", 0))
    assert_is(field().at(np.array([0.5, -1, 2])), choi, {"x": 0.5, "y": -1, "z": 2})


def test_the_algebra_shares_parameters_by_name():
    noise = [np.diag([1, 0.8]), 0.6 * LOWER]
    ch = 0.3 * (Channel.from_kraus(noise) @ field("xy")) + 0.7 * (field("y") @ qg.channels.par_dephasing(0.9))
    ch = Channel.from_function(kraus_at, POINT).kron(field("x")) @ ch.kron(field("y"))

    def choi(a, b, theta, x, y):
        first = [0.3**0.5 * k @ expm(-0.5j * (x * X + y * Y)) for k in noise]
        turn = expm(-0.5j * y * Y)
        first += [0.7**0.5 * turn @ expm(-0.5j * theta * Z) @ k for k in (0.9**0.5 * np.eye(2), 0.1**0.5 * Z)]
        return choi_of([np.kron(k @ m, expm(-0.5j * x * X) @ turn) for k in kraus_at(a, b) for m in first])

    names = ["a", "b", "theta", "x", "y"]
    assert_is(ch, choi, dict.fromkeys(names, 0))
    assert_is(
        ch.at([0.1, 0.2, 0.3, 0.4, 0.5]), choi, dict(zip(names, [0.1, 0.2, 0.3, 0.4, 0.5], strict=True))
    )
    rho, drho = ch(np.eye(4) / 4)
    expected = slopes(
        lambda **at: np.einsum("aibi->ab", choi(**at).reshape(6, 4, 6, 4)) / 4, dict.fromkeys(names, 0)
    )
    assert np.trace(rho) == pytest.approx(1)
    np.testing.assert_allclose([drho[name] for name in names], list(expected.values()), atol=1e-8)


def test_one_parameter_at_the_edge():
    flip = choi_of([X]) - choi_of([np.eye(2)])
    ch = field("z") @ Channel.from_choi(choi_of([np.eye(2)]), {"flip": flip, "y": field("y").dchoi})
    np.testing.assert_allclose(ch.dchoi["flip"], flip, atol=1e-14)
    np.testing.assert_allclose(ch._along("z").dkraus @ ch.kraus[0].conj().T, [-0.5j * Z], atol=1e-14)
    with pytest.raises(InvalidChannelError, match="edge of its range"):
        _ = ch.dkraus


def test_rare_outcomes_that_tell_of_one_parameter():
    def choi(p, q):
        return np.diag([0.5 + q - p, 0.5 - q, p])

    ch = Channel.from_choi(
        choi(1e-18, 0), {"p": np.diag([-1, 1 - 1e-9, 1e-9]), "q": np.diag([1, -1, 0])}, dims=(1, 3)
    )
    assert {len(ch._along(name).kraus) for name in ("p", "q", "other")} == {3}


def test_repair_leaves_one_value():
    noisy = choi_at(0, 0) + 0.01 * hermitian(6)
    given = slopes(choi_at, POINT)
    with pytest.warns(RuntimeWarning):
        ch = Channel.from_choi(choi_at(0, 0) * 1.0002, given, dims=(2, 3))
    assert_is(ch, choi_at, POINT, atol=2e-3)
    ch = Channel.from_choi(noisy, given, dims=(2, 3), repair=0.1)
    for name, slope in given.items():
        alone = Channel.from_choi(noisy, slope, dims=(2, 3), repair=0.1)
        np.testing.assert_allclose(ch.dchoi[name], alone.dchoi, atol=1e-12)


def test_memory():
    def drifting(ch):
        return qg.channels.markov(
            [ch, qg.channels.par_dephasing(0.8).at(0)], [[0.9, 0.1], [0.3, 0.7]], split=True
        )

    ch = drifting(field("xy"))
    assert (ch.parameters, ch.env_dim) == (("theta", "x", "y"), (2, 2))
    plain = Channel.from_kraus([expm(-0.5j * (0.2 * X + 0.3 * Y))])
    np.testing.assert_allclose(ch.at({"x": 0.2, "y": 0.3}).choi, drifting(plain).choi, atol=1e-14)
    assert_is(
        ch.link_env(ch), lambda **at: (own := ch.at(at)).link_env(own).choi, dict.fromkeys(ch.parameters, 0)
    )

    hit, swap = hermitian(4), expm(-1j * hermitian(4))

    def collided(g, heat):
        return qg.channels.collision_model(expm(-1j * g * hit), swap, np.diag([0.7 - heat, 0.3 + heat])).choi

    bath = np.diag([0.7, 0.3])
    ch = qg.channels.collision_model(qg.channels.signal({"g": hit}), swap, bath, dbath_state={"heat": -Z})
    assert_is(ch, collided, {"g": 0, "heat": 0})


def test_one_name_is_a_channel_like_any_other():
    ch = Channel.from_kraus([np.diag([1, 0.8]), 0.6 * LOWER]) @ field("z")
    assert repr(ch) == "Channel(dims=(2, 2), parameters=('z',))"
    assert (ch.at({"z": 0.3}).parameters, (ch / 2 + ch / 2).kron_pow(2).parameters) == (("z",), ("z",))
    np.testing.assert_array_equal(ch.at([0.3]).dkraus, ch.at(0.3).dkraus)
    plain = qg.channels.par_amp_damping(0.64, noise_first=False)
    assert plain.parameters == Channel.from_kraus(X).parameters == ("theta",)
    assert qg.exact.channel_qfi(ch).value == pytest.approx(qg.exact.channel_qfi(plain).value)


def test_functions_become_tables_that_travel(tmp_path):
    def dephased(gamma):
        return [np.sqrt(1 - gamma) * np.eye(2), np.sqrt(gamma) * Z]

    ch = (
        Channel.from_function(kraus_at, POINT).at([0.1, 0])
        @ flips()
        @ Channel.from_function(dephased, {"gamma": 0.3})
    )
    qg.strategies.single(ch._portable()).save(tmp_path / "s.npz")
    (loaded,) = (
        own for node in qg.load(tmp_path / "s.npz")._freeze().nodes.values() for own in node.channels
    )
    delta = {"a": 0.4, "b": -0.5, "gamma": 0.2, "p": -0.07, "q": 0.2}
    for table in (loaded, pickle.loads(pickle.dumps(ch._portable()))):
        np.testing.assert_allclose(table.at(delta).choi, ch.at(delta).choi, atol=1e-7)
        for name, slope in table.at(delta).dchoi.items():
            np.testing.assert_allclose(slope, ch.at(delta).dchoi[name], atol=1e-5)
    with pytest.raises(InvalidChannelError, match="kept as a table, with 'b' from"):
        loaded.at({"b": 100})
    with pytest.raises(ArgumentError, match="left out on saving"):
        pickle.loads(pickle.dumps(ch)).at(delta)


@pytest.mark.parametrize("names", ["x", "xz"])
def test_pickling_keeps_the_names_and_the_range(names):
    ch = pickle.loads(pickle.dumps(field(names)))
    assert ch.parameters == tuple(names)
    np.testing.assert_allclose(ch.at({"x": 1}).choi, choi_of([expm(-0.5j * X)]), atol=1e-14)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Channel.from_kraus(X, {}), ArgumentError, "empty mapping"),
        (lambda: Channel.from_kraus(X, {1: X}), ArgumentError, "name must be text.*1"),
        (lambda: Channel.from_kraus(X, {"a": {"b": X}}), ArgumentError, "'a'.*mapping itself"),
        (lambda: Channel.from_kraus(X, {"a": 1j * X, "b": X}), InvalidChannelError, "'b'.*keep the trace"),
        (lambda: Channel.from_kraus(X, {"a": np.eye(3)}), InvalidChannelError, "'a'.*shape"),
        (lambda: Channel.from_kraus(2 * X, {"a": 1j * X}), InvalidChannelError, "^Channel.from_kraus.*gain"),
        (
            lambda: Channel.from_lindblad(Z, [X], djumps={"g": [X, X]}, t=1),
            InvalidChannelError,
            "'g'.*length",
        ),
        (lambda: Channel.from_function(kraus_at, {"a": 0, "c": 0}), ArgumentError, r"'c'.*\(a, b\)"),
        (lambda: Channel.from_function(kraus_at, {"a": 0, "b": np.nan}), InvalidChannelError, "'b'.*finite"),
        (lambda: qg.channels.signal({"a": X, "b": np.eye(3)}), InvalidChannelError, "'b'.*same space"),
        (lambda: qg.channels.signal({"a": X, "b": LOWER}), InvalidChannelError, "'b'.*Hermitian"),
        (lambda: field().at({"X": 1}), ArgumentError, "no parameter 'X'.*Did you mean 'x'"),
        (lambda: flips().at([0.5, 0.5]), InvalidChannelError, "^δ = {'p': 0.5, 'q': 0.5} is outside"),
        (lambda: qg.exact.channel_qfi(field()), ArgumentError, "one parameter.*'x', 'y', 'z'.*parallel_cost"),
        (lambda: qg.bounds.adaptive(field(), 2), ArgumentError, "one parameter.*'x', 'y', 'z'"),
        (lambda: qg.state_qfi(*field()([1, 0])), qg.QMetroError, "'x', 'y', 'z'.*state_qfim"),
        (
            lambda: compat.ParamChannel(krauses=[X], dkrauses=field().dkraus),
            InvalidChannelError,
            "one parameter.*'x'",
        ),
        (lambda: field().at(0.1), ArgumentError, "each of the parameters 'x', 'y', 'z'"),
        (lambda: field().at([0.1, 0.2]), ArgumentError, "each of the parameters"),
        (
            lambda: Channel.from_kraus(X, {"a": 1j * X, "b": 1j * Y @ X}).at([0, 1]),
            ArgumentError,
            "one θ only",
        ),
    ],
)
def test_errors_name_the_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()

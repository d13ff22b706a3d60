import copy
import pickle

import numpy as np
import pytest
from reference.values import gaussian, random_density

import qmetro_graph as qg
from qmetro_graph import Channel
from qmetro_graph._model.channel import require_channel

from .families import LOWER, X, Y, Z, act, assert_exact, choi_of, close, family, kraus_pair, slope

SHAPES = [(2, 2, 1), (2, 3, 2), (3, 2, 2), (3, 2, 6), (2, 2, 7), (1, 3, 2)]


def as_choi(channel):
    return Channel.from_choi(channel.choi, channel.dchoi, dims=channel.dims, env_dim=channel.env_dim)


def random_channel(rng, d_in, d_out, count=3, env_dim=1):
    return Channel.from_kraus(*kraus_pair(rng, d_in, d_out, count), env_dim=env_dim)


def decay_at_the_edge():
    """Damping with probability θ, at θ = 0: a smooth Choi matrix whose Kraus operators go as √θ."""
    unit = np.outer([1, 0, 0, 1], [1, 0, 0, 1])
    dchoi = [[0, 0, 0, -0.5], [0, 1, 0, 0], [0, 0, 0, 0], [-0.5, 0, 0, -1]]
    return Channel.from_choi(unit, dchoi)


@pytest.mark.parametrize("shape", SHAPES)
def test_both_forms_agree_with_the_definition(shape):
    rng = np.random.default_rng(1)
    function, dkraus = family(rng, *shape)
    channel = Channel.from_kraus(function(0), dkraus)
    close(channel.choi, choi_of(lambda unit: act(function(0), unit), shape[0]))
    close(channel.dchoi, slope(lambda t: choi_of(lambda unit: act(function(t), unit), shape[0])), 1e-8)
    for form in (channel, as_choi(channel)):
        assert_exact(form)
        for rho in (random_density(rng, shape[0]), gaussian(rng, shape[0], shape[0])):
            close(form(rho)[0], act(function(0), rho))
            close(form(rho)[1], slope(lambda t, rho=rho: act(function(t), rho)), 1e-8)
    assert len(as_choi(channel).kraus) == min(shape[2], shape[0] * shape[1])


def test_dimensions_are_read_from_the_trace():
    for dims in [(2, 3), (3, 2), (2, 8), (4, 4)]:
        assert Channel.from_choi(random_channel(np.random.default_rng(0), *dims).choi).dims == dims


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_any_array_like_is_read_and_left_alone():
    for kraus in ([[[0, 1], [1, 0]]], X, [np.matrix(X)], np.matrix(X), (k for k in [X]), X.astype(object)):
        close(Channel.from_kraus(kraus)([1, 0])[0], np.diag([0, 1]))
    given = np.array([X], dtype=complex)
    channel = Channel.from_kraus(given)
    given[0] = 0
    close(channel.kraus, [X])


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("rounded", [lambda a: a.round(6), lambda a: a.astype(np.complex64).astype(complex)])
@pytest.mark.filterwarnings("ignore:.*rests on eigenvalues")  # rounding lifts some out of the kernel
def test_rounded_input_is_tidied(shape, rounded, unit):
    for seed in range(5):
        clean = random_channel(np.random.default_rng(seed), *shape)
        for tidied in (
            Channel.from_kraus(rounded(clean.kraus), unit * rounded(clean.dkraus)),
            Channel.from_choi(rounded(clean.choi), unit * rounded(clean.dchoi), dims=clean.dims),
            Channel.from_choi(clean.choi, unit * rounded(clean.dchoi), dims=clean.dims),
        ):
            assert_exact(tidied)
            close(tidied.choi, clean.choi, 1e-5)
            close(tidied.dchoi, unit * clean.dchoi, 1e-5)
            ket = np.eye(shape[0])[0]
            assert qg.state_qfi(*tidied(ket)) == pytest.approx(
                unit**2 * qg.state_qfi(*clean(ket)), rel=1e-3, abs=0
            )


@pytest.mark.parametrize("noise", [1e-6, 1e-12])
def test_weak_noise_survives(noise):
    channel = qg.channels.par_dephasing(1 - noise)
    for form in (channel, as_choi(channel), 0.5 * channel + 0.5 * channel, channel @ Channel.from_kraus(X)):
        weights = np.sort(np.sum(abs(form.kraus) ** 2, axis=(1, 2)))
        assert weights == pytest.approx([2 * noise, 2], rel=1e-3, abs=0)
        assert_exact(form)


DAMPING = qg.channels.par_amp_damping(0.75)
SWAPPED = DAMPING.choi.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2).reshape(4, 4)
WIDE = random_channel(np.random.default_rng(0), 2, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Channel.from_choi(SWAPPED), "looks ordered input ⊗ output"),
        (lambda: Channel.from_choi(DAMPING.choi / 2), "looks normalised to trace one"),
        (lambda: Channel.from_choi(SWAPPED / 2), "trace one.*also looks ordered input"),
        (
            lambda: Channel.from_choi(WIDE.choi.reshape(3, 2, 3, 2).transpose(1, 0, 3, 2).reshape(6, 6)),
            "ordered input",
        ),
        (lambda: Channel.from_choi(WIDE.choi / 2), "trace one"),
        (lambda: Channel.from_choi(WIDE.choi, dims=(3, 2)), r"dims=\(2, 3\)"),
        (lambda: Channel.from_choi(WIDE.choi, dims=(2, 2)), "size 4"),
        (lambda: Channel.from_choi(np.eye(4)[[0, 2, 1, 3]]), "not completely positive"),
        (lambda: Channel.from_choi(DAMPING.choi, 1e-9 * DAMPING.choi), "derivative does not keep the trace"),
        (lambda: Channel.from_choi(DAMPING.choi, 1j * DAMPING.dchoi), "not Hermitian"),
        (lambda: Channel.from_kraus(DAMPING.kraus[:1]), "lose trace"),
        (lambda: Channel.from_kraus(0.999 * X), "lose trace"),
        (lambda: Channel.from_kraus(1e200 * X), "gain trace"),
        (lambda: Channel.from_kraus(DAMPING.kraus.transpose(0, 2, 1)), "transposed"),
        (lambda: Channel.from_kraus(DAMPING.kraus, DAMPING.dkraus[:1]), "length 2 .* length 1"),
        (lambda: Channel.from_kraus([X], [np.eye(3)]), "shape"),
        (lambda: Channel.from_kraus([X], [1e-9 * X]), "derivative does not keep the trace"),
        (lambda: Channel.from_kraus([X], [np.nan * X]), "dkraus.*NaN"),
        (lambda: Channel.from_kraus([X, np.eye(3)]), "one shape"),
        (lambda: Channel.from_kraus([]), "one or more"),
        (lambda: Channel.from_kraus(None), "cannot be read"),
        (lambda: Channel.from_kraus([X], env_dim=3), "env_dim"),
        (lambda: qg.channels.par_dephasing(1.01), r"p must be .*\[0, 1\]"),
        (lambda: qg.channels.depolarization(-0.01), r"\[0, 1\]"),
        (lambda: qg.channels.per_amp_damping(np.nan), "NaN"),
        (lambda: qg.channels.correlated_dephasing(0.5, -2), r"c must be .*\[-1, 1\]"),
        (lambda: (0.5 * DAMPING)([1, 0]), "lose trace"),
        (lambda: -1 * DAMPING, "negative"),
        (lambda: DAMPING + WIDE, "equal dims"),
        (lambda: DAMPING @ WIDE, "b first"),
        (lambda: DAMPING.kron(X), "expected a Channel"),
        (lambda: qg.channels.correlated_dephasing(0.5, 0.5).link_env(DAMPING), "same env_dim"),
        (lambda: DAMPING([1, 1]), "norm"),
        (lambda: DAMPING(np.eye(3) / 3), "dimension 2"),
        (lambda: DAMPING / 0, "divided by zero"),
        (lambda: decay_at_the_edge().dkraus, "no differentiable Kraus form"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(qg.InvalidChannelError, match=message):
        call()


def test_composition_and_mixtures():
    rng = np.random.default_rng(2)
    (f, df), (g, dg), (h, dh) = family(rng, 3, 2, 3), family(rng, 2, 3, 3), family(rng, 2, 3, 2)
    a, b, c = (
        Channel.from_kraus(f(0), df),
        Channel.from_kraus(g(0), dg),
        as_choi(Channel.from_kraus(h(0), dh)),
    )
    rho = random_density(rng, 2)

    def expected(t):
        return act(f(t), 0.3 * act(g(t), rho) + 0.7 * act(h(t), rho))

    for channel in (a @ (0.3 * b + c * 0.7), sum([np.float64(0.3) * (a @ b), 7 * (a @ c) / 10])):
        close(channel(rho)[0], expected(0))
        close(channel(rho)[1], slope(expected), 1e-8)
        assert len(channel.kraus) <= 4


def test_kron_puts_the_environments_first():
    rng = np.random.default_rng(3)
    (f, df), (g, dg) = family(rng, 2 * 3, 3 * 2, 2), family(rng, 2 * 2, 1 * 3, 2)
    both = Channel.from_kraus(f(0), df, env_dim=(2, 3)).kron(Channel.from_kraus(g(0), dg, env_dim=(2, 1)))
    rho = random_density(rng, 24)

    def expected(t):
        products = [np.kron(a, b).reshape(3, 2, 1, 3, 2, 3, 2, 2) for a in f(t) for b in g(t)]
        return act([k.transpose(0, 2, 1, 3, 4, 6, 5, 7).reshape(18, 24) for k in products], rho)

    assert (both.dims, both.env_dim) == ((24, 18), (4, 3))
    close(both(rho)[0], expected(0))
    close(both(rho)[1], slope(expected), 1e-8)
    small = random_channel(rng, 2, 4, 1, env_dim=(1, 2))
    close(small.kron_pow(3).dchoi, small.kron(small.kron(small)).dchoi)


@pytest.mark.parametrize(("first", "second"), [((2, 3), (3, 2)), ((1, 1), (2, 3)), ((3, 2), (1, 1))])
def test_link_env_is_the_link_product_over_the_environment(first, second):
    rng = np.random.default_rng(4)
    a = random_channel(rng, 2 * first[0], 3 * first[1], env_dim=(2, 3))
    b = random_channel(rng, 3 * second[0], 2 * second[1], env_dim=(3, 2))
    dims = dict(zip("eEFiIjJ", (2, 3, 2, *first, *second), strict=True))

    def linked(left, right):
        matrix, spaces = qg.link(left, list("EIei"), right, list("FJEj"), dims)
        axes = [spaces.index(label) for label in "FIJeij"]
        tensor = matrix.reshape([dims[label] for label in spaces] * 2)
        return tensor.transpose(axes + [6 + axis for axis in axes]).reshape(matrix.shape)

    assert a.link_env(b).env_dim == (2, 2)
    close(a.link_env(b).choi, linked(a.choi, b.choi))
    close(a.link_env(b).dchoi, linked(a.dchoi, b.choi) + linked(a.choi, b.dchoi))


def test_algebra_keeps_a_derivative_that_has_no_kraus_form():
    rng = np.random.default_rng(5)
    edge, rho, other = decay_at_the_edge(), random_density(rng, 2), random_density(rng, 2)
    close((WIDE @ edge)(rho)[1], WIDE(edge(rho)[1])[0] + WIDE(rho)[1])
    close((0.5 * edge + 0.5 * DAMPING).dchoi, (edge.dchoi + DAMPING.dchoi) / 2)
    out, dout = WIDE(other)
    close(edge.kron(WIDE)(np.kron(rho, other))[1], np.kron(edge(rho)[1], out) + np.kron(rho, dout))


def test_composition_keeps_the_environment():
    memory, unitary = qg.channels.correlated_dephasing(0.8, 0.5), Channel.from_kraus(np.kron(X, Y))
    assert (unitary @ memory).env_dim == (memory @ unitary).env_dim == (2, 2)


def test_no_signal_is_exactly_none_in_any_unit():
    rotated = Channel.from_kraus(np.eye(2), -1e9j * (0.6 * X + 0.8 * Z))
    assert qg.state_qfi(*rotated(np.linalg.eigh(0.6 * X + 0.8 * Z)[1][:, 0])) == 0


@pytest.mark.parametrize(("n", "size"), [(40, "about 10.21"), (10**9, "more than 10.30")])
def test_large_powers_are_refused(n, size):
    with pytest.raises(qg.TooLargeError, match=f"{size} bytes.*bond_dim"):
        DAMPING.kron_pow(n)


def test_a_large_choi_matrix_is_refused_only_when_asked_for():
    unitary = qg.channels.par_dephasing(1).kron_pow(8)
    assert unitary.kraus.shape == (1, 256, 256)
    with pytest.raises(qg.TooLargeError):
        _ = unitary.choi


def test_require_channel_checks_once():
    assert require_channel(WIDE, "node") is WIDE
    nearly = 1.000001 * WIDE
    assert require_channel(nearly, "node") is require_channel(nearly, "node")
    assert_exact(require_channel(nearly, "node"))
    with pytest.raises(qg.InvalidChannelError, match=r"my node.*gain trace"):
        require_channel(2 * WIDE, "my node")


@pytest.mark.parametrize(
    "copied",
    [
        lambda c: pickle.loads(pickle.dumps(c)),
        copy.deepcopy,
        lambda c: Channel._from_stored(c._stored(), "it"),
    ],
)
def test_copies_are_identical_and_immutable(copied):
    rounded = [Channel.from_choi(c.choi.round(6), c.dchoi.round(6)) for c in (WIDE, DAMPING)]
    for channel in (WIDE, *rounded, qg.channels.correlated_dephasing(0.7, 0.2), decay_at_the_edge()):
        twin = copied(channel)
        assert (twin.dims, twin.env_dim) == (channel.dims, channel.env_dim)
        for name in ("choi", "dchoi", "kraus"):
            assert np.array_equal(getattr(twin, name), getattr(channel, name))
            assert not getattr(twin, name).flags.writeable
        with pytest.raises(AttributeError):
            twin.choi = 0


def test_damaged_stored_arrays_are_refused():
    stored = WIDE._stored()
    for damaged in (
        stored | {"kraus": stored["kraus"] / 2},
        stored | {"dims": [3, 2]},
        {"kraus": stored["kraus"]},
    ):
        with pytest.raises(qg.InvalidChannelError):
            Channel._from_stored(damaged, "it")


PLUS, MINUS = np.array([1, 1]) / 2**0.5, np.array([1, -1]) / 2**0.5
NOISE = {
    "par_dephasing": [0.8 * np.eye(2), 0.6 * Z],
    "per_dephasing": [0.8 * np.eye(2), 0.6 * X],
    "par_amp_damping": [np.diag([1, 0.8]), 0.6 * LOWER],
    "per_amp_damping": [np.outer(MINUS, MINUS) + 0.8 * np.outer(PLUS, PLUS), 0.6 * np.outer(MINUS, PLUS)],
    "depolarization": [0.8 * np.eye(2), *(0.12**0.5 * pauli for pauli in (X, Y, Z))],
}


@pytest.mark.parametrize("name", NOISE)
def test_built_in_channels(name):
    rho, build = random_density(np.random.default_rng(6), 2), getattr(qg.channels, name)
    noisy = act(NOISE[name], rho)
    close(build(0.64)(rho)[0], noisy)
    close(build(0.64)(rho)[1], -0.5j * (Z @ noisy - noisy @ Z))
    close(build(0.64, noise_first=False)(rho)[1], act(NOISE[name], -0.5j * (Z @ rho - rho @ Z)))
    assert len(build(1).kraus) == 1

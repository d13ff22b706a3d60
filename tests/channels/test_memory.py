import itertools

import numpy as np
import pytest
from reference.values import random_density

import qmetro_graph as qg
from qmetro_graph import Channel

from .families import Z, act, assert_exact, close, family, hermitian, slope


def two_uses(channel, env_state, rho):
    """The output of two uses on two systems, with the environment traced out."""
    env = len(env_state)
    outputs = channel.link_env(channel)(np.kron(env_state, rho))
    return [np.einsum("eaeb->ab", part.reshape(env, -1, env, len(part) // env)) for part in outputs]


@pytest.mark.parametrize("form", ["plain", "split", "split from a start"])
def test_markov_is_the_average_over_paths(form):
    rng = np.random.default_rng(0)
    families = [family(rng, 2, 3, count) for count in (1, 2, 1)]
    transition, rho = rng.dirichlet(np.ones(3), 3), random_density(rng, 4)
    start = np.full(3, 1 / 3) if form == "split" else rng.dirichlet(np.ones(3))
    split = {"plain": False, "split": True}.get(form, start)
    channel = qg.channels.markov(
        [Channel.from_kraus(f(0), df) for f, df in families], transition, split=split
    )
    assert_exact(channel)

    def expected(t):
        kraus = [f(t) for f, _ in families]
        return sum(
            start[i] * transition[i, j] * act([np.kron(a, b) for a in kraus[i] for b in kraus[j]], rho)
            for i, j in itertools.product(range(3), repeat=2)
        )

    out, dout = two_uses(channel, np.diag(start), rho)
    close(out, expected(0))
    close(dout, slope(expected), 1e-8)


def test_splitting_tightens_the_bound():
    members = [qg.channels.par_dephasing(p) for p in (0.99, 0.6)]
    plain, split = (
        qg.bounds.correlated(qg.channels.markov(members, [[0.8, 0.2], [0.3, 0.7]], split=split), 3, 1)[1][-1]
        for split in (False, True)
    )
    assert split < 0.9 * plain


def test_markov_with_a_member_that_has_no_kraus_derivative():
    edge = Channel.from_function(lambda p: [(1 - p) ** 0.5 * np.eye(2), p**0.5 * Z], 0)
    other, rho = qg.channels.per_amp_damping(0.6), random_density(np.random.default_rng(0), 2)
    channel = qg.channels.markov([edge, other], [[0.9, 0.1], [0.4, 0.6]])
    expected = np.kron(np.diag([0.9, 0.1]), 0.2 * edge(rho)[1]) + np.kron(
        np.diag([0.4, 0.6]), 0.8 * other(rho)[1]
    )
    close(channel(np.kron(np.diag([0.2, 0.8]), rho))[1], expected)


@pytest.mark.parametrize("c", [-1, -0.75, 0, 0.3, 1])
def test_correlated_dephasing_is_the_split_form(c):
    p, root = 0.75, abs(c) ** 0.5
    half = np.arccos(p**0.5)

    def hop(correlation):
        amplitudes = np.sqrt((1 + correlation * np.array([1, -1, -1, 1])) / 2)
        return Channel.from_kraus(np.diag(amplitudes).reshape(4, 2, 2), env_dim=2)

    rotation = np.diag(np.exp(-1j * half * np.array([1, -1, -1, 1])))
    signal = Channel.from_kraus(rotation, -0.5j * np.kron(np.eye(2), Z) @ rotation, env_dim=2)
    expected, channel = (
        hop(root).link_env(signal).link_env(hop(np.sign(c) * root)),
        qg.channels.correlated_dephasing(p, c),
    )
    close(channel.choi, expected.choi)
    close(channel.dchoi, expected.dchoi)
    # The coherence of a GHZ pair is the mean of exp(−i(ε₁ + ε₂)).
    out, _ = two_uses(channel, np.eye(2) / 2, np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2)
    assert 2 * out[0, 3] == pytest.approx((1 + c) / 2 * np.cos(4 * half) + (1 - c) / 2)


@pytest.mark.parametrize(
    ("transition", "message"),
    [
        ([[0.5, 0.6], [0.5, 0.4]], "columns sum to 1"),
        ([[0.5, 0.5], [0.7, 0.4]], "row 1 sums to 1.1"),
        ([[1.5, -0.5], [0.5, 0.5]], "negative"),
        (np.eye(3), "2×2"),
    ],
)
def test_bad_transitions(transition, message):
    with pytest.raises(qg.InvalidChannelError, match=f"transition.*{message}"):
        qg.channels.markov([qg.channels.par_dephasing(0.9)] * 2, transition)


def test_collision_model_against_the_whole_bath():
    rng = np.random.default_rng(1)
    (hit, dhit), (mix, dmix) = family(rng, 6, 6, 1), family(rng, 4, 4, 1)
    unit, dunit, rho = random_density(rng, 2), hermitian(rng, 2) / 10, random_density(rng, 3)
    dunit -= np.trace(dunit) * np.eye(2) / 2
    channel = qg.channels.collision_model(
        Channel.from_kraus(hit(0), dhit), Channel.from_kraus(mix(0), dmix), unit, dbath_state=dunit
    )
    assert_exact(channel)
    assert channel.env_dim == (2, 2)

    def on(gate, axes, state):
        sizes = (2, 2, 2, 3)
        gate = gate.reshape([sizes[axis] for axis in axes] * 2)
        whole = np.moveaxis(np.tensordot(gate, np.eye(24).reshape(*sizes, 24), ((2, 3), axes)), (0, 1), axes)
        return act([whole.reshape(24, 24)], state)

    def expected(t):
        fresh = unit + t * dunit
        state = np.kron(np.kron(np.kron(unit, fresh), fresh), rho)
        for k in range(2):
            state = on(mix(t), (k, k + 1), on(hit(t), (k, 3), state))
        return np.einsum("uaub->ab", state.reshape(4, 6, 4, 6))

    out, dout = (channel @ channel)(np.kron(unit, rho))
    close(out, expected(0))
    close(dout, slope(expected), 1e-8)

"""Random complex channels, states and combs with exact derivatives, in plain NumPy."""

import re

import numpy as np
import pytest
from reference.values import gaussian
from scipy.linalg import expm

import qmetro_graph as qg

X = np.array([[0, 1], [1, 0]])
Y = np.array([[0, -1j], [1j, 0]])
Z = np.diag([1, -1])
LOWER = np.array([[0, 1], [0, 0]])


def hermitian(rng, dim):
    matrix = gaussian(rng, dim, dim)
    return (matrix + matrix.conj().T) / 2


def family(rng, d_in, d_out, count):
    """θ -> Kraus operators, and their derivative at θ = 0."""
    isometry = np.linalg.qr(gaussian(rng, count * d_out, d_in))[0]
    generator = hermitian(rng, count * d_out)
    shape = (count, d_out, d_in)
    derivative = (-1j * generator @ isometry).reshape(shape)
    return lambda theta: (expm(-1j * theta * generator) @ isometry).reshape(shape), derivative


def kraus_pair(rng, d_in, d_out, count):
    function, derivative = family(rng, d_in, d_out, count)
    return function(0), derivative


def act(kraus, rho):
    return sum(k @ rho @ k.conj().T for k in kraus)


def choi_of(linear_map, d_in):
    """Σ Λ(|i⟩⟨j|) ⊗ |i⟩⟨j|."""
    return sum(np.kron(linear_map(unit), unit) for unit in np.eye(d_in**2).reshape(-1, d_in, d_in))


def slope(function, at=0.0, step=1e-3):
    """A fourth-order central difference."""
    near, far = (function(at + h) - function(at - h) for h in (step, 2 * step))
    return (8 * near - far) / (12 * step)


def refusal(call, error=qg.QMetroError):
    """The message with which a call is refused."""
    with pytest.raises(error) as caught:
        call()
    return str(caught.value)


def advised_repair(call):
    """The value of `repair` that the refusal of a call names."""
    return float(re.search(r"repair=([\d.e+-]*\d)", refusal(call, qg.InvalidChannelError))[1])


def held(s, name="x"):
    """The attributes of a node, as the strategy keeps them."""
    return s.to_networkx().nodes[name]


def close(actual, expected, tolerance=1e-12):
    expected = np.asarray(expected)
    assert np.shape(actual) == expected.shape
    assert np.abs(actual - expected).max() <= tolerance * (np.abs(expected).max() or 1)


def assert_exact(channel):
    d_in, d_out = channel.dims
    value, derivative = (
        np.einsum("oioj->ij", part.reshape(d_out, d_in, d_out, d_in))
        for part in (channel.choi, channel.dchoi)
    )
    close(value, np.eye(d_in))
    assert np.abs(derivative).max() <= 1e-12 * np.abs(channel.dchoi).max()
    assert np.linalg.eigvalsh(channel.choi)[0] > -1e-13
    half = np.einsum("koi,kpj->oipj", channel.dkraus, channel.kraus.conj()).reshape(channel.choi.shape)
    close(half + half.conj().T, channel.dchoi, 1e-9)

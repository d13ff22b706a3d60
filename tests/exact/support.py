"""What every exact result must satisfy."""

import numpy as np
import pytest
from reference import fisher_information

import qmetro_graph as qg

X, Z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
LOWERING = np.array([[0.0, 1], [0, 0]])


def assert_optimum(result, expected=None, rel=1e-6):
    """The sides meet, at `expected` if it is known, and a dense simulation of the protocol gives `lower`."""
    assert result.converged
    assert result.lower <= result.upper <= result.lower * (1 + 1e-6)
    assert float(result) == result.value == result.lower
    if expected is not None:
        assert result.lower == pytest.approx(expected, rel=rel, abs=0)
    for tooth in result.comb:
        np.testing.assert_allclose(tooth.conj().T @ tooth, np.eye(tooth.shape[1]), atol=1e-12)
    assert fisher_information(result.strategy()) == pytest.approx(result.lower, rel=1e-7, abs=0)


def random_joint_channel(rng, d_in, d_out, rank, names, env=(1, 1), units=None):
    """A complex channel that is not unital, whose Stinespring isometry turns at random with each name."""
    size = rank * env[1] * d_out
    isometry = np.linalg.qr(rng.normal(size=(size, env[0] * d_in, 2)) @ [1, 1j])[0]
    turns = rng.normal(size=(len(names), size, size, 2)) @ [1, 1j] / size**0.5
    shape, units = (rank, env[1] * d_out, -1), np.ones(len(names)) if units is None else units
    slopes = [
        unit * ((turn - turn.conj().T) @ isometry).reshape(shape)
        for unit, turn in zip(units, turns, strict=True)
    ]
    return qg.Channel.from_kraus(isometry.reshape(shape), dict(zip(names, slopes, strict=True)), env_dim=env)


def field(noise):
    """A magnetic field's three components, after these Kraus operators."""
    noise = np.array(noise)
    return qg.Channel.from_kraus(
        noise, {"x": -0.5j * X @ noise, "y": X @ Z @ noise / 2, "z": -0.5j * Z @ noise}
    )

import numpy as np
import pytest
from reference.values import gaussian, random_density

import qmetro_graph as qg

from .families import X, Y, Z, close, hermitian


@pytest.mark.parametrize("unit", [1e-20, 1e-9, 1, 1e9])
@pytest.mark.parametrize("rank", [1, 2, 4])
def test_any_rank_in_any_unit(rank, unit):
    rng = np.random.default_rng(rank)
    rho, generator = random_density(rng, 4, rank), hermitian(rng, 4)
    drho = (generator @ rho + rho @ generator) / 2 - np.trace(rho @ generator).real * rho
    variance = (np.trace(rho @ generator @ generator) - np.trace(rho @ generator) ** 2).real
    assert qg.state_qfi(rho, unit * drho) / unit**2 == pytest.approx(variance, rel=1e-10)
    assert qg.state_qfi(rho.round(6), unit * drho.round(6)) / unit**2 == pytest.approx(variance, rel=1e-4)
    sld = qg.sld(rho, unit * drho)
    close((sld @ rho + rho @ sld) / 2, unit * drho, 1e-11)
    basis = np.linalg.eigh(sld)[1].T
    assert qg.state_cfi(rho, unit * drho, basis) / unit**2 == pytest.approx(variance, rel=1e-9)


def test_kets():
    rng = np.random.default_rng(0)
    ket, generator = gaussian(rng, 3), hermitian(rng, 3)
    ket /= np.linalg.norm(ket)
    dket = -1j * generator @ ket
    expected = 4 * (np.vdot(dket, dket) - abs(np.vdot(ket, dket)) ** 2).real
    drho = np.outer(dket, ket.conj()) + np.outer(ket, dket.conj())
    for pair in ((ket, dket), (ket[:, None], dket[:, None]), (ket, drho)):
        assert qg.state_qfi(*pair) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("p", [0.3, 1e-6, 1e-12, 1e-18])
def test_rare_outcomes_count(p):
    rho, drho = np.diag([1 - p, p]), np.diag([-1, 1])
    assert qg.state_qfi(rho, drho) == pytest.approx(1 / (p * (1 - p)))
    assert qg.state_cfi(rho, drho, np.eye(2)) == pytest.approx(1 / (p * (1 - p)))


def test_noisy_read_out_and_impossible_outcomes():
    rho, drho = (np.eye(2) + X) / 2, Y / 2
    assert qg.state_cfi(rho, drho, [(np.eye(2) + s * 0.9 * Y) / 2 for s in (1, -1)]) == pytest.approx(0.81)
    assert qg.state_cfi(rho, drho, [rho, np.eye(2) - rho]) == 0
    assert qg.state_qfi(rho, 0 * drho) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.eye(2), X, np.eye(2)), "rho.*trace 2"),
        ((np.diag([1.1, -0.1]), X, np.eye(2)), "negative eigenvalue"),
        (([1, 0], 1e-9 * np.eye(2), np.eye(2)), "drho.*keep the trace"),
        (([1, 0], 1j * X, np.eye(2)), "not Hermitian"),
        ((np.diag([1, 0]), [0, 1], np.eye(2)), "both as kets"),
        (([1, 0], X, [np.diag([1, 0])]), "sum to the identity"),
        (([1, 0], X, [np.eye(2) + Z, -Z]), "element 1 is not positive"),
        (([1, 0], X, [np.eye(3)]), "2×2"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(qg.InvalidChannelError, match=message):
        qg.state_cfi(*arguments)

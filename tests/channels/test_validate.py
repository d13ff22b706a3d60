import numpy as np
import pytest
from reference.values import random_density, teeth_to_choi

import qmetro_graph as qg
from qmetro_graph._language.combs import as_comb
from qmetro_graph._language.controls import as_control
from qmetro_graph._model.combs import comb_to_teeth
from qmetro_graph._model.states import as_povm, as_state

from .families import X, assert_exact, close, hermitian, kraus_pair

TEETH = [(1, 2), (3, 2), (2, 2)]


def random_comb(seed, memories=(1, 2, 3, 1), counts=(1, 1, 3)):
    rng = np.random.default_rng(seed)
    teeth = [
        qg.Channel.from_kraus(*kraus_pair(rng, m * d_in, n * d_out, count), env_dim=(m, n))
        for (d_in, d_out), m, n, count in zip(TEETH, memories, memories[1:], counts, strict=False)
    ]
    return teeth_to_choi(teeth)


@pytest.mark.parametrize("seed", range(4))
def test_a_comb_factors_into_its_teeth_with_least_memory(seed):
    choi, dchoi = random_comb(seed)
    assert np.array_equal(as_comb(choi, dchoi, TEETH, "comb")[0], choi)
    teeth = comb_to_teeth(choi, TEETH, dchoi)
    assert [tooth.env_dim for tooth in teeth] == [(1, 2), (2, 3), (3, 1)]
    for tooth in teeth:
        assert_exact(tooth)
    close(teeth_to_choi(teeth)[0], choi)
    close(teeth_to_choi(teeth)[1], dchoi, 1e-10)


@pytest.mark.parametrize("weight", [1e-6, 1e-12, 1e-14, 3e-15, 1e-15])
def test_a_comb_with_weak_noise_factors(weight):
    for seed in range(3):
        parts = zip(random_comb(seed), random_comb(9, counts=(2, 2, 4)), strict=True)
        choi, dchoi = ((1 - weight) * a + weight * b for a, b in parts)
        again = teeth_to_choi(comb_to_teeth(choi, TEETH, dchoi))
        close(again[0], choi, 1e-10)
        close(again[1], dchoi, 1e-7)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_rounded_comb_is_tidied(unit):
    choi, dchoi = random_comb(0)
    for given in (choi.round(6), choi):
        value, derivative = as_comb(given, unit * dchoi.round(6), TEETH, "comb")
        close(value, choi, 5e-5)
        close(derivative, unit * dchoi, 5e-5)
        assert np.linalg.eigvalsh(value)[0] > -1e-13
        again = teeth_to_choi(comb_to_teeth(value, TEETH, derivative))
        close(again[0], value, 1e-9)
        close(again[1], derivative, 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_derivative_through_memory_that_is_empty_at_theta(seed):
    """The first teeth write to the memory only as θ moves, and later ones read it."""
    rng = np.random.default_rng(seed)
    first = qg.Channel.from_kraus(np.eye(6, 2), -1j * hermitian(rng, 6)[:, :2], env_dim=(1, 3))
    second = qg.Channel.from_kraus(np.eye(9), -1j * hermitian(rng, 9), env_dim=3)
    last = qg.Channel.from_kraus(*kraus_pair(rng, 6, 4, 2), env_dim=(3, 1))
    choi, dchoi = teeth_to_choi([first, second, last])
    teeth = comb_to_teeth(choi, [(2, 2), (3, 3), (2, 4)], dchoi)
    for tooth in teeth:
        assert_exact(tooth)
    close(teeth_to_choi(teeth)[0], choi)
    close(teeth_to_choi(teeth)[1], dchoi, 1e-10)


def test_the_optimum_and_the_bound_see_such_a_derivative():
    """exp(−iθ X⊗X) on memory ⊗ probe, and then the memory is handed out: the QFI is 4."""
    first = qg.Channel.from_kraus(np.eye(4, 2), -1j * np.kron(X, X)[:, :2], env_dim=(1, 2))
    choi, dchoi = teeth_to_choi([first, qg.Channel.from_kraus(np.eye(2), env_dim=(2, 1))])
    assert qg.exact.comb_qfi(choi, dchoi, [(2, 2), (1, 2)]).value == pytest.approx(4, rel=1e-5)
    s = qg.Strategy()
    comb = s.comb([(2, 2), ([], 2)], choi, dvalue=dchoi)
    s.measure([comb.tooth(0, s.state(2)), comb.tooth(1)])
    assert qg.bounds.of(s).value >= 4 * (1 - 1e-9)


def test_signalling_backwards_names_the_tooth():
    swap = qg.Channel.from_kraus(np.kron(np.eye(2), np.eye(4)[[0, 2, 1, 3]]))
    with pytest.raises(qg.InvalidChannelError, match=r"my comb: the comb signals backwards.*tooth 2"):
        as_comb(swap.choi, None, [(2, 2)] * 3, "my comb")
    coupled = qg.Channel.from_kraus(np.eye(4), 1e-9j * np.kron(X, X))
    with pytest.raises(qg.InvalidChannelError, match=r"derivative of the comb signals backwards.*tooth 1"):
        as_comb(np.eye(16) / 4, 1e-9 * np.kron(np.kron(X, np.eye(4)), X), [(2, 2)] * 2, "comb")
    assert as_comb(coupled.choi, None, [((2,), (2,))] * 2, "comb")[1] is None


def test_controls():
    kraus = kraus_pair(np.random.default_rng(0), 2, 3, 2)[0]
    channel = qg.Channel.from_kraus(kraus)
    assert as_control(channel, 2, 3, "C") is channel
    close(as_control(list(kraus.round(6)), 2, 3, "C").choi, channel.choi, 1e-5)
    assert as_control(np.eye(3)[:, :2], 2, 3, "C").dims == (2, 3)
    with pytest.raises(qg.WiringError, match=r"C0.*2 to 3.*3 to 2"):
        as_control(kraus, 3, 2, "C0")
    with pytest.raises(qg.WiringError, match="from_choi"):
        as_control(channel.choi, 2, 3, "C0")
    with pytest.raises(qg.InvalidChannelError, match=r"C0.*trace"):
        as_control([[1, 1], [1, -1]], 2, 2, "C0")


def test_states_and_povms_are_tidied():
    rho = as_state(random_density(np.random.default_rng(0), 5, 2).round(6), 5, "rho")
    assert abs(np.trace(rho) - 1) < 1e-14
    assert np.linalg.eigvalsh(rho)[0] > -1e-15
    close(as_state([0.707107, 0.707107j], 2, "rho"), [[0.5, -0.5j], [0.5j, 0.5]])
    trine = np.array([[1, np.exp(2j * np.pi * k / 3)] for k in range(3)]) / 3**0.5
    povm = as_povm(np.einsum("ki,kj->kij", trine, trine.conj()).round(6), 2, "povm")
    close(povm.sum(axis=0), np.eye(2))
    close(povm, as_povm(trine, 2, "povm"), 1e-5)
    assert np.linalg.eigvalsh(povm).min() > -1e-15


def test_a_huge_ket_is_refused_before_it_is_squared():
    with pytest.raises(qg.TooLargeError):
        as_state(np.full(2**16, 2.0**-8), 2**16, "rho")

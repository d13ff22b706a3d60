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
@pytest.mark.filterwarnings("error")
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


def driven_cavity(levels, t, loss, drive):
    """`mesolve`'s state at its default tolerances, its central difference, and the exact pair."""
    qutip = pytest.importorskip("qutip")
    a = qutip.destroy(levels)
    number, force = a.dag() * a, drive * (a + a.dag())
    below, rho, above = (
        qutip.mesolve((1 + theta) * number + force, qutip.fock_dm(levels, 0), [0, t], [loss * a]).states[-1]
        for theta in (-1e-4, 0, 1e-4)
    )
    ch = qg.Channel.from_lindblad(number + force, [loss * a], dH=number, t=t)
    return rho, (above - below) / 2e-4, ch(np.eye(levels)[0])


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_ode_solvers_noise_is_no_information():
    rho, drho, exact = driven_cavity(15, 3, 0.3, 0.3)
    assert qg.state_qfi(*exact) == pytest.approx(3.613257, rel=1e-6)
    with pytest.warns(RuntimeWarning, match="rests on eigenvalues.*left out") as caught:
        assert qg.state_qfi(rho, drho) == pytest.approx(3.613257, rel=1e-5)
        sld = qg.sld(rho, drho)
    assert [warning.filename for warning in caught] == [__file__] * 2
    assert np.trace(sld @ exact[1]).real == pytest.approx(3.613257, rel=1e-5)


def noisy(rng):
    """A qubit of QFI 1, beside levels on which an error of 1e-8 poses as 0.25 more; and their basis."""
    basis = np.linalg.eigh(hermitian(rng, 5))[1]
    rho, drho = np.diag([0.5, 0.5, 1e-8, 0, -1e-8]), np.diag([0.5, -0.5 - 5e-5, 5e-5, 0, 0])
    return basis @ rho @ basis.conj().T, basis @ drho @ basis.conj().T, basis.T


def test_the_warning_says_how_much_rests_on_noise():
    rho, drho, basis = noisy(np.random.default_rng(0))
    for function, more in ((qg.state_qfi, ()), (qg.state_cfi, (basis,))):
        with pytest.warns(
            RuntimeWarning, match=r"0\.25 of the Fisher information 1\.25.*20%.*1e-08"
        ) as caught:
            assert function(rho, drho, *more) == pytest.approx(1.0001, rel=1e-6)
        assert caught[0].filename == __file__


def test_noise_that_only_the_derivative_shows_is_named_and_kept():
    rho, drho, basis = noisy(np.random.default_rng(1))
    rho += 1e-8 * np.outer(basis[4], basis[4].conj())  # as if the negative eigenvalue had been clipped
    for trace_of_noise in (1e-12j * np.eye(5), 1e-7 * np.outer(basis[3], basis[3].conj())):
        with pytest.warns(RuntimeWarning, match="0.25 of.*kept"):
            assert qg.state_qfi(rho, drho + trace_of_noise) == pytest.approx(1.25, rel=1e-3)


@pytest.mark.filterwarnings("error")
def test_exact_rare_outcomes_raise_no_alarm_in_any_basis():
    rng = np.random.default_rng(2)
    for _ in range(100):
        p = np.array([1, 0.5, *10 ** rng.uniform(-11, -3, 3), 0, 0])
        p /= p.sum()
        dp = np.sqrt(p) * rng.normal(size=7)
        dp -= p * dp.sum()
        basis = np.linalg.eigh(hermitian(rng, 7))[1]
        rho, drho = ((basis * values) @ basis.conj().T for values in (p, dp))
        expected = pytest.approx(np.sum(dp[:5] ** 2 / p[:5]), rel=1e-3)
        assert qg.state_qfi(rho, drho) == expected and qg.state_cfi(rho, drho, basis.T) == expected
    typed = np.diag([0.333333, 0.666666, 1e-12])  # its trace is off by far more than the rare outcome
    assert qg.state_qfi(typed, np.diag([0, -1e-6, 1e-6])) == pytest.approx(1, rel=1e-5)


def prepared(rho, drho):
    s = qg.Strategy()
    s.measure(s.state(rho.shape[0], rho, dvalue=drho))
    return s


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_strategy_takes_no_information_from_noise_either():
    rho, drho, exact = driven_cavity(15, 3, 0.3, 0.3)
    assert qg.evaluate(prepared(*exact)).qfi == pytest.approx(3.613257, rel=1e-6)
    with pytest.warns(RuntimeWarning, match="rests on eigenvalues.*left out") as caught:
        s = prepared(rho, drho)
        ch = qg.Channel.from_choi(rho.full(), drho.full(), dims=(1, 15))
    assert [warning.filename for warning in caught] == [__file__] * 2
    for qfi in (qg.evaluate(s).qfi, qg.optimize(s, seed=0).qfi, qg.state_qfi(ch.choi, ch.dchoi)):
        assert qfi == pytest.approx(3.613257, rel=1e-5)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_nor_does_a_function():
    qutip = pytest.importorskip("qutip")
    a = qutip.destroy(15)

    def state(theta):
        energy = (1 + theta) * a.dag() * a + 0.3 * (a + a.dag())
        return qutip.mesolve(energy, qutip.fock_dm(15, 0), [0, 3], [0.3 * a]).states[-1]

    with pytest.warns(RuntimeWarning, match="rests on eigenvalues.*left out"):
        ch = qg.Channel.from_function(state, 0)
    s = qg.Strategy()
    s.measure(s.channel(ch, []))
    assert qg.evaluate(s).qfi == pytest.approx(3.613257, rel=1e-5)


@pytest.mark.filterwarnings("error")
def test_a_rare_outcome_keeps_its_small_derivative():
    rho, drho = np.diag([0.5, 0.5, 1e-18]), np.diag([1, -1, 1e-9])
    s = prepared(rho, drho)
    for qfi in (qg.state_qfi(rho, drho), qg.evaluate(s).qfi, qg.bounds.of(s).value):
        assert qfi == pytest.approx(5, rel=1e-7)


def test_a_povm_must_have_the_subsystems_of_the_state():
    qutip = pytest.importorskip("qutip")
    ket, dket = (qutip.basis([2, 3], [0, k]) for k in (0, 1))
    effects = np.eye(6)[None]
    assert qg.state_cfi(ket, dket, [qutip.Qobj(effects[0], dims=[[2, 3]] * 2)]) == 0
    with pytest.raises(qg.WiringError, match=r"povm.*\[3, 2\].*the state has \[2, 3\]"):
        qg.state_cfi(ket, dket, [qutip.Qobj(effects[0], dims=[[3, 2]] * 2)])

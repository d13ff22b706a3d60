"""Lindblad equations of many levels, against the action of the generator on one state."""

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

import qmetro_graph as qg
from qmetro_graph._model.evolution.lindblad import Lindblad


def ladder(dim):
    lower = np.diag(np.sqrt(np.arange(1.0, dim)), 1)
    return lower, np.diag(np.arange(dim, dtype=float))


def integrated(H, jumps, dH, djumps, t, rho):
    def generator(x):
        moved = [sparse.csr_array(jump + x * djump) for jump, djump in zip(jumps, djumps, strict=True)]
        drift = sparse.csr_array(-1j * (H + x * dH) - sum(jump.conj().T @ jump for jump in moved) / 2)
        eye = sparse.eye(len(H))
        kicks = sum(sparse.kron(jump, jump.conj()) for jump in moved)
        return t * (sparse.kron(drift, eye) + sparse.kron(eye, drift.conj()) + kicks)

    both = sparse.bmat([[generator(0), None], [(generator(1) - generator(-1)) / 2, generator(0)]]).tocsc()
    return expm_multiply(both, np.r_[rho.ravel(), 0 * rho.ravel()]).reshape(2, *rho.shape)


def mixed_state(dim):
    root = np.random.default_rng(dim).normal(size=(dim, 6)).view(complex)
    return root @ root.conj().T / np.vdot(root, root)


def test_a_damped_oscillator_of_a_hundred_levels():
    a, n = ladder(100)
    ch = qg.Channel.from_lindblad(0 * n, [0.1**0.5 * a], dH=n, t=1)
    coherent = np.sqrt(stats.poisson.pmf(np.arange(100), 4))
    assert ch._sparse_kraus[0].nnz < 100**2
    assert qg.state_qfi(*ch(coherent)) == pytest.approx(16 * np.exp(-0.1), abs=1e-10)


def equation(name, dim):
    a, n = ladder(dim)
    push = 0.3j * (a - a.T) + 0.2 * (a + a.T)
    return {
        "Kerr": (0.02 * n @ n, [0.3j * a], n @ n / dim, [0 * a]),
        "thermal": (n, [0.4 * a, 0.2j * a.T, 0.1 * n], n, [0 * a] * 3),
        "rate": (0 * n, [0.3 * a, 0.02 * a @ a], 0 * n, [(1 + 0.2j) * a, 0 * a]),
        "dephasing": (n, [0.2 * n], 0 * n, [n / dim]),
        "force": (0 * n, [0.2 * a], push, [0 * a]),
        "driven": (0.1 * push, [0.05 * a], n, [0.1j * a]),
        "squeezed": (0.01j * (a @ a - a.T @ a.T), [0.05 * a], n, [0 * a]),
    }[name]


@pytest.mark.parametrize("name", ["Kerr", "thermal", "rate", "dephasing", "force", "driven", "squeezed"])
@pytest.mark.parametrize("dim", [17, 36])
def test_the_evolution_and_its_derivative(name, dim):
    (H, jumps, dH, djumps), rho = equation(name, dim), mixed_state(dim)
    ch = qg.Channel.from_lindblad(H, list(map(sparse.csr_array, jumps)), dH=dH, djumps=djumps, t=0.7)
    assert ch._is_smooth
    found, expected = np.array(ch(rho)), integrated(H, jumps, dH, djumps, 0.7, rho)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)
    assert abs(found[0] - expected[0]).max() < 10 * ch._precision.weight + 1e-15


@pytest.mark.parametrize("name", ["rate", "driven"])
def test_at_moves_the_operators(name):
    (H, jumps, dH, djumps), rho = equation(name, 32), mixed_state(32)
    ch = qg.Channel.from_lindblad(H, jumps, dH=dH, djumps=djumps, t=0.5)
    moved = [jump + 0.05 * djump for jump, djump in zip(jumps, djumps, strict=True)]
    expected, kraus = integrated(H + 0.05 * dH, moved, dH, djumps, 0.5, rho), ch._value_at(0.05)
    np.testing.assert_allclose(ch.at(0.05)(rho), expected, rtol=0, atol=1e-10)
    np.testing.assert_allclose(qg.Channel.from_kraus(kraus)(rho)[0], expected[0], rtol=0, atol=1e-10)


def test_too_many_kraus_operators_are_refused_with_the_reason():
    a, n = ladder(60)
    with pytest.raises(qg.TooLargeError, match=r"too many Kraus operators.*no small blocks"):
        qg.Channel.from_lindblad(n @ n + a + a.T, [a, a.T], dH=n, t=10)
    with pytest.raises(qg.TooLargeError, match="2000×2000"):
        qg.Channel.from_lindblad(sparse.eye(2000), [sparse.eye(2000, k=1)], t=1)


def test_a_large_hamiltonian_is_exponentiated_block_by_block():
    flip, levels = sparse.kron(sparse.eye(500), [[0, 1], [1, 0]]), np.repeat(np.arange(500), 2)
    ch = qg.Channel.from_lindblad(sparse.diags(levels * 1.0), [], dH=flip, t=0.5).at(0.2)
    unitary = sparse.diags(np.exp(-0.5j * levels)) @ (
        np.cos(0.1) * sparse.eye(1000) - 1j * np.sin(0.1) * flip
    )
    assert ch._sparse_kraus[0].nnz == 2000
    assert (
        abs(ch.kraus[0] - unitary).max() < 1e-12 and abs(ch.dkraus[0] + 0.5j * flip @ unitary).max() < 1e-12
    )


def test_a_sparse_liouvillian_stays_sparse(tmp_path):
    qutip = pytest.importorskip("qutip")
    a, rho = qutip.destroy(60), mixed_state(60)
    n, damping = a.dag() * a, qutip.lindblad_dissipator(a)
    ch = qg.Channel.from_lindblad(qutip.liouvillian(n, [0.3 * a]), [], dH=damping, t=1)
    qg.strategies.single(ch).save(tmp_path / "mode.npz")
    (loaded,) = (
        own for node in qg.load(tmp_path / "mode.npz")._freeze().nodes.values() for own in node.channels
    )
    expected = integrated(n.full(), [0.4 * a.full()], 0 * n.full(), [a.full() / 0.8], 1, rho)
    np.testing.assert_allclose(loaded.at(0.07)(rho), expected, rtol=0, atol=1e-10)
    with pytest.raises(qg.InvalidChannelError, match="outside the channel's range"):
        ch.at(-0.1)
    with pytest.raises(qg.InvalidChannelError, match="negative rate"):
        qg.Channel.from_lindblad(n, [-0.01 * damping], t=1)


@pytest.mark.parametrize("spoiler", ["none", "drive", "mixed jump"])
def test_a_signal_that_only_turns_the_noise_is_solved_once(spoiler, monkeypatch):
    a = np.diag(np.sqrt(np.arange(1, 18)), 1)
    n = a.T @ a
    H = 0.1 * n @ n + 0.05 * (spoiler == "drive") * (a + a.T)
    jumps = [0.2j * a + 0.02 * (spoiler == "mixed jump") * n, 0.1 * n]
    ch, solves, noisy = qg.Channel.from_lindblad(H, jumps, dH=n, t=0.7), [], Lindblad._noisy
    expected = {delta: qg.Channel.from_lindblad(H + delta * n, jumps, t=0.7).choi for delta in (0.3, -1.1)}
    monkeypatch.setattr(Lindblad, "_noisy", lambda *own: solves.append(0) or noisy(*own))
    for delta, choi in expected.items():
        rows = ch._value_at(delta).reshape(-1, 18**2)
        np.testing.assert_allclose(rows.T @ rows.conj(), choi, rtol=0, atol=1e-11)
    assert len(solves) == (1 if spoiler == "none" else 2)


@pytest.mark.parametrize("H", [None, 0])
def test_a_missing_hamiltonian_is_told_what_to_give(H):
    with pytest.raises(qg.InvalidChannelError, match=r"0 \* jumps\[0\]"):
        qg.Channel.from_lindblad(H, [np.eye(2)], t=1)

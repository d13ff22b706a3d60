"""Large channels: sparse Kraus operators give what dense arithmetic gives, and no Choi matrix is built."""

import json
import pickle
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse, stats

import qmetro_graph as qg
from qmetro_graph._model.sparse import Sparse

LEVELS = np.arange(101)


def loss(eta, cutoff):
    kraus = np.zeros((cutoff + 1,) * 3)
    for k in range(cutoff + 1):
        n = np.arange(k, cutoff + 1)
        kraus[k, n - k, n] = np.sqrt(stats.binom.pmf(k, n, 1 - eta))
    return kraus


def scattered(seed, d_in, d_out, count=14):
    """Each operator sends the levels to distinct random ones; the last repeats the first."""
    rng = np.random.default_rng(seed)
    kraus = np.zeros((count, d_out, d_in), complex)
    for operator in kraus:
        size = min(d_in, d_out)
        operator[rng.permutation(d_out)[:size], rng.permutation(d_in)[:size]] = rng.normal(
            size=2 * size
        ).view(complex)
    kraus[-1] = 0.5j * kraus[0]
    kraus /= np.linalg.norm(kraus, axis=(0, 1))
    hopping = np.diag(rng.normal(size=2 * d_out - 2).view(complex), 1)
    return kraus, -1j * (hopping + hopping.conj().T) @ kraus


def through(pair, rho, drho=0):
    kraus, dkraus = pair
    adjoint, dadjoint = (part.conj().transpose(0, 2, 1) for part in pair)
    moved = dkraus @ rho @ adjoint + kraus @ rho @ dadjoint + kraus @ (drho + 0 * rho) @ adjoint
    return (kraus @ rho @ adjoint).sum(0), moved.sum(0)


def matrix(seed, dim):
    return np.random.default_rng(seed).normal(size=(dim, 2 * dim)).view(complex)


def close(found, expected, atol=1e-11):
    np.testing.assert_allclose(np.array(found), np.array(expected), rtol=0, atol=atol)


@contextmanager
def within(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 1e6 * megabytes
    finally:
        tracemalloc.stop()


def test_photon_loss_is_binomial_and_turns_with_the_photon_number():
    kraus, rho = loss(0.7, 30) * np.exp(-0.4j * LEVELS[:31]), matrix(0, 31)
    close(qg.channels.photon_loss(0.7, 30).at(0.4)(rho), through((kraus, -1j * kraus * LEVELS[:31]), rho))
    for eta in (0, 0.8, 1):
        noon = qg.channels.photon_loss(eta, 3)([0.5**0.5, 0, 0, 0.5**0.5])
        assert qg.state_qfi(*noon) == pytest.approx(18 * eta**3 / (1 + eta**3 + (1 - eta) ** 3))


def test_erasure_flags_the_lost_qubit():
    rho, drho = qg.channels.erasure(0.9).at(0.3)([0.6, 0.8])
    coherence = 0.9 * 0.48 * np.exp(-0.3j)
    close(rho, [[0.9 * 0.36, coherence, 0], [coherence.conj(), 0.9 * 0.64, 0], [0, 0, 0.1]])
    assert drho[0, 1] == pytest.approx(-1j * coherence)


@pytest.mark.parametrize("arguments", [(1.2, 5), (0.5, 0), (0.5, 2.5), (0.5, 10**6)])
def test_photon_loss_refuses_bad_arguments(arguments):
    with pytest.raises(qg.QMetroError, match="photon_loss"):
        qg.channels.photon_loss(*arguments)


@pytest.mark.parametrize("kind", ["full", "rank one", "diagonal", "few levels"])
def test_a_sparse_channel_acts_as_its_operators_do(kind):
    pair, rho = scattered(1, 40, 50), matrix(2, 40)
    rho = {
        "full": rho,
        "rank one": np.outer(rho[0], rho[1]),
        "diagonal": np.diag(rho[0]),
        "few levels": rho * np.outer(*[np.arange(40) % 3 == 0] * 2),
    }[kind]
    ch = qg.Channel.from_kraus(*pair)
    assert isinstance(ch._held.value, Sparse)
    close(ch(rho), through(pair, rho))


def test_a_dictionary_of_keys_is_an_array_and_names_no_parameters():
    h, dh = np.diag([1.0, -1.0]), np.array([[0, -1j], [1j, 0]])
    expected = qg.Channel.from_lindblad(h, [], dH=dh, t=1)
    for given in (sparse.dok_array(dh), {"theta": sparse.dok_array(dh)}):
        close(qg.Channel.from_lindblad(h, [], dH=given, t=1).dchoi, expected.dchoi)
    close(qg.Channel.from_choi(expected.choi, sparse.dok_array(expected.dchoi)).dchoi, expected.dchoi)
    s = qg.Strategy()
    s.measure(s.state(2, np.eye(2) / 2, dvalue=sparse.dok_array(dh / 2)))
    assert qg.evaluate(s).qfi == pytest.approx(1.0)


@pytest.mark.parametrize("make", [sparse.csr_array, sparse.coo_matrix, sparse.dok_array, "qutip"])
def test_dense_and_sparse_input_give_the_same_bits(make):
    if make == "qutip":
        qutip = pytest.importorskip("qutip")
        make = lambda operator: qutip.Qobj(sparse.csr_matrix(operator))  # noqa: E731
    for pair in (scattered(3, 40, 50), scattered(3, 3, 2)):
        ch = qg.Channel.from_kraus([make(operator) for operator in pair[0]], [make(pair[1][0]), *pair[1][1:]])
        assert np.array_equal(ch.kraus, pair[0]) and np.array_equal(ch.dkraus, pair[1])
        assert type(ch.kraus) is np.ndarray and not ch.kraus.flags.writeable
        for rows, part in zip(ch._sparse_kraus, pair, strict=True):
            assert rows.nnz == np.count_nonzero(part)
            assert np.array_equal(rows.toarray(), part.reshape(len(part), -1))


def test_the_algebra_of_sparse_channels():
    first, other, second, small = (
        scattered(k, *dims) for k, dims in enumerate([(40, 50)] * 2 + [(50, 36), (2, 3)])
    )
    a, b, c, d = (qg.Channel.from_kraus(*pair) for pair in (first, other, second, small))
    rho, qubit = matrix(5, 40), matrix(6, 2)
    out, side = through(first, rho), through(small, qubit)
    close((c @ a)(rho), through(second, *out))
    close((0.3 * a + 0.7 * b)(rho), 0.3 * np.array(out) + 0.7 * np.array(through(other, rho)))
    both = np.kron(out[0], side[0]), np.kron(out[1], side[0]) + np.kron(out[0], side[1])
    close(a.kron(d)(np.kron(rho, qubit)), both)
    assert len((c @ a).kraus) == 13**2 and len((0.5 * a + 0.5 * a).kraus) == 13


def test_sparse_channels_link_their_environments():
    first, second = scattered(7, 40, 40), scattered(8, 4, 4, 3)
    a, b = (qg.Channel.from_kraus(*pair, env_dim=2) for pair in (first, second))
    wide = [np.kron(part, np.eye(2)) for part in first]
    late = [
        np.einsum("kaxby,st->kasxbty", p.reshape(3, 2, 2, 2, 2), np.eye(20)).reshape(3, 80, 80)
        for p in second
    ]
    rho = matrix(9, 80)
    close(a.link_env(b)(rho), through(late, *through(wide, rho)))


def test_losses_compose_to_a_loss_that_is_as_sparse():
    twice, once = qg.channels.photon_loss(0.8, 60) @ qg.channels.photon_loss(0.5, 60), loss(0.4, 60)
    assert twice._sparse_kraus[0].nnz == np.count_nonzero(once)
    rho, once = matrix(10, 61), once * np.exp(-0.2j * LEVELS[:61])
    close(twice.at(0.1)(rho), through((once, -2j * once * LEVELS[:61]), rho))


def test_a_signal_with_blocks_is_exponentiated_block_by_block():
    from scipy.linalg import expm

    lower = sparse.diags(np.sqrt(np.arange(1, 12)), 1)
    generator = 1j * sparse.kron(lower, lower.T) - 1j * sparse.kron(lower.T, lower)
    ch, unitary = qg.channels.signal(generator).at(0.7), expm(-0.7j * generator.toarray())
    close([ch.kraus[0], ch.dkraus[0]], [unitary, -1j * generator @ unitary])
    assert ch._sparse_kraus[0].nnz < 12**3


def test_sparse_operators_are_checked_and_mended():
    kraus, dkraus = scattered(11, 40, 50)
    with pytest.raises(qg.InvalidChannelError, match="lose trace"):
        qg.Channel.from_kraus(kraus[1:])
    with pytest.raises(qg.InvalidChannelError, match="derivative does not keep"):
        qg.Channel.from_kraus(kraus, 1j * kraus + kraus)
    with pytest.raises(qg.InvalidChannelError, match=r"\(1, 2, 3\) is NaN"):
        qg.Channel.from_kraus([sparse.eye(200), sparse.coo_array(([np.nan], ([2], [3])), (200, 200))])
    with pytest.raises(qg.InvalidChannelError, match="one shape"):
        qg.Channel.from_kraus([sparse.eye(200), sparse.eye(201)])
    rough = kraus + 1e-3 * np.roll(kraus, 1, axis=2)
    values, vectors = np.linalg.eigh(np.einsum("koi,koj->ij", rough.conj(), rough))
    close(qg.Channel.from_kraus(rough, repair=0.1).kraus, rough @ (vectors / values**0.5) @ vectors.conj().T)
    assert qg.Channel.from_kraus(kraus.round(6), dkraus.round(6))._precision.amplitude > 1e-7


def test_pauli_sums_on_many_qubits_stay_sparse():
    info = pytest.importorskip("qiskit.quantum_info")
    total = info.SparsePauliOp.from_sparse_list([("Z", [k], 0.5) for k in range(14)], 14)
    with within(60):
        noise = qg.Channel.from_kraus([info.SparsePauliOp("I" * 14, 0.8), info.SparsePauliOp("Y" * 14, 0.6)])
        kraus, dkraus = (qg.channels.signal(total) @ noise).at(0.1)._sparse_kraus
    assert kraus.nnz == 2**15
    assert dkraus[[0], [0]][0] == pytest.approx(-7j * 0.8 * np.exp(-0.7j))


def test_a_thousand_photons_and_two_modes_take_little_memory():
    coherent = np.sqrt(stats.poisson.pmf(np.arange(1001), 400))
    with within(400):
        ch = qg.channels.photon_loss(0.8, 1000)
        rho, _ = ch(coherent)
    close(np.diag(rho), stats.poisson.pmf(np.arange(1001), 320))
    with within(100):
        pair = qg.channels.photon_loss(0.8, 30).kron_pow(2)
        for name, large in (("kraus", ch), ("choi", ch), ("dchoi", pair)):
            with pytest.raises(qg.TooLargeError):
                getattr(large, name)


def test_a_large_function_is_differentiated_and_tabulated_by_its_kraus_operators(tmp_path):
    kraus, n = loss(0.8, 45), LEVELS[:46]
    with within(60):
        ch = qg.Channel.from_function(lambda theta: kraus * np.exp(-1j * theta * n), 0)
        qg.strategies.single(ch._tabulated(-0.1, 0.1)).save(tmp_path / "table.npz")
        (table,) = next(
            own.channels for own in qg.load(tmp_path / "table.npz")._freeze().nodes.values() if own.channels
        )
    close(ch.dkraus, -1j * kraus * n, 1e-9)
    close(table.at(0.07).dkraus, -1j * kraus * n * np.exp(-0.07j * n), 1e-7)


def test_kraus_operators_that_jump_are_tabulated_by_their_choi_matrix():
    kraus, n = loss(0.8, 16), LEVELS[:17]
    ch = qg.Channel.from_function(lambda theta: kraus * np.exp(-1j * theta * n) * np.sign(0.013 - theta), 0)
    rho = matrix(12, 17)
    close(ch._tabulated(0, 0.02).at(0.015)(rho), qg.channels.photon_loss(0.8, 16).at(0.015)(rho), 1e-6)


def channel_of(strategy):
    return next(node.channels[0] for node in strategy._freeze().nodes.values() if node.channels)


@pytest.mark.parametrize(("cutoff", "version"), [(30, 1), (100, 2)])
def test_files_and_pickles_keep_sparse_operators(cutoff, version, tmp_path):
    ch, path = qg.channels.photon_loss(0.8, cutoff), tmp_path / "loss.npz"
    with within(20):
        qg.strategies.single(ch).save(path)
        copies = channel_of(qg.load(path)), pickle.loads(pickle.dumps(ch))
    with np.load(path) as file:
        assert json.loads(file["header"].item())["version"] == version
    assert path.stat().st_size < 2e6
    for copy in copies:
        assert np.array_equal(copy.dkraus, ch.dkraus)
        close(copy.at(0.2).kraus, ch.at(0.2).kraus)


def test_a_frozen_file_with_sparse_arrays_opens():
    ch = channel_of(qg.load(Path(__file__).parents[1] / "format2" / "sparse.strategy.npz"))
    kraus, rho = loss(0.8, 64) * np.exp(-0.3j * LEVELS[:65]), matrix(13, 65)
    close(ch.at(0.3)(rho), through((kraus, -1j * kraus * LEVELS[:65]), rho))


@pytest.mark.parametrize("damage", [lambda places: places + 101**3, lambda places: places[1:], np.sqrt])
def test_damaged_sparse_arrays_are_refused(damage, tmp_path):
    qg.strategies.single(qg.channels.photon_loss(0.8, 100)).save(tmp_path / "loss.npz")
    with np.load(tmp_path / "loss.npz") as file:
        np.savez(tmp_path / "bad.npz", **dict(file) | {"a0.places": damage(file["a0.places"])})
    with pytest.raises(qg.FileFormatError, match="sparse array"):
        qg.load(tmp_path / "bad.npz")


def test_a_markov_chain_of_large_channels_has_a_classical_memory():
    from qmetro_graph.compiler.classical import classical_ports
    from qmetro_graph.compiler.constants import Constants

    modes = [qg.channels.photon_loss(eta, 40) for eta in (0.9, 0.6)]
    chain, rho = qg.channels.markov(modes, [[0.9, 0.1], [0.3, 0.7]]), matrix(14, 41)
    close(
        chain(np.kron(np.diag([0, 1]), rho)), [np.kron(np.diag([0.3, 0.7]), part) for part in modes[1](rho)]
    )
    ports = classical_ports(qg.strategies.adaptive(chain, 2)._freeze(), Constants())
    assert sorted(len(own) for own in ports.values()) == [1, 1, 2, 2]

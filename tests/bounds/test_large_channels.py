"""Bounds and the exact optimum of channels with many levels, against the plain method and closed forms."""

import math
import tracemalloc
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import random_channel, random_isometry
from scipy.stats import binom

import qmetro_graph as qg
from qmetro_graph import bounds, channels
from qmetro_graph.compiler.blocks import Block, SparseBlock, dense_form
from qmetro_graph.compiler.channel_order import _step
from qmetro_graph.solvers.bounds import sectors, single


def one_use(ch):
    return bounds.of(qg.strategies.single(ch)).value


def charged(seed, inputs=(0, 0, 1, 2, 2, 2), outputs=(-1, 0, 0, 1, 1, 2, 3), shifts=(0, 0, -1, -1, -1, 1)):
    """A random complex channel whose operators each change a charge by a definite amount, in no order."""
    rng = np.random.default_rng(seed)
    inputs, outputs, shifts = map(rng.permutation, (inputs, outputs, shifts))
    allowed = outputs[:, None] - inputs == shifts[:, None, None]
    start, slope = rng.normal(size=(2, *allowed.shape, 2)) @ [1, 1j] * allowed

    def kraus(theta):
        operators = start + theta * slope
        for charge in set(inputs):
            columns = operators[:, :, inputs == charge]
            weights, vectors = np.linalg.eigh(np.einsum("koi,koj->ij", columns.conj(), columns))
            operators[:, :, inputs == charge] = columns @ (vectors / np.sqrt(weights)) @ vectors.conj().T
        return operators

    return qg.Channel.from_function(kraus, 0)


def rotated(ch, seed=0):
    """The same channel in a basis in which no entry is zero."""
    rng = np.random.default_rng(seed)
    before, after = (random_isometry(rng, d, d) for d in ch.dims)
    return qg.Channel.from_kraus(after @ ch.kraus @ before, after @ ch.dkraus @ before)


def output_qfi(ch, state):
    """Of a ket on probe ⊗ ancilla, by a dense simulation."""
    ket = state.reshape(ch.dims[0], -1)
    out, slope = ((part @ ket).reshape(len(part), -1) for part in (ch.kraus, ch.dkraus))
    half = slope.T @ out.conj()
    return qg.state_qfi(out.T @ out.conj(), half + half.conj().T)


def everything(ch):
    finite = (bounds.parallel, bounds.adaptive, bounds.causal_superposition)
    return [*np.concatenate([bound(ch, 2) for bound in finite]), *bounds.asymptotic(ch)]


@pytest.mark.parametrize(
    ("make", "sizes"),
    [
        (lambda: charged(0), (3, 3, 3, 2, 3)),
        (lambda: charged(1, (0, 1, 1, 2), (-1, 0, 0, 1, 1, 2), (0, 0, 0, -1, -1)), (3, 2, 2, 2, 3)),
        (lambda: channels.photon_loss(0.7, 4), (5, 1, 5, 1, 1)),
        (lambda: random_channel(np.random.default_rng(2), 4, 3, 2), (1, 4, 1, 3, 2)),
        (lambda: random_channel(np.random.default_rng(3), 2, 3, 5), (1, 2, 1, 3, 5)),
    ],
)
def test_sectors_agree_with_the_whole(make, sizes, monkeypatch):
    ch = make()
    with monkeypatch.context() as patch:
        patch.setattr(sectors, "_LIGHT", math.inf)
        patch.setattr(sectors.Reduced, "is_wide", False)
        whole = everything(ch)
    monkeypatch.setattr(sectors, "LARGE", 0)
    assert sectors.cheapest_form(Block.from_channel(ch), None).sizes == sizes
    assert_allclose(everything(ch), whole, rtol=1e-5)


@pytest.mark.parametrize(("cutoff", "optimum"), [(30, 154.42727), (100, 701.51383)])
def test_one_use_of_photon_loss_from_plain_arrays(cutoff, optimum):
    n = np.arange(cutoff + 1)
    kraus = np.array([np.diag(np.sqrt(binom.pmf(lost, n[lost:], 0.2)), lost) for lost in n])
    for ch in qg.Channel.from_kraus(kraus, -1j * kraus * n), channels.photon_loss(0.8, cutoff):
        best = qg.exact.channel_qfi(ch)
        assert best.converged
        assert_allclose([one_use(ch), best.lower, best.upper], optimum, rtol=1e-7)
    assert bounds.asymptotic(ch) == (pytest.approx(4 * cutoff * 0.8 / 0.2, rel=1e-6), 1)


def test_several_uses_of_photon_loss():
    ch, limit = channels.photon_loss(0.8, 40), 4 * 40 * 0.8 / 0.2
    for values in bounds.parallel(ch, 6), bounds.adaptive(ch, 6):
        assert np.all(np.diff(values / np.arange(1, 7)) > 0) and values[-1] < 6 * limit
    # Two modes can do what one does with twice the photons.
    assert bounds.parallel(ch, 2)[1] >= one_use(channels.photon_loss(0.8, 80))


@pytest.mark.parametrize("method", ["auto", "newton", "climb"])
@pytest.mark.parametrize("basis", [lambda ch: ch, rotated])
def test_the_exact_state_attains_its_value(method, basis, monkeypatch):
    ch = basis(charged(4, [0, 0, 1, 2, 2, 2, 3, 3, 4, 5], [-1, 0, 0, 1, 1, 2, 3, 3, 4, 4, 5, 6]))
    whole = qg.exact.parallel_qfi([ch, qg.Channel.from_kraus([[[1]]])])
    monkeypatch.setattr(sectors, "LARGE", 0)
    best = qg.exact.channel_qfi(ch, method=method)
    assert best.converged and best.method == method.replace("auto", "newton")
    assert best.lower <= whole.upper and whole.lower <= best.upper
    assert output_qfi(ch, best.state) == pytest.approx(best.lower, rel=1e-7)


def test_a_climb_that_is_cut_short_warns_and_holds(monkeypatch):
    ch = channels.photon_loss(0.8, 24)
    tight = one_use(ch)
    monkeypatch.setattr(single, "_QUICK", 0)
    monkeypatch.setattr(single, "_CLIMB", 0)
    with pytest.warns(RuntimeWarning, match="holds, but may be too high"):
        assert tight < one_use(rotated(ch)) < 1.01 * tight


def test_two_modes_stay_sparse_and_an_idle_one_is_an_ancilla():
    ch = channels.photon_loss(0.8, 8)
    pair = ch.kron(qg.Channel.from_kraus(ch.kraus))
    assert isinstance(Block.from_channel(pair), SparseBlock)
    assert one_use(pair) == pytest.approx(one_use(ch), rel=1e-7)
    assert one_use(qg.Channel.from_kraus(pair.kraus)) == 0
    assert qg.exact.channel_qfi(qg.Channel.from_kraus(pair.kraus)).upper == 0


@pytest.mark.parametrize("lost", [[], [0], [1], [0, 2]])
def test_a_sparse_block_is_the_dense_one(lost):
    ch = random_channel(np.random.default_rng(5), 3, 12, 2)
    sparse, dense = SparseBlock(ch, (2, 3, 2), lost), _step(dense_form(ch), 1, (2, 3, 2), [], lost)
    assert np.array_equal(sparse.kraus, dense.kraus) and np.array_equal(sparse.dkraus, dense.dkraus)
    assert sparse.rank_key[:-1] == dense.rank_key[:-1]
    assert sparse == SparseBlock(ch, (2, 3, 2), lost) != SparseBlock(ch, (2, 3, 2), [2])


def test_a_large_sparse_channel_is_never_made_dense():
    ch = channels.photon_loss(0.8, 20)
    pair = ch.kron(ch)
    for call in qg.exact.parallel_qfi, qg.exact.adaptive_qfi, partial(bounds.adaptive, solver="SCS"):
        with pytest.raises(qg.TooLargeError):
            call(pair, 2)
    small = channels.photon_loss(0.8, 8)
    s = qg.Strategy()
    kept, gone = s.channel(small.kron(small), s.state([9, 9]))
    s.discard(gone)
    s.measure(kept)
    # The second mode may still be entangled with the ancilla, but its phase is never seen.
    assert bounds.of(s).value == pytest.approx(one_use(small), rel=1e-7)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda ch: bounds.adaptive(ch, 100), "mixes 50 levels and 50 Kraus operators.*minutes"),
        (lambda ch: bounds.parallel(ch, 100), "minutes"),
        (lambda ch: bounds.causal_superposition(ch, 100), "minutes"),
        (lambda ch: bounds.of(qg.strategies.adaptive(ch, 100, 1)), "minutes"),
        (lambda ch: bounds.correlated(ch, 4, 2), "block_size"),
        (bounds.asymptotic, "minutes"),
    ],
)
def test_what_would_take_too_long_is_refused_before_memory_is_taken(call, reason):
    kraus = np.linalg.qr(np.random.default_rng(7).normal(size=(2500, 50, 2)) @ [1, 1j])[0].reshape(50, 50, 50)
    ch = qg.Channel.from_kraus(kraus, -1j * kraus * np.arange(50))
    tracemalloc.start()
    try:
        with pytest.raises(qg.TooLargeError, match=reason):
            call(ch)
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()

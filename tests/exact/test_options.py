"""Memory, combs, lists of channels, and what happens when arguments or solvers are bad."""

import pickle

import numpy as np
import pytest
from reference import random_channel
from reference.values import gaussian, random_density

import qmetro_graph as qg
from qmetro_graph.exact import adaptive_qfi, channel_qfi, comb_qfi, parallel_qfi
from qmetro_graph.solvers import sdp
from qmetro_graph.solvers.certificate import chain_bound
from qmetro_graph.solvers.exact import interior

from .support import assert_optimum

DAMPING = qg.channels.par_amp_damping(0.75)
CORRELATED = qg.channels.correlated_dephasing(0.75, -0.75)


def closed(ch, state, keep_output=False):
    """The channel with its environment fed `state`, by plain sums over the Choi matrix."""
    (env_in, env_out), (d_in, d_out) = ch.env_dim, ch.dims
    shape = (env_out, d_out // env_out, env_in, d_in // env_in) * 2
    spec = "aoeibpfj,ef->aoibpj" if keep_output else "aoeiapfj,ef->oipj"
    dims = d_in // env_in, d_out if keep_output else d_out // env_out
    parts = (np.einsum(spec, part.reshape(shape), state) for part in (ch.choi, ch.dchoi))
    return qg.Channel.from_choi(*(part.reshape(dims[0] * dims[1], -1) for part in parts), dims=dims)


def test_the_environment_state_and_both_its_ends():
    rng = np.random.default_rng(0)
    ch, state = random_channel(rng, 6, 4, 2, env_dim=(3, 2)), random_density(rng, 3, 2)
    assert_optimum(channel_qfi(ch), channel_qfi(closed(ch, np.eye(3) / 3)).lower)
    assert_optimum(channel_qfi(ch, env_state=state), channel_qfi(closed(ch, state)).lower)
    measured = channel_qfi(ch, env_state=state, env_control=(False, True))
    assert_optimum(measured, channel_qfi(closed(ch, state, keep_output=True)).lower)
    prepared = qg.Channel.from_kraus(ch.kraus.reshape(4, 2, 6), ch.dkraus.reshape(4, 2, 6))
    assert_optimum(channel_qfi(ch, env_control=(True, False)), channel_qfi(prepared).lower)
    assert_optimum(
        channel_qfi(ch, env_control=True), channel_qfi(qg.Channel.from_kraus(ch.kraus, ch.dkraus)).lower
    )


def test_parallel_uses_with_memory_are_one_linked_channel():
    ch, ket = random_channel(np.random.default_rng(1), 4, 4, 2, env_dim=2), np.array([0.6, 0.8j])
    linked = closed(ch.link_env(ch), np.outer(ket, ket.conj()))
    assert_optimum(parallel_qfi(ch, 2, env_state=ket), channel_qfi(linked).lower)


@pytest.mark.parametrize("env_control", [False, True, (True, False), (False, True)])
def test_a_channel_that_is_a_comb_equals_its_teeth(env_control):
    rng = np.random.default_rng(2)
    first, second = random_channel(rng, 4, 6, 1, env_dim=2), random_channel(rng, 4, 4, 1, env_dim=2)
    expected = adaptive_qfi([first, second], env_control=env_control)
    assert_optimum(expected)
    whole = adaptive_qfi(first.link_env(second), 1, teeth=[(2, 3), ([2], [2])], env_control=env_control)
    assert_optimum(whole, expected.lower)


def test_two_uses_of_a_comb():
    pair = DAMPING.kron(DAMPING)
    assert_optimum(comb_qfi(pair.choi, pair.dchoi, [(2, 2), (2, 2)], 2), 10.4845, rel=1e-5)
    linked = adaptive_qfi(CORRELATED.link_env(CORRELATED), 2, teeth=[(2, 2), (2, 2)])
    assert_optimum(linked, adaptive_qfi(CORRELATED, 4).lower)


def test_a_comb_may_begin_with_an_output():
    source = qg.Channel.from_kraus([[[1], [0]]], [[[0], [1.5]]])
    pair = source.kron(DAMPING)
    expected = adaptive_qfi(DAMPING, 1, input_qfi=9)
    assert_optimum(expected)
    assert_optimum(comb_qfi(pair.choi, pair.dchoi, [([], [2]), ([2], [2])]), expected.lower)


def test_information_brought_along_adds_in_amplitude_without_noise():
    assert_optimum(adaptive_qfi(qg.channels.par_dephasing(1), 2, input_qfi=9), 25)
    first = adaptive_qfi(CORRELATED, 1, env_control=True)
    assert_optimum(first, 0.892857)
    assert_optimum(adaptive_qfi(CORRELATED, 1, env_control=True, input_qfi=first.lower), 3.377393)


def test_information_brought_along_leaves_the_environment_alone():
    result = adaptive_qfi(CORRELATED, 2, env_state=[1, 0], input_qfi=1e-14)
    assert_optimum(result, adaptive_qfi(CORRELATED, 2, env_state=[1, 0]).lower)


def test_different_channels():
    rng = np.random.default_rng(4)
    a, b = random_channel(rng, 2, 3), random_channel(rng, 3, 2)
    assert_optimum(parallel_qfi([a, b]), channel_qfi(a.kron(b)).lower)
    assert_optimum(adaptive_qfi([a, b]), adaptive_qfi(a.kron(b), 1, teeth=[(2, 3), (3, 2)]).lower)
    rotations = [qg.Channel.from_kraus([np.eye(2)], [np.diag([0, 1j * rate])]) for rate in (1, -2)]
    assert_optimum(adaptive_qfi(rotations, 2), 36)


def test_a_comb_that_signals_backwards_is_refused():
    swap = qg.Channel.from_kraus([np.eye(4)[[0, 2, 1, 3]]])
    with pytest.raises(qg.InvalidChannelError, match="backwards"):
        comb_qfi(swap.choi, swap.dchoi, [(2, 2), (2, 2)])


@pytest.mark.parametrize(
    ("ch", "n", "options", "message"),
    [
        (DAMPING, None, {}, "how many times"),
        (DAMPING, 0, {}, "n"),
        (DAMPING, 2.5, {}, "n"),
        ([], None, {}, "empty"),
        (np.eye(2), 2, {}, "expected a Channel"),
        (0.5 * DAMPING, 2, {}, "trace"),
        ([CORRELATED, DAMPING], None, {}, "leaves an environment"),
        (DAMPING, 2, {"env_state": [1, 0]}, "no environment"),
        (CORRELATED, 2, {"env_state": [1, 0], "env_control": True}, "prepares"),
        (CORRELATED, 2, {"env_state": [1, 0, 0]}, "env_state"),
        (CORRELATED, 2, {"env_control": "in"}, "env_control"),
        (DAMPING, 2, {"input_qfi": -1}, "negative"),
        (DAMPING, 2, {"teeth": [(2, 2), (2, 2)]}, "teeth take 4"),
        (DAMPING, 2, {"teeth": [2, 2]}, "teeth must list"),
        (DAMPING, 2, {"method": "mop"}, "method must be"),
        (DAMPING, 2, {"method": "climb"}, "not combs"),
        (DAMPING, 2, {"method": "newton", "solver": "SCS"}, "no cvxpy solver"),
    ],
)
def test_bad_arguments(ch, n, options, message):
    with pytest.raises(qg.QMetroError, match=message) as caught:
        adaptive_qfi(ch, n, **options)
    assert isinstance(caught.value, ValueError)


def test_mosek_without_a_licence(monkeypatch):
    monkeypatch.setattr(sdp, "_mosek_fault", lambda: "it has no licence")
    assert channel_qfi(DAMPING, method="sdp").method == "sdp (CLARABEL)"
    with pytest.raises(qg.SolverError, match="licence"):
        channel_qfi(DAMPING, solver="MOSEK")


@pytest.mark.parametrize("method", ["newton", "sdp"])
def test_an_unfinished_solve_says_so_and_still_brackets_the_optimum(monkeypatch, method):
    monkeypatch.setattr(interior, "_MAX_ITERATIONS", 3)
    monkeypatch.setitem(sdp._SETTINGS, "CLARABEL", {"max_iter": 3})
    with pytest.warns(RuntimeWarning, match="only known to lie between"):
        result = adaptive_qfi(DAMPING, 2, method=method, solver="CLARABEL" if method == "sdp" else None)
    assert not result.converged and result.gap > 1e-6 and "NOT converged" in repr(result)
    assert result.lower < 3.109643 < result.upper


def test_a_result_is_a_value():
    result = adaptive_qfi(DAMPING, 2)
    result.comb[0][:] = 0
    assert_optimum(pickle.loads(pickle.dumps(result)), 3.109643)
    assert f"{result:.3f}" == "3.110"
    assert not hasattr(result, "state")


def test_any_dual_point_proves_a_bound():
    # For Ω = A ⊗ B ⊗ C on I₀ O₀ I₁, all positive, the best comb gives ‖A‖ Tr B ‖C‖.
    rng = np.random.default_rng(5)
    a, b, c = (random_density(rng, dim) for dim in (2, 3, 2))
    omega, (top_a, top_c) = np.kron(np.kron(a, b), c), (np.linalg.norm(part, 2) for part in (a, c))
    optimal = top_c * np.kron(a, b)

    def bound(dual):
        return chain_bound(omega, [dual], lambda k, q: np.einsum("aobo->ab", q.reshape(2, 3, 2, 3)))

    assert bound(optimal) == pytest.approx(top_a * top_c, rel=1e-12)
    for size in (0, 1e-9, 1e-3, 1):
        assert bound((1 - size) * optimal + size * gaussian(rng, 6, 6)) >= top_a * top_c
    with pytest.raises(qg.SolverError, match="not finite"):
        bound(np.nan * optimal)

"""The bounds for n uses of one channel, against tables, closed forms and the exact optima."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import random_channel, random_density, random_isometry

import qmetro_graph as qg
from qmetro_graph import bounds, channels
from qmetro_graph.solvers.bounds import programs, recursion, reduced

FINITE = (bounds.parallel, bounds.adaptive, bounds.causal_superposition)
Z = np.diag([1.0, -1.0])
seeds = st.integers(0, 2**32 - 1)
shapes = st.sampled_from([(2, 2, 2), (2, 2, 3), (3, 2, 2), (2, 3, 2), (3, 3, 2)])

# asymptotic; then parallel, adaptive and causal superposition at n = 2, 10, 100
TABLE = {
    "par_dephasing": [(1 / 3, 1),
        (0.571429, 3.225806, 33.22259), (0.583333, 3.25, 33.25), (0.6617, 3.333, 33.33)],
    "par_amp_damping": [(12, 1),
        (3.428571, 54.54545, 1071.428), (3.218737, 52.07674, 1037.91),
        (3.446, 74.64, 1200)],
    "per_dephasing": [(0.25, 2),
        (2.5, 32.5, 2575), (3, 42.07724, 2805.608), (3, 42.08, 2806)],
    "per_amp_damping": [(4, 1),
        (3.2, 30.76923, 388.35), (3.482051, 34.65392, 394.653), (3.642, 40, 400)],
    "depolarization": [(8 / 7, 1),
        (1.454545, 10.25641, 112.994), (1.596761, 10.73962, 113.5969), (1.747, 11.43, 114.3)],
}  # fmt: skip


def unsplit(p=0.75, c=-0.75):
    """Correlated dephasing whose environment tells the sign of the next rotation."""
    turns = [np.diag(np.exp(-1j * sign * np.arccos(p**0.5) * np.diag(Z))) for sign in (1, -1)]
    rotations = [qg.Channel.from_kraus([u], [-0.5j * Z @ u]) for u in turns]
    return channels.markov(rotations, np.array([[1 + c, 1 - c], [1 - c, 1 + c]]) / 2)


def block_of(ch):
    return bounds._step(ch, "test")


@pytest.mark.parametrize("name", TABLE)
def test_reference_values(name):
    ch = getattr(channels, name)(0.75)
    leading, *rows = TABLE[name]
    assert bounds.asymptotic(ch) == (pytest.approx(leading[0], rel=1e-7), leading[1])
    for bound, row, rtol in zip(FINITE, rows, (1e-5, 1e-5, 1e-3), strict=True):
        values = bound(ch, 100)
        assert values.shape == (100,)
        assert_allclose(values[[1, 9, 99]], row, rtol=rtol)


def test_correlated_reference_values():
    ch = channels.correlated_dephasing(0.75, -0.75)
    ns, values = bounds.correlated(ch, 10, 1)
    assert list(ns) == list(range(1, 11))
    assert_allclose(values[[0, 1, 4, 9]], [0.892857, 3.377393, 17.90907, 55.05215], rtol=1e-5)
    assert bounds.asymptotic(ch) == (pytest.approx(25 / 3), 1)
    assert_allclose(bounds.correlated(unsplit(), 4, 1)[1], [1, 4, 9, 16], rtol=1e-7)
    ns, values = bounds.correlated(unsplit(), 10, 2)
    assert list(ns) == [2, 4, 6, 8, 10]
    assert_allclose(values, [3.16, 11.27, 22.75, 37.05, 53.99], rtol=1e-3)


def test_dephasing_closed_forms_to_a_thousand_uses():
    ch, n, noise = channels.par_dephasing(0.95), np.arange(1, 1001), 1 / 0.9**2 - 1
    assert_allclose(bounds.parallel(ch, 1000), n**2 / (1 + n * noise), rtol=1e-6)
    assert np.diff(bounds.adaptive(ch, 1000))[-1] == pytest.approx(1 / noise, rel=1e-5)


@pytest.mark.parametrize(
    ("ch", "size"),
    [
        (channels.per_amp_damping(0.75), 1),  # its step has a kink, after which it is constant
        (random_channel(np.random.default_rng(1), 3, 2, 2), 1),
        (random_channel(np.random.default_rng(2), 4, 4, 2, env_dim=2), 2),
    ],
)
def test_each_step_is_the_exact_optimum_with_one_more_qubit(ch, size):
    _, values = bounds.correlated(ch, 12 * size, size)
    for k in (0, 1, 3, 4, 5, 10):
        exact = qg.exact.adaptive_qfi(ch, size, env_control=True, input_qfi=values[k])
        assert exact.lower <= values[k + 1] <= exact.upper * (1 + 1e-6)


def test_ends_of_the_environment_and_uses_between_blocks():
    rng = np.random.default_rng(3)
    ch, state = random_channel(rng, 4, 4, 2, env_dim=2), random_density(rng, 2)
    ns, values = bounds.correlated(ch, 5, 2, env_state=state, discard_env=True, every_n=True)
    assert list(ns) == [1, 2, 3, 4, 5]
    exact = [qg.exact.adaptive_qfi(ch, n, env_state=state).lower for n in (1, 2, 3)]
    assert_allclose(values[:2], exact[:2], rtol=1e-6)
    assert exact[2] <= values[2]
    ns, some = bounds.correlated(ch, 5, 2, env_state=state, discard_env=True)
    assert list(ns) == [2, 4, 5]
    assert_allclose(some, values[ns - 1], rtol=1e-6)
    assert np.all(values < bounds.correlated(ch, 5, 2, every_n=True)[1])
    ns, values = bounds.correlated(ch, 2, 9, env_state=state)
    assert list(ns) == [2]
    assert values[0] == pytest.approx(
        qg.exact.adaptive_qfi(ch, 2, env_state=state, env_control=(False, True)).value
    )


def test_asymptotic_is_the_slope_of_the_finite_bound():
    ch = channels.correlated_dephasing(0.6, -0.4)
    coefficient, power = bounds.asymptotic(ch, 2)
    assert power == 1
    assert coefficient < bounds.asymptotic(ch)[0]
    late = recursion.one_more(block_of(ch).then(block_of(ch)), np.array([1e6]), None)[0] - 1e6
    assert late / 2 == pytest.approx(coefficient, rel=1e-4)
    # One use in each block is known to the controller, and so is noiseless.
    assert bounds.asymptotic(unsplit(), 2) == (pytest.approx(1 / 4), 2)
    ch = random_channel(np.random.default_rng(4), 3, 3, 2)
    coefficient, power = bounds.asymptotic(ch)
    assert power == 2
    late = recursion.one_more(block_of(ch), np.array([1e14]), None)[0]
    assert (late**0.5 - 1e7) ** 2 == pytest.approx(coefficient, rel=1e-4)


@settings(max_examples=5)
@given(seeds, shapes)
def test_exact_optima_are_ordered_and_under_their_bounds(seed, shape):
    ch = random_channel(np.random.default_rng(seed), *shape)
    parallel, adaptive, superposed = (bound(ch, 2) for bound in FINITE)
    assert_allclose([parallel[0], adaptive[0], superposed[0]], qg.exact.channel_qfi(ch).value, rtol=1e-6)
    side_by_side, in_turn = qg.exact.parallel_qfi(ch, 2), qg.exact.adaptive_qfi(ch, 2)
    assert side_by_side.lower <= min(in_turn.upper, parallel[1])
    assert in_turn.lower <= adaptive[1] <= superposed[1] * (1 + 1e-6)
    assert bounds.correlated(ch, 2, 2)[1][0] == pytest.approx(in_turn.value, rel=1e-6)


@settings(max_examples=5)
@given(seeds, shapes, st.sampled_from([1e-9, 1.0, 1e9]))
def test_neither_the_kraus_representation_nor_the_unit_matters(seed, shape, unit):
    rng = np.random.default_rng(seed)
    ch = random_channel(rng, *shape)
    mix = random_isometry(rng, shape[2] + 2, shape[2])  # linearly dependent, and turning with θ
    turn = rng.normal(size=(len(mix), len(mix)))
    dmix = 30j * (turn + turn.T) @ mix
    dkraus = np.tensordot(mix, ch.dkraus, 1) + np.tensordot(dmix, ch.kraus, 1)
    others = (
        qg.Channel.from_kraus(np.tensordot(mix, ch.kraus, 1), unit * dkraus),
        qg.Channel.from_choi(ch.choi, unit * ch.dchoi, dims=ch.dims),
    )

    def everything(channel):
        return [bounds.asymptotic(channel)[0], *(bound(channel, 2)[-1] for bound in FINITE)]

    expected = np.array(everything(ch)) * unit**2
    for other in others:
        assert_allclose(everything(other), expected, rtol=1e-5)


def test_no_noise_and_full_noise():
    for bound in FINITE:
        values = bound(channels.depolarization(1.0), 30)
        assert np.all(values >= np.arange(1, 31) ** 2)
        assert_allclose(values, np.arange(1, 31) ** 2, rtol=1e-6)
        assert bound(channels.par_dephasing(0.5), 7).tolist() == [0.0] * 7
    assert bounds.asymptotic(channels.par_dephasing(1.0)) == (pytest.approx(1), 2)
    assert bounds.asymptotic(channels.par_amp_damping(0.0)) == (0.0, 1)
    assert not bounds.correlated(channels.depolarization(0.25), 7, 2, discard_env=True)[1].any()


def test_faint_noise_still_makes_the_growth_linear():
    p = 1 - 1e-6
    eta = 2 * p - 1
    for ch, limit in (
        (channels.par_dephasing(p), eta**2 / (1 - eta**2)),
        (channels.par_amp_damping(p), 4 * p / (1 - p)),
    ):
        for form in ch, qg.Channel.from_choi(ch.choi, ch.dchoi):
            assert bounds.asymptotic(form) == (pytest.approx(limit, rel=1e-6), 1)
        assert 399.9 < bounds.adaptive(ch, 20)[-1] < 400


@pytest.mark.parametrize("name", ["par_dephasing", "per_dephasing"])
def test_six_digits_give_the_same_power(name):
    ch, u = getattr(channels, name)(0.7), random_isometry(np.random.default_rng(5), 2, 2)
    typed = qg.Channel.from_kraus(*(np.round(u @ part @ u.conj().T, 6) for part in (ch.kraus, ch.dkraus)))
    coefficient, power = bounds.asymptotic(ch)
    assert bounds.asymptotic(typed) == (pytest.approx(coefficient, rel=1e-4), power)


def test_rtol_decides_whether_a_faint_signal_counts():
    kraus = channels.par_dephasing(0.75).kraus
    ch = qg.Channel.from_kraus(kraus, -0.5j * kraus @ (Z + 1e-6 * np.array([[0, 1], [1, 0]])))
    assert bounds.asymptotic(ch, rtol=1e-5) == (pytest.approx(1 / 3), 1)
    assert bounds.asymptotic(ch, rtol=1e-9) == (pytest.approx(1e-12, rel=1e-3, abs=0), 2)


def test_the_method_for_many_kraus_operators_agrees_with_the_plain_one(monkeypatch):
    ch = random_channel(np.random.default_rng(6), 4, 3, 12)

    def everything():
        reduced.reduce_block.cache_clear()
        return [*bounds.adaptive(ch, 3), *bounds.parallel(ch, 2), *bounds.asymptotic(ch)]

    assert reduced.reduce_block(block_of(ch)).is_wide
    wide = everything()
    monkeypatch.setattr(reduced.Reduced, "is_wide", False)
    assert_allclose(wide, everything(), rtol=1e-7)
    reduced.reduce_block.cache_clear()


@pytest.mark.filterwarnings("ignore:The solver stopped short")  # Clarabel may end just off its own 1e-8
@pytest.mark.parametrize("solver", ["CLARABEL", "scs"])
def test_cvxpy_solvers_agree(solver):
    ch = random_channel(np.random.default_rng(7), 2, 2, 2)
    for bound in bounds.parallel, bounds.adaptive:
        assert_allclose(bound(ch, 3, solver=solver), bound(ch, 3), rtol=1e-5)
    assert_allclose(bounds.correlated(ch, 4, 2, solver=solver)[1], bounds.correlated(ch, 4, 2)[1], rtol=1e-5)
    for ch in channels.par_amp_damping(0.75), channels.per_dephasing(0.75):
        assert_allclose(bounds.asymptotic(ch, solver=solver), bounds.asymptotic(ch), rtol=1e-5)


def test_a_wrong_solver_gives_a_loose_bound_and_a_warning_but_never_a_false_one(monkeypatch):
    rng = np.random.default_rng(8)
    ch = random_channel(rng, 2, 2, 2)

    def everything():
        return np.concatenate(
            [bounds.parallel(ch, 3), bounds.adaptive(ch, 3), bounds.correlated(ch, 4, 2)[1]]
        )

    tight, honest = everything(), programs.minimise

    def sloppy(problem, start, solver):
        variables, excess = honest(problem, start, solver)
        return [0.9 * variable for variable in variables], excess + 0.1

    monkeypatch.setattr(programs, "minimise", sloppy)
    with pytest.warns(RuntimeWarning, match="holds, but may be too high"):
        loose = everything()
    assert np.all(loose >= tight * (1 - 1e-9))
    assert np.any(loose > tight * 1.001)

    monkeypatch.setattr(programs, "minimise", lambda p, start, _: (p.unpack(np.nan * start), start[:, 0]))
    with pytest.raises(qg.SolverError, match="not finite"):
        bounds.adaptive(ch, 2)


def test_the_asymptotic_bound_of_a_comb_is_that_of_its_uses():
    ch = channels.par_amp_damping(0.75)
    assert bounds.asymptotic(ch.kron(ch), teeth=[(2, 2), (2, 2)]) == (pytest.approx(12, rel=1e-5), 1)
    with pytest.raises(qg.ArgumentError, match="teeth must list every input"):
        bounds.asymptotic(ch, teeth=[(2, 2), (2, 2)])
    with pytest.raises(qg.InvalidChannelError, match="backwards"):
        bounds.asymptotic(qg.Channel.from_kraus(np.eye(4)[[0, 2, 1, 3]]), teeth=[(2, 2), (2, 2)])


def test_best_split():
    assert bounds.best_split([1, 4, 5, 7]) == (8, {2: 2})
    assert bounds.best_split([1, 4, 6.5], 7) == (14.5, {3: 1, 2: 2})
    assert bounds.best_split([9, 4], 3, lengths=[5, 2]) == (4, {2: 1})
    qfis = np.random.default_rng(9).random(4) * [1, 2, 3, 4]
    every = (np.array(counts) for counts in np.ndindex(12, 6, 4, 3))
    best = max(counts @ qfis for counts in every if counts @ [1, 2, 3, 4] <= 11)
    assert bounds.best_split(qfis, 11).qfi == pytest.approx(best)


DAMPING, MEMORY = channels.par_amp_damping(0.75), channels.correlated_dephasing(0.75, 0.5)
AT_THE_EDGE = qg.Channel.from_choi(channels.par_dephasing(1).choi, np.fliplr(np.diag([-1.0, 0, 0, -1])))
GROWING = random_channel(np.random.default_rng(0), 2, 4, 1, env_dim=(1, 2))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: bounds.adaptive(DAMPING, 0), qg.ArgumentError, "n must be a whole number"),
        (lambda: bounds.adaptive(np.eye(2), 3), qg.QMetroError, "expected a Channel"),
        (lambda: bounds.adaptive(0.5 * DAMPING, 3), qg.InvalidChannelError, "bounds.adaptive"),
        (lambda: bounds.adaptive(AT_THE_EDGE, 3), qg.InvalidChannelError, "edge of its range"),
        (lambda: bounds.adaptive(DAMPING, 10**12), qg.TooLargeError, "as a list"),
        (lambda: bounds.adaptive(DAMPING, 2, solver="nonesuch"), qg.SolverError, "nonesuch"),
        (lambda: bounds.parallel(MEMORY, 3), qg.ArgumentError, "bounds.correlated"),
        (lambda: bounds.correlated(MEMORY, 4, 1.5), qg.ArgumentError, "block_size"),
        (lambda: bounds.correlated(MEMORY, 40, 20), qg.TooLargeError, "smaller block_size"),
        (lambda: bounds.correlated(MEMORY, 4, 1, env_state=np.eye(3) / 3), qg.QMetroError, "env_state"),
        (lambda: bounds.correlated(MEMORY, 4, 1, discard_env="no"), qg.ArgumentError, "True or False"),
        (lambda: bounds.correlated(GROWING, 4, 2), qg.ArgumentError, "cannot follow itself"),
        (lambda: bounds.asymptotic(DAMPING, 30), qg.TooLargeError, "smaller block_size"),
        (lambda: bounds.asymptotic(DAMPING, rtol=0), qg.ArgumentError, "rtol"),
        (lambda: bounds.of(DAMPING), qg.ArgumentError, "expected a Strategy"),
        (lambda: bounds.best_split([1, -2]), qg.ArgumentError, "negative"),
        (lambda: bounds.best_split([1, 2], lengths=[1]), qg.ArgumentError, "one of each"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call()

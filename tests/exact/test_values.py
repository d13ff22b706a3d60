"""Exact optima against closed forms, tabulated and published values, and the plain SDP."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import random_channel, random_isometry

import qmetro_graph as qg
from benchmarks import published
from qmetro_graph.exact import adaptive_qfi, channel_qfi, parallel_qfi
from qmetro_graph.solvers.exact.costs import Cost

from .support import assert_optimum

DATA = Path(__file__).resolve().parents[3] / "shared" / "data" / "liu2023"

# The optima for n = 1, 2, … at p = 0.75 and c = −0.75: parallel, then adaptive.
TABLE = {
    "par_dephasing": (
        {1: 0.25, 2: 0.510417, 4: 1.048169, 5: 1.322918, 6: 1.600629, 7: 1.880847},
        {2: 0.510417, 3: 0.779227, 4: 1.054791},
    ),
    "par_amp_damping": (
        {1: 0.861561, 2: 2.938776, 4: 8.344691, 5: 11.474129, 6: 14.935615, 7: 18.513211},
        {2: 3.109643, 3: 6.39866},
    ),
    "per_dephasing": ({1: 1, 2: 2.5, 4: 7, 5: 10, 6: 13.5, 7: 17.5}, {2: 3}),
    "per_amp_damping": ({1: 1, 2: 2.728282}, {2: 3.482051}),
    "depolarization": ({1: 0.533333, 2: 1.229206}, {2: 1.264541}),
    "correlated_dephasing": ({1: 0.25, 2: 2.640625}, {2: 2.640625, 3: 3.520493}),
}
ROWS = [
    (name, function, n, value)
    for name, columns in TABLE.items()
    for function, column in zip((parallel_qfi, adaptive_qfi), columns, strict=True)
    for n, value in column.items()
]
seeds = st.integers(0, 2**32 - 1)


@pytest.mark.parametrize(("name", "function", "n", "expected"), ROWS)
def test_table(name, function, n, expected):
    arguments = (0.75, -0.75) if name == "correlated_dephasing" else (0.75,)
    result = function(getattr(qg.channels, name)(*arguments), n)
    assert (result.lower, result.upper) == pytest.approx((expected, expected), rel=1e-6)
    assert result.converged
    if n <= 3:
        assert_optimum(result)


def test_four_adaptive_uses_of_damping():
    assert_optimum(adaptive_qfi(qg.channels.par_amp_damping(0.75), 4), 10.4845, rel=1e-5)


@pytest.mark.parametrize(("name", "floor"), [("par_dephasing", 1.335778), ("par_amp_damping", 15.1954)])
def test_five_adaptive_uses_reach_the_best_known_value(name, floor):
    result = adaptive_qfi(getattr(qg.channels, name)(0.75), 5)
    assert floor <= result.lower <= result.upper <= result.lower * (1 + 1e-6)
    assert result.upper < floor * (1 + 1e-4)


@pytest.mark.skipif(not DATA.is_dir(), reason="the published data are not here")
def test_a_sample_of_the_published_optima():
    errors = published.compare(DATA, every=67)
    assert len(errors) == 15
    assert np.max(np.concatenate(list(errors.values()))) <= 1e-6


def test_the_comparison_notices_a_wrong_value():
    ch = qg.channels.par_amp_damping(0.75)
    assert published.error(ch, "adaptive_2", 3.109643) < 1e-6 < published.error(ch, "adaptive_2", 3.10965)
    assert published.error(ch, "causal_superposition_2", 3.203812) < 1e-6
    assert published.error(ch, "causal_superposition_2", 3.5) > 1e-2


@pytest.mark.parametrize("function", [parallel_qfi, adaptive_qfi])
@pytest.mark.parametrize(
    ("d_in", "d_out", "count", "env", "solver"),
    [(2, 2, 2, 1, "CLARABEL"), (3, 2, 2, 1, "SCS"), (2, 3, 2, 1, "SCS"), (4, 4, 1, 2, None)],
)
def test_the_plain_sdp_agrees(function, d_in, d_out, count, env, solver):
    ch = random_channel(np.random.default_rng(3), d_in, d_out, count, env_dim=env)
    plain = function(ch, 2, method="sdp", solver=solver)
    assert plain.method.startswith(f"sdp ({solver or ''}")
    assert_optimum(plain)
    for method in ("newton", "climb") if function is parallel_qfi else ("newton",):
        result = function(ch, 2, method=method)
        assert result.method == method
        assert_optimum(result, plain.lower)
        assert result.lower <= plain.upper and plain.lower <= result.upper


@pytest.mark.parametrize(
    "ch", [random_channel(np.random.default_rng(8), 2, 3, 3), qg.channels.par_amp_damping(1 - 1e-6)]
)
def test_eliminating_h_from_the_newton_system_changes_nothing(monkeypatch, ch):
    results = []
    for keep_h in (True, False):
        monkeypatch.setattr(Cost, "is_better_than", lambda *_, choice=keep_h: choice)
        results.append(adaptive_qfi(ch, 2))
    assert_optimum(results[1], results[0].lower, rel=1e-7)


@settings(max_examples=12)
@given(seeds, st.integers(2, 3), st.integers(2, 3), st.integers(1, 3))
def test_optima_are_ordered_and_under_their_bounds(seed, d_in, d_out, count):
    ch = random_channel(np.random.default_rng(seed), d_in, d_out, count)
    one, parallel, adaptive = channel_qfi(ch), parallel_qfi(ch, 2), adaptive_qfi(ch, 2)
    for result in (one, parallel, adaptive):
        assert_optimum(result)
    assert 2 * one.lower <= parallel.upper
    assert parallel.lower <= adaptive.upper
    assert parallel.lower <= qg.bounds.parallel(ch, 2)[-1]
    assert adaptive.lower <= qg.bounds.adaptive(ch, 2)[-1]


@settings(max_examples=5)
@given(seeds)
def test_the_see_saw_never_passes_the_optimum(seed):
    ch = random_channel(np.random.default_rng(seed))
    for strategy, function in (
        (qg.strategies.parallel, parallel_qfi),
        (qg.strategies.adaptive, adaptive_qfi),
    ):
        assert 0 < qg.optimize(strategy(ch, 2, 2), seed=0, restarts=1).qfi <= function(ch, 2).upper


@settings(max_examples=8)
@given(seeds, st.integers(2, 5))
def test_another_kraus_representation_changes_nothing(seed, count):
    rng = np.random.default_rng(seed)
    ch = random_channel(rng)
    mixing, turn = random_isometry(rng, count, 2), random_isometry(rng, count, count)
    dmixing = 1j * (turn + turn.conj().T) @ mixing
    dkraus = np.tensordot(mixing, ch.dkraus, 1) + np.tensordot(dmixing, ch.kraus, 1)
    other = qg.Channel.from_kraus(np.tensordot(mixing, ch.kraus, 1), dkraus)
    for function in (parallel_qfi, adaptive_qfi):
        assert_optimum(function(other, 2), function(ch, 2).lower)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_protocol_goes_back_into_a_strategy_by_hand(n):
    ch = random_channel(np.random.default_rng(n))
    result = parallel_qfi(ch, n)
    s = qg.Strategy()
    *probes, ancilla = s.state([2] * n + [result.ancilla_dim], result.state)
    s.measure([*(s.channel(ch, probe) for probe in probes), ancilla])
    assert qg.evaluate(s).qfi == pytest.approx(result.lower, rel=1e-8)

    result = adaptive_qfi(ch, n)
    teeth = [([2] if k else [], [2] if k < n - 1 else [2, result.ancilla_dim]) for k in range(n)]
    s, wires = qg.Strategy(), []
    comb = s.comb(teeth, value=result.comb)
    for k in range(n):
        probe, *rest = comb.tooth(k, wires)
        wires = [s.channel(ch, probe), *rest]
    s.measure(wires)
    assert qg.optimize(s, seed=0).qfi == pytest.approx(result.lower, rel=1e-8)
    assert qg.evaluate(result.strategy()).qfi == pytest.approx(result.lower, rel=1e-8)

"""Orders that are not fixed: each process is valid and has its QFI, and the kinds form a hierarchy."""

import itertools
import math
from functools import reduce

import numpy as np
import pytest
from reference import random_channel

import qmetro_graph as qg
from qmetro_graph.exact import adaptive_qfi, indefinite_qfi, parallel_qfi, superposition_qfi, switch_qfi

from .support import field

KINDS = switch_qfi, superposition_qfi, indefinite_qfi
DAMPING = qg.channels.par_amp_damping(0.75)


def assert_attained(result, uses, rng):
    assert result.converged
    assert result.value == result.lower <= result.upper <= result.lower * (1 + 1e-6)
    weights, vectors = np.linalg.eigh(process := result.process)
    root, both = vectors * np.sqrt(weights.clip(0)), reduce(qg.Channel.kron, uses)
    assert weights[0] > -1e-12 and result.ancilla_dim == len(process)
    output = (root.conj().T @ part @ root for part in (both.choi, both.dchoi))
    assert qg.state_qfi(*output) == pytest.approx(result.lower, rel=1e-6)
    others = reduce(qg.Channel.kron, [random_channel(rng, *ch.dims, 3) for ch in uses])
    assert np.trace(process @ others.choi) == pytest.approx(1, abs=1e-11)


@pytest.mark.parametrize("seed", range(8))
def test_the_hierarchy(seed):
    rng = np.random.default_rng(seed)
    d_in, d_out, rank = [(2, 2, 2), (2, 2, 3), (2, 3, 2), (3, 2, 2)][seed % 4]
    one, other = (random_channel(rng, d_in, d_out, rank) for _ in range(2))
    uses = [one] * 3 if seed == 0 else [one, other if seed > 3 else one]
    found = {kind: kind(uses) for kind in KINDS[d_in != d_out :]}
    for result in found.values():
        assert_attained(result, uses, rng)
    middle = found[superposition_qfi]
    for order in set(itertools.permutations(uses)):
        assert parallel_qfi(order).lower <= adaptive_qfi(order).upper
        assert adaptive_qfi(order).lower <= middle.upper
    assert found.get(switch_qfi, middle).lower <= middle.upper
    assert middle.lower <= found[indefinite_qfi].upper
    assert seed > 3 or middle.lower <= qg.bounds.causal_superposition(one, [len(uses)])[0]


@pytest.mark.parametrize("kind", KINDS[:2])
def test_exchanging_equal_uses_loses_nothing(kind):
    rng = np.random.default_rng(9)
    one, other = random_channel(rng, 2, 2, 2), random_channel(rng, 2, 2, 2)
    again = qg.Channel.from_kraus(one.kraus[::-1], one.dkraus[::-1])
    assert_attained(best := kind([one, other, one]), [one, other, one], rng)
    assert kind([other, again, one]).value == pytest.approx(best.value, rel=1e-6)


def test_the_switch_is_the_best_input_to_its_kraus_operators():
    ch = random_channel(np.random.default_rng(1), 2, 2, 3)
    pairs = list(itertools.product(zip(ch.kraus, ch.dkraus, strict=True), repeat=2))
    first, second = np.diag([1, 0]), np.diag([0, 1])
    kraus = [np.kron(first, a @ b) + np.kron(second, b @ a) for (a, _), (b, _) in pairs]
    dkraus = [
        np.kron(first, a @ db + da @ b) + np.kron(second, b @ da + db @ a) for (a, da), (b, db) in pairs
    ]
    expected = qg.exact.channel_qfi(qg.Channel.from_kraus(kraus, dkraus)).value
    assert switch_qfi(ch, 2).value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_closed_forms_in_any_unit(kind):
    assert kind(qg.channels.par_dephasing(1), 3).value == pytest.approx(9, rel=1e-7)
    assert kind(DAMPING, 1).value == pytest.approx(0.861561, rel=1e-6)
    scaled = qg.Channel.from_kraus(DAMPING.kraus, 1e-12 * DAMPING.dkraus + 3e-12j * DAMPING.kraus)
    assert kind(scaled, 2).value == pytest.approx(1e-24 * kind(DAMPING, 2).value, rel=1e-7, abs=0)
    silent = kind(qg.Channel.from_kraus(DAMPING.kraus), 2)
    assert silent.converged and silent.lower == silent.upper == silent.gap == 0


@pytest.mark.filterwarnings("ignore:The exact optimum is only known")
@pytest.mark.parametrize("kind", KINDS)
def test_any_solver_gives_two_true_sides(kind):
    rough, best = kind(DAMPING, 2, solver="SCS"), kind(DAMPING, 2)
    assert 0.999 * best.lower < rough.lower <= best.upper and best.lower <= rough.upper < 1.001 * best.upper


@pytest.mark.parametrize("kind", KINDS)
def test_refusals(kind):
    for ch, n, error, message in (
        (qg.channels.correlated_dephasing(0.75, 0.5), 2, qg.ArgumentError, "memory, which fixes the order"),
        (field([np.eye(2)]), 2, qg.ArgumentError, "one parameter"),
        (DAMPING, 9, qg.TooLargeError, "9 uses"),
        (DAMPING, math.prod(range(1, 8)), qg.TooLargeError, "5040 uses"),
    ):
        with pytest.raises(error, match=message):
            kind(ch, n)
    with pytest.raises(qg.WiringError, match="one dimension"):
        switch_qfi(qg.channels.erasure(0.9), 2)
    result = kind(DAMPING, 2)
    assert not hasattr(result, "state") and not hasattr(result, "comb")
    with pytest.raises(qg.ArgumentError, match="no fixed order"):
        result.strategy()

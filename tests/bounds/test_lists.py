"""Bounds for a list of n: those of the whole sequence, however far apart the entries are."""

import numpy as np
import pytest
from reference import random_channel

import qmetro_graph as qg
from qmetro_graph import bounds, channels

KINDS = bounds.parallel, bounds.adaptive, bounds.causal_superposition


@pytest.mark.parametrize("kind", KINDS)
def test_a_list_gives_those_entries_in_its_order(kind):
    ch = random_channel(np.random.default_rng(0), 2, 3, 2)
    whole = kind(ch, 12)
    for ns in [12, 1, 5, 5], (7,), np.array([3.0, 2.0]), range(2, 12, 4):
        assert kind(ch, ns) == pytest.approx(whole[np.array(ns, int) - 1], rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_strides_stay_just_above_closed_forms(kind):
    ns = np.array([1, 999, 1234, 10**6])
    ratios = kind(channels.par_dephasing(1), ns) / ns**2
    assert np.all(ratios >= 1) and np.all(ratios < 1 + 2e-6)
    assert kind(channels.par_amp_damping(0.75), [10**6])[0] == pytest.approx(12e6, rel=1e-4)
    assert not kind(qg.Channel.from_kraus(np.eye(2)), [2, 5000]).any()


def test_strides_agree_with_single_steps():
    ch = channels.par_amp_damping(0.99)
    for kind in KINDS[1:]:
        assert kind(ch, [3000, 1500]) == pytest.approx(kind(ch, 3000)[[2999, 1499]], rel=5e-6)


@pytest.mark.parametrize("options", [{}, {"env_state": np.eye(2) / 2, "discard_env": True}])
def test_blocks_along_a_memory(options):
    ch = channels.correlated_dephasing(0.75, -0.75)
    ns, values = bounds.correlated(ch, [5, 1, 4], 2, **options)
    assert ns.tolist() == [5, 1, 4]
    assert values == pytest.approx(bounds.correlated(ch, 5, 2, every_n=True, **options)[1][ns - 1], rel=1e-6)


@pytest.mark.parametrize("ns", [[], [0, 1], [1.5], [[1, 2]], [10**13], "12"])
def test_a_bad_list_is_refused(ns):
    with pytest.raises(qg.ArgumentError, match="bounds.adaptive: .*n"):
        bounds.adaptive(channels.par_dephasing(0.75), ns)

"""Estimators where none exists, and the outputs of separate parts."""

import numpy as np
import pytest
from reference import random_channel

import qmetro_graph as qg


@pytest.mark.filterwarnings("ignore:.*edge of its range")
@pytest.mark.parametrize("povm", [None, [np.diag([1, 0]), np.diag([0, 1])]])
def test_no_estimator_is_offered_at_the_edge_of_the_range(povm):
    def measurement(excited):
        s = qg.Strategy()
        s.measure(s.state(2, np.diag([1 - excited, excited]), dvalue=np.diag([-1, 1])), povm=povm, name="M")
        return qg.optimize(s, seed=0).measurement()

    assert sorted(measurement(1e-9).estimator) == pytest.approx([-1e-9, 1 - 1e-9])
    with pytest.raises(qg.ArgumentError, match="No unbiased estimator exists for 'M'"):
        measurement(0)


@pytest.mark.parametrize("seed", range(3))
def test_a_blind_povm_gives_no_estimator_made_of_rounding(seed):
    s = qg.Strategy()
    probe = s.channel(random_channel(np.random.default_rng(seed), 2, 3), s.state(2, [0.6, 0.8j]))
    s.measure(probe, povm=[0.3 * np.eye(3), 0.7 * np.eye(3)])
    with pytest.raises(qg.ArgumentError, match="no information"):
        qg.optimize(s, seed=0).measurement()


def test_a_small_output_can_be_read_beside_one_that_is_too_large():
    s = qg.Strategy()
    s.measure(s.state([2] * 20, [np.array([1, 0]).reshape(1, 2, 1)] * 20), bond_dim=1, name="large")
    s.measure(s.state(2, np.diag([0.8, 0.2]), dvalue=np.diag([-1, 1])), name="small")
    evaluation = qg.evaluate(s)
    assert np.allclose(evaluation.output("small"), [np.diag([0.8, 0.2]), np.diag([-1, 1])])
    with pytest.raises(qg.TooLargeError, match="'large'"):
        evaluation.output("large")

"""What a user is told after the usual slips with several parameters."""

import numpy as np
import pytest
from reference.several import X, Y, Z

import qmetro_graph as qg
from qmetro_graph.strategies import single

FIELD = qg.channels.signal({"x": X / 2, "z": Z / 2})


def test_the_weight_is_kept_and_printed():
    result = qg.optimize(single(FIELD, 2), weight={"x": 3}, seed=0)
    assert np.array_equal(result.weight, np.diag([3, 0])) and "weight, diagonal" in str(result)
    assert qg.evaluate(result.freeze(), weight=result.weight).cost == pytest.approx(3, rel=1e-5)
    alone = qg.optimize(single(qg.channels.signal(Z)), weight={"theta": 2}, seed=0)
    assert "0.5  (of one run, with weight 2)" in str(alone)


def test_a_simulated_channel_needs_the_same_names():
    result = qg.optimize(single(FIELD, 2, outcomes=4), seed=0, restarts=2)
    for other in (qg.channels.signal({"X": X / 2, "Z": Z / 2}), qg.channels.signal(Z / 2)):
        with pytest.raises(qg.ArgumentError, match="the result's are 'x', 'z'"):
            result.simulate([0.1, 0.1], 100, channel=other)


def test_a_singular_classical_matrix_is_explained():
    bell = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / np.sqrt(2)
    s = qg.Strategy()
    probe, ancilla = s.state([2, 2], bell[0])
    field = qg.channels.signal({"x": X / 2, "y": Y / 2, "z": Z / 2})
    s.measure([s.channel(field, probe), ancilla], povm=[np.outer(own, own) for own in bell])
    assert "dark fringe" in str(result := qg.optimize(s, seed=0))
    assert result.evaluate(field.at([1e-3] * 3)).cost == pytest.approx(3, rel=1e-4)
    s = qg.Strategy()
    s.measure(s.channel(FIELD, s.state(2)), povm=[np.diag([1, 0]), np.diag([0, 1])])
    assert "at least 3 outcomes" in str(qg.optimize(s, seed=0, restarts=1))


@pytest.mark.parametrize(
    "slip",
    [
        lambda: qg.Channel.from_kraus([np.eye(2)], [[-1j * X], [-1j * Z]]),
        lambda: qg.channels.signal([X, Z]),
        lambda: qg.Channel.from_function(lambda theta: [np.eye(2)], [0, 0.1]),
    ],
)
def test_a_list_of_derivatives_asks_for_names(slip):
    with pytest.raises(qg.QMetroError, match="give a mapping from their names"):
        slip()

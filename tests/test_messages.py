"""What users are told: warnings, the kind and the cure of an error, and the rounding of bounds."""

import math
import warnings
from dataclasses import replace

import numpy as np
import pytest

import qmetro_graph as qg

X = np.array([[0, 1], [1, 0]])


def bit_flip(p):
    """A flip whose probability is θ."""
    keep, flip = (np.outer(k.ravel(), k.ravel()) for k in (np.eye(2), X))
    return qg.Channel.from_choi((1 - p) * keep + p * flip, flip - keep)


def with_channel(p):
    s = qg.Strategy()
    s.measure(s.channel(bit_flip(p), s.state(2), name="source"))
    return s


def with_state(p):
    s = qg.Strategy()
    s.measure(s.state(2, np.diag([1 - p, p]), dvalue=np.diag([-1, 1]), name="source"))
    return s


@pytest.mark.parametrize("build", [with_channel, with_state])
def test_optimize_warns_at_the_edge_of_the_range_and_only_there(build):
    with pytest.warns(RuntimeWarning, match="'source'.*edge of its range") as caught:
        qg.optimize(build(0.0), seed=0, restarts=1)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert qg.optimize(build(1e-3), seed=0).qfi == pytest.approx(1 / (1e-3 * 0.999), rel=1e-4)


def test_nan_is_a_bad_argument_in_an_option_and_an_invalid_channel_in_a_channel():
    ch = qg.channels.par_dephasing(0.75)
    with pytest.raises(qg.ArgumentError, match="input_qfi"):
        qg.exact.adaptive_qfi(ch, 1, input_qfi=math.nan)
    for p in (math.nan, 1.5):
        with pytest.raises(qg.InvalidChannelError):
            qg.channels.par_dephasing(p)
    with pytest.raises(qg.InvalidChannelError):
        math.nan * ch


def test_rounded_kraus_operators_are_told_to_give_six_digits():
    ch = qg.channels.per_amp_damping(0.7)
    with pytest.raises(qg.InvalidChannelError, match="six digits"):
        qg.Channel.from_kraus(ch.kraus.round(2), ch.dkraus.round(2))
    qg.Channel.from_kraus(ch.kraus.round(6), ch.dkraus.round(6))
    with pytest.raises(qg.InvalidChannelError, match="missing operator") as caught:
        qg.Channel.from_kraus(ch.kraus[:1])
    assert "digits" not in str(caught.value)


def test_a_circuit_given_as_a_state_points_to_statevector():
    circuit = pytest.importorskip("qiskit").QuantumCircuit(1)
    circuit.h(0)
    with pytest.raises(qg.InvalidChannelError, match="Statevector"):
        qg.Strategy().state(2, circuit)


@pytest.fixture(scope="module")
def table():
    grid = {"p": np.array([0.1, 0.75], "float32")}
    return qg.scan(lambda p: qg.strategies.single(qg.channels.par_amp_damping(p), 2), grid, seed=0)


def test_a_float32_finds_its_point_of_a_scan(table):
    assert table.result(p=np.float32(0.1)) is table[0].result


def test_a_printed_bound_is_never_below_the_bound(table):
    row = table[1]
    assert float(f"{row.bound:.7g}") < row.bound  # so the nearest digit would be too low
    printed = str(table).splitlines()[-1].split()[2]
    assert row.bound <= float(printed) < row.bound + 1e-7
    assert f"<td>{printed}</td>" in table._repr_html_()
    result = qg.Result(row.result._solution)
    result._solution = replace(result._solution, bound=0.900000001)
    assert "0.90000001 " in str(result)
    assert "0.90000001 " in str(qg.bounds.Bound(0.900000001, "adaptive"))

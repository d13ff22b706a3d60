"""A measurement made of readouts, and the forms in which it takes counts."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import qmetro_graph as qg
from qmetro_graph._api.counts import read_counts

from .laws import fringe, measurement, product, random_state, readout

TRINE = np.array([np.outer(v, v) * 2 / 3 for a in np.arange(3) * np.pi / 3 for v in [[np.cos(a), np.sin(a)]]])
Z = np.array([np.diag([1.0, 0]), np.diag([0, 1.0])])
FOUR, TWO = readout(random_state(4, 0)), readout(fringe(1.0))
LOCAL = readout(product(random_state(3, 1), fringe()), povms=(TRINE, Z))


def test_several_readouts_make_their_product():
    basis = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
    m, law = measurement(LOCAL, replace(TWO, basis=basis)), product(random_state(3, 1), fringe(), fringe(1.0))
    joint = readout(law)
    assert m.basis is None and m.fisher_information == pytest.approx(joint.fisher_information)
    assert m.probabilities == pytest.approx(joint.probabilities)
    assert m.estimator == pytest.approx(joint.scores / joint.fisher_information)
    assert m.povm[9] == pytest.approx(
        np.kron(np.kron(TRINE[2], Z[0]), np.outer(basis[:, 1], basis[:, 1].conj()))
    )
    assert m.probabilities_at(0.3) == pytest.approx(law(np.array([[0.3]]))[0])
    assert m.probabilities_at([[0.1], [0.3]])[1, 0] == pytest.approx(m.probabilities_at(0.3))
    assert m.probabilities_at([]).shape == (0, 12)
    counts = np.random.default_rng(0).multinomial(500, m.probabilities_at(0.1))
    assert m.estimate(counts) == pytest.approx(measurement(joint).estimate(counts))
    assert measurement(replace(TWO, basis=basis), FOUR).basis == pytest.approx(np.kron(basis, np.eye(4)))


def test_a_product_past_the_memory_limit_is_refused():
    with pytest.raises(qg.TooLargeError, match="Name one measurement"):
        measurement(*[FOUR] * 40)


def test_changing_a_measurements_arrays_changes_no_readout():
    m = measurement(TWO)
    m.probabilities[:], m.basis[:] = 0, 0
    assert TWO.probabilities.all() and TWO.basis.any()


def test_without_a_prior_an_unbiased_estimator_must_exist():
    with pytest.raises(qg.ArgumentError, match="no information"):
        measurement(readout(fringe(0.0)))
    with pytest.raises(qg.ArgumentError, match="No unbiased estimator"):
        measurement(replace(TWO, scores=np.array([1.0, 0.0])))


@pytest.mark.parametrize("delta", ["0.1", None, np.nan, 1j, [0.1, [0.2]]])
def test_a_bad_delta_is_named(delta):
    with pytest.raises(qg.ArgumentError, match="delta"):
        measurement(TWO).probabilities_at(delta)


@pytest.mark.parametrize(
    "counts",
    [
        [5, 7, 0, 2],
        np.array([[5], [7], [0], [2]], np.uint8),
        np.array([5, 7, 0, 2]) / 14 * 14,
        dict(a=5, b=7, c=0, d=2).values(),
        {3: 2, 0: 5, np.int64(1): 7.0},
        {(0,): 5, (1,): 7, (3,): 2},
        Counter([0] * 5 + [1] * 7 + [3] * 2),
        pd.Series([1] * 7 + [0] * 5 + [3] * 2).value_counts(),
        pd.Series([5, 7, 0, 2]),
        pd.Series({"11": 2, "00": 5, "01": 7}),
        {"0 0": 5, "0 1": 3, "01": 4, "1 1": 2},
        {"0x0": 5, "0x1": 7, "0x3": 2},
    ],
)
def test_every_form_of_counts_is_the_same(counts):
    assert list(read_counts(counts, [FOUR])) == [5, 7, 0, 2]


def test_qiskits_own_counts():
    from qiskit import QuantumCircuit
    from qiskit.primitives import StatevectorSampler
    from qiskit.result import Counts

    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.measure_all()
    sampled = StatevectorSampler().run([circuit], shots=9).result()[0].data.meas
    counts = Counts({"0x1": 9}, creg_sizes=[["a", 1], ["b", 1]], memory_slots=2)
    for form in (sampled.get_counts(), sampled.get_int_counts(), counts, counts.hex_outcomes()):
        assert list(read_counts(form, [FOUR])) == [0, 9, 0, 0]


@pytest.mark.parametrize("key", ["10 0 01", "0x11", (2, 0, 1), 17])
def test_bits_run_over_readouts_and_povms_from_the_left(key):
    expected = [0, 0, 0, 0, 3, 0] + [0, 3, 0, 0]
    assert list(read_counts({key: 3, "11000": 0}, [LOCAL, FOUR])) == expected
    table = 3 * (np.arange(24) == 17)
    for shape in [(24,), (6, 4), (3, 2, 4)]:
        assert list(read_counts(table.reshape(shape), [LOCAL, FOUR])) == expected


def test_bits_are_not_the_number_of_an_outcome_where_a_povm_leaves_some_unused():
    own = readout(product(fringe(), random_state(3, 1)), povms=(Z, TRINE))
    assert list(read_counts({"100": 1, "0x4": 1, 4: 7}, [own])) == [0, 0, 0, 2, 7, 0]


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        ([1, 2, 3], "3 entries, but this measurement has 6 outcomes"),
        (np.ones((2, 3)), r"shape \(2, 3\)"),
        ([1, -2, 3, 4, 5, 6], "-2 for the outcome 1, which is negative"),
        ({"001": 2.5}, "'001', which is not a whole number"),
        ([0] * 6, "all zero"),
        ({}, "empty"),
        ([1, np.nan, 1, 1, 1, 1], "NaN"),
        ({0: np.inf}, "infinite"),
        ([0.1, 0.2, 0.3, 0.4, 0, 0], "frequencies"),
        ({"000": 0.5, "001": 0.5}, "frequencies"),
        ({6: 1}, "unknown outcome 6"),
        ({-1: 1}, "unknown outcome -1"),
        ({"110": 1}, "unknown outcome '110'"),
        ({"0xff": 1}, "unknown outcome"),
        ({(0, 2): 1}, "unknown outcome"),
        ({"01": 1}, "2 bits, but this measurement has 3"),
        ({"up": 1}, "no string of bits"),
        ({(0, 1, 0): 1}, "tuple of 2"),
        ({0.5: 1}, "whole number"),
        ({0: "3"}, "as numbers"),
        ({0: [1, 2]}, "one count for each outcome"),
        (["000", "001"], "as numbers"),
        ([1j] * 6, "as numbers"),
        ([10**30] * 6, "the most is"),
        (None, "one count for each outcome"),
        (7, "one count for each outcome"),
    ],
)
def test_bad_counts_get_their_cause(counts, cause):
    with pytest.raises(qg.ArgumentError, match=cause):
        measurement(LOCAL).estimate(counts)

"""`evaluate`: the QFI and the output of a protocol with nothing left to choose."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import fisher_information, random_strategy, random_tensors
from reference.engine import as_result
from reference.shapes import OTHER, QUBIT

import qmetro_graph as qg
from qmetro_graph.strategies import adaptive, parallel

PLUS = np.ones(2) / 2**0.5


def ramsey(ch, n, bond_dim=None):
    s = qg.Strategy()
    wires = s.state([2] * n, [PLUS.reshape(1, 2, 1)] * n)
    s.measure([s.channel(ch, wire) for wire in wires], bond_dim=bond_dim, name="out")
    return s


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_the_qfi_is_that_of_the_dense_simulation(seed):
    strategy = random_strategy(seed)
    tensors = random_tensors(strategy, np.random.default_rng(seed))
    found = qg.evaluate(as_result(strategy, tensors).freeze())
    assert found.exact
    assert float(found) == pytest.approx(fisher_information(strategy, tensors), rel=1e-8, abs=1e-14)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_output_is_in_the_unit_of_theta(unit):
    ch = qg.Channel.from_kraus(QUBIT.kraus, unit * QUBIT.dkraus)
    found, (rho, drho) = qg.evaluate(ramsey(ch, 1)), QUBIT(PLUS)
    np.testing.assert_allclose((found.rho, found.drho / unit), (rho, drho), rtol=0, atol=1e-13)
    assert found.qfi / unit**2 == pytest.approx(qg.state_qfi(rho, drho), rel=1e-10)


def test_components_multiply_in_the_order_of_writing():
    s = qg.Strategy()
    for name, ch in (("z", QUBIT), ("a", OTHER)):
        s.measure(s.channel(ch, s.state(2, PLUS)), name=name)
    found, (rho, drho) = qg.evaluate(s), QUBIT.kron(OTHER)(np.kron(PLUS, PLUS))
    np.testing.assert_allclose((found.rho, found.drho), (rho, drho), rtol=0, atol=1e-13)
    assert found.qfi == pytest.approx(qg.state_qfi(rho, drho), rel=1e-10)
    found.output("a")[0][:] = 0
    np.testing.assert_allclose(found.output("a"), OTHER(PLUS), rtol=0, atol=1e-13)
    with pytest.raises(qg.ArgumentError, match="no measurement named 'b'"):
        found.output("b")


def test_an_output_too_large_to_hold_is_evaluated_by_its_mpo():
    found = qg.evaluate(ramsey(qg.channels.par_dephasing(0.75), 40, bond_dim=2))
    assert not found.exact
    assert found.qfi == pytest.approx(40 * 0.25, rel=1e-5)
    with pytest.raises(qg.TooLargeError):
        _ = found.rho


def test_a_result_evaluates_to_its_own_qfi_and_on_another_channel():
    result = qg.optimize(adaptive(QUBIT, 3, 2), seed=0, restarts=1, tol=1e-2)
    assert result.evaluate().qfi == pytest.approx(result.qfi, rel=1e-9)
    expected = fisher_information(adaptive(OTHER, 3, 2), result._solution.tensors)
    assert result.evaluate(OTHER).qfi == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("n", [4, 16])
def test_evaluating_a_result_with_an_mpo_never_gives_less(n):
    result = qg.optimize(parallel(QUBIT, n, 1, 2, 2), seed=0, restarts=1, tol=1e-2)
    assert result.evaluate().qfi >= result.qfi * (1 - 1e-9)


def test_a_compiled_program_is_evaluated_too():
    assert qg.evaluate(qg.compile(ramsey(QUBIT, 2))).qfi == qg.evaluate(ramsey(QUBIT, 2)).qfi


def test_what_is_still_variable_is_named():
    with pytest.raises(qg.ArgumentError, match="rho0.*C0.*optimize"):
        qg.evaluate(adaptive(QUBIT, 2))
    with pytest.raises(qg.ArgumentError, match="expects a Strategy"):
        qg.evaluate(QUBIT)

"""On random DAGs, the flat program computes what a dense simulation and a plain contraction do."""

from contextlib import nullcontext
from itertools import islice

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from reference import random_strategy, random_tensors, shuffled, simulate
from reference.engine import as_result, attained, environments, factored, machines, random_point, tensors_at
from reference.shapes import FAMILIES
from reference.values import gaussian, random_channel

import qmetro_graph as qg
from qmetro_graph.compiler.network import Role
from qmetro_graph.solvers.seesaw.ascent import Sweeps, quasi_newton
from qmetro_graph.solvers.seesaw.presld import dense_sld

seeds = st.integers(0, 10**6)


@pytest.fixture(autouse=True, scope="module", params=[nullcontext, factored], ids=["by cost", "factored"])
def _both_forms(request):
    with request.param():
        yield


@settings(max_examples=100)
@given(seeds)
def test_the_compiled_value_is_that_of_the_dense_simulation(seed):
    strategy, rng = random_strategy(seed), np.random.default_rng(seed)
    value, tensors = 0.0, {}
    for machine in machines(strategy):
        x = random_point(machine, rng)
        value += machine.value(x) * machine.routine.network.unit**2
        tensors |= tensors_at(machine, x)
    assert value == pytest.approx(attained(strategy, tensors), rel=1e-6, abs=1e-12)  # the search's ridge


@settings(max_examples=40)
@given(seeds)
def test_the_output_is_the_dense_one_and_its_derivative_a_finite_difference(seed):
    h = 1e-5
    tensors = random_tensors(random_strategy(seed), np.random.default_rng(seed))
    strategies = [as_result(random_strategy(seed, theta), tensors).freeze() for theta in (0.0, -h, h)]
    here, before, after = map(qg.evaluate, strategies)
    for name, rho, drho in simulate(strategies[0]):
        np.testing.assert_allclose(here.output(name), (rho, drho), rtol=0, atol=1e-11)
        difference = (after.output(name)[0] - before.output(name)[0]) / (2 * h)
        np.testing.assert_allclose(here.output(name)[1], difference, rtol=0, atol=1e-7)


@settings(max_examples=60)
@given(seeds)
@example(801)  # these three have an output of low rank, whose pre-SLD magnifies rounding
@example(804)
@example(2608)
def test_the_gradient_is_a_finite_difference_along_the_constraints(seed):
    rng, h = np.random.default_rng(seed), 1e-5
    for machine in machines(random_strategy(seed)):
        x = random_point(machine, rng)
        value, (gradient, curvature) = machine.differentiate(x)
        assert value == pytest.approx(machine.value(x), rel=1e-12, abs=1e-15)
        assert np.all(curvature >= 0)
        for direction in rng.normal(size=(3, x.size)) / np.sqrt(max(x.size, 1)):
            ahead, behind = x + h * direction, x - h * direction
            assert machine.retract(ahead) and machine.retract(behind)
            difference = machine.value(ahead) - machine.value(behind)
            scale = abs(value) + np.linalg.norm(gradient)
            assert gradient @ (ahead - behind) == pytest.approx(difference, abs=h * (1e-6 * scale + 1e-9))


def test_the_pre_sld_of_an_output_of_low_rank_is_hermitian():
    rng = np.random.default_rng(0)
    ket, slope = gaussian(rng, 2, 6)
    rho, half = np.outer(ket, ket.conj()), np.outer(slope, ket.conj())
    sld, _ = dense_sld(*(m.real + m.imag for m in (rho, half + half.conj().T)), True)
    np.testing.assert_allclose(sld, sld.conj().T, rtol=0, atol=1e-14)


def check_environments(strategy, rng):
    for machine in machines(strategy):
        network, schedules = machine.routine.network, machine.routine.schedules
        for schedule in (schedules.fall, schedules.sweep):
            seen = set()
            for site, computed, expected in environments(machine, schedule, random_point(machine, rng)):
                seen.add(site)
                tolerance = 1e-9 * (1 + np.abs(expected).max())
                np.testing.assert_allclose(computed, expected, rtol=0, atol=tolerance, err_msg=f"site {site}")
            assert seen == {i for i, site in enumerate(network.sites) if site.shape.role != Role.FIXED}


@settings(max_examples=40)
@given(seeds)
def test_every_environment_is_a_one_shot_contraction(seed):
    check_environments(random_strategy(seed), np.random.default_rng(seed))


@pytest.mark.parametrize("family", ["collisional with memory", "reversed MPO", "interleaved", "tied"])
def test_every_environment_of_a_chain_is_a_one_shot_contraction(family):
    check_environments(FAMILIES[family](4), np.random.default_rng(0))


@given(seeds)
def test_no_instruction_reads_what_an_earlier_call_left_behind(seed):
    rng = np.random.default_rng(seed)
    for used, fresh in zip(machines(random_strategy(seed)), machines(random_strategy(seed)), strict=True):
        other, x = random_point(used, rng), random_point(used, rng)
        used.sweep(other), used.differentiate(other), used.fit(other), used.outputs(other)
        np.testing.assert_array_equal(used.differentiate(x)[1], fresh.differentiate(x)[1])
        assert used.sweep(x.copy()) == fresh.sweep(x.copy())


@settings(max_examples=40)
@given(seeds)
def test_neither_order_nor_names_reach_the_program(seed):
    strategy, names = random_strategy(seed, without={"components"}), {}
    (first,) = qg.compile(strategy)._routines
    (second,) = qg.compile(shuffled(strategy, np.random.default_rng(seed), names))._routines
    assert [names.get(site.node, "") for site in first.network.sites] == [
        s.node for s in second.network.sites
    ]
    assert first.network.links == second.network.links
    np.testing.assert_array_equal(first.schedules.sweep, second.schedules.sweep)


@given(seeds)
def test_shuffled_components_give_the_same_outputs(seed):
    rng, names = np.random.default_rng(seed), {}
    strategy = random_strategy(seed, without={"mpo"})
    fixed = as_result(strategy, random_tensors(strategy, rng)).freeze()
    first, second = qg.evaluate(fixed), qg.evaluate(shuffled(fixed, rng, names))
    assert second.qfi == pytest.approx(first.qfi, rel=1e-9)
    for name, *_ in simulate(fixed):
        np.testing.assert_allclose(second.output(names[name]), first.output(name), rtol=0, atol=1e-12)


@settings(max_examples=60)
@given(seeds)
@example(743)  # a state whose environment has equal eigenvalues
def test_a_sweep_never_lowers_the_value_and_reports_the_one_it_reached(seed):
    for machine in machines(random_strategy(seed)):
        x = random_point(machine, np.random.default_rng(seed))
        value = machine.value(x)
        for step in (machine.fit, *[machine.sweep] * 5):
            reached = step(x)
            assert reached >= value - 1e-8 * abs(value) - 1e-14
            value = machine.value(x)
            assert reached == pytest.approx(value, rel=1e-7, abs=1e-14)


@pytest.mark.parametrize("ascent", [Sweeps, quasi_newton])
@given(seed=seeds)
@example(seed=6304)  # a state whose environment has equal eigenvalues
@example(seed=13)  # a unital control that comes close to a unitary
def test_an_ascent_never_lowers_the_value_and_keeps_the_constraints(ascent, seed):
    for machine in machines(random_strategy(seed)):
        x = random_point(machine, np.random.default_rng(seed))
        value = machine.value(x)
        for reached in islice(ascent(machine, x), 10):
            assert reached >= value - 1e-8 * abs(value) - 1e-14
            value, tidied = reached, x.copy()
            assert machine.retract(tidied)
            np.testing.assert_allclose(tidied, x, rtol=0, atol=1e-9)
            assert machine.value(x) == pytest.approx(value, rel=1e-7, abs=1e-14)


@pytest.mark.parametrize("middle", [[3], [2, 3]])
def test_a_comb_given_as_one_matrix_may_feed_itself(middle):
    rng, size = np.random.default_rng(0), int(np.prod(middle))
    first, second = random_channel(rng, 2, size), random_channel(rng, size, 2)
    both, whole = first.kron(second), second @ first
    s = qg.Strategy()
    comb = s.comb([([2], middle), (middle, [2])], both.choi, dvalue=both.dchoi)
    probe, ancilla = s.state([2, 2])
    s.measure([*comb.tooth(1, comb.tooth(0, [probe])), ancilla])
    result = qg.optimize(s, seed=0)
    assert result.qfi == pytest.approx(qg.exact.channel_qfi(whole).value, rel=1e-4)
    assert result.qfi <= result.bound and result.evaluate().qfi == pytest.approx(result.qfi)
    assert qg.optimize(s, init=result, seed=1).qfi >= result.qfi * (1 - 1e-9)

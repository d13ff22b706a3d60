"""Every form of `init`. With `max_time=0` the result is the start itself, so its value can be seen."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from reference import (
    dense_chain,
    fisher_information,
    random_channel,
    random_kraus,
    random_strategy,
    random_tensors,
    shuffled,
)
from reference.engine import as_result, attained
from reference.shapes import MEMORY, QUBIT
from reference.validity import assert_attained, assert_valid
from reference.values import gaussian

import qmetro_graph as qg
from qmetro_graph.solvers.seesaw.embed import hermitian_sites
from qmetro_graph.strategies import adaptive, collisional, comb, parallel, single

DAMPING = qg.channels.par_amp_damping(0.75)
DEPHASING = qg.channels.par_dephasing(0.75)
NARROWING = random_channel(np.random.default_rng(6), 3, 2)


def solved(strategy, **options):
    return qg.optimize(strategy, **{"seed": 0, "restarts": 2, "tol": 1e-3} | options)


def start_of(strategy, init):
    result = qg.optimize(strategy, seed=0, init=init, max_time=0)
    assert_valid(result)
    return result


@settings(max_examples=60)
@given(st.integers(0, 10**6))
@example(2412)  # a comb with more memory than it can use
def test_any_valid_tensors_are_a_start_that_keeps_their_value(seed):
    strategy = random_strategy(seed)
    tensors = random_tensors(strategy, np.random.default_rng(seed))
    start = start_of(strategy, as_result(strategy, tensors))
    assert_attained(start)
    assert start.qfi >= attained(strategy, tensors) - 1e-8 * start.qfi - 1e-14
    graph = strategy._freeze()
    found = fisher_information(graph, start._solution.tensors)
    assert found == pytest.approx(fisher_information(graph, tensors), rel=1e-8, abs=1e-14)


@given(st.integers(0, 10**6))
def test_a_result_starts_the_same_graph_under_other_names(seed):
    strategy = random_strategy(seed, without={"components"})
    earlier = solved(strategy, restarts=1, tol=0.1)
    assert (
        start_of(shuffled(strategy, np.random.default_rng(seed)), earlier).qfi
        >= earlier.qfi * (1 - 1e-8) - 1e-14
    )


ENLARGED = {
    "no ancilla to one": (single(QUBIT), single(QUBIT, 2)),
    "adaptive, 1 to 2": (adaptive(QUBIT, 4), adaptive(QUBIT, 4, 2)),
    "adaptive, 2 to 3": (adaptive(NARROWING, 3, 2), adaptive(NARROWING, 3, 3)),
    "adaptive with memory": (adaptive(MEMORY, 3), adaptive(MEMORY, 3, 2)),
    "repeated cells": (adaptive(QUBIT, 20), adaptive(QUBIT, 20, 2)),
    "tied": (adaptive(QUBIT, 4, 2, tied=True), adaptive(QUBIT, 4, 3, tied=True)),
    "tied to untied": (adaptive(QUBIT, 4, 2, tied=True), adaptive(QUBIT, 4, 2)),
    "unital": (adaptive(QUBIT, 3, kind="unital"), adaptive(QUBIT, 3, 2, kind="unital")),
    "unitary": (adaptive(QUBIT, 3, 2, kind="unitary"), adaptive(QUBIT, 3, 3, kind="unitary")),
    "unitary to unital": (adaptive(QUBIT, 3, 2, kind="unitary"), adaptive(QUBIT, 3, 2, kind="unital")),
    "unital to any": (adaptive(QUBIT, 3, 2, kind="unital"), adaptive(QUBIT, 3, 2)),
    "comb": (comb(QUBIT, 2), comb(QUBIT, 2, 2)),
    "bonds": (parallel(QUBIT, 5, 1, 1, 2), parallel(QUBIT, 5, 1, 3, 4)),
    "MPS ancilla": (parallel(QUBIT, 4, 1, 2, 2), parallel(QUBIT, 4, 2, 2, 2)),
    "MPS ancilla, 2 to 3": (parallel(QUBIT, 3, 2, 2, 2), parallel(QUBIT, 3, 3, 2, 3)),
    "MPS to dense": (parallel(QUBIT, 3, 1, 2, 2), parallel(QUBIT, 3, 2)),
    "dense to MPS": (parallel(QUBIT, 3), parallel(QUBIT, 3, 1, 2, 4)),
    "collisional bonds": (collisional(QUBIT, 4, 2, 1, 2), collisional(QUBIT, 4, 2, 2, 3)),
    "collisional, 1 to 2": (collisional(QUBIT, 3, 1, 2, 2), collisional(QUBIT, 3, 2, 2, 2)),
    "collisional, 2 to 3": (collisional(QUBIT, 3, 2, 2, 2), collisional(QUBIT, 3, 3, 2, 2)),
}


@pytest.mark.parametrize("case", ENLARGED)
def test_enlarging_never_loses_value(case):
    small, large = ENLARGED[case]
    earlier = solved(small)
    assert start_of(large, earlier).qfi >= earlier.qfi * (1 - 1e-9)
    later = solved(large, init=earlier, restarts=1, tol=1e-2)
    assert_attained(later)
    assert later.qfi >= earlier.qfi * (1 - 1e-9)


def test_a_warm_start_puts_a_new_ancilla_to_use():
    later = qg.optimize(single(DAMPING, 2), seed=0, restarts=1, init=solved(single(DAMPING)))
    assert later.qfi == pytest.approx(0.861561, rel=1e-4)


@pytest.mark.parametrize(
    "build",
    [
        lambda n: adaptive(DAMPING, n, 2),
        lambda n: adaptive(DAMPING, n, 2, tied=True),
        lambda n: parallel(DEPHASING, n, 1, 2, 2),
        lambda n: parallel(DEPHASING, n, 2, 2, 2),
        lambda n: collisional(DEPHASING, n, 2, 2, 2),
    ],
    ids=["adaptive", "tied", "parallel", "parallel with ancilla", "collisional"],
)
@pytest.mark.parametrize(("short", "long"), [(1, 3), (2, 3), (5, 6), (6, 14)])
def test_a_result_with_fewer_uses_is_a_start(build, short, long):
    earlier = solved(build(short))
    later = solved(build(long), init=earlier, restarts=1, tol=1e-2)
    assert_valid(later)
    assert later.qfi > 1.05 * earlier.qfi


@pytest.mark.parametrize("build", [lambda n: parallel(DAMPING, n, 2), lambda n: comb(DAMPING, n, 2)])
def test_a_dense_result_with_fewer_uses_is_a_start(build):
    earlier = solved(build(2))
    later = solved(build(3), init=earlier, restarts=1, tol=1e-2)
    assert_attained(later)
    assert later.qfi > 1.05 * earlier.qfi


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_start_keeps_its_value_in_any_unit(unit):
    strategy = parallel(qg.Channel.from_kraus(QUBIT.kraus, unit * QUBIT.dkraus), 4, 1, 2, 2)
    earlier = solved(strategy)
    assert start_of(strategy, earlier).qfi >= earlier.qfi * (1 - 1e-9)


def test_a_loaded_result_is_a_start(tmp_path):
    earlier = solved(collisional(QUBIT, 3))
    earlier.save(tmp_path / "result.npz")
    assert start_of(earlier.strategy, qg.load(tmp_path / "result.npz")).qfi >= earlier.qfi * (1 - 1e-9)


@pytest.mark.parametrize("state", ["ket", "choi"])
@pytest.mark.parametrize("control", ["kraus", "choi", "channel"])
def test_a_mapping_takes_what_a_result_hands_out(state, control):
    earlier = solved(adaptive(NARROWING, 3, 2))
    init = {name: getattr(earlier, control)(name) for name in ("C0", "C1")}
    init |= {"rho0": getattr(earlier, state)("rho0"), "measurement": earlier.sld()}
    assert start_of(earlier.strategy, init).qfi == pytest.approx(earlier.qfi, rel=1e-9)


@pytest.mark.parametrize("form", ["choi", "teeth"])
def test_a_mapping_takes_a_comb(form):
    earlier = solved(comb(QUBIT, 2, 2))
    init = {"comb": getattr(earlier, form)("comb")}
    assert start_of(earlier.strategy, init).qfi == pytest.approx(earlier.qfi, rel=1e-7)


@pytest.mark.parametrize(("state", "pre_sld"), [("mps", "mpo"), ("ket", "sld")])
def test_a_mapping_takes_chains_as_sites_or_dense(state, pre_sld):
    earlier = solved(parallel(QUBIT, 4, 1, 2, 2))
    init = {"rho0": getattr(earlier, state)("rho0"), "measurement": getattr(earlier, pre_sld)("measurement")}
    assert start_of(earlier.strategy, init).qfi == pytest.approx(earlier.qfi, rel=1e-2)
    assert start_of(earlier.strategy, init).qfi >= earlier.qfi * (1 - 1e-9)


def test_an_mpo_start_may_be_in_any_gauge():
    """Sites need not be Hermitian one by one."""
    earlier = solved(parallel(QUBIT, 4, 1, 2, 2))
    sites, rng = earlier.mpo(), np.random.default_rng(0)
    for k in range(3):
        gauge = gaussian(rng, 2, 2)
        sites[k], sites[k + 1] = sites[k] @ gauge, np.tensordot(np.linalg.inv(gauge), sites[k + 1], 1)
    np.testing.assert_allclose(dense_chain(hermitian_sites(sites)), earlier.sld(), rtol=0, atol=1e-10)
    start = start_of(earlier.strategy, {"rho0": earlier.mps(), "measurement": sites})
    assert start.qfi >= earlier.qfi * (1 - 1e-9)


def test_a_mapping_may_cover_some_nodes_in_plain_lists():
    start = start_of(adaptive(QUBIT, 3), {"rho0": [0, 1], "C1": [[0, 1], [1, 0]]})
    np.testing.assert_allclose(start.choi("rho0"), [[0, 0], [0, 1]], atol=1e-12)
    np.testing.assert_allclose(start.kraus("C1"), [[[0, 1], [1, 0]]], atol=1e-12)


@pytest.mark.parametrize("name", ["C1", "C"])
def test_one_value_starts_all_tied_controls(name):
    kraus = random_kraus(np.random.default_rng(0), 2, 2, 4)
    start = start_of(adaptive(QUBIT, 5, tied=True), {name: kraus})
    np.testing.assert_allclose(start.choi("C3"), qg.Channel.from_kraus(kraus).choi, atol=1e-12)


def test_a_control_of_full_rank_starts_a_long_chain():
    init = {"C3": random_kraus(np.random.default_rng(0), 2, 2, 4)}
    assert_attained(solved(adaptive(QUBIT, 24), init=init))


def test_a_start_without_information_is_left():
    result = qg.optimize(single(DEPHASING), seed=0, restarts=1, init={"rho0": [1, 0]})
    assert result.qfi == pytest.approx(0.25, rel=1e-5)


def test_an_empty_mapping_is_no_start():
    assert solved(adaptive(QUBIT, 2), init={}).history == solved(adaptive(QUBIT, 2)).history


@pytest.mark.parametrize(
    ("init", "message"),
    [
        ([1, 0], "init must be a Result or a mapping"),
        ({"C9": np.eye(2)}, "'C9'.*no node.*C0"),
        ({"rho0": [1, 0, 0]}, "rho0"),
        ({"rho0": [0, 0]}, "rho0.*ket of norm 0"),
        ({"rho0": [1, 1]}, "rho0.*ket of norm 1.41"),
        ({"rho0": [np.nan, 1]}, "rho0"),
        ({"rho0": None}, "rho0"),
        ({"C0": np.eye(3)}, "C0"),
        ({"C0": 0.5 * np.eye(2)}, "C0"),
        ({"C0": DAMPING.kraus}, "C0.*unital"),
        ({"C0": "identity"}, "C0"),
        ({"measurement": np.eye(3)}, "measurement"),
    ],
)
def test_a_bad_value_is_named(init, message):
    with pytest.raises(qg.QMetroError, match=message) as caught:
        qg.optimize(adaptive(QUBIT, 2, kind="unital"), init=init)
    assert isinstance(caught.value, ValueError)


def test_a_fixed_node_takes_no_start():
    with pytest.raises(qg.ArgumentError, match="'env_state', which is fixed"):
        qg.optimize(single(MEMORY), init={"env_state": [1, 0]})


@pytest.mark.parametrize(
    ("large", "small", "message"),
    [
        (adaptive(QUBIT, 2, 3), adaptive(QUBIT, 2, 2), "do not lie within"),
        (parallel(QUBIT, 4, 1, 3, 2), parallel(QUBIT, 4, 1, 2, 2), "bond of 3"),
        (adaptive(QUBIT, 2), adaptive(QUBIT, 2, kind="unitary"), "it is unitary"),
    ],
)
def test_a_larger_result_is_refused(large, small, message):
    with pytest.raises(qg.ArgumentError, match=f"init does not fit node .*{message}"):
        qg.optimize(small, init=solved(large, restarts=1, tol=0.1))

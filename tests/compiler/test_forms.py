"""Large tensors are kept factored where that is cheaper, and no number depends on the form."""

import math
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import random_channel, random_density, random_kraus, random_strategy, random_tensors
from reference.engine import as_result, attained, factored, machines, random_point, tensors_at
from reference.shapes import QUBIT
from reference.turning import turning
from reference.values import gaussian

import qmetro_graph as qg
from qmetro_graph._engine.register import register_at
from qmetro_graph.compiler.network import Form
from qmetro_graph.compiler.program import compile_graph
from qmetro_graph.solvers.seesaw.machine import Machine
from qmetro_graph.solvers.seesaw.objective import PreQfi
from qmetro_graph.strategies import adaptive, parallel


def forms_of(strategy):
    """By role, the forms other than the fused one."""
    (routine,) = qg.compile(strategy)._routines
    return {(routine.network.sites[i].shape.role.name, form) for i, form in routine.plan.forms.items()}


def shifts(rng, levels, is_shuffled=False):
    """Sparse, complex and non-unital: operator k lowers by k, and the signal follows."""
    weights = np.tril(gaussian(rng, levels, levels))
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    kraus = np.array([np.diag(weights[k:, k], k) for k in range(levels)])
    kraus = kraus[:, rng.permutation(levels)] if is_shuffled else kraus
    return qg.Channel.from_kraus(kraus, -1j * rng.normal(size=(levels, 1)) * kraus)


def wide_mpo(rng):
    s = qg.Strategy()
    wires = [s.channel(random_channel(rng, 2, 3), s.state(2, random_density(rng, 2))) for _ in range(5)]
    s.measure(wires, bond_dim=40)
    return s


LARGE = {
    "MPS": (lambda rng: parallel(random_channel(rng, 3, 2), 7, 1, 16, 2), ("MPS", Form.FACTORED)),
    "MPO": (wide_mpo, ("MPO", Form.FACTORED)),
    "control": (lambda rng: adaptive(random_channel(rng, 2, 3), 3, 6), ("CPTP", Form.FACTORED)),
    "dense channel": (lambda rng: parallel(random_channel(rng, 20, 17, 3), 1, 2), ("FIXED", Form.FACTORED)),
    "sparse channel": (lambda rng: parallel(shifts(rng, 24), 1, 2), ("FIXED", Form.SPARSE)),
    "scattered channel": (lambda rng: parallel(shifts(rng, 24, True), 1, 2), ("FIXED", Form.SPARSE)),
}


@pytest.mark.parametrize("name", LARGE)
def test_a_large_tensor_is_factored_and_its_updates_attain_what_they_report(name):
    rng, (build, form) = np.random.default_rng(0), LARGE[name]
    strategy = build(rng)
    assert form in forms_of(strategy)
    assert f"as {form[1].value} (" in qg.compile(strategy).report()
    (machine,) = machines(strategy)
    x = random_point(machine, rng)
    values = [machine.value(x), *(machine.sweep(x) for _ in range(3))]
    assert np.all(np.diff(values) > 0)
    expected = attained(strategy, tensors_at(machine, x))
    assert values[-1] * machine.routine.network.unit**2 == pytest.approx(expected, rel=1e-7)


def test_small_tensors_stay_fused():
    assert not forms_of(adaptive(QUBIT, 10, 2)) | forms_of(parallel(QUBIT, 10, 2, 2, 4))


def test_the_cost_of_a_sweep_grows_with_the_cube_of_the_bond():
    narrow, wide = (qg.compile(parallel(QUBIT, 200, 1, bond, 3)).sweep_cost for bond in (16, 32))
    assert 6 < wide / narrow < 8.1


def test_a_hundred_photons_need_no_choi_matrix():
    """A N00N state, with its other mode left out, keeps n² · 2ηⁿ / (1 + ηⁿ)."""
    n, eta, s = 100, 0.99, qg.Strategy()
    ket = np.zeros(n + 1)
    ket[[0, n]] = math.sqrt(0.5)
    s.measure(s.channel(qg.channels.photon_loss(eta, n), s.state(n + 1, ket)))
    assert qg.compile(s).peak_memory < 50e6
    assert qg.evaluate(s).qfi == pytest.approx(n**2 * 2 * eta**n / (1 + eta**n), rel=1e-10)


def test_a_wide_mps_is_evaluated_once_it_is_fixed():
    strategy = parallel(random_channel(np.random.default_rng(0), 3, 2), 7, 1, 27, 2)
    tensors = random_tensors(strategy, np.random.default_rng(1))
    frozen = as_result(strategy, tensors).freeze()
    assert ("FIXED", Form.FACTORED) in forms_of(frozen)
    (machine,) = machines(frozen)
    x = random_point(machine, np.random.default_rng(2))
    expected = attained(strategy, tensors | tensors_at(machine, x))
    assert machine.value(x) * machine.routine.network.unit**2 == pytest.approx(expected, rel=1e-9)


def both(build, ties=None, ranks=None):
    """The value and the gradient at one point, by cost and factored, in the user's unit."""
    found = []
    for forms in (nullcontext, factored):
        with forms():
            routine = build()
            machine = Machine(
                routine, PreQfi(), ties and ties(routine.network), ranks and ranks(routine.network)
            )
        value, slopes = machine.differentiate(random_point(machine, np.random.default_rng(0)))
        found.append(np.append(slopes[0], value) * routine.network.unit**2)
    np.testing.assert_allclose(*found, rtol=0, atol=1e-7 * np.abs(found[0]).max() + 1e-14)


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_a_prior_reaches_factored_tensors(seed):
    rng = np.random.default_rng(seed)
    graph = turning(random_strategy(seed, steps=3, without={"dvalue", "components", "mpo"}), rng)._freeze()
    register = register_at(graph, rng.normal(0.2, 0.5, 4), rng.dirichlet(np.ones(4)))
    both(lambda: compile_graph(graph, register)._routines[0])


@pytest.mark.parametrize("count", range(2, 6))
def test_classical_wires_reach_factored_tensors(count):
    rng = np.random.default_rng(count)
    members = [random_channel(rng, 2, 3) for _ in range(count)]
    channel = qg.channels.markov(members, rng.dirichlet(np.ones(count), count))
    strategy = adaptive(channel, 3, env_state=random_density(rng, count))
    both(lambda: qg.compile(strategy)._routines[0])


def test_tied_sites_share_the_largest_kraus_rank():
    def controls(network):
        return [i for i in network.variables if network.sites[i].shape.role.is_control]

    strategy = adaptive(random_channel(np.random.default_rng(0), 2, 3), 5, 2)
    both(
        lambda: qg.compile(strategy)._routines[0],
        lambda network: dict.fromkeys(controls(network)[1:], "all"),
        lambda network: {controls(network)[2]: 11},
    )


def test_a_large_fixed_control_is_factored():
    rng, s = np.random.default_rng(0), qg.Strategy()
    probe, ancilla = s.state([2, 9])
    wires = s.control([s.channel(QUBIT, probe), ancilla], list(random_kraus(rng, 18, 15, 2)), out_dims=[3, 5])
    s.measure(wires)
    assert ("FIXED", Form.FACTORED) in forms_of(s)
    result = qg.optimize(s, seed=0, restarts=1)
    assert result.qfi == pytest.approx(attained(s, result._solution.tensors), rel=1e-9)

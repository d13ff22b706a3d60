"""The layers of several parameters and their objective, on random graphs, against the dense simulation."""

import math
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import random_density, random_strategy
from reference.engine import factored
from reference.several import DAMPING, attained, field, fisher_matrix, holevo_program, with_parameters
from reference.values import gaussian

import qmetro_graph as qg
from qmetro_graph.compiler.network import Form
from qmetro_graph.compiler.ranks import with_mixtures
from qmetro_graph.compiler.routine import compile_network
from qmetro_graph.solvers.seesaw.joint import JointCost
from qmetro_graph.solvers.seesaw.machine import Machine
from qmetro_graph.solvers.seesaw.starts import draw, shaken
from qmetro_graph.solvers.seesaw.tensors import extract
from qmetro_graph.solvers.seesaw.tuning import TUNING


def random_weight(rng, count, rank):
    root = rng.normal(size=(count, rank))
    return root @ root.T


def check_point(strategy, rng, cost, rank, is_mixed=False):
    """At a random point: the value, the tensors, the gradient and a sweep."""
    graph = strategy._freeze()
    (routine,) = qg.compile(strategy)._routines
    routine = compile_network(with_mixtures(routine.network)) if is_mixed else routine
    network, weight = routine.network, random_weight(rng, len(graph.parameters), rank)
    objective = JointCost.of(weight, cost, network.units)
    machine = Machine(routine, objective)
    x = machine.pack(shaken(network, draw(network, rng, TUNING.unlike), rng, 0.3))
    tensors, value, fisher = extract(machine, machine.unpack(x))
    if not network.mpos:
        np.testing.assert_allclose(fisher, fisher_matrix(graph, tensors), rtol=1e-7, atol=1e-9)
    if np.linalg.eigvalsh(fisher)[0] < 1e-6:  # a wire of dimension 1, or too few outcomes
        return routine
    expected, slopes = attained(graph, tensors, weight, cost)
    assert objective.cost_of(value) == pytest.approx(expected, rel=1e-7)
    np.testing.assert_allclose(slopes, fisher, rtol=1e-7, atol=1e-9)
    before, (gradient, _) = machine.differentiate(x)
    if gradient.any() and (size := gradient @ gradient) > 1e-8 * before**2:
        ends = [x + sign * 1e-6 * gradient / math.sqrt(size) for sign in (1, -1)]
        assert all(map(machine.retract, ends))
        rise = machine.value(ends[0]) - machine.value(ends[1])
        assert rise == pytest.approx(2e-6 * math.sqrt(size), rel=1e-3)
    after = machine.sweep(x)
    assert after >= before * (1 - 1e-9) and after == pytest.approx(machine.value(x), rel=1e-7)
    return routine


@pytest.mark.parametrize("forms", [nullcontext, factored], ids=["by cost", "factored"])
@given(seed=st.integers(0, 10**6))
@settings(max_examples=20)
def test_a_random_graph(forms, seed):
    rng = np.random.default_rng(seed)
    strategy = with_parameters(random_strategy(seed, steps=4), rng)
    with forms():
        check_point(strategy, rng, rng.choice(["sld", "holevo"]), rng.integers(1, 4), rng.random() < 0.3)


def test_sparse_kraus_operators_have_a_derivative_for_each_parameter():
    rng, levels = np.random.default_rng(0), 20
    weights = np.tril(gaussian(rng, levels, levels))
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    kraus = np.array([np.diag(weights[k:, k], k) for k in range(levels)])
    first, second = (
        qg.Channel.from_kraus(kraus, {name: -1j * rng.normal(size=(levels, 1)) * kraus for name in names})
        for names in ("abc", "ac")
    )
    s = qg.Strategy()
    s.measure(s.channel(second, s.channel(first, s.state(levels))))
    assert Form.SPARSE in check_point(s, rng, "holevo", 3).plan.forms.values()


@pytest.mark.parametrize(
    ("dim", "rank", "count", "asked"),
    [(2, 2, 3, 3), (2, 1, 2, 2), (3, 1, 3, 3), (3, 2, 3, 2), (3, 3, 4, 4), (4, 1, 4, 4), (3, 2, 5, 5)],
)
def test_the_holevo_cost_of_a_state_is_that_of_its_semidefinite_program(dim, rank, count, asked):
    rng = np.random.default_rng(dim + 10 * count)
    rho, weight = random_density(rng, dim, rank), random_weight(rng, count, asked)
    moves = gaussian(rng, count, dim, dim) @ rho
    moves += moves.conj().swapaxes(1, 2)
    moves -= np.trace(moves, axis1=1, axis2=2)[:, None, None] * rho
    s = qg.Strategy()
    s.measure(s.state(dim, rho, dvalue=dict(zip("abcde", moves, strict=False))))
    assert qg.evaluate(s, weight=weight).cost == pytest.approx(holevo_program(rho, moves, weight), rel=2e-6)


def test_the_holevo_cost_of_two_components_is_that_of_their_product():
    rng, s = np.random.default_rng(1), qg.Strategy()
    for _ in range(2):
        s.measure(s.channel(field(DAMPING), s.state(2, random_density(rng, 2))))
    found = qg.evaluate(s)
    expected = holevo_program(found.rho, np.array([found.drho[name] for name in "xyz"]), np.eye(3))
    assert found.cost == pytest.approx(expected, rel=2e-6)


def test_the_work_is_linear_in_the_uses_and_in_the_parameters():
    channel = field(DAMPING)
    short, long, alone = (
        qg.compile(qg.strategies.adaptive(own, n, 2)).sweep_cost
        for own, n in ((channel, 20), (channel, 200), (channel._along("x"), 200))
    )
    assert long < 11 * short and long <= 3 * alone

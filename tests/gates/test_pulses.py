"""Driven steps and pulses, against a plain integration of the master equation and closed forms."""

from contextlib import nullcontext
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import random_strategy, sld_qfi
from reference.engine import attained, factored, machines, random_point, tensors_at
from reference.gates import during, hermitians, with_gates
from reference.several import X, Y, Z, fisher_matrix, with_parameters
from reference.validity import assert_attained
from reference.values import gaussian

import qmetro_graph as qg
from qmetro_graph.solvers.seesaw.joint import JointCost
from qmetro_graph.solvers.seesaw.machine import Machine
from qmetro_graph.solvers.seesaw.tensors import extract
from qmetro_graph.strategies import pulse

from .sensors import LOWER, field, integrated, sensor, undriven


def assert_gradient(machine, x, rng):
    value, (gradient, _) = machine.differentiate(x)
    way = rng.normal(size=x.size) * (np.arange(x.size) >= x.size - machine.angles)
    rise = machine.value(x + 1e-6 * way) - machine.value(x - 1e-6 * way)
    assert rise / 2e-6 == pytest.approx(gradient @ way, rel=1e-4, abs=1e-6 * (1 + abs(value)))


@pytest.mark.parametrize("forms", [nullcontext, factored], ids=["by cost", "factored"])
@given(seed=st.integers(0, 10**6))
@settings(max_examples=6)
def test_driven_steps_on_random_graphs(forms, seed):
    rng, total, tensors = np.random.default_rng(seed), 0.0, {}
    strategy = with_gates(random_strategy(seed, steps=2), rng, during)
    with forms():
        for machine in machines(strategy):
            assert_gradient(machine, x := random_point(machine, rng), rng)
            found = machine.outputs(x)
            exact = sum(own if isinstance(own, float) else machine.objective.solve([own])[1] for own in found)
            total += exact * machine.routine.network.unit**2
            tensors |= tensors_at(machine, x)
    assert total == pytest.approx(attained(strategy, tensors), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_several_parameters_on_random_graphs(seed):
    rng = np.random.default_rng(seed)
    plain = with_parameters(random_strategy(seed, steps=2, without=["mpo", "trivial_wires"]), rng)
    strategy = with_gates(plain, rng, partial(during, names=["a", "z"] if seed % 2 else ["z"]))
    (routine,) = qg.compile(strategy)._routines
    machine = Machine(routine, JointCost.of(np.eye(3), "sld", routine.network.units))
    assert_gradient(machine, x := random_point(machine, rng), rng)
    tensors, _, fisher = extract(machine, machine.unpack(x))
    np.testing.assert_allclose(fisher, fisher_matrix(strategy._freeze(), tensors), rtol=1e-7, atol=1e-9)


def test_the_value_is_that_of_the_true_evolution():
    """Three long steps on a qutrit, in which nothing commutes."""
    rng = np.random.default_rng(0)
    (a, b, c, *drives), (L, dL) = hermitians(rng, 5, 3), 0.2 * gaussian(rng, 2, 3, 3)

    def equation(theta, t):
        return a + t * b + theta * np.sin(3 * t) * c, [np.cos(t) * L + theta * dL]

    H, dH = (lambda t: a + t * b), [c, lambda t: np.sin(3 * t)]
    s = pulse(H, [[L, np.cos]], dH, drives, (0.5, 2), 3, limits=[(-2, 3), (0, None)], djumps=[dL])
    result = qg.optimize(s, seed=0, restarts=2)
    assert_attained(result)
    less, rho, more = (
        integrated(result, partial(equation, theta), drives, np.linspace(0.5, 2, 4))
        for theta in (-1e-4, 0, 1e-4)
    )
    assert result.qfi == pytest.approx(sld_qfi(rho, (more - less) / 2e-4), rel=1e-7)
    assert result.qfi == pytest.approx(result.evaluate().qfi, rel=1e-9)
    assert result.qfi < result.bound


def test_pang_and_jordan():
    """The frequency of a rotating field of strength 1: the limit is T⁴."""
    H = [[-X, np.cos], [-Z, np.sin]]
    dH = [[X, lambda t: t * np.sin(t)], [Z, lambda t: -t * np.cos(t)]]
    result = qg.optimize(pulse(H, [], dH, [X, Y, Z], 3, 12), seed=0, restarts=3)
    assert 81 * (1 - 1e-3) < result.qfi <= 81 <= result.bound < 81 * (1 + 1e-4)


def test_it_finds_an_echo():
    """Without drives the field averages to nothing. With a π pulse at each of its zeros, |field| adds up."""
    result = qg.optimize(pulse(0 * Z, [], [Z / 2, field], [X / 2], 2, 80), seed=0, restarts=4)
    limit = (4 / np.pi) ** 2
    assert 0.99 * limit < result.qfi < limit <= result.bound < 1.001 * limit
    turned = np.cumsum(result.angles("pulse")[:, 0]) * 2 / 80
    np.testing.assert_allclose(np.cos(np.diff(turned[[2, 19, 39, 59, 77]])), -1, atol=0.05)


@pytest.mark.parametrize(
    ("cycles", "steps", "detuning", "limits"),
    [(20, 10, 0, (-200, 200)), (20, 1, 0, None), (100, 3, 0, (0, 1e5)), (20, 4, 40, None)],
)
def test_it_finds_a_spin_lock(cycles, steps, detuning, limits):
    """A constant drive at the field's frequency gathers half of the field that is across its axis."""
    signal, across = [Z / 2, lambda t: field(cycles * t)], 1 - (detuning / (2 * np.pi * cycles)) ** 2
    s = pulse(detuning * Z / 2, [], signal, [X / 2], 2, steps, limits=limits)
    assert 0.99 * across < qg.optimize(s, seed=0, restarts=2, tol=1e-3).qfi < (4 / np.pi) ** 2


def test_the_bound_knows_that_a_drive_acts_within_a_step():
    """The channel alone sees nothing of θ, so a bound for controls between uses would be 0."""
    ch = qg.Channel.from_lindblad(np.pi * X, [], dH=Z / 2, t=1)
    assert qg.bounds.of(qg.strategies.adaptive(ch, 3)).value < 1e-12
    result = qg.optimize(undriven(ch, (-4, 4)), seed=0)
    assert result.qfi == pytest.approx(1, rel=1e-6) == result.bound
    assert result.qfi <= result.bound


@pytest.mark.parametrize(("jump", "rate"), [(0.5**0.5 * Z, 0.5), (LOWER, 4), (0.5**0.5 * X, None)])
def test_the_bound_at_long_times(jump, rate):
    """T/2γ under dephasing, 4T/γ under damping, and T² where a code removes the noise."""
    bound = qg.bounds.of(pulse(Y, [jump], Z / 2, [X], 2000, 3)).value
    expected = 2000**2 if rate is None else 2000 * rate
    assert 0.98 * expected < bound < 1.001 * expected


@pytest.mark.parametrize("seed", range(2))
def test_the_bound_is_the_limit_of_many_short_uses(seed):
    """θ is in H and in the jump. The semidefinite programs find the best h, where least squares may not."""
    rng = np.random.default_rng(seed)
    dH, (L, dL) = hermitians(rng, 1, 2)[0], 0.5 * gaussian(rng, 2, 2, 2)
    short = qg.Channel.from_lindblad(0 * Z, [L], dH=dH, djumps=[dL], t=2 / 400)
    expected = qg.bounds.adaptive(short, [400])[-1]
    assert 0.99 * expected < qg.bounds.of(pulse(X, [L], dH, [Y], 2, 3, djumps=[dL])).value < 1.3 * expected


def test_a_mere_change_of_gauge_has_the_bound_zero():
    """L + θ·c with H + θ·i(c·L† − c*·L)/2 is one equation for every θ."""
    c = 0.6 + 0.3j
    dH = 0.5j * (c * LOWER.T - np.conj(c) * LOWER)
    assert abs(qg.Channel.from_lindblad(Z, [LOWER], dH=dH, djumps=[c * np.eye(2)], t=1).dchoi).max() < 1e-14
    assert qg.bounds.of(pulse(Z, [LOWER], dH, [X], 1, 2, djumps=[c * np.eye(2)])).value < 1e-12


@pytest.mark.parametrize("seed", range(2))
def test_the_bound_covers_other_channels_and_controls(seed):
    ch = during(np.random.default_rng(seed + 1), 2)["during"]
    s = qg.Strategy()
    probe, ancilla = s.state([2, 2])
    probe, ancilla = s.control([s.gate([X, Y], probe, during=ch), ancilla], kind="unitary")
    s.measure([s.channel(qg.channels.par_amp_damping(0.9), s.gate([Z], probe, during=ch)), ancilla])
    result = qg.optimize(s, seed=0, restarts=1)
    assert_attained(result)
    assert result.qfi < result.bound


def test_a_rate_and_superoperators():
    """A decay rate γ gives at most T/γ, however it is written."""
    qutip = pytest.importorskip("qutip")
    decay, turn = qutip.lindblad_dissipator(qutip.Qobj(LOWER)), qutip.liouvillian(qutip.sigmax())
    plain = pulse(X, [2 * LOWER], None, [Y], 0.5, 3, djumps=[LOWER / 4], limits=(-3, 3))
    other = pulse(turn, [4 * decay], None, [Y], 0.5, 3, djumps=[decay], limits=(-3, 3))
    first, second = (qg.optimize(own, seed=0, restarts=2) for own in (plain, other))
    assert first.qfi == pytest.approx(second.qfi, rel=1e-5)
    assert first.qfi < first.bound == pytest.approx(0.5 / 4, rel=1e-6) == second.bound
    with pytest.raises(qg.QMetroError, match="'pulse0'.*outside its range.*negative rate"):
        qg.optimize(other, prior=scipy.stats.norm(0, 3))


def test_a_prior():
    deltas, weights = np.array([-1.5, 0.3, 2.0]), np.array([0.2, 0.5, 0.3])
    result = qg.optimize(sensor(), prior=(deltas, weights), seed=0, restarts=2)

    def equation(delta, t):
        return (0.3 + delta * field(t) / 2) * Z, [0.3 * LOWER]

    states = np.array(
        [integrated(result, partial(equation, own), [X / 2], np.linspace(0, 1, 5)) for own in deltas]
    )
    offsets = deltas - weights @ deltas
    gain = sld_qfi(np.tensordot(weights, states, 1), np.tensordot(weights * offsets, states, 1))
    assert result.cost == pytest.approx(weights @ offsets**2 - gain, rel=1e-8)
    assert gain > 0.2


def test_a_smooth_prior_and_shots():
    result = qg.optimize(sensor(), prior=scipy.stats.norm(0, 1), seed=0, restarts=1)
    local = qg.optimize(sensor(), seed=0, restarts=2)
    assert result.cost_bound == pytest.approx(1 / (1 + local.bound), rel=1e-4)  # van Trees
    assert result.cost_bound < result.cost < 0.9
    result = qg.optimize(sensor(), shots=5000, seed=0, init=local, restarts=1)
    assert result.qfi == pytest.approx(local.qfi, rel=0.02)
    assert result.simulate(0.02, 5000, seed=0).ratio == pytest.approx(1, abs=0.15)


def test_three_components_of_a_field():
    """With H cancelled and an ancilla, each component has the QFI T² (Yuan, PRL 117, 160801)."""
    s = pulse(X + Z, [], {"x": X / 2, "y": Y / 2, "z": Z / 2}, [X, Y, Z], 2, 3, ancilla_dim=2)
    result = qg.optimize(s, seed=0, restarts=2)
    assert result.cost == pytest.approx(3 / 4, rel=1e-5) == result.cost_bound
    assert result.cost_bound <= result.cost
    np.testing.assert_allclose(result.angles("pulse"), [[-1, 0, -1]] * 3, atol=0.02)


def test_it_is_only_a_graph():
    s = qg.Strategy()
    probe = s.state(2, name="rho0")
    for k, t in enumerate(pairwise(np.linspace(0, 1, 5))):
        ch = qg.Channel.from_lindblad(0.3 * Z, [0.3 * LOWER], dH=[Z / 2, field], t=t)
        probe = s.gate([X / 2], probe, during=ch, limits=(-9, 9), name=f"pulse{k}")
    s.measure(probe, name="measurement")
    assert qg.optimize(s, seed=0, restarts=2).qfi == pytest.approx(
        qg.optimize(sensor(), seed=0, restarts=2).qfi
    )


def test_a_noisy_gate_without_a_signal(tmp_path):
    """It adds no parameter, and keeps its equation in a file."""
    s, decay = qg.Strategy(), qg.Channel.from_lindblad(0 * Z, [LOWER], t=0.1)
    probe = s.gate([Y / 2], s.state(2, [1, 0]), during=decay, limits=(0, 10))
    s.measure(s.channel(qg.Channel.from_lindblad(0 * Z, [], dH={"B": Z / 2}, t=1), probe))
    s.save(tmp_path / "s.npz")
    result = qg.optimize(qg.load(tmp_path / "s.npz"), seed=0)
    assert_attained(result)
    assert result.parameters == ("B",) and result.angles() == pytest.approx([10], rel=1e-4)
    assert 0.95 * np.sin(1) ** 2 < result.qfi < np.sin(1) ** 2 and result.bound == pytest.approx(1)


def test_a_stiff_step():
    ch = qg.Channel.from_lindblad([X, [Y, field]], [200 * LOWER], dH=Z / 2, t=0.3)
    s = qg.Strategy()
    s.measure(s.gate([X], s.state(2, [0.6, 0.8]), during=ch, limits=(1e4, 1e4)))
    assert qg.evaluate(s).qfi == pytest.approx(attained(s, {}), rel=1e-6, abs=0)


def test_several_parameters_with_shots_and_an_mpo_under_a_prior():
    s = pulse(Z, [0.3 * LOWER], {"x": [X / 2, field], "z": Z / 2}, [X], 1, 3, limits=(-5, 5), outcomes=3)
    result = qg.optimize(s, shots=5000, seed=0, restarts=1, tol=1e-3)
    assert result.cost_bound < result.cost == pytest.approx(result.evaluate().cost, rel=1e-8)
    assert result.simulate([0.01, -0.01], 5000, trials=300, seed=0).ratio == pytest.approx(1, abs=0.3)
    step, costs = qg.Channel.from_lindblad(X, [0.3 * LOWER], dH=Z / 2, t=1), []
    for bond in (None, 4):
        s = qg.Strategy()
        s.measure([s.gate([X], own, during=step, tie="u") for own in s.state([2, 2])], bond_dim=bond)
        costs.append(qg.optimize(s, prior=([-0.5, 0.4], [1, 2]), init={"u": -0.8}, seed=0, restarts=1).cost)
    assert costs[0] == pytest.approx(costs[1], rel=1e-4)

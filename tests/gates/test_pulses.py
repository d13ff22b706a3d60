"""Driven steps and pulses, against a plain integration of the master equation and closed forms."""

import tracemalloc
import warnings
from contextlib import nullcontext
from functools import partial
from itertools import pairwise
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import random_strategy, sld_qfi
from reference.engine import attained, factored, machines, random_point, tensors_at
from reference.gates import during, hermitians, with_gates
from reference.several import X, Y, Z, fisher_matrix, with_parameters
from reference.validity import assert_attained, assert_same
from reference.values import gaussian
from scipy.integrate import solve_ivp

import qmetro_graph as qg
from qmetro_graph._storage.archive import fingerprint
from qmetro_graph.solvers.seesaw.joint import JointCost
from qmetro_graph.solvers.seesaw.machine import Machine
from qmetro_graph.solvers.seesaw.tensors import extract
from qmetro_graph.strategies import pulse

LOWER = np.array([[0, 1], [0, 0]])


def field(t):
    return np.cos(2 * np.pi * t)


def integrated(result, equation, drives, edges):
    """The output under the pulses found; `equation(t)` gives H and the jumps."""
    rho, side = result.choi("rho0"), len(drives[0])

    def rate(t, flat, amplitudes):
        (H, jumps), rho = equation(t), flat.reshape(side, side)
        drift = -1j * (H + np.tensordot(amplitudes, drives, 1)) - sum(L.conj().T @ L for L in jumps) / 2
        return (drift @ rho + rho @ drift.conj().T + sum(L @ rho @ L.conj().T for L in jumps)).ravel()

    for span, own in zip(pairwise(edges), result.angles("pulse"), strict=True):
        rho = solve_ivp(rate, span, rho.ravel(), "DOP853", args=(own,), rtol=1e-12, atol=1e-13).y[:, -1]
    return rho.reshape(side, side)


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


def undriven(ch, limits=(0, 0), drives=(X,)):
    s = qg.Strategy()
    s.measure(s.gate(drives, s.state(2, name="rho0"), limits=limits, during=ch, name="step"))
    return s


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


def sensor(steps=4, **options):
    return pulse(0.3 * Z, [0.3 * LOWER], [Z / 2, field], [X / 2], 1, steps, limits=(-9, 9), **options)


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


def test_another_channel_keeps_the_drive():
    result = qg.optimize(undriven(qg.Channel.from_lindblad(X, [], dH=Z / 2, t=2), (-3, 3)), seed=0)
    assert result.evaluate(qg.Channel.from_lindblad(X, [], dH=Z, t=2)).qfi == pytest.approx(16, rel=1e-6)
    with pytest.raises(qg.QMetroError, match="replacement of 'step'.*from_lindblad"):
        result.evaluate(qg.channels.par_dephasing(0.9))


@pytest.mark.parametrize("signal", [[Z / 2, field], Z / 2, {"a": [Z / 2, field], "b": Y}])
def test_steps_share_out_another_channel(signal):
    model = partial(qg.Channel.from_lindblad, 0.3 * Z, [0.3 * LOWER], dH=signal)
    s = pulse(0.3 * Z, [0.3 * LOWER], signal, [X / 2], (0.3, 1), 4, limits=(-9, 9))
    result = qg.optimize(s, seed=0, restarts=1, tol=1e-2)
    last = {"pulse3": model(t=(0.825, 1))}
    for same in (model(t=(0.3, 1)), model(t=(-1, 2)), {"pulse": model(t=(0.3, 1))}, last):
        np.testing.assert_allclose(result.evaluate(same).fisher, result.fisher, rtol=1e-7)
    for short in (model(t=0.5), {"pulse": model(t=(0.4, 1))}):
        with pytest.raises(qg.QMetroError, match="'pulse0'.*but the driving.*single steps"):
            result.evaluate(short)


@pytest.mark.parametrize("signal", [[Z / 2, field], Z / 2])
def test_another_model_under_a_pulse(signal):
    result = qg.optimize(pulse(Z, [], signal, [X], (1, 2), 3, limits=(-3, 3)), seed=0, restarts=1, tol=1e-2)
    other = qg.Channel.from_lindblad([Y, np.sin], [0.4 * LOWER], dH=Z, t=(1, 2)).at(0.2)
    edges = np.linspace(1, 2, 4)
    expected = integrated(result, lambda t: (np.sin(t) * Y + 0.2 * Z, [0.4 * LOWER]), [X], edges)
    np.testing.assert_allclose(result.evaluate(other).rho, expected, atol=1e-8)
    expected = integrated(result, lambda t: (Y, []), [X], edges)
    for t in (1, 1 / 3):
        steady = qg.Channel.from_lindblad(Y, [], dH=Z, t=t)
        np.testing.assert_allclose(result.evaluate(steady).rho, expected, atol=1e-8)
    same = qg.Channel.from_lindblad(Z, [], dH=signal, t=(1, 2))
    first, second = (result.simulate(0.05, 1000, trials=20, seed=0, channel=own) for own in (None, same))
    np.testing.assert_allclose(first.estimates, second.estimates, atol=1e-6)
    states = pytest.importorskip("qiskit.quantum_info")
    circuit = qg.interop.to_circuit(result, same.at(0.3)).remove_final_measurements(inplace=False)
    expected = result.measurement().probabilities_at(0.3)
    np.testing.assert_allclose(states.Statevector(circuit).probabilities(), expected, atol=1e-7)


def test_files_checkpoints_and_pictures(tmp_path):
    result = qg.optimize(sensor(), seed=0, restarts=2, checkpoint=tmp_path / "run.npz")
    assert_same(result, qg.optimize(sensor(), seed=0, restarts=2, checkpoint=tmp_path / "run.npz"))
    assert_same(result, qg.optimize(qg.Strategy.from_networkx(sensor().to_networkx()), seed=0, restarts=2))
    result.save(tmp_path / "result.npz")
    loaded = qg.load(tmp_path / "result.npz")
    assert loaded.evaluate().qfi == pytest.approx(result.qfi, rel=1e-9)
    assert_attained(qg.load(Path(__file__).parents[1] / "format2" / "pulse.result.npz"))
    assert "1 drive, senses θ" in sensor().to_dot()
    (stairs,) = loaded.plot().patches
    np.testing.assert_array_equal(stairs.get_data().values, result.angles("pulse")[:, 0])
    np.testing.assert_allclose(stairs.get_data().edges, np.linspace(0, 1, 5))
    steady = qg.optimize(pulse(X, [], Z, [X, Y], 6, 3), seed=0, restarts=1)
    assert [list(own.get_data().edges) for own in steady.plot().patches] == [[0, 2, 4, 6]] * 2
    plt.close("all")


def test_to_circuit():
    states = pytest.importorskip("qiskit.quantum_info")
    result = qg.optimize(undriven(ch := qg.Channel.from_lindblad(X, [], dH=Z / 2, t=2), (-0.5, 3)), seed=0)
    for given_channel in (ch.at(0.3), {"step": ch.at(0.3)}):
        circuit = qg.interop.to_circuit(result, given_channel).remove_final_measurements(inplace=False)
        expected = result.measurement().probabilities_at(0.3)
        np.testing.assert_allclose(states.Statevector(circuit).probabilities(), expected, atol=1e-8)
    own = qg.interop.to_circuit(result, {}).remove_final_measurements(inplace=False)
    expected = result.measurement().probabilities_at(0.0)
    np.testing.assert_allclose(states.Statevector(own).probabilities(), expected, atol=1e-8)
    with pytest.warns(RuntimeWarning, match="lacks the drives of 'step'"):
        assert [step.label for step in qg.interop.to_circuit(result).data if step.label] == ["step"]


def test_init_from_amplitudes_and_from_other_steps():
    coarse = qg.optimize(sensor(), seed=0, restarts=1)
    given = {"pulse": coarse.angles("pulse"), "rho0": coarse.ket()}
    for steps, init in ((4, given), (12, coarse)):
        first = qg.optimize(sensor(steps), init=init, seed=0, restarts=1).history[0]
        assert first == pytest.approx(coarse.qfi, rel=1e-3)
    with pytest.raises(qg.QMetroError, match="a row for each of its 5 gates"):
        qg.optimize(sensor(5), init=given)


def test_a_checkpoint_tells_equations_with_one_channel_apart(tmp_path):
    first, second = (pulse(0 * Z, [], [Z, lambda t, k=k: field(k * t)], [X], 1, 1) for k in (1, 2))
    qg.optimize(first, seed=0, restarts=1, checkpoint=tmp_path / "run.npz")
    with pytest.raises(qg.QMetroError, match="checkpoint"):
        qg.optimize(second, seed=0, restarts=1, checkpoint=tmp_path / "run.npz")
    assert fingerprint(first._freeze()) != fingerprint(second._freeze())
    first.save(tmp_path / "first.npz")
    assert fingerprint(qg.load(tmp_path / "first.npz")._freeze()) == fingerprint(first._freeze())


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


def test_a_scan_over_the_steps():
    scan = qg.scan(sensor, {"steps": [2, 4]}, seed=0, restarts=2)
    assert np.all(np.diff(scan["qfi"]) > 0) and np.all(scan["qfi"] < scan["bound"])
    ax, result = scan.plot(), scan.rows[-1].result
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("steps", "QFI") and "per use" not in str(result)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), scan["qfi"])
    np.testing.assert_array_equal(result.angles(), result.angles("pulse"))
    plt.close("all")


def test_limits_in_the_manner_of_scipy_are_pointed_out():
    build = partial(pulse, Z, [], Z, t=1, steps=2)
    for limits in (([-1, -1], [1, 1]), (np.zeros(2), np.array([1, 2]))):
        with pytest.warns(RuntimeWarning, match=r"first angle is held to.*zip\(lows, highs\)"):
            build([X, Y], limits=limits)
    for drives, limits in (([X, Y], ([-1, -2], [1, 2])), ([X, Y, Z], ([0] * 3, [1] * 3))):
        with pytest.raises(qg.QMetroError, match="not.*lows"):
            build(drives, limits=limits)
    with warnings.catch_warnings(action="error"):
        build([X, Y], limits=[(-1, -1), (1, 1)])
        build([X, Y], limits=([-1, 1], [-2, 2]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"drives": [X, LOWER]}, r"drives\[1\].*Hermitian"),
        ({"drives": [np.eye(3)]}, "dimension 2, but the drives on 3"),
        ({"drives": [[X, np.cos]]}, "drives must be constant"),
        ({"limits": (2, 1)}, "low = 2 is above high = 1"),
        ({"dH": lambda t: Z if t < 0.9 else np.eye(3)}, r"dH at t = 0\.9.*2×2"),
        ({"H": lambda t: Z * (np.nan if t > 0.7 else 1)}, r"H is NaN or infinite at t = 0\.7"),
        ({"H": LOWER}, "Hermitian"),
        ({"t": 0}, "last no time"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(qg.QMetroError, match=f"strategies.pulse.*{cause}"):
        pulse(**{"H": Z, "jumps": [], "dH": Z, "drives": [X], "t": 1, "steps": 3} | options)


@pytest.mark.parametrize(("levels", "is_timed"), [(70, False), (20, False), (20, True)])
def test_too_many_levels_are_refused_before_memory_is_taken(levels, is_timed):
    number = np.diag(np.arange(levels))
    s = pulse(number, [], [number, np.cos] if is_timed else number, [np.ones_like(number)], 1, 100)
    tracemalloc.start()
    try:
        with pytest.raises(qg.TooLargeError):
            qg.compile(s)
        assert tracemalloc.get_traced_memory()[1] < 2e8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("ch", "cause"),
    [
        (qg.channels.par_dephasing(0.9), "straight from Channel.from_lindblad"),
        (qg.channels.signal(np.diag([0, 1, 2])), "dimension 2, but the channel that they drive has 3"),
        (qg.Channel.from_lindblad(Z, [], dH=Z, t=0), "lasts no time"),
        (Z, "expected a Channel"),
    ],
)
def test_what_cannot_be_driven(ch, cause):
    with pytest.raises(qg.QMetroError, match=f"gate 'step'.*{cause}"):
        undriven(ch)

"""Pulses under other models, in files, pictures, circuits and scans, and with bad input."""

import pickle
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference.several import X, Y, Z
from reference.validity import assert_attained, assert_same

import qmetro_graph as qg
from qmetro_graph._model.edge import nodes_at_edge
from qmetro_graph._storage.archive import fingerprint
from qmetro_graph.strategies import pulse

from .sensors import LOWER, field, integrated, sensor, undriven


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


def test_steps_with_one_generator_are_each_examined_for_an_edge():
    qutip = pytest.importorskip("qutip")
    decay = qutip.lindblad_dissipator(qutip.Qobj(LOWER))
    s = qg.Strategy()
    probe = s.state(2)
    for name, rate in (("before", 1), ("edge", 0), ("after", 1)):
        ch = qg.Channel.from_lindblad(X, [rate * decay], djumps=[decay], t=1)
        probe = s.gate([X], probe, during=ch, name=name)
    assert nodes_at_edge(s._freeze()) == ["edge"]


@pytest.mark.parametrize("dH", [None, {"a": 0 * Z, "b": 0 * Z}])
def test_a_constant_equation_can_be_driven_in_another_process(dH):
    ch = qg.Channel.from_lindblad(Z, [0.5 * LOWER], dH=dH, t=1)
    step = undriven(pickle.loads(pickle.dumps(ch)), (0.7, 0.7))._freeze().nodes["step"]
    expected = qg.Channel.from_lindblad(Z + 0.7 * X, [0.5 * LOWER], t=1)
    np.testing.assert_allclose(step.as_channel(()).choi, expected.choi, atol=1e-12)

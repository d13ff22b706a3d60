"""Gates with angles, against the dense simulation, finite differences and closed forms."""

import itertools
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import random_channel, random_strategy, simulate
from reference.engine import attained, factored, machines, random_point, tensors_at
from reference.gates import hermitians, with_gates
from reference.several import DAMPING, X, Y, Z, field
from reference.several import attained as attained_cost
from reference.validity import assert_attained, assert_same
from scipy.linalg import expm

import qmetro_graph as qg
from qmetro_graph.solvers.seesaw.angles import Coordinates

PHASE = qg.channels.signal(Z / 2)
PAULIS = [np.kron(a, b) / 2 for a, b in itertools.product([np.eye(2), X, Y, Z], repeat=2)][1:]


def check_point(strategy, rng):
    """At a random point: the value, the gradient and a sweep."""
    total, tensors = 0.0, {}
    for machine in machines(strategy):
        x = random_point(machine, rng)
        value, (gradient, curvature) = machine.differentiate(x)
        total += value * machine.routine.network.unit**2
        tensors |= tensors_at(machine, x)
        way = rng.normal(size=x.size) * (np.arange(x.size) >= x.size - machine.angles)
        rise = machine.value(x + 1e-6 * way) - machine.value(x - 1e-6 * way)
        assert rise / 2e-6 == pytest.approx(gradient @ way, rel=1e-4, abs=1e-6 * (1 + abs(value)))
        assert curvature.min(initial=0) >= 0
        assert machine.sweep(x) >= value - 1e-8 * (1 + abs(value))
    return total, attained(strategy, tensors)


@pytest.mark.parametrize("forms", [nullcontext, factored], ids=["by cost", "factored"])
@given(seed=st.integers(0, 10**6))
@settings(max_examples=15)
def test_gates_on_random_graphs(forms, seed):
    rng = np.random.default_rng(seed)
    with forms():
        found, expected = check_point(with_gates(random_strategy(seed, steps=3), rng), rng)
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-9)


def test_coordinates_fold_into_the_limits():
    box = np.array([[-np.inf, -0.1, 0.3, -np.inf, -3, 0.5, 0], [np.inf, 0.2, np.inf, -2, 4, 0.5, 1e12]])
    coordinates = Coordinates(box, np.array([1, 2, 0.5, 3, 1, 1, 1.0]))
    for x in np.random.default_rng(0).normal(size=(200, 7)) * np.logspace(-1, 2, 200)[:, None]:
        angles, slopes, _ = coordinates.folded(x)
        assert np.all(box[0] <= angles) and np.all(angles <= box[1])
        rise = coordinates.folded(x + 1e-7).angles - coordinates.folded(x - 1e-7).angles
        np.testing.assert_allclose(rise / 2e-7, slopes, atol=1e-5)
        np.testing.assert_allclose(coordinates.folded(coordinates.of(angles)).angles, angles, atol=1e-13)


def tipped(generators=(Y / 2,), **options):
    """From |0⟩, the QFI is sin² of the angle."""
    s = qg.Strategy()
    s.measure(s.channel(PHASE, s.gate(generators, s.state(2, [1, 0]), name="tip", **options)))
    return s


@pytest.mark.parametrize(
    ("limits", "best"),
    [((0, 1), 1), ((-0.3, 0.2), -0.3), ((2, 3), 2), ([(1, 2)], np.pi / 2), ((0, 1e-3), 1e-3), ((1, 1), 1)],
)
def test_an_angle_keeps_its_limits_and_reaches_them(limits, best):
    result = qg.optimize(tipped(limits=limits), seed=0, tol=1e-12)
    assert_attained(result)
    assert result.qfi == pytest.approx(np.sin(best) ** 2, rel=1e-9)
    assert result.angles() == pytest.approx([best], rel=1e-4)
    np.testing.assert_allclose(result.kraus("tip")[0], expm(-0.5j * result.angles()[0] * Y), atol=1e-14)
    assert result.evaluate().qfi == pytest.approx(result.qfi, rel=1e-10)


@pytest.mark.parametrize("limits", [None, (0, None), (-np.inf, -2), (0, 1e9), np.array([[-7, 7]])])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_neither_wide_limits_nor_units_matter(limits, unit):
    limits = None if limits is None else np.array(limits, float) / unit
    limits = limits if limits is None else np.where(np.isnan(limits), np.inf, limits)
    assert qg.optimize(tipped([unit * Y / 2], limits=limits), seed=0).qfi == pytest.approx(1, rel=1e-6)


def chain(ch, n, between):
    s = qg.Strategy()
    probe, ancilla = s.state([2, 2], name="rho0")
    for _ in range(n - 1):
        probe, ancilla = between(s, [s.channel(ch, probe), ancilla])
    s.measure([s.channel(ch, probe), ancilla])
    return s


@pytest.mark.parametrize("tie", [None, "C"])
def test_all_generators_reach_any_unitary(tie):
    ch = random_channel(np.random.default_rng(3))
    free = qg.optimize(chain(ch, 3, lambda s, wires: s.control(wires, kind="unitary", tie=tie)), seed=0)
    result = qg.optimize(chain(ch, 3, lambda s, wires: s.gate(PAULIS, wires, tie=tie)), seed=0)
    assert_attained(result)
    assert result.qfi == pytest.approx(free.qfi, rel=1e-5)
    assert result.bound == pytest.approx(free.bound, rel=1e-12)


def test_a_tie_shares_angles_between_generators_and_components():
    """sin²(a) + sin²(2a) is 25/16 at most."""
    s, spin = qg.Strategy(), np.array([[0, 0, -1j], [0, 0, 0], [1j, 0, 0]])
    s.measure(s.channel(PHASE, s.gate(Y / 2, s.state(2, [1, 0]), tie="a", name="one")))
    qutrit = s.gate(spin, s.state(3, [1, 0, 0]), tie="a", name="two")
    s.measure(s.channel(qg.channels.signal(np.diag([0, 0, 1])), qutrit))
    result = qg.optimize(s, seed=0)
    assert_attained(result)
    assert result.qfi == pytest.approx(25 / 16, rel=1e-6)
    assert result.angles("one") == result.angles("two") == result.angles("a")
    assert result.evaluate().qfi == pytest.approx(result.qfi, rel=1e-10)


def ramsey(ch=PHASE):
    s = qg.Strategy()
    probe = s.channel(ch, s.gate(Y / 2, s.state(2, [1, 0]), limits=(0, 1), name="open"))
    s.measure(s.gate([X / 2, Y / 2], probe, name="close"), povm=[np.diag([1, 0]), np.diag([0, 1])])
    return s


def test_a_prior_and_shots():
    result = qg.optimize(ramsey(), prior=scipy.stats.norm(0, 0.6), seed=0)
    assert result.cost == pytest.approx(0.36 - 0.36**2 * np.sin(1) ** 2 * np.exp(-0.36), rel=1e-3)
    assert 0 < result.cost_bound <= result.cost
    result = qg.optimize(ramsey(), shots=2000, seed=0)
    assert result.qfi == pytest.approx(np.sin(1) ** 2, rel=1e-2)
    assert result.simulate(0.02, 2000, seed=0).ratio == pytest.approx(1, abs=0.15)


def test_several_parameters():
    ch = field(DAMPING)
    free = qg.optimize(chain(ch, 2, lambda s, wires: s.control(wires, kind="unitary")), seed=0)
    result = qg.optimize(chain(ch, 2, lambda s, wires: s.gate(PAULIS, wires)), seed=0)
    solution = result._solution
    simulated = attained_cost(solution.graph, solution.tensors, np.eye(3), "holevo")[0]
    assert result.cost_bound <= result.cost == pytest.approx(simulated, rel=1e-8)
    assert result.cost == pytest.approx(free.cost, rel=1e-4)


def test_init():
    def start(init, **options):
        return qg.optimize(tipped(**options), init=init, restarts=1, seed=0).history[0]

    assert start({"tip": 0.4}) == start({"tip": [0.4]}) == pytest.approx(np.sin(0.4) ** 2)
    narrow = qg.optimize(tipped(limits=(0, 1)), seed=0)
    assert start(narrow, limits=(0, 0.5)) == pytest.approx(np.sin(0.5) ** 2)
    assert start(narrow, generators=[Y / 2, X]) == pytest.approx(narrow.qfi)
    assert qg.optimize(tipped(limits=(1, 3)), init=narrow, restarts=1, seed=0).qfi == pytest.approx(1)
    with pytest.raises(qg.QMetroError, match=r"init\['tip'\]: angle 0 is 2, outside its limits"):
        start({"tip": 2}, limits=(0, 1))
    with pytest.raises(qg.QMetroError, match=r"init\['tip'\] must be the angles"):
        start({"tip": np.eye(2)})


def test_files_graphs_pictures_and_checkpoints(tmp_path):
    s = ramsey(qg.channels.par_amp_damping(0.75))
    result = qg.optimize(s, seed=0, checkpoint=tmp_path / "run.npz")
    assert_same(result, qg.optimize(s, seed=0, checkpoint=tmp_path / "run.npz"))
    assert_same(result, qg.optimize(qg.Strategy.from_networkx(s.to_networkx()), seed=0))
    result.save(tmp_path / "result.npz")
    assert_same(result, qg.load(tmp_path / "result.npz"))
    result.freeze().save(tmp_path / "frozen.npz")
    assert qg.evaluate(qg.load(tmp_path / "frozen.npz")).qfi == pytest.approx(result.qfi, rel=1e-9)
    assert "2 angles" in s.to_dot() and "2 gates" in qg.compile(s).report()
    old = qg.load(Path(__file__).parents[1] / "format2" / "gates.result.npz")
    assert_attained(old)
    assert old.angles("open") == pytest.approx([1], rel=1e-4)


def test_a_scan_starts_from_shorter_chains():
    ch = qg.channels.par_amp_damping(0.75)
    scan = qg.scan(lambda n: chain(ch, n, lambda s, wires: s.gate(PAULIS, wires)), {"n": [1, 2, 3]}, seed=0)
    assert np.all(np.diff(scan["qfi"]) > 0) and np.all(scan["qfi"] <= scan["bound"] * (1 + 1e-9))


def test_to_circuit():
    states = pytest.importorskip("qiskit.quantum_info")
    s = qg.Strategy()
    a, b = s.gate(hermitians(np.random.default_rng(0), 2, 4), s.state([2, 2], [1, 0, 0, 0]), limits=(0.1, 1))
    s.measure([s.gate([X], s.channel(PHASE, a)), b], povm=[[np.diag([1, 0]), np.diag([0, 1])]] * 2)
    result = qg.optimize(s, seed=0)
    circuit = qg.interop.to_circuit(result, PHASE.at(0.3))
    read = [circuit.find_bit(step.qubits[0]).index for step in circuit.data if step.name == "measure"]
    found = states.Statevector(circuit.remove_final_measurements(inplace=False)).probabilities(read)
    np.testing.assert_allclose(found, simulate(result.freeze(PHASE.at(0.3)))[0][1].diagonal().real, atol=1e-9)


def test_generators_of_any_type():
    qutip, clean = pytest.importorskip("qutip"), qg.optimize(tipped([X, Y], limits=(0.0, 0.5)), seed=0)
    for generators in (
        (X.tolist(), Y),
        iter([qutip.sigmax(), qutip.sigmay()]),
        [scipy.sparse.csr_array(X), Y],
    ):
        assert_same(clean, qg.optimize(tipped(generators, limits=[[0, 0.5]] * 2), seed=0))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"generators": [X, [[0, 1], [0, 0]]]}, r"generators\[1\].*Hermitian"),
        ({"generators": [np.eye(3)]}, r"3×3, but the wires have dimensions \[2\]"),
        ({"generators": []}, "one or more square matrices"),
        ({"generators": [np.diag([1, np.nan])]}, "NaN"),
        ({"limits": (1, 0)}, "low = 1 is above high = 0"),
        ({"limits": (0, np.nan)}, "NaN"),
        ({"limits": (np.inf, np.inf)}, "finite"),
        ({"limits": 1}, r"\(low, high\)"),
        ({"limits": [(0, 1), (0, 1)]}, "list of 1 such pair"),
    ],
)
def test_bad_input_names_the_node(options, cause):
    with pytest.raises(qg.QMetroError, match=f"gate 'tip'.*{cause}"):
        tipped(**options)


@pytest.mark.parametrize("second", [lambda s, w: s.gate(X, w, tie="t"), lambda s, w: s.control(w, tie="t")])
def test_a_tie_needs_equal_limits(second):
    s = qg.Strategy()
    s.measure(second(s, s.channel(PHASE, s.gate(X, s.state(2), limits=(0, 1), tie="t", name="first"))))
    with pytest.raises(qg.WiringError, match=r"tie='t'.*'first' has the limits \[\(0.0, 1.0\)\]"):
        qg.compile(s)

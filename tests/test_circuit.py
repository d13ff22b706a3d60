"""Protocols as circuits, run in the real Qiskit Aer."""

import math
import sys
from functools import reduce

import numpy as np
import pytest
import reference
import scipy.linalg
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import graphs, values

import qmetro_graph as qg
from qmetro_graph._model.solution import Solution
from qmetro_graph.interop import to_circuit

qiskit = pytest.importorskip("qiskit")
aer = pytest.importorskip("qiskit_aer")

from qiskit import QuantumCircuit, qasm3, transpile  # noqa: E402
from qiskit.circuit import Parameter  # noqa: E402
from qiskit.circuit.library import RZGate, UnitaryGate  # noqa: E402
from qiskit.quantum_info import Kraus, Operator  # noqa: E402

from qmetro_graph._engine.circuit.gates import as_gates  # noqa: E402

NOISY = reference.random_channel(np.random.default_rng(1))
DAMPING = qg.channels.par_amp_damping(0.75)
Z = [np.diag([1, 0]), np.diag([0, 1])]


def at_random(strategy, seed=0):
    """A result with random values for the variables."""
    graph = strategy._freeze()
    tensors = reference.random_tensors(graph, np.random.default_rng(seed))
    return qg.Result(Solution(graph, tensors, 1.0, (1.0,), True, "", seed, 0.0))


def exact(circuit, method="density_matrix"):
    """The probability of each bit string, as a number."""
    read = {circuit.find_bit(i.clbits[0]).index: i.qubits[0] for i in circuit.data if i.name == "measure"}
    bare = circuit.copy_empty_like()
    for instruction in circuit.data:
        if instruction.name != "measure":
            bare.append(instruction)
    bare.append(aer.library.SaveProbabilities(len(read)), [read[bit] for bit in range(len(read))])
    simulator = aer.AerSimulator(method=method, zero_threshold=0.0, max_parallel_threads=1)
    return simulator.run(bare, shots=1).result().data()["probabilities"]


def expected(r, channel=None):
    """The same from the dense simulation, with each number of outcomes padded to a power of two."""
    laws = []
    for name, rho, _ in reference.simulate(r.freeze(channel)):
        povms = r._solution.graph.nodes[name].povm or [r.measurement(name).povm]
        law = reference.dense._probabilities(povms, rho).reshape([len(povm) for povm in povms])
        if channel is None:
            np.testing.assert_allclose(law.ravel(), r.measurement(name).probabilities, atol=1e-10)
        laws.append(np.pad(law, [(0, 2 ** math.ceil(math.log2(n)) - n) for n in law.shape]).ravel())
    return reduce(np.kron, laws)


def assert_runs(r, channel=None):
    circuit = to_circuit(r, {} if channel is None else channel)
    np.testing.assert_allclose(exact(circuit), expected(r, channel), atol=1e-9)
    return circuit


def labels(circuit):
    return [instruction.label for instruction in circuit.data if instruction.label]


class OnQubits(graphs._Writer):
    def pick(self, options):
        return super().pick([2, 2, 2, 4] if options == [2, 2, 3] else options)


@pytest.mark.filterwarnings("ignore:to_circuit. θ also enters")
@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_random_graphs(seed):
    writer = OnQubits(np.random.default_rng(seed), 0.0, reference.FEATURES)
    writer.component(4)
    r = at_random(writer.s, seed)
    if reference.fisher_information(r.freeze()) > 1e-9:
        assert_runs(r)


def test_the_bits_of_several_measurements():
    rng, s = np.random.default_rng(0), qg.Strategy()
    trine = np.array([[np.cos(a), 1j * np.sin(a)] for a in np.arange(3) * np.pi / 3]) * (2 / 3) ** 0.5
    a, b, c = s.state([2, 2, 2])
    povms = [[np.outer(v, v.conj()) for v in trine], [np.eye(2)], values.random_povm(rng, 2, 2)]
    s.measure([s.channel(NOISY, b), c, a], povm=povms, name="z")
    a, b = s.state([2, 2])
    s.measure([s.channel(NOISY, a), b], povm=[np.diag([1, 0, 0, 1]), np.diag([0, 1, 1, 0])], name="parity")
    s.measure(s.channel(NOISY, s.state(2)), name="a")
    assert assert_runs(at_random(s)).num_clbits == 2 + 0 + 1 + 1 + 1


def test_memories_and_bonds_of_three_levels_and_a_channel_without_input():
    rng, s = np.random.default_rng(0), qg.Strategy()
    comb = s.comb([([], [2]), ([2], [2]), ([2], [2])], memory_dim=3)
    (wire,) = comb.tooth(0)
    for k in (1, 2):
        wire = comb.tooth(k, s.channel(NOISY, wire))
    a, b, c, d = s.state([2] * 4, values.random_mps(rng, [2] * 4, 3))
    s.discard([a, d])
    (source,) = s.channel(reference.random_channel(rng, 1, 2), [], out_dims=[2])
    s.measure(s.control([wire, b, c, source], out_dims=[2, 2]))
    assert_runs(at_random(s))


def test_optimised_controls_on_another_channel():
    r = qg.optimize(qg.strategies.adaptive(DAMPING, 4, 2), seed=0)
    assert_runs(r)
    circuit = assert_runs(r, NOISY)
    native = transpile(circuit, aer.AerSimulator(method="density_matrix"), seed_transpiler=0)
    np.testing.assert_allclose(exact(native), expected(r, NOISY), atol=1e-4)
    assert_runs(r, {labels(circuit)[1]: NOISY})
    assert_runs(r, {DAMPING: NOISY})


@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 0), (2, 1), (2, 2), (3, 1), (3, 2), (3, 3), (4, 2)])
def test_nearly_degenerate_isometries(n, m):
    rng = np.random.default_rng(n + m)
    for distance in (1e-4, 1e-5, 1e-6, 1e-8, 1e-9, 0):
        for simple in (np.eye(2**n), np.eye(2**n)[rng.permutation(2**n)]):
            h = values.gaussian(rng, 2**n, 2**n)
            isometry = (scipy.linalg.expm(1j * distance * (h + h.conj().T)) @ simple)[:, : 2**m]
            found = Operator(as_gates(isometry[None], "C")).data[:, : 2**m]
            np.testing.assert_allclose(found * np.vdot(found, isometry) / 2**m, isometry, rtol=0, atol=1e-9)


def stream(n):
    """An MPS, a mixed state and a comb each give one ancilla a step; all are discarded at the very end."""
    s, spent = qg.Strategy(), []
    comb = s.comb([([], [2])] * n, memory_dim=2)
    probe = s.state(2)
    for k, ancilla in enumerate(s.state([2] * n, bond_dim=2)):
        for other in (s.control(s.state(2, np.diag([0.3, 0.7]))), ancilla, *comb.tooth(k)):
            other, probe = s.control([other, s.channel(NOISY, probe)], kind="unitary", tie="U")
            spent.append(s.control(other, tie="V"))
    s.discard(spent)
    s.measure(probe, povm=Z)
    return s


@pytest.mark.parametrize("family", [stream, lambda n: qg.strategies.adaptive(NOISY, n, 2, tied=True)])
def test_the_width_does_not_grow(family):
    short, long = (to_circuit(at_random(family(n))) for n in (4, 10))
    assert short.num_qubits == long.num_qubits <= 7


def test_thirty_qubits_with_a_povm_on_each():
    n, delta, s = 30, 0.02, qg.Strategy()
    copy = np.einsum("ai,ib->aib", np.eye(2), np.eye(2))
    ghz = [copy.sum(0, keepdims=True) / 2**0.5, *[copy] * (n - 2), copy.sum(2, keepdims=True)]
    x = [np.array([[1, sign], [sign, 1]]) / 2 for sign in (1, -1)]
    s.measure([s.channel(DAMPING, wire) for wire in s.state([2] * n, ghz)], povm=[x] * n, bond_dim=2)
    graph = s._freeze()
    circuit = to_circuit(qg.Result(Solution(graph, {}, 1.0, (1.0,), True, "", 0, 0.0)), RZGate(delta))
    assert circuit.num_qubits == n
    simulator = aer.AerSimulator(method="matrix_product_state", seed_simulator=0, max_parallel_threads=1)
    counts = simulator.run(circuit, shots=2000).result().get_counts()
    parity = sum((-1) ** key.count("1") * count for key, count in counts.items()) / 2000
    assert parity == pytest.approx(math.cos(n * delta), abs=4 * math.sin(n * delta) / 2000**0.5)


def test_a_long_product_of_mixed_states():
    s, rng = qg.Strategy(), np.random.default_rng(0)
    sites = [site for _ in range(15) for site in values.random_density_mpo(rng, [2, 2], 2)]
    wires = s.state([2] * 30, sites)
    s.discard(wires[:27] + wires[29:])
    s.measure([s.channel(NOISY, wires[27]), wires[28]], povm=[Z, Z])
    pairs = [reference.dense_chain(sites[k : k + 2]).reshape(2, 2, 2, 2) for k in (26, 28)]
    first, second = NOISY(np.einsum("aiaj->ij", pairs[0]))[0], np.einsum("iaja->ij", pairs[1])
    found = exact(to_circuit(at_random(s), NOISY))
    np.testing.assert_allclose(found, np.diag(np.kron(first, second)).real, atol=1e-9)


def test_a_wide_basis_stays_one_instruction():
    rng = np.random.default_rng(0)
    turn = qg.Channel.from_kraus(*values.random_rotation(rng, 2, 0.3))
    r = at_random(qg.strategies.parallel(turn, 7))
    circuit = to_circuit(r, turn)
    assert circuit.count_ops()["unitary"] == 1
    np.testing.assert_allclose(exact(circuit, "statevector"), r.measurement().probabilities, atol=1e-9)


def two_qubit_uses(names=("first", "second")):
    s, ch = qg.Strategy(), reference.random_channel(np.random.default_rng(0), 4)
    a, b = s.channel(ch, s.state([2, 2]), name=names[0])
    s.measure(s.channel(ch, [s.control(b), a], name=names[1]))
    return at_random(s)


def test_qiskits_own_objects_fill_the_places():
    r, part = two_qubit_uses(), QuantumCircuit(2, 2)
    part.ry(Parameter("δ"), 0)
    part.cx(0, 1)
    part.delay(100, 1)
    bound = part.assign_parameters([0.4])
    matrix = Operator(bound).data
    law = expected(r, qg.Channel.from_kraus(matrix))
    circuit = to_circuit(r, part)
    assert circuit.count_ops()["delay"] == 2
    np.testing.assert_allclose(exact(circuit.assign_parameters([0.4])), law, atol=1e-9)
    moved = transpile(bound, initial_layout=[1, 0], coupling_map=[[0, 1], [1, 0]], optimization_level=0)
    for same in (UnitaryGate(matrix), Operator(matrix), matrix, moved, {"first": bound, "second": matrix}):
        np.testing.assert_allclose(exact(to_circuit(r, same)), law, atol=1e-9)
    error = aer.noise.amplitude_damping_error(0.3).tensor(aer.noise.phase_damping_error(0.2))
    law = expected(r, qg.Channel.from_choi(error))
    for same in (error, Kraus(error), error.to_instruction()):
        np.testing.assert_allclose(exact(to_circuit(r, same)), law, atol=1e-9)


def test_places_are_found_and_filled_after_transpiling():
    fake = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
    pytest.importorskip("qiskit_qasm3_import")
    r, matrix = two_qubit_uses(), values.random_isometry(np.random.default_rng(0), 4, 4)
    law, backend = expected(r, qg.Channel.from_kraus(matrix)), fake.FakeManilaV2()
    empty = transpile(to_circuit(r), backend, optimization_level=3, seed_transpiler=0)
    assert labels(empty) == ["first", "second"]
    filled = empty.copy_empty_like()
    for instruction in empty.data:
        filled.append(instruction)
        if instruction.label:
            filled.unitary(matrix, instruction.qubits)
    circuit = to_circuit(r, qg.Channel.from_kraus(matrix))
    native = transpile(circuit, backend, seed_transpiler=0)
    assert set(native.count_ops()) <= {*backend.operation_names, "barrier"}
    for same in (filled, native, qasm3.loads(qasm3.dumps(circuit)), qasm3.loads(qasm3.dumps(native))):
        np.testing.assert_allclose(exact(same), law, atol=1e-7)


def two_sensors():
    s = qg.Strategy()
    s.measure([s.channel(DAMPING, wire) for wire in s.state([2, 2])], name="pair")
    trine = np.array([[1, np.exp(1j * a)] for a in np.arange(3) * 2 * np.pi / 3]) / 3**0.5
    s.measure(s.channel(DAMPING, s.state(2)), povm=[np.outer(v, v.conj()) for v in trine], name="lone")
    return s


@pytest.mark.parametrize(
    ("strategy", "aim", "delta"),
    [
        (qg.strategies.adaptive(DAMPING, 3, 2), {"shots": 4000}, 0.02),
        (qg.strategies.parallel(DAMPING, 3), {"prior": scipy.stats.norm(0, 0.3)}, -0.25),
        (two_sensors(), {"shots": 4000}, 0.025),
    ],
)
def test_from_aer_to_an_estimate(strategy, aim, delta, tmp_path):
    qg.optimize(strategy, seed=0, **aim).save(tmp_path / "r")
    r = qg.load(tmp_path / "r")
    m, circuit = r.measurement(), to_circuit(r, DAMPING.at(delta))
    law = exact(circuit)
    np.testing.assert_allclose(law[law > 1e-12], (p := m.probabilities_at(delta))[p > 1e-12], atol=1e-9)
    simulator = aer.AerSimulator(method="density_matrix", seed_simulator=0, max_parallel_threads=1)
    for same in (circuit, transpile(circuit, simulator, seed_transpiler=0)):
        estimate, error = m.estimate(simulator.run(same, shots=40_000).result().get_counts())
        assert abs(estimate - delta) < 3 * error < abs(delta) / 2


def test_a_measurement_that_sees_nothing_keeps_its_bits():
    s = qg.Strategy()
    s.measure(s.state(2), name="blind")
    s.measure(s.channel(NOISY, s.state(2)), name="L")
    r = at_random(s)
    law = exact(to_circuit(r, NOISY)).reshape(2, 2)
    np.testing.assert_allclose(law.sum(0), r.measurement("L").probabilities, atol=1e-9)


def test_names_stay_text():
    pytest.importorskip("qiskit_qasm3_import")
    circuit = to_circuit(two_qubit_uses(['measure"; θ[0]', "$x^$\n"]))
    assert labels(circuit) == ['measure"; θ[0]', r"\$x^\$\n"]
    assert 'measure"; θ[0]' in str(circuit.draw("text", fold=-1))
    np.testing.assert_allclose(exact(qasm3.loads(qasm3.dumps(circuit))), exact(circuit), atol=1e-9)


def test_a_state_that_depends_on_theta_is_named():
    s = qg.Strategy()
    s.measure(s.state(2, [1, 0], dvalue=[0, 1], name="ψ"))
    with pytest.warns(UserWarning, match="through 'ψ'.*δ = 0") as caught:
        to_circuit(at_random(s))
    assert caught[0].filename == __file__


def test_what_has_no_circuit():
    s = qg.Strategy()
    s.measure(s.control(s.channel(NOISY, s.state(2)), out_dims=3, name="up"))
    with pytest.raises(qg.QMetroError, match="'up' has dimension 3.*not made of qubits"):
        to_circuit(at_random(s))
    with pytest.raises(qg.QMetroError, match="needs a Result, but got Strategy"):
        to_circuit(s)
    site = np.einsum("ab,ij->aijb", np.eye(2), np.eye(2) / 2)
    for value, povm, message in [
        (None, None, "diagonalising the measurement 'L'.*POVM for each wire"),
        ([site[:1], *[site] * 28, site[..., :1]], [Z] * 30, "the MPO state 'ρ'.*as an MPS"),
    ]:
        s = qg.Strategy()
        wires = s.state([2] * 30, value, bond_dim=None if value else 2, name="ρ")
        s.measure([s.channel(NOISY, wire) for wire in wires], bond_dim=2, povm=povm, name="L")
        with pytest.raises(qg.TooLargeError, match=message):
            to_circuit(qg.Result(Solution(s._freeze(), {}, 1.0, (1.0,), True, "", 0, 0.0)))


def test_what_fits_no_place(monkeypatch):
    r, measuring = two_qubit_uses(), QuantumCircuit(2)
    measuring.measure_all()
    for channel, message in [
        (RZGate(0.1), "'first' acts on 2 qubit"),
        (NOISY, "'first' has dims"),
        (np.eye(2), "'first'.*dimension 2 to 2"),
        (measuring, "remove_final_measurements"),
        ({"third": NOISY}, "'third' is neither"),
        (0.1, r"ch\.at"),
    ]:
        with pytest.raises(qg.QMetroError, match=message):
            to_circuit(r, channel)
    monkeypatch.setitem(sys.modules, "qiskit", None)
    with pytest.raises(ImportError, match="to_circuit needs qiskit"):
        to_circuit(r)

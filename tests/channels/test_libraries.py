"""Generators, circuits, noise models and subsystems, as QuTiP, Qiskit, Aer and PennyLane give them."""

import numpy as np
import pytest
from reference.values import random_density

import qmetro_graph as qg
from qmetro_graph import Channel

from .families import X, Z, assert_exact, close, held, kraus_pair, refusal

qutip = pytest.importorskip("qutip")
qiskit = pytest.importorskip("qiskit")
qi = pytest.importorskip("qiskit.quantum_info")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def super_of(kraus):
    return sum(qutip.sprepost(qutip.Qobj(k), qutip.Qobj(k).dag()) for k in kraus)


def test_a_liouvillian_is_a_generator():
    H, jump, dH = qutip.sigmax() / 2, 0.3 * qutip.sigmam(), qutip.sigmaz() / 2
    channel = Channel.from_lindblad(qutip.liouvillian(H, [jump]), [], dH=qutip.liouvillian(dH), t=3)
    assert qg.exact.channel_qfi(channel).value == pytest.approx(3.678819, abs=2e-6)


def test_superoperators_mix_with_operators_as_in_mesolve():
    H, dH = (qutip.rand_herm(3, seed=seed) for seed in (0, 1))
    a, b, da = (0.4 * qutip.rand_unitary(3, seed=seed) * qutip.destroy(3) for seed in (2, 3, 4))
    L, D = qutip.liouvillian, qutip.lindblad_dissipator
    expected = Channel.from_lindblad(H, [a, b], dH=dH, djumps=[da, 0 * b], t=0.7)
    dD = D(a, da) + D(da, a)
    for energy, jumps, denergy, djumps in [
        (L(H), [a, b], dH, [da, 0 * b]),
        (H, [D(a), b], L(dH), [dD, 0 * b]),
        (H, (jump for jump in [a, D(b)]), dH, [da, 0 * b]),
        (L(H, [b]), D(a), dH, dD),
        (qi.SuperOp(L(H, [a, b]).full()), None, qutip.to_choi(L(dH) + dD), None),
    ]:
        channel = Channel.from_lindblad(energy, jumps, dH=denergy, djumps=djumps, t=0.7)
        assert_exact(channel)
        close(channel.choi, expected.choi)
        close(channel.dchoi, expected.dchoi)
    unitary = Channel.from_lindblad(L(H), [], dH=L(dH), t=5)
    assert len(unitary.kraus) == 1


def test_a_generator_is_checked():
    decay, H = qutip.lindblad_dissipator(qutip.sigmam()), qutip.sigmaz()
    assert "from_choi" in refusal(lambda: Channel.from_lindblad(decay.expm(), [], t=1))
    assert "not completely positive" in refusal(lambda: Channel.from_lindblad(H, [-decay], t=1))
    assert "djumps[0]" in refusal(lambda: Channel.from_lindblad(H, [decay], djumps=[H], t=1))
    assert "dimension 4" in refusal(lambda: Channel.from_lindblad(np.eye(4), [decay], t=1))
    at_rate_zero = Channel.from_lindblad(0 * H, [], dH=decay, t=1)
    close(at_rate_zero([1, 0])[1], np.diag([-1, 1]))
    assert "edge" in refusal(lambda: at_rate_zero.dkraus)


def on_wires(dims, method, *arguments, **options):
    s = qg.Strategy()
    wires = s.state(dims)
    return getattr(s, method)(
        *((*arguments, wires) if method == "channel" else (wires, *arguments)), **options
    )


def started(dims, **init):
    s = qg.Strategy()
    s.measure(s.control(s.state(dims, dvalue=None, name="rho"), name="C"), name="L")
    return qg.optimize(s, init=init, seed=0, restarts=1)


@pytest.mark.parametrize(
    "call",
    [
        lambda S: Channel.from_kraus([S]),
        lambda S: Channel.from_choi([S]),
        lambda S: qg.Strategy().state(4, S / 2),
        lambda S: qg.Strategy().state(4, np.eye(4) / 4, dvalue=0 * S),
        lambda S: on_wires(4, "measure", povm=[S]),
        lambda S: Channel.from_kraus(np.eye(4))(S),
        lambda S: started(4, L=S),
    ],
)
def test_a_superoperator_is_no_operator(call):
    for superoperator in (qutip.to_super(qutip.sigmax()), qi.SuperOp(qi.Operator(X))):
        assert "is a superoperator" in refusal(lambda S=superoperator: call(S))


def test_qutip_pauli_basis_and_tensor_products():
    rng = np.random.default_rng(0)
    a, b, c = (Channel.from_kraus(kraus_pair(rng, *dims, 2)[0]) for dims in [(2, 2), (2, 2), (3, 2)])
    converters = [
        qutip.to_super,
        qutip.to_choi,
        qutip.to_chi,
        *filter(None, [getattr(qutip, "to_superpauli", None)]),
    ]
    for convert in converters:
        first, second = (convert(super_of(channel.kraus)) for channel in (a, b))
        close(Channel.from_choi(first).choi, a.choi)
        close(Channel.from_choi(qutip.tensor(first, second)).choi, a.kron(b).choi)
    first, last = super_of(a.kraus), super_of(c.kraus)
    close(Channel.from_choi(qutip.tensor(last, first)).choi, c.kron(a).choi)
    close(
        Channel.from_choi(qutip.tensor(qutip.super_tensor(first, first), last)).choi, a.kron(a).kron(c).choi
    )
    states = [qutip.rand_dm(d, seed=d) for d in (2, 3)]
    s = qg.Strategy()
    s.state([2, 3], qutip.tensor(*map(qutip.operator_to_vector, states)), name="x")
    close(held(s)["value"], qutip.tensor(*states).full())


def test_the_new_constructors_agree_with_qiskit():
    theirs = qi.Kraus(list(kraus_pair(np.random.default_rng(0), 4, 4, 2)[0]))
    for channel in (
        Channel.from_ptm(qi.PTM(theirs).data),
        Channel.from_ptm(qi.PTM(theirs)),
        Channel.from_chi(qi.Chi(theirs).data / 4),
        Channel.from_chi(qi.Chi(theirs)),
        Channel.from_superoperator(qi.SuperOp(theirs).data, stacking="column"),
        Channel.from_superoperator(super_of(theirs.data).full(), stacking="column"),
    ):
        close(channel.choi, Channel.from_kraus(theirs).choi)
    assert "from_chi(value / 4)" in refusal(lambda: Channel.from_chi(qi.Chi(theirs).data))
    assert "the Qobj itself" in refusal(lambda: Channel.from_chi(qutip.to_chi(qutip.sigmax()).full()))


def test_bras_are_kraus_operators():
    bras = [qutip.Qobj([1, sign * 1j]).unit().dag() for sign in (1, -1)]
    close(Channel.from_kraus(bras).kraus, [bra.full() for bra in bras])


@pytest.mark.parametrize("noisy", [False, True])
def test_a_transpiled_circuit_keeps_its_qubits(noisy):
    circuit = qiskit.QuantumCircuit(3)
    circuit.h(0)
    circuit.swap(0, 1)
    circuit.s(0)
    if noisy:
        circuit.cx(1, 0)
        circuit.reset(1)
    for control, target in [(0, 2), (1, 2), (0, 1)]:
        circuit.crx(0.4, control, target)
    line = {"coupling_map": [[0, 1], [1, 2]], "basis_gates": ["u", "cx", "reset"]}
    for options in ({}, line, line | {"initial_layout": [1, 2, 0]}):
        transpiled = qiskit.transpile(circuit, optimization_level=3, seed_transpiler=1, **options)
        assert transpiled.layout is not None
        close(Channel.from_kraus(transpiled).choi, Channel.from_choi(qi.SuperOp(circuit)).choi, 1e-9)


def test_unbound_parameters_are_named():
    alpha, beta = map(qiskit.circuit.Parameter, ("alpha", "beta"))
    circuit = qiskit.QuantumCircuit(1)
    circuit.r(alpha, 2 * beta, 0)
    for value in (circuit, circuit.data[0].operation, qi.SparsePauliOp(["X", "Z"], np.array([alpha, beta]))):
        assert "alpha, beta" in refusal(lambda value=value: Channel.from_kraus(value))
    assert "alpha, beta" in refusal(lambda: qg.Strategy().state(2, circuit))
    channel = Channel.from_function(lambda theta: circuit.assign_parameters([theta, 0]), 0)
    close(channel.dkraus, [-0.5j * X], 1e-8)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_noise_model_of_a_fake_backend():
    noise = pytest.importorskip("qiskit_aer.noise")
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeManilaV2()
    model = noise.NoiseModel.from_backend(backend)
    for gate, qubits in [("sx", (0,)), ("cx", (0, 1))]:
        error, rho = (
            model._local_quantum_errors[gate][qubits],
            random_density(np.random.default_rng(0), 2 ** len(qubits)),
        )
        s = qg.Strategy()
        s.control(s.state([2] * len(qubits)), error, name="x")
        for channel in (
            Channel.from_kraus(error),
            Channel.from_choi(error.to_instruction()),
            held(s)["value"],
        ):
            close(channel(rho)[0], qi.DensityMatrix(rho).evolve(qi.SuperOp(error)).data)

    first, second = model._local_readout_errors[0,], noise.ReadoutError([[0.9, 0.1], [0.3, 0.7]])
    rho, drho = np.diag([0.4, 0.3, 0.2, 0.1]), np.diag([1, -2, 0.5, 0.5])
    p, dp = (np.diag(part) @ np.kron(first.probabilities, second.probabilities) for part in (rho, drho))
    for control, povm in [
        (None, [first, second]),
        (None, first.tensor(second)),
        (first.tensor(second), None),
    ]:
        s = qg.Strategy()
        wires = s.state([2, 2], rho, dvalue=drho)
        s.measure(wires if control is None else s.control(wires, control), povm=povm)
        assert qg.evaluate(s).qfi == pytest.approx(np.sum(dp**2 / p), rel=1e-9)
    assert qg.state_cfi(np.eye(2) / 2, Z, second) == pytest.approx(0.36 / 0.6 + 0.36 / 0.4)
    assert "[povm] * 2" in refusal(lambda: on_wires([2, 2], "measure", povm=second))


def test_pennylane():
    qml = pytest.importorskip("pennylane")
    ket = np.array([0.5, 0.5j, 0.1, 0.7])
    steps = [
        qml.CRX(0.3, [0, 1]),
        qml.GeneralizedAmplitudeDamping(0.2, 0.7, 1),
        qml.PauliError("XY", 0.1, [0, 1]),
    ]
    preparation = qml.StatePrep(ket, [0, 1])
    tape = qml.tape.QuantumScript([preparation, *steps], [qml.density_matrix([0, 1])])
    s = qg.Strategy()
    a, b = s.control(s.state([2, 2], preparation), steps[0])
    s.measure(s.control([a, s.control(b, steps[1])], steps[2]))
    close(qg.evaluate(s).rho, qml.execute([tape], qml.device("default.mixed", wires=2))[0], 1e-10)
    close(Channel.from_choi(qml.AmplitudeDamping(0.25, 0)).choi, qg.channels.par_amp_damping(0.75).choi)
    close(Channel.from_function(lambda x: qml.RX(x, 0), 0).dkraus, [-0.5j * X], 1e-8)
    H = qml.X(0) @ qml.Z(1) + 0.5 * qml.Z(0)
    close(Channel.from_lindblad(H, [], t=1).kraus, Channel.from_lindblad(qml.matrix(H), [], t=1).kraus)

    message = refusal(lambda: Channel.from_lindblad(qml.X(0), [], dH=qml.Z(1), t=1), qg.WiringError)
    assert "qml.matrix(op, wire_order=[0, 1])" in message
    with pytest.warns(RuntimeWarning, match=r"order of its wires, \[1, 0\]"):
        close(Channel.from_kraus(qml.CNOT([1, 0])).kraus, [qml.matrix(qml.CNOT([1, 0]))])


class InQutip:
    """Objects on a qutrit ⊗ a qubit."""

    ket = qutip.basis([3, 2], [0, 1])
    rho, zero, gate = ket.proj(), 0 * ket.proj(), qutip.qeye([3, 2])
    channel = qutip.to_super(gate)


class InQiskit:
    ket = qi.Statevector.from_int(1, (2, 3))
    rho, gate = qi.DensityMatrix(ket), qi.Operator(np.eye(6), (2, 3), (2, 3))
    zero, channel = 0 * rho, qi.SuperOp(gate)


PLACES = {
    "ket": lambda o, dims: qg.Strategy().state(dims, o.ket),
    "matrix": lambda o, dims: qg.Strategy().add_node("x", "state", dims=dims, value=o.rho),
    "derivative": lambda o, dims: qg.Strategy().state(dims, np.eye(6) / 6, dvalue=o.zero),
    "gate": lambda o, dims: on_wires(dims, "control", [o.gate]),
    "control": lambda o, dims: on_wires(dims, "control", o.channel),
    "output": lambda o, dims: on_wires(6, "control", o.gate, out_dims=dims),
    "channel": lambda o, dims: on_wires(dims, "channel", Channel.from_choi(o.channel)),
    "dkraus": lambda o, dims: on_wires(dims, "channel", Channel.from_kraus(np.eye(6), 1j * o.gate)),
    "lindblad": lambda o, dims: on_wires(dims, "channel", Channel.from_lindblad(np.eye(6), [o.gate], t=1)),
    "function": lambda o, dims: on_wires(dims, "channel", Channel.from_function(lambda x: o.gate, 1)),
    "algebra": lambda o, dims: on_wires(
        dims, "channel", sum([Channel.from_kraus(o.gate) / 2] * 2) @ Channel.from_kraus(np.eye(6))
    ),
    "environment": lambda o, dims: Channel.from_kraus(o.gate, env_dim=dims[0]),
    "povm": lambda o, dims: on_wires(dims, "measure", povm=[o.gate]),
    "comb": lambda o, dims: qg.Strategy().comb([(dims, dims)], o.channel),
    "comb matrix": lambda o, dims: qg.Strategy().comb([([], dims)], o.rho),
    "comb in time": lambda o, dims: qg.Strategy().comb([([], dims)], o.rho, order="time"),
    "tooth": lambda o, dims: qg.Strategy().comb([(dims, dims)], [o.gate]),
    "first tooth": lambda o, dims: qg.Strategy().comb([([], dims)], [o.ket]),
    "link": lambda o, dims: qg.link(o.rho, range(len(dims)), 1, [], dict(enumerate(dims))),
    "export": lambda o, dims: qg.interop.to_qutip(Channel.from_kraus(o.gate), dims),
    "init state": lambda o, dims: started(dims, rho=o.ket),
    "init gate": lambda o, dims: started(dims, C=o.gate),
    "init control": lambda o, dims: started(dims, C=o.channel),
    "init pre-SLD": lambda o, dims: started(dims, L=o.gate),
}


@pytest.mark.parametrize("objects", [InQutip, InQiskit])
@pytest.mark.parametrize("place", PLACES)
def test_subsystems_must_fit_the_wires(place, objects):
    message = refusal(lambda: PLACES[place](objects, [2, 3]), qg.WiringError)
    assert "[3, 2]" in message and "[2, 3]" in message
    for dims in ([3, 2], [6], [3, 1, 2]):
        PLACES[place](objects, dims)


@pytest.mark.parametrize(
    ("own", "wires", "fit"),
    [
        ([2, 2, 3], [4, 3], True),
        ([4, 3], [2, 2, 3], True),
        ([4, 3, 3], [2, 2, 9], True),
        ([2, 2, 3], [3, 4], False),
        ([4, 2], [2, 4], False),
        ([4, 2, 2], [2, 2, 4], False),
    ],
)
def test_neighbouring_subsystems_may_be_grouped(own, wires, fit):
    ket = qutip.basis(own, [0] * len(own))
    if fit:
        assert [wire.dim for wire in qg.Strategy().state(wires, ket)] == wires
    else:
        assert str(own) in refusal(lambda: qg.Strategy().state(wires, ket), qg.WiringError)


def test_objects_that_meet_must_agree():
    one, other = qutip.qeye([3, 2]), qutip.qeye([2, 3])
    a, b = Channel.from_kraus(one), Channel.from_kraus(np.eye(2)).kron(Channel.from_kraus(np.eye(3)))
    for call in (
        lambda: Channel.from_lindblad(one, [other], t=1),
        lambda: Channel.from_kraus(one, 1j * other),
        lambda: qg.state_qfi(one / 6, 0 * other),
        lambda: a(other),
        lambda: a @ b,
        lambda: a + b,
        lambda: qg.channels.markov([a, b], np.eye(2)),
        lambda: on_wires([3, 2], "channel", b),
    ):
        assert "[3, 2]" in refusal(call, qg.WiringError)

"""Against the real libraries, with a complex, non-unital channel between unequal dimensions."""

import sys

import numpy as np
import pytest
from reference.values import random_density

import qmetro_graph as qg
from qmetro_graph import Channel
from qmetro_graph._language.controls import as_control
from qmetro_graph._model.states import as_povm, as_state

from .families import LOWER, X, Z, act, close, kraus_pair

RNG = np.random.default_rng(0)
KRAUS, DKRAUS = kraus_pair(RNG, 6, 4, 2)
CHANNEL, RHO = Channel.from_kraus(KRAUS, DKRAUS), random_density(RNG, 6)
SQUARE = Channel.from_kraus(kraus_pair(RNG, 4, 4, 2)[0])


@pytest.fixture
def qutip():
    return pytest.importorskip("qutip")


@pytest.fixture
def qi():
    return pytest.importorskip("qiskit.quantum_info")


def test_from_qutip(qutip):
    kraus, dkraus = ([qutip.Qobj(k, dims=[[2, 2], [2, 3]]) for k in stack] for stack in (KRAUS, DKRAUS))
    close(Channel.from_kraus(kraus, dkraus).dchoi, CHANNEL.dchoi)
    pairs = list(zip(kraus, dkraus, strict=True))
    value = sum(qutip.sprepost(k, k.dag()) for k in kraus)
    derivative = sum(qutip.sprepost(dk, k.dag()) + qutip.sprepost(k, dk.dag()) for k, dk in pairs)
    for convert in (qutip.to_super, qutip.to_choi):
        for build in (Channel.from_choi, Channel.from_kraus):
            channel = build(convert(value), convert(derivative))
            assert channel.dims == (6, 4)
            close(channel.choi, CHANNEL.choi)
            close(channel.dchoi, CHANNEL.dchoi)
    close(as_control(qutip.kraus_to_choi(kraus), 6, 4, "C").choi, CHANNEL.choi)
    close(as_control(qutip.kraus_to_super(kraus), 6, 4, "C").choi, CHANNEL.choi)
    plus, minus = (qutip.kraus_to_super([k + s * dk for k, dk in pairs]) for s in (1, -1))
    close(Channel.from_choi(qutip.kraus_to_super(kraus), (plus - minus) / 2).dchoi, CHANNEL.dchoi)
    with pytest.raises(qg.InvalidChannelError, match="cannot be paired"):
        Channel.from_kraus(value, dkraus)


def test_qutip_chi_states_and_lindbladians(qutip):
    square = qutip.kraus_to_super([qutip.Qobj(k, dims=[[2, 2], [2, 2]]) for k in SQUARE.kraus])
    close(Channel.from_choi(qutip.to_chi(square)).choi, SQUARE.choi)
    ket = qutip.tensor(qutip.basis(2, 1), (qutip.basis(3, 0) + 1j * qutip.basis(3, 2)).unit())
    for state in (ket, ket.dag(), ket.proj(), qutip.operator_to_vector(ket.proj())):
        close(as_state(state, 6, "rho"), ket.proj().full())
    close(as_povm([qutip.basis(2, 0), qutip.basis(2, 1)], 2, "povm"), [np.diag([1, 0]), np.diag([0, 1])])
    H, jump = qutip.sigmay(), 0.5 * qutip.destroy(2)
    theirs = Channel.from_choi((0.7 * qutip.liouvillian(H, [jump])).expm())
    close(Channel.from_lindblad(H, [jump], t=0.7).choi, theirs.choi)


def test_to_qutip(qutip):
    exported = qg.interop.to_qutip(CHANNEL, [2, 3], [2, 2])
    output = exported(qutip.Qobj(RHO, dims=[[2, 3], [2, 3]]))
    assert output.dims == [[2, 2], [2, 2]]
    close(output.full(), act(KRAUS, RHO))
    close(Channel.from_choi(qg.interop.to_qutip(CHANNEL)).choi, CHANNEL.choi)
    flip_first = qg.interop.to_qutip(Channel.from_kraus(np.kron(X, np.eye(3))), [2, 3])
    assert flip_first.iscptp
    assert flip_first(qutip.basis([2, 3], [0, 2]).proj()) == qutip.basis([2, 3], [1, 2]).proj()


def test_from_qiskit(qi):
    theirs = qi.Kraus(list(KRAUS), input_dims=(3, 2), output_dims=(2, 2))
    for kind in (qi.Kraus, qi.Choi, qi.SuperOp, qi.Stinespring):
        for build in (Channel.from_choi, Channel.from_kraus, lambda value: as_control(value, 6, 4, "C")):
            close(build(kind(theirs)).choi, CHANNEL.choi)
    for kind in (qi.Chi, qi.PTM):
        close(Channel.from_choi(kind(qi.Kraus(list(SQUARE.kraus)))).choi, SQUARE.choi)
    close(Channel.from_kraus(theirs, qi.Kraus(list(DKRAUS))).dchoi, CHANNEL.dchoi)
    half = qi.SuperOp(qi.Kraus((list(DKRAUS), list(KRAUS)))) + qi.SuperOp(
        qi.Kraus((list(KRAUS), list(DKRAUS)))
    )
    close(Channel.from_choi(theirs, half).dchoi, CHANNEL.dchoi)
    close(
        CHANNEL(qi.DensityMatrix(RHO, dims=(3, 2)))[0], qi.DensityMatrix(RHO, dims=(3, 2)).evolve(theirs).data
    )


def test_qiskit_states_and_operators_keep_their_matrix(qi):
    from qiskit import QuantumCircuit
    from qiskit.circuit.library import CXGate

    circuit = QuantumCircuit(2)
    circuit.x(0)
    for state in (qi.Statevector(circuit), qi.DensityMatrix(circuit), qi.StabilizerState(circuit)):
        close(as_state(state, 4, "rho"), np.diag([0, 1, 0, 0]))
    for operator in (qi.Operator(circuit), qi.Pauli("IX"), qi.SparsePauliOp("IX"), qi.Clifford(circuit)):
        close(as_control(operator, 4, 4, "C").choi, Channel.from_kraus(np.kron(np.eye(2), X)).choi)
    for gate in (circuit, CXGate()):
        close(as_control(gate, 4, 4, "C").kraus[0], qi.Operator(gate).data)
    channel = Channel.from_lindblad(qi.SparsePauliOp("Z"), [qi.Operator(LOWER)], t=1)
    close(channel.choi, Channel.from_lindblad(Z, [LOWER], t=1).choi)


def test_to_qiskit(qi):
    exported = qg.interop.to_qiskit(CHANNEL, [2, 3], [2, 2])
    assert exported.is_cptp()
    assert exported.input_dims() == (3, 2)
    close(qi.DensityMatrix(RHO, dims=(3, 2)).evolve(exported).data, act(KRAUS, RHO))
    assert qg.interop.to_qiskit(SQUARE).input_dims() == (2, 2)
    close(Channel.from_choi(qg.interop.to_qiskit(CHANNEL)).choi, CHANNEL.choi)
    flip_first = qg.interop.to_qiskit(Channel.from_kraus(np.kron(X, np.eye(2))))
    close(qi.DensityMatrix.from_label("00").evolve(flip_first).probabilities([1]), [0, 1])


def test_export_errors(monkeypatch):
    with pytest.raises(qg.WiringError, match="multiply"):
        qg.interop.to_qutip(CHANNEL, [2, 2])
    monkeypatch.setitem(sys.modules, "qutip", None)
    with pytest.raises(qg.QMetroError, match="pip install qutip"):
        qg.interop.to_qutip(CHANNEL)

"""The advice in an error is taken as a user would take it: the code that it shows is run."""

import re

import numpy as np
import pytest

import qmetro_graph as qg
from qmetro_graph import Channel

from .families import LOWER, X, Z, close, held, kraus_pair, refusal

qutip = pytest.importorskip("qutip")
qiskit = pytest.importorskip("qiskit")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DAMPING = qg.channels.par_amp_damping(0.75)
WIDE = Channel.from_kraus(kraus_pair(np.random.default_rng(0), 2, 3, 2)[0])
KINDS = [np.array, np.ndarray.tolist, qutip.Qobj, qiskit.quantum_info.Operator]


def followed(call, start, **names):
    """The value of the expression in the call's refusal that begins with `start`."""
    text = refusal(call)
    text = text[text.index(start, text.index(": ")) :]
    ends = (m.end() for m in re.finditer(r"[)\]](?!\.\w|[(\[])", text))
    code = next(
        text[:end]
        for end in ends
        if len(re.findall(r"[(\[]", text[:end])) == len(re.findall(r"[)\]]", text[:end]))
    )
    return eval(code, globals() | names)


def used(method, value, dims=2, **options):
    s = qg.Strategy()
    wires = s.state(dims)
    s.channel(value, wires, name="x") if method == "channel" else getattr(s, method)(
        wires, *value, name="x", **options
    )
    return held(s)


@pytest.mark.parametrize("kind", KINDS)
def test_what_is_no_channel_yet(kind):
    for call in (lambda v: used("channel", v), lambda v: qg.exact.adaptive_qfi(v, 2), DAMPING.kron):
        for kraus in (kind(X), [kind(k) for k in DAMPING.kraus]):
            assert isinstance(
                followed(lambda c=call, k=kraus: c(k), "Channel.from", kraus=kraus, dkraus=None), Channel
            )
    value = qutip.to_super(qutip.sigmax())
    close(
        followed(lambda: used("channel", value), "Channel.from", value=value, derivative=None).choi,
        Channel.from_kraus(X).choi,
    )
    rotation = followed(
        lambda: used("channel", np.exp), "Channel.from", function=lambda x: [[np.exp(1j * x)]], theta=0
    )
    close(rotation.dkraus, [[[1j]]], 1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_a_matrix_in_the_wrong_place(kind):
    swapped = kind(WIDE.choi.reshape(3, 2, 3, 2).transpose(1, 0, 3, 2).reshape(6, 6))
    start = re.search(r"use (\S+?)\.reshape", refusal(lambda: Channel.from_choi(swapped)))[1]
    close(
        Channel.from_choi(followed(lambda: Channel.from_choi(swapped), start, value=swapped)).choi, WIDE.choi
    )
    choi, kraus, unitary = kind(DAMPING.choi), [kind(k) for k in DAMPING.kraus], kind(np.kron(X, Z))
    close(followed(lambda: used("control", [choi]), "Channel.from", matrix=choi).choi, DAMPING.choi)
    close(followed(lambda: Channel.from_kraus(choi), "Channel.from", value=choi).choi, DAMPING.choi)
    close(followed(lambda: Channel.from_choi(kraus), "Channel.from", value=kraus).choi, DAMPING.choi)
    assert followed(lambda: Channel.from_choi(unitary), "Channel.from_kraus", value=unitary).dims == (4, 4)


@pytest.mark.parametrize("kind", KINDS)
def test_repair_where_there_is_no_such_argument(kind):
    rho, drho = kind(np.diag([0.72, 0.3])), kind(Z)
    state = followed(lambda: qg.state_qfi(rho, drho), "Channel.from", rho=rho, drho=drho)
    assert qg.state_qfi(state.choi, state.dchoi) == pytest.approx(1 / 0.71 + 1 / 0.29)
    value = [kind(1.01 * k) for k in DAMPING.kraus]
    close(followed(lambda: used("control", [value]), "Channel.from", value=value).choi, DAMPING.choi)


def test_repair_of_a_mixture():
    memory = qg.channels.correlated_dephasing(0.8, 0.5)
    for ch in (1.01 * memory, 1.01 * Channel.from_choi(memory.choi, memory.dchoi, env_dim=2)):
        mended = followed(lambda ch=ch: qg.strategies.single(ch), "Channel.from", ch=ch)
        assert mended.env_dim == (2, 2)
        close(mended.dchoi, memory.dchoi, 0.02)


def test_one_povm_for_each_wire():
    effects = [np.diag([1, 0]), np.diag([0, 1])]
    for povm in (
        effects,
        np.array(effects),
        [*map(qutip.Qobj, effects)],
        [qutip.basis(2, k) for k in (0, 1)],
    ):
        assert "povm=[povm] * 3" in refusal(lambda povm=povm: used("measure", [], [2] * 3, povm=povm))
        close(np.array(used("measure", [], [2] * 3, povm=[povm] * 3)["povm"]), [effects] * 3)
    close(np.array(used("measure", [], [2, 2], povm=[np.eye(2)] * 2)["povm"]), [effects] * 2)
    assert "[povm]" not in refusal(lambda: used("measure", [], [2, 3], povm=effects))


def test_the_dimensions_of_outputs():
    swap = qutip.Qobj(np.eye(6)[[0, 3, 1, 4, 2, 5]], dims=[[3, 2], [2, 3]])
    for value, advice, out_dims in [(swap, "out_dims=[3, 2]", [3, 2]), (np.eye(7, 6), "out_dims=7", 7)]:
        assert advice in refusal(lambda value=value: used("control", [value], [2, 3]))
        assert used("control", [value], [2, 3], out_dims=out_dims)["out_dims"] == tuple(np.ravel(out_dims))
    assert "ch.kraus" in refusal(lambda: used("control", [DAMPING]))
    close(used("control", [DAMPING.kraus])["value"].choi, DAMPING.choi)


def test_a_liouvillian_as_a_plain_array():
    H = qutip.liouvillian(qutip.sigmay(), [qutip.Qobj(LOWER)]).full()
    generator = followed(lambda: Channel.from_lindblad(H, [], t=1), "qutip.Qobj", H=H)
    close(
        Channel.from_lindblad(generator, [], t=1).choi,
        Channel.from_lindblad(qutip.sigmay(), [LOWER], t=1).choi,
    )


def test_circuits():
    plain = qiskit.QuantumCircuit(2)
    plain.h(0)
    plain.swap(0, 1)
    plain.s(0)
    noisy = plain.copy()
    noisy.cx(1, 0)
    noisy.reset(1)
    transpiled = qiskit.transpile(plain, optimization_level=3)
    for circuit, original, start in [
        (plain, plain, "qiskit."),
        (transpiled, plain, "Channel."),
        (noisy, noisy, "Channel."),
    ]:
        s = qg.Strategy()
        s.state([2, 2], followed(lambda s=s, c=circuit: s.state([2, 2], c), start, circuit=circuit), name="x")
        close(held(s)["value"], qiskit.quantum_info.DensityMatrix(original).data)
    circuit = qiskit.transpile(plain.measure_all(inplace=False), optimization_level=3, initial_layout=[1, 0])
    unitary = followed(lambda: Channel.from_kraus(circuit), "circuit.remove", circuit=circuit)
    close(Channel.from_kraus(unitary).choi, Channel.from_kraus(plain).choi)


def test_advice_on_a_convention_names_the_derivative_too():
    swapped = DAMPING.choi.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2).reshape(4, 4)
    for matrix in (DAMPING.choi / 2, swapped, WIDE.choi / 2):
        assert "dchoi" in refusal(lambda m=matrix: Channel.from_choi(m))


def test_an_object_that_belongs_to_another_constructor():
    z, h = qutip.sigmaz(), qutip.sigmax() / 2
    close(followed(lambda: Channel.from_choi(2 * h), "Channel.from_kraus", value=2 * h).kraus, [X])
    value, derivative = qutip.liouvillian(h, [0.3 * qutip.sigmam()]), qutip.liouvillian(z / 2)
    evolved = followed(
        lambda: Channel.from_choi(value), "Channel.from_l", value=value, derivative=derivative, t=3
    )
    assert qg.exact.channel_qfi(evolved).value == pytest.approx(3.678819, abs=1e-5)
    assert "repair" not in refusal(lambda: Channel.from_choi(value))
    for timed in (qutip.QobjEvo(h), [h, [z, np.cos]]):
        assert "from_lindblad" in refusal(lambda H=timed: Channel.from_kraus(H))
    advice = refusal(lambda: Channel.from_function(lambda theta: DAMPING.at(theta).choi, 0))
    assert "Channel.from_choi(value). Let the function return that" in advice


def test_a_noisy_fit_of_a_unital_channel_may_be_in_either_order():
    turn = qiskit.quantum_info.Choi(qiskit.circuit.library.RYGate(0.8)).data
    noise = np.random.default_rng(0).normal(size=(4, 4))
    advice = refusal(lambda: Channel.from_choi(turn + 0.003 * (noise + noise.T)))
    assert "fits about as well" in advice and "input ⊗ output" in advice
    assert "input ⊗ output" not in refusal(
        lambda: Channel.from_choi(DAMPING.choi + 0.003 * (noise + noise.T))
    )

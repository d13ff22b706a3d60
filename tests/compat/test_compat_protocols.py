"""The standard protocols through compat, against closed forms and the options' meaning."""

import numpy as np
import pytest
import scipy.sparse

import qmetro_graph as qg
from qmetro_graph import compat as qm

pytestmark = pytest.mark.usefixtures("seeded_search")
PLUS, IDLE = np.full((2, 2), 0.5), qm.choi_from_krauses([np.eye(2)])


def test_lindblad_forms_give_dephasing():
    sz, rate = np.diag([1.0, -1.0]), np.log(2) / 2
    pair = qm.choi_from_lindblad((0 * sz, [np.sqrt(rate) * sz]), sz / 2, 1)
    function = qm.choi_from_lindblad(
        lambda r: rate * (sz @ r @ sz - r), lambda r: 0.5j * (r @ sz - sz @ r), 1, 2
    )
    ch = qm.par_dephasing(0.75)
    np.testing.assert_allclose([pair, function], [(ch.choi(), ch.dchoi())] * 2, atol=1e-14)


def test_fixed_teeth_stay_fixed():
    fixed = [(0, PLUS), (1, IDLE), (2, IDLE)]
    qfi, history, teeth, _, _ = qm.iss_tnet_adaptive_qfi(qm.par_dephasing(0.9), 3, 1, fixed_teeth=fixed)
    assert qfi == history[-1] == pytest.approx(9 * 0.8**6)
    np.testing.assert_allclose(teeth[1:], [IDLE, IDLE], atol=1e-12)


def test_unital_teeth_are_unital():
    ch = qm.par_amp_damping(0.3)
    teeth = qm.iss_tnet_adaptive_qfi(ch, 3, 1, unital_teeth=True, initial_teeth=[PLUS, ch.choi(), IDLE])[2]
    for tooth in teeth[1:]:
        np.testing.assert_allclose(qm.ParamChannel(choi=tooth)(np.eye(2))[0], np.eye(2), atol=1e-7)


def test_a_known_environment_removes_the_noise():
    ch, known = qm.par_dephasing(0.75, c=1), np.diag([1, 0])
    assert qm.iss_tnet_parallel_qfi(ch, 2, 1, 2, 2, env_inp_state=known)[0] == pytest.approx(4, rel=1e-4)
    assert qm.iss_adaptive_qfi(ch * ch, 1, 1, env_inp_state=known)[0] == pytest.approx(4, rel=1e-4)
    assert qm.mop_adaptive_qfi(ch * ch, 2, env_inp_state=known) == pytest.approx(16, rel=1e-6)
    with pytest.warns(UserWarning, match="no memory"):
        assert qm.mop_channel_qfi(ch) == pytest.approx(0.25, rel=1e-6)


@pytest.mark.parametrize("n", [1, 3])
def test_sites_have_the_bonds_asked_for(n):
    _, _, state, pre_sld, _ = qm.iss_tnet_parallel_qfi(qm.par_dephasing(0.9), n, 1, 5, 7)
    assert [site.shape for site in state] == [(2, 5), *[(5, 2, 5)] * (n - 1), (5, 1)]
    assert [site.shape for site in pre_sld] == [(4, 7), *[(7, 4, 7)] * (n - 1), (7, 1)]


def test_runs_are_combined_optimally():
    assert qm.multiple_measurements_qfi([1, 4, 5.5, 6]) == ([0, 1, 4, 5.5, 8], [[], [1], [2], [3], [2, 2]])
    assert qm.multiple_measurements_qfi([4, 9], [2, 5])[0] == [0, 0, 4, 4, 8, 9]
    assert qm.multiple_measurements_qfi([]) == ([0], [[]])


def test_the_three_bounds_come_together():
    found = qm.par_ad_cs_bounds(qm.par_dephasing(0.75), 2)
    np.testing.assert_allclose([bound[1] for bound in found], [4 / 7, 7 / 12, 0.6617], rtol=1e-3)


@pytest.mark.parametrize("loss", [0.25, 1e-6])
def test_the_least_alpha_for_each_beta_under_damping(loss):
    """‖β‖ = 0 costs the asymptotic bound, and a free ‖β‖ gives the QFI of one use with an ancilla."""
    p = 1 - loss
    operators = qm.par_amp_damping(p).dkrauses()
    _, alphas = qm.bounds.beta_alpha_chart(*operators, 3)
    assert alphas[[0, 2]] == pytest.approx([p / loss, p / (1 + p**0.5) ** 2], rel=1e-5)
    assert alphas[0] > alphas[1] > alphas[2]
    assert qm.bounds.minimize_alpha_given_beta(*qm.per_dephasing(p).dkrauses(), 0.1) == np.inf


def test_objects_of_qutip_and_qiskit_are_read_in_our_order():
    qutip, qiskit = pytest.importorskip("qutip"), pytest.importorskip("qiskit.quantum_info")
    ch = qm.per_amp_damping(0.7) @ qm.par_dephasing(0.8, rot_like=True) @ qm.par_amp_damping(0.6)
    krauses = ch.krauses()
    operators = [qutip.Qobj(kraus) for kraus in krauses]
    for options in (
        {"krauses": operators},
        {"krauses": qiskit.Kraus(krauses)},
        {"krauses": [qiskit.Operator(kraus) for kraus in krauses]},
        {"choi": qutip.kraus_to_super(operators)},
        {"choi": qiskit.Choi(qiskit.Kraus(krauses))},
        {"choi": qiskit.Kraus(krauses)},
    ):
        np.testing.assert_allclose(qm.ParamChannel(**options).choi(), ch.choi(), atol=1e-12)


def test_a_numpy_weight_mixes_channels():
    mixed = np.float64(0.5) * qm.par_dephasing(1) + np.float64(0.5) * qm.par_dephasing(0.5)
    np.testing.assert_allclose(mixed.to_channel().dchoi, qg.channels.par_dephasing(0.75).dchoi, atol=1e-14)


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda ch: qm.mop_channel_qfi(2 * ch), "trace"),
        (lambda ch: qm.mop_channel_qfi(ch.to_channel()), "Expected a ParamChannel"),
        (lambda ch: qm.iss_tnet_adaptive_qfi(ch, 2, 1, fixed_teeth=[(2, IDLE)]), "counted from 0"),
        (lambda ch: qm.iss_adaptive_qfi(qm.par_dephasing(0.7, c=0.5).trace_env_out(), 2, 1), "follow itself"),
        (lambda ch: qm.iss_parallel_qfi(ch, 0, 1), "number_of_channels"),
        (lambda ch: qm.iss_parallel_qfi(ch, 40, 1), "limit"),
        (lambda ch: ch.kron_pow(40), "kron_pow.*limit"),
        (lambda ch: ch.markov_series(40), "markov_series.*limit"),
        (lambda ch: (ch * ch).kron(ch), "merge_spaces"),
        (lambda ch: qm.ParamChannel(krauses=ch.krauses(), env_dim=3), "env_dim = 3"),
        (lambda ch: qm.ParamChannel(choi=ch.choi(), input_dim=3), "input_dim = 3"),
        (lambda ch: qm.ParamChannel(krauses=ch.krauses(), dkrauses=ch.krauses()[:1]), "dkrauses"),
        (lambda ch: qm.ParamChannel(krauses=[np.eye(2), np.eye(3)]), "one shape"),
        (lambda ch: qm.ParamChannel(choi=np.nan * ch.choi()), "NaN"),
        (lambda ch: ch(np.eye(3)), "2×2"),
        (lambda ch: qm.ParamChannel(choi=scipy.sparse.eye(10**5)), "limit"),
        (lambda ch: 1j * ch, "real"),
        (lambda ch: qm.qtools.parallel_krauses(*ch.dkrauses(), 40), "limit"),
        (lambda ch: qm.par_dephasing(0.7, c=0.5).trace_env(np.eye(2)), "env_inp_state.*trace"),
    ],
)
def test_bad_input_is_explained(call, text):
    with pytest.raises(qg.QMetroError, match=text):
        call(qm.par_dephasing(0.75))

"""iss_opt: the network returned is contracted densely, and must attain the QFI reported."""

import numpy as np
import pytest

import qmetro_graph as qg
from qmetro_graph import compat as qm

pytestmark = pytest.mark.usefixtures("seeded_search")


@pytest.fixture
def sd():
    spaces = qm.SpaceDict()
    for name in "abcdefg":
        spaces[name] = 2
    for name in "PQ":
        spaces[name] = 3
    spaces["0"] = spaces["1"] = 1
    return spaces


def use(sd, source, target, seed=0):
    rng = np.random.default_rng(seed)
    size = (2 * sd[target], sd[source])
    kraus = np.linalg.qr(rng.normal(size=size) + 1j * rng.normal(size=size))[0].reshape(2, sd[target], -1)
    signal = -0.5j * np.diag(np.arange(sd[target]))
    return qm.ParamChannel(krauses=kraus, dkrauses=signal @ kraus).tensor([source], [target], sdict=sd)


def attained(problem, best):
    measured = {name for name, t in problem.tensors.items() if qm.operations.is_measurement(t)}
    state = qm.contr(*(t for name, t in best.tensors.items() if name not in measured))
    pre_sld = qm.contr(*(best.tensors[name] for name in measured))
    spaces = pre_sld.spaces
    state = state.choi_trace(*(s for s in state.spaces if s not in spaces))
    state = state * qm.choi_identity([s for s in spaces if s not in state.spaces], state.sdict)
    matrix = pre_sld.choi(spaces)
    assert np.trace(state.choi(spaces)) == pytest.approx(1)
    return np.trace(2 * state.dchoi(spaces) @ matrix - state.choi(spaces) @ matrix @ matrix).real


def collisions(sd):
    tn = qm.input_state_var(["a", "b"], "state", sd, 3) * use(sd, "a", "P")
    tn = tn * qm.cptp_var(["P", "b"], ["c", "d"], "control", sd) * use(sd, "c", "Q", 1)
    return tn * qm.measure_var(["d", "Q"], "L", sd, 5)


def product_with_a_control_inside(sd):
    both = use(sd, "a", "P") * use(sd, "b", "Q", 1)  # one tensor, which no longer knows its outputs
    tn = both * qm.cptp_var(["P"], ["b"], "control", sd) * qm.input_state_var(["a"], "state", sd)
    return tn * qm.measure_var(["Q"], "L", sd)


def whole_comb(sd):
    comb = qm.comb_var([([], ["a"]), (["P"], ["b", "c"])], "comb", sd)
    return comb * use(sd, "a", "P") * use(sd, "b", "d", 1) * qm.measure_var(["c", "d"], "L", sd)


def comb_in_teeth_with_trivial_ancillas(sd):
    comb = qm.comb_var([([], ["a"]), (["P"], ["b"]), (["c"], [])], "comb", sd, ancilla_dim=1)
    tn = comb * use(sd, "a", "P") * qm.cptp_var(["b"], ["c", "e"], "split", sd) * use(sd, "e", "d", 1)
    return tn * qm.measure_var(["d"], "L", sd)


def fixed_mps_and_a_trace(sd):
    sd.set_bond("x", 4)
    left = qm.ConstTensor.from_mps(np.array([[0.6, 0.48], [0, 0.64j]]), ["a", "x"], sd)
    right = qm.ConstTensor.from_mps(np.eye(2), ["x", "b"], sd)
    parts = [right, left, use(sd, "a", "P"), use(sd, "b", "c", 1), qm.cptp_var(["c"], ["d", "e"], "C", sd)]
    return qm.TensorNetwork([*parts, qm.choi_identity(["e"], sd), qm.measure_var(["P", "d"], "L", sd)], sd)


def sites_of_two_spaces(sd):
    sd.set_bond("x", 4)
    sites = [qm.VarTensor([*s, "x"], sd, f"site {s}", list(s)) for s in ("ab", "c")]
    tn = qm.contr(*sites, use(sd, "a", "P"), use(sd, "c", "d", 1))
    return tn * qm.measure_var(["P", "b"], "L", sd) * qm.measure_var(["d"], "M", sd)


def trivial_spaces_and_an_open_output(sd):
    tensor = qm.par_amp_damping(0.8).tensor(["a"], ["c"], "0", "1", sd)
    return qm.input_state_var(["a", "b"], "state", sd) * tensor * qm.measure_var(["c"], "L", sd)


def state_that_depends_on_theta(sd):
    state = qm.ConstTensor(["a"], np.array([[0.3, 0.4j], [-0.4j, 0.7]]), sd) * use(sd, "a", "b")
    tn = state * qm.cptp_var(["b"], ["c"], "control", sd, is_unital=True) * use(sd, "c", "P", 1)
    return tn * qm.measure_var(["P"], "L", sd)


@pytest.mark.parametrize(
    "build",
    [
        collisions,
        product_with_a_control_inside,
        whole_comb,
        comb_in_teeth_with_trivial_ancillas,
        fixed_mps_and_a_trace,
        sites_of_two_spaces,
        trivial_spaces_and_an_open_output,
        state_that_depends_on_theta,
    ],
)
def test_the_network_returned_attains_the_qfi(build, sd):
    problem = build(sd)
    qfi, (history,), best, _ = qm.iss_opt(problem)
    assert qfi == history[-1] > 0.05
    assert attained(problem, best) == pytest.approx(qfi, rel=1e-8)
    assert {name: t.spaces for name, t in best.tensors.items()} == {
        n: t.spaces for n, t in problem.tensors.items()
    }
    again = qm.iss_opt(problem, init_tn=best)
    assert again[1][0][0] >= qfi * (1 - 1e-6)


def test_a_markov_chain_of_tensors_is_the_correlated_channel(sd):
    turns = qm.par_dephasing(0.75, rot_like=True).dkrauses()
    transition = np.array([[1, 3], [3, 1]]) / 4
    made = qm.structures.cmarkov_param_tnet(*turns, [["a"], ["b"]], [["c"], ["d"]], transition, "noise", sd)
    whole = qm.contr(*made[0].tensors.values())
    expected = qm.par_dephasing(0.75, c=-0.5).markov_series(2).trace_env()
    np.testing.assert_allclose(whole.dchoi(list("cdab")), expected.dchoi(), atol=1e-14)


def test_random_values_are_of_their_kind(sd):
    sd.set_bond("x", 4)
    unital = qm.cptp_var(["P"], ["Q"], "C", sd, is_unital=True).random_choi()
    np.testing.assert_allclose(qm.Tr(unital, "P").choi(["Q"]), np.eye(3), atol=1e-12)
    assert len(qm.VarTensor(["x", "P"], sd, output_spaces=["P"]).random_mps_element().to_mps(["P", "x"])) == 1
    site = qm.VarTensor(["P", "x"], sd, is_measurement=True).random_sld()
    np.testing.assert_allclose(site.choi_T("P").array, site.array.conj())


def test_a_network_is_renamed_and_drawn(sd):
    import matplotlib.pyplot as plt

    tn = collisions(sd).respace(space_map=lambda s: "g" if s == "a" else s)
    assert len(tn.edges["g"]) == 2 and "a" not in tn.edges
    figure, ax = plt.subplots()
    tn.plot(ax=ax)
    assert {text.get_text() for text in ax.texts} == set(tn.tensors)
    plt.close(figure)


def measured(sd, *tensors, on="P"):
    return qm.TensorNetwork([*tensors, qm.measure_var(list(on), "L", sd)], sd)


@pytest.mark.parametrize(
    ("build", "text"),
    [
        (lambda sd: qm.input_state_var(["a"], "S", sd) * use(sd, "a", "P"), "no measurement"),
        (lambda sd: measured(sd, use(sd, "a", "P")), "no tensor gives out"),
        (lambda sd: measured(sd, qm.ConstTensor(["a"], np.eye(2), sd), use(sd, "a", "P")), "trace"),
        (lambda sd: measured(sd, qm.cptp_var(["b"], ["a", "P"], "C", sd), use(sd, "a", "b")), "cycle|loop"),
        (lambda sd: measured(sd, qm.input_state_var(["P", "a"], "S", sd), qm.zero(["a"], sd)), "identity"),
        (
            lambda sd: measured(
                sd, qm.input_state_var(list("Pab"), "S", sd), qm.measure_var(list("ab"), "M", sd, 2)
            ),
            "must be equal",
        ),
    ],
)
def test_a_wrong_network_is_explained(build, text, sd):
    with pytest.raises(qg.QMetroError, match=text):
        qm.iss_opt(build(sd))

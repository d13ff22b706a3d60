"""Plain arrays in other conventions, each written out from its definition, and the advice for a wrong one."""

import itertools
import re
from functools import reduce

import numpy as np
import pytest

import qmetro_graph as qg
from qmetro_graph import Channel

from .families import X, Y, Z, act, close, family, held, hermitian, refusal, slope
from .test_repair import random_comb

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def strings(dim):
    return [reduce(np.kron, p) for p in itertools.product([np.eye(2), X, Y, Z], repeat=dim.bit_length() - 1)]


def superoperator(kraus, order):
    d = kraus.shape[2]
    return np.array([act(kraus, unit.reshape(d, d, order=order)).ravel(order) for unit in np.eye(d * d)]).T


def ptm(kraus):
    paulis = strings(kraus.shape[2])
    return np.array([[np.trace(a @ act(kraus, b)).real for b in paulis] for a in paulis]) / kraus.shape[2]


def chi(kraus):
    weights = np.array([[np.trace(p @ k) for p in strings(len(k))] for k in kraus]) / kraus.shape[2]
    return weights.T @ weights.conj()


FORMS = {
    'from_superoperator(value, stacking="column")': lambda kraus: superoperator(kraus, "F"),
    'from_superoperator(value, stacking="row")': lambda kraus: superoperator(kraus, "C"),
    "from_ptm(value)": ptm,
    "from_chi(value)": chi,
}
CASES = [(call, dims) for call in FORMS for dims in [(2, 2), (4, 4)] + [(2, 3), (3, 2)] * ("super" in call)]


@pytest.mark.parametrize(("call", "dims"), CASES)
def test_each_form_is_read_and_is_named_by_the_others(call, dims):
    function, dkraus = family(np.random.default_rng(0), *dims, 2)
    value, dvalue = FORMS[call](function(0)), slope(lambda t: FORMS[call](function(t)))
    channel = eval(
        f"Channel.{call.replace('value', 'value, dvalue')}", globals(), {"value": value, "dvalue": dvalue}
    )
    expected = Channel.from_kraus(function(0), dkraus)
    assert channel.dims == dims
    close(channel.choi, expected.choi)
    close(channel.dchoi, expected.dchoi, 1e-8)
    fitting = {name for name in FORMS if name[:8] == call[:8]}  # both stackings are always channels
    for wrong in {"from_choi(value)", "from_kraus(value)", *FORMS} - fitting:
        message = refusal(lambda wrong=wrong: eval(f"Channel.{wrong}", globals(), {"value": value}))
        assert {name for name in FORMS if name in message} == fitting
        assert ("Several readings fit" in message) == (len(fitting) > 1)


def test_all_the_readings_that_fit_are_named():
    message = refusal(lambda: Channel.from_choi(np.eye(4), dims=2))
    assert all(name in message for name in ('"column"', '"row"', "from_ptm", "from_kraus"))
    with pytest.warns(RuntimeWarning, match="discards its input.*from_ptm"):
        assert Channel.from_choi(np.eye(4)).dims == (4, 1)


def test_a_noisy_array_in_another_reading_is_named_with_its_repair():
    rng = np.random.default_rng(0)
    kraus = family(rng, 2, 2, 2)[0](0)
    value = ptm(kraus) + 0.005 * rng.normal(size=(4, 4))
    repair = re.search(r"from_ptm\(value\), with repair=(\S+)\.", refusal(lambda: Channel.from_choi(value)))[
        1
    ]
    close(Channel.from_ptm(value, repair=float(repair)).choi, Channel.from_kraus(kraus).choi, 0.03)


def test_repair_does_not_hide_a_wrong_convention():
    swapped = qg.channels.par_amp_damping(0.98).choi.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2).reshape(4, 4)
    with pytest.warns(RuntimeWarning, match="looks ordered input ⊗ output"):
        Channel.from_choi(swapped, repair=0.05)


def test_bad_arguments():
    with pytest.raises(TypeError, match="stacking"):
        Channel.from_superoperator(np.eye(4))
    assert '"column"' in refusal(lambda: Channel.from_superoperator(np.eye(4), stacking="F"))
    assert "(2, 2)" in refusal(lambda: Channel.from_superoperator(np.eye(4), stacking="row", dims=(1, 4)))
    assert "4^n" in refusal(lambda: Channel.from_ptm(np.eye(9)))
    assert "dR: expected a 4×4" in refusal(lambda: Channel.from_ptm(np.eye(4), np.eye(16)))
    assert Channel.from_ptm(np.eye(16), env_dim=2).env_dim == (2, 2)
    for value, order in [
        (np.eye(4) / 2, "space"),
        (None, "time"),
        ([X], "time"),
        (Channel.from_kraus(X), "time"),
    ]:
        assert "order" in refusal(
            lambda v=value, o=order: qg.Strategy().comb([(2, 2)], v, order=o), qg.ArgumentError
        )


def in_time_order(matrix, teeth):
    n = len(teeth)
    axes = [axis for k in range(n) for axis in (n + k, k)]
    tensor = matrix.reshape(([out for _, out in teeth] + [d for d, _ in teeth]) * 2)
    return tensor.transpose(axes + [2 * n + axis for axis in axes]).reshape(matrix.shape)


@pytest.mark.parametrize("teeth", [[(2, 2), (2, 2)], [(2, 3), (3, 2)], [(1, 2), (2, 2), (2, 3)]])
def test_a_process_tensor_in_time_order(teeth):
    rng = np.random.default_rng(0)
    comb = random_comb(rng, teeth, 2)
    value, dvalue = in_time_order(comb.choi, teeth), in_time_order(comb.dchoi, teeth)
    s = qg.Strategy()
    s.comb(teeth, value, dvalue=dvalue, order="time", name="x")
    s.add_node("y", "comb", teeth=teeth, value=value, dvalue=dvalue, order="time")
    graph = s.to_networkx()
    graph.add_node("z", type="comb", teeth=teeth, value=value, dvalue=dvalue, order="time")
    for name in "xyz":
        node = held(qg.Strategy.from_networkx(graph), name)
        close(node["value"], comb.choi)
        close(node["dvalue"], comb.dchoi)
    s.comb(teeth, value + 1e-3 * hermitian(rng, len(value)), order="time", repair=0.1, name="noisy")
    close(held(s, "noisy")["value"], comb.choi, 0.02)

    assert f's.comb({teeth}, value, order="time")' in refusal(lambda: Channel.from_choi(value))
    assert "leave order out" in refusal(lambda: s.comb(teeth, comb.choi, order="time"))
    assert f"multiply it by {comb.dims[0]}" in refusal(
        lambda: s.comb(teeth, value / comb.dims[0], order="time")
    )
    message = refusal(lambda: qg.exact.comb_qfi(value, dvalue, teeth))
    assert 'order="time"' in message
    close(eval(re.search(r"use (value\S.*?\))\.(?: |$)", message)[1]), comb.choi)

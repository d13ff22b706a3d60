"""States, combs and graphs of several parameters."""

from functools import reduce

import numpy as np
import pytest
from scipy.linalg import expm

import qmetro_graph as qg
from tests.channels.test_parameters import POINT, X, Z, assert_is, choi_of, field, hermitian, random, slopes

A, B, KET = hermitian(6), hermitian(6), np.linalg.qr(random(6, 1))[0][:, 0]
FIRST, SECOND = [hermitian(4) for _ in range(2)], [hermitian(4) for _ in range(2)]
TEETH = [([2], [2]), ([2], [2])]


def ket_at(a, b):
    return expm(-1j * (a * A + b * B)) @ KET


def rho_at(a, b):
    return np.outer(ket_at(a, b), ket_at(a, b).conj())


def sites_at(a, b):
    matrix = ket_at(a, b).reshape(2, 3)
    return [np.eye(2)[None], matrix[:, :, None]]


def teeth_at(a, b):
    """The memory is empty at δ = 0, and each parameter fills it in its own way."""
    first = expm(-1j * (a * FIRST[0] + b * FIRST[1]))[:, :2]
    return [first[None], expm(-1j * (SECOND[0] + b * SECOND[1])).reshape(2, 2, 4)]


def comb_at(a, b):
    first, second = teeth_at(a, b)
    whole = np.einsum("moi,kpmj->kopij", first.reshape(2, 2, 2), second.reshape(2, 2, 2, 2))
    return choi_of(whole)


def by_item(function):
    parts = [slopes(lambda k=k, **at: function(**at)[k], POINT) for k in range(2)]
    return {name: [part[name] for part in parts] for name in POINT}


def node_of(method, *args, **options):
    s = qg.Strategy()
    getattr(s, method)(*args, name="it", **options)
    return s._freeze().nodes["it"]


@pytest.mark.parametrize("form", ["ket", "matrix", "mps", "mpo"])
def test_states(form):
    def mpo_at(a, b):
        return [
            np.einsum("aib,cjd->acijbd", s, s.conj()).reshape(len(s) ** 2, *s.shape[1:2] * 2, -1)
            for s in sites_at(a, b)
        ]

    at = {"ket": ket_at, "matrix": rho_at, "mps": sites_at, "mpo": mpo_at}[form]
    node = node_of("state", [2, 3], at(0, 0), dvalue=by_item(at) if "mp" in form else slopes(at, POINT))
    assert node.parameters == ("a", "b")
    assert not node.is_at_edge
    for name, slope in slopes(rho_at, POINT).items():
        assert node.along(name).parameters == (name,)
        np.testing.assert_allclose(node.along(name).with_derivative(), [rho_at(0, 0), slope], atol=1e-8)
    assert (node.along("c").dvalue, node.along("c").parameters) == (None, ())


@pytest.mark.parametrize("form", ["choi", "channel", "lists", "mappings", "channels"])
def test_combs(form):
    moves, dchoi = by_item(teeth_at), slopes(comb_at, POINT)
    each = [{name: own[k] for name, own in moves.items()} for k in range(2)]
    value, dvalue = {
        "choi": (comb_at(0, 0), dchoi),
        "channel": (qg.Channel.from_choi(comb_at(0, 0), dchoi), None),
        "lists": (teeth_at(0, 0), moves),
        "mappings": (teeth_at(0, 0), each),
        "channels": (list(map(qg.Channel.from_kraus, teeth_at(0, 0), each)), None),
    }[form]
    node = node_of("comb", TEETH, value, dvalue=dvalue)
    assert node.parameters == ("a", "b")
    assert_is(node.as_channel(()), comb_at, POINT)
    assert_is(reduce(qg.Channel.link_env, node.tooth_maps()), comb_at, POINT)
    np.testing.assert_allclose(node.along("b").as_channel(()).dchoi, dchoi["b"], atol=1e-8)


def mixed_graph():
    s = qg.Strategy()
    probe = s.state(2, np.diag([0.8, 0.2]), dvalue={"heat": -Z}, name="rho")
    probe = s.channel(qg.Channel.from_kraus([0.8 * np.eye(2), 0.6 * X]), probe, name="noise")
    s.measure(s.channel(field("xy"), probe, name="field"), name="L")
    return s


def test_a_constant_adds_no_parameter():
    graph = mixed_graph()._freeze()
    assert graph.parameters == ("heat", "x", "y")
    assert [graph.along(name).parameters for name in graph.parameters] == [("heat",), ("x",), ("y",)]
    assert qg.strategies.adaptive(qg.Channel.from_kraus(X), 2, 2)._freeze().parameters == ("theta",)


def test_a_named_parameter_runs_as_theta_does():
    def qfi(dvalue, generator):
        s = qg.Strategy()
        s.measure(s.channel(qg.channels.signal(generator), s.state(2, np.diag([0.8, 0.2]), dvalue=dvalue)))
        return qg.optimize(s, seed=0, workers=1).qfi

    assert qfi({"T": -Z}, {"T": X / 2}) == qfi(-Z, X / 2) == pytest.approx(6.25 + 0.36)


def test_errors():
    with pytest.raises(qg.InvalidChannelError, match=r"'b'.*keep the trace"):
        node_of("state", 2, np.eye(2) / 2, dvalue={"a": Z, "b": np.eye(2)})
    with pytest.raises(qg.InvalidChannelError, match=r"'b'.*one derivative for each of the 2 maps"):
        node_of("comb", TEETH, teeth_at(0, 0), dvalue={"a": [None, None], "b": [None]})
    s = qg.Strategy()
    with pytest.raises(qg.InvalidChannelError, match="a control may not"):
        s.control(s.state(2), field())

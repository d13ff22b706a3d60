"""States, combs and graphs of several parameters."""

import json
import pickle
from functools import reduce
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.linalg import expm

import qmetro_graph as qg
from qmetro_graph._storage.archive import fingerprint
from tests.channels.test_parameters import POINT, X, Z, assert_is, choi_of, field, hermitian, random, slopes

RNG = np.random.default_rng(1)  # a frozen file holds these numbers
A, B, KET = hermitian(6, RNG), hermitian(6, RNG), np.linalg.qr(random(6, 1, rng=RNG))[0][:, 0]
FIRST, SECOND = [hermitian(4, RNG) for _ in range(2)], [hermitian(4, RNG) for _ in range(2)]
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


def everything():
    """A node of each kind that can have names."""
    decay = qg.Channel.from_lindblad(Z, [0.3 * X], dH={"a": Z, "x": X}, djumps={"rate": [Z]}, t=1)
    s = qg.Strategy()
    probe, qutrit = s.state([2, 3], sites_at(0, 0), dvalue=by_item(sites_at), name="mps")
    other = s.state(2, np.diag([0.8, 0.2]), dvalue={"heat": -Z}, name="warm")
    comb = s.comb(TEETH, comb_at(0, 0), dvalue=slopes(comb_at, POINT), name="comb")
    (probe,) = comb.tooth(
        0, [s.channel((decay @ field("xy")).at({"x": 0.2, "y": -0.1}), probe, name="moved")]
    )
    (probe,) = comb.tooth(1, [s.channel(field("z"), probe, name="one")])
    plain = qg.Channel.from_kraus(np.eye(2), {"x": 1j * X, "z": 1j * Z})
    s.measure([probe, qutrit, s.channel(plain, other, name="arrays")], name="L")
    return s


def assert_whole(s):
    graph, wanted = s._freeze(), everything()._freeze()
    assert graph.parameters == ("a", "b", "heat", "rate", "x", "y", "z")
    assert [node.parameters for node in graph.nodes.values()] == [
        node.parameters for node in wanted.nodes.values()
    ]
    for name in graph.parameters:
        own, other = (qg.evaluate(qg.Strategy._from_graph(each.along(name))) for each in (graph, wanted))
        np.testing.assert_allclose(own.drho, other.drho, atol=1e-9)
    for node, delta in (("moved", [0.1, 0.2, 0.3, 0.4]), ("one", 0.3)):
        own, other = (each.nodes[node].channel.at(delta) for each in (graph, wanted))
        assert own.parameters == other.parameters
        np.testing.assert_allclose(own.choi, other.choi, atol=1e-12)
    with pytest.raises(qg.ArgumentError, match="one θ only"):
        graph.nodes["arrays"].channel.at([0, 0.1])


def test_files_networkx_and_pickles_keep_the_names(tmp_path):
    s = everything()
    s.save(tmp_path / "s.npz")
    loaded = qg.load(tmp_path / "s.npz")
    assert fingerprint(loaded._freeze()) == fingerprint(s._freeze())
    with np.load(tmp_path / "s.npz") as file:
        assert json.loads(file["header"].item())["version"] == 2
    for again in (loaded, qg.Strategy.from_networkx(s.to_networkx()), pickle.loads(pickle.dumps(s))):
        assert_whole(again)


def test_a_frozen_file_opens():
    assert_whole(qg.load(Path(__file__).parent / "format2" / "parameters.strategy.npz"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"parameter":"heat"', '"parameter":7', "name must be text"),
        ('"parameter":"rate"', '"parameter":"rat"', "no derivative by 'rate'"),
        ('["b",', '["A",', "in order"),
        (',"rate"]', ',"other"]', "a parameter is unknown"),
        (",0.2,[]", ",0.3,[]", "do not give the channel"),
    ],
)
def test_damaged_names_are_refused(old, new, message, tmp_path):
    everything().save(tmp_path / "s.npz")
    with np.load(tmp_path / "s.npz") as file:
        arrays = dict(file)
    header = arrays["header"].item().decode()
    assert old in header
    np.savez(tmp_path / "bad.npz", **arrays | {"header": np.array(header.replace(old, new).encode())})
    with pytest.raises(qg.QMetroError, match=f"damaged.*{message}"):
        qg.load(tmp_path / "bad.npz")


def test_pictures_show_names_as_text():
    s = qg.strategies.adaptive(qg.channels.signal({"$\\bad{$": X, '<u>"': Z}), 2)
    axes = s.draw()
    axes.figure.canvas.draw()
    assert any("$\\bad{$" in text.get_text() for text in axes.texts)
    assert '<u>\\"' in s.to_dot()
    assert "<u>" not in s._repr_html_()
    plt.close(axes.figure)

"""A bad call names the node and the cause, and leaves the strategy as it was."""

import networkx as nx
import numpy as np
import pytest

import qmetro_graph as qg
from qmetro_graph import ArgumentError, InvalidChannelError, WiringError
from qmetro_graph.compiler.checks import check

CH = qg.channels.par_amp_damping(0.75)
MEMORY = qg.Channel.from_kraus(np.eye(6), env_dim=3)
ONE, Z = np.eye(2), [np.diag([1, 0]), np.diag([0, 1])]
KET = np.array([0.6, 0.8]).reshape(1, 2, 1)
MIXED = (ONE / 2).reshape(1, 2, 2, 1)
SWAP = qg.Channel.from_kraus(np.eye(4)[[0, 2, 1, 3]])
TEETH = [(2, 2), (2, 2)]


def site(matrix):
    return np.reshape(matrix, (1, 2, 2, 1))


# (method, arguments, keywords, error, message); "q" and "t" stand for a qubit's and a qutrit's wire
BAD_CALLS = [
    ("state", [[2, 0]], {}, WiringError, "at least 1.*got 0"),
    ("control", ["q", "t"], {}, WiringError, "wire as its value.*one list"),
    ("state", [2.5], {}, WiringError, "whole number"),
    ("state", [[]], {}, WiringError, "no wires"),
    ("state", [2], {"bond_dim": 0}, ArgumentError, "bond_dim"),
    ("state", [2, [1, 1]], {}, InvalidChannelError, "norm"),
    ("state", [2, [np.nan, 1]], {}, InvalidChannelError, "NaN"),
    ("state", [3, [1, 0]], {}, InvalidChannelError, "dimension 3"),
    ("state", [2, [1, 0]], {"bond_dim": 2}, ArgumentError, "init"),
    ("state", [2], {"dvalue": ONE}, ArgumentError, "value, which is missing"),
    ("state", [2, ONE / 2], {"dvalue": ONE}, InvalidChannelError, "trace"),
    ("state", [[2, 2], [KET]], {}, WiringError, "1 sites for 2 wires"),
    ("state", [[2, 3], [KET, KET]], {}, WiringError, "site 1 of shape"),
    ("state", [[2, 2], [KET, 2 * KET]], {}, InvalidChannelError, "norm 2,"),
    ("state", [[2, 2], [KET, 0 * KET]], {}, InvalidChannelError, "norm 0,"),
    ("state", [[2, 2], [KET, KET]], {"dvalue": [KET]}, WiringError, "dvalue"),
    ("state", [[2, 2], [KET, KET]], {"dvalue": [0 * KET, 1e-9 * KET]}, InvalidChannelError, "trace"),
    ("state", [[2, 2], [MIXED, 3 * MIXED]], {}, InvalidChannelError, "trace 3,"),
    ("state", [[2, 2], [MIXED, site([[1, 1], [0, 0]])]], {}, InvalidChannelError, "Hermitian"),
    ("state", [[2] * 20, [MIXED] * 19 + [site(np.diag([1.2, -0.2]))]], {}, InvalidChannelError, "18 to 19"),
    ("state", [2, [MIXED]], {"dvalue": [site([[0, 1], [0, 0]])]}, InvalidChannelError, "Hermitian"),
    ("channel", [CH, "t"], {}, WiringError, r"dimension 2.*\[3\]"),
    ("channel", [CH, "q"], {"out_dims": 3}, WiringError, "out_dims"),
    ("channel", [MEMORY, ["q", "t"]], {}, WiringError, "first wire is the environment"),
    ("channel", [0.5 * CH, "q"], {}, InvalidChannelError, "lose trace"),
    ("channel", [ONE, "q"], {}, InvalidChannelError, "from_kraus"),
    ("channel", [CH, 0], {}, WiringError, "takes a wire"),
    ("control", [["q", "q"]], {}, WiringError, "twice"),
    ("control", ["spent"], {}, WiringError, "'first' has already used"),
    ("control", [["q", "foreign"]], {}, WiringError, "another strategy"),
    ("control", ["q", CH], {}, InvalidChannelError, r"s\.channel"),
    ("control", ["q", [ONE / 2]], {}, InvalidChannelError, "lose trace"),
    ("control", ["t", ONE], {}, WiringError, "dimension 2"),
    ("control", [["q", "t"], np.eye(7, 6)], {}, WiringError, "out_dims"),
    ("control", ["q"], {"kind": "magic"}, ArgumentError, "unital"),
    ("control", ["q"], {"kind": "unitary", "out_dims": 3}, WiringError, "equal input and output"),
    ("control", ["q", Z], {"kind": "unitary"}, InvalidChannelError, "not unitary"),
    ("control", ["q", np.eye(3, 2)], {"kind": "unitary"}, InvalidChannelError, "2 to 3"),
    ("control", ["q", CH.kraus], {"kind": "unital"}, InvalidChannelError, "not unital"),
    ("control", ["q", ONE], {"tie": "t"}, ArgumentError, "tie"),
    ("comb", [[]], {}, WiringError, "pairs"),
    ("comb", [[2, 2]], {}, WiringError, "pairs"),
    ("comb", [TEETH, SWAP.choi], {}, InvalidChannelError, "signals backwards"),
    ("comb", [TEETH, SWAP], {}, InvalidChannelError, "signals backwards"),
    ("comb", [TEETH, [ONE]], {}, WiringError, "2 teeth, but 1 maps"),
    ("comb", [TEETH, [np.eye(4, 2), ONE]], {}, WiringError, "tooth 1.*memory of 2"),
    ("comb", [TEETH, [ONE, ONE / 2]], {}, InvalidChannelError, "tooth 1.*lose trace"),
    ("comb", [TEETH, [ONE, ONE]], {"dvalue": [ONE]}, InvalidChannelError, "one derivative for each"),
    ("comb", [TEETH, [CH, ONE]], {"dvalue": [ONE, None]}, InvalidChannelError, "its own derivative"),
    ("comb", [TEETH, [ONE, ONE]], {"memory_dim": 2}, ArgumentError, "memory_dim"),
    ("measure", [[]], {}, WiringError, "no wires"),
    ("measure", ["q"], {"povm": Z[:1]}, InvalidChannelError, "sum to the identity"),
    ("measure", [["q", "t"]], {"povm": Z}, InvalidChannelError, "size of one wire"),
    ("measure", [["q", "t"]], {"povm": [Z]}, WiringError, "2 wires, but 1 POVMs"),
    ("measure", [["q", "t"]], {"povm": [Z, Z]}, InvalidChannelError, "wire 1"),
    ("measure", [["q", "t"]], {"povm": [np.eye(6)], "bond_dim": 2}, ArgumentError, "one POVM for each wire"),
]


@pytest.mark.parametrize(("method", "arguments", "keywords", "error", "message"), BAD_CALLS)
def test_a_bad_call_is_explained_and_changes_nothing(method, arguments, keywords, error, message):
    s = qg.Strategy()
    spent, qutrit = s.state([2, 3])
    wires = {
        "q": s.control(spent, name="first"),
        "t": qutrit,
        "spent": spent,
        "foreign": qg.Strategy().state(2),
    }

    def fill(item):
        if isinstance(item, list):
            return [fill(inner) for inner in item]
        return wires[item] if isinstance(item, str) else item

    with pytest.raises(error, match=message) as caught:
        getattr(s, method)(*fill(arguments), name="culprit", **keywords)
    assert "'culprit'" in str(caught.value)
    s.measure([wires["q"], qutrit], name="culprit")
    assert list(check(s._freeze())[0].nodes) == ["state0", "first", "culprit"]


def test_a_repeated_name():
    s = qg.Strategy()
    with pytest.raises(WiringError, match="'a' is already in use"):
        s.control(s.state(2, name="a"), name="a")


def test_misused_teeth():
    s = qg.Strategy()
    comb, (qubit, qutrit) = s.comb(TEETH, name="K"), s.state([2, 3])
    with pytest.raises(WiringError, match="no tooth 2"):
        comb.tooth(2, qubit)
    with pytest.raises(WiringError, match=r"Tooth 0 of comb 'K'.*\[2\], but got \[3\]"):
        comb.tooth(0, qutrit)
    with pytest.raises(WiringError, match="Tooth 0 of comb 'K' is used twice"):
        comb.tooth(0, comb.tooth(0, qubit))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.add_node("a", "valve", dims=2), "'a' has type 'valve'"),
        (lambda s: s.add_node("a", "state"), "'a' needs dims"),
        (lambda s: s.add_node("a", "state", dims=2, bond=2), "no option 'bond'"),
        (lambda s: s.add_edge(("a", -1), "b"), "counting from 0"),
        (lambda s: s.state(2, name=""), "not empty"),
        (lambda s: s.from_networkx(nx.Graph()), "MultiDiGraph"),
        (lambda s: s.from_networkx(nx.DiGraph([("a", "b")])), "'a' has type None"),
        (lambda s: qg.part(print)(2), "Strategy first"),
    ],
)
def test_bad_nodes_edges_and_graphs(call, message):
    with pytest.raises(qg.QMetroError, match=message):
        call(qg.Strategy())

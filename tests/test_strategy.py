"""The three ways to write a graph, fixed values in every form, and reuse."""

import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import (
    dense_chain,
    fisher_information,
    pre_qfi,
    random_channel,
    random_density,
    random_isometry,
    random_kraus,
    random_strategy,
    random_tensors,
    simulate,
)
from reference.values import random_density_mpo, random_mps

import qmetro_graph as qg
from qmetro_graph._model.graph import Graph
from qmetro_graph.compiler.checks import check

CH = qg.channels.par_amp_damping(0.75)
X = np.array([[0, 1], [1, 0]])


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def output(s):
    check(s._freeze())
    return np.array(simulate(s)[0][1:])


def test_one_wire_gives_one_wire_and_a_sequence_a_tuple():
    s = qg.Strategy()
    wire = s.control(s.channel(CH, s.state(np.int64(2))))
    assert isinstance(wire, qg.Wire)
    wires = s.control(s.channel(CH, [wire]))
    assert isinstance(wires, tuple) and len(wires) == 1
    assert s.control([*wires, *s.state(np.array([3, 1]))], out_dims=5).dim == 5
    assert [wire.dim for wire in s.control(s.state(2), out_dims=[2, 3])] == [2, 3]
    comb = s.comb([([], [2]), ([2], []), ([], 3)])
    assert comb.tooth(1, comb.tooth(0)) == () and comb.tooth(2).dim == 3


@pytest.mark.parametrize(
    ("dims", "d_out", "env_dim", "expected"),
    [
        ([2, 3], 6, 1, [2, 3]),
        ([2], 3, 1, [3]),
        ([2, 2], 6, 2, [2, 3]),
        ([2, 3], 6, (2, 3), [3, 2]),
        ([2], 6, (1, 3), [3, 2]),
        ([1, 2], 6, (1, 3), [3, 2]),
        ([3, 2], 2, (3, 1), [2]),
        ([2, 2, 3], 12, 4, [2, 2, 3]),
    ],
)
def test_default_outputs_of_a_channel(rng, dims, d_out, env_dim, expected):
    s, ch = qg.Strategy(), random_channel(rng, np.prod(dims), d_out, env_dim=env_dim)
    assert [wire.dim for wire in s.channel(ch, s.state(dims))] == expected


def test_nodes_and_edges_in_any_order_equal_the_builder(rng):
    s = qg.Strategy()
    s.add_edge(("rho0", 1), ("measurement", 1))
    s.add_node("measurement", "measure", dims=[2, 3])
    s.add_edge("E", "measurement")
    s.add_node("E", "channel", channel=CH)
    s.add_edge("rho0", "E")
    s.add_node("rho0", "state", dims=[2, 3])
    tensors = random_tensors(check(s._freeze())[0], rng)
    assert pre_qfi(s, tensors) == pytest.approx(pre_qfi(qg.strategies.single(CH, 3), tensors))


def test_the_two_ways_mix():
    s = qg.Strategy()
    s.add_edge(s.channel(CH, s.state(2, [0.5**0.5] * 2)), "m")
    s.add_node("m", "measure", dims=2)
    assert fisher_information(check(s._freeze())[0]) == pytest.approx(0.75)


@given(st.integers(0, 10**6))
def test_networkx_round_trip_survives_relabelling_and_shuffling(seed):
    rng, s = np.random.default_rng(seed), random_strategy(seed)
    graph = s.to_networkx()
    labels = dict(zip(graph, rng.permutation(len(graph)).tolist(), strict=True))
    graph = nx.relabel_nodes(graph, labels)
    nodes, edges, mixed = list(graph.nodes(data=True)), list(graph.edges(data=True)), nx.MultiDiGraph()
    mixed.add_nodes_from((nodes[k] for k in rng.permutation(len(nodes))), colour="red")
    mixed.add_edges_from(edges[k] for k in rng.permutation(len(edges)))
    back, tensors = qg.Strategy.from_networkx(mixed), random_tensors(s, rng)
    renamed = {str(labels[name]): value for name, value in tensors.items()}
    # The dense simulation follows the order of writing, and in a random one it may need gigabytes.
    nodes = {str(new): back._freeze().nodes[str(new)] for new in labels.values()}
    assert len(nodes) == len(back._freeze().nodes)
    assert pre_qfi(Graph(nodes, back._freeze().edges), renamed) == pytest.approx(
        pre_qfi(s, tensors), abs=1e-9
    )
    for name, node in s._freeze().nodes.items():
        twin = back._freeze().nodes[str(labels[name])]
        for option in ("kind", "tie", "bond_dim", "memory_dim", "in_dims", "out_dims"):
            assert getattr(twin, option, None) == getattr(node, option, None)


def test_values_are_copied_in_and_out():
    s, gate, rho = qg.Strategy(), np.eye(2), np.diag([1.0, 0.0])
    wire = s.control(s.state(2, rho, name="rho"), gate)
    gate[:], rho[:] = X, 0
    s.measure(s.control(wire, gate))
    s.to_networkx().nodes["rho"]["value"][:] = 0
    np.testing.assert_allclose(output(s)[0], np.diag([0, 1]))


def test_a_repeated_value_is_validated_once_and_shared():
    s = qg.Strategy()
    s.control(s.control(s.state(2), X, name="a"), X.copy(), name="b")
    nodes = s._freeze().nodes
    assert nodes["a"].value is nodes["b"].value


def test_a_half_written_strategy_can_be_pickled():
    s = qg.Strategy()
    s, wire = pickle.loads(pickle.dumps((s, s.control(s.state(2, [1, 0]), X))))
    s.measure(s.control(wire, X))
    np.testing.assert_allclose(output(s)[0], np.diag([1, 0]))


def test_an_automatic_name_gives_way_to_the_users():
    s = qg.Strategy()
    wire = s.control(s.control(s.state(2, [1, 0], name="control0"), X), np.eye(2), name="control1")
    s.measure(wire, name="control2")
    nodes = s._freeze().nodes
    assert list(nodes) == ["control0", "control3", "control1", "control2"]
    assert all(node.name == name for name, node in nodes.items())
    np.testing.assert_allclose(output(s)[0], np.diag([0, 1]))


def test_a_variable_state_of_forty_qubits_takes_no_memory():
    assert len(qg.Strategy().state([2] * 40)) == 40


@pytest.mark.parametrize("make", [random_mps, random_density_mpo])
def test_sites_typed_to_six_digits_equal_the_dense_state(rng, make):
    dims = [2, 3, 2]
    sites = make(rng, dims, 2)
    chain, dense = qg.Strategy(), qg.Strategy()
    chain.measure(chain.state(dims, [site.round(6).tolist() for site in sites]))
    dense.measure(dense.state(dims, dense_chain(sites)))
    np.testing.assert_allclose(output(chain), output(dense), atol=1e-5)
    assert np.trace(output(chain)[0]) == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_long_thermal_mpo_with_a_derivative_in_any_unit(unit):
    s, n = qg.Strategy(), 1200
    site, move = np.diag([0.7, 0.3])[None, :, :, None], unit * np.diag([-1, 1])[None, :, :, None]
    s.state([2] * n, [site] * n, dvalue=[move] * n, name="bath")
    node = s._freeze().nodes["bath"]
    np.testing.assert_allclose(node.value[0], site)
    np.testing.assert_allclose(node.dvalue[0], move, atol=1e-9 * unit)


def test_a_comb_of_maps_equals_the_circuit_that_it_stands_for(rng):
    """A ket, an isometry and a θ-dependent channel; the memory grows, and some is left at the end."""
    ket, isometry = random_isometry(rng, 6, 1), random_isometry(rng, 8, 6)
    last = random_channel(rng, 8, 6)
    circuit = qg.Strategy()
    memory, probe = circuit.state([3, 2], ket)
    memory, probe = circuit.control([memory, circuit.channel(CH, probe)], isometry, out_dims=[4, 2])
    memory, probe = circuit.channel(last, [memory, circuit.channel(CH, probe)], out_dims=[2, 3])
    circuit.discard(memory)
    circuit.measure(probe)

    def as_comb(value, dvalue=None):
        s = qg.Strategy()
        comb = s.comb([([], 2), (2, 2), (2, 3)], value, dvalue=dvalue)
        s.measure(comb.tooth(2, s.channel(CH, comb.tooth(1, s.channel(CH, comb.tooth(0))))))
        return output(s)

    by_choi = qg.Channel.from_choi(last.choi, last.dchoi, dims=(8, 6))
    for value, dvalue in [
        ([ket, isometry, last], None),
        ([ket.ravel().tolist(), [isometry], by_choi], None),
        ([ket @ ket.conj().T, isometry, last.kraus], [None, None, last.dkraus]),
    ]:
        np.testing.assert_allclose(as_comb(value, dvalue), output(circuit), atol=1e-12)


def test_a_comb_of_one_tooth_is_a_channel(rng):
    ch, rho = random_channel(rng, 2, 3), random_density(rng, 2)
    for value, dvalue in [(ch, None), ([ch], None), (ch.choi.tolist(), ch.dchoi.tolist())]:
        s = qg.Strategy()
        s.measure(s.comb([(2, 3)], value, dvalue=dvalue).tooth(0, s.state(2, rho)))
        np.testing.assert_allclose(output(s), ch(rho), atol=1e-12)


def test_a_fixed_control_sets_its_own_output_and_may_declare_its_kind(rng):
    s = qg.Strategy()
    wire = s.control(s.state(2), random_isometry(rng, 2, 2).round(6), kind="unitary")
    wire = s.control(wire, [0.6 * X, 0.8j * X], kind="unitary")
    wire = s.control(wire, [0.6 * X, 0.8 * np.eye(2)], kind="unital")
    assert s.control(wire, random_kraus(rng, 2, 3)).dim == 3


@qg.part
def step(s, wire):
    return s.control(s.channel(CH, wire), tie="gate", name="C")


def test_parts_get_readable_names_and_share_ties():
    s = qg.Strategy()
    wire = step(s, step(s, s.state(2)))
    with s.scope("tail") as prefix:
        s.measure(step(s, wire), name="m")
    (graph,) = check(s._freeze())
    controls = ["step[0]/C", "step[1]/C", "tail[0]/step[0]/C"]
    assert prefix == "tail[0]" and {"step[1]/channel0", "tail[0]/m"} < set(graph.nodes)
    assert [graph.nodes[name].tie for name in controls] == ["gate"] * 3


def test_edges_within_a_scope_use_its_names():
    s = qg.Strategy()
    for _ in range(2):
        with s.scope("sensor"):
            s.add_edge("rho", "m")
            s.add_node("rho", "state", dims=2)
            s.add_node("m", "measure", dims=2)
    assert len(check(s._freeze())) == 2


def test_a_scope_that_fails_is_taken_back():
    s = qg.Strategy()
    comb, wire = s.comb([(2, 2)]), s.state(2)
    before = s._freeze()
    with pytest.raises(qg.WiringError), s.scope("try"):
        lost = step(s, comb.tooth(0, wire))
        s.channel(CH, wire)
    assert (s._freeze().nodes, s._freeze().edges) == (before.nodes, before.edges)
    with pytest.raises(qg.WiringError, match="scope that failed"):
        s.measure(lost)
    with s.scope("try") as prefix:
        s.measure(step(s, comb.tooth(0, wire)))
    assert prefix == "try[0]" and len(check(s._freeze())) == 1

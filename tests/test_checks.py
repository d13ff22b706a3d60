import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import random_strategy

import qmetro_graph as qg
from qmetro_graph.compiler.checks import Event, causal_dag, check

CH = qg.channels.par_dephasing(0.75)


def written(nodes, edges):
    s = qg.Strategy()
    for name, (kind, dims) in nodes.items():
        s.add_node(name, kind, dims=dims)
    for edge in edges:
        s.add_edge(*edge)
    return s._freeze()


def test_a_loop_is_shown_by_its_nodes_alone():
    nodes = {"m": ("measure", 2), "rho": ("state", 2), "a": ("control", [2, 2]), "b": ("control", 2)}
    edges = [("rho", "a"), (("a", 1), "b"), ("b", ("a", 1)), ("a", "m")]
    with pytest.raises(qg.CausalityError, match="loop: a -> b -> a\\."):
        check(written(nodes, edges))


def test_teeth_out_of_order_are_named():
    s = qg.Strategy()
    comb = s.comb([(2, 2), (2, 2)], name="K")
    s.measure(comb.tooth(0, s.channel(CH, comb.tooth(1, s.state(2)), name="E")))
    loop = r"K \(tooth 0\) -> K \(tooth 1\) -> E -> K \(tooth 0\)"
    with pytest.raises(qg.CausalityError, match=f"comb 'K' are used out of order: {loop}"):
        check(s._freeze())


def test_teeth_may_be_written_in_any_order_that_is_causal():
    s = qg.Strategy()
    comb = s.comb([(2, 2), (2, 2)], name="K")
    s.measure([comb.tooth(1, s.state(2)), comb.tooth(0, s.state(2))])
    events = causal_dag(s._freeze()).events
    assert events.index(Event("K", 0)) < events.index(Event("K", 1))


@given(st.integers(0, 10**6), st.data())
def test_an_added_back_edge_is_always_caught(seed, data):
    s = random_strategy(seed)
    graph = s._freeze()
    dag = causal_dag(graph)
    order = nx.DiGraph((link.source, link.target) for links in dag.outgoing.values() for link in links)

    def ends(links, end):
        """A port of each event; a node that has none gets one that does not exist."""
        found = {event: end(own[0].edge) for event, own in links.items() if own and own[0].edge}
        return {event: (event.node, 0) for event in links if event.tooth is None} | found

    outputs, inputs = ends(dag.outgoing, lambda edge: edge[:2]), ends(dag.incoming, lambda edge: edge[2:])
    pairs = [(late, early) for early in inputs for late in outputs if nx.has_path(order, early, late)]
    late, early = data.draw(st.sampled_from(pairs))
    s.add_edge(outputs[late], inputs[early])
    with pytest.raises(qg.CausalityError) as error:
        check(s._freeze())
    assert str(late) in str(error.value) and str(early) in str(error.value)


@given(st.integers(0, 10**6))
def test_events_are_in_causal_order_and_wires_in_port_order(seed):
    graph = random_strategy(seed)._freeze()
    dag = causal_dag(graph)
    time = {event: k for k, event in enumerate(dag.events)}
    links = [link for own in dag.incoming.values() for link in own]
    assert all(time[link.source] < time[link.target] for link in links)
    assert sorted(link.edge for link in links if link.edge) == sorted(graph.edges)
    for own in dag.incoming.values():
        ports = [link.edge.target_port for link in own if link.edge]
        assert ports == sorted(ports)


@pytest.mark.parametrize(
    ("extra", "edges", "message"),
    [
        ({}, [("rho", "m")], "Output 1 of 'rho' .* never used.*discard"),
        ({"d": ("discard", 2)}, [("rho", "m"), ("rho", "d")], "'rho' is used twice, by 'm' and by 'd'"),
        ({}, [("rho", "m"), ("rho", "m")], "used twice"),
        ({}, [("rho", "m"), (("rho", 1), "m")], "Input 0 of 'm' is fed twice"),
        ({}, [(("rho", 1), "m")], "'rho' has dimension 3, but input 0 of 'm' takes dimension 2"),
        ({}, [], "Input 0 of 'm' has no wire"),
        ({}, [("rh0", "m")], "'rh0' that does not exist"),
        ({}, [(("rho", 2), "m")], "output 2 of 'rho', which has 2"),
        ({"n": ("measure", 3)}, [("rho", "m"), (("rho", 1), "n")], "'m', 'n' are in one connected part"),
        (
            {"d": ("discard", 3), "a": ("state", 2), "b": ("discard", 2)},
            [("rho", "m"), (("rho", 1), "d"), ("a", "b")],
            "'a', 'b' has no measurement",
        ),
    ],
)
def test_bad_wiring(extra, edges, message):
    with pytest.raises(qg.WiringError, match=message):
        check(written({"rho": ("state", [2, 3]), "m": ("measure", 2)} | extra, edges))


def test_an_empty_strategy_and_a_forgotten_tooth():
    s = qg.Strategy()
    with pytest.raises(qg.WiringError, match="empty"):
        check(s._freeze())
    s.measure(s.comb([([], 2), (2, [])], name="K").tooth(0))
    with pytest.raises(qg.WiringError, match="Tooth 1 of comb 'K'"):
        check(s._freeze())


def two_tied_sensors(dim=2, kind="cptp"):
    s = qg.Strategy()
    s.measure(s.control(s.state(2), tie="t", name="A"))
    s.measure(s.control(s.state(dim), tie="t", kind=kind, name="B"))
    return s._freeze()


def test_a_tie_does_not_join_components():
    parts = check(two_tied_sensors())
    assert [list(part.nodes) for part in parts] == [["state0", "A", "measure0"], ["state1", "B", "measure1"]]
    assert [len(part.edges) for part in parts] == [2, 2]


@pytest.mark.parametrize("change", [{"dim": 3}, {"kind": "unitary"}])
def test_tied_controls_must_match(change):
    with pytest.raises(qg.WiringError, match="tie='t'.*'A'.*'B'"):
        check(two_tied_sensors(**change))


def test_ten_thousand_nodes_and_a_loop_through_them():
    s = qg.strategies.adaptive(CH, 5000)
    assert len(check(s._freeze())[0].nodes) == 10001
    s.add_edge("C4998", "C0")
    with pytest.raises(qg.CausalityError, match="more") as error:
        check(s._freeze())
    assert len(str(error.value)) < 600

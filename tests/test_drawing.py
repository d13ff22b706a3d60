"""Pictures show the graph that they are given, and users' names stay text."""

import base64
import io
import math
from collections import Counter
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pydot
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import random_strategy, random_tensors

import qmetro_graph as qg
from qmetro_graph._drawing.diagram import diagram_of
from qmetro_graph._drawing.folding import folded
from qmetro_graph._drawing.layout import lay_out
from qmetro_graph._model.nodes import CombNode
from qmetro_graph._model.solution import Solution

CHANNEL = qg.channels.par_amp_damping(0.75)
MEMORY = qg.channels.correlated_dephasing(0.75, -0.75)
NAMES = ["$x^$", r"$\nosuch$", "<b>&amp;</b>", 'say "hi"', "it's", "ends\\", r"\N\n", "_a{|};"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def texts(ax):
    ax.figure.savefig(io.BytesIO(), format="png", dpi=50)  # text is typeset only now
    return [text.get_text() for text in ax.texts]


def named_chain():
    s = qg.Strategy()
    wire = s.state(2, name=NAMES[0])
    for name in NAMES[1:-1]:
        wire = s.control(wire, out_dims=wire.dim + 1, name=name)
    s.measure(wire, name=NAMES[-1])
    return s


def result(history=(0.5, 0.9, 1.25), reason="converged"):
    strategy = qg.strategies.adaptive(CHANNEL, 2)
    tensors = random_tensors(strategy, np.random.default_rng(0))
    return qg.Result(
        Solution(strategy._freeze(), tensors, history[-1], history, reason == "converged", reason, 7, 0.1)
    )


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.data = {}, []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags[tag] = dict(attributes)

    def handle_data(self, data):
        self.data.append(data)


@given(st.integers(0, 10**6))
def test_layout_of_any_graph_is_causal_and_free_of_overlaps(seed):
    graph = random_strategy(seed, 0.0)._freeze()
    diagram = diagram_of(graph)
    assert len(diagram.glyphs) == sum(
        len(n.teeth) if isinstance(n, CombNode) else 1 for n in graph.nodes.values()
    )
    wires = [s for s in diagram.strands if not s.memory]
    assert Counter(
        (diagram.glyphs[s.source].label, s.source_port, diagram.glyphs[s.target].label, s.target_port)
        for s in wires
    ) == Counter(graph.edges)
    assert not any(strand.faulty for strand in diagram.strands)

    layout = lay_out(diagram, [0.0] * len(diagram.glyphs))
    taken = [(column, *extent) for column, extent in zip(layout.columns, layout.extents, strict=True)]
    for strand, route in zip(diagram.strands, layout.routes, strict=True):
        first, last = layout.columns[strand.source], layout.columns[strand.target]
        assert len(route) == last - first + 1 > 1
        for glyph, lane in ((strand.source, route[0]), (strand.target, route[-1])):
            assert layout.extents[glyph][0] - 1e-6 <= lane <= layout.extents[glyph][1] + 1e-6
        taken += [(column, lane, lane) for column, lane in enumerate(route[1:-1], first + 1)]
    taken.sort()
    for (column, _, bottom), (next_column, top, _) in zip(taken, taken[1:], strict=False):
        assert column != next_column or top - bottom > 1 - 1e-6


@pytest.mark.parametrize("channel", [CHANNEL, MEMORY], ids=["plain", "memory"])
@pytest.mark.parametrize("name", ["adaptive", "parallel", "collisional", "comb"])
def test_a_thousand_uses_fold_to_a_few_glyphs_and_none_is_lost(name, channel):
    diagram = diagram_of(getattr(qg.strategies, name)(channel, 1000, 2)._freeze())
    short = folded(diagram)
    assert len(short.glyphs) <= 12 and len(short.strands) <= 20
    assert tuple(leaf for glyph in short.glyphs for leaf in glyph.hidden or [glyph]) == diagram.glyphs
    assert all(strand.source < strand.target for strand in short.strands)
    last = next(k for k, glyph in enumerate(short.glyphs) if glyph.kind == "measure")
    assert sum(s.count for s in short.strands if s.target == last) == len(short.glyphs[last].in_dims)


def test_what_does_not_repeat_and_many_components_fold_too():
    s, rng = qg.Strategy(), np.random.default_rng(0)
    wire = s.state(2)
    for dim in rng.integers(2, 9, 200):
        wire = s.control(wire, out_dims=int(dim))
    assert "186 controls" in texts(s.draw())
    s = qg.Strategy()
    for _ in range(100):
        s.measure(s.channel(CHANNEL, s.state(2)))
    assert {"98 states", "98 channels", "98 measurements"} <= set(texts(s.draw()))


def layered(qubits, layers, depth):
    """Channels on every qubit, with `depth` rows of staggered gates before, between and after them."""
    s = qg.Strategy()
    wires = [s.state(2) for _ in range(qubits)]
    for layer in range(layers + 1):
        for row in range(depth):
            for k in range(row % 2, qubits - 1, 2):
                wires[k : k + 2] = s.control(wires[k : k + 2], name=f"gate {layer}/{row}/{k}")
        if layer < layers:
            wires = [s.channel(CHANNEL, wire, name=f"use {layer}/{k}") for k, wire in enumerate(wires)]
    s.measure(wires)
    return s


def in_view(strategy):
    diagram = diagram_of(strategy._freeze())
    short = folded(diagram)
    assert Counter(leaf for glyph in short.glyphs for leaf in glyph.hidden or [glyph]) == Counter(
        diagram.glyphs
    )
    assert all(strand.source < strand.target for strand in short.strands)
    return short.glyphs


@pytest.mark.parametrize(("layers", "depth"), [(3, 2), (4, 3), (6, 6), (100, 2)])
def test_one_whole_layer_of_eight_qubits_stays_in_view(layers, depth):
    shown = {glyph.label for glyph in in_view(layered(8, layers, depth))}
    first = {name for name in layered(8, 1, depth).to_networkx() if " 0/" in name}
    assert first <= shown and len(shown) <= 48


@pytest.mark.parametrize("layers", [3, 4, 5, 8])
@pytest.mark.parametrize("width", [1, 2])
def test_one_whole_layer_stays_in_view_although_each_wire_repeats_too(layers, width):
    s = qg.Strategy()
    wires = list(s.state([2] * 8, bond_dim=2))
    for layer in range(layers):
        wires = [s.channel(CHANNEL, wire, name=f"{layer} use {k}") for k, wire in enumerate(wires)]
        for k in range(9 - width):
            wires[k : k + width] = s.control(wires[k : k + width], name=f"{layer} gate {k}")
    s.measure(wires, bond_dim=2)
    assert {name for name in s.to_networkx() if name[0] == "0"} <= {glyph.label for glyph in in_view(s)}


@given(st.integers(2, 40), st.integers(1, 8), st.integers(1, 9))
def test_no_kind_of_node_is_folded_out_of_sight(qubits, layers, depth):
    kinds = {glyph.kind for glyph in in_view(layered(qubits, layers, depth))}
    assert kinds >= {"state", "control", "channel", "measure"}


def test_a_lone_channel_among_steps_that_never_repeat_stays_in_view():
    s = qg.Strategy()
    wire = s.state(2)
    for k, dim in enumerate(np.random.default_rng(0).integers(2, 9, 200).tolist()):
        wire = s.control(
            s.channel(CHANNEL, s.control(wire, out_dims=2), name="use") if k == 90 else wire, out_dims=dim
        )
    assert "use" in texts(s.draw()) and len(in_view(s)) < 20


def test_fold_false_draws_every_node_or_refuses():
    shown = texts(qg.strategies.adaptive(CHANNEL, 8, 3).draw(fold=False))
    assert {f"C{k}" for k in range(7)} <= set(shown) and shown.count("3") == 8
    with pytest.raises(qg.TooLargeError, match="fold=True"):
        qg.strategies.collisional(CHANNEL, 200).draw(fold=False)


def test_roles():
    s = qg.Strategy()
    a = s.control(s.state(2, name="free"), np.eye(2), name="gate")
    b = s.state(2, np.eye(2) / 2, dvalue=np.diag([1, -1]), name="bath")
    s.measure([a, b], povm=[np.eye(4)], name="detector")
    roles = {glyph.label: glyph.role for glyph in diagram_of(s._freeze()).glyphs}
    assert roles == {"free": "variable", "gate": "fixed", "bath": "signal", "detector": "fixed"}


@pytest.mark.filterwarnings("ignore::DeprecationWarning:pydot")
def test_miswired_and_empty_graphs_are_drawn():
    assert texts(qg.Strategy().draw()) == ["an empty strategy"]
    s = qg.Strategy()
    s.add_node("A", "control", dims=[2, 2])
    s.add_node("B", "control", dims=[3])
    for source, target in [("A", "B"), ("B", "A"), (("A", 1), "ghost"), (("B", 5), ("B", 5)), ("x", "y")]:
        s.add_edge(source, target)
    shown = set(texts(s.draw()))
    assert {"2≠3", "3≠2", "to ghost", "from x", "to y", "?", "back to B"} <= shown
    assert pydot.graph_from_dot_data(s.to_dot()) and "img" in Page(s._repr_html_()).tags


def test_drawing_goes_on_the_given_axes():
    _, (left, right) = plt.subplots(1, 2)
    assert qg.strategies.single(CHANNEL).draw(right) is right
    assert "rho0" in texts(right) and not left.texts and len(plt.get_fignums()) == 1
    with pytest.raises(ValueError, match="one matplotlib Axes"):
        qg.strategies.single(CHANNEL).draw([left, right])


def test_names_stay_text_in_the_picture():
    assert set(NAMES) <= set(texts(named_chain().draw()))


@pytest.mark.filterwarnings("ignore::DeprecationWarning:pydot")
def test_names_stay_text_in_dot():
    (graph,) = pydot.graph_from_dot_data(named_chain().to_dot())
    labels = [node.get_label() for node in graph.get_nodes() if node.get_label()]
    assert labels == [
        '"$x^$"',
        r'"$\\nosuch$"',
        '"<b>&amp;amp;</b>"',
        r'"say \"hi\""',
        '"it\'s"',
        r'"ends\\"',
        r'"\\N\\n"',
        '"_a{|};"',
    ]
    assert [edge.get_label() for edge in graph.get_edges()] == [f'"{dim}"' for dim in range(2, 9)]


def test_names_stay_text_in_a_notebook():
    page = Page(named_chain()._repr_html_())
    assert set(NAMES) <= set(page.data)
    assert ElementTree.fromstring(base64.b64decode(page.tags["img"]["src"].split(",")[1])).tag.endswith("svg")
    assert {"1.25  (0.625 per use, 2 uses)", "no (<i>$)"} <= set(
        Page(result(reason="<i>$")._repr_html_()).data
    )
    assert not plt.get_fignums()


def test_convergence_plots_the_history():
    assert list(qg.plot.convergence(result()).lines[0].get_ydata()) == [0.5, 0.9, 1.25]
    with pytest.raises(ValueError, match="qg.optimize"):
        qg.plot.convergence([0.5, 0.9])


@pytest.mark.parametrize(
    ("values", "second"),
    [(np.linspace(0.6, 0.95, 12), "p=0.6318"), (1 - 1e-6 * np.arange(40), "p=0.999999")],
)
def test_the_key_to_many_curves_is_short_and_covers_none(values, second):
    rows = [qg.ScanRow({"p": p, "n": n}, n, result((p * n,)), 9.0) for p in values.tolist() for n in (1, 2)]
    ax = qg.plot.scan(qg.Scan(("p", "n"), tuple(rows), 0))
    ax.figure.canvas.draw()
    key, box = ax.get_legend(), ax.get_legend().get_window_extent()
    assert len(key.texts) == len(values) + 1 and key.texts[1].get_text() == second
    assert not box.overlaps(ax.bbox) and ax.figure.bbox.count_contains(box.corners()) == 4


def test_scan_plots_qfi_per_use_under_its_bound():
    rows = [
        qg.ScanRow(
            {"$a^$": a, "size": n}, 2 * n, None if (a, n) == (2, 2) else result((a * n * n,)), 20.0 * n
        )
        for a in (1, 2, 3, 4)
        for n in (3, 1, 2)
    ]
    scan = qg.Scan(("$a^$", "size"), tuple(rows), 0)
    ax = qg.plot.scan(scan)
    texts(ax)
    assert [text.get_text() for text in ax.get_legend().texts] == [
        *(f"$a^$={a}" for a in (1, 2, 3, 4)),
        "bound",
    ]
    np.testing.assert_array_equal(ax.lines[1].get_xydata(), [[1, 1], [2, math.nan], [3, 3]])
    np.testing.assert_array_equal(ax.lines[4].get_ydata(), [10, 10, 10])

    ax = qg.plot.scan(scan, x="$a^$", per_use=False)
    texts(ax)
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), [[a, 9 * a] for a in (1, 2, 3, 4)])
    assert [line.get_ydata()[0] for line in ax.lines[3:6]] == [60, 20, 40]
    with pytest.raises(ValueError, match="scan's parameters"):
        qg.plot.scan(scan, x="n")

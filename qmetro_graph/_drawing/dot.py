"""A graph in Graphviz's DOT language: every node, with a comb as its teeth."""

from qmetro_graph._model.graph import Graph

from .diagram import diagram_of
from .style import COLOURS, FAULT

_SHAPES = {
    "source": "shape=ellipse, style=filled",
    "box": "shape=box, style=filled",
    "rounded": 'shape=box, style="filled,rounded"',
    "octagon": "shape=octagon, style=filled",
    "earth": "shape=invtriangle, style=filled",
    "sink": "shape=doubleoctagon, style=filled",
    "open": "shape=plain",
}


def to_dot(graph: Graph) -> str:
    """Names appear only in labels, so that no name can be read as DOT."""
    diagram = diagram_of(graph)
    lines = [
        "digraph strategy {",
        "  rankdir=LR;",
        "  node [fontname=Helvetica];",
        "  edge [fontname=Helvetica];",
    ]
    for index, glyph in enumerate(diagram.glyphs):
        fill, ink = COLOURS[glyph.role]
        label = _quoted(glyph.label, glyph.note)
        colours = f'fillcolor="{fill}", fontcolor="{FAULT if glyph.symbol == "open" else ink}"'
        lines.append(f"  n{index} [label={label}, {_SHAPES[glyph.symbol]}, {colours}];")
    for strand in diagram.strands:
        style = ", penwidth=4, arrowhead=none" * strand.memory + f', color="{FAULT}"' * strand.faulty
        lines.append(f"  n{strand.source} -> n{strand.target} [label={_quoted(strand.label)}{style}];")
    return "\n".join([*lines, "}", ""])


def _quoted(*lines: str) -> str:
    """Graphviz reads backslash escapes and HTML entities inside a quoted label."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(line.translate(escapes) for line in lines if line) + '"'

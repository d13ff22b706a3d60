"""How strategies and results look in Jupyter. The pictures bypass pyplot, so no figure is left open."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qmetro_graph._model.graph import Graph
from qmetro_graph._model.nodes import Dims
from qmetro_graph._model.solution import Solution

from .circuit import paint
from .curves import plot_history
from .diagram import Glyph, diagram_of
from .folding import census, folded
from .style import ROLE_NAMES

# These classes keep MathJax from typesetting a name that has dollar signs.
_OPENING = '<div class="tex2jax_ignore mathjax_ignore">'
_CELL = "text-align:left;padding:0.2em 0.6em"
_MOST_DIMS = 4


def strategy_html(graph: Graph) -> str:
    """A heading, the folded picture, and a table of the nodes in it."""
    diagram = diagram_of(graph)
    short = folded(diagram)
    heading = ", ".join(census(diagram.glyphs)) or "empty"
    rows = [_row(glyph) for glyph in short.glyphs if glyph.kind != "open"]
    table = _table(rows, header=("name", "kind", "role", "in", "out", ""))
    return (
        f"{_OPENING}<p><b>Strategy</b>: {heading}</p>{_image(paint(short, _new_axes), heading)}"
        f"<details><summary>Nodes</summary>{table}</details></div>"
    )


def result_html(solution: Solution, rows: Mapping[str, str]) -> str:
    """The summary of a result beside its history."""
    picture = _image(plot_history(solution, _new_axes((4.2, 2.6))), "the best value so far, step by step")
    return (
        f"{_OPENING}<p><b>Result</b></p>"
        '<div style="display:flex;flex-wrap:wrap;gap:2em;align-items:center">'
        f"{_table(rows.items())}{picture}</div></div>"
    )


def _row(glyph: Glyph) -> tuple[str, ...]:
    if glyph.kind == "fold":
        return ("⋮", "", "", "", "", ", ".join(census(glyph.hidden)))
    role = ROLE_NAMES[glyph.role]
    return (glyph.label, glyph.kind, role, _dims(glyph.in_dims), _dims(glyph.out_dims), glyph.note)


def _dims(dims: Dims) -> str:
    shown = " ⊗ ".join(map(str, dims[:_MOST_DIMS]))
    return shown if len(dims) <= _MOST_DIMS else f"{shown} ⊗ … ({len(dims)} wires)"


def _table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f'<{tag} style="{_CELL}">{escape(c)}</{tag}>' for c in cells) + "</tr>"

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    return f'<table style="margin:0">{head}<tbody>{"".join(line("td", row) for row in rows)}</tbody></table>'


def _new_axes(size: tuple[float, float]) -> Axes:
    return Figure(figsize=size, layout="constrained").add_subplot()


def _image(ax: Axes, description: str) -> str:
    figure: Any = ax.figure
    stream = io.BytesIO()
    figure.savefig(stream, format="svg", metadata={"Date": None})
    data = base64.b64encode(stream.getvalue()).decode()
    return f'<img alt="{escape(description)}" style="max-width:100%" src="data:image/svg+xml;base64,{data}">'

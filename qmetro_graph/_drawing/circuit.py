"""A diagram on matplotlib axes, in the manner of a quantum circuit. Lengths are in inches at full size."""

from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from qmetro_graph._model.graph import Graph

from .diagram import Diagram, Glyph, Strand, diagram_of
from .folding import folded
from .layout import lay_out
from .style import COLOURS, FAINT, FAULT, INK, LITERAL, ROLE_NAMES, axes

_LANE = 0.5
_PAD = 0.19  # from a glyph's outermost lane to its edge
_CAP = 0.16  # the depth of the round side of a state or a measurement
_GAP = 0.26
_BEND = 0.3
_MARGIN = 0.1
_KEY_HEIGHT = 0.36
_LARGEST_FIGURE = 100.0
_LONGEST_LABEL = 24
_NAME_POINTS, _NOTE_POINTS = 9.0, 7.5
_LINE = 0.135


def draw(graph: Graph, ax: Axes | None = None, *, fold: bool = True) -> Axes:
    """Draw `graph`, finished or not, on `ax` or on a new figure of the right size; return the axes."""
    diagram = diagram_of(graph)
    return paint(folded(diagram) if fold else diagram, partial(axes, ax))


def paint(diagram: Diagram, axes_of_size: Callable[[tuple[float, float]], Axes]) -> Axes:
    """Draw on the axes that `axes_of_size` gives for the picture's size, shrinking to fit them."""
    glyphs, strands = diagram.glyphs, diagram.strands
    layout = lay_out(diagram, [max(0.0, _LINE * (len(_lines(glyph)) - 2) / _LANE) for glyph in glyphs])

    count = max(layout.columns, default=0) + 1
    widths, label_room, bend_room = [0.0] * count, [_GAP] * count, [0.0] * count
    for glyph, column in zip(glyphs, layout.columns, strict=True):
        widths[column] = max(widths[column], _width(glyph))
    for strand, route in zip(strands, layout.routes, strict=True):
        first = layout.columns[strand.source]
        label_room[first] = max(label_room[first], _text_width(strand.label, _NOTE_POINTS) + 0.14)
        for column, drop in enumerate(np.abs(np.diff(route)), first):
            if drop > 1e-6:
                bend_room[column] = max(bend_room[column], _BEND * min(drop, 4.0) ** 0.5)
    lefts = [0.0, *accumulate(map(sum, zip(widths, label_room, bend_room, strict=True)))]
    width = max(lefts[-2] + widths[-1], 3.9)
    height = _LANE * max((bottom for _, bottom in layout.extents), default=0.0) + _PAD + _KEY_HEIGHT
    canvas = _Canvas(axes_of_size, width, height)

    middles = [lefts[column] + widths[column] / 2 for column in layout.columns]
    for strand, route in zip(strands, layout.routes, strict=True):
        first = layout.columns[strand.source]
        start = middles[strand.source] + _width(glyphs[strand.source]) / 2
        points = [(start, route[0] * _LANE)]
        for column, (here, there) in enumerate(zip(route, route[1:], strict=False), first + 1):
            xs = np.linspace(lefts[column] - bend_room[column - 1] - 0.06, lefts[column] - 0.06, 17)
            if abs(there - here) > 1e-6:
                ease = (1 - np.cos(np.linspace(0, np.pi, len(xs)))) / 2
                points += zip(xs, (here + (there - here) * ease) * _LANE, strict=True)
        points.append((middles[strand.target] - _width(glyphs[strand.target]) / 2, route[-1] * _LANE))
        _paint_strand(canvas, strand, points, glyphs[strand.source], glyphs[strand.target])
    for glyph, x, (top, bottom) in zip(glyphs, middles, layout.extents, strict=True):
        _paint_glyph(canvas, glyph, x, top * _LANE, bottom * _LANE)
    _paint_key(canvas, diagram, height - 0.07)
    return canvas.ax


class _Canvas:
    """Axes whose data are inches at full size, y downwards. Text and lines shrink with the picture."""

    def __init__(
        self, axes_of_size: Callable[[tuple[float, float]], Axes], width: float, height: float
    ) -> None:
        size = np.array([width + 2 * _MARGIN, height + _PAD + 2 * _MARGIN])
        self.ax = axes_of_size(tuple(np.maximum(size * min(1.0, _LARGEST_FIGURE / size.max()), 0.5)))
        self.ax.set(
            xlim=(-_MARGIN, width + _MARGIN), ylim=(height + _MARGIN, -_PAD - _MARGIN), aspect="equal"
        )
        self.ax.set_axis_off()
        figure: Any = self.ax.figure
        if (engine := figure.figure.get_layout_engine()) is not None:  # a subfigure's is its figure's
            engine.execute(figure.figure)
        room = self.ax.get_position(original=True).size * figure.bbox.size / figure.dpi
        self._scale = float((room / size).min())

    def text(self, x: float, y: float, text: str, points: float, colour: str, **where: Any) -> None:
        if text and points * self._scale >= 1:  # FreeType draws nothing smaller
            options: dict[str, Any] = {"ha": "center", "va": "center_baseline", **where, **LITERAL}
            self.ax.text(x, y, text, size=points * self._scale, color=colour, in_layout=False, **options)

    def shape(self, path: Path, edge: str, fill: str = "none", thickness: float = 1.0, **style: Any) -> None:
        patch = PathPatch(path, ec=edge, fc=fill, lw=thickness * self._scale, in_layout=False, **style)
        self.ax.add_artist(patch)


def _shortened(text: str) -> str:
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def _lines(glyph: Glyph) -> list[tuple[str, float]]:
    """The text on a glyph, with its size."""
    if glyph.symbol == "earth":
        return []
    notes = [(_shortened(line), _NOTE_POINTS) for line in glyph.note.splitlines()]
    return [(_shortened(glyph.label), _NOTE_POINTS if glyph.symbol == "open" else _NAME_POINTS), *notes]


def _text_width(text: str, points: float) -> float:
    if not text:
        return 0.0
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=points), False)[0] / 72


def _width(glyph: Glyph) -> float:
    if glyph.symbol == "earth":
        return 0.14
    text = max(_text_width(*line) for line in _lines(glyph))
    if glyph.symbol == "open":
        return text + 0.14
    return max(text + 0.18, 2 * _PAD) + (_CAP / 2 if glyph.symbol in ("source", "sink") else 0.0)


def _outline(symbol: str, left: float, right: float, top: float, bottom: float) -> Path:
    """A box whose corners tell the kind: square, round, cut, or one whole side round."""
    across, down = {"rounded": (0.11, 0.11), "octagon": (0.08, 0.08)}.get(symbol, (0.0, 0.0))
    turn = np.linspace(0, np.pi / 2, 2 if symbol == "octagon" else 13)
    corners = []
    for quarter, (x_side, y_side) in enumerate([(1, 1), (-1, 1), (-1, -1), (1, -1)]):
        a, b = across, down
        if (symbol, x_side) in (("source", -1), ("sink", 1)):
            a, b = _CAP + 0.04, min((bottom - top) / 2, 0.6)
        x = (right if x_side > 0 else left) - x_side * a
        y = (bottom if y_side > 0 else top) - y_side * b
        angles = turn + quarter * np.pi / 2
        corners.append(np.column_stack([x + a * np.cos(angles), y + b * np.sin(angles)]))
    return Path(np.vstack([*corners, corners[0][:1]]), closed=True)


def _paint_glyph(canvas: _Canvas, glyph: Glyph, x: float, top: float, bottom: float) -> None:
    left, right, y = x - _width(glyph) / 2, x + _width(glyph) / 2, (top + bottom) / 2
    fill, ink = COLOURS[glyph.role]
    if glyph.symbol == "earth":  # the earth sign
        for step, half in enumerate((0.13, 0.085, 0.04)):
            ends = (top - half, bottom + half) if step == 0 else (y - half, y + half)
            canvas.shape(Path([(left + 0.055 * step, end) for end in ends]), INK, thickness=1.3)
    elif glyph.symbol == "open":
        ink = FAULT
    else:
        outline = _outline(glyph.symbol, left, right, top - _PAD, bottom + _PAD)
        if glyph.symbol == "fold":
            canvas.shape(outline, FAINT, "#f3f4f6", linestyle=(0, (3, 2)), zorder=2)
        else:
            canvas.shape(outline, INK, fill, zorder=2)
    x += {"source": _CAP / 8, "sink": -_CAP / 8}.get(glyph.symbol, 0.0)
    lines = _lines(glyph)
    for k, (text, points) in enumerate(lines):
        canvas.text(x, y + _LINE * (k - (len(lines) - 1) / 2), text, points, ink)


def _paint_strand(
    canvas: _Canvas, strand: Strand, points: list[tuple[float, float]], source: Glyph, target: Glyph
) -> None:
    path, colour = Path(points), FAULT if strand.faulty else INK
    if strand.memory:
        canvas.shape(path, colour, thickness=6.5)
        canvas.shape(path, COLOURS[(target if source.symbol == "fold" else source).role][0], thickness=4.5)
    else:
        canvas.shape(path, colour, thickness=1.0 if strand.count == 1 else 2.6)
    for glyph, point in ((source, points[0]), (target, points[-1])):
        if glyph.symbol == "open":
            canvas.shape(Path.circle(point, 0.035), FAULT, "white", zorder=2)
    x, y = points[0]
    lift = 0.06 if strand.memory else 0.03
    ink = FAULT if strand.faulty else FAINT
    canvas.text(x + 0.07, y - lift, strand.label, _NOTE_POINTS, ink, ha="left", va="bottom")


def _paint_key(canvas: _Canvas, diagram: Diagram, y: float) -> None:
    if not diagram.glyphs:
        canvas.text(0.0, 0.0, "an empty strategy", _NAME_POINTS, FAINT, ha="left")
    shown = {glyph.role for glyph in diagram.glyphs if glyph.symbol not in ("earth", "fold", "open")}
    entries = [(name, INK, COLOURS[role][0]) for role, name in ROLE_NAMES.items() if role in shown]
    if any(strand.faulty for strand in diagram.strands):
        entries.append(("unwired or miswired", FAULT, FAULT))
    x = 0.0
    for name, edge, fill in entries:
        canvas.shape(_outline("box", x, x + 0.12, y - 0.06, y + 0.06), edge, fill, 0.7)
        canvas.text(x + 0.17, y, name, _NOTE_POINTS, FAINT, ha="left")
        x += _text_width(name, _NOTE_POINTS) + 0.33

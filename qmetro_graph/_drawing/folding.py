"""Shortening a diagram: the middle of every repeated stretch becomes one glyph.

A fold replaces an interval of the causal order, so the folded diagram is causal too. Of what repeats, one
whole cell stays in view, and no kind of node is ever hidden altogether.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from operator import eq

from qmetro_graph._model.nodes import KINDS

from .diagram import Diagram, Glyph, Strand, as_written

_LONGEST_PERIOD = 24
_LONGEST_CELL = 80  # glyphs: a longer cell, drawn whole, could pass the limit of the layout
_FEWEST_REPEATS = 5
_FEWEST_GLYPHS = 7  # in a stretch worth folding
_MOST_GLYPHS = 48  # past this, what repeats less often, or not at all, is folded too
_KEPT_AT_EACH_END = 8
_MOST_SIDE_BY_SIDE = 4

_NOUNS = {name: kind.nouns for name, kind in KINDS.items()} | {"open": ("loose end", "loose ends")}


def folded(diagram: Diagram) -> Diagram:
    """A short diagram, with wires that run side by side bundled."""
    short, layers = _without_repeats(diagram), as_written(diagram)
    is_whole = _shows_a_cell(short, layers)  # following each wire may have cut across the layers
    if len(short.glyphs) > _MOST_GLYPHS or not is_whole:
        tried = map(_around_a_cell, (layers, _without_repeats(layers), *[short] * is_whole))
        _, short = min(tried, key=lambda attempt: (attempt[0], len(attempt[1].glyphs) > _MOST_GLYPHS))
    return _bundle(short)


def census(glyphs: tuple[Glyph, ...]) -> list[str]:
    """How many there are of each kind, as in ["998 channels", "997 controls"]."""
    counts = Counter(str(glyph.kind) for glyph in glyphs)
    return [f"{counts[kind]} {nouns[counts[kind] > 1]}" for kind, nouns in _NOUNS.items() if kind in counts]


def _looks(glyphs: tuple[Glyph, ...]) -> list[object]:
    return [(g.kind, g.role, g.in_dims, g.out_dims, len(g.hidden)) for g in glyphs]


def _shows_a_cell(short: Diagram, layers: Diagram) -> bool:
    """Whether a whole period of what repeats most in `layers` is in view."""
    (cell, copies), shown = _most_repeated(layers.glyphs), {glyph.written for glyph in short.glyphs}
    runs = _runs(glyph.written in shown for glyph in layers.glyphs[cell.start : copies.stop])
    return max(map(len, runs), default=0) >= len(cell)


def _without_repeats(diagram: Diagram) -> Diagram:
    while stretches := _repeats(diagram.glyphs):  # again, since whole folded chains may repeat
        diagram = _hide(diagram, stretches)
    return diagram


def _around_a_cell(diagram: Diagram) -> tuple[int, Diagram]:
    """How many nodes had to be hidden although they do not repeat, and the diagram without them.

    The copies of one cell go first. If that is not enough, only the ends stay beside the cell, and the first
    node of each kind and role that they lack.
    """
    glyphs = diagram.glyphs
    if len(glyphs) <= _MOST_GLYPHS:
        return 0, diagram
    cell, copies = _most_repeated(glyphs)
    shown = [k for k in range(len(glyphs)) if k not in copies]
    kept = set(shown)
    if len(shown) >= _MOST_GLYPHS:
        kept = {*shown[:_KEPT_AT_EACH_END], *cell, *shown[-_KEPT_AT_EACH_END:]}
        firsts = {(glyphs[k].kind, glyphs[k].role): k for k in reversed(shown)}
        kept |= {firsts[look] for look in firsts.keys() - {(glyphs[k].kind, glyphs[k].role) for k in kept}}
    lost = sum(len(glyphs[k].hidden) or 1 for k in shown if k not in kept)
    gaps = _runs(k not in kept for k in range(len(glyphs)))
    return lost, _hide(diagram, [gap for gap in gaps if len(gap) > 1])


def _runs(flags: Iterable[bool]) -> list[range]:
    """The stretches over which the flags are true."""
    runs, start = [], 0
    for flag, group in groupby(flags):
        stop = start + len(list(group))
        runs += [range(start, stop)] * flag
        start = stop
    return runs


def _most_repeated(glyphs: tuple[Glyph, ...]) -> tuple[range, range]:
    """The cell whose copies, straight after it, cover the most glyphs; and those. Both may be empty."""
    looks, cell, copies = _looks(glyphs), range(0), range(0)
    for period in range(1, min(_LONGEST_CELL, len(looks) // 2) + 1):
        for run in _runs(map(eq, looks, looks[period:])):
            if len(run) >= max(period, _FEWEST_GLYPHS, len(copies) + 1):
                cell, copies = (
                    range(run.start, run.start + period),
                    range(run.start + period, run.stop + period),
                )
    return cell, copies


def _repeats(glyphs: tuple[Glyph, ...]) -> list[range]:
    """The inner part of each stretch that repeats; its first and last period stay in view."""
    looks, stretches, start = _looks(glyphs), [], 0
    while start < len(looks):
        for period in range(1, _LONGEST_PERIOD + 1):
            stop = start + period
            while stop < len(looks) and looks[stop] == looks[stop - period]:
                stop += 1
            repeats = (stop - start) // period
            if repeats >= _FEWEST_REPEATS and repeats * period >= _FEWEST_GLYPHS:
                stretches.append(range(start + max(period, 2), start + (repeats - 1) * period))
                start += repeats * period
                break
        else:
            start += 1
    return stretches


def _hide(diagram: Diagram, stretches: list[range]) -> Diagram:
    stretch_at = {stretch.start: stretch for stretch in stretches}
    glyphs: list[Glyph] = []
    moved: list[int] = []
    while len(moved) < len(diagram.glyphs):
        if stretch := stretch_at.get(len(moved)):
            inside = diagram.glyphs[stretch.start : stretch.stop]
            hidden = tuple(leaf for glyph in inside for leaf in glyph.hidden or (glyph,))
            glyphs.append(Glyph("fold", "· · ·", note="\n".join(census(hidden)), hidden=hidden))
            moved += [len(glyphs) - 1] * len(stretch)
        else:
            glyphs.append(diagram.glyphs[len(moved)])
            moved.append(len(glyphs) - 1)

    # On a fold, strands stand in the order of the glyphs that they reach, then of those glyphs' ports.
    stride = 1 + max((max(s.source_port, s.target_port) for s in diagram.strands), default=0)

    def port(index: int, number: int) -> int:
        return index * stride + number if glyphs[moved[index]].kind == "fold" else number

    strands = tuple(
        replace(
            strand,
            source=moved[strand.source],
            source_port=port(strand.source, strand.source_port),
            target=moved[strand.target],
            target_port=port(strand.target, strand.target_port),
        )
        for strand in diagram.strands
        if moved[strand.source] != moved[strand.target]
    )
    return Diagram(tuple(glyphs), strands)


def _bundle(diagram: Diagram) -> Diagram:
    groups: dict[tuple[int, int, bool], list[Strand]] = defaultdict(list)
    for strand in diagram.strands:
        groups[strand.source, strand.target, strand.memory].append(strand)
    strands: list[Strand] = []
    for (source, target, _), group in groups.items():
        ends = (diagram.glyphs[source], diagram.glyphs[target])
        # Between a fold and a node, three or more wires are always the wires of the hidden steps.
        if len(group) <= (2 if any(end.kind == "fold" for end in ends) else _MOST_SIDE_BY_SIDE):
            strands += group
            continue
        dims = list(dict.fromkeys(strand.dim for strand in group))
        strands.append(
            replace(
                min(group, key=lambda strand: strand.source_port),
                dim=", ".join(dims if len(dims) <= 3 else [*dims[:2], "…"]),
                count=len(group),
                faulty=any(strand.faulty for strand in group),
            )
        )
    return Diagram(diagram.glyphs, tuple(strands))

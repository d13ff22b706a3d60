"""Shortening a diagram: the middle of every repeated stretch becomes one glyph.

A fold replaces an interval of the causal order, so the folded diagram is causal too.
"""

from collections import Counter, defaultdict
from dataclasses import replace

from .diagram import Diagram, Glyph, Strand

_LONGEST_PERIOD = 24
_FEWEST_REPEATS = 5
_FEWEST_GLYPHS = 7  # in a stretch worth folding
_MOST_GLYPHS = 48  # past this, what does not repeat is folded too
_KEPT_AT_EACH_END = 8
_MOST_SIDE_BY_SIDE = 4

_NOUNS = {
    "state": ("state", "states"),
    "channel": ("channel", "channels"),
    "control": ("control", "controls"),
    "comb": ("tooth", "teeth"),
    "discard": ("discard", "discards"),
    "measure": ("measurement", "measurements"),
    "open": ("loose end", "loose ends"),
}


def folded(diagram: Diagram) -> Diagram:
    """A diagram of at most `_MOST_GLYPHS` glyphs, with wires that run side by side bundled."""
    while stretches := _repeats(diagram.glyphs):  # again, since whole folded chains may repeat
        diagram = _hide(diagram, stretches)
    if len(diagram.glyphs) > _MOST_GLYPHS:
        diagram = _hide(diagram, [range(_KEPT_AT_EACH_END, len(diagram.glyphs) - _KEPT_AT_EACH_END)])
    return _bundle(diagram)


def census(glyphs: tuple[Glyph, ...]) -> list[str]:
    """How many there are of each kind, as in ["998 channels", "997 controls"]."""
    counts = Counter(str(glyph.kind) for glyph in glyphs)
    return [f"{counts[kind]} {nouns[counts[kind] > 1]}" for kind, nouns in _NOUNS.items() if kind in counts]


def _repeats(glyphs: tuple[Glyph, ...]) -> list[range]:
    """The inner part of each stretch that repeats; its first and last period stay in view."""
    looks = [(g.kind, g.role, g.in_dims, g.out_dims, len(g.hidden)) for g in glyphs]
    stretches, start = [], 0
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

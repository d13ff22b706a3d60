"""What a picture of a graph shows, before it has coordinates. Any graph will do, however it is miswired."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import networkx as nx

from qmetro_graph._model.graph import Graph
from qmetro_graph._model.kind import Dims, NodeType, Role
from qmetro_graph._model.nodes import KINDS, CombNode, Node
from qmetro_graph._model.text import printable


@dataclass(frozen=True)
class Glyph:
    """A node, one tooth of a comb, a folded stretch of glyphs (`hidden`), or the loose end of wires.

    `written` counts the glyphs in the order in which the user added them.
    """

    kind: NodeType | Literal["fold", "open"]
    label: str = ""
    role: Role = "fixed"
    note: str = ""
    in_dims: Dims = ()
    out_dims: Dims = ()
    hidden: tuple["Glyph", ...] = ()
    written: int = 0

    @property
    def symbol(self) -> str:
        return KINDS[self.kind].symbol if self.kind in KINDS else self.kind


@dataclass(frozen=True)
class Strand:
    """`count` wires between two glyphs, or a comb's memory. The ports only order strands on a glyph."""

    source: int
    source_port: int
    target: int
    target_port: int
    dim: str
    count: int = 1
    memory: bool = False
    faulty: bool = False

    @property
    def label(self) -> str:
        return self.dim if self.count == 1 else f"{self.dim} (×{self.count})"


@dataclass(frozen=True)
class Diagram:
    """Glyphs in a causal order: every strand runs to a later glyph."""

    glyphs: tuple[Glyph, ...]
    strands: tuple[Strand, ...]


def diagram_of(graph: Graph) -> Diagram:
    """Unwired ports, wires to missing nodes and wires that close a loop all end in "open" glyphs."""
    glyphs, strands = _wire_up(graph)
    rank = _causal_rank(glyphs, strands)
    forward = []
    for strand in strands:
        if rank[strand.source] < rank[strand.target]:
            forward.append(strand)
            continue
        glyphs.append(Glyph("open", f"back to {glyphs[strand.target].label}"))
        forward.append(replace(strand, target=len(glyphs) - 1, faulty=True))
        glyphs.append(Glyph("open", f"from {glyphs[strand.source].label}"))
        forward.append(replace(strand, source=len(glyphs) - 1, faulty=True))
    numbered = [replace(glyph, written=index) for index, glyph in enumerate(glyphs)]
    return _ranked(numbered, forward, _causal_rank(glyphs, forward))


def as_written(diagram: Diagram) -> Diagram:
    """The causal order nearest to the user's own, in which a loop over layers repeats."""
    future = nx.empty_graph(len(diagram.glyphs), nx.DiGraph)
    future.add_edges_from((strand.source, strand.target) for strand in diagram.strands)
    order = nx.lexicographical_topological_sort(future, key=lambda index: diagram.glyphs[index].written)
    return _ranked(diagram.glyphs, diagram.strands, {index: k for k, index in enumerate(order)})


def _ranked(glyphs: Sequence[Glyph], strands: Sequence[Strand], rank: dict[int, int]) -> Diagram:
    return Diagram(
        tuple(glyphs[index] for index in sorted(rank, key=rank.__getitem__)),
        tuple(replace(strand, source=rank[strand.source], target=rank[strand.target]) for strand in strands),
    )


def components(count: int, strands: Sequence[Strand]) -> list[list[int]]:
    """The glyphs of each connected component, in increasing order."""
    links = nx.empty_graph(count)
    links.add_edges_from((strand.source, strand.target) for strand in strands)
    return sorted(sorted(component) for component in nx.connected_components(links))


def _glyphs(node: Node) -> list[Glyph]:
    steps = zip(node.captions(), node.teeth or [(node.in_dims, node.out_dims)], strict=True)
    return [
        Glyph(node.type, printable(node.name), role, printable(note), *dims) for (role, note), dims in steps
    ]


def _wire_up(graph: Graph) -> tuple[list[Glyph], list[Strand]]:
    glyphs: list[Glyph] = []
    strands: list[Strand] = []
    first: dict[str, int] = {}
    # (node, port) -> (glyph, dimension), with a comb's ports numbered through its teeth.
    inputs: dict[tuple[str, int], tuple[int, int]] = {}
    outputs: dict[tuple[str, int], tuple[int, int]] = {}
    for name, node in graph.nodes.items():
        first[name], taken, given = len(glyphs), 0, 0
        for index, glyph in enumerate(_glyphs(node), len(glyphs)):
            glyphs.append(glyph)
            inputs.update({(name, port): (index, dim) for port, dim in enumerate(glyph.in_dims, taken)})
            outputs.update({(name, port): (index, dim) for port, dim in enumerate(glyph.out_dims, given)})
            if index > first[name]:
                size = f"≤{node.memory_dim}" if isinstance(node, CombNode) and node.memory_dim else ""
                strands.append(Strand(index - 1, given, index, taken + len(glyph.in_dims), size, memory=True))
            taken, given = taken + len(glyph.in_dims), given + len(glyph.out_dims)

    loose: dict[tuple[int, bool, str], int] = {}

    def loose_end(glyph: int, leaving: bool, label: str = "") -> int:
        if (glyph, leaving, label) not in loose:
            loose[glyph, leaving, label] = len(glyphs)
            glyphs.append(Glyph("open", label))
        return loose[glyph, leaving, label]

    uses = Counter((edge.source, edge.source_port) for edge in graph.edges)
    feeds = Counter((edge.target, edge.target_port) for edge in graph.edges)
    for source, source_port, target, target_port in graph.edges:
        start, out_dim = outputs.get((source, source_port), (first.get(source, -1), 0))
        end, in_dim = inputs.get((target, target_port), (first.get(target, -1), 0))
        if start < 0:
            start = loose_end(end, False, f"from {printable(source)}")
        if end < 0:
            end = loose_end(start, True, f"to {printable(target)}")
        dim = f"{out_dim}≠{in_dim}" if 0 != out_dim != in_dim != 0 else str(out_dim or in_dim or "?")
        sound = out_dim == in_dim != 0 and uses[source, source_port] == feeds[target, target_port] == 1
        strands.append(Strand(start, source_port, end, target_port, dim, faulty=not sound))
    for (name, port), (index, size_out) in outputs.items():
        if (name, port) not in uses:
            strands.append(Strand(index, port, loose_end(index, True), port, str(size_out), faulty=True))
    for (name, port), (index, size_in) in inputs.items():
        if (name, port) not in feeds:
            strands.append(Strand(loose_end(index, False), port, index, port, str(size_in), faulty=True))
    return glyphs, strands


def _causal_rank(glyphs: list[Glyph], strands: list[Strand]) -> dict[int, int]:
    """Each glyph's place in a depth-first walk back from the measurements, which keeps a chain together.

    A discard or a loose end comes straight after what feeds it, so that a repeated step stays in one piece.
    """
    root = -1
    past = nx.DiGraph()
    past.add_node(root)
    past.add_edges_from((s.target, s.source) for s in sorted(strands, key=lambda s: s.target_port))
    feeding = {strand.source for strand in strands}
    starts = sorted(range(len(glyphs)), key=lambda index: (glyphs[index].kind != "measure", index in feeding))
    past.add_edges_from((root, index) for index in starts)
    place = {index: float(k) for k, index in enumerate(nx.dfs_postorder_nodes(past, root))}
    for index, glyph in enumerate(glyphs):
        if glyph.symbol in ("earth", "open") and index not in feeding and past[index]:
            place[index] = max(place[source] for source in past[index]) + 0.5
    order = [
        index for part in components(len(glyphs), strands) for index in sorted(part, key=place.__getitem__)
    ]
    return {index: k for k, index in enumerate(order)}

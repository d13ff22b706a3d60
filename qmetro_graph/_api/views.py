"""A strategy in other forms: as a networkx graph, a file, a picture and text."""

from __future__ import annotations

from collections import Counter
from os import PathLike
from typing import Any

import networkx as nx

from qmetro_graph._language import network
from qmetro_graph._language.draft import Draft
from qmetro_graph._model.graph import Graph
from qmetro_graph._storage import objects


class GraphViews:
    """The part of `Strategy` that only reads its graph."""

    _draft: Draft

    def to_networkx(self) -> nx.MultiDiGraph:
        """The graph, with the arguments of `add_node` on its nodes and the two ports on its edges."""
        return network.to_networkx(self._freeze())

    def save(self, path: str | PathLike[str]) -> None:
        """Write the strategy to a file that `load` reads."""
        objects.save(self._freeze(), path)

    def draw(self, ax: Any = None, *, fold: bool = True) -> Any:
        """Draw the protocol on matplotlib axes, time running left to right; `fold` shortens long chains."""
        from qmetro_graph import _drawing  # noqa: PLC0415  (matplotlib)

        return _drawing.draw(self._freeze(), ax, fold=fold)

    def to_dot(self) -> str:
        """The graph in Graphviz's DOT language."""
        from qmetro_graph import _drawing  # noqa: PLC0415  (matplotlib)

        return _drawing.to_dot(self._freeze())

    def _repr_html_(self) -> str:
        from qmetro_graph import _drawing  # noqa: PLC0415  (matplotlib)

        return _drawing.strategy_html(self._freeze())

    def __repr__(self) -> str:
        nodes = self._freeze().nodes.values()
        counts = Counter(node.type for node in nodes)
        listed = ", ".join(f"{count} {word}{'s' * (count > 1)}" for word, count in counts.items())
        variables = sum(node.is_variable for node in nodes)
        return f"<Strategy: {listed}; {variables} variable>" if nodes else "<Strategy: empty>"

    def _freeze(self) -> Graph:
        """The graph as it stands, unchecked. Later calls do not change it."""
        return self._draft.freeze()

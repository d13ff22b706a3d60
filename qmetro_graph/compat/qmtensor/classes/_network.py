"""A product of tensors that is kept as a graph, because some of them have no value yet."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import networkx as nx

from qmetro_graph import ArgumentError, WiringError

from ._general import GeneralTensor, SpaceMap
from ._spaces import DEFAULT_SDICT, SpaceDict


class Factor(GeneralTensor):
    """A tensor that can be contracted. Unless both factors have a value, their product is a network."""

    _has_value = False

    def _times(self, other: Any) -> Any:
        return TensorNetwork([self, other], self.sdict)


class TensorNetwork(Factor):
    """Tensors, joined wherever two of them share a space.

    Attributes:
        tensors: The members, by name.
        edges: For each space, the names of the one or two members that have it.
        multiplier: The product of the numbers that the network was multiplied by.
    """

    name_prefix = "TENSOR NETWORK "

    def __init__(
        self, tensors: list[Any] | None = None, sdict: SpaceDict = DEFAULT_SDICT, name: str | None = None
    ) -> None:
        super().__init__([], sdict, name)
        self.tensors: dict[str, Any] = {}
        self.edges: dict[Hashable, list[str]] = {}
        self.multiplier = 1 + 0j
        for item in map(self._operand, tensors or []):
            if isinstance(item, TensorNetwork):
                self.multiplier *= item.multiplier
                if self.tensors:
                    for member in item.tensors.values():
                        self._add(member)
                else:  # keeps `network = network * tensor` cheap; the lists in edges are never changed
                    self.tensors, self.edges = dict(item.tensors), dict(item.edges)
            elif isinstance(item, GeneralTensor):
                self._add(item)
            else:
                self.multiplier *= item

    def _add(self, tensor: GeneralTensor) -> None:
        if tensor.name in self.tensors:
            raise WiringError(f"The network already has a tensor named {tensor.name!r}. Rename one of them.")
        for space in tensor.spaces:
            ends = self.edges.get(space, [])
            if len(ends) == 2:
                raise WiringError(
                    f"Space {space!r} already joins {ends[0]!r} and {ends[1]!r}, so {tensor.name!r} cannot "
                    "use it. Give each wire a space of its own."
                )
            self.edges[space] = [*ends, tensor.name]
        self.tensors[tensor.name] = tensor

    @property
    def spaces(self) -> list[Hashable]:
        """The free spaces, then the contracted ones."""
        return sorted(self.edges, key=lambda space: len(self.edges[space]))

    @property
    def free_spaces(self) -> set[Hashable]:
        """The spaces that only one member has."""
        return {space for space, ends in self.edges.items() if len(ends) == 1}

    @property
    def contr_spaces(self) -> set[Hashable]:
        """The spaces that join two members."""
        return self.edges.keys() - self.free_spaces

    @property
    def free_dimension(self) -> int:
        """The product of the dimensions of the free spaces."""
        return self._size(self.free_spaces)

    def neighbors(self, name: str) -> set[str]:
        """The names of the members that share a space with `name`."""
        return {end for space in self.tensors[name].spaces for end in self.edges[space]} - {name}

    def remove(self, names: list[str]) -> None:
        """Take these members out of the network."""
        if unknown := [name for name in names if name not in self.tensors]:
            raise ArgumentError(f"The network has no tensors named {unknown}.")
        gone = set(names)
        rest = TensorNetwork([t for name, t in self.tensors.items() if name not in gone], self.sdict, "")
        self.tensors, self.edges = rest.tensors, rest.edges

    def connected_components(
        self, subgraph: set[str] | None = None, removed: set[str] | None = None
    ) -> list[list[str]]:
        """The connected groups among `subgraph` (all members by default). Each of `removed` stands alone."""
        names = [name for name in self.tensors if subgraph is None or name in subgraph]
        joinable, place = set(names) - set(removed or ()), {name: k for k, name in enumerate(names)}
        groups = nx.connected_components(self._graph(names, joinable))
        return [sorted(group, key=place.__getitem__) for group in groups]

    def compress(self, name: str | None = None, ignore: list[str] | None = None) -> TensorNetwork:
        """A network in which neighbouring constants, but for those in `ignore`, have been contracted."""
        apart = {key for key, t in self.tensors.items() if not t._has_value} | set(ignore or ())
        groups = [[self.tensors[key] for key in group] for group in self.connected_components(removed=apart)]
        members = [first.contr(*rest) for first, *rest in groups]
        return TensorNetwork([*members, self.multiplier], self.sdict, name)

    def respace(  # type: ignore[override]
        self,
        spaces: list[Hashable] | None = None,
        space_map: SpaceMap | None = None,
        qsystem: SpaceDict | None = None,
        name: str | None = None,
    ) -> TensorNetwork:
        """A copy whose spaces are renamed; `qsystem` is the `SpaceDict` of the new names."""
        if spaces is not None:
            space_map = dict(zip(self.spaces, spaces, strict=True)).__getitem__
        members = [t.respace(space_map=space_map, sdict=qsystem) for t in self.tensors.values()]
        return TensorNetwork([*members, self.multiplier], qsystem or self.sdict, name or self.name)

    def plot(self, **kwargs: Any) -> None:
        """Draw the members and their joins on the current axes; `kwargs` go to `networkx.draw_networkx`."""
        graph = self._graph(list(self.tensors), set(self.tensors))
        labels = {name: str(name).replace("$", r"\$") for name in self.tensors}
        nx.draw_networkx(graph, **{"pos": nx.kamada_kawai_layout(graph), "labels": labels, **kwargs})

    def __str__(self) -> str:
        return f"TensorNetwork {self.name!r} of {list(self.tensors)}"

    def _graph(self, names: list[str], joinable: set[str]) -> nx.Graph[str]:
        graph: nx.Graph[str] = nx.empty_graph(names)
        graph.add_edges_from((e[0], e[1]) for e in self.edges.values() if len(joinable.intersection(e)) == 2)
        return graph

    def _open_spaces(self) -> list[Hashable]:
        return [s for s, ends in self.edges.items() if len(ends) == 1 and s not in self.sdict.bond_spaces]

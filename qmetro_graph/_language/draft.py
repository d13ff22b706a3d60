"""The bookkeeping of a graph while it is being written: names, scopes, and which wires are spent."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from .._model.errors import WiringError
from .._model.graph import Edge, Graph
from .._model.nodes import Node
from .arguments import is_ordered, label


@dataclass(eq=False)
class Slot:
    """A node's place in a draft. It outlives a change of the node's automatic name."""

    node: Node
    automatic: str | None  # the stem of the node's name, if the user gave none


class Wire:
    """One quantum system on its way from the node that gave it out. Exactly one node must take it."""

    __slots__ = ("_dim", "_port", "_slot")

    def __init__(self, slot: Slot, port: int, dim: int) -> None:
        self._slot, self._port, self._dim = slot, port, dim

    @property
    def dim(self) -> int:
        """The dimension of the system."""
        return self._dim

    def __repr__(self) -> str:
        return f"<Wire of dimension {self._dim}, output {self._port} of {self._slot.node.name!r}>"


End = tuple[Slot | str, int]  # a port of a node, or of whichever node will bear a name


class Draft:
    """Callers check everything first, with methods that change nothing, and then `add` and `connect`."""

    def __init__(self) -> None:
        self._slots: list[Slot] = []
        self._named: dict[str, Slot] = {}
        self._edges: list[tuple[End, End]] = []
        self._taken_by: dict[tuple[Slot, int], Slot] = {}
        self._renamed: list[tuple[Slot, Node]] = []
        self._scopes: dict[str, None] = {}
        self._next_number: dict[str, int] = {}  # only saves searching from 0
        self._prefix = ""
        self.teeth_used: dict[tuple[Slot, int], None] = {}

    def _first_free(self, pattern: str, spell: Callable[[int], str], taken: dict[str, Any]) -> str:
        number = self._next_number.get(pattern, 0)
        while spell(number) in taken:
            number += 1
        self._next_number[pattern] = number
        return spell(number)

    def _automatic_name(self, stem: str) -> str:
        return self._first_free(stem, lambda number: f"{stem}{number}", self._named)

    def name(self, name: Any, stem: str) -> str:
        """The full name that a new node would get."""
        if name is None:
            return self._automatic_name(self._prefix + stem)
        full = self._prefix + label(name)
        if full in self._named and self._named[full].automatic is None:
            raise WiringError(
                f"The name {full!r} is already in use. Give each node a name of its own, or leave name out "
                "for an automatic one; to repeat one variable control, use tie."
            )
        return full

    def add(self, node: Node, automatic_stem: str | None = None) -> Slot:
        """Add a node. An automatic name gives way to the same name chosen by the user."""
        other = self._named.get(node.name)
        if other is not None and other.automatic is not None:
            self._renamed.append((other, other.node))
            other.node = replace(other.node, name=self._automatic_name(other.automatic))
            self._named[other.node.name] = other
        slot = Slot(node, None if automatic_stem is None else self._prefix + automatic_stem)
        self._slots.append(slot)
        self._named[node.name] = slot
        return slot

    def holds(self, slot: Slot) -> bool:
        return self._named.get(slot.node.name) is slot

    def free_wires(self, wires: Any, where: str) -> list[Wire]:
        """`wires` as a flat list, each checked to be ours and still unused."""
        flat: list[Wire] = []
        for item in wires if is_ordered(wires) else [wires]:
            flat += item if isinstance(item, list | tuple) else [item]
        seen = set()
        for wire in flat:
            if not isinstance(wire, Wire):
                raise WiringError(
                    f"{where} takes a wire or a list of wires, as returned by s.state(...), s.channel(...) "
                    f"or s.control(...); got {type(wire).__name__}."
                )
            key = (wire._slot, wire._port)
            output = f"output {wire._port} of {wire._slot.node.name!r}"
            if not self.holds(wire._slot):
                raise WiringError(
                    f"{where} was given a wire ({output}) from another strategy, or from a scope that "
                    "failed. Use only wires that this strategy returned."
                )
            if key in self._taken_by:
                raise WiringError(
                    f"{where} was given {output}, which {self._taken_by[key].node.name!r} has already used. "
                    "A wire cannot be used twice: go on with the wire that node returned, as in "
                    "probe = s.channel(ch, probe)."
                )
            if key in seen:
                raise WiringError(
                    f"{where} was given {output} twice. A quantum system cannot be copied: list it once."
                )
            seen.add(key)
        return flat

    def connect(self, wires: Sequence[Wire], target: Slot, first_port: int = 0) -> None:
        for port, wire in enumerate(wires, first_port):
            self._taken_by[wire._slot, wire._port] = target
            self._edges.append(((wire._slot, wire._port), (target, port)))

    def add_edge(self, source: End, target: End) -> None:
        self._edges.append((source, target))

    def scoped(self, name: Any) -> str:
        return self._prefix + label(name)

    @contextmanager
    def scope(self, name: Any) -> Iterator[str]:
        """Prefix new names with `name[k]/`, and take everything back if the block raises."""
        stem = self._prefix + label(name, "A scope's name")
        full = self._first_free(stem + "[]", lambda number: f"{stem}[{number}]", self._scopes)
        logs: list[Any] = [self._slots, self._edges, self._taken_by, self.teeth_used, self._scopes]
        lengths, renamed, outer = [len(log) for log in logs], len(self._renamed), self._prefix
        self._scopes[full] = None
        self._prefix = full + "/"
        try:
            yield full
        except BaseException:
            for log, length in zip(logs, lengths, strict=True):
                while len(log) > length:
                    log.popitem() if isinstance(log, dict) else log.pop()
            while len(self._renamed) > renamed:
                slot, node = self._renamed.pop()
                slot.node = node
            self._named = {slot.node.name: slot for slot in self._slots}
            self._next_number.clear()
            raise
        finally:
            self._prefix = outer

    def freeze(self) -> Graph:
        def name(end: Slot | str) -> str:
            return end if isinstance(end, str) else end.node.name

        return Graph(
            {slot.node.name: slot.node for slot in self._slots},
            tuple(Edge(name(source), i, name(target), j) for (source, i), (target, j) in self._edges),
        )

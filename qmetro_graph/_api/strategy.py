"""The language: a protocol written wire by wire, node by node, or as a networkx graph."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Concatenate, ParamSpec, TypeAlias, TypeVar

import networkx as nx

from qmetro_graph._language import network
from qmetro_graph._language.arguments import is_ordered, label
from qmetro_graph._language.combs import read_teeth
from qmetro_graph._language.draft import Draft, End, Wire
from qmetro_graph._language.make import NodeMaker
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.errors import ArgumentError, WiringError
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.inputs import is_whole
from qmetro_graph._model.nodes import Bond, ControlKind, Dims, Node

from .comb import Comb, Wires, outputs
from .views import GraphViews

__all__ = ["Comb", "Strategy", "Wire", "part"]

Sizes: TypeAlias = int | Sequence[int]
_P = ParamSpec("_P")
_R = TypeVar("_R")


class Strategy(GraphViews):
    """A protocol: states, channels, controls and combs, joined by wires that end in a measurement.

    One wire (or one dimension) in gives one wire out; a sequence gives a tuple. A node without `value` is
    a variable, which `optimize` chooses. A call that raises leaves the strategy as it was.

    Examples:
        >>> import qmetro_graph as qg
        >>> ch, s = qg.channels.par_dephasing(0.9), qg.Strategy()
        >>> probe, ancilla = s.state([2, 2], name="rho0")
        >>> probe, ancilla = s.control([s.channel(ch, probe), ancilla], kind="unitary")
        >>> s.discard(ancilla)
        >>> s.measure(s.channel(ch, probe))
        >>> round(qg.optimize(s, seed=0).qfi, 2)
        1.64
    """

    def __init__(self) -> None:
        self._draft = Draft()
        self._make = NodeMaker()

    def state(
        self,
        dims: Sizes,
        value: Any = None,
        *,
        dvalue: Any = None,
        bond_dim: Bond = None,
        mean: tuple[Any, float] | None = None,
        repair: float | None = None,
        name: str | None = None,
    ) -> Any:
        """Prepare systems, and return their wires.

        Args:
            dims: The dimension of each wire.
            value: Fixes the state: a ket, a density matrix, or one array for each wire, which form an MPS
                `(left, physical, right)` or an MPO `(left, row, column, right)`.
            dvalue: The θ-derivative of `value`, in the same form; for an MPS or MPO, that of each site.
            bond_dim: Makes a variable state an MPS, in the order of `dims`. With "auto", the search chooses.
            mean: `(H, limit)` keeps Tr(ρH) ≤ limit. H is a matrix, or lists a term or None for each wire.
            repair: The largest defect of `value` to mend, by taking the nearest state.
            name: The name by which a result refers to the node.

        Examples:
            >>> import numpy as np, qmetro_graph as qg
            >>> s = qg.Strategy()
            >>> s.measure(s.state(2, np.diag([0.8, 0.2]), dvalue=np.diag([-1, 1])))
            >>> round(qg.evaluate(s).qfi, 6)
            6.25
        """
        node = self._make.state(self._draft.name(name, "state"), dims, value, dvalue, bond_dim, mean, repair)
        return self._place(node, name, [], not is_ordered(dims))

    def channel(
        self, ch: Channel, wires: Wires, *, out_dims: Sizes | None = None, name: str | None = None
    ) -> Any:
        """Use a θ-dependent channel once, and return its output wires.

        Args:
            ch: The channel.
            wires: Its inputs. If it has memory, the first is the environment.
            out_dims: The dimensions of its outputs; by default the wires' own, where their product fits.
            name: The node's name.

        Examples:
            >>> import qmetro_graph as qg
            >>> s = qg.Strategy()
            >>> s.measure(s.channel(qg.channels.par_dephasing(0.9), s.state(2)))
            >>> round(qg.optimize(s, seed=0).qfi, 3)
            0.64
        """
        full, taken, dims = self._inputs(name, "channel", wires)
        return self._place(self._make.channel(full, ch, dims, out_dims), name, taken, _bare(wires, out_dims))

    def control(
        self,
        wires: Wires,
        value: Any = None,
        *,
        out_dims: Sizes | None = None,
        kind: ControlKind = "cptp",
        tie: str | None = None,
        repair: float | None = None,
        name: str | None = None,
    ) -> Any:
        """Apply an operation that does not depend on θ, and return its output wires.

        Args:
            wires: Its inputs.
            value: Fixes the control: a `Channel`, a unitary or isometry, or a list of Kraus operators.
            out_dims: The dimensions of its outputs; by default the wires' own, where their product fits.
            kind: What it may be: any channel ("cptp"), a "unital" one, or a "unitary".
            tie: Controls with the same tie are one variable, in whichever scope they stand.
            repair: The largest defect of `value` to mend, by taking the nearest channel.
            name: The name by which a result refers to the node.

        Examples:
            >>> import qmetro_graph as qg
            >>> ch, s = qg.channels.par_dephasing(0.9), qg.Strategy()
            >>> s.measure(s.channel(ch, s.control(s.channel(ch, s.state(2)), kind="unitary")))
            >>> round(qg.optimize(s, seed=0).qfi, 2)
            1.64
        """
        full, taken, dims = self._inputs(name, "control", wires)
        if isinstance(value, Wire):
            raise WiringError(
                f"control {full!r} got a wire as its value. Put all its wires in one list: s.control([a, b])."
            )
        node = self._make.control(full, dims, value, out_dims, kind, tie, repair)
        return self._place(node, name, taken, _bare(wires, out_dims))

    def gate(
        self,
        generators: Any,
        wires: Wires,
        *,
        limits: Any = None,
        tie: str | None = None,
        during: Channel | None = None,
        name: str | None = None,
    ) -> Any:
        """Apply exp(−i Σ a_k G_k), of which only the angles a_k are variables, and return its output wires.

        Args:
            generators: The Hermitian G_k, each on all the wires together.
            wires: Its inputs.
            limits: `(low, high)` for all angles, or a pair for each. None is no limit; low = high fixes one.
            tie: Gates with the same tie share their angles. Their generators may differ, their limits not.
            during: A channel from `from_lindblad`, which then acts with H + Σ a_k G_k: a step of a pulse.
            name: The name by which `result.angles` refers to the node.

        Examples:
            >>> import numpy as np, qmetro_graph as qg
            >>> s, Y = qg.Strategy(), np.array([[0, -1j], [1j, 0]])
            >>> probe = s.gate([Y / 2], s.state(2, [1, 0]), limits=(0, 1), name="tip")
            >>> s.measure(s.channel(qg.channels.par_dephasing(1), probe))
            >>> result = qg.optimize(s, seed=0)
            >>> print(result.angles("tip").round(4), round(result.qfi, 4))  # sin²(1)
            [1.] 0.7081
        """
        full, taken, dims = self._inputs(name, "gate", wires)
        return self._place(
            self._make.gate(full, generators, dims, limits, tie, during), name, taken, _bare(wires, None)
        )

    def comb(
        self,
        teeth: Sequence[tuple[Sizes, Sizes]],
        value: Any = None,
        *,
        dvalue: Any = None,
        memory_dim: int | None = None,
        order: str | None = None,
        repair: float | None = None,
        name: str | None = None,
    ) -> Comb:
        """Add a process of several steps that share a memory. Wire it up with `Comb.tooth`.

        Args:
            teeth: `(in_dims, out_dims)` for each step, in order of time. Either may be empty.
            value: Fixes the comb: a Choi matrix (all outputs ⊗ all inputs), or one map for each tooth.
                A map is a `Channel`, which may depend on θ, an isometry or a list of Kraus operators, and
                acts on memory ⊗ wires. Memory left after the last tooth is traced out.
            dvalue: The θ-derivative of `value`, in the same form.
            memory_dim: The largest memory that a variable comb may keep between teeth.
            order: "time" if the Choi matrix is ordered in_0 ⊗ out_0 ⊗ in_1 ⊗ … instead.
            repair: The largest defect of `value` to mend, by taking the nearest comb.
            name: The name by which a result refers to the node.

        Examples:
            >>> import qmetro_graph as qg
            >>> ch, s = qg.channels.par_dephasing(1), qg.Strategy()
            >>> comb = s.comb([([], 2), (2, 2)])
            >>> s.measure(s.channel(ch, comb.tooth(1, s.channel(ch, comb.tooth(0)))))
            >>> round(qg.optimize(s, seed=0).qfi, 2)
            4.0
        """
        full = self._draft.name(name, "comb")
        pairs = read_teeth(teeth, f"comb {full!r}")
        node = self._make.comb(full, pairs, value, dvalue, memory_dim, order, repair)
        slot = self._draft.add(node, "comb" if name is None else None)
        return Comb(self._draft, slot, node, [not is_ordered(outs) for _, outs in pairs])

    def discard(self, wires: Wires, *, name: str | None = None) -> None:
        """Trace systems out."""
        full, taken, dims = self._inputs(name, "discard", wires)
        if taken:
            self._place(self._make.discard(full, dims), name, taken, False)

    def measure(
        self,
        wires: Wires,
        *,
        bond_dim: Bond = None,
        povm: Any = None,
        outcomes: int | Sequence[int] | None = None,
        repair: float | None = None,
        name: str | None = None,
    ) -> None:
        """End a connected part of the protocol. The Fisher informations of separate parts add.

        Args:
            wires: The systems that are measured.
            bond_dim: Makes the pre-SLD an MPO, in the order of `wires`. With "auto", the search chooses.
            povm: Fixes the measurement: a list of effects on all wires together, or one such list for
                each wire. Only the second form goes with `bond_dim`.
            outcomes: Makes it a variable POVM with so many; one for each wire with a list or `bond_dim`.
            repair: The largest defect of `povm` to mend, by taking the nearest POVM.
            name: The name by which a result refers to the node.

        Examples:
            >>> import numpy as np, qmetro_graph as qg
            >>> s = qg.Strategy()
            >>> thermal = s.state(2, np.eye(2) / 2, dvalue=np.diag([-1, 1]))
            >>> s.measure(thermal, povm=[np.diag([0.9, 0.1]), np.diag([0.1, 0.9])])
            >>> round(qg.evaluate(s).qfi, 6)
            2.56
        """
        full, taken, dims = self._inputs(name, "measure", wires)
        self._place(self._make.measure(full, dims, bond_dim, povm, outcomes, repair), name, taken, False)

    def scope(self, name: str) -> AbstractContextManager[str]:
        """Within `with s.scope("round"):`, a node "C" is named "round[0]/C"; the next time, "round[1]/C".

        Scopes nest, and `as` gives the prefix, "round[0]". If the block raises, all it added is taken back.
        """
        return self._draft.scope(name)

    def add_node(self, name: str, type: str, **attributes: Any) -> None:
        """Add a node without wiring it; `add_edge` does that, before or after.

        Args:
            name: The node's name.
            type: "state", "channel", "control", "gate", "comb", "discard" or "measure".
            **attributes: The arguments of the method of that name, with `dims` in place of `wires`. A
                channel node takes `channel=`; it and a gate need `dims` only for several wires.
        """
        kind = network.kind_of(name, type)
        network.check_attributes(name, kind, attributes)
        self._draft.add(self._make.for_type(kind.type)(self._draft.name(label(name), type), **attributes))

    def add_edge(self, source: str | tuple[str, int] | Wire, target: str | tuple[str, int]) -> None:
        """Join an output to an input. The nodes need not exist yet: `compile` checks the edge.

        Args:
            source: `(name, output port)`, a name alone for port 0, or a wire.
            target: `(name, input port)`, or a name alone for port 0. A comb's ports are numbered through
                its teeth in order.
        """
        self._draft.add_edge(self._end(source, "source"), self._end(target, "target"))

    @classmethod
    def from_networkx(cls, graph: nx.MultiDiGraph) -> Strategy:
        """The inverse of `to_networkx`.

        Labels become names, a missing port is 0, and attributes of your own are ignored.
        """
        strategy = cls()
        nodes, edges = network.from_networkx(graph)
        for name, attributes in nodes:
            strategy.add_node(name, **attributes)
        for source, target in edges:
            strategy.add_edge(source, target)
        return strategy

    @classmethod
    def _from_graph(cls, graph: Graph) -> Strategy:
        """A strategy of nodes that are valid already."""
        strategy = cls()
        for node in graph.nodes.values():
            strategy._draft.add(node)
        for source, source_port, target, target_port in graph.edges:
            strategy._draft.add_edge((source, source_port), (target, target_port))
        return strategy

    def _inputs(self, name: str | None, stem: str, wires: Wires) -> tuple[str, list[Wire], Dims]:
        full = self._draft.name(name, stem)
        taken = self._draft.free_wires(wires, f"{stem} {full!r}")
        return full, taken, tuple(wire.dim for wire in taken)

    def _place(self, node: Node, name: str | None, wires: list[Wire], bare: bool) -> Any:
        slot = self._draft.add(node, node.type if name is None else None)
        self._draft.connect(wires, slot)
        return outputs(slot, 0, node.out_dims, bare)

    def _end(self, end: Any, role: str) -> End:
        if isinstance(end, Wire) and role == "source":
            self._draft.free_wires(end, "add_edge")
            return end._slot, end._port
        name, port = end if isinstance(end, tuple | list) and len(end) == 2 else (end, 0)
        if not is_whole(port) or port < 0:
            raise WiringError(
                f"An edge's {role} is a name or (name, port), ports counting from 0; got {end!r}."
            )
        return self._draft.scoped(name), int(port)


def part(function: Callable[Concatenate[Strategy, _P], _R]) -> Callable[Concatenate[Strategy, _P], _R]:
    """Decorate `function(s, ...)` so that each call runs in a new `s.scope` named after the function."""

    @functools.wraps(function)
    def scoped(s: Strategy, /, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        name = getattr(function, "__name__", "part")
        if not isinstance(s, Strategy):
            raise ArgumentError(f"The part {name!r} takes the Strategy first; got {type(s).__name__}.")
        with s.scope(name):
            return function(s, *args, **kwargs)

    return scoped


def _bare(wires: Any, out_dims: Any) -> bool:
    return isinstance(wires, Wire) or is_whole(out_dims)

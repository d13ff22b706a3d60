"""The whole compiler: from a graph to the flat programs of its networks, and a report of what they cost."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from qmetro_graph._model.graph import Graph
from qmetro_graph._model.limits import format_bytes
from qmetro_graph._model.nodes import FIRST_BOND, CombNode, Node
from qmetro_graph._model.text import printable

from .assemble import assemble
from .checks import check
from .constants import Register
from .network import Form
from .povms import recorded
from .routine import Routine, compile_network
from .sites import comb_memories, full_memories


class Report(str):
    """Text that also shows as text at a prompt."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """A compiled strategy, which `optimize` accepts in its place. Make one with `compile`."""

    _graph: Graph
    _routines: tuple[Routine, ...]
    _question: Graph  # as the user wrote it; `_graph` has controls for its variable POVMs

    @property
    def sweep_cost(self) -> int:
        """The multiplications in the contractions of one sweep."""
        return sum(routine.sweep_cost[0] for routine in self._routines)

    @property
    def peak_memory(self) -> int:
        """The bytes that an optimisation is predicted to need at most, beside the interpreter's own."""
        return max(routine.memory for routine in self._routines)

    def report(self) -> str:
        """The nodes, the variables, each tensor's form, the cost of a sweep and the peak memory, as text."""
        nodes, routines = self._question.nodes.values(), self._routines
        sites = sum(len(routine.network.sites) for routine in routines)
        slopes = sum(routine.network.signals for routine in routines)
        instructions = sum(routine.sweep_cost[1] for routine in routines)
        largest = max(routine.messages.buffer_sizes.max() for routine in routines)
        runs = [f"{run.cells} × {run.period} tensors" for routine in routines for run in routine.runs]
        lines = {
            "nodes": _census([_noun(node) for node in nodes]),
            "variables": _census([_noun(node) for node in nodes if node.is_variable]),
            "components": str(sum(len(routine.network.roots) for routine in routines)),
            "network": f"{sites} tensors, {slopes} of them with a θ-derivative",
            "repeated cells": ", ".join(runs[:4] + ["…"] * (len(runs) > 4)) or "none",
            "forms": _forms(routines),
            "largest tensor": f"{largest:,} entries",
            "cost of a sweep": f"{self.sweep_cost:,} multiplications in {instructions:,} instructions",
            "peak memory": format_bytes(self.peak_memory),
        }
        if len(names := self._graph.parameters) > 1:
            lines["parameters"] = ", ".join(map(printable, names))
        if free := len(self._graph.free_bonds):
            lines["bonds"] = f'{free} "auto"; the costs above are at {FIRST_BOND}, from where they grow'
        for node in nodes:
            if isinstance(node, CombNode) and node.value is None:
                memory = max(comb_memories(node))
                full = "all it can use" if memory == max(full_memories(node)) else "limited; see memory_dim"
                lines[f"comb {printable(node.name)}"] = f"memory of dimension {memory} ({full})"
        return Report("\n".join(f"{label + ':':<17} {text}" for label, text in lines.items()))

    def __repr__(self) -> str:
        return self.report()


def _noun(node: Node) -> str:
    return node.type.replace("measure", "measurement")


def _census(nouns: list[str]) -> str:
    kinds = ", ".join(f"{count} {noun}{'s' * (count > 1)}" for noun, count in sorted(Counter(nouns).items()))
    return f"{len(nouns)} ({kinds})"


def _forms(routines: Sequence[Routine]) -> str:
    """How many tensors have each form, and the nodes of those that are not fused."""
    names: dict[Form, list[str]] = {form: [] for form in Form}
    for routine in routines:
        for i, site in enumerate(routine.network.sites):
            names[routine.plan.forms.get(i, Form.FUSED)].append(printable(site.node))
    parts = [f"{len(names.pop(Form.FUSED))} fused"]
    for form, own in names.items():
        if nodes := list(dict.fromkeys(own)):
            parts.append(f"{len(own)} as {form.value} ({', '.join(nodes[:3] + ['…'] * (len(nodes) > 3))})")
    return "; ".join(parts)


def compile_graph(graph: Graph, register: Register | None = None, parameters: Sequence[str] = ()) -> Program:
    """Run every pass. `parameters` are by default the graph's own."""
    components = check(graph)
    if (searched := recorded(graph)) is not graph:
        components = check(searched)
    networks = assemble(components, register, parameters=parameters)
    return Program(searched, tuple(map(compile_network, networks)), graph)

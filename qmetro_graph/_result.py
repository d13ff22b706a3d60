"""What an optimisation found, and everything that can be read from it."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

from ._language import chains, values
from ._language.network import type_of
from ._measurement import Measurement, best_measurement
from ._model.arrays import Array
from ._model.channel import Channel
from ._model.errors import ArgumentError
from ._model.graph import Graph
from ._model.limits import require_memory
from ._model.nodes import ChannelNode, CombNode, ControlNode, MeasureNode, Node, StateNode, is_variable
from ._model.solution import Solution
from ._model.text import rounded_up
from ._strategy import Strategy
from .compiler.checks import check

if TYPE_CHECKING:
    from ._evaluate import Evaluation

__all__ = ["Result"]

Replacement: TypeAlias = Channel | Mapping[str | Channel, Channel] | None


class Result:
    """An optimised protocol, as `optimize` and `load` return it.

    Arrays are copies. A node is named as in the strategy, and tied controls also by their tie; `name` may
    be left out where only one node would fit. Dense forms are built on request, under the memory limit.
    """

    def __init__(self, solution: Solution) -> None:
        self._solution = solution

    @property
    def qfi(self) -> float:
        """What the protocol attains: its pre-QFI, or with a POVM its classical Fisher information."""
        return float(self._solution.qfi)

    @property
    def history(self) -> list[float]:
        """The best value so far, step by step, ending at `qfi`."""
        return [float(value) for value in self._solution.history]

    @property
    def converged(self) -> bool:
        """Whether the search met its tolerance. It may still have ended in a local optimum."""
        return bool(self._solution.converged)

    @property
    def stop_reason(self) -> str:
        """Why the search ended."""
        return self._solution.stop_reason

    @property
    def seed(self) -> int:
        """The seed that repeats this search."""
        return self._solution.seed

    @property
    def seconds(self) -> float:
        """How long the search took."""
        return float(self._solution.seconds)

    @cached_property
    def versions(self) -> dict[str, str]:
        """The versions of Python and the libraries that found this result; a loaded result keeps its own."""
        from ._storage.archive import library_versions

        return library_versions()

    @property
    def strategy(self) -> Strategy:
        """A copy of the strategy that was optimised, its variables still open."""
        return Strategy._from_graph(self._solution.graph)

    @cached_property
    def bound(self) -> float:
        """A proven limit on the QFI of any protocol with this graph; computed on first use."""
        from . import bounds

        return float(bounds.of(self.strategy))

    @property
    def gap(self) -> float:
        """`1 - qfi / bound`; 0 if the bound is 0."""
        return 1 - self.qfi / self.bound if self.bound > 0 else 0.0

    def choi(self, name: str) -> Array:
        """The Choi matrix (outputs ⊗ inputs) of a control, comb or channel; a state's density matrix."""
        node = self._node(name, "a state, control, comb or channel", lambda n: _is_map(n) or _is_state(n))
        if isinstance(node, StateNode):
            return values.density_matrix(node, self._solution.tensors)
        size = math.prod(node.in_dims) * math.prod(node.out_dims)
        require_memory(16 * size**2, f"The Choi matrix of {node.name!r}", "Read its kraus or teeth instead")
        return values.channel(node, self._solution.tensors).choi.copy()

    def kraus(self, name: str) -> Array:
        """Kraus operators (count, out, in) of a control or channel, or of a comb taken as a whole."""
        return self.channel(name).kraus.copy()

    def channel(self, name: str) -> Channel:
        """A control or channel as a `Channel`; a comb as one from all its inputs to all its outputs."""
        return values.channel(self._node(name, "a control, comb or channel", _is_map), self._solution.tensors)

    def teeth(self, name: str | None = None) -> list[Channel]:
        """One `Channel` for each tooth of a comb, on memory ⊗ wires; `env_dim` gives the memory's sizes."""
        node = self._node(name, "a comb", lambda node: isinstance(node, CombNode))
        return list(values.teeth(node, self._solution.tensors))

    def ket(self, name: str | None = None) -> Array:
        """The state vector of a variable state, or of a fixed MPS."""

        def fits(node: Node) -> bool:
            return _legs(node) == 3 or (_is_state(node) and is_variable(node))

        node = self._node(name, "a variable state or an MPS", fits)
        sites = values.sites(node, self._solution.tensors)
        if sites is None:
            return self._solution.tensors[node.name][0].copy()
        return chains.dense(sites, f"The ket of {node.name!r}", "Read it as an MPS, with result.mps")

    def mps(self, name: str | None = None) -> list[Array]:
        """The sites (left, physical, right) of a state with a `bond_dim`; their norm is 1."""
        return self._sites(self._node(name, "an MPS (a state with bond_dim)", lambda node: _legs(node) == 3))

    def mpo(self, name: str | None = None) -> list[Array]:
        """The sites (left, row, column, right) of a pre-SLD with a `bond_dim`, or of a fixed MPO state."""
        wanted = "an MPO (a measurement with bond_dim)"
        if name is None:
            name = self._node(name, wanted, lambda node: _is_measure(node) and _legs(node) == 4).name
        return self._sites(self._node(name, wanted, lambda node: _legs(node) == 4))

    def sld(self, name: str | None = None) -> Array:
        """The pre-SLD as a matrix. With a POVM it is Σ score · effect, where score = ṗ/p."""
        return values.pre_sld(self._node(name, "a measurement", _is_measure), self._solution.tensors)

    def measurement(self, name: str | None = None) -> Measurement:
        """The projective measurement that attains the QFI, or the fixed POVM, with its estimator.

        It is the best one for the protocol's output state, so it may do better than an MPO pre-SLD did.
        """
        from ._evaluate import evaluate

        node = self._node(name, "a measurement", _is_measure)
        size = 64 * math.prod(node.in_dims) ** 2
        require_memory(size, f"The output state at {node.name!r}", "Read the pre-SLD with result.mpo instead")
        own = next(part for part in check(values.fixed(self._solution)) if node.name in part.nodes)
        dense = Graph({**own.nodes, node.name: replace(node, bond_dim=None, povm=None)}, own.edges)
        output = evaluate(Strategy._from_graph(dense))
        return best_measurement(output.rho, output.drho, node.povm, node.name)

    def freeze(self, channel: Replacement = None) -> Strategy:
        """The protocol found, as a strategy in which only the pre-SLDs are still variable.

        Args:
            channel: A `Channel` to put in the place of every channel node, or a mapping to new channels,
                from the names of channel nodes or from the old channels themselves.
        """
        graph = values.fixed(self._solution)
        return Strategy._from_graph(graph if channel is None else values.with_channels(graph, channel))

    def evaluate(self, channel: Replacement = None) -> Evaluation:
        """`evaluate(self.freeze(channel))`: how the same states and controls do on another channel."""
        from ._evaluate import evaluate_from

        return evaluate_from(self.freeze(channel), self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result, with its strategy, to a file that `load` reads."""
        from . import _storage

        _storage.save(self, path)

    def plot(self, ax: Any = None) -> Any:
        """Plot `history` on matplotlib axes."""
        from . import _drawing

        return _drawing.plot_history(self._solution, ax)

    def _repr_html_(self) -> str:
        from . import _drawing

        return _drawing.result_html(self._solution)

    def __repr__(self) -> str:
        return f"<Result: qfi={self.qfi:.8g}, converged={self.converged}, seed={self.seed}>"

    def __str__(self) -> str:
        nodes = self._solution.graph.nodes.values()
        uses = sum(isinstance(node, ChannelNode) for node in nodes)
        classical = all(node.povm is not None for node in nodes if isinstance(node, MeasureNode))
        per_use = f"  ({self.qfi / uses:.6g} per use, {uses} uses)" if uses > 1 else ""
        rows = {"Fisher information" if classical else "QFI": f"{self.qfi:.8g}{per_use}"}
        if "bound" in vars(self):  # printing never starts a solver
            rows["bound"] = f"{rounded_up(self.bound, 8)}  (gap {self.gap:.2%})"
        rows["converged"] = "yes" if self.converged else f"no ({self.stop_reason})"
        rows["search"] = f"{self.seconds:.3g} s, seed {self.seed}"
        rows["variables"] = values.listing([node.name for node in nodes if is_variable(node)])
        width = max(map(len, rows))
        return "\n".join(f"{key:<{width}}  {text}" for key, text in rows.items())

    def _sites(self, node: Node) -> list[Array]:
        return [site.copy() for site in values.sites(node, self._solution.tensors) or ()]

    def _node(self, name: Any, wanted: str, fits: Callable[[Node], bool]) -> Any:
        """The node called `name`, or the only one that `fits`."""
        nodes = self._solution.graph.nodes
        key = None if name is None else str(name)
        node = nodes.get(key) if key is not None else None
        if node is None and key is not None:
            node = next((n for n in nodes.values() if isinstance(n, ControlNode) and n.tie == key), None)
        if node is not None and fits(node):
            return node
        fitting = [other for other in nodes if fits(nodes[other])]
        if key is None and len(fitting) == 1:
            return nodes[fitting[0]]
        if key is None:
            problem = f"The protocol has {len(fitting)} nodes that would fit."
        elif node is None:
            close = difflib.get_close_matches(key, fitting, n=1)
            problem = f"There is no node {key!r}" + (f"; did you mean {close[0]!r}?" if close else ".")
        else:
            dense = "dense " if isinstance(node, StateNode | MeasureNode) and not _legs(node) else ""
            problem = (
                f"{key!r} is a {'variable' if is_variable(node) else 'fixed'} {dense}{type_of(node)} node."
            )
        raise ArgumentError(f"{problem} Name {wanted}; this protocol has {values.listing(fitting)}.")


def _is_map(node: Node) -> bool:
    return isinstance(node, ChannelNode | ControlNode | CombNode)


def _is_state(node: Node) -> bool:
    return isinstance(node, StateNode)


def _is_measure(node: Node) -> bool:
    return isinstance(node, MeasureNode)


def _legs(node: Node) -> int:
    """The number of indices of a site: 3 for an MPS, 4 for an MPO, 0 for any other node."""
    if isinstance(node, StateNode) and isinstance(node.value, tuple):
        return node.value[0].ndim
    if isinstance(node, StateNode | MeasureNode) and node.bond_dim is not None:
        return 3 if isinstance(node, StateNode) else 4
    return 0

"""The tensors of a solution, by node and in the forms that users ask for."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qmetro_graph._language import values
from qmetro_graph._model import chains
from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.gate import GateNode, series_of
from qmetro_graph._model.kind import Map, Parts
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.nodes import CombNode, MeasureNode, Node, StateNode
from qmetro_graph._model.solution import Solution


class TensorReader:
    """The part of `Result` that hands out tensors."""

    _solution: Solution

    def choi(self, name: str) -> Array:
        """The Choi matrix (outputs ⊗ inputs) of a control, comb or channel; a state's density matrix."""
        node = self._node(name, "a state, control, comb or channel", lambda n: isinstance(n, Map | StateNode))
        if isinstance(node, StateNode):
            return node.density_matrix(self._parts(node))
        size = math.prod(node.in_dims) * math.prod(node.out_dims)
        require_memory(16 * size**2, f"The Choi matrix of {node.name!r}", "Read its kraus or teeth instead")
        return node.as_channel(self._parts(node)).choi.copy()

    def kraus(self, name: str) -> Array:
        """Kraus operators (count, out, in) of a control or channel, or of a comb taken as a whole."""
        return self.channel(name).kraus.copy()

    def channel(self, name: str) -> Channel:
        """A control or channel as a `Channel`; a comb as one from all its inputs to all its outputs."""
        node = self._node(name, "a control, comb or channel", lambda node: isinstance(node, Map))
        return node.as_channel(self._parts(node))

    def angles(self, name: str | None = None) -> Array:
        """The angles of a gate, one for each generator; of a driven step, the amplitudes.

        For gates named "pulse0", "pulse1", …, the name "pulse" gives a row for each.
        If there is no other gate, it may be left out.
        """
        nodes = self._solution.graph.nodes
        gates = [own for own, node in nodes.items() if isinstance(node, GateNode)]
        if name is None and len(gates) > 1:
            stem = min(gates).removesuffix("0")
            name = stem if len(series_of(nodes, stem)) == len(gates) else None
        if series := series_of(nodes, name):
            return np.array([node.angles(self._parts(node)) for node in series])
        node = self._node(name, "a gate", lambda node: isinstance(node, GateNode))
        return node.angles(self._parts(node)).copy()

    def teeth(self, name: str | None = None) -> list[Channel]:
        """One `Channel` for each tooth of a comb, on memory ⊗ wires; `env_dim` gives the memory's sizes."""
        node = self._node(name, "a comb", lambda node: isinstance(node, CombNode))
        return list(node.tooth_maps(self._parts(node)))

    def ket(self, name: str | None = None) -> Array:
        """The state vector of a variable state, or of a fixed MPS."""

        def fits(node: Node) -> bool:
            return node.site_legs == 3 or (isinstance(node, StateNode) and node.is_variable)

        node = self._node(name, "a variable state or an MPS", fits)
        sites = node.sites(self._parts(node))
        if sites is None and self._parts(node)[0].ndim == 2:
            raise ArgumentError(
                f"The best state {node.name!r} is mixed, so it has no ket. Read it with choi({node.name!r})."
            )
        if sites is None:
            return self._parts(node)[0].copy()
        return chains.dense(sites, f"The ket of {node.name!r}", "Read it as an MPS, with result.mps")

    def mps(self, name: str | None = None) -> list[Array]:
        """The sites (left, physical, right) of a state with a `bond_dim`; their norm is 1."""
        return self._sites(
            self._node(name, "an MPS (a state with bond_dim)", lambda node: node.site_legs == 3)
        )

    def mpo(self, name: str | None = None) -> list[Array]:
        """The sites (left, row, column, right) of a pre-SLD with a `bond_dim`, or of a fixed MPO state.

        With several parameters, the last bond has a level for each.
        """
        wanted = "an MPO (a measurement with bond_dim)"
        if name is None:
            name = self._node(
                name, wanted, lambda node: isinstance(node, MeasureNode) and node.site_legs == 4
            ).name
        return self._sites(self._node(name, wanted, lambda node: node.site_legs == 4))

    def sld(self, name: str | None = None) -> Array:
        """The pre-SLD as a matrix. With a POVM it is Σ score · effect, where score = ṗ/p.

        With several parameters it is a stack of one L for each, with Tr(ρ̇_i L_j) = `fisher[i, j]`. The
        observables L·fisher⁻¹ attain `cost`; for the Holevo cost, the L need not be the SLDs.
        """
        node = self._measure_node(name)
        if not self._solution.is_joint:
            return values.pre_sld(node, self._solution.tensors)
        return np.array(
            [values.pre_sld(node, {node.name: own}) for own in node.each_parameter(self._parts(node))]
        )

    def _measure_node(self, name: str | None) -> MeasureNode:
        return self._node(name, "a measurement", lambda node: isinstance(node, MeasureNode))

    def _parts(self, node: Node) -> Parts:
        return self._solution.tensors.get(node.name, ())

    def _sites(self, node: Node) -> list[Array]:
        return [site.copy() for site in node.sites(self._parts(node)) or ()]

    def _node(self, name: Any, wanted: str, fits: Callable[[Node], bool]) -> Any:
        """The node called `name`, or the only one that `fits`."""
        nodes = self._solution.graph.nodes
        key = None if name is None else str(name)
        node = nodes.get(key) if key is not None else None
        if node is None and key is not None:
            node = next((n for n in nodes.values() if n.tie == key), None)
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
            dense = "dense " if isinstance(node, StateNode | MeasureNode) and not node.site_legs else ""
            problem = f"{key!r} is a {'variable' if node.is_variable else 'fixed'} {dense}{node.type} node."
        raise ArgumentError(f"{problem} Name {wanted}; this protocol has {values.listing(fitting)}.")

"""Read the values that a user gives by node name into the layout of `Solution.tensors`."""

import math
from collections.abc import Mapping
from typing import Any, assert_never

import numpy as np

from qmetro_graph._language import chains, combs
from qmetro_graph._language.arguments import depth, label
from qmetro_graph._language.controls import control_value
from qmetro_graph._language.gates import read_angles
from qmetro_graph._language.values import listing
from qmetro_graph._model.arrays import Array
from qmetro_graph._model.chains import dense
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.combs import comb_to_teeth
from qmetro_graph._model.defects import Repair
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.foreign import is_foreign_channel
from qmetro_graph._model.gate import GateNode, series_of
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.inputs import as_array, as_matrix
from qmetro_graph._model.kind import Fixed, Parts
from qmetro_graph._model.linalg import hermitian_part
from qmetro_graph._model.nodes import CombNode, ControlNode, MeasureNode, Node, StateNode
from qmetro_graph._model.spans import orthogonal_kraus
from qmetro_graph._model.states import as_state
from qmetro_graph._model.subsystems import ORDER, require_on_wires, require_ports
from qmetro_graph.solvers.seesaw import embed


def independent(channel: Channel) -> Array:
    """Independent Kraus operators; the derivative plays no part in a control."""
    return orthogonal_kraus(channel.kraus, channel.kraus, 1e-12)[0]


def _state(node: StateNode, value: Any, where: str) -> Parts:
    if chains.is_chain(value):
        sites = chains.as_chain(value, None, node.out_dims, where, Repair(None, "normalise it"))[0]
        if sites[0].ndim == 3:
            return sites
        value = dense(sites, where, "Give an MPS")
    require_on_wires(value, node.out_dims, where)
    state = as_state(value, math.prod(node.out_dims), where)
    if depth(value) == 1:
        vector = as_array(value, where)
        return (vector / np.linalg.norm(vector),)
    # The QFI is convex, so a variable state is pure; a mixed one starts as its heaviest part.
    return (np.linalg.eigh(state)[1][:, -1],)


def _control(node: ControlNode, value: Any, where: str) -> Parts:
    dims = (math.prod(node.in_dims), math.prod(node.out_dims))
    if not isinstance(value, Channel) and not is_foreign_channel(value) and depth(value) == 2:
        matrix = as_matrix(value, where)
        if len(matrix) == math.prod(dims) > dims[1]:  # as `result.choi` gives it
            require_on_wires(value, node.out_dims + node.in_dims, where, "output ⊗ input is")
            value = Channel.from_choi(matrix, dims=dims)
    channel = control_value(value, *dims, node.kind, where)
    require_ports(channel._factors, node.in_dims, node.out_dims, where, ORDER)
    return (independent(channel),)


def _comb(node: CombNode, value: Any, where: str) -> Parts:
    teeth = combs.as_value(value, None, node.teeth, where)[0]
    return tuple(map(independent, teeth if isinstance(teeth, tuple) else comb_to_teeth(teeth, node.teeth)))


def _measure(node: MeasureNode, value: Any, where: str) -> Parts:
    if chains.is_chain(value):
        sites = chains.read_sites(value, node.in_dims, where)
        if sites[0].ndim == 4:
            return tuple(embed.hermitian_sites(sites))
        raise ArgumentError(f"{where} is an MPS. The sites of a pre-SLD are (left, row, column, right).")
    size = math.prod(node.in_dims)
    require_on_wires(value, node.in_dims, where)
    return (hermitian_part(as_matrix(value, where, (size, size))),)


def _read(node: Node, value: Any, where: str) -> Parts:
    match node:
        case StateNode():
            return _state(node, value, where)
        case ControlNode():
            return _control(node, value, where)
        case GateNode():
            return (read_angles(node, value, where),)
        case CombNode():
            return _comb(node, value, where)
        case MeasureNode():
            tensors = _measure(node, value, where)
            return () if node.povm else tensors  # behind a POVM, the search solves for it
        case Fixed():
            return ()
    assert_never(node)


def read_values(graph: Graph, init: Mapping[Any, Any]) -> dict[str, Parts]:
    """The checked tensors; a tie names its controls, and a stem its series of gates."""
    tensors, is_joint = dict[str, Parts](), len(graph.parameters) > 1
    ties = {node.tie: node for node in graph.nodes.values()}
    for key, value in init.items():
        name = label(key)
        if series := series_of(graph.nodes, name):
            rows = np.atleast_1d(as_array(value, where := f"init[{name!r}]"))
            if len(rows) != len(series):
                raise ArgumentError(
                    f"{where} needs a row for each of its {len(series)} gates; got {len(rows)}."
                )
            tensors |= {own.name: _read(own, row, where) for own, row in zip(series, rows, strict=True)}
            continue
        node = graph.nodes.get(name, ties.get(name))
        if node is None or not node.is_variable:
            variables = listing([own.name for own in graph.nodes.values() if own.is_variable])
            state = "no node of the strategy" if node is None else "fixed"
            raise ArgumentError(f"init names {name!r}, which is {state}. The variables are {variables}.")
        if is_joint and isinstance(node, MeasureNode):  # the search solves for the pre-SLDs
            continue
        if found := _read(node, value, f"init[{name!r}]"):
            tensors[node.name] = found
    return tensors

"""Checking what a file holds as a user's input is checked, without changing a bit of it."""

import math
from dataclasses import fields
from typing import Any

import numpy as np

from qmetro_graph._language import chains, network, values
from qmetro_graph._language.make import NodeMaker
from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.conditions import check_kraus
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.nodes import CombNode, ControlNode, MeasureNode, Node, StateNode, is_variable
from qmetro_graph._model.solution import Solution, Tensors
from qmetro_graph._model.tidy import TOLERANCE
from qmetro_graph.compiler.checks import check


def _outline(value: Any) -> Any:
    """A node's field without its numbers."""
    if isinstance(value, np.ndarray):
        return "array", value.shape
    if isinstance(value, Channel):
        return "channel", value.dims, value.env_dim
    return tuple(map(_outline, value)) if isinstance(value, tuple) else (type(value), value)


def check_nodes(graph: Graph) -> None:
    """Each node must pass the builder's checks, and be in the form in which the builder leaves it."""
    maker = NodeMaker()
    for name, node in graph.nodes.items():
        attributes = network.attributes_of(node)
        strict = {"repair": 0} if attributes.keys() & {"value", "povm"} else {}  # checked, and never mended
        remade = getattr(maker, node.type)(name, **attributes, **strict)
        for field in fields(node):
            held, made = getattr(node, field.name), getattr(remade, field.name)
            # The builder drops a derivative that is zero.
            if _outline(held) != _outline(made) and not (field.name == "dvalue" and made is None):
                raise ValueError(f"the {field.name} of {name!r} is not in the form that the format defines")


def check_tensors(graph: Graph, tensors: Tensors) -> None:
    """Each must be a value of its variable."""
    for name, parts in tensors.items():
        if not (is_variable(graph.nodes[name]) and _fits(graph.nodes[name], parts)):
            raise ValueError(f"the tensors of {name!r} are not a value of that node")


def check_solution(solution: Solution) -> None:
    """The graph must be a protocol, and each of its variables have a valid value."""
    check_nodes(solution.graph)
    check(solution.graph)
    variables = {name: node for name, node in solution.graph.nodes.items() if is_variable(node)}
    for name in sorted(variables.keys() ^ solution.tensors.keys()):
        raise ValueError(f"its tensors do not match its variables at {name!r}")
    check_tensors(solution.graph, solution.tensors)
    if not math.isfinite(solution.qfi) or solution.history[-1:] not in ((), (solution.qfi,)):
        raise ValueError("its history does not end at its QFI")


def _fits(node: Node, parts: tuple[Array, ...]) -> bool:
    """Whether `parts` have the shapes of `Solution.tensors`. A state or map that is invalid may raise."""
    shapes, where = [part.shape for part in parts], repr(node.name)
    d_in, d_out = math.prod(node.in_dims), math.prod(node.out_dims)
    if isinstance(node, StateNode) and node.bond_dim is None:
        return shapes == [(d_out,)] and bool(abs(np.linalg.norm(parts[0]) - 1) <= TOLERANCE)
    if isinstance(node, StateNode):
        return chains.as_chain(parts, None, node.out_dims, where)[0][0].ndim == 3
    if isinstance(node, ControlNode):
        if [shape[1:] for shape in shapes] != [(d_out, d_in)]:
            return False
        check_kraus(parts[0], np.zeros_like(parts[0]), where)
        return True
    if isinstance(node, CombNode):
        return len(values.teeth(node, {node.name: parts})) == len(node.teeth)
    return isinstance(node, MeasureNode) and _fits_measurement(node, shapes)


def _fits_measurement(node: MeasureNode, shapes: list[tuple[int, ...]]) -> bool:
    sizes = node.in_dims if node.povm is None else tuple(map(len, node.povm))
    if node.bond_dim is None:
        return shapes == [(math.prod(sizes),) * 2 if node.povm is None else sizes]
    if [shape[1:-1] for shape in shapes] != [(size, size) for size in sizes]:
        return False
    return [shape[0] for shape in shapes] + [1] == [1] + [shape[-1] for shape in shapes]

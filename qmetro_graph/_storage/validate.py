"""Checking what a file holds as a user's input is checked, without changing a bit of it."""

import math
from dataclasses import fields
from typing import Any

import numpy as np

from qmetro_graph._language.make import NodeMaker
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.linalg import dagger, largest
from qmetro_graph._model.mean import holds
from qmetro_graph._model.nodes import MeasureNode, StateNode
from qmetro_graph._model.solution import Solution, Tensors
from qmetro_graph._model.tidy import TOLERANCE
from qmetro_graph._model.weight import read_cost, read_weight
from qmetro_graph.compiler.checks import check


def _outline(value: Any) -> Any:
    """A node's field without its numbers."""
    if isinstance(value, np.ndarray):
        return "array", value.shape
    if isinstance(value, Channel):
        return "channel", value.dims, value.env_dim
    if isinstance(value, dict):
        return {name: _outline(item) for name, item in value.items()}
    return tuple(map(_outline, value)) if isinstance(value, tuple) else (type(value), value)


def check_nodes(graph: Graph) -> None:
    """Each node must pass the builder's checks, and be in the form in which the builder leaves it."""
    maker = NodeMaker()
    for name, node in graph.nodes.items():
        attributes = node.attributes()
        strict = {"repair": 0} if attributes.keys() & {"value", "povm"} else {}  # checked, and never mended
        remade = maker.for_type(node.type)(name, **attributes, **strict)
        for field in fields(node):
            held, made = getattr(node, field.name), getattr(remade, field.name)
            # The builder drops a derivative that is zero.
            if _outline(held) != _outline(made) and not (field.name == "dvalue" and made is None):
                raise ValueError(f"the {field.name} of {name!r} is not in the form that the format defines")


def check_tensors(graph: Graph, tensors: Tensors) -> None:
    """Each must be a value of its variable."""
    count = len(graph.parameters)
    for name, parts in tensors.items():
        node = graph.nodes[name]
        if count > 1 and isinstance(node, MeasureNode):
            fits = [*map(node.fits, node.each_parameter(parts))] == [True] * count
        else:
            fits = node.is_variable and node.fits(parts)
        if fits and isinstance(node, StateNode) and node.mean is not None:
            fits = holds(node.mean, node.out_dims, parts)
        if not fits:
            raise ValueError(f"the tensors of {name!r} are not a value of that node")


def _check_costs(solution: Solution) -> None:
    names, weight, fisher = solution.graph.parameters, solution.weight, solution.fisher
    if solution.is_joint != (len(names) > 1) or (solution.is_joint and weight is None):
        raise ValueError("it has a Fisher matrix for one parameter, or none for several")
    for matrix in (weight, fisher):
        if matrix is not None and (matrix.shape, matrix.dtype) != ((len(names),) * 2, float):
            raise ValueError("a matrix in it does not fit its parameters")
    read_weight(weight, names, "the result")
    read_cost(solution.cost_name, ("holevo", "sld"), "the result")
    last = solution.cost if solution.has_costs else solution.qfi
    is_valid = last > 0 if solution.is_joint else math.isfinite(solution.qfi + last)
    if not is_valid or solution.history[-1:] not in ((), (last,)):
        raise ValueError("its history does not end at its QFI or cost")


def check_solution(solution: Solution) -> None:
    """The graph must be a protocol, and each of its variables have a valid value."""
    check_nodes(solution.graph)
    check(solution.graph)
    variables = {name: node for name, node in solution.graph.nodes.items() if node.is_variable}
    for name in sorted(variables.keys() ^ solution.tensors.keys()):
        raise ValueError(f"its tensors do not match its variables at {name!r}")
    check_tensors(solution.graph, solution.tensors)
    _check_costs(solution)
    measured = {node.name for node in solution.graph.measurements if node.povm}
    if any(node.outcomes for node in solution.graph.measurements) or not measured.issuperset(
        solution.chosen_povms
    ):
        raise ValueError("a variable POVM in it has no value")
    chosen = {name: getattr(solution.graph.nodes[name], "bond_dim", None) for name in solution.bonds}
    sizes = [bond for bonds, _ in solution.growth for bond in bonds.values()]
    if solution.graph.free_bonds or chosen != solution.bonds or not all(type(bond) is int for bond in sizes):
        raise ValueError("its growth does not end at its bonds")
    agreed, starts = solution.agreement or (1, 1)
    if not (type(agreed) is type(starts) is int and 1 <= agreed <= starts):
        raise ValueError("its count of starts is impossible")
    sides = {node.name: math.prod(node.in_dims) for node in solution.graph.measurements if node.povm is None}
    for name, basis in solution.bases.items():
        if (
            basis.shape != (sides[name],) * 2
            or largest(dagger(basis) @ basis - np.eye(len(basis))) > TOLERANCE
        ):
            raise ValueError(f"the basis of {name!r} is not a unitary on its wires")
    if solution.shots is not None and solution.shots < 1:
        raise ValueError("it has no shots")
    if solution.prior is not None and not solution.prior.is_valid:
        raise ValueError("its prior is no distribution")

"""Variable POVMs, between a user's graph and the one that is searched, where they are controls."""

import math
from dataclasses import replace
from functools import reduce

import numpy as np

from qmetro_graph._language.arguments import label
from qmetro_graph._language.make import NodeMaker
from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.linalg import hermitian_part
from qmetro_graph._model.nodes import MeasureNode
from qmetro_graph._model.solution import Solution
from qmetro_graph.compiler.povms import recorded, recorders

from .warm import Init


def naimark(povm: Array, floor: float = 0.0) -> Array:
    """K_j = Σ_x √λ_xj |x⟩⟨v_xj|, for the effects E_x = Σ_j λ_xj |v_xj⟩⟨v_xj|; a λ up to `floor` is 0."""
    weights, vectors = np.linalg.eigh(povm)
    rows = (vectors.conj() * np.sqrt(np.where(weights > floor, weights, 0))[:, None]).transpose(2, 0, 1)[::-1]
    return np.ascontiguousarray(rows)


def with_povms(question: Graph, found: Solution) -> Solution:
    """A solution of `recorded(question)` as one of `question`, with the POVMs that it found fixed."""
    tensors, nodes = dict(found.tensors), list[MeasureNode]()
    for node in question.measurements:
        if node.outcomes is not None:
            krauses = [tensors.pop(name)[0] for name in recorders(question, node)]
            povm = tuple(hermitian_part(np.einsum("kxi,kxj->xij", own.conj(), own)) for own in krauses)
            nodes.append(replace(node, povm=povm, outcomes=None))
    if not nodes:
        return found
    graph = question.with_nodes(*nodes).with_bonds(found.bonds)
    return replace(found, graph=graph, tensors=tensors, chosen_povms=tuple(node.name for node in nodes))


def _as_start(old: MeasureNode, new: MeasureNode | None) -> MeasureNode:
    """One POVM for each wire starts a joint one as their product, if that has the outcomes for it."""
    povms, counts = old.povm or (), (new and new.outcomes) or ()
    if len(counts) != 1 or len(povms) == 1 or math.prod(old.read_dims) > counts[0]:
        return old
    return replace(old, bond_dim=None, povm=(reduce(np.kron, povms),))


def _from_solution(question: Graph, init: Solution) -> Solution:
    olds, news = init.graph.measurements, {node.name: node for node in question.measurements}
    if len(olds) == len(news) == 1:
        news = {olds[0].name: question.measurements[0]}
    chosen = [_as_start(node, news.get(node.name)) for node in olds if node.name in init.chosen_povms]
    opened, tensors = replace(init, graph=init.graph.with_nodes(*chosen)).opened, dict(init.tensors)
    for node, fixed in zip((own for own in opened.measurements if own.outcomes), chosen, strict=True):
        pairs = zip(recorders(opened, node), fixed.povm or (), strict=True)
        tensors |= {name: (naimark(povm),) for name, povm in pairs}
    return replace(init, graph=recorded(opened), tensors=tensors, chosen_povms=())


def recorded_start(question: Graph, init: Init) -> Init:
    """`init` for `recorded(question)`. By name, the start of a variable POVM is its effects."""
    if isinstance(init, Solution) or init is None:
        return _from_solution(question, init) if init and init.chosen_povms else init
    variable = {node.name: node for node in question.measurements if node.outcomes}
    values = {}
    for key, value in init.items():
        if (node := variable.get(label(key))) is None:
            values[key] = value
            continue
        povms = NodeMaker().measure(node.name, node.in_dims, povm=value).povm or ()
        counts = node.outcomes or ()
        if len(povms) != len(counts) or any(len(own) > most for own, most in zip(povms, counts, strict=True)):
            raise ArgumentError(
                f"init does not fit node {node.name!r}: it gives POVMs with {[*map(len, povms)]} outcomes, "
                f"and the node has outcomes={list(counts)}."
            )
        for name, povm, count in zip(recorders(question, node), povms, counts, strict=True):
            padded = np.concatenate([povm, np.zeros((count - len(povm), *povm.shape[1:]))])
            values[name] = Channel.from_kraus(naimark(padded))
    return values

"""The cases as calls of qmetro-graph, with its defaults."""

import random
from collections.abc import Callable
from dataclasses import replace

import networkx as nx

import qmetro_graph as qg

from . import warm_up as kernels
from .cases import CORRELATED, UNSPLIT, C, Case, P
from .noise import correlated_kraus

_ANSWERS: dict[str, Callable[..., float]] = {
    "exact parallel": lambda *args: qg.exact.parallel_qfi(*args).value,
    "exact adaptive": lambda *args: qg.exact.adaptive_qfi(*args).value,
    "parallel bound": lambda *args: qg.bounds.parallel(*args)[-1],
    "adaptive bound": lambda *args: qg.bounds.adaptive(*args)[-1],
    "superposition bound": lambda *args: qg.bounds.causal_superposition(*args)[-1],
    "correlated bound": lambda *args: qg.bounds.correlated(*args)[1][-1],
}


def warm_up(case: Case) -> None:
    """A small call on another channel, so that imports and compiled kernels are not timed."""
    if case.call in _ANSWERS:
        prepare(replace(case, channel="depolarization", n=2, sizes=(1,) * len(case.sizes)), 0)()
    else:
        kernels.warm_up()


def prepare(case: Case, seed: int, max_time: float | None = None) -> Callable[[], float]:
    """What is timed: building the channel and the graph, compiling, and optimising."""
    if case.call in _ANSWERS:
        return lambda: _ANSWERS[case.call](channel(case.channel), case.n, *case.sizes)
    if case.variant == "shuffled":
        graph = _shuffled(strategy(case).to_networkx(), random.Random(seed))
        return lambda: qg.optimize(qg.Strategy.from_networkx(graph), seed=seed).qfi
    return lambda: qg.optimize(strategy(case), seed=seed, max_time=max_time).qfi


def strategy(case: Case) -> qg.Strategy:
    kind = {"kind": case.variant} if case.variant in ("unital", "unitary") else {}
    return getattr(qg.strategies, case.call)(channel(case.channel), case.n, *case.sizes, **kind)


def channel(name: str) -> qg.Channel:
    if name == UNSPLIT:
        return qg.Channel.from_kraus(*correlated_kraus(split=False), env_dim=2)
    return qg.channels.correlated_dephasing(P, C) if name == CORRELATED else getattr(qg.channels, name)(P)


def _shuffled(graph: nx.MultiDiGraph, rng: random.Random) -> nx.MultiDiGraph:
    """The same protocol, its nodes and edges in a random order, under names that tell nothing."""
    nodes, edges = list(graph.nodes(data=True)), list(graph.edges(data=True))
    names = {name: f"node {k}" for name, k in zip(graph, rng.sample(range(10**6), len(nodes)), strict=True)}
    rng.shuffle(nodes)
    rng.shuffle(edges)
    other = nx.MultiDiGraph()
    other.add_nodes_from((names[name], data) for name, data in nodes)
    other.add_edges_from((names[source], names[target], data) for source, target, data in edges)
    return other

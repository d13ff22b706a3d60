"""The cases as calls of qmetro-graph, with its defaults. The first release's interpreter imports this too."""

import math
import random
from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter

import networkx as nx
import numpy as np

import qmetro_graph as qg

from . import warm_up as kernels
from .cases import (
    CORRELATED,
    DENSE,
    ERASURE,
    ETA,
    FIELD,
    FIVE_STATES,
    LOSS,
    OSCILLATOR,
    PHASE_NOISE,
    ROUGH,
    UNSPLIT,
    C,
    Case,
)
from .noise import correlated_kraus, dense_kraus, loss_kraus, qubit_noise
from .pulses import ECHO, ROTATING


def _coherent_qfi(ch: qg.Channel, n: int) -> float:
    """Of a coherent state of amplitude 2."""
    ket = np.array([2.0**k / math.sqrt(math.factorial(k)) for k in range(ch.dims[0])])
    return qg.state_qfi(*ch(ket / np.linalg.norm(ket)))


def _three_bounds(ch: qg.Channel, n: int) -> float:
    """As for a logarithmic plot."""
    kinds = qg.bounds.parallel, qg.bounds.adaptive, qg.bounds.causal_superposition
    return min(kind(ch, np.geomspace(1, n, 60).round())[-1] for kind in kinds)


def _common_phase(variance: float, charges: list[int]) -> list[np.ndarray]:
    """Kraus operators of a Gaussian phase, which each level takes `charges` times."""
    weights, vectors = np.linalg.eigh(np.exp(-variance * np.subtract.outer(charges, charges) ** 2 / 2))
    return [np.diag(np.sqrt(w) * v) for w, v in zip(weights, vectors.T, strict=True) if w > 1e-14]


def _with_neighbours(ch: qg.Channel, n: int) -> float:
    s = qg.Strategy()
    wires = [s.channel(ch, wire) for wire in s.state([2] * n, bond_dim=2)]
    for k in range(n - 1):
        wires[k : k + 2] = s.control(wires[k : k + 2], _common_phase(0.1, [0, 1, 1, 2]))
    s.measure(wires, bond_dim=2)
    return qg.bounds.of(s).value / n


_ANSWERS: dict[str, Callable[..., float]] = {
    "coherent state": _coherent_qfi,
    "single bound": lambda ch, n: qg.bounds.of(qg.strategies.single(ch)).value,
    "exact parallel": lambda *args: qg.exact.parallel_qfi(*args).value,
    "exact adaptive": lambda *args: qg.exact.adaptive_qfi(*args).value,
    "exact switch": lambda *args: qg.exact.switch_qfi(*args).value,
    "exact superposition": lambda *args: qg.exact.superposition_qfi(*args).value,
    "exact indefinite": lambda *args: qg.exact.indefinite_qfi(*args).value,
    "three bounds at 60 n": _three_bounds,
    "bound per qubit with noise between neighbours": _with_neighbours,
    "asymptotic bound": lambda ch, n, size: qg.bounds.asymptotic(ch, size)[0],
    "parallel bound": lambda *args: qg.bounds.parallel(*args)[-1],
    "adaptive bound": lambda *args: qg.bounds.adaptive(*args)[-1],
    "superposition bound": lambda *args: qg.bounds.causal_superposition(*args)[-1],
    "correlated bound": lambda *args: qg.bounds.correlated(*args)[1][-1],
}
_COSTS = {"least parallel cost": "parallel_cost", "least adaptive cost": "adaptive_cost"}


def warm_up(case: Case) -> None:
    """A small call on another channel, so that imports and compiled kernels are not timed."""
    if case.call in _COSTS:
        prepare(replace(case, n=1), 0)()
    elif case.call in _ANSWERS:
        prepare(replace(case, channel="depolarization", n=2, sizes=(1,) * len(case.sizes)), 0)()
    else:
        kernels.warm_up()


def first_call(case: Case) -> float:
    """As in the README: a protocol and its bound."""
    return qg.optimize(strategy(case), seed=0).gap


def on_cores(case: Case, seed: int, workers: int) -> Callable[[], float]:
    if case.variant == "scan":
        grid = {"p": [case.p + k / 100 for k in range(4)]}
        return lambda: qg.scan(lambda p: strategy(replace(case, p=p)), grid, seed=seed, workers=workers)[
            "qfi"
        ].sum()
    restarts = 1 if case.variant == "one start" else None
    return lambda: qg.optimize(strategy(case), seed=seed, restarts=restarts, workers=workers).qfi


def prepare(case: Case, seed: int, max_time: float | None = None) -> Callable[[], float]:
    """What is timed: building the channel and the graph, compiling, and optimising."""
    if case.call in _ANSWERS:
        return lambda: _ANSWERS[case.call](channel(case), case.n, *case.sizes)
    if case.call in _COSTS:
        return lambda: getattr(qg.exact, _COSTS[case.call])(channel(case), case.n, cost=case.variant).value
    if case.call == "problem":
        from .problems import HELD_OUT, TUNING  # the first release cannot build them

        return lambda: (TUNING | HELD_OUT)[case.channel].solve(seed=seed)[0]
    if case.variant == "shuffled":
        graph = _shuffled(strategy(case).to_networkx(), random.Random(seed))
        return lambda: qg.optimize(qg.Strategy.from_networkx(graph), seed=seed).qfi
    tol = ROUGH if case.variant == "auto, rough" else None
    value = attrgetter("cost" if case.channel == FIELD else "qfi")
    return lambda: value(qg.optimize(strategy(case), seed=seed, tol=tol, max_time=max_time))


def _pulse(field: str, steps: int) -> qg.Strategy:
    x, y, z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    if field == ECHO:
        signal = [z / 2, lambda t: np.cos(2 * np.pi * t)]
        return qg.strategies.pulse(0 * z, [0.05**0.5 * z], signal, [x / 2, y / 2], 4, steps, limits=(-30, 30))
    if field == ROTATING:
        signal = [[x, lambda t: t * np.sin(t)], [z, lambda t: -t * np.cos(t)]]
        return qg.strategies.pulse([[-x, np.cos], [-z, np.sin]], [], signal, [x, y, z], 3, steps)
    return qg.strategies.pulse(z / 2, [0.1**0.5 * (x + 1j * y) / 2], z / 2, [x, y, z], 20, steps)


def strategy(case: Case) -> qg.Strategy:
    if case.call == "pulse":
        return _pulse(case.channel, case.n)
    if case.call == "single":
        return qg.strategies.single(channel(case))
    kind = {"kind": case.variant} if case.variant in ("unital", "unitary") else {}
    bonds = ("auto", "auto") if case.variant.startswith("auto") else ()
    return getattr(qg.strategies, case.call)(channel(case), case.n, *case.sizes, *bonds, **kind)


def channel(case: Case) -> qg.Channel:
    name, number = case.channel, np.arange(case.levels)
    if name == UNSPLIT:
        return qg.Channel.from_kraus(*correlated_kraus(split=False), env_dim=2)
    if name == CORRELATED:
        return qg.channels.correlated_dephasing(case.p, C)
    if name == FIVE_STATES:
        turns = [qg.channels.par_dephasing(1).at(angle) for angle in np.linspace(-0.6, 0.6, 5)]
        return qg.channels.markov(turns, 0.5 * np.eye(5) + 0.1, split=True)
    if name == PHASE_NOISE:
        return qg.channels.par_dephasing((1 + math.exp(-0.8 / 2)) / 2)
    if name == FIELD:
        kraus = qg.channels.par_amp_damping(case.p).kraus
        spins = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2
        return qg.Channel.from_kraus(kraus, dict(zip("xyz", -1j * spins[:, None] @ kraus, strict=True)))
    if name == OSCILLATOR:
        jump = np.diag(np.sqrt(0.1 * number[1:]), 1)
        return qg.Channel.from_lindblad(0 * jump, [jump], dH=np.diag(number), t=1)
    if name == LOSS and case.variant == "built in":
        return qg.channels.photon_loss(ETA, case.levels - 1)
    if name in (LOSS, DENSE):
        kraus = loss_kraus(case.levels) if name == LOSS else dense_kraus(case.levels)
        return qg.Channel.from_kraus(kraus, -1j * kraus * number)
    if name == ERASURE and kernels.IS_RELEASED:
        kraus = qubit_noise(name, case.p)
        return qg.Channel.from_kraus(kraus, -0.5j * kraus * [1, -1])
    return getattr(qg.channels, name)(case.p)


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

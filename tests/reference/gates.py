"""Graphs with gates on their wires, and driven steps."""

import numpy as np

import qmetro_graph as qg
from qmetro_graph._model.graph import Edge, Graph

from .values import gaussian

LIMITS = [(None, None), (-0.1, 0.2), (0.3, None), (None, -2.0), (-3.0, 4.0), (0.5, 0.5)]


def hermitians(rng, count, dim):
    matrices = gaussian(rng, count, dim, dim)
    return (matrices + matrices.conj().swapaxes(1, 2)) / 2


def during(rng, dim, names=None):
    """Options that make a gate a driven step, in which all may depend on θ and on time."""

    def operator(jump=False):
        a, b = 0.3 * gaussian(rng, 2, dim, dim) if jump else 0.5 * hermitians(rng, 2, dim)
        return [a, [b, [np.cos, np.square, late][rng.integers(3)]]] if is_timed else a

    is_timed, count = rng.random() < 0.5, rng.integers(3)
    H, jumps = operator(), [operator(True) for _ in range(count)]
    slopes = [(operator(), [operator(True) for _ in range(count)]) for _ in names or "θ"]
    dH, djumps = (
        dict(zip(names, own, strict=True)) if names else own[0] for own in zip(*slopes, strict=True)
    )
    t = np.array([0.2, 0.6, 0.9])
    return {"during": qg.Channel.from_lindblad(H, jumps, dH=dH, djumps=djumps, t=t)}


def late(t):
    return float(t > 0.6)


def with_gates(strategy, rng, make=lambda rng, dim: {}):
    """Gates on up to three wires. Some are tied, with the same generators or with others.

    `make` gives each its further options.
    """
    graph, spare, known = strategy._freeze(), qg.Strategy(), {}
    edges, limits = list(graph.edges), [LIMITS[k] for k in rng.choice(len(LIMITS), 2, replace=False)]
    for k in rng.permutation(len(edges))[:3]:
        source, port, *target = edges[k]
        name, dim = f"gate{k}", graph.nodes[source].out_dims[port]
        own = {"generators": hermitians(rng, 2, dim), **make(rng, dim)}
        own = known.setdefault(dim, own) if rng.random() < 0.6 else own
        spare.add_node(name, "gate", **own, limits=limits, tie="angles" if rng.random() < 0.5 else None)
        edges[k] = Edge(source, port, name, 0)
        edges.append(Edge(name, 0, *target))
    return qg.Strategy._from_graph(Graph({**graph.nodes, **spare._freeze().nodes}, tuple(edges)))

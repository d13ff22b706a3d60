"""Graphs with gates on their wires, and spins."""

import qmetro_graph as qg
from qmetro_graph._model.graph import Edge, Graph

from .values import gaussian

LIMITS = [(None, None), (-0.1, 0.2), (0.3, None), (None, -2.0), (-3.0, 4.0), (0.5, 0.5)]


def hermitians(rng, count, dim):
    matrices = gaussian(rng, count, dim, dim)
    return (matrices + matrices.conj().swapaxes(1, 2)) / 2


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

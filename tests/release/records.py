"""What a user can read from a strategy, a result and a scan, as plain values."""

import math

import numpy as np

import qmetro_graph as qg


def _number(value):
    return None if math.isnan(value) else value


def _plain(value):
    if isinstance(value, qg.Channel):
        return [value.dims, value.env_dim, value.choi, value.dchoi]
    return [_plain(item) for item in value] if isinstance(value, tuple | list) else value


def graph_of(strategy):
    graph = strategy.to_networkx()
    nodes = [(name, {key: _plain(value) for key, value in own.items()}) for name, own in graph.nodes.items()]
    edges = [(a, own["source_port"], b, own["target_port"]) for a, b, own in graph.edges(data=True)]
    return nodes, sorted(edges)


def _scores(effects, operator):
    """Solve operator = Σ score · effect on its first two axes. The effects must be independent."""
    duals = np.linalg.pinv(np.reshape(effects, (len(effects), -1))).T
    return np.tensordot(duals.reshape(np.shape(effects)), operator, 2)


def tensors_of(result):
    """The variables, in the layout of a saved file."""
    tensors = {}
    for name, node in result.strategy.to_networkx().nodes.items():
        kind, is_chain = node["type"], node.get("bond_dim") is not None
        if node.get("value") is not None:
            continue
        if kind == "state":
            tensors[name] = result.mps(name) if is_chain else [result.ket(name)]
        elif kind == "control":
            tensors[name] = [result.kraus(name)]
        elif kind == "comb":
            tensors[name] = [tooth.kraus for tooth in result.teeth(name)]
        elif kind == "measure" and node.get("povm") is None:
            tensors[name] = result.mpo(name) if is_chain else [result.sld(name)]
        elif kind == "measure" and is_chain:
            scores = map(_scores, node["povm"], (site.transpose(1, 2, 0, 3) for site in result.mpo(name)))
            tensors[name] = [np.einsum("kab,kl->aklb", own, np.eye(len(own))) for own in scores]
        elif kind == "measure":
            tensors[name] = [_scores(node["povm"], result.sld(name))]
    return tensors


def result_record(result):
    names = ("qfi", "converged", "stop_reason", "seed", "seconds", "versions")
    history = result.history
    return {name: getattr(result, name) for name in names} | {"history": [len(history), math.fsum(history)]}


def scan_record(scan):
    rows = [
        {
            "params": dict(row.params),
            "uses": row.uses,
            "qfi": _number(row.qfi),
            "bound": _number(row.bound),
            "seconds": _number(row.seconds),
            "note": row.note,
            "started_from": row.started_from,
        }
        for row in scan
    ]
    return {"parameters": list(scan.parameters), "seed": scan.seed, "rows": rows}

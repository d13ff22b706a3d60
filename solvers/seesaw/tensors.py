"""From the search's values to the tensors of a result, and to the QFI that exactly those tensors attain."""

from typing import TypeAlias

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.fisher import solve_sld
from qmetro_graph.compiler.network import Network, Role, Site
from qmetro_graph.compiler.realform import wire_operator

from .machine import Machine, Values

Tensors: TypeAlias = dict[str, tuple[Array, ...]]
"""By node name, as `Solution.tensors` describes them."""

_ROUNDING = 1e-28  # the QFI that rounding errors in ρ̇ fake, in the network's units


def _on_outcomes(network: Network, i: int) -> bool:
    """Whether an MPO site stands behind a POVM, which is part of the same node."""
    link = network.links[i][1]
    return link is not None and network.sites[link[0]].node == network.sites[i].node


def _tensor(site: Site, value: Array) -> Array:
    shape = site.shape
    if shape.role == Role.MPO:
        left, d, right = shape.dims
        return wire_operator(value.reshape(left, d, d, right), 1, 2)
    if shape.role == Role.MPS:
        return value.reshape(shape.dims)
    if shape.role == Role.STATE:
        return value.ravel()
    # The canonical Kraus operators: orthogonal, the largest first, and none that is only rounding.
    vectors, weights, _ = np.linalg.svd(value.reshape(-1, value.shape[2]), full_matrices=False)
    kraus = (vectors * weights)[:, weights > 1e-9]
    largest = kraus[np.abs(kraus).argmax(axis=0), np.arange(kraus.shape[1])]
    return np.ascontiguousarray((kraus * (abs(largest) / largest)).reshape(shape.d_in, shape.d_out, -1).T)


def scores(p: Array, dp: Array) -> tuple[Array, float]:
    """The score ṗ/p of each outcome, zero where p is only rounding, and the classical Fisher information."""
    possible = p > 1e-14
    score = np.where(possible, dp, 0.0) / np.where(possible, p, 1.0)
    return score, float(score @ dp)


def extract(machine: Machine, values: Values) -> tuple[Tensors, float]:
    """The tensors of every variable node, in the user's unit of θ, and their pre-QFI."""
    network = machine.routine.network
    values = dict(values)
    for i in network.variables:
        if network.sites[i].shape.role == Role.MPO and _on_outcomes(network, i):
            values[i] = values[i] * np.eye(network.sites[i].shape.dims[1]).reshape(1, -1, 1)  # never lowers F
    x = machine.pack(values)
    machine.set_noise(0.0)
    values = machine.unpack(x)
    parts: dict[str, dict[int, Array]] = {}
    for sites in machine.members:
        if sites[0] in values:
            tensor = _tensor(network.sites[sites[0]], values[sites[0]])
            for i in sites:
                parts.setdefault(network.sites[i].node, {})[network.sites[i].part] = tensor
    total = 0.0
    for root, found in machine.outputs(x).items():
        site = network.sites[root]
        if isinstance(found, float):
            value = found
        else:
            sld, value = solve_sld(*found) if site.shape.role == Role.SLD else scores(*found)
            parts[site.node] = {
                0: (sld if site.shape.role == Role.SLD else sld.reshape(site.shape.dims)) + 0j
            }
        has_signal = value > _ROUNDING  # otherwise L = 0, which attains exactly 0
        parts[site.node][0] = parts[site.node][0] * (network.unit * has_signal)
        total += value if has_signal else 0.0
    tensors = {name: tuple(own[k] for k in range(len(own))) for name, own in parts.items()}
    return tensors, total * network.unit**2

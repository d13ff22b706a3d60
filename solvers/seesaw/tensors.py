"""From the search's values to the tensors of a result, and to the QFI that exactly those tensors attain."""

from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.solution import Tensors
from qmetro_graph.compiler.network import Network, Role, Site
from qmetro_graph.compiler.realform import wire_operator

from .machine import Machine, Values

_PURE = 1e-9  # an amplitude that is only rounding


class Extracted(NamedTuple):
    """The tensors of every variable node, the value that they attain, and any Fisher matrix."""

    tensors: Tensors
    value: float
    fisher: Array | None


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
    kraus = (vectors * weights)[:, weights > _PURE]
    largest = kraus[np.abs(kraus).argmax(axis=0), np.arange(kraus.shape[1])]
    kraus = np.ascontiguousarray((kraus * (abs(largest) / largest)).reshape(shape.d_in, shape.d_out, -1).T)
    if site.is_mixture:
        return kraus[:, :, 0] if len(kraus) > 1 else kraus.ravel()
    return kraus


def extract(machine: Machine, values: Values) -> Extracted:
    """In the user's units of θ."""
    network, values = machine.routine.network, dict(values)
    for i in network.variables:
        if network.sites[i].shape.role == Role.MPO and _on_outcomes(network, i):
            values[i] = values[i] * np.eye(network.sites[i].shape.dims[1]).reshape(1, -1, 1)  # never lowers F
    x = machine.pack(values)
    machine.set_noise(0.0)
    values = machine.unpack(x)
    parts = {site.node: {0: values[i]} for i, site in enumerate(network.sites) if site.dial}
    for sites in machine.members:
        if sites[0] in values and not network.sites[sites[0]].dial:
            tensor = _tensor(network.sites[sites[0]], values[sites[0]])
            for i in sites:
                parts.setdefault(network.sites[i].node, {})[network.sites[i].part] = tensor
    solved, total, fisher = machine.objective.solve(machine.outputs(x))
    for root, part in zip(network.roots, solved, strict=True):
        site = network.sites[root]
        own = parts.setdefault(site.node, {})
        scaled = (np.transpose(part) * np.array(network.units, complex)).T if network.is_joint else part
        if site.shape.role == Role.MOMENTS:
            own[site.part - 1] = own[site.part - 1] @ np.transpose(scaled)
        elif site.shape.role.is_solved:
            outcomes = (*np.shape(part)[:-1], *site.shape.dims)
            shape = outcomes if site.shape.role == Role.SCORE else np.shape(part)
            own[0] = np.reshape(scaled, shape) * complex(network.unit)
        else:
            own[0] = own[0] * (network.unit * part)
    tensors = {name: tuple(own[k] for k in range(len(own))) for name, own in parts.items()}
    fisher = None if fisher is None else fisher * np.outer(network.units, network.units)
    return Extracted(tensors, total * network.unit**2, fisher)

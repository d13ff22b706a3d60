"""A fixed state and its θ-derivative as dense matrices, whichever way they were given."""

import math
from collections.abc import Sequence

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.nodes import StateNode


def dense_state(node: StateNode) -> tuple[Array, Array]:
    """(ρ, ρ̇) of a fixed state."""
    value, dvalue = node.value, node.dvalue
    assert value is not None
    if isinstance(value, tuple):
        return join_sites(value, [0 * site for site in value] if dvalue is None else list(dvalue))
    return value, np.zeros_like(value) if dvalue is None else np.asarray(dvalue)


def join_sites(sites: Sequence[Array], dsites: Sequence[Array]) -> tuple[Array, Array]:
    """(ρ, ρ̇) with trace one, from MPS or MPO sites between two bonds of size 1."""
    pure = sites[0].ndim == 3

    def attach(done: Array, site: Array) -> Array:
        site = site[:, :, None] if pure else site
        joined = np.tensordot(done, site, 1).transpose(0, 2, 1, 3, 4)
        return joined.reshape(math.prod(joined.shape[:2]), -1, site.shape[-1])

    rho, drho = np.ones((1, 1, 1), complex), np.zeros((1, 1, 1), complex)
    for site, dsite in zip(sites, dsites, strict=True):
        rho, drho = attach(rho, site), attach(drho, site) + attach(rho, dsite)
    rho, drho = rho[..., 0], drho[..., 0]
    if pure:
        rho, drho = rho @ rho.conj().T, drho @ rho.conj().T + rho @ drho.conj().T
    trace = np.trace(rho)
    return rho / trace, (drho - rho * np.trace(drho) / trace) / trace

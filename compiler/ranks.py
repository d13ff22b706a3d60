"""The same network with room for the mixtures that several parameters may need."""

import math
from dataclasses import replace

from .network import Network, Role, Shape


def _mixed(shape: Shape, moments: int) -> Shape:
    if shape.role not in (Role.STATE, Role.CPTP, Role.UNITAL):
        return shape
    constraints = 2 * shape.d_in**2 - 1 if shape.role == Role.UNITAL else shape.d_in**2
    rank = min(math.isqrt(constraints + moments), math.prod(shape.dims))
    if rank <= shape.kraus_rank:
        return shape
    return shape._replace(role=Role.CPTP if shape.role == Role.STATE else shape.role, least_rank=rank)


def with_mixtures(network: Network) -> Network:
    """Dense states become channels without an input, and channels get the Kraus rank that is always enough.

    For fixed observables, the cost is linear in a Choi matrix that keeps the p² numbers Tr(ρ̇ L) and the
    p(p − 1)/2 mean commutators. So an extreme point of that set is optimal, and its rank squared is at most
    the number of all its constraints. An MPS stays pure.
    """
    p, has_limit = len(network.units), any(site.budget for site in network.sites)
    shapes = {
        shape: _mixed(shape, p * p + p * (p - 1) // 2 + has_limit)
        for shape in {own.shape for own in network.sites}
    }
    if all(old == new for old, new in shapes.items()):
        return network
    sites = (
        site._replace(shape=shapes[site.shape], is_mixture=shapes[site.shape].role != site.shape.role)
        for site in network.sites
    )
    return replace(network, sites=tuple(sites))

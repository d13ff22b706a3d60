"""The same network with other bonds on its variable chains. Its sites keep their order."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import TypeAlias

from .network import Network, Role, Shape
from .sites import bond_dims

Bonds: TypeAlias = tuple[int, ...]
"""The largest bond of each of `Network.chains`."""


def bonds_of(network: Network) -> Bonds:
    return tuple(max(network.sites[i].shape.dims[2] for i in chain) for chain in network.chains)


@cache
def _with_legs(shape: Shape, left: int, right: int) -> Shape:
    return shape._replace(dims=(left, shape.dims[1], right), sizes=(left**2, shape.sizes[1], right**2))


def chain_with_bond(shapes: Sequence[Shape], largest: int) -> list[Shape]:
    sizes = [shape.dims[1] ** (2 if shape.role == Role.MPO else 1) for shape in shapes]
    own = bond_dims(sizes, largest, shapes[-1].dims[2])
    return list(map(_with_legs, shapes, own, own[1:]))


def with_bonds(network: Network, bonds: Sequence[int]) -> Network:
    if tuple(bonds) == bonds_of(network):
        return network
    sites = list(network.sites)
    for chain, largest in zip(network.chains, bonds, strict=True):
        for i, shape in zip(chain, chain_with_bond([sites[i].shape for i in chain], largest), strict=True):
            sites[i] = sites[i]._replace(shape=shape)
    return replace(network, sites=tuple(sites))


def fillable(network: Network, bonds: Sequence[int]) -> Bonds:
    """These bonds, but none larger than its chain can fill."""
    return bonds_of(with_bonds(network, bonds))

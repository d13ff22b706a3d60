"""What reaches the measurement of a network in which nothing is left to choose."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler.network import Constant, Network
from qmetro_graph.compiler.routine import compile_network

from .machine import Machine, Values
from .objective import PreQfi
from .outlets import Output


def _machine(network: Network) -> Machine:
    return Machine(compile_network(network), PreQfi())


def _output(machine: Machine) -> Output:
    (found,) = machine.outputs(np.zeros(0))
    assert isinstance(found, Output)
    return found


def fixed_output(network: Network) -> tuple[Array, Array]:
    """(ρ, ρ̇) at a dense measurement, or (p, ṗ) behind its POVM. Several derivatives are stacked."""
    found = _output(_machine(network))
    return found.value, (found.derivative.T * np.array(network.units)).T


def _at_point(stack: Constant, k: int) -> Constant:
    return replace(stack, value=stack.value[k : k + 1], derivative=None, depolarised=None)


def outputs_along(network: Network, points: int) -> Iterator[Array]:
    """ρ, or p, at each point of a register whose weights are 1. One program for one point serves them all."""
    stacks = {site.constant for site in network.sites if site.constant and site.constant.is_stacked}
    single = {stack: _at_point(stack, 0) for stack in stacks}
    sites = tuple(
        site._replace(constant=single[site.constant]) if site.constant in single else site
        for site in network.sites
    )
    machine = _machine(replace(network, sites=sites))
    for k in range(points):
        machine.load({own: _at_point(stack, k) for stack, own in single.items()})
        yield _output(machine).value


def mpo_moments(network: Network, values: Values) -> tuple[float, float]:
    """Tr(ρ̇ L) and Tr(ρ L²) of the MPO with these values, in the user's unit: F is quadratic in its scale."""
    machine, root = _machine(network), network.roots[0]
    plus, minus = (machine.value(machine.pack(values | {root: sign * values[root]})) for sign in (1, -1))
    return (plus - minus) / 4 * network.unit**2, -(plus + minus) / 2 * network.unit**2

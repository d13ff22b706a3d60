"""Protocols that are known at every δ: noise, then exp(−iδG). The reference turns them by itself."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import expm

import qmetro_graph as qg
from qmetro_graph._model.nodes import ChannelNode

from .dense import simulate
from .values import gaussian

_GENERATORS = WeakKeyDictionary()


def turning(strategy, rng):
    """The strategy with each channel's θ-dependence replaced by a random rotation of its output."""
    graph, made = strategy._freeze(), {}
    for node in graph.nodes.values():
        if isinstance(node, ChannelNode):
            if node.channel not in made:
                generator = gaussian(rng, *[node.channel.dims[1]] * 2) / 3
                noise = qg.Channel.from_kraus(node.channel.kraus, env_dim=node.channel.env_dim)
                made[node.channel] = qg.channels.signal(generator := generator + generator.conj().T) @ noise
                _GENERATORS[made[node.channel]] = generator
            graph = graph.with_nodes(replace(node, channel=made[node.channel]))
    return qg.Strategy._from_graph(graph)


def _turned(channel, delta):
    """A channel of `turning`, or a built-in one whose noise comes first."""
    generator = _GENERATORS.get(channel, np.kron(np.eye(channel.env_dim[1]), np.diag([0.5, -0.5])))
    return qg.Channel.from_kraus(expm(-1j * delta * generator) @ channel.kraus)


def outputs_at(result, delta, at=_turned):
    """The state at each measurement of a result, by the dense simulation."""
    graph = result._solution.graph
    uses = [node for node in graph.nodes.values() if isinstance(node, ChannelNode)]
    moved = {channel: at(channel, delta) for channel in {node.channel for node in uses}}
    graph = graph.with_nodes(*(replace(node, channel=moved[node.channel]) for node in uses))
    return {name: rho for name, rho, _ in simulate(graph, result._solution.tensors)}

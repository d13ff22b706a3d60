"""A wire without coherence is found, gets a small leg, and changes no number."""

import numpy as np
import pytest
from reference import random_channel, random_density, random_kraus
from reference.engine import attained, machines, random_point, tensors_at

import qmetro_graph as qg


def hidden(count, rng, **options):
    members = [random_channel(rng, 2, 3) for _ in range(count)]
    return qg.channels.markov(members, rng.dirichlet(np.ones(count), count), **options)


def memory_legs(strategy, dim):
    """The sizes of the legs of this dimension, which only the memory has."""
    shapes = [site.shape for site in qg.compile(strategy)._routines[0].network.sites]
    return {size for shape in shapes for d, size in zip(shape.dims, shape.sizes, strict=True) if d == dim}


def assert_exact(strategy):
    (machine,) = machines(strategy)
    x = random_point(machine, np.random.default_rng(0))
    value = machine.value(x) * machine.routine.network.unit**2
    assert value == pytest.approx(attained(strategy, tensors_at(machine, x)), rel=1e-8)


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("form", ["kraus", "choi"])
def test_the_hidden_state_of_a_markov_chain_is_classical_even_if_it_starts_coherent(split, form):
    rng = np.random.default_rng(0)
    channel = hidden(5, rng, split=split)
    if form == "choi":
        channel = qg.Channel.from_choi(channel.choi, channel.dchoi, dims=channel.dims, env_dim=5)
    strategy = qg.strategies.adaptive(channel, 3, env_state=random_density(rng, 5))
    assert memory_legs(strategy, 5) == {5}
    assert_exact(strategy)


def test_a_wire_is_classical_if_either_end_says_so():
    rng, s = np.random.default_rng(0), qg.Strategy()
    measure = [np.diag(row) for row in np.eye(5)]
    memory, probe = s.channel(random_channel(rng, 2, 10, 3), s.state(2), out_dims=[5, 2])
    memory = s.control(memory, measure)
    s.measure(s.control([probe, memory], list(random_kraus(rng, 10, 3, 4)), out_dims=3))
    assert memory_legs(s, 5) == {5}
    assert_exact(s)


@pytest.mark.parametrize("where", ["value", "derivative"])
def test_the_faintest_coherence_keeps_a_wire_quantum(where):
    rng, s = np.random.default_rng(0), qg.Strategy()
    coherence = np.eye(5, k=1) + np.eye(5, k=-1)
    rho, drho = np.eye(5) / 5 + 1e-11 * coherence * (where == "value"), 1e-20 * coherence * (where != "value")
    s.measure(s.channel(random_channel(rng, 5, 3), s.state(5, rho, dvalue=drho)))
    assert memory_legs(s, 5) == {25}


def test_a_memory_of_k_states_takes_k_times_the_room():
    def room(channel):
        return machines(qg.strategies.adaptive(channel, 100, 2))[0].layout.memory.size

    rng = np.random.default_rng(0)
    assert room(hidden(12, rng)) <= 1.5 * 12 * room(random_channel(rng, 2, 3))

"""A classical memory is bounded branch by branch, with the values of the whole block."""

import numpy as np
import pytest
from reference import random_channel, random_isometry

import qmetro_graph as qg
from qmetro_graph import bounds, channels
from qmetro_graph.compiler.blocks import Block
from qmetro_graph.solvers.bounds import asymptotic, recursion
from qmetro_graph.solvers.bounds.branches import Branches, in_branches
from qmetro_graph.solvers.bounds.programs import comb_program
from qmetro_graph.solvers.bounds.reduced import reduce_block
from qmetro_graph.solvers.bounds.sectors import cheapest_form

Z = np.diag([1.0, -1])


def rotations(count, split=True):
    turns = [qg.Channel.from_kraus(np.diag([1, np.exp(1j * a)])) for a in np.linspace(-0.6, 0.6, count)]
    transition = 0.5 * np.eye(count) + 0.5 / count
    return channels.markov([channels.signal(Z / 2) @ turn for turn in turns], transition, split=split)


def unequal(seed):
    """Complex channels of unequal ranks, and a chain with a forbidden hop."""
    rng = np.random.default_rng(seed)
    members = [random_channel(rng, 2, 3 - seed % 2, rank) for rank in (1, 2)]
    return channels.markov(members, [[0.3, 0.7], [1, 0]])


def pair_of(ch):
    step = Block.from_channel(ch)
    return step.then(step)


@pytest.mark.parametrize("ch", [rotations(3), unequal(0), unequal(1)])
@pytest.mark.parametrize("signal", [None, np.array([0.3]), np.array([30.0])])
def test_branches_lose_no_tightness(ch, signal):
    split, whole = in_branches(pair_of(ch)), reduce_block(pair_of(ch))
    assert split.unit == pytest.approx(whole.unit)
    found, expected = (sum(comb_program(form, signal, None)[:2]) for form in (split, whole))
    assert found == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("ch", "power"), [(rotations(3), 1), (rotations(2, False), 2), (unequal(1), 2)])
def test_so_does_the_law_for_many_uses(ch, power, monkeypatch):
    laws = []
    for form in in_branches, reduce_block:
        monkeypatch.setattr(asymptotic, "cheapest_form", lambda block, solver, form=form: form(block))
        laws.append(asymptotic.scaling(pair_of(ch), ch._precision))
    assert laws[0].power == laws[1].power == power
    assert laws[0].coefficient == pytest.approx(laws[1].coefficient, rel=1e-6)


def test_one_block_is_the_exact_optimum():
    ch, start = rotations(4), np.eye(4) / 4
    assert isinstance(cheapest_form(pair_of(ch).then(Block.from_channel(ch)), None), Branches)
    _, (value,) = bounds.correlated(ch, 3, 3, env_state=start, discard_env=True)
    optimum = qg.exact.adaptive_qfi(ch, 3, env_state=start)
    assert optimum.lower <= value <= optimum.upper * (1 + 1e-6)
    _, (value,) = bounds.correlated(rotations(3), 2, 2)
    optimum = qg.exact.adaptive_qfi(rotations(3), 2, env_control=True)
    assert optimum.lower <= value <= optimum.upper * (1 + 1e-6)


@pytest.mark.parametrize("size", [1, 1e-9])
def test_a_coherence_of_the_memory_is_seen(size):
    ch = rotations(2)
    kraus = np.kron(random_isometry(np.random.default_rng(0), 2, 2), np.eye(2)) @ np.kron(np.eye(2), Z)
    coherent = (1 - size / 2) * ch + size / 2 * qg.Channel.from_kraus(kraus, env_dim=2)
    turning = channels.signal(size * np.kron([[0, 1], [1, 0]], np.eye(2))) @ ch
    assert Block.from_channel(ch).hops is not None
    assert Block.from_channel(coherent).hops is None and Block.from_channel(turning).hops is None


def test_what_cannot_fit_is_refused_before_anything_is_linked(monkeypatch):
    monkeypatch.setattr(Block, "then", lambda *_: pytest.fail("linked"))
    quantum = random_channel(np.random.default_rng(0), 10, 10, 100, env_dim=5)
    for ch, size in (rotations(5), 5), (rotations(8, False), 5), (quantum, 2), (rotations(2), 10**9):
        for refused in bounds.asymptotic, lambda ch, size: bounds.correlated(ch, [10**10], size):
            with pytest.raises(qg.TooLargeError, match=f"block of {size} steps"):
                refused(ch, size)


def test_a_last_block_that_cannot_fit_is_refused_before_any_is_solved(monkeypatch):
    ch = random_channel(np.random.default_rng(0), 8, 8, 2, env_dim=4)
    monkeypatch.setattr(recursion, "comb_program", lambda *_, **__: pytest.fail("solved"))
    block = pair_of(ch)
    needs = [reduce_block(own).memory(False) for own in (block, block.closed())]
    monkeypatch.setattr("qmetro_graph._model.limits._limit", np.mean(needs))
    assert needs[0] < needs[1]
    with pytest.raises(qg.TooLargeError):
        bounds.correlated(ch, 6, 2, discard_env=True)


def test_a_quadratic_law_needs_no_more_room_than_a_linear_one(monkeypatch):
    """The second tooth also gives out a mixed state, which takes many Kraus operators and tells nothing."""
    weights = np.arange(1, 25) / 300
    ch = (
        channels.per_dephasing(0.8).kron_pow(2).kron(qg.Channel.from_kraus(np.diag(weights**0.5)[:, :, None]))
    )
    teeth = (2, 2), (2, 48)
    form = reduce_block(Block.from_comb(ch.kraus, ch.dkraus, teeth))
    monkeypatch.setattr("qmetro_graph._model.limits._limit", 3e8)
    assert form.memory(plain=False) < 3e8 < form.memory(plain=True)
    coefficient, power = bounds.asymptotic(ch, teeth=teeth)
    assert power == 2 and 1 <= coefficient / 0.36 < 1 + 1e-5

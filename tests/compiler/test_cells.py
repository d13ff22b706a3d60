"""Repeated cells are found from the structure alone, and a shortened network is the shorter protocol."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import random_channel, random_strategy, shuffled
from reference.engine import machines, random_point
from reference.shapes import FAMILIES, QUBIT

import qmetro_graph as qg
from qmetro_graph.compiler.assemble import assemble
from qmetro_graph.compiler.cells import FEWEST_CELLS, Run, find_runs, resized, shorten, sources
from qmetro_graph.compiler.checks import check
from qmetro_graph.compiler.routine import compile_network
from qmetro_graph.solvers.seesaw.machine import Machine


def routine_of(strategy):
    (routine,) = qg.compile(strategy)._routines
    return routine


@pytest.mark.parametrize("family", FAMILIES)
def test_cells_cover_a_long_graph_however_it_is_written(family):
    strategy = FAMILIES[family](40)
    routine = routine_of(strategy)
    assert len(routine.runs) == (2 if family == "two stages" else 1)
    assert all(34 <= run.cells <= 40 for run in routine.runs)
    assert routine_of(shuffled(strategy, np.random.default_rng(1))).runs == routine.runs


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("fewest", [False, True])
def test_a_shortened_network_is_the_graph_built_short(family, fewest):
    long = routine_of(FAMILIES[family](21))
    dropped = min(run.cells for run in long.runs) - FEWEST_CELLS if fewest else 5
    shortened = shorten(long.network, long.runs, [run.cells - dropped for run in long.runs])
    (built,) = machines(FAMILIES[family](21 - dropped))
    assert shortened.links == built.routine.network.links
    x = random_point(built, np.random.default_rng(0))
    assert Machine(compile_network(shortened), built.objective).value(x) == pytest.approx(
        built.value(x), rel=1e-9, abs=0
    )


def chain(channels):
    """Its first channel is linked to a state and not to a control, so the first cell stays out of the run."""
    s = qg.Strategy()
    probe = s.state(2)
    for ch in channels:
        probe = s.control(s.channel(ch, probe))
    s.measure(probe)
    return s


def test_channels_that_alternate_make_a_cell_of_two_steps():
    (run,) = routine_of(chain([QUBIT, qg.channels.par_dephasing(0.9)] * 15)).runs
    assert (run.period, run.cells) == (4, 14)


def test_equal_channels_need_not_be_one_object():
    (run,) = routine_of(chain([qg.channels.par_dephasing(0.9) for _ in range(12)])).runs
    assert (run.period, run.cells) == (2, 11)


def test_channels_that_drift_still_make_a_run():
    (run,) = routine_of(chain([random_channel(np.random.default_rng(k)) for k in range(12)])).runs
    assert (run.period, run.cells) == (2, 11)


def test_a_short_graph_has_no_run():
    assert routine_of(chain([QUBIT] * 3)).runs == ()


def assert_closed(network):
    for i, links in enumerate(network.links):
        for leg, link in enumerate(links):
            if link is not None:
                assert network.links[link[0]][link[1]] == (i, leg)
                assert network.sites[link[0]].shape.sizes[link[1]] == network.sites[i].shape.sizes[leg]


def random_repetition(seed):
    """Stages, each a random cell on a register of wires that repeats; some cells take or emit a wire."""
    rng, s = np.random.default_rng(seed), qg.Strategy()
    wires, emitted = list(s.state([2] * rng.integers(1, 5), bond_dim=rng.choice([None, 2]))), []
    for _ in range(rng.integers(1, 4)):
        cell = [(rng.integers(5), rng.permutation(len(wires))) for _ in range(rng.integers(1, 4))]
        for kind, order in cell * rng.integers(3, 14):
            wires = [wires[k] for k in order]
            if kind == 0:
                wires[:2] = s.control(wires[:2])
            elif kind == 1:
                wires[0], spent = s.control([wires[0], s.state(2)])
                s.discard(spent)
            elif kind == 2:
                wires[0], leaving = s.control(wires[0], out_dims=[2, 2])
                emitted.append(leaving)
            else:
                wires[0] = s.channel(QUBIT, wires[0])
    s.measure(emitted + wires, bond_dim=2 if emitted else None)
    return s


@pytest.mark.parametrize("block", range(4))
def test_any_shortened_network_is_closed(block):
    with_runs = 0
    for seed in range(60 * block, 60 * block + 60):
        (network,) = assemble(check(random_repetition(seed)._freeze()))
        runs, rng = find_runs(network), np.random.default_rng(seed)
        with_runs += bool(runs)
        assert_closed(shorten(network, runs, [FEWEST_CELLS] * len(runs)))
        assert_closed(shorten(network, runs, [rng.integers(FEWEST_CELLS, run.cells + 1) for run in runs]))
    assert with_runs > 20


@given(st.integers(0, 10**6))
def test_the_network_of_any_graph_is_closed(seed):
    for routine in qg.compile(random_strategy(seed))._routines:
        assert_closed(routine.network)


def test_stretching_repeats_cells_evenly_or_in_the_middle():
    old = (Run(1, 1, 4),)
    new = resized(old, [8])
    assert sources(old, new, 6) == [0, 1, 1, 2, 2, 3, 3, 4, 4, 5]
    assert sources(old, new, 6, evenly=False) == [0, 1, 2, 3, 3, 3, 3, 3, 4, 5]

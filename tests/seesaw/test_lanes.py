"""Lanes give the numbers of one thread, to the last bit, however the lines are dealt."""

import dataclasses
import threading
from contextlib import nullcontext
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import random_strategy
from reference.engine import factored, machines, random_point
from reference.gates import during, with_gates
from reference.shapes import QUBIT

import qmetro_graph as qg
from qmetro_graph.solvers.seesaw import board, crew, lanes, sharing, team
from qmetro_graph.solvers.seesaw.ascent import quasi_newton
from qmetro_graph.solvers.seesaw.executor import execute
from qmetro_graph.solvers.seesaw.loading import load_lanes
from qmetro_graph.solvers.seesaw.tuning import TUNING
from qmetro_graph.strategies import adaptive, parallel

pytestmark = pytest.mark.skipif(not board.IS_AVAILABLE, reason="lanes need a POSIX system")
EAGER = dataclasses.replace(
    TUNING,
    threaded_sweep=0.0,
    lane_call=0.0,
    lane_share=1e9,
    lane_entries=0,
    lane_planning=(0.0, 0.0),
    lane_loading=0.0,
    lane_loss=np.inf,
)


@pytest.fixture(autouse=True, scope="module")
def _lanes_for_every_list():
    load_lanes()
    with pytest.MonkeyPatch.context() as patch:
        for module in (crew, sharing, team):
            patch.setattr(module, "T", EAGER)
        yield


class Unfair:
    """A team without threads. One lane runs until it must wait, so a dependency that is missed shows."""

    def __init__(self, size, rng):
        self.size, self.calls, self._rng, self.ledger = size, 0, rng, team.Ledger()

    def gather(self):
        return self.size

    def run(self, kernel, shares):
        if kernel is not lanes.execute_lane:
            return kernel(board.ALONE, 0, *shares[0])
        self.calls += 1
        done, legs, value = np.zeros(self.size, int), [list(own[0].legs) for own in shares], 0.0
        order = self._rng.permutation(self.size)
        while any(legs):
            k = next(k for k in order if legs[k] and np.all(legs[k][0][1:] <= done))
            (lane, *rest), stop = shares[k], legs[k].pop(0)[0]
            for line in range(done[k], stop):
                value += execute(lane.code[line : line + 1], *rest)
            done[k] = stop
        return value


def numbers(machine, x):
    found = []
    for _ in range(3):  # a list is first run alone, then timed, and then shared
        value, slopes = machine.differentiate(x)
        found += [value, slopes.tobytes(), machine.sweep(x), x.tobytes()]
    return found


@pytest.mark.parametrize("form", [nullcontext, factored], ids=["by cost", "factored"])
@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_any_deal_in_any_order_gives_the_numbers_of_the_list(form, seed):
    rng = np.random.default_rng(seed)
    with form(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(sharing, "typical", lambda times, *_: 10 ** rng.uniform(5, 8, len(times)))
        strategy = random_strategy(seed)
        strategy = strategy if seed % 4 else with_gates(strategy, rng, during if seed % 8 else lambda *_: {})
        for alone, shared in zip(*(machines(strategy) for _ in range(2)), strict=True):
            x, shared.team = random_point(alone, rng), Unfair(2 + seed % 3, rng)
            assert numbers(shared, x.copy()) == numbers(alone, x)
            assert shared.team.calls


@pytest.mark.parametrize("size", [2, 3])
def test_threads_share_a_quasi_newton_step(size):
    strategy = adaptive(QUBIT, 12, 2)
    (alone,), (shared,) = machines(strategy), machines(strategy)
    y = (x := random_point(alone, np.random.default_rng(0))).copy()
    assert x.size > 1024  # more than one piece
    shared.team = team.Team(lambda most: size - 1, team.Ledger())
    try:
        assert shared.team.gather() == size
        assert list(islice(quasi_newton(shared, y), 12)) == list(islice(quasi_newton(alone, x), 12))
    finally:
        shared.team.close()
    assert x.tobytes() == y.tobytes()


FIELD = qg.Channel.from_lindblad(
    np.diag([0.5, -0.5]), [[[0, 0.4], [0, 0]]], dH={"x": [[0, 1], [1, 0]], "y": [[0, -1j], [1j, 0]]}, t=1
)


@pytest.mark.parametrize("channel", [QUBIT, FIELD], ids=["one parameter", "two"])
def test_one_start_takes_the_spare_cores(channel, monkeypatch):
    run, sizes = team.Team.run, set()
    monkeypatch.setattr(team.Team, "run", lambda own, *rest: sizes.add(len(rest[1])) or run(own, *rest))
    strategy, options = parallel(channel, 6, 1, 3, 2), {"seed": 0, "restarts": 1, "tol": 1e-2}
    expected = qg.optimize(strategy, workers=1, **options).history
    assert not sizes
    assert qg.optimize(strategy, workers=2, **options).history == expected
    assert sizes == {2}


@pytest.mark.parametrize(("lane", "error"), [(0, KeyboardInterrupt), (1, MemoryError)])
def test_a_lane_that_fails_leaves_none_waiting(lane, error):
    def kernel(own, number, *rest):
        if number == lane:
            raise error
        empty = lanes.Lane(machine._rise[:0], np.array([[0, 1 - (lane == 1), lane]]))
        return lanes.execute_lane(own, number, empty, machine.layout, *rest)

    (machine,), before = machines(adaptive(QUBIT, 2)), threading.active_count()
    helpers = team.Team(lambda most: 1, team.Ledger())
    helpers.gather()
    with pytest.raises(error):
        helpers.run(kernel, [(np.zeros(machine.size), np.zeros((2, machine.size)))] * 2)
    assert helpers.size == 1 and threading.active_count() == before


@pytest.mark.parametrize(
    ("seconds", "is_cached", "expected"),
    [(0, True, False), (1, True, True), (1, False, False), (9, False, True)],
)
def test_only_a_long_search_waits_for_their_kernels_to_compile(seconds, is_cached, expected, monkeypatch):
    times = iter([0, seconds])
    monkeypatch.setattr(crew, "T", TUNING)
    monkeypatch.setattr(crew, "clock", lambda: next(times))
    monkeypatch.setattr(crew, "has_lanes", lambda: False)
    monkeypatch.setattr(crew, "are_lanes_cached", lambda: is_cached)
    assert crew.Crew(2)._has_lanes() == expected


def test_lanes_that_lose_time_rest(monkeypatch):
    monkeypatch.setattr(team, "T", dataclasses.replace(TUNING, lane_rest=100.0))
    helpers = team.Team(lambda most: 1, team.Ledger())
    assert helpers.gather() == 2
    helpers.ledger.account(-TUNING.lane_loss / 2)
    assert helpers.size == 2
    helpers.ledger.account(-TUNING.lane_loss)
    assert helpers.size == 1
    assert helpers.close() == 1

"""What a program costs: linear in the number of uses, and refused early where it would not fit."""

import tracemalloc

import numpy as np
import pytest
from reference import shuffled
from reference.engine import machines
from reference.shapes import FAMILIES, QUBIT

import qmetro_graph as qg


def costs(strategy):
    program = qg.compile(strategy)
    (routine,) = program._routines
    sizes = routine.messages.buffer_sizes
    return np.array([program.sweep_cost, len(routine.schedules.sweep), program.peak_memory, sizes.sum()])


@pytest.mark.parametrize("family", FAMILIES)
def test_ten_times_the_uses_cost_at_most_twelve_times_as_much(family):
    assert np.all(costs(FAMILIES[family](400)) <= 12 * costs(FAMILIES[family](40)))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_shuffled_graph_costs_the_same(family):
    strategy = FAMILIES[family](20)
    np.testing.assert_array_equal(costs(shuffled(strategy, np.random.default_rng(0))), costs(strategy))


def test_ten_thousand_nodes_compile():
    program = qg.compile(qg.strategies.adaptive(QUBIT, 5000, 2))
    assert "10001 (5000 channels, 4999 controls, 1 measurement, 1 state)" in program.report()


def test_the_report_names_nodes_variables_cost_and_memory():
    program = qg.compile(qg.strategies.collisional(QUBIT, 3))
    lines = dict(line.split(":", 1) for line in program.report().splitlines())
    assert lines["nodes"].strip() == "7 (3 channels, 2 controls, 1 measurement, 1 state)"
    assert lines["variables"].strip() == "4 (2 controls, 1 measurement, 1 state)"
    assert f"{program.sweep_cost:,} multiplications" in lines["cost of a sweep"]
    assert lines["peak memory"].endswith("B")
    assert repr(program) == program.report()
    assert qg.compile(program) is program


def test_the_report_tells_when_a_comb_has_less_memory_than_it_could_use():
    assert "all it can use" in qg.compile(qg.strategies.comb(QUBIT, 2, 2)).report()
    assert "limited; see memory_dim" in qg.compile(qg.strategies.comb(QUBIT, 6, 2)).report()


def peak_of(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "strategy",
    [qg.strategies.adaptive(QUBIT, 20, 4), qg.strategies.parallel(QUBIT, 6), FAMILIES["collisional"](20)],
)
def test_the_predicted_memory_covers_the_machine(strategy):
    assert machines(strategy)[0].layout.memory.nbytes <= qg.compile(strategy).peak_memory


def scrambled(n=200):
    """An MPS and an MPO that take their wires in unrelated orders: small tensors, and a wide network."""
    s = qg.Strategy()
    wires = [s.channel(QUBIT, wire) for wire in s.state([2] * n, bond_dim=4)]
    s.measure([wires[k] for k in np.random.default_rng(0).permutation(n)], bond_dim=4)
    return s


def brickwork(n=24):
    s = qg.Strategy()
    wires = [s.channel(QUBIT, wire) for wire in s.state([2] * n, bond_dim=2)]
    for layer in range(n):
        for k in range(layer % 2, n - 1, 2):
            wires[k : k + 2] = s.control(wires[k : k + 2])
    s.measure(wires, bond_dim=2)
    return s


TOO_LARGE = {
    "dense state": lambda: qg.strategies.parallel(QUBIT, 40),
    "dense state, MPO": lambda: qg.strategies.parallel(QUBIT, 40, sld_bond_dim=2),
    "dense pre-SLD": lambda: qg.strategies.parallel(QUBIT, 40, mps_bond_dim=2),
    "thousands of wires": lambda: qg.strategies.parallel(QUBIT, 2000),
    "huge bond": lambda: qg.strategies.parallel(QUBIT, 60, 1, 10**6, 2),
    "scrambled": scrambled,
    "brickwork": brickwork,
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_too_large_is_refused_before_memory_is_taken(case):
    strategy = TOO_LARGE[case]()

    def refused():
        with pytest.raises(qg.TooLargeError, match=r"(?s)bond_dim.*set_memory_limit"):
            qg.compile(strategy)

    assert peak_of(refused) < 50e6


def test_the_limit_is_adjustable():
    strategy = qg.strategies.adaptive(QUBIT, 10, 2)
    needed = qg.compile(strategy).peak_memory
    previous = qg.set_memory_limit(needed - 1)
    try:
        with pytest.raises(qg.TooLargeError):
            qg.optimize(strategy)
        qg.set_memory_limit(needed)
        assert qg.compile(strategy).peak_memory == needed
    finally:
        qg.set_memory_limit(previous)


def test_only_a_strategy_compiles():
    with pytest.raises(qg.ArgumentError, match="Strategy"):
        qg.compile(QUBIT)

"""No instruction that would leave its buffers reaches compiled code, and no size that passes 32 bits."""

import numpy as np
import pytest
from reference.shapes import QUBIT

import qmetro_graph as qg
from qmetro_graph.compiler import instructions as ins
from qmetro_graph.compiler import validate as validation
from qmetro_graph.compiler.plan import _best_path

SIZES, TABLES = np.array([0, 6, 12, 8]), np.array([2, 0, 1, 0, 5, 1])


def validate(instruction, sizes=SIZES):
    sound = [
        ins.multiply(1, 2, 3, (3, 2, 4), 0, 1),
        ins.gather(1, 2, (0, 3)),
        ins.unfold(2, 1, ins.Stack(2, (0, 4), (1, 1)), ins.COMPLEX),
        ins.split(3, 2, 0, (1, 2, 1), 1, is_bra=False),
        ins.shift(4, 5, rightwards=True),
    ]
    validation.validate(ins.as_code([*sound, instruction]), sizes, TABLES, {4: 4, 5: 4})


@pytest.mark.parametrize(
    ("instruction", "fault"),
    [
        (ins.multiply(1, 2, 3, (4, 2, 3), 0, 1), "overruns"),
        (ins.multiply(1, 3, 2, (3, 2, 4), 0, 1), "overruns"),
        (ins.multiply(1, 2, 3, (2, 3, 4), 0, 1), "overruns"),
        (ins.multiply(1, 2, 3, (0, 2, 4), 0, 1), "impossible shape"),
        (ins.multiply(1, 2, 3, (2**32, 2**32, 2**32), 0, 1), "impossible shape"),
        (ins.multiply(2, 2, 3, (2, 2, 2), 0, 1), "own operand"),
        (ins.multiply(4, 2, 3, (1, 1, 1), 0, 1), "no buffer"),
        (ins.gather(0, 2, (0, 3)), "overruns"),
        (ins.gather(1, 2, (3, 3)), "no permutation"),
        (ins.gather(1, 2, (5, 2)), "no permutation"),
        (ins.update(3), "no variable"),
        (ins.shift(4, 6, rightwards=False), "no variable"),
        (ins.unfold(1, 2, ins.Stack(2, (0, 4), (1, 1)), ins.COMPLEX), "overruns"),
        (ins.unfold(2, 1, ins.Stack(2, (0, 4), (4, 1)), 0), "overruns"),
        (ins.fold(1, 2, ins.Stack(2, (3, 4), (1, 1)), 0, 1), "faulty table"),
        (ins.split(1, 2, 0, (1, 2, 1), 1, is_bra=False), "overruns"),
        (ins.sparse(1, 2, 3, 0, (2, 2, 1), 2, 1, 0), "faulty table"),
        (ins.pull(4, ins.Factors(1, 2, 2, 2, 1, 0)), "overruns"),
        (ins.update(4, ins.Factors(2, 3, 1, 2, 1, 1)), "overruns"),
        (ins.Instruction(99), "no known kind"),
    ],
)
def test_a_faulty_instruction_is_caught(instruction, fault):
    validate(ins.form(4))
    with pytest.raises(AssertionError, match=fault):
        validate(instruction)


@pytest.mark.parametrize(
    "strategy",
    [qg.strategies.parallel(QUBIT, 16), qg.strategies.parallel(QUBIT, 30, 1, 2**14, 4)],
    ids=["a dense state", "a message between wide bonds"],
)
def test_what_blas_cannot_count_is_refused_under_any_memory_limit(strategy):
    previous = qg.set_memory_limit(1e18)
    try:
        with pytest.raises(qg.TooLargeError, match="BLAS counts only to 2,147,483,647"):
            qg.compile(strategy)
    finally:
        qg.set_memory_limit(previous)


def test_the_planner_labels_more_indices_than_lie_below_the_surrogates():
    count = 56_000
    inputs = [frozenset({k, k + 1}) for k in range(count)]
    assert len(_best_path(inputs, frozenset({0, count}), [2] * (count + 1), {})[0]) == count - 1

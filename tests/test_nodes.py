"""What type checking cannot hold a kind of node to."""

import inspect
from typing import get_args

import numpy as np
import pytest
from reference import random_strategy, random_tensors

import qmetro_graph as qg
from qmetro_graph._language.make import NodeMaker
from qmetro_graph._model.kind import NodeType, Symbol
from qmetro_graph._model.nodes import KINDS


@pytest.mark.parametrize("name", get_args(NodeType))
def test_a_kind_agrees_with_the_methods_that_build_it(name):
    kind = KINDS[name]
    assert kind.symbol in get_args(Symbol) and len(kind.nouns) == 2
    assert tuple(inspect.signature(NodeMaker().for_type(name)).parameters) == ("name", *kind.options)
    spelt = {"wires": "dims", "ch": "channel"}
    public = {spelt.get(key, key) for key in inspect.signature(getattr(qg.Strategy, name)).parameters}
    assert public == {"self", "name", *kind.options}


@pytest.mark.parametrize("seed", range(10))
def test_a_variable_takes_only_tensors_of_its_shape(seed):
    strategy = random_strategy(seed)
    nodes = strategy._freeze().nodes
    for name, parts in random_tensors(strategy, np.random.default_rng(seed)).items():
        assert nodes[name].fits(parts)
        for wrong in (
            parts[:-1],
            parts + parts,
            (*parts[:-1], parts[-1][None]),
            (*parts[:-1], parts[-1][..., 1:]),
        ):
            assert not nodes[name].fits(wrong)


def test_a_comb_at_the_edge_of_its_range_can_be_drawn():
    flip = np.outer([0, 1, 1, 0], [0, 1, 1, 0])
    keep = np.outer([1, 0, 0, 1], [1, 0, 0, 1])
    s = qg.Strategy()
    comb = s.comb([(2, 2)], [qg.Channel.from_choi(keep, flip - keep)])
    s.measure(comb.tooth(0, s.state(2)))
    assert s._freeze().nodes["comb0"].is_at_edge
    assert "tooth 0" in s.to_dot()

"""The dense simulation is what other tests trust, so it is held to closed forms and finite differences."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from reference import fisher_information, pre_qfi, random_strategy, random_tensors, shuffled, simulate

import qmetro_graph as qg
from qmetro_graph._model.nodes import CombNode, ControlNode, MeasureNode, StateNode
from qmetro_graph.compiler.checks import check

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("n", [1, 2, 4])
def test_product_and_ghz_states_give_their_closed_forms(n):
    s, eta = qg.strategies.parallel(qg.channels.par_dephasing(0.9), n), 0.8
    ghz = np.zeros(2**n)
    ghz[[0, -1]] = 0.5**0.5
    assert fisher_information(s, {"rho0": (ghz,)}) == pytest.approx(n**2 * eta ** (2 * n))
    assert fisher_information(s, {"rho0": (np.full(2**n, 2 ** (-n / 2)),)}) == pytest.approx(n * eta**2)


@given(seeds)
@example(33789)  # an MPO whose derivative is zero but for round-off
@example(6662)
def test_output_is_a_state_and_its_derivative_equals_finite_differences(seed):
    s, step = random_strategy(seed), 1e-5
    tensors = random_tensors(s, np.random.default_rng(seed))
    runs = [simulate(random_strategy(seed, theta), tensors) for theta in (0, step, -step)]
    assert len(runs[0]) == len(check(s._freeze()))
    for (_, rho, drho), (_, above, _), (_, below, _) in zip(*runs, strict=True):
        assert np.trace(rho) == pytest.approx(1)
        assert np.linalg.eigvalsh(rho)[0] > -1e-12
        np.testing.assert_allclose(drho, (above - below) / (2 * step), atol=1e-7)
    assert pre_qfi(s, tensors) <= fisher_information(s, tensors) + 1e-10


@given(seeds)
def test_names_and_order_do_not_matter(seed):
    rng, names = np.random.default_rng(seed), {}
    s = random_strategy(seed)
    tensors, other = random_tensors(s, rng), shuffled(s, rng, names)
    renamed = {names[name]: value for name, value in tensors.items()}
    assert pre_qfi(other, renamed) == pytest.approx(pre_qfi(s, tensors), abs=1e-10)


def test_random_graphs_reach_every_form_of_node():
    forms = set()
    for seed in range(120):
        for node in random_strategy(seed)._freeze().nodes.values():
            if isinstance(node, StateNode):
                legs = node.value[0].ndim if isinstance(node.value, tuple) else np.ndim(node.value)
                forms.add(("state", legs, node.bond_dim is None, node.dvalue is None))
            elif isinstance(node, ControlNode):
                forms.add(("control", node.kind, node.value is None, node.tie is None))
            elif isinstance(node, CombNode):
                forms.add(("comb", type(node.value), node.dvalue is None))
            elif isinstance(node, MeasureNode):
                forms.add(("measure", node.bond_dim is None, min(len(node.povm or ()), 2)))
    counts = {
        kind: sum(form[0] == kind for form in forms) for kind in ("state", "control", "comb", "measure")
    }
    assert counts == {"state": 8, "control": 7, "comb": 4, "measure": 6}

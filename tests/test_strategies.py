"""The ready-made strategies are the protocols that they claim to be."""

import numpy as np
import pytest
from reference import random_channel, random_density, random_isometry, random_tensors, simulate

import qmetro_graph as qg
from qmetro_graph.compiler.checks import check
from qmetro_graph.strategies import adaptive, collisional, comb, parallel, single

CH = qg.channels.par_dephasing(0.75)
FOUR = [parallel, adaptive, comb, collisional]


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def output(s, tensors):
    return np.array(simulate(check(s._freeze())[0], tensors)[0][1:])


@pytest.mark.parametrize("strategy", FOUR)
@pytest.mark.parametrize("n", [1, 3])
@pytest.mark.parametrize("ancilla_dim", [1, 2])
@pytest.mark.parametrize("env_dim", [1, 2])
def test_any_size_with_memory_and_unequal_dimensions(rng, strategy, n, ancilla_dim, env_dim):
    s = strategy(random_channel(rng, 2 * env_dim, 3 * env_dim, env_dim=env_dim), n, ancilla_dim)
    ancilla = (2,) * (ancilla_dim - 1)
    measured = {parallel: (3,) * n + ancilla, collisional: ancilla * (n - 1) + (3,)}
    assert s._freeze().nodes["measurement"].in_dims == measured.get(strategy, (3, *ancilla))
    assert np.trace(output(s, random_tensors(s, rng))[0]) == pytest.approx(1)


def test_single_starts_the_environment_in_env_state_and_discards_it(rng):
    ch, ket = random_channel(rng, 6, 4, env_dim=(3, 2)), random_isometry(rng, 2, 1)
    for given, state in [(None, np.eye(3) / 3), (random_density(rng, 3),) * 2]:
        joint = np.array(ch(np.kron(state, ket @ ket.conj().T))).reshape(2, 2, 2, 2, 2)
        found = output(single(ch, env_state=given), {"rho0": (ket.ravel(),)})
        np.testing.assert_allclose(found, np.einsum("xeiej->xij", joint), atol=1e-12)


def test_collisions_that_swap_are_the_parallel_strategy(rng):
    ch, swap = random_channel(rng, 4, env_dim=2), (np.eye(4)[None, [0, 2, 1, 3]],)
    side_by_side = parallel(ch, 3, mps_bond_dim=2)
    tensors = random_tensors(side_by_side, rng)
    swapped = output(collisional(ch, 3), tensors | {"C0": swap, "C1": swap})
    np.testing.assert_allclose(swapped, output(side_by_side, tensors), atol=1e-12)


def test_a_comb_whose_memory_is_the_ancilla_is_the_adaptive_strategy(rng):
    ch, swap = random_channel(rng), np.eye(4)[[0, 2, 1, 3]]
    steps = adaptive(ch, 2, 2)
    tensors = random_tensors(steps, rng)
    teeth = ((swap @ tensors["rho0"][0]).reshape(1, 4, 1), tensors["C0"][0] @ swap)
    np.testing.assert_allclose(output(comb(ch, 2, 2), {"comb": teeth}), output(steps, tensors), atol=1e-12)


@pytest.mark.parametrize("strategy", [adaptive, collisional])
def test_tied_and_kind_reach_every_control(strategy):
    nodes = strategy(CH, 3, 2, tied=True, kind="unitary")._freeze().nodes
    assert [(nodes[name].tie, nodes[name].kind) for name in ("C0", "C1")] == [("C", "unitary")] * 2
    assert "C2" not in nodes and strategy(CH, 3)._freeze().nodes["C0"].tie is None


@pytest.mark.parametrize("strategy", FOUR)
def test_bad_arguments(rng, strategy):
    for arguments, keywords, message in [
        ((CH, 0), {}, "n must"),
        ((CH, 10**12), {}, "Lower n"),
        ((CH, 2, 0), {}, "ancilla_dim"),
        ((np.eye(2), 2), {}, "expected a Channel"),
        ((CH, 2), {"env_state": [1, 0]}, "no environment"),
        ((random_channel(rng, 4, env_dim=2), 2), {"env_state": [1, 0, 0]}, "env_state"),
        ((random_channel(rng, 4, 6, env_dim=(2, 3)), 2), {}, "cannot follow itself"),
    ]:
        with pytest.raises(qg.QMetroError, match=message):
            strategy(*arguments, **keywords)

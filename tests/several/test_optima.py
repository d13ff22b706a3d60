"""What `optimize` finds for several parameters. Each cost is checked by the dense simulation."""

import math

import numpy as np
import pytest
from reference import random_channel, random_povm, random_strategy
from reference.several import (
    DAMPING,
    DEPHASING,
    X,
    Y,
    Z,
    attained,
    field,
    fisher_matrix,
    phase_and_damping,
    with_parameters,
)

import qmetro_graph as qg
from qmetro_graph.solvers.seesaw.machine import Machine
from qmetro_graph.strategies import adaptive, parallel, single


def checked(strategy, **options):
    result = qg.optimize(strategy, seed=0, workers=1, **options)
    own = result._solution
    expected, fisher = attained(own.graph, own.tensors, own.weight, own.cost_name)
    assert result.cost == pytest.approx(expected, rel=1e-7)
    np.testing.assert_allclose(result.fisher, fisher, atol=1e-7 * fisher.max())
    assert result.history[-1] == result.cost and result.history == sorted(result.history, reverse=True)
    return result


OPTIMA = [  # by semidefinite programs over all testers: the SLD cost and the Holevo cost
    (lambda: single(field(DAMPING), 2), 3.522043, 3.777544),
    (lambda: parallel(field(), 2, 4), 1.125, 1.125),
    (lambda: parallel(field(DAMPING), 2, 4), 1.475154, 1.590566),
    (lambda: parallel(field(DEPHASING), 2, 4), 1.489945, 1.489945),
    (lambda: adaptive(field(DAMPING), 2, 4), 1.084191, 1.253296),
    (lambda: adaptive(phase_and_damping(), 2, 4), 0.480651, 0.515102),
]


@pytest.mark.parametrize(("build", "sld", "holevo"), OPTIMA)
def test_the_exact_optima(build, sld, holevo):
    for cost, expected in (("sld", sld), ("holevo", holevo)):
        result = checked(build(), cost=cost)
        assert expected - 1e-6 <= result.cost <= expected * (1 + 1e-4)
        assert 0 < result.cost_bound <= expected + 1e-6


def test_the_noiseless_field_at_twenty_uses():
    assert checked(adaptive(field(), 20, 2)).cost == pytest.approx(3 / 20**2, rel=1e-4)


@pytest.mark.parametrize("seed", [*range(6), 14, 20, 60])
def test_a_random_graph(seed, monkeypatch):
    """Nor is a start lost to rounding: where operators commute exactly (14, 20), or nearly merge (60)."""
    values, trusted = [], Machine.trusted_value
    monkeypatch.setattr(Machine, "trusted_value", lambda *own: values.append(trusted(*own)) or values[-1])
    rng = np.random.default_rng(seed)
    strategy = with_parameters(random_strategy(seed, steps=3, without={"trivial_wires"}), rng, ("a", "theta"))
    root = rng.normal(size=(2, 2))
    checked(strategy, weight=root @ root.T, restarts=1, tol=1e-2)
    assert min(values, default=0) > -math.inf


def test_tied_unitary_controls():
    s = qg.Strategy()
    probe, ancilla = s.state([2, 2])
    for _ in range(6):
        probe, ancilla = s.control([s.channel(field(), probe), ancilla], kind="unitary", tie="U")
    s.measure([probe, ancilla])
    result = checked(s)
    assert result.cost == pytest.approx(3 / 36, rel=1e-4) and len(result.kraus("U")) == 1


def test_the_matrices_of_components_add():
    """A qubit along n has F = 1 − n nᵀ. Three do best along the axes; or in a plane, where they commute."""
    s = qg.Strategy()
    for _ in range(3):
        s.measure(s.channel(field(), s.state(2)))
    np.testing.assert_allclose(checked(s, cost="sld").fisher, 2 * np.eye(3), atol=1e-3)
    np.testing.assert_allclose(np.linalg.eigvalsh(checked(s).fisher), [1.5, 1.5, 3], atol=1e-2)


@pytest.mark.parametrize("bonds", [(3, None), (None, 3), (3, 3)])
def test_the_commutators_of_dense_and_mpo_measurements_add_with_one_sign(bonds):
    s, ch = qg.Strategy(), field(DAMPING, (1, 1))
    for bond in bonds:
        probe, ancilla = s.state([2, 2])
        s.measure([s.channel(ch, probe), ancilla], bond_dim=bond)
    result = checked(s, restarts=2, tol=1e-3)
    assert result.cost >= result.evaluate().cost * (1 - 1e-6)


def coins():
    """A tetrahedral POVM picks one of four coins, and tells which: F = 4 diag(probabilities)."""
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 3**0.5
    effects = (np.eye(2) + np.tensordot(corners, [X, Y, Z], 1)) / 4
    tossed = [np.kron(np.diag(row), np.eye(2)) for row in np.eye(4)]
    choi = sum(np.kron(coin / 2, effect.T) for coin, effect in zip(tossed, effects, strict=True))
    bias = np.kron(np.eye(4), Z)
    slopes = {name: np.kron(coin @ bias, e.T) for name, coin, e in zip("abcd", tossed, effects, strict=True)}
    return qg.Channel.from_choi(choi, slopes, dims=(2, 8))


def test_a_mixed_state_is_found_where_it_is_better():
    result = checked(single(coins()))
    assert result.cost == pytest.approx(4, rel=1e-6)
    np.testing.assert_allclose(result.choi("rho0"), np.eye(2) / 2, atol=1e-3)
    with pytest.raises(qg.ArgumentError, match=r"mixed.*choi"):
        result.ket("rho0")
    assert result.evaluate().cost == pytest.approx(result.cost, rel=1e-9)
    assert checked(single(coins()), init=result, restarts=1, max_time=0).cost <= result.cost * (1 + 1e-9)
    assert checked(single(field(DAMPING), 2)).ket("rho0").shape == (4,)


def test_a_nuisance_costs_more_than_a_known_parameter_and_less_than_a_wanted_one():
    s = single(phase_and_damping())
    wanted, nuisance = checked(s), checked(s, weight={"p": 1})
    known = qg.optimize(single(phase_and_damping()._along("p")), seed=0)
    assert known.cost * (1 - 1e-6) <= nuisance.cost < wanted.cost
    assert "z (nuisance)" in str(nuisance)


def test_a_singular_matrix_names_what_it_misses():
    twice = qg.Channel.from_kraus(DEPHASING, {"a": -0.5j * Z @ DEPHASING, "b": -1j * Z @ DEPHASING})
    result = qg.optimize(single(twice), seed=0)
    assert result.cost == math.inf and "a − 0.5·b" in str(result)
    result = checked(single(twice), weight=[[1, 2], [2, 4]])
    assert result.cost == pytest.approx(1 / 0.64, rel=1e-6) and "a − 0.5·b" in str(result)


def test_the_search_turns_the_blind_direction_away_from_what_is_asked():
    """A qubit is blind to the field along its own axis, so the cost is finite only on the equator."""
    assert checked(single(field(DEPHASING)), weight={"z": 1}).cost == pytest.approx(1 / 0.64, rel=1e-5)


@pytest.mark.parametrize("build", [lambda ch: adaptive(ch, 2, 2), lambda ch: parallel(ch, 2, 2, 2, 8)])
def test_units_do_not_matter(build):
    units = np.array([1e-9, 1.0, 1e7])
    plain = qg.optimize(build(field(DAMPING)), seed=0)
    scaled = qg.optimize(build(field(DAMPING, units)), weight=np.diag(units**2), seed=0)
    assert scaled.cost == pytest.approx(plain.cost, rel=1e-4)
    assert np.trace(scaled.fisher / np.outer(units, units)) == pytest.approx(np.trace(plain.fisher), rel=1e-2)
    assert scaled.cost_bound == pytest.approx(plain.cost_bound, rel=1e-4)


def test_a_parameter_that_hardly_counts_is_still_seen():
    result = qg.optimize(single(field(DEPHASING, (1e9, 1e9, 1)), 2), seed=0)
    assert result.cost == pytest.approx(1 / 0.64, rel=1e-4)


def test_a_fixed_povm_gives_the_classical_matrix():
    rng, s = np.random.default_rng(0), qg.Strategy()
    probe, ancilla = s.state([2, 2])
    s.measure([s.channel(field(DAMPING), probe), ancilla], povm=random_povm(rng, 4, 7))
    result = checked(s)
    own = result._solution
    np.testing.assert_allclose(result.fisher, fisher_matrix(own.graph, own.tensors), rtol=1e-7)
    assert result.cost == pytest.approx(np.trace(np.linalg.inv(result.fisher)), rel=1e-9)
    assert result.cost > 4.040998 and "run by run" in str(result)


def measured(channel, dims=(2, 2), **options):
    s = qg.Strategy()
    probe, *others = s.state(list(dims), name="rho0")
    s.measure([s.channel(channel, probe), *others], name="M", **options)
    return s


def test_a_variable_povm_reaches_the_limit_of_run_by_run_measurements():
    """That of Nagaoka and Hayashi, which is attained for this channel."""
    result = checked(measured(phase_and_damping(), outcomes=8))
    assert 1.534596 - 1e-6 <= result.cost <= 1.534596 * (1 + 1e-4)
    (povm,) = result.freeze()._freeze().nodes["M"].povm
    np.testing.assert_allclose(povm.sum(axis=0), np.eye(4), atol=1e-12)
    assert len(povm) == 8 and np.linalg.eigvalsh(povm).min() > -1e-12
    assert result.evaluate().cost == pytest.approx(result.cost, rel=1e-8)


def test_a_variable_povm_of_one_parameter_reaches_the_qfi():
    channel = random_channel(np.random.default_rng(2), 2, 3)
    best = qg.optimize(measured(channel), seed=0).qfi
    result = qg.optimize(measured(channel, outcomes=6), seed=0)
    assert result.qfi == pytest.approx(best, rel=1e-4) and result.qfi <= result.bound
    assert result.measurement().povm.shape == (6, 6, 6)
    for options in ({"outcomes": 2}, {"outcomes": [3, 2]}, {"outcomes": 3, "bond_dim": 2}):
        fewer = qg.optimize(measured(channel, **options), seed=0)
        assert 0.5 * best < fewer.qfi <= fewer.evaluate().qfi * (1 + 1e-9) <= best * (1 + 1e-6)

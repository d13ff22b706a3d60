"""Several parameters and variable POVMs with every other option of a call, in files, and with bad input."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from reference import random_channel
from reference.several import DAMPING, X, Y, Z, field, phase_and_damping

import qmetro_graph as qg
from qmetro_graph.strategies import adaptive, parallel, single

from .test_optima import checked, coins, measured

FROZEN = Path(__file__).parents[1] / "format2"
BUILDS = {
    "dense": lambda: adaptive(field(DAMPING), 2, 2),
    "auto": lambda: parallel(phase_and_damping(), 3, 1, "auto", "auto"),
    "povm": lambda: measured(phase_and_damping(), outcomes=5),
    "mixed": lambda: single(coins()),
}


@pytest.fixture(scope="module", params=BUILDS)
def solved(request, tmp_path_factory):
    strategy, path = BUILDS[request.param](), tmp_path_factory.mktemp("several") / "progress.npz"
    weight = np.diag(1.0 + np.arange(len(strategy._freeze().parameters)))
    options = {"weight": weight, "restarts": 2, "tol": 1e-3}
    return strategy, options, checked(strategy, checkpoint=path, **options), path


def test_a_saved_result_is_the_same(solved, tmp_path):
    result = solved[2]
    result.save(tmp_path / "result.npz")
    again = qg.load(tmp_path / "result.npz")
    assert (str(again), again.history, again.growth) == (str(result), result.history, result.growth)
    assert (again.fisher == result.fisher).all() and (again.sld() == result.sld()).all()
    assert again.evaluate().cost == result.evaluate().cost <= result.cost * (1 + 1e-8)


def test_a_finished_checkpoint_gives_its_result_and_refuses_another_cost(solved):
    strategy, options, result, path = solved
    again = qg.optimize(strategy, checkpoint=path, **options)
    assert again.cost == pytest.approx(result.cost, rel=1e-12) and again.converged
    for other in ({"weight": None}, {"cost": "sld"}):
        with pytest.raises(qg.QMetroError, match="weight or cost"):
            qg.optimize(strategy, checkpoint=path, **options | other)


def test_init_never_ends_higher(solved):
    strategy, options, result, _ = solved
    for more in ({"max_time": 0}, {"restarts": 1}):
        assert checked(strategy, init=result, **options | more).cost <= result.cost * (1 + 1e-10)


def test_init_from_fewer_uses_and_from_other_parameters():
    channel = field(DAMPING)
    for build in (lambda ch, n: adaptive(ch, n, 2), lambda ch, n: parallel(ch, n, 2, 2, 4)):
        quick = {"restarts": 1, "tol": 1e-2}
        short, alone = (
            checked(build(channel, 2), tol=1e-2),
            qg.optimize(build(channel._along("z"), 3), seed=0),
        )
        assert checked(build(channel, 3), init=short, **quick).cost < short.cost
        assert checked(build(channel, 3), init=alone, **quick).cost < math.inf
        assert (
            qg.optimize(build(channel._along("z"), 2), init=short, **quick).qfi > short.fisher[2, 2] * 0.999
        )


def test_init_between_a_joint_povm_and_one_for_each_wire():
    def solved(outcomes, **options):
        return qg.optimize(single(phase_and_damping(), 2, outcomes=outcomes), seed=0, restarts=1, **options)

    apart = solved([2, 3], tol=1e-3)
    joint = solved(6, init=apart, max_time=0)
    assert joint.history[0] == pytest.approx(apart.cost, rel=1e-6) and joint.cost <= apart.cost * (1 + 1e-9)
    for outcomes, start in (([2, 3], joint), (4, joint), (4, apart)):
        assert solved(outcomes, init=start, tol=1e-3).cost < 1.2 * apart.cost


def test_an_mpo_that_can_hold_anything_reaches_the_dense_optimum():
    for cost, expected in (("sld", 1.475154), ("holevo", 1.590566)):
        result = checked(parallel(field(DAMPING), 2, 4, "auto", "auto"), cost=cost, restarts=2, tol=1e-4)
        assert expected - 1e-6 <= result.cost <= expected * (1 + 1e-3)


def test_free_bonds_grow_to_the_dense_optimum_of_four_probes():
    dense = checked(parallel(field(DAMPING), 4))
    grown = checked(parallel(field(DAMPING), 4, 1, "auto", "auto"), restarts=2, tol=1e-3)
    assert grown.cost == pytest.approx(dense.cost, rel=1e-2)


def test_a_comb_reaches_the_adaptive_optimum():
    s = qg.Strategy()
    comb = s.add_node("comb", "comb", teeth=[([], [2]), ([2], [2, 8])])
    s.add_node("measure", "measure", dims=[2, 8])
    for k in range(2):
        s.add_node(f"use{k}", "channel", channel=field(DAMPING))
        s.add_edge(("comb", k), (f"use{k}", 0))
    s.add_edge(("use0", 0), ("comb", 0))
    s.add_edge(("use1", 0), ("measure", 0))
    s.add_edge(("comb", 2), ("measure", 1))
    assert checked(s).cost == pytest.approx(1.253296, rel=1e-4), comb


def test_noise_with_memory_meets_its_exact_optimum():
    rng = np.random.default_rng(3)
    channel = qg.Channel.from_kraus(random_channel(rng, 4, 4).kraus, env_dim=2)
    kraus = channel.kraus
    slopes = {name: -0.5j * np.kron(np.eye(2), pauli) @ kraus for name, pauli in (("x", X), ("z", Z))}
    channel, start = qg.Channel.from_kraus(kraus, slopes, env_dim=2), np.diag([0.7, 0.3])
    exact = qg.exact.adaptive_cost(channel, 2, env_state=start)
    result = checked(adaptive(channel, 2, 8, env_state=start))
    assert result.cost_bound <= exact.upper and exact.lower <= result.cost <= exact.upper * (1 + 1e-3)


@pytest.mark.parametrize("kind", ["unital", "unitary"])
def test_constrained_controls_keep_their_constraint(kind):
    result = checked(adaptive(field(DAMPING), 2, 2, kind=kind), restarts=4)
    kraus = result.kraus("C0")
    np.testing.assert_allclose(np.einsum("kab,kcb->ac", kraus, kraus.conj()), np.eye(4), atol=1e-9)
    assert 1.253296 < result.cost < 3.777544 / 2


def test_a_variable_povm_lands_in_the_interval_of_zhou_and_zhang():
    """arXiv:2603.06244: the best adaptive protocol of two uses, measured run by run."""
    signal = qg.Channel.from_lindblad((X + Y) / 2 + Z / 2**0.5, [], dH={"x": X, "y": Y, "z": Z}, t=0.1)
    channel, s = qg.Channel.from_kraus(qg.channels.par_amp_damping(0.3).kraus) @ signal, qg.Strategy()
    probe, ancilla = s.state([2, 2])
    probe, ancilla = s.control([s.channel(channel, probe), ancilla], out_dims=[2, 8])
    s.measure([s.channel(channel, probe), ancilla], outcomes=16)
    assert 143.578 <= checked(s, tol=1e-3, restarts=4).cost <= 143.872


def test_what_is_printed():
    for options, words in (({}, "collective"), ({"cost": "sld"}, "perhaps")):
        result = qg.optimize(single(field(DAMPING), 2), seed=0, **options)
        for text in (str(result), result._repr_html_(), repr(result), repr(result.evaluate())):
            assert words in text and "cost" in text
        assert "cost bound" in str(result) and "cost_bound" in repr(result)
    assert "cost" in qg.plot.convergence(result, bound=True).get_ylabel()
    for name in ("qfi", "bound", "gap"):
        with pytest.raises(qg.ArgumentError, match=r"fisher, cost and cost_bound"):
            getattr(result, name)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weight": {"w": 1}}, "'w'"),
        ({"weight": np.eye(2)}, "weight"),
        ({"weight": np.diag([1, -1, 1])}, "weight.*semidefinite"),
        ({"weight": {"x": math.nan}}, "weight"),
        ({"weight": {}}, "weight"),
        ({"cost": "nagaoka-hayashi"}, "exact"),
        ({"cost": "Holveo"}, "Holveo"),
        ({"prior": ([-0.1, 0.1], [0.5, 0.5])}, "prior"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(qg.ArgumentError, match=words):
        qg.optimize(single(field(DAMPING), 2), **options)


@pytest.mark.parametrize(
    "options",
    [{"outcomes": 0}, {"outcomes": 2.5}, {"outcomes": [2, 2, 2]}, {"outcomes": 2, "povm": np.eye(4)}],
)
def test_bad_outcomes(options):
    with pytest.raises(qg.QMetroError, match=r"'M'.*outcomes"):
        measured(field(), **options)


def test_too_few_outcomes_cannot_see_everything():
    with pytest.warns(RuntimeWarning, match="at least 4 outcomes"):
        blind = qg.optimize(measured(field(), outcomes=3), seed=0, restarts=2)
    assert blind.cost == math.inf and "unseen" in str(blind)
    assert qg.optimize(measured(field(), outcomes=3), weight={"z": 1}, seed=0, restarts=2).cost < math.inf
    result = qg.optimize(
        measured(field(), povm=[np.diag([1, 0, 0, 1]), np.diag([0, 1, 1, 0])]), seed=0, restarts=2
    )
    assert result.cost == math.inf and "unseen" in str(result)


def test_outcomes_pass_through_networkx_and_files(tmp_path):
    strategy = measured(field(DAMPING), outcomes=[3, 4])
    strategy.save(tmp_path / "s.npz")
    for other in (qg.load(tmp_path / "s.npz"), qg.Strategy.from_networkx(strategy.to_networkx())):
        assert other._freeze().nodes["M"].outcomes == (3, 4)


@pytest.mark.parametrize("name", ["auto", "povm", "mixed"])
def test_frozen_files_open_and_resume(name, tmp_path):
    result = qg.load(FROZEN / f"several-{name}.result.npz")
    assert result.cost_bound <= result.evaluate().cost <= result.cost * (1 + 1e-8)
    path = shutil.copy(FROZEN / f"several-{name}.finished.npz", tmp_path)
    resumed = qg.optimize(BUILDS[name](), checkpoint=path, restarts=1, tol=1e-2)
    assert resumed.cost <= result.cost * (1 + 1e-7)

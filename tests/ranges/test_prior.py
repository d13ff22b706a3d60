"""Under a prior: the cost is attained, it is the optimum where that is known, and it costs K plain sweeps."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss
from reference import random_povm, random_strategy, random_tensors
from reference.engine import as_result
from reference.shapes import FAMILIES, QUBIT
from reference.turning import outputs_at, turning
from scipy import stats

import qmetro_graph as qg
from qmetro_graph._engine import priors
from qmetro_graph._engine.register import register_at
from qmetro_graph.compiler.program import compile_graph
from qmetro_graph.solvers.seesaw.machine import Machine
from qmetro_graph.solvers.seesaw.objective import PreQfi
from qmetro_graph.strategies import adaptive, comb, parallel, single

pytestmark = pytest.mark.filterwarnings("error:The cost is known")
NORMAL = stats.norm(0, 0.5)
NONE, DEPHASING = qg.channels.par_dephasing(1), qg.channels.par_dephasing(0.9)
DAMPING = qg.channels.par_amp_damping(0.75)
QUICK = {"seed": 0, "restarts": 2, "tol": 1e-3}


def normal_points(width=0.5, mean=0.0, count=60):
    nodes, weights = hermegauss(count)
    return mean + width * nodes, weights / weights.sum()


def squared_error(result, deltas, weights, **how):
    """Of the measurement and the estimator that the result hands out, by the dense simulation."""
    m, total = result.measurement(), 0.0
    povm = m.povm
    for delta, weight in zip(deltas, weights, strict=True):
        (rho,) = outputs_at(result, delta, **how).values()
        total += weight * np.einsum("kij,ji->k", povm, rho).real @ (m.estimator - delta) ** 2
    return total


def observable_error(result, deltas, weights):
    """The same for the observable L + μ itself."""
    sld, mean, total = result.sld(), weights @ deltas, 0.0
    for delta, weight in zip(deltas, weights, strict=True):
        (rho,) = outputs_at(result, delta).values()
        miss = sld + (mean - delta) * np.eye(len(sld))
        total += weight * np.trace(rho @ miss @ miss).real
    return total


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_on_any_graph_the_cost_is_that_of_the_dense_simulation(seed):
    rng = np.random.default_rng(seed)
    strategy = turning(random_strategy(seed, steps=3, without={"dvalue", "components"}), rng)
    deltas, weights = rng.normal(0.2, 0.5, 4), rng.dirichlet(np.ones(4))
    start = as_result(strategy, random_tensors(strategy, rng))
    result = qg.optimize(strategy, prior=(deltas, weights), init=start, max_time=0)
    assert result.cost == pytest.approx(squared_error(result, deltas, weights), rel=1e-7, abs=1e-12)


def test_on_another_channel_the_cost_is_the_bayesian_one():
    result = qg.optimize(single(NONE), prior=NORMAL, seed=0)
    for keep in (False, True):
        for channel, contrast in ((None, 1), (DEPHASING, 0.8)):
            expected = 0.25 * (1 - 0.25 * contrast**2 * np.exp(-0.25))
            assert result.evaluate(channel, keep_measurement=keep).cost == pytest.approx(expected, rel=1e-5)


OPTIMA = [
    (single(NONE), 0.25 * (1 - 0.25 * np.exp(-0.25))),
    (single(DAMPING, 2), 0.2080635),
    (parallel(NONE, 3), 0.1234141),
    (parallel(DEPHASING, 2, 4), 0.1913854),
    (parallel(DAMPING, 3, 8), 0.1412613),
    (adaptive(NONE, 3, 2), 0.1180202),
    (adaptive(DAMPING, 2, 8), 0.1666644),
    (comb(DEPHASING, 2, 4), 0.1913854),
]


@pytest.mark.parametrize(("strategy", "optimum"), OPTIMA)
def test_the_see_saw_reaches_known_optima(strategy, optimum):
    result = qg.optimize(strategy, prior=NORMAL, seed=0)
    assert optimum * (1 - 1e-6) <= result.cost <= optimum * (1 + 1e-4)
    assert result.cost == pytest.approx(observable_error(result, *normal_points()), rel=1e-8)
    assert 0 < result.cost_bound < result.cost


@pytest.mark.parametrize(
    "family", ["tied", "parallel", "collisional with memory", "ladder", "adaptive with memory"]
)
def test_a_continuous_prior_is_integrated_finely_enough(family):
    strategy = turning(FAMILIES[family](3), np.random.default_rng(0))
    result = qg.optimize(strategy, prior=stats.uniform(-0.5, 2.5), **QUICK)
    nodes, weights = leggauss(50)
    assert result.cost == pytest.approx(squared_error(result, 0.75 + 1.25 * nodes, weights / 2), rel=1e-8)
    assert result.history[-1] == result.cost and np.all(np.diff(result.history) <= 0)
    assert result.cost < 0.95 * 2.5**2 / 12


def test_a_grid_that_is_too_coarse_is_found_out(monkeypatch):
    monkeypatch.setattr(priors, "frequency", lambda *_: 0.6)  # a sixth of the truth
    result = qg.optimize(parallel(NONE, 4), prior=stats.norm(0, 0.7), seed=0)
    assert result.cost == pytest.approx(0.1447104, rel=1e-4)
    assert result.cost == pytest.approx(squared_error(result, *normal_points(0.7)), rel=1e-7)


def test_a_long_chain_is_grown_under_a_prior():
    result = qg.optimize(adaptive(DAMPING, 20), prior=stats.norm(0, 0.1), **QUICK)
    assert result.cost == pytest.approx(squared_error(result, *normal_points(0.1, count=30)), rel=1e-8)
    assert result.cost < 0.01 / (1 + 0.01 * 8)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_neither_the_unit_nor_the_centre_matters(unit):
    channel = qg.channels.signal(np.diag([0.5, -0.5]) / unit) @ qg.Channel.from_kraus(DAMPING.kraus)
    result = qg.optimize(single(channel, 2), prior=stats.norm(3 * unit, 0.5 * unit), seed=0)
    assert result.cost / unit**2 == pytest.approx(0.2080635, rel=1e-5)


def test_every_form_of_a_prior_gives_one_cost():
    grid = np.linspace(-4, 4, 801)
    forms = [normal_points(), (list(grid[::-1]), 7 * NORMAL.pdf(grid)), np.array(normal_points())]
    forms += [stats.Normal(mu=0, sigma=0.5)] if hasattr(stats, "Normal") else []
    for prior in forms:
        assert qg.optimize(qg.compile(single(DAMPING, 2)), prior=prior, seed=0).cost == pytest.approx(
            0.2080635
        )


def test_two_values_that_can_be_told_apart_cost_nothing():
    assert qg.optimize(parallel(NONE, 2), prior=([-np.pi / 4, np.pi / 4], [1, 1]), seed=0).cost < 1e-9


def coin(theta):
    return qg.Channel.from_choi(np.diag([theta, 1 - theta]), dims=(1, 2))


def test_three_coins_read_by_one_estimator_have_laplaces_cost():
    """A state that depends on θ, in three components. The estimate (k + 1)/(n + 2) costs 1/(6n + 12)."""
    s, flip = qg.Strategy(), qg.Channel.from_function(coin, 0.5)
    for _ in range(3):
        s.measure(s.channel(flip, []), povm=np.eye(2))
    result = qg.optimize(s, prior=stats.uniform(-0.5, 1), seed=0)
    assert result.cost == pytest.approx(1 / 30, rel=1e-9)
    heads = np.array([3 - bin(k).count("1") for k in range(8)])
    np.testing.assert_allclose(result.measurement().estimator, (heads + 1) / 5 - 0.5, atol=1e-9)


@pytest.mark.parametrize("second", ["free", "MPO", "povm", "joint povm"])
@pytest.mark.parametrize("first", ["free", "joint povm"])
def test_components_do_not_add(first, second):
    def component(s, kind):
        rng = np.random.default_rng(1)
        povm = {"povm": [random_povm(rng, 2, 3)] * 2, "joint povm": random_povm(rng, 4, 3)}.get(kind)
        wires = [s.channel(DAMPING, wire) for wire in s.state([2, 2])]
        s.measure(wires, povm=povm, bond_dim=2 if kind == "MPO" else None)
        return s

    alone = min(
        qg.optimize(component(qg.Strategy(), kind), prior=NORMAL, **QUICK).cost for kind in (first, second)
    )
    both = qg.optimize(component(component(qg.Strategy(), first), second), prior=NORMAL, **QUICK)
    assert both.cost == pytest.approx(squared_error(both, *normal_points(count=30)), rel=1e-7)
    assert both.cost < alone


@pytest.mark.parametrize("family", FAMILIES)
def test_k_points_cost_at_most_one_and_a_half_k_plain_sweeps(family):
    def costs(program):
        (routine,) = program._routines
        return np.array(
            [program.sweep_cost, program.peak_memory, Machine(routine, PreQfi()).layout.memory.size]
        )

    graph, points = turning(FAMILIES[family](12), np.random.default_rng(0))._freeze(), normal_points(count=16)
    assert np.all(
        costs(compile_graph(graph, register_at(graph, *points))) <= 24 * costs(compile_graph(graph))
    )


def test_a_result_is_saved_whole_with_a_channel_that_was_a_function(tmp_path):
    def damping(gamma):
        return [np.diag([1, np.sqrt(1 - gamma)]), [[0, np.sqrt(gamma)], [0, 0]]]

    prior = stats.beta(3, 5, loc=-0.3)
    result = qg.optimize(adaptive(qg.Channel.from_function(damping, 0.3), 2), prior=prior, **QUICK)
    result.save(tmp_path / "r.npz")
    counts = [40, 25]
    for copy in (qg.load(tmp_path / "r.npz"), pickle.loads(pickle.dumps(result))):
        assert (copy.cost, copy.qfi, copy.history, str(copy)) == (
            result.cost,
            result.qfi,
            result.history,
            str(result),
        )
        assert copy.measurement().estimate(counts) == pytest.approx(
            result.measurement().estimate(counts), rel=1e-6
        )
        again = qg.optimize(copy.strategy, prior=prior, init=copy, max_time=0)
        assert again.cost == pytest.approx(result.cost, rel=1e-7)


def test_a_checkpoint_resumes_only_under_its_own_prior(tmp_path):
    call = {"checkpoint": tmp_path / "run.npz", **QUICK}
    first = qg.optimize(adaptive(DAMPING, 3), prior=NORMAL, **call)
    again = qg.optimize(adaptive(DAMPING, 3), prior=stats.norm(0, 0.5), max_time=0, **call)
    assert (again.cost, again.converged) == (first.cost, True)
    for other in (
        {},
        {"shots": 10},
        {"prior": stats.norm(0, 0.4)},
        {"prior": stats.uniform(-(0.75**0.5), 3**0.5)},
    ):
        with pytest.raises(qg.FileFormatError, match="another shots or prior"):
            qg.optimize(adaptive(DAMPING, 3), **other, **call)


def test_a_checkpoint_tells_channels_apart_that_agree_at_the_working_point(tmp_path):
    def run(bend):
        channel = qg.Channel.from_function(lambda t: np.diag([1, np.exp(1j * (t + bend * t**3))]), 0.0)
        return qg.optimize(single(channel), prior=NORMAL, checkpoint=tmp_path / "run.npz", **QUICK)

    assert run(0).cost == run(0).cost
    with pytest.raises(qg.FileFormatError, match="away from δ = 0"):
        run(0.1)


def test_a_scan_over_uses_and_widths_tabulates_costs(tmp_path):
    def scan(prior):
        grid = {"n": [1, 2], "width": [0.5, 0.7]}
        return qg.scan(
            lambda n, width: parallel(NONE, n), grid, prior=prior, checkpoint=tmp_path / "scan.npz"
        )

    table = scan(lambda n, width: stats.norm(0, width))
    np.testing.assert_allclose(
        table["cost"][:3], [0.2013250, 0.49 * (1 - 0.49 * np.exp(-0.49)), 0.1524626], 1e-5
    )
    assert np.all((table["cost_bound"] > 0) & (table["cost_bound"] < table["cost"]))
    assert table.to_csv().startswith("n,width,cost,cost_bound,qfi")
    assert str(qg.load(tmp_path / "scan.npz")) == str(table)
    np.testing.assert_array_equal(table.plot().lines[0].get_ydata(), table["cost"][::2])
    with pytest.raises(qg.FileFormatError, match="another prior"):
        scan(NORMAL)


def with_stationary_control():
    s, bent = qg.Strategy(), qg.Channel.from_function(lambda t: np.diag([1, np.exp(1j * t**2)]), 0.0)
    s.measure(s.control(s.channel(NONE, s.state(2)), bent, name="bent"))
    return s


def with_dvalue():
    s = qg.Strategy()
    s.measure(s.state(2, [1, 0], dvalue=[0, 1], name="source"))
    return s


@pytest.mark.parametrize(
    ("strategy", "prior", "message"),
    [
        (single(NONE), ([0, 1], [2, -1]), "negative weight -1"),
        (single(NONE), ([0, 1, 2], [1, 1]), "3 deltas but 2 weights"),
        (single(NONE), ([0.3, 0.3], [1, 1]), "no variance"),
        (single(NONE), ([0, 1], [0, 0]), "no variance"),
        (single(NONE), ([0, np.nan], [1, 1]), "deltas.*NaN"),
        (single(NONE), stats.norm(0, 0), "variance"),
        (single(NONE), stats.cauchy(), "variance.*heavy tails"),
        (single(NONE), 0.5, r"scipy.stats.norm\(0, 0.5\)"),
        (single(NONE), (0, 0.5), r"scipy.stats.norm\(0, 0.5\)"),
        (single(NONE), stats.norm(0, 1e5), "Narrow the prior"),
        (single(DAMPING), stats.norm(0, 1e6), "Narrow the prior"),
        (single(QUBIT), NORMAL, "channel0.*from_function"),
        (with_stationary_control(), NORMAL, "'bent' depends on θ"),
        (with_dvalue(), NORMAL, "'source' is known at one θ only.*from_function"),
        (single(qg.Channel.from_function(coin, 0.5)), NORMAL, "leaves a channel's range"),
        (single(qg.Channel.from_function(coin, 0.5)), stats.uniform(0, 0.51), "leaves a channel's range"),
    ],
)
def test_a_bad_prior_is_refused_with_its_cause(strategy, prior, message):
    with pytest.raises(qg.QMetroError, match=f"(?s){message}"):
        qg.optimize(strategy, prior=prior)

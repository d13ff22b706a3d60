"""The least cost of several parameters: a table, closed forms, and a dense simulation of each protocol."""

import numpy as np
import pytest
from reference import random_density, simulate
from scipy import stats

import qmetro_graph as qg
from qmetro_graph.exact import adaptive_cost, parallel_cost

from .support import LOWERING, X, Z, field, random_joint_channel

COSTS = "sld", "holevo", "nagaoka-hayashi"
DAMPING = np.array([np.diag([1, 0.75**0.5]), 0.5 * LOWERING])
PHASE_AND_LOSS = {"z": -0.5j * Z @ DAMPING, "p": [np.diag([0, 0.5 / 0.75**0.5]), -LOWERING]}
TABLE = {  # one use, two in parallel and two in turn; each for the three costs
    "noiseless": (field([np.eye(2)]), [[3] * 3, [1.125] * 3, [0.75] * 3]),
    "damped": (
        field(DAMPING),
        [[3.522043, 3.777544, 4.040998], [1.475154, 1.590566, 1.652676], [1.084191, 1.253296, 1.307555]],
    ),
    "dephased": (
        field([0.9**0.5 * np.eye(2), 0.1**0.5 * Z]),
        [[3.5625, 3.5625, 3.784722], [1.489945, 1.489945, 1.535378], [1.165545, 1.165545, 1.220072]],
    ),
    "phase and loss": (
        qg.Channel.from_kraus(DAMPING, PHASE_AND_LOSS),
        [[1.492521, 1.534596, 1.534596], [0.493669, 0.524834, 0.524834], [0.480651, 0.515102, 0.515102]],
    ),
}


def simulated_cost(strategy, weight, cost):
    graph = strategy._freeze()
    outputs = {name: simulate(graph.along(name))[0][1:] for name in graph.parameters}
    rho, drhos = outputs[graph.parameters[0]][0], {name: own[1] for name, own in outputs.items()}
    if cost != "sld":
        return (qg.holevo_bound if cost == "holevo" else qg.nagaoka_hayashi_bound)(rho, drhos, weight)
    return np.trace(np.linalg.solve(qg.state_qfim(rho, drhos), weight))


def assert_least(result, expected, rel=1e-6):
    assert result.converged
    assert result.lower <= result.upper == result.value <= result.lower * (1 + 1e-6)
    assert result.value == pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize("case", TABLE)
def test_the_table(case):
    ch, rows = TABLE[case]
    for (least, n), row in zip(
        [(parallel_cost, 1), (parallel_cost, 2), (adaptive_cost, 2)], rows, strict=True
    ):
        for cost, expected in zip(COSTS, row, strict=True):
            assert_least(least(ch, n, cost=cost), expected, 2e-6)


def test_a_noiseless_field():
    assert_least(adaptive_cost(field([np.eye(2)]), 5), 3 / 25)
    assert_least(parallel_cost(field([np.eye(2)]), 4), 9 / 24)


@pytest.mark.parametrize(("d_in", "d_out", "env"), [(2, 3, 1), (3, 2, 1), (2, 2, 2)])
@pytest.mark.parametrize("least", [parallel_cost, adaptive_cost])
def test_the_protocol_has_the_cost_in_any_units(least, d_in, d_out, env):
    units, rng = np.array([1e9, 1, 1e-6]), np.random.default_rng(d_in + env)
    root = rng.normal(size=(3, 3))
    options = {"env_state": random_density(rng, env)} if env > 1 else {}
    ch, scaled = (
        random_joint_channel(np.random.default_rng(d_out), d_in, d_out, 2 // env, "abc", (env, env), own)
        for own in (None, units)
    )
    values = []
    for cost in COSTS:
        best = least(ch, 2, root @ root.T, cost, **options)
        assert_least(best, simulated_cost(best.strategy(), root @ root.T, cost))
        values.append(best.value)
    assert values[0] < values[1] < values[2]
    assert_least(least(scaled, 2, root @ root.T * np.outer(units, units), **options), values[1])


def test_a_nuisance_costs_more_than_a_known_parameter_and_is_a_limit():
    ch = random_joint_channel(np.random.default_rng(0), 2, 2, 2, "ab")
    known = 1 / qg.exact.adaptive_qfi(qg.Channel.from_kraus(ch.kraus, ch.dkraus["a"]), 2).value
    best = adaptive_cost(ch, 2, {"a": 1})
    assert best.lower > 1.001 * known
    for cost in COSTS:
        assert_least(adaptive_cost(ch, 2, {"a": 1, "b": 1e-18}, cost), best.value)


def test_what_no_protocol_sees_is_named():
    ch = qg.Channel.from_kraus(DAMPING, {"a": -0.5j * Z @ DAMPING, "b": -1j * Z @ DAMPING, "c": 1j * DAMPING})
    blind = parallel_cost(ch, 2, {"a": 1})
    assert blind.lower == blind.upper == np.inf and blind.gap == 0
    assert "no protocol sees a − 0.5·b and c" in repr(blind)
    assert_least(adaptive_cost(ch, 2, np.outer([1, 2, 0], [1, 2, 0])), 1 / 3.109643)


def test_different_channels_share_their_names():
    first, second = (qg.Channel.from_kraus([np.eye(2)], {name: [-0.5j * X]}) for name in "ab")
    assert_least(adaptive_cost([first, second, first]), 1 / 4 + 1)
    for refused in (qg.exact.adaptive_qfi, qg.exact.parallel_qfi):
        with pytest.raises(qg.ArgumentError, match="one parameter.*'a', 'b'"):
            refused([first, second])


def test_one_parameter_takes_a_weight():
    assert_least(parallel_cost(qg.channels.par_amp_damping(0.75), 2, {"theta": 3}, "sld"), 3 / 2.938776)


@pytest.mark.filterwarnings("ignore:The exact optimum is only known")
@pytest.mark.parametrize("solver", ["SCS", "CLARABEL"])
def test_any_solver_gives_two_true_sides(solver):
    best = parallel_cost(field(DAMPING), 1, cost="nagaoka-hayashi", solver=solver)
    assert best.method == f"sdp ({solver})"
    assert 4.0409 < best.lower <= 4.0409979 and 4.0409977 <= best.upper < 4.0411


def test_the_printed_cost_says_which_measurements_attain_it():
    for cost, words in zip(COSTS, ("no measurement", "collective", "run-by-run"), strict=True):
        best = adaptive_cost(field(DAMPING), 1, cost=cost)
        assert words in repr(best) and "x, y, z" in repr(best)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"weight": {"X": 1}}, qg.ArgumentError, "Did you mean 'x'"),
        ({"cost": "nagaoka"}, qg.ArgumentError, "nagaoka-hayashi"),
        ({"prior": stats.norm(0, 1)}, qg.ArgumentError, "prior is for one parameter"),
        ({"n": 12}, qg.TooLargeError, "12 uses"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        adaptive_cost(field(DAMPING), **{"n": 2} | options)


def test_a_prior_takes_no_weight():
    with pytest.raises(qg.ArgumentError, match="weight and prior cannot be combined"):
        adaptive_cost(qg.channels.par_dephasing(0.9), 1, weight=3, prior=stats.norm(0, 1))

"""Every two options work together, or are refused at once with the reason.

Each case turns on as many options as go together, so that a few cases cover all the pairs.
"""

import inspect
import itertools
import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from qiskit_aer import AerSimulator
from reference import pre_qfi
from reference.several import attained

import qmetro_graph as qg
from qmetro_graph._api.counts import read_counts
from qmetro_graph._engine.search import Session
from qmetro_graph._model.nodes import KINDS

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1.0, -1])
LOWER = np.array([[0, 1], [0, 0]])
LEAK = np.array([[[1, 0, 0, 0], [0, 0.6j, 0.8, 0]], [[0, 0.8, 0.6j, 0], [0, 0, 0, 1]]])  # two qubits to one
PRIOR = ([-0.4, 0.1, 0.3], [1, 2, 1])
TETRAHEDRON = [
    (np.eye(2) + np.tensordot(own, [X, Y, Z], 1) / 3**0.5) / 4
    for own in ([1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1])
]

OPTIONS = (
    *("several", "markov", "time"),  # of the channel
    *("mps", "mean", "dvalue", "fixed", "tie", "unitary", "unital", "comb", "gate", "pulse", "apart"),
    *("mpo", "auto", "povm", "outcomes", "joint"),  # of the measurement
    *("shots", "prior", "weight", "sld", "init", "values", "program", "scan", "cold"),  # of the call
    *("checkpoint", "workers", "executor", "max_time", "progress"),
    *("save", "networkx", "circuit", "simulate"),
)
REFUSED = {
    frozenset({"shots", "prior"}): "shots and prior cannot be combined",
    frozenset({"several", "prior"}): "prior is for one parameter",
    frozenset({"weight", "prior"}): "weight and prior cannot be combined",
    frozenset({"pulse", "markov"}): "from_lindblad",
    frozenset({"outcomes", "povm"}): "outcomes",
    frozenset({"joint", "mpo"}): "bond_dim",
    frozenset({"dvalue", "shots"}): "known at one θ only",
    frozenset({"dvalue", "prior"}): "known at one θ only",
}
# Values of one argument. A scan makes its own starts and programs, unless it is "cold" and has no starts.
ALTERNATIVES = [
    {"unitary", "unital"},
    *map(set, itertools.combinations(("init", "values", "scan", "cold"), 2)),
    {"program", "scan"},
    {"program", "cold"},
]


def channel(on):
    drive = [[X / 2, np.cos]] if "time" in on else X / 2
    dH = {"x": drive, "z": Z / 2} if "several" in on else drive
    levels = [qg.Channel.from_lindblad(0 * Z, [rate * LOWER], dH=dH, t=1) for rate in (0.3, 0.6)]
    return qg.channels.markov(levels, [[0.8, 0.2], [0.3, 0.7]]) if "markov" in on else levels[0]


def strategy(on, ch):
    """Two uses, each followed by a control. With "apart", a third has a measurement of its own."""
    s, bond = qg.Strategy(), "auto" if "auto" in on else 2
    mean = ([X + Z, Z], -1) if "mean" in on else None
    probe, ancilla = s.state([2, 2], bond_dim=bond if on & {"mps", "auto"} else None, mean=mean, name="rho")
    memory = [s.state(2, np.eye(2) / 2)] if "markov" in on else []
    comb = s.comb([([2], [2])] * 2, memory_dim=2, name="comb") if "comb" in on else None
    kind, tie = next(iter(on & {"unitary", "unital"}), "cptp"), "C" if "tie" in on else None
    if "dvalue" in on:
        slope = {"z": Y / 4} if "several" in on else Y / 4
        ancilla = s.control([ancilla, s.state(2, np.diag([0.9, 0.1]), dvalue=slope)], LEAK, out_dims=2)
    if "fixed" in on:
        (bath,) = s.state([2], [np.array([0.6, 0.8j]).reshape(1, 2, 1)])
        ancilla = s.comb([([2, 2], [2])], [LEAK]).tooth(0, [ancilla, bath])[0]
        probe = s.control(probe, (X + Y) / 2**0.5)
    for k in range(2):
        if "pulse" in on:
            probe = s.gate([Y / 2], probe, during=ch, limits=(-2, 2), tie=tie and "P", name=f"P{k}")
        else:
            *memory, probe = s.channel(ch, [*memory, probe])
        probe = comb.tooth(k, probe) if comb else probe
        if "gate" in on:
            probe = s.gate([X / 2, Z / 2], probe, limits=(-1, 1), tie=tie and "G", name=f"G{k}")
        probe, ancilla = s.control([probe, ancilla], kind=kind, tie=tie, name=f"C{k}")
    s.discard(memory)
    needs_povm = "joint" in on or ("several" in on and on & {"shots", "circuit", "simulate"})
    povm = TETRAHEDRON if "povm" in on or (needs_povm and "outcomes" not in on) else None
    outcomes = 4 if "outcomes" in on else None
    if "joint" in on:
        read = {"povm": povm and [np.kron(a, b) for a in povm for b in povm], "outcomes": outcomes}
    else:
        read = {"povm": povm and [povm] * 2, "outcomes": outcomes and [outcomes] * 2}
    s.measure([probe, ancilla], bond_dim=bond if "mpo" in on else None, name="m", **read)
    if "apart" in on:
        lone = s.channel(channel(on - {"markov"}), s.state(2, name="lone"))
        s.measure(lone, povm=povm, outcomes=outcomes, name="other")
    return qg.Strategy.from_networkx(s.to_networkx()) if "networkx" in on else s


def arguments(on, folder, executor=None):
    chosen = {
        "shots": {"shots": 3000},
        "prior": {"prior": PRIOR},
        "weight": {"weight": {"x": 2, "z": 1} if "several" in on else [[2]]},
        "sld": {"cost": "sld"},
        "values": {"init": {"rho": [0, 0, 0, 1], "C0": np.eye(4)}},
        "cold": {"warm_start": False, "bound": False},
        "checkpoint": {"checkpoint": folder / "progress.npz"},
        "workers": {"workers": 2},
        "executor": {"executor": executor},
        "max_time": {"max_time": 1e4},
        "progress": {"progress": True},
    }
    given = {key: value for option in on & chosen.keys() for key, value in chosen[option].items()}
    return {"seed": 0, "restarts": 2, "tol": 3e-2, "workers": 1} | given


def solved(on, s, folder, **more):
    with ThreadPoolExecutor(1) as executor:
        options = arguments(on, folder, executor) | more
        if on & {"scan", "cold"}:
            return qg.scan(lambda n: s, {"n": [1] if "cold" in on else [0, 1]}, **options).result(n=1)
        return qg.optimize(qg.compile(s) if "program" in on else s, **options)


def cases(seed=0):
    """Sets of options, chosen greedily, among which is each pair that goes together."""
    apart, rng = [*REFUSED, *ALTERNATIVES], random.Random(seed)
    left = {pair for pair in itertools.combinations(OPTIONS, 2) if set(pair) not in apart}

    def drawn():
        on = set()
        for option in rng.sample(OPTIONS, 26):
            on |= {option} if not any(pair <= on | {option} for pair in apart) else set()
        return on

    while left:
        on = max((drawn() for _ in range(200)), key=lambda own: sum(a in own and b in own for a, b in left))
        left = {pair for pair in left if not on.issuperset(pair)}
        yield on


def assert_right(on, result):
    solution = result._solution
    assert 0 <= result.cost_bound <= result.cost * (1 + 1e-9) < np.inf
    if "mean" in on:
        energy = np.kron(X + Z, np.eye(2)) + np.kron(np.eye(2), Z)
        assert np.trace(result.choi("rho") @ energy).real < -1 + 1e-9
    if "several" in on:
        cost, _ = attained(
            solution.graph, solution.tensors, solution.weight, "sld" if "sld" in on else "holevo"
        )
        assert result.cost == pytest.approx(cost, rel=1e-6)
    elif "prior" in on:
        m, weights = result.measurement(), np.array(PRIOR[1]) / 4
        squares = (m.estimator - np.array(PRIOR[0])[:, None]) ** 2
        assert result.cost == pytest.approx(weights @ np.sum(m.probabilities_at(PRIOR[0]) * squares, axis=1))
    elif "shots" in on:
        assert result.qfi == pytest.approx(result.evaluate(keep_measurement=True).qfi, rel=1e-6)
    else:
        assert result.qfi == pytest.approx(pre_qfi(solution.graph, solution.tensors), rel=1e-7)


@pytest.mark.parametrize("on", list(cases()), ids=lambda on: "-".join(sorted(on)))
def test_options_work_together(on, tmp_path):
    ch = channel(on)
    s = strategy(on, ch)
    if "save" in on:
        s.save(tmp_path / "strategy.npz")
        s = qg.load(tmp_path / "strategy.npz")
    start = {"init": solved(on - {"checkpoint"}, s, tmp_path)} if "init" in on else {}
    result = solved(on, s, tmp_path, **start)
    assert_right(on, result)
    aim = {key: value for key, value in arguments(on, tmp_path).items() if key in ("weight", "cost")}
    evaluated = qg.evaluate(qg.compile(result.freeze()) if "program" in on else result.freeze(), **aim)
    assert evaluated.cost <= (1 / result.qfi if "prior" in on else result.cost) * (1 + 1e-6)
    if "prior" in on:
        assert result.evaluate().cost <= result.cost * (1 + 1e-6)
    if start:
        assert result.cost <= 1.05 * start["init"].cost
    if "checkpoint" in on:
        assert solved(on, s, tmp_path, **start).cost == result.cost
    if "workers" in on:
        assert pickle.loads(pickle.dumps(result)).cost == result.cost
    if "save" in on:
        result.save(tmp_path / "result.npz")
        result = qg.load(tmp_path / "result.npz")
        assert_right(on, result)
    assert "converged" in str(result) and result.strategy.draw(Figure().subplots())
    if "simulate" in on and "dvalue" in on:
        with pytest.raises(qg.ArgumentError, match="known at one θ only"):
            result.simulate(0, 10**4)
    elif "simulate" in on:
        assert result.simulate(0, 10**4, trials=30, seed=0).mse < max(0.02, 1e-3 * result.cost)
    if "circuit" in on and "dvalue" in on:
        with pytest.warns(UserWarning, match="holds at δ = 0"):
            qg.interop.to_circuit(result, {})
    elif "circuit" in on:
        circuit = qg.interop.to_circuit(result, {} if "apart" in on else ch)
        counts = AerSimulator(seed_simulator=0).run(circuit, shots=200).result().get_counts()
        deltas, errors, _ = result._likelihood().estimate(read_counts(counts, result._likelihood().readouts))
        assert np.all(np.abs(deltas) <= 5 * errors + 0.4 * ("prior" in on))


def test_every_argument_and_kind_of_node_is_an_option(tmp_path):
    for function in (qg.optimize, qg.evaluate, qg.scan):
        keywords = {
            own.name
            for own in inspect.signature(function).parameters.values()
            if own.kind is own.KEYWORD_ONLY
        }
        assert keywords <= arguments(set(OPTIONS), tmp_path).keys()
    graphs = [strategy(on, channel(on)).to_networkx() for on in cases()]
    assert {kind for graph in graphs for _, kind in graph.nodes(data="type")} == set(KINDS)


@pytest.mark.parametrize("pair", REFUSED, ids=lambda on: "-".join(sorted(on)))
@pytest.mark.parametrize("more", [(), ("scan",)])
def test_options_that_exclude_each_other_are_refused_before_any_search(pair, more, tmp_path, monkeypatch):
    monkeypatch.setattr(Session, "search", pytest.fail)
    on = {*pair, *more}
    with pytest.raises(qg.QMetroError, match=REFUSED[pair]):
        solved(on, strategy(on, channel(on)), tmp_path)

"""Bonds that choose themselves, and large fixed ones, which the same ladder reaches."""

import json
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from reference import random_channel
from reference.chains import parallel_pre_qfi
from reference.shapes import MEMORY, QUBIT
from reference.validity import assert_attained, assert_same
from scipy import stats

import qmetro_graph as qg
from qmetro_graph._storage import keeper
from qmetro_graph._storage.archive import write_archive
from qmetro_graph.strategies import collisional, parallel

AUTO = {"mps_bond_dim": "auto", "sld_bond_dim": "auto"}
QUICK = {"seed": 0, "restarts": 3, "tol": 2e-3}
DEPHASING, DAMPING = qg.channels.par_dephasing(0.75), qg.channels.par_amp_damping(0.75)
WIDENING = random_channel(np.random.default_rng(5), 2, 3)


def bonds_in(strategy):
    return {name: own["bond_dim"] for name, own in strategy.to_networkx().nodes.items() if "bond_dim" in own}


def assert_grown(result):
    """The record ends at the result, and the result's tensors have the bonds that it names."""
    bonds, value = result.growth[-1]
    assert (bonds, value) == (bonds_in(result.strategy), result.history[-1])
    for (before, _), (after, _) in pairwise(result.growth):
        assert before != after and all(bond <= after[name] for name, bond in before.items())
    for name, bond in bonds.items():
        assert max(len(site) for site in result._solution.tensors[name]) == bond


def two_states():
    """The first state feeds channels that gain from entanglement, and the second only a product state."""
    s = qg.Strategy()
    probes = [s.channel(DEPHASING, wire) for wire in s.state([2] * 6, bond_dim="auto", name="probes")]
    idle = s.state([2] * 4, bond_dim="auto", name="idle")
    s.measure([*probes, *idle], bond_dim="auto", name="L")
    return s


@pytest.fixture(scope="module")
def grown():
    return qg.optimize(parallel(DAMPING, 6, **AUTO), **QUICK)


@pytest.mark.parametrize("ch", [QUBIT, WIDENING, MEMORY], ids=["qubit", "2 to 3", "memory"])
def test_free_bonds_reach_what_dense_nodes_do(ch):
    result = qg.optimize(parallel(ch, 4, **AUTO), seed=0, restarts=4, tol=1e-4)
    assert result.qfi >= qg.optimize(parallel(ch, 4), seed=0).qfi * (1 - 1e-3)
    assert_attained(result)
    assert_grown(result)


def test_the_record_rises_and_is_empty_for_fixed_bonds(grown):
    values = [value for _, value in grown.growth]
    assert len(values) > 1 and values == sorted(values) and grown.converged
    assert "bonds" in str(grown)
    assert qg.optimize(parallel(DAMPING, 3, 1, 2, 8), seed=0).growth == []


def test_each_bond_grows_apart():
    result = qg.optimize(two_states(), seed=0)
    bonds = bonds_in(result.strategy)
    assert bonds["probes"] > 2 == bonds["idle"]
    assert_attained(result)


def test_a_fixed_bond_stays_beside_a_free_one():
    result = qg.optimize(collisional(DEPHASING, 4, 2, 3, "auto"), seed=0, restarts=2)
    assert list(result.growth[-1][0]) == ["measurement"] and bonds_in(result.strategy)["rho0"] == 3
    assert_attained(result)


def test_components_choose_one_after_another():
    s = qg.Strategy()
    for ch in (DAMPING, QUBIT):
        s.measure([s.channel(ch, wire) for wire in s.state([2] * 4, bond_dim="auto")], bond_dim="auto")
    result = qg.optimize(s, seed=0, tol=1e-2)
    assert len(result.growth[-1][0]) == 4
    assert_grown(result)


@pytest.mark.parametrize("value", ["Auto", "", "4"])
def test_other_text_is_no_bond(value):
    with pytest.raises(qg.ArgumentError, match='"auto" or a whole number'):
        parallel(DAMPING, 3, mps_bond_dim=value)


def test_auto_survives_files_networkx_and_pictures(tmp_path):
    strategy, path = two_states(), tmp_path / "s.npz"
    strategy.save(path)
    for again in (qg.load(path), qg.Strategy.from_networkx(strategy.to_networkx())):
        assert bonds_in(again) == dict.fromkeys(["probes", "idle", "L"], "auto")
    with np.load(path) as file:
        assert json.loads(file["header"].item())["version"] == 2
    assert "MPS auto" in strategy.to_dot() and '3 "auto"' in qg.compile(strategy).report()


def test_the_record_is_saved(grown, tmp_path):
    grown.save(tmp_path / "r.npz")
    for again in (qg.load(tmp_path / "r.npz"), pickle.loads(pickle.dumps(grown))):
        assert again.growth == grown.growth
        assert_grown(again)


def test_a_seed_gives_one_result_on_any_executor(grown):
    with ThreadPoolExecutor(2) as pool:
        again = qg.optimize(qg.compile(parallel(DAMPING, 6, **AUTO)), **QUICK, executor=pool)
    assert_same(again, grown)
    assert again.growth == grown.growth


def test_a_start_brings_its_own_bonds(grown):
    kept = qg.optimize(parallel(DAMPING, 6, **AUTO), init=grown, restarts=1, max_time=0)
    assert kept.qfi >= grown.qfi * (1 - 1e-12) and kept.growth[-1][0] == grown.growth[-1][0]
    longer = qg.optimize(parallel(DAMPING, 7, **AUTO), init=grown, seed=0, tol=1e-2)
    assert longer.qfi > grown.qfi
    ghz = {"rho0": np.eye(64)[[0, -1]].sum(axis=0) / np.sqrt(2)}
    assert_grown(qg.optimize(parallel(DAMPING, 6, **AUTO), init=ghz, restarts=1, seed=0, tol=1e-2))


def test_growth_stops_at_the_memory_limit_and_goes_on_once_that_is_raised(grown, tmp_path):
    strategy, options = parallel(DAMPING, 6, **AUTO), {"seed": 0, "checkpoint": tmp_path / "run.npz"}
    before = qg.set_memory_limit(1.05 * qg.compile(strategy).peak_memory)
    try:
        result = qg.optimize(strategy, **options)
        assert_same(qg.optimize(strategy, **options), result)
    finally:
        qg.set_memory_limit(before)
    assert (result.stop_reason, result.converged) == ("memory limit", False)
    assert result.qfi < grown.qfi and set(bonds_in(result.strategy).values()) == {2}
    assert_attained(result)
    resumed = qg.optimize(strategy, **options)
    assert resumed.converged and resumed.qfi > 1.01 * result.qfi
    assert_grown(resumed)


@pytest.mark.parametrize("bonds", [("auto", "auto"), (4, 8)])
def test_a_ladder_resumes_from_every_state_of_its_file(bonds, tmp_path, monkeypatch):
    strategy, path, states = parallel(DAMPING, 5, 1, *bonds), tmp_path / "run.npz", []
    options = {"seed": 1, "restarts": 2, "tol": 1e-2, "checkpoint": path}
    with monkeypatch.context() as patch:
        patch.setattr(keeper, "_WORK_PER_WRITE", 0)
        patch.setattr(
            keeper, "write_archive", lambda *a: (write_archive(*a), states.append(path.read_bytes()))
        )
        expected = qg.optimize(strategy, **options)
    held = []
    for state in states:
        path.write_bytes(state)
        stopped = qg.optimize(strategy, max_time=0, **options)
        assert_attained(stopped)
        held.append(stopped.qfi)
        resumed = qg.optimize(strategy, **options)
        assert_same(resumed, expected)
        assert resumed.growth == expected.growth
    assert np.all(np.diff(held) >= -1e-9)


@pytest.mark.parametrize("aim", [{"shots": 500}, {"prior": stats.norm(0, 0.3)}], ids=["shots", "prior"])
def test_bonds_grow_for_a_range_of_theta(aim):
    result = qg.optimize(parallel(DAMPING, 3, **AUTO), seed=0, restarts=2, **aim)
    assert_grown(result)
    assert result.cost <= qg.optimize(parallel(DAMPING, 3), seed=0, **aim).cost * 1.03


def test_evaluate_grows_an_mpo():
    s, plus = qg.Strategy(), np.ones((1, 2, 1)) / np.sqrt(2)
    s.measure([s.channel(DEPHASING, wire) for wire in s.state([2] * 12, [plus] * 12)], bond_dim="auto")
    assert qg.evaluate(s).qfi == pytest.approx(12 * 0.25, rel=1e-5)


def test_a_scan_keeps_each_point_s_bonds_and_resumes(tmp_path):
    def scan(**options):
        build, path = lambda n: parallel(DAMPING, n, **AUTO), tmp_path / "scan.npz"
        return qg.scan(build, {"n": [2, 5]}, tol=1e-2, restarts=2, checkpoint=path, **options)

    first, again = scan(), scan(max_time=0)
    assert first["qfi"].tolist() == again["qfi"].tolist()
    for row in again:
        assert_grown(row.result)
        assert row.result.qfi <= row.result.bound


@pytest.mark.parametrize(
    ("ch", "n", "sizes"),
    [(DAMPING, 14, [(2, 2), (2, 4), (4, 4), (4, 6)]), (WIDENING, 8, [(2, 4), (3, 4), (6, 4)])],
    ids=["damping", "2 to 3"],
)
def test_a_larger_bond_never_gives_less(ch, n, sizes):
    results = [qg.optimize(parallel(ch, n, 1, *bonds), seed=0) for bonds in sizes]
    for smaller, larger in pairwise(results):
        assert larger.qfi >= smaller.qfi * (1 - 1e-5)
    assert max(len(site) for site in results[-1].mps()) == sizes[-1][0]


def test_a_spare_mpo_bond_does_not_spoil_a_long_noiseless_protocol():
    ch, n = qg.channels.par_dephasing(1.0), 500
    result = qg.optimize(parallel(ch, n, 2, 2, 4), seed=0, tol=1e-2)
    assert 0.995 * n**2 < result.qfi <= n**2 * (1 + 1e-9)
    assert max(len(site) for site in result.mpo()) == 4


def test_a_loose_tolerance_still_finds_the_ghz_state():
    result = qg.optimize(parallel(qg.channels.par_dephasing(1.0), 100, **AUTO), seed=0, tol=1e-2)
    assert 0.99 * 100**2 < result.qfi <= 100**2 * (1 + 1e-9)


def test_long_chains_grow_to_what_their_tensors_attain():
    result = qg.optimize(parallel(DEPHASING, 50, **AUTO), seed=0, tol=1e-2)
    assert 0.997 * 14.767934 < result.qfi < 14.767935  # the best symmetric state
    assert parallel_pre_qfi(DEPHASING, 50, result.mps(), result.mpo()) == pytest.approx(
        (1, result.qfi), rel=1e-8
    )


def test_frozen_files_with_free_bonds_open_and_resume(tmp_path):
    folder = Path(__file__).parents[1] / "format2"
    strategy, result = (qg.load(folder / f"auto.{kind}.npz") for kind in ("strategy", "result"))
    assert set(bonds_in(strategy).values()) == {"auto"} and len(result.growth) > 1
    assert_grown(result)
    path = shutil.copy(folder / "auto.finished.npz", tmp_path)
    resumed = qg.optimize(strategy, checkpoint=path, max_time=0)
    assert resumed.converged and resumed.qfi == pytest.approx(result.qfi, rel=1e-6)
    assert bonds_in(resumed.strategy) == bonds_in(result.strategy)

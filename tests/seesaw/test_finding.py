"""The search finds narrow optima, and tells how many starts confirm its answer."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import qmetro_graph as qg
from benchmarks import problems
from qmetro_graph._model.solution import Agreement
from qmetro_graph.solvers.seesaw.agreement import agreement
from qmetro_graph.solvers.seesaw.search import Search
from qmetro_graph.solvers.seesaw.state import Entry

DAMPING = qg.channels.par_amp_damping(0.75)
SHORT, LONG = ((12,), ()), ((30,), ())


def kerr(levels, t):
    n = np.arange(levels)
    return qg.Channel.from_lindblad(np.diag(0 * n), [np.diag(np.sqrt(n[1:]), 1)], dH=np.diag(n**2), t=t)


def repeated(ch, ket, kraus, n):
    """The QFI of n uses with these Kraus operators between them, step by step."""
    rho = np.outer(ket, ket.conj())
    drho = 0 * rho
    for k in range(n):
        if k:
            rho, drho = (sum(a @ own @ a.conj().T for a in kraus) for own in (rho, drho))
        half = sum(b @ rho @ a.conj().T for a, b in zip(ch.kraus, ch.dkraus, strict=True))
        rho, drho = (sum(a @ own @ a.conj().T for a in ch.kraus) for own in (rho, drho))
        drho = drho + half + half.conj().T
    return qg.state_qfi(rho, drho)


@pytest.mark.parametrize("seed", [0, 2])
def test_a_code_is_found_that_pays_only_over_many_uses(seed):
    ch = kerr(5, 0.01)
    result = qg.optimize(qg.strategies.adaptive(ch, 100, tied=True), seed=seed)
    assert result.qfi > 140  # the broad optimum is 81
    assert repeated(ch, result.ket("rho0"), result.kraus("C0"), 100) == pytest.approx(result.qfi, rel=1e-7)


def test_a_tied_control_is_found_that_few_starts_lead_to():
    s = qg.strategies.adaptive(kerr(4, 0.03), 20, tied=True)
    assert qg.optimize(s, seed=1).qfi > 18.4  # most starts end at 16.05


@pytest.mark.parametrize("seed", [0, 1])
def test_a_tied_channel_does_as_well_as_a_tied_unitary(seed):
    ch = qg.channels.correlated_dephasing(0.75, -0.75)
    free, unitary = (
        qg.optimize(qg.strategies.adaptive(ch, 16, 2, tied=True, kind=kind), seed=seed).qfi
        for kind in ("cptp", "unitary")
    )
    assert free > 0.9999 * unitary > 39.6  # most starts that are not unitary end at 39.28 or less


@pytest.mark.parametrize("seed", [1, 2])
def test_the_best_of_close_optima_is_found_for_a_large_state(seed):
    result = qg.optimize(qg.strategies.single(qg.channels.photon_loss(0.8, 30)), seed=seed)
    assert 154.41 < result.qfi < 154.4273  # the optimum with an ancilla; others lie at 154.3 and 154.05


def test_a_chain_leaves_the_pattern_that_was_best_for_smaller_bonds():
    s = qg.strategies.parallel(qg.channels.photon_loss(0.8, 2), 4, 1, 8, 8)
    assert qg.optimize(s, seed=1).qfi > 24.65  # growth alone ends at 24.48


def test_unconstrained_collisions_do_as_well_as_unitary_ones():
    s = qg.strategies.collisional(qg.channels.par_dephasing(0.75), 10)
    assert max(qg.optimize(s, seed=seed).qfi for seed in range(3)) > 2.744  # unitary controls reach 2.7466


@pytest.mark.parametrize(
    ("name", "seed"),
    [("random qubit signal, collisional, n = 10", 0), ("random qutrit signal, n = 30", 3)],
)
def test_starts_that_scatter_are_followed_by_more(name, seed):
    problem = problems.TUNING[name]
    assert problem.solve(seed=seed)[0] > 0.99 * problem.best  # a small race ends 8 % and 5 % short


def test_a_later_pass_resumes_from_a_checkpoint(tmp_path, monkeypatch):
    s, finish = problems.TUNING["random qubit signal, collisional, n = 10"].build(), Search.finish

    def interrupted(search):
        if search.state.finished:
            raise KeyboardInterrupt
        return finish(search)

    with monkeypatch.context() as patch:
        patch.setattr(Search, "finish", interrupted)
        assert qg.optimize(s, seed=2, checkpoint=tmp_path / "run.npz").stop_reason == "interrupted"
    resumed = qg.optimize(s, seed=2, checkpoint=tmp_path / "run.npz", workers=2)
    whole = qg.optimize(s, seed=2, workers=1)
    assert (resumed.qfi, resumed.agreement, resumed.converged) == (whole.qfi, whole.agreement, True)


def test_each_benchmark_problem_names_its_source_once():
    named = [name for names in problems.LITERATURE.values() for name in names]
    assert sorted(named) == sorted([*problems.TUNING, *problems.HELD_OUT])


@pytest.mark.parametrize(
    ("rivals", "expected"),
    [
        ({}, (1, 1)),
        ({(2, LONG): 99.5, (3, LONG): 98.0}, (2, 3)),
        ({(2, SHORT): 9.95, (3, SHORT): 9.0}, (2, 3)),
        ({(2, SHORT): 9.95, (3, LONG): 60.0}, (1, 3)),  # close on a short network says little of a long one
        ({(2, SHORT): 10.0, (3, LONG): 60.0}, (2, 3)),  # unless it is the very same optimum
    ],
)
def test_starts_are_compared_on_the_largest_network_that_they_share(rivals, expected):
    records = {(1, SHORT): 10.0, (1, LONG): 100.0} | rivals
    assert agreement({Entry(*key): value for key, value in records.items()}, 1) == expected


def test_all_starts_agree_where_there_is_one_optimum():
    result = qg.optimize(qg.strategies.single(DAMPING, 2), seed=0, restarts=5)
    assert result.agreement == (5, 5)
    assert "5 of 5 agreed" in str(result)


def test_a_lone_start_is_pointed_out():
    s = qg.strategies.adaptive(DAMPING, 3, 2)
    result = qg.optimize(s, seed=0, restarts=1)
    assert result.agreement == qg.optimize(s, seed=0, restarts=1, init=result).agreement == (1, 1)
    assert "only 1 was made" in str(result)
    assert "only 1 of 9 reached this" in str(qg.Result(replace(result._solution, agreement=Agreement(1, 9))))


@pytest.mark.parametrize("aim", [{}, {"shots": 1000}, {"prior": ([-0.3, 0.3], [0.5, 0.5])}])
def test_the_count_is_saved_and_resumed(tmp_path, aim):
    s = qg.strategies.adaptive(DAMPING, 2, 2)
    first, again = (qg.optimize(s, seed=0, checkpoint=tmp_path / "run.npz", **aim) for _ in range(2))
    first.save(tmp_path / "result.npz")
    assert first.agreement[0] > 1
    assert first.agreement == again.agreement == qg.load(tmp_path / "result.npz").agreement


@pytest.mark.parametrize("count", [(0, 3), (4, 3), (1.5, 3), ("1", 3)])
def test_a_file_with_an_impossible_count_is_refused(tmp_path, count):
    found = qg.optimize(qg.strategies.single(DAMPING), seed=0)._solution
    qg.Result(replace(found, agreement=Agreement(*count))).save(tmp_path / "bad.npz")
    with pytest.raises(qg.FileFormatError, match="count of starts"):
        qg.load(tmp_path / "bad.npz")


def test_frozen_files_open_with_and_without_a_count():
    folder = Path(__file__).parents[1] / "format2"
    assert qg.load(folder / "agreement.result.npz").agreement == (5, 5)
    old = qg.load(folder / "auto.result.npz")
    assert old.agreement is None
    assert "starts" not in str(old)

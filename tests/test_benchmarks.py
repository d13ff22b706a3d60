"""The benchmark judges its targets rightly, and gives every package the same problem."""

import random
import re
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import qmetro_graph as qg
from benchmarks import cases, large, ours, report, runner, sections, speed
from benchmarks.bench import Bench
from benchmarks.cases import Case
from benchmarks.noise import correlated_kraus, qubit_noise
from benchmarks.runner import ROOT, Job, Record, cores, run_in_turns

CASE = Case("adaptive", cases.DAMPING, 10, (2,))


def bench():
    return Bench(False, 10, 1, 300, 600)


def record(values, seconds, seeds=None):
    runs = [{"value": v, "wall": seconds, "cpu": seconds, "bytes_before": 1, "bytes_peak": 2} for v in values]
    return Record(runs, seeds or len(values))


def see_saw_row(our_record, peer_record):
    filled = bench()
    filled.records = {Job(CASE).key: our_record, Job(CASE, "peer").key: peer_record}
    return next(row for row in sections.see_saw(filled).rows if row[0] == str(CASE))


@pytest.mark.parametrize(
    ("our_record", "peer_record", "ratio", "verdict"),
    [
        (record([40] * 9 + [1], 0.5), record([39], 60), "120", "met"),
        (record([40] * 8 + [1] * 2, 0.5), record([39], 60), "120", "**missed**: value"),
        (record([40] * 8, 0.5, seeds=10), record([39], 60), "120", "**missed**: time, value"),
        (record([40] * 10, 0.5), record([41], 60), "120", "**missed**: value"),
        (record([40] * 10, 7.5), record([39], 60), "8.00", "**missed**: time"),
        (record([40] * 10, 0.5), Record(error="late", timed_out_after=100), "> 200", "met"),
        (record([40] * 10, 0.5), Record(), "–", "not measured"),
        (Record(seeds=10, error="broke"), record([39], 60), "–", "**missed**: no answer"),
    ],
)
def test_verdicts(our_record, peer_record, ratio, verdict):
    row = see_saw_row(our_record, peer_record)
    assert (row[5], row[-1]) == (ratio, verdict)


@pytest.mark.parametrize(
    ("our_record", "old_record", "figures", "verdict"),
    [
        (record([372.9], 2), record([372.9], 24), ("372.9000", "24.0", "12.0"), "met"),
        (record([372.9], 2), record([300], 31), ("300.0000", "> 31.0", "> 15.5"), "met"),
        (
            record([372.9], 2),
            Record(error="late", timed_out_after=60),
            ("no answer", "> 60.0", "> 30.0"),
            "met",
        ),
        (record([372], 2), Record(error="TooLargeError: no"), ("refused", "–", "–"), "**missed**: value"),
        (record([373], 11), Record(error="KeyError: 1"), ("failed", "–", "–"), "**missed**: value, time"),
    ],
)
def test_verdicts_beside_the_first_release(our_record, old_record, figures, verdict):
    old, filled = Case("single", cases.LOSS, 1, levels=61), bench()
    case = replace(old, variant="built in")
    keys = Job(case, measure="turn").key, Job(old, "released", "turn").key
    filled.records = dict(zip(keys, (our_record, old_record), strict=True))
    row = next(row for row in large.levels(filled).rows if row[0] == str(case))
    assert (row[1], row[3], row[5], row[-1]) == (*figures, verdict)
    assert filled.asked[keys[0]].row == filled.asked[keys[1]].row != ""


def test_nothing_is_met_before_it_is_measured():
    tables = [section(bench()) for section in sections.SECTIONS.values()]
    verdicts = {row[-1] for table in tables if table.header[-1] == "target" for row in table.rows}
    assert verdicts == {"not measured", ""}
    assert "None." not in report.verdicts(tables, {}, "wall")
    assert "target" not in report.markdown(tables, "here", "wall").lower()


def test_publishing_replaces_each_table_and_keeps_the_prose():
    page = (ROOT / "docs" / "performance.md").read_text("utf-8")
    tables = [section(bench()) for section in sections.SECTIONS.values()]
    figures, prose = [], []
    for line in report.published(page, tables).splitlines():
        (figures if line.startswith("|") else prose).append(line)
    assert prose == [line for line in page.splitlines() if not line.startswith("|")]
    assert sorted(figures) == sorted("".join(table.grid(judged=False) for table in tables).splitlines())
    with pytest.raises(SystemExit, match="no table under the heading 'The first call'"):
        report.published("## The first call\n\n## Next\n\n| a |\n", tables)


def test_rows_on_every_core_run_alone(monkeypatch):
    calls = []
    monkeypatch.setattr(runner, "_run_rows", lambda jobs, at_once, keep: calls.append((jobs, at_once)))
    pinned, free = Job(CASE), Job(CASE, measure="cores")
    runner.run_all([pinned, free], 2, print)
    assert calls == [([free], 1), ([pinned], 2)]


def test_no_best_known_value_is_under_a_published_one():
    page = (ROOT / "docs" / "performance.md").read_text("utf-8")
    floors = cases.LONG_ROWS | {case: known.best for case, known in cases.PEER_ROWS.items()}
    for case, floor in floors.items():
        published = re.search(rf"\| {re.escape(str(case))} +\| ([\d.]+) +\| ([\d.]+) ", page).groups()
        assert floor >= max(map(float, published)), case


def test_the_peer_gets_our_correlated_channel():
    theirs = qg.Channel.from_kraus(*correlated_kraus(split=True), env_dim=2)
    built_in = qg.channels.correlated_dephasing(cases.P, cases.C)
    assert qg.exact.adaptive_qfi(theirs, 3).value == pytest.approx(qg.exact.adaptive_qfi(built_in, 3).value)
    np.testing.assert_allclose(theirs.choi, built_in.choi, atol=1e-12)


@pytest.mark.parametrize("name", [cases.DEPHASING, cases.DAMPING, cases.ERASURE])
def test_the_others_get_our_qubit_channels(name):
    kraus, built_in = qubit_noise(name, 0.6), ours.channel(Case("single", name, 1, p=0.6))
    theirs = qg.Channel.from_kraus(kraus, -0.5j * kraus * [1, -1])
    np.testing.assert_allclose([theirs.choi, theirs.dchoi], [built_in.choi, built_in.dchoi], atol=1e-12)


def test_photon_loss_is_the_same_from_arrays():
    plain, built_in = (ours.channel(Case("single", cases.LOSS, 1, (), v, 6)) for v in ("", "built in"))
    np.testing.assert_allclose([plain.choi, plain.dchoi], [built_in.choi, built_in.dchoi], atol=1e-12)


def test_a_timed_sweep_has_work_to_do_and_counts_it(monkeypatch):
    monkeypatch.setattr(speed, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(speed, "_DGEMM", 8)
    strategy = ours.strategy(Case("parallel", cases.DAMPING, 8, (1, 4, 2)))
    sweeper = speed.Sweeper(strategy)
    assert 0 < sweeper.value < sweeper.sweep() * sweeper.machine.routine.network.unit**2
    before, found = sweeper.machine.multiplications, sweeper.rate()
    assert found["rate"] * found["seconds"] == pytest.approx(2 * (sweeper.machine.multiplications - before))
    assert found["rate"] > 0


def test_shuffling_keeps_the_protocol():
    graph = ours.strategy(Case("collisional", cases.DAMPING, 4, (2, 2, 4))).to_networkx()
    other = ours._shuffled(graph, random.Random(0))
    assert nx.is_isomorphic(graph, other) and not set(graph) & set(other)
    assert [data["type"] for _, data in graph.nodes(data=True)] != [
        d["type"] for _, d in other.nodes(data=True)
    ]


def test_jobs_take_turns_in_their_own_processes_and_can_time_out():
    done, late = run_in_turns(
        [
            Job(Case("exact parallel", cases.DAMPING, 2), seeds=2),
            Job(Case("exact parallel", cases.DAMPING, 7), timeout=0.001),
        ],
        cores()[0],
    )
    assert not done.error and done.column("value") == pytest.approx([2.938776] * 2, rel=1e-6)
    assert not late.runs and late.timed_out_after == 0.001


def test_a_sweep_is_timed_from_a_stretched_protocol():
    from benchmarks.sweep import _sweeper

    assert 1 < _sweeper(qg.strategies.adaptive(qg.channels.par_amp_damping(0.75), 20))() < 400 * 16

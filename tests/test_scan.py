"""Scans in one process: the grid, the table, warm starts, failures and checkpoints."""

import csv
import functools
import io
import sys

import numpy as np
import pytest
from reference import pre_qfi

import qmetro_graph as qg
from qmetro_graph._engine.scan import job as scan_job
from qmetro_graph._engine.scan.job import Job

GRID = {"p": [0.75, 0.9], "n": [2, 1]}
QUICK = {"restarts": 1, "bound": False}


def build(p, n):
    return qg.strategies.parallel(qg.channels.par_dephasing(p), n)


@functools.cache
def table():
    return qg.scan(build, GRID)


@pytest.fixture
def jobs(monkeypatch):
    """The jobs that are run. An exception put in `jobs.faults[k]` is raised by the k-th optimisation."""

    class Log(list):
        faults = {}

    log, run, optimize = Log(), Job.run, scan_job.solve

    def faulty(*args, **options):
        if len(log) in log.faults:
            raise log.faults.pop(len(log))
        return optimize(*args, **options)

    monkeypatch.setattr(Job, "run", lambda job: log.append(job) or run(job))
    monkeypatch.setattr(scan_job, "solve", faulty)
    return log


def test_the_table_holds_attained_values_and_bounds():
    scan = table()
    assert scan["p"].tolist() == [0.75, 0.75, 0.9, 0.9] and scan["n"].tolist() == [2, 1, 2, 1]
    np.testing.assert_allclose(scan["qfi"][[0, 1, 3]], [0.510417, 0.25, 0.64], rtol=1e-4)
    np.testing.assert_allclose(scan["bound"][[1, 3]], [0.25, 0.64], rtol=1e-5)
    assert (scan["qfi"] <= scan["bound"] * (1 + 1e-9)).all() and (scan["seconds"] > 0).all()
    for row in scan:
        assert pre_qfi(build(**row.params), row.result._solution.tensors) == pytest.approx(row.qfi, rel=1e-8)
    assert [row.started_from for row in scan] == [1, None, 3, None] and not scan.missing
    assert scan.result(p=0.3 * 3, n=2) is scan[2].result
    with pytest.raises(qg.QMetroError, match="2 points"):
        scan.result(n=2)
    with pytest.raises(KeyError, match="the columns are"):
        scan["QFI"]


def test_a_cold_point_equals_a_plain_call():
    scan = qg.scan(build, [{"p": 0.8, "n": 1}, {"n": 2, "p": 0.8}], seed=7, warm_start=False, **QUICK)
    assert scan[1].result.history == qg.optimize(build(0.8, 2), seed=7, restarts=1).history


def test_a_larger_ancilla_starts_from_the_same_uses_and_loses_nothing():
    ch = qg.channels.par_amp_damping(0.75)
    scan = qg.scan(lambda d, n: qg.strategies.adaptive(ch, n, d), {"d": [1, 2], "n": [2, 3]}, **QUICK)
    assert [row.started_from for row in scan] == [None, 0, 0, 1]
    assert (scan["qfi"][2:] >= scan["qfi"][:2] * (1 - 1e-9)).all()


def test_saving_and_exports_keep_every_digit(tmp_path):
    scan = table()
    scan.save(tmp_path / "scan")
    loaded = qg.load(tmp_path / "scan")
    assert (loaded.to_csv(), str(loaded), loaded.seed) == (scan.to_csv(), str(scan), 0)
    assert (loaded[0].result.sld() == scan[0].result.sld()).all() and loaded[0].started_from == 1
    scan.to_csv(tmp_path / "table.csv")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "table.csv").read_text())))
    assert [float(row["qfi"]) for row in rows] == scan["qfi"].tolist()
    frame = scan.to_pandas()
    assert tuple(frame.columns) == scan.columns and frame["bound"].tolist() == scan["bound"].tolist()


def test_pandas_is_optional(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        table().to_pandas()


def test_text_stays_text(tmp_path):
    labels = ["=1+1", "<b>θ</b>", 'a,"b"\n\x1b[2J', -0.5]
    scan = qg.Scan(("@x",), tuple(qg.ScanRow({"@x": label}) for label in labels), 0)
    scan.to_csv(tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with open(tmp_path / "t.csv", encoding="utf-8-sig", newline="") as file:
        lines = list(csv.reader(file))
    assert [line[0] for line in lines] == ["'@x", "'=1+1", *labels[1:3], "-0.5"] and lines[1][1] == ""
    assert "<b>" not in scan._repr_html_() and "&lt;b&gt;θ" in scan._repr_html_()
    assert "\x1b" not in str(scan) and len(str(scan).splitlines()) == 6
    assert scan["@x"].tolist() == labels


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_no_cell_is_a_formula_wherever_a_spreadsheet_splits(delimiter):
    gaps = [";", "\t", "\n", "\r", "\r\n", "; ", ';"', ";;", "\n\t ", "\u2028"]
    labels = [f"{head}{gap}{sign}1+1" for head in ("a", "", "=") for gap in gaps for sign in "=+-@"]
    rows = tuple(qg.ScanRow({"n": 1, "x;=y": label}, note=label) for label in labels)
    text = qg.Scan(("n", "x;=y"), rows, 0).to_csv()
    cells = [cell for line in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter) for cell in line]
    if delimiter != ",":
        cells += [cell.lstrip('" ') for line in text.splitlines() for cell in line.split(delimiter)]
    assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]
    assert [line[1].replace("'", "") for line in csv.reader(io.StringIO(text, newline=""))][1:] == labels


def test_harmless_separators_are_only_quoted():
    rows = tuple(qg.ScanRow({"x": label}) for label in ("a;b-c", "(1,-1)", "a=-1"))
    lines = qg.Scan(("x",), rows, 0).to_csv().splitlines()
    assert lines[1].startswith('"a;b-c",') and lines[2:] == ['"(1,-1)",,,,False,', "a=-1,,,,False,"]


def test_any_value_may_be_a_parameter(tmp_path):
    a, b = qg.channels.par_dephasing(0.75), qg.channels.par_dephasing(0.9)
    for values, labels in [({"low": a, "high": b}, ["low", "high"]), ([a, b], [repr(a), f"{a!r} #2"])]:
        grid = {"ch": values, "n": np.int64(1), "ancilla_dim": np.arange(1, 2)}
        qg.scan(qg.strategies.parallel, grid, **QUICK).save(tmp_path / "s")
        scan = qg.load(tmp_path / "s")
        assert scan["ch"].tolist() == labels
        np.testing.assert_allclose(scan["qfi"], [0.25, 0.64], rtol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"build": build(0.5, 1)}, "must be a function"),
        ({"grid": {"p": [0.5], "N": [1]}}, "cannot be called"),
        ({"grid": {"p": [], "n": [1]}}, "no values"),
        ({"grid": {}}, "no parameters"),
        ({"grid": [1, 2]}, "grid must be like"),
        ({"grid": [{"p": 1, "n": 1}, {"p": 1}]}, "every point"),
        ({"grid": {"qfi": [1]}}, "own column"),
        ({"grid": {"p": range(10**12), "n": 1}}, "more than 100,000"),
        ({"grid": {"p": range(1000), "n": range(1000)}}, "more than 100,000"),
        ({"seed": -1}, "seed"),
        ({"restarts": 0}, "restarts"),
        ({"tol": float("nan")}, "tol"),
        ({"executor": 4}, "executor must be"),
        ({"checkpoint": "no/such/folder"}, "no folder"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(arguments, message, jobs):
    with pytest.raises(qg.QMetroError, match=message):
        qg.scan(**{"build": build, "grid": GRID} | arguments)
    assert not jobs


def test_failed_points_are_reported_and_the_rest_kept(jobs):
    jobs.faults[2] = ZeroDivisionError("oh\ndear")
    with pytest.warns(RuntimeWarning, match="4 of 6 points failed, as at p=0.75, n=2"):
        scan = qg.scan(build, {"p": [0.75, 1.5], "n": [1, 2, 3]}, **QUICK)
    assert np.isnan(scan["qfi"]).tolist() == [False, True, False, True, True, True]
    assert scan[1].note == "ZeroDivisionError: oh dear" and scan[3].note.startswith("build failed")
    assert scan[2].started_from == 0 and "oh dear" in str(scan)


def test_a_failed_bound_keeps_the_result(monkeypatch):
    monkeypatch.setattr(scan_job, "bound_of", lambda graph: 1 / 0)
    (row,) = qg.scan(build, {"p": 0.75, "n": 1})
    assert row.qfi == pytest.approx(0.25, rel=1e-4) and np.isnan(row.bound) and "no bound" in row.note


@pytest.mark.parametrize(("fault", "kept"), [(KeyboardInterrupt(), 1), (MemoryError(), 2)])
def test_a_resumed_scan_equals_an_unbroken_one(fault, kept, jobs, tmp_path, monkeypatch):
    monkeypatch.setattr("qmetro_graph._storage.keeper._WORK_PER_WRITE", 0)  # write after every point
    grid, path = {"p": 0.75, "n": [1, 2, 3]}, tmp_path / "progress"
    jobs.faults[2] = fault
    with pytest.warns(RuntimeWarning, match="interrupted with 1 of 3|1 of 3 points failed"):
        broken = qg.scan(build, grid, seed=None, checkpoint=path, **QUICK)
    assert len(broken) - len(broken.missing) == kept == np.isfinite(qg.load(path)["qfi"]).sum()
    jobs.clear()
    resumed = qg.scan(build, grid, seed=None, checkpoint=path, **QUICK)
    assert len(jobs) == 2 and resumed.seed == broken.seed
    unbroken = qg.scan(build, grid, seed=broken.seed, **QUICK)
    assert [row.result.history for row in resumed] == [row.result.history for row in unbroken]
    jobs.clear()
    longer = qg.scan(build, grid | {"p": [0.9, 0.75]}, seed=None, checkpoint=path, **QUICK)
    assert len(jobs) == 3 and longer["qfi"][3:].tolist() == unbroken["qfi"].tolist()
    assert [row.started_from for row in qg.load(path)] == [None, 0, 1, None, 3, 4]


def test_a_checkpoint_never_replaces_other_work(tmp_path):
    path, call = tmp_path / "file", {"build": build, "grid": {"p": 0.75, "n": 1}, **QUICK}

    def refused(message, **changes):
        before = path.read_bytes()
        with pytest.raises(qg.FileFormatError, match=message):
            qg.scan(**call | changes, checkpoint=path)
        assert path.read_bytes() == before

    scan = qg.scan(**call, checkpoint=path)
    refused("another seed", seed=1)
    refused("restarts", restarts=2)
    refused("p=0.75, n=1", grid={"p": 0.8, "n": 1})
    refused("builds differently", build=lambda p, n: build(p + 1e-12, n))
    path.write_bytes(path.read_bytes()[:-30])
    refused("cut short")
    scan.save(path)
    refused("holds a saved 'scan'")
    path.write_text("my thesis")
    refused("not a file saved by")

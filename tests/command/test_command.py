"""The command, as a shell user and a script meet it."""

import json
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
from reference import random_channel

import qmetro_graph as qg
from qmetro_graph._cli import commands, main, workers
from qmetro_graph._cli.parser import make_parser

from .support import one_line

DAMPING = "par_amp_damping -p 0.75"
CH = random_channel(np.random.default_rng(0), 2, 3, count=12)


def test_optimize_saves_what_it_prints(run):
    found = run(f"optimize {DAMPING} -n 2 --strategy parallel --ancilla-dim 4 --seed 3 --json --out r")
    assert found["qfi"] == pytest.approx(2.938776, rel=1e-4) and found["uses"] == 2 and not run.err
    assert found["bound"] == pytest.approx(qg.bounds.of(qg.load("r").strategy).value)
    assert (qg.load("r").qfi, qg.load("r").seed) == (found["qfi"], 3)
    assert run("show r --json") == found and f"{found['qfi']:.8g}" in run("show r")
    again = run("optimize r --init r --restarts 1 --no-bound --progress --json")
    assert again["qfi"] >= found["qfi"] * (1 - 1e-9) and again["bound"] is None and run.err
    assert run("bound r --json")["bound"] == found["bound"]


def test_bounds(run, tmp_path):
    assert run(f"bound {DAMPING} -n 2 --json")["bound"] == pytest.approx(3.218737, rel=1e-5)
    assert "3.42857" in run(f"bound {DAMPING} -n 2 --strategy parallel --out b.csv")
    table = np.loadtxt(tmp_path / "b.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table, [[1, 0.861561], [2, 3.428571]], rtol=1e-5)
    law = run("bound per-dephasing -p 0.75 --asymptotic --json")
    assert (law["coefficient"], law["power"]) == (pytest.approx(0.25, rel=1e-5), 2)
    memory = run("bound correlated_dephasing -p 0.75 -c -0.75 -n 2 --json")
    assert 2.640625 <= memory["bound"] <= 3.3775


def test_a_printed_bound_is_not_below_the_optimum(run):
    optimum = 4 * 0.75 / (1 + np.sqrt(0.75)) ** 2  # 0.86156123..., which rounds down
    qg.strategies.single(qg.channels.par_amp_damping(0.75), 2).save("s")
    for line in (f"bound {DAMPING} -n 1", "bound s"):
        assert optimum <= float(run(line).split()[2]) <= optimum + 1e-6
    for p in (0.3, 0.5, 0.75, 0.9):
        line = f"exact par_amp_damping -p {p}"
        assert 0 <= float(run(line).split()[-1]) - run(f"{line} --json")["upper"] < 1e-9


def test_show_writes_dot(run, tmp_path):
    strategy = qg.strategies.single(CH)
    strategy.save("s")
    run("show s --out s.dot")
    assert (tmp_path / "s.dot").read_text(encoding="utf-8") == strategy.to_dot()


def test_show_says_how_to_read_the_other_files_of_the_command(run):
    run(f"bound {DAMPING} -n 1 --out b.npz")
    one_line(run, "show b.npz", 1, "numpy.load")
    run(f"optimize {DAMPING} -n 1 --checkpoint c.npz")
    one_line(run, "show c.npz", 1, "--checkpoint")


def test_exact(run, tmp_path):
    found = run(f"exact {DAMPING} -n 2 --json --out e.json")
    assert [found["lower"], found["upper"]] == pytest.approx([3.109643] * 2, rel=2e-6)
    assert json.loads((tmp_path / "e.json").read_text()) == found
    assert "2.93877" in run(f"exact {DAMPING} -n 2 --strategy parallel --out e.npz")
    with np.load("e.npz") as file:
        assert np.linalg.norm(file["state"]) == pytest.approx(1)


def test_orders_that_are_not_fixed_and_a_list_of_n(run):
    found = run(f"exact {DAMPING} -n 2 --strategy indefinite --json --out e.npz")
    assert found["qfi"] == pytest.approx(3.203812, rel=1e-6)
    with np.load("e.npz") as file:
        assert np.trace(file["process"]) == pytest.approx(4)
    one_line(run, f"exact {DAMPING} -n 2 --strategy switch --prior 0.5", 2, "--prior")
    found = run(f"bound {DAMPING} -n 100,2 --strategy parallel --json")
    assert found["ns"] == [2, 100] and found["bounds"] == pytest.approx([3.428571, 1071.428], rel=1e-5)


def test_a_bound_that_is_only_printed_is_computed_alone(run):
    """One for every n would pass this memory limit."""
    text = run(f"bound {DAMPING} -n 1e6 --strategy parallel --memory-limit 0.1")
    assert float(text.split()[2]) == pytest.approx(12e6, rel=1e-4)


@pytest.mark.parametrize("command", ["bound", "exact"])
def test_a_superposition_goes_by_both_names(run, command):
    line = f"{command} {DAMPING} -n 2 --strategy "
    assert run(line + "superposition") == run(line + "causal-superposition")


def test_the_channels_that_lose_the_probe(run):
    rows = run("scan photon_loss --eta 0.8 --cutoff 1,2 -n 1 --no-bound --json")["rows"]
    assert rows[0]["qfi"] == pytest.approx(0.8, rel=1e-3) and rows[1]["qfi"] > 2
    assert run("optimize erasure -p 0.9 -n 1 --no-bound --json")["qfi"] == pytest.approx(0.9)


def test_scan_and_show(run, tmp_path):
    rows = run("scan par_dephasing -p 0.7:0.9:0.1 -n 1 --no-bound --json --out s.npz")["rows"]
    assert [row["p"] for row in rows] == [0.7, 0.8, 0.9] and rows[0]["bound"] is None
    assert [row["qfi"] for row in rows] == pytest.approx([0.16, 0.36, 0.64], rel=1e-4)
    assert run("show s.npz --json --out s.csv")["rows"] == rows
    assert (tmp_path / "s.csv").read_text().startswith("p,n,qfi,bound")
    run("show s.npz --out s.png")
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_point_fails_the_command_but_keeps_the_rest(run):
    out = run("scan par_dephasing -p 0.75 -n 1,40 --strategy parallel --no-bound --out s", 1)
    assert "0.25" in out and "1 of 2 points failed" in run.err and run.err.count("\n") == 1
    assert [row.params["n"] for row in qg.load("s").missing] == [40]


def test_show_names_the_fault_of_an_unfinished_strategy(run):
    strategy = qg.Strategy()
    strategy.state(2, name="ρ")
    strategy.save("s")
    assert "never used" in run("show s") and run("show s --json")["variables"] == ["ρ"]


def test_lists_and_ranges():
    args = make_parser().parse_args(shlex.split("scan x -n 1:3,5, 1e1 -n 20:30:10 -c -0.5,0.5"))
    assert (args.n, args.c) == ([[1, 2, 3, 5], [10], [20, 30]], [[-0.5, 0.5]])


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("optimize par_dephasng -p 0.5 -n 2", 2, "did you mean par_dephasing?"),
        ("optimize amp_damping -p 0.5 -n 2", 2, "did you mean par_amp_damping or per_amp_damping?"),
        (f"optimize {DAMPING} -n 2 --out x.mat", 2, "cannot write .mat"),
        (f"scan {DAMPING} -n 2 --out x.csv.gz", 2, "cannot write .gz"),
        ("show absent --out x.eps", 2, "cannot write .eps"),
        ("optimize par_dephasing -n 2", 2, "needs -p"),
        ("optimize photon_loss --eta 0.8 -n 1", 2, "needs --cutoff"),
        ("optimize par_dephasing -p 0,75 -n 2", 2, "not a number"),
        ("optimize par_dephasing -p 1.5 -n 2", 1, "1.5"),
        (f"optimize {DAMPING}", 2, "number of uses"),
        (f"optimize {DAMPING} -n 0", 2, "at least 1"),
        (f"optimize {DAMPING} -n 2 -c 0.5", 2, "-c does not apply"),
        (f"optimize {DAMPING} -n 2 --mps-bond-dim 2", 2, "--mps-bond-dim does not apply"),
        (f"optimize {DAMPING} -n 40 --strategy parallel", 1, "--memory-limit"),
        (f"optimize {DAMPING} -n 2 --out x --checkpoint ./x", 2, "would replace the checkpoint"),
        (f"scan {DAMPING} -n 5:1", 2, "rising range"),
        ("scan par_dephasing -p 0,75 -n 2", 1, "75"),
        (f"scan {DAMPING} -n 2 --out x.png", 2, "cannot write .png"),
        ("exact erasure -p 0.9 -n 2 --strategy switch", 1, "Use --strategy superposition"),
        (f"bound {DAMPING}", 2, "--asymptotic"),
        ("show absent", 1, "no such file"),
        ("frobnicate", 2, "invalid choice"),
    ],
)
def test_errors_take_one_line(run, line, status, message, tmp_path):
    one_line(run, line, status, message)
    assert not list(tmp_path.iterdir())


def test_an_unwritable_out_is_found_before_the_work(run, monkeypatch):
    monkeypatch.setitem(commands.COMMANDS, "optimize", pytest.fail)
    one_line(run, f"optimize {DAMPING} -n 2 --out no/folder/r.npz", 1, "no folder")


@pytest.mark.parametrize("command", commands.COMMANDS)
def test_the_examples_in_the_help_parse(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    examples = [line for line in capsys.readouterr().out.splitlines() if line.startswith("  qmetro-graph ")]
    assert {make_parser().parse_args(shlex.split(line)[1:]).command for line in examples} == {command}


def test_the_module_runs_workers_beside_a_users_own_solvers(tmp_path):
    (tmp_path / "solvers.py").write_text("raise SystemExit('the wrong solvers')")
    line = [sys.executable, *shlex.split("-m qmetro_graph scan par_dephasing -p 0.75 -n 1 --jobs 2 --json")]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["rows"][0]["qfi"] == pytest.approx(0.25, rel=1e-4) and not done.stderr


@pytest.mark.parametrize(
    ("line", "advice", "instead_of"),
    [
        (f"optimize {DAMPING} -n 13 --strategy parallel", r"Use (--mps.*auto)", ""),
        (f"optimize {DAMPING} -n 12 --strategy parallel", r"Use (--mps.*auto)", ""),
        (f"scan {DAMPING} -n 13 --strategy parallel", r"Use (--mps.*auto)", ""),
        ("optimize par_dephasing -n 1", r"as in (.*)", ""),
        ("scan par_dephasing --strategy single", r"as in (.*)", ""),
        ("scan ch.npz --strategy single", r"as in (.*)", ""),
        ("optimize env.npz -n 2", r"Use (-n 1)", ""),
        (f"scan {DAMPING} --strategy single --ancilla-dim 2:1", r"such as (\S+)", "2:1"),
        ("scan par_dephasing -n 1 -p 0.5:0.9", r"such as (\S+)", "0.5:0.9"),
        ("optimize ch -n 1", r"did you mean (.*)\?", " ch"),
    ],
)
def test_advice_works_when_typed(run, line, advice, instead_of):
    ch = qg.channels.par_amp_damping(0.75)
    np.savez("ch.npz", K=ch.kraus, dK=ch.dkraus)
    np.savez("env.npz", K=ch.kraus, dK=ch.dkraus, env_dim=[2, 1])
    run(line, status=None)
    words = re.search(advice, run.err)[1]
    line = line.replace(instead_of, f" {words}") if instead_of else f"{line} {words}"
    run(f"{line} --restarts 1 --tol 0.1 --no-bound")


@pytest.mark.parametrize(
    "line",
    [
        f"optimize {DAMPING} --strategy single --ancilla-dim 30000",
        f"optimize {DAMPING} -n 3 --ancilla-dim 300",
        f"optimize {DAMPING} -n 40 --strategy parallel --mps-bond-dim 2",
        f"optimize {DAMPING} -n 40 --strategy parallel --mps-bond-dim 20000 --sld-bond-dim 2",
        f"exact {DAMPING} -n 20",
        "bound correlated_dephasing -p 0.75 -c 0.5 -n 20 --block-size 12",
    ],
)
def test_advice_names_no_argument_of_python(run, line):
    one_line(run, line, 1, "--memory-limit")
    assert "_" not in run.err and "wires" not in run.err


@pytest.mark.parametrize(("platform", "most"), [("win32", 61), ("linux", 32766)])
def test_more_jobs_than_the_system_allows(monkeypatch, platform, most):
    with workers.workers(2):  # Whatever multiprocessing loads, it loads for the real system.
        pass
    monkeypatch.setattr(sys, "platform", platform)  # The pool looks at this too, and refuses 62 on Windows.
    with pytest.warns(UserWarning, match=f"using {most}"), workers.workers(10**10) as pool:
        assert pool._max_workers == most


def test_a_console_without_greek():
    line, env = [sys.executable, "-m", "qmetro_graph", "exact", "--help"], {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(line, env=os.environ | env, capture_output=True, check=True)
    assert b"\\u03b8-derivatives" in done.stdout


def test_bonds_may_be_auto(run):
    line = "par_amp_damping -p 0.75 -n 4 --strategy parallel --tol 1e-2 --sld-bond-dim auto --mps-bond-dim"
    found = run(f"optimize {line} auto --seed 0 --json")
    assert found["growth"][-1]["value"] == found["qfi"]
    rows = run(f"scan {line} 2,auto --json")["rows"]
    assert [list(row["bonds"]) for row in rows] == [["measurement"], ["rho0", "measurement"]]
    one_line(run, f"scan {line} auto:4", 2, "not a range of numbers")
    one_line(run, f"optimize {line} many", 2, "neither auto nor a whole number")

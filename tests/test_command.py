"""The command, as a shell user and a script meet it."""

import json
import shlex
import subprocess
import sys

import numpy as np
import pytest
from reference import random_channel

import qmetro_graph as qg
from qmetro_graph._cli import commands, main, sources
from qmetro_graph._cli.parser import make_parser

DAMPING = "par_amp_damping -p 0.75"
CH = random_channel(np.random.default_rng(0), 2, 3, count=12)
K, dK = CH.kraus, CH.dkraus


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder; return stdout, parsed if it is JSON."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        code = main(shlex.split(line))
        out, run.err = capsys.readouterr()
        assert code == status, run.err
        return json.loads(out, parse_constant=pytest.fail) if "--json" in line else out

    return run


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


FILES = {
    "plain": lambda path: np.savez(path, kraus=K, dkraus=dK, theta=0.0, note="mine"),
    "lists, compressed": lambda path: np.savez_compressed(path, K=list(K), dK=list(dK)),
    "other names": lambda path: np.savez(path, Kraus_ops=K, K_dot=dK),
    "unnamed": lambda path: np.savez(path, K, dK),
    "single precision": lambda path: np.savez(path, krauses=K.astype("c8"), dkrauses=dK.astype("c8")),
    "big-endian columns": lambda path: np.savez(path, Ks=np.asfortranarray(K, ">c16"), dKs=dK),
    "numbered": lambda path: np.savez(
        path, **{f"K{k}": K[k] for k in range(12)}, **{f"dK_{k}": dK[k] for k in reversed(range(12))}
    ),
    "choi": lambda path: np.savez(path, choi=CH.choi, dchoi=CH.dchoi, dims=[2.0, 3.0]),
    "with a header": lambda path: np.savez(path, kraus=K, dkraus=dK, header="measured on Monday"),
}


@pytest.mark.parametrize("form", FILES)
def test_a_channel_however_it_was_saved(form, tmp_path):
    FILES[form](tmp_path / "c.npz")
    read = sources.channel(make_parser().parse_args(["exact", str(tmp_path / "c.npz")]))
    assert read.dims == (2, 3)
    np.testing.assert_allclose([read.choi, read.dchoi], [CH.choi, CH.dchoi], atol=1e-6)


def test_a_unitary_and_a_channel_with_memory_from_files(run):
    np.savez("u.npz", kraus=np.eye(2, dtype=int), dkraus=-0.5j * np.diag([1, -1]))
    assert run("exact u.npz -n 2 --json")["qfi"] == pytest.approx(4, rel=1e-6)
    ch = qg.channels.correlated_dephasing(0.75, -0.75)
    np.savez("m.npz", kraus=ch.kraus, dkraus=ch.dkraus)
    np.savez("e.npz", kraus=ch.kraus, dkraus=ch.dkraus, env_dim=2)
    for source in ("m.npz --env-dim 2", "e.npz"):
        assert run(f"exact {source} -n 2 --json")["qfi"] == pytest.approx(2.640625, rel=1e-6)


def one_line(run, line, status, message):
    assert run(line, status) == ""
    assert run.err.startswith("qmetro-graph: error: ") and run.err.count("\n") == 1 and message in run.err


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"kraus": K}, "no θ-derivative"),
        ({"arr_0": K[0], "arr_1": K[1]}, "no Kraus operators by name"),
        ({"kraus": K, "K": K, "dkraus": dK}, "unclear"),
        ({"K0": K[0], "K1": K[1], "dK1": dK[0], "dK2": dK[1]}, "numbers its"),
        ({"kraus": K[:3], "dkraus": dK[:3]}, "lose trace"),
        ({"kraus": np.moveaxis(K, 0, -1), "dkraus": np.moveaxis(dK, 0, -1)}, "last axis"),
        ({"kraus": K.astype(object), "dkraus": dK}, "pickled"),
        ({"kraus": "K", "dkraus": "dK"}, "c.npz"),
        ({"kraus": K, "dkraus": dK, "env_dim": 0.5}, "env_dim"),
    ],
)
def test_a_bad_channel_file(run, arrays, message):
    np.savez("c.npz", **arrays)
    one_line(run, "exact c.npz", 1, message)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("optimize par_dephasng -p 0.5 -n 2", 2, "did you mean par_dephasing?"),
        ("optimize amp_damping -p 0.5 -n 2", 2, "did you mean par_amp_damping or per_amp_damping?"),
        (f"optimize {DAMPING} -n 2 --out x.mat", 2, "cannot write .mat"),
        (f"scan {DAMPING} -n 2 --out x.csv.gz", 2, "cannot write .gz"),
        ("show absent --out x.eps", 2, "cannot write .eps"),
        ("optimize par_dephasing -n 2", 2, "needs -p"),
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

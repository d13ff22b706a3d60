"""`--shots` and `--prior`, and the files that they read."""

import re

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from reference import random_kraus

import qmetro_graph as qg
from qmetro_graph._cli.kraus_file import channel_in
from qmetro_graph._cli.prior import read_prior
from qmetro_graph.solvers.exact import interior

from .support import one_line

DEPHASING = "par_dephasing -p 0.9"
DELTAS, WEIGHTS = np.array([-0.25, 0.125, 0.5]), np.array([0.5, 0.2, 0.3])
TABLE = "-0.25,0.5\n0.125,0.2\n0.5,0.3\n"
K = random_kraus(np.random.default_rng(0), 2, 2, 3)
G = np.array([[0.3, 0.2 - 0.4j], [0.2 + 0.4j, -0.1]])


def least_cost(width, visibility=0.8):
    """Of one use of a dephased qubit, under a normal prior."""
    return width**2 * (1 - width**2 * visibility**2 * np.exp(-(width**2)))


def test_optimize_under_a_prior(run):
    found = run(f"optimize {DEPHASING} -n 1 --prior 0.5 --json --out r")
    assert found["cost"] == pytest.approx(least_cost(0.5), rel=1e-6)
    assert 0 < found["cost_bound"] <= least_cost(0.5) and not run.err
    assert (found["shots"], found["shots_needed"]) == (None, None)
    assert found["prior"] == {"mean": 0, "variance": 0.25}
    assert run("show r --json") == found
    assert re.search(rf"cost +{found['cost']:.8g}.*\ncost bound ", run("show r"))
    assert run(f"optimize {DEPHASING} -n 1 --prior 0.5 --no-bound --json")["cost_bound"] is None


def test_optimize_for_shots(run):
    line = "optimize par_amp_damping -p 0.75 -n 3 --ancilla-dim 2"
    plain = run(f"{line} --json --out plain")
    assert plain["shots"] is None and plain["shots_needed"] > 1000 and plain["cost"] == 1 / plain["qfi"]
    assert "use --shots N" in run("show plain")
    found = run(f"{line} --shots 1e3 --json --out r")
    assert found["shots_needed"] == qg.load("r").measurement().shots_needed <= found["shots"] == 1000
    assert found["cost_bound"] <= found["cost"] <= plain["cost"] / 0.95
    assert run("show r --json") == found
    shown = rf"shots +1,000.*\nshots needed +about \d+\ncost +{found['cost']:.8g} .*\ncost bound +0\.\d+\n"
    assert re.search(shown, run("show r"))


def test_a_saved_result_keeps_its_aim_unless_another_is_typed(run):
    run("optimize par_dephasing -p 0.9 -n 1 --prior 0.5 --out prior.npz")
    assert run("optimize prior.npz --json")["cost"] == pytest.approx(least_cost(0.5), rel=1e-4)
    assert run("bound prior.npz --json")["cost_bound"] == pytest.approx(1 / (0.64 + 4), rel=2e-5)
    assert run("optimize prior.npz --shots 500 --out shots.npz --json")["prior"] is None
    assert run("optimize shots.npz --json")["shots"] == 500


@pytest.mark.parametrize(
    ("aim", "end"),
    [("", "Both hold."), ("--prior 0.5", "; a prior with shorter tails may bring them closer.")],
)
def test_sides_that_stay_apart_name_no_argument_of_python(run, monkeypatch, aim, end):
    monkeypatch.setattr(interior, "_MAX_ITERATIONS", 2)
    run(f"exact par_dephasing -p 0.9 -n 2 {aim}")
    assert run.err.endswith(f"{end}\n")


def test_scans(run):
    rows = run("scan par_dephasing -p 0.75,0.9 -n 1 --prior normal:0.2,0.5 --json --out s")["rows"]
    assert [row["cost"] for row in rows] == pytest.approx([least_cost(0.5, v) for v in (0.5, 0.8)], rel=1e-6)
    assert all(0 < row["cost_bound"] <= row["cost"] for row in rows)
    assert run("show s --json")["rows"] == rows and "cost_bound" in run("show s")
    few, many = run(f"scan {DEPHASING} -n 1 --shots 2,5000 --json --out s")["rows"]
    assert few["shots"] == 2 < few["shots_needed"] and many["shots_needed"] < many["shots"] == 5000
    assert many["cost"] == pytest.approx(1 / 0.64, rel=1e-4)
    assert re.findall(r"shots=(\d+).* needs about", run("show s")) == ["2"]


@pytest.mark.parametrize("strategy", ["single", "parallel", "adaptive"])
def test_exact_under_a_prior(run, strategy):
    line = f"exact {DEPHASING} --strategy {strategy} --prior 0.5"
    found = run(f"{line} --json --out e.npz")
    assert (found["cost_bound"], found["cost"]) == (found["lower"], found["upper"]) and "qfi" not in found
    assert [found["lower"], found["upper"]] == pytest.approx([least_cost(0.5)] * 2, rel=2e-6)
    assert 0 <= found["lower"] - float(run(line).split()[-1]) < 1e-9


@pytest.mark.parametrize(
    ("spec", "mean", "variance"),
    [
        ("0.5", 0, 0.25),
        (" 5e-1 ", 0, 0.25),
        ("normal:-1,2", -1, 4),
        ("Normal(\N{MINUS SIGN}1, 2)", -1, 4),
        ("uniform:1,4", 2.5, 0.75),
    ],
)
def test_named_priors(spec, mean, variance):
    prior = read_prior(spec)
    assert (prior.mean, prior.variance) == pytest.approx((mean, variance))


def assert_is_the_table(path):
    prior = read_prior(str(path))
    np.testing.assert_allclose([prior.deltas, prior.weights], [DELTAS, WEIGHTS], rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8-sig"),
        ("Weights from the calibration\n" + TABLE, "ascii"),
        ("δ\tweight\r\n" + TABLE.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (TABLE.replace("\n", "\r"), "utf-16-le"),
        ("sep=;\nMesure à 4 K;\n;\nécart;poids\n" + TABLE.replace(",", ";").replace(".", ","), "cp1252"),
        ("% from MATLAB\n  -2.5D-1   5e-1\n\n  .125\t.2 # rare\n  +0.5   0.3", "ascii"),
        ('"\N{MINUS SIGN}0,25","50%",\n"0,125","20 %",\n"0,5","30%",\n,,\n', "utf-8"),
        ("# weight delta\n5,-0.25\n2,0.125\n3,0.5\n", "ascii"),
        ("x0 weight delta\n9 5 -0.25\n8 2 0.125\n7 3 0.5\n", "ascii"),
        (",Delta (rad),Weight\n0,-0.25,0.5\n1,0.125,0.2\n2,0.5,0.3\n", "ascii"),
        ("-0,25 0,5\n0,125 0,2\n0,5 0,3\n", "ascii"),
        ("id,delta,weight,note\na,-0.25,0.5,day 2\nb,0.125,0.2\n#c,7,7\nd,0.5,0.3,ok\n", "ascii"),
        ("-0.25 0.125 0.5\n0.5 0.2 0.3\n", "ascii"),
        ("weight,0.5,0.2,0.3\ndelta,-0.25,0.125,0.5\n", "ascii"),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "prior").write_bytes(text.encode(encoding))
    assert_is_the_table(tmp_path / "prior")


def test_arrays_as_people_save_them(tmp_path):
    path = tmp_path / "prior.npz"
    for unnamed, named in [
        ((), {"Weights": WEIGHTS, "deltas": DELTAS[:, None], "note": np.array("mine")}),
        ((DELTAS, WEIGHTS), {}),
        ((), {"prior": [DELTAS, WEIGHTS]}),
    ]:
        np.savez(path, *unnamed, **named)
        assert_is_the_table(path)
    scipy.io.savemat(tmp_path / "prior.mat", {"w": WEIGHTS, "delta": DELTAS})
    assert_is_the_table(tmp_path / "prior.mat")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no line with two numbers"),
        ("0.1\n0.2\n", "no line with two numbers"),
        ("\x93NUMPY\0", "not text"),
        (TABLE + "1,n/a\n", "line 4"),
        (TABLE + "1,2,3\n", "line 4"),
        ("-1,n/a\n" + TABLE, "line 1"),
        ("#DIV/0!,0.5\n" + TABLE, "line 1"),
        ("-1,\n" + TABLE, "line 1"),
        ("weight,detuning\n" + TABLE, "one named delta"),
        ("x,delta\n" + TABLE, "one named delta"),
        ("0,1\n" + TABLE, "pandas"),
        ("0.5;1,000\n1;2\n", "thousands"),
        ("0,1,2\n1,2,3\n2,3,4\n", "one named delta"),
        (TABLE + "1,-1\n", "negative weight"),
        ("0.5,1\n", "no variance"),
    ],
)
def test_tables_that_are_no_prior(run, tmp_path, text, message):
    (tmp_path / "p.csv").write_bytes(text.encode("latin-1"))
    one_line(run, f"optimize {DEPHASING} -n 1 --prior p.csv", 1, message)
    assert "'p.csv'" in run.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--prior 0", "above 0"),
        ("--prior -0.5", "above 0"),
        ("--prior 0,5", "not a number"),
        ("--prior ''", "not a number"),
        ("--prior normal:0.5", "two numbers"),
        ("--prior uniform:1,-1", "above LOW"),
        ("--prior cauchy:0,1", "uniform:LOW,HIGH"),
        ("--prior absent.csv", "no such file"),
        ("--prior p.json --out p.json", "would replace the prior"),
        ("--shots 0", "at least 1"),
        ("--shots 100 --prior 0.5", "leave one of them out"),
    ],
)
def test_wrong_usage(run, options, message):
    for command in ("optimize", "scan"):
        one_line(run, f"{command} {DEPHASING} -n 1 {options}", 2, message)


def test_the_advice_for_a_channel_at_one_theta_works(run):
    noise = qg.channels.par_dephasing(0.9)
    np.savez("mine.npz", kraus=noise.kraus, dkraus=noise.dkraus)
    for line in (
        "scan mine.npz -n 1 --shots 100",
        "exact mine.npz --prior 0.5",
        "optimize mine.npz -n 1 --prior 0.5",
    ):
        one_line(run, line, 1, "np.savez(path, kraus=K, generator=G)")
    np.savez("mine.npz", kraus=noise.kraus, generator=np.diag([0.5, -0.5]))
    assert run(f"{line} --json")["cost"] == pytest.approx(least_cost(0.5), rel=1e-6)


def test_a_generator_gives_the_channel_at_every_theta(tmp_path):
    path, u = str(tmp_path / "mine.npz"), scipy.linalg.expm(-0.7j * G)
    pair = random_kraus(np.random.default_rng(1), 4, 4)
    for arrays, options, kraus in [
        ({"K": K, "generator": G}, {}, u @ K),
        ({"K": K, "generator": G}, {"signal_first": True}, K @ u),
        ({"K": K, "generator": G, "dK": -1j * K @ G}, {}, K @ u),
        ({"K": K.swapaxes(1, 2), "generator": G.T}, {"layout": "count,in,out"}, u @ K),
        ({"choi": qg.Channel.from_kraus(K).choi, "generator": G}, {}, u @ K),
        ({"K": pair, "generator": G}, {"env_dim": 2}, np.kron(np.eye(2), u) @ pair),
    ]:
        np.savez(path, **arrays)
        found = channel_in(path, "--prior", **options).at(0.7)
        np.testing.assert_allclose(found.choi, qg.Channel.from_kraus(kraus).choi, atol=1e-12)


def test_a_generator_that_does_not_fit(run):
    for arrays, message in [
        ({"generator": np.eye(3)}, "3×3"),
        ({"generator": np.triu(G)}, "Hermitian"),
        ({"generator": G, "dK": 1j * G @ K}, "sign and factor"),
    ]:
        np.savez("mine.npz", K=K, **arrays)
        one_line(run, "optimize mine.npz -n 1 --prior 0.5", 1, message)
    run("exact mine.npz")  # The derivative is all that this needs.
    assert "the generator ignored" in run.err
    np.savez("mine.npz", K=K, generator=G, dK=-1j * G @ K)
    assert run("exact mine.npz") and not run.err

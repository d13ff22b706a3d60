"""Channels from `.npz` files: their names, the order of their axes, and their defects."""

import itertools
import re

import numpy as np
import pytest
from reference import random_channel, random_isometry

import qmetro_graph as qg
from qmetro_graph._cli import sources
from qmetro_graph._cli.parser import make_parser

from .support import assert_reads, one_line

CH = random_channel(np.random.default_rng(0), 2, 3, count=12)
K, dK = CH.kraus, CH.dkraus
AXES = ("count", "out", "in")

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


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"kraus": K}, "no θ-derivative"),
        ({"arr_0": K[0], "arr_1": K[1]}, "no Kraus operators by name"),
        ({"kraus": K, "K": K, "dkraus": dK}, "unclear"),
        ({"K0": K[0], "K1": K[1], "dK1": dK[0], "dK2": dK[1]}, "numbers its"),
        ({"kraus": K[:3], "dkraus": dK[:3]}, "lose trace"),
        ({"kraus": np.moveaxis(K, 0, -1), "dkraus": np.moveaxis(dK, 0, -1)}, "--layout out,in,count"),
        ({"kraus": K.astype(object), "dkraus": dK}, "pickled"),
        ({"kraus": "K", "dkraus": "dK"}, "c.npz"),
        ({"kraus": K, "dkraus": dK, "env_dim": 0.5}, "env_dim"),
    ],
)
def test_a_bad_channel_file(run, arrays, message):
    np.savez("c.npz", **arrays)
    one_line(run, "exact c.npz", 1, message)


def save(ch, order, path="c.npz"):
    np.savez(path, K=ch.kraus.transpose(order), dK=ch.dkraus.transpose(order))


def test_damping_as_h5py_reads_it_from_matlab(run):
    save(qg.channels.par_amp_damping(0.7), (0, 2, 1))
    line = "exact c.npz -n 2 --strategy parallel"
    one_line(run, line, 1, "different channels")
    (option,) = re.findall(r"(--layout \S+) \([^)]*h5py", run.err)
    assert run(f"{line} {option} --json")["qfi"] == pytest.approx(2.712803, rel=1e-6) and not run.err


@pytest.mark.parametrize("sizes", [(2, 3, 4), (3, 2, 2), (2, 2, 2)])
@pytest.mark.parametrize("order", list(itertools.permutations(range(3)))[1:])
def test_every_order_of_the_axes(run, order, sizes):
    ch = random_channel(np.random.default_rng(1), *sizes[:2], count=sizes[2])
    layout = ",".join(AXES[axis] for axis in order)
    save(ch, order)
    assert_reads(f"c.npz --layout {layout}", ch)
    if order != (1, 0, 2):  # That one is the complementary channel in the default layout.
        one_line(run, "exact c.npz", 1, f"--layout {layout}")
        offered = re.findall(r"--layout \w+,\w+,\w+", run.err)
        assert len(offered) == 2 and len({run(f"exact c.npz {option}") for option in offered}) == 2


def test_weak_noise_that_is_transposed_is_not_mended_into_another_channel(run):
    save(qg.channels.par_amp_damping(0.9995), (0, 2, 1))
    for options in ("", "--repair 0.05"):
        one_line(run, f"exact c.npz {options}", 1, "--layout count,in,out")


def test_a_unital_channel_is_read_as_documented_and_its_transpose_is_named(run):
    ch = qg.channels.per_dephasing(0.75)
    save(ch, (0, 1, 2))
    with pytest.warns(UserWarning, match="--layout count,in,out"):
        assert_reads("c.npz", ch)
    run("exact c.npz --layout '(count, OUT, in)'")
    assert not run.err
    for same in (qg.channels.par_dephasing(0.75), qg.channels.depolarization(0.75), CH):
        save(same, (0, 1, 2))
        run("bound c.npz -n 1")
        assert not run.err


def test_the_only_channel_among_the_layouts_is_read(run):
    isometry = random_isometry(np.random.default_rng(2), 3, 2)
    single = qg.Channel.from_kraus(isometry, 1j * np.diag([1, 2, 4]) @ isometry)
    np.savez("single.npz", K=single.kraus[0].T, dK=single.dkraus[0].T)
    np.savez("numbered.npz", **{f"{n}{k}": a[k].T for n, a in (("K", K), ("dK", dK)) for k in range(12)})
    for path, ch in (("single.npz", single), ("numbered.npz", CH)):
        with pytest.warns(UserWarning, match="--layout in,out"):
            assert_reads(path, ch)
        assert_reads(f"{path} --layout in,out", ch)


def test_options_for_a_file_apply_to_nothing_else(run):
    np.savez("c.npz", choi=CH.choi, dchoi=CH.dchoi)
    one_line(run, "exact c.npz --layout in,out", 2, "Choi matrix")
    one_line(run, "exact c.npz --layout in,in,out", 2, "count, out and in")
    save(CH, (2, 1, 0))
    one_line(run, "exact c.npz --layout in,out", 2, "needs count too")
    one_line(run, "exact par_dephasing -p 0.9 --repair 0.1", 2, "--repair does not apply")


def test_advice_for_a_choi_matrix_covers_its_derivative(run):
    np.savez("c.npz", choi=CH.choi / 2, dchoi=CH.dchoi / 2, dims=(2, 3))
    one_line(run, "exact c.npz", 1, "the same to dchoi")


@pytest.mark.parametrize("form", ["kraus", "choi"])
def test_repair(run, form):
    ch = qg.channels.par_amp_damping(0.75)
    np.savez("c.npz", **{name: 1.005 * getattr(ch, name) for name in (form, f"d{form}")})
    one_line(run, "exact c.npz --repair 0.001", 1, "pass --repair")
    option = re.search(r"--repair [\d.]*\d", run.err)[0]
    found = run(f"exact c.npz {option} --json")
    assert found["qfi"] == pytest.approx(4 * 0.75 / (1 + np.sqrt(0.75)) ** 2, rel=2e-2) and not run.err

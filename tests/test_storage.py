"""Saving and loading: nothing changes on the way, and a bad file is named as such and left alone."""

import dataclasses
import io
import json
import os
import pickle
import stat
import zipfile
from pathlib import Path

import numpy as np
import pytest
from reference import pre_qfi, random_channel, random_strategy, random_tensors

import qmetro_graph as qg
from qmetro_graph._model.solution import Solution
from qmetro_graph._storage.archive import fingerprint, library_versions, write_archive
from qmetro_graph._storage.keeper import Keeper

FORMAT_1 = Path(__file__).parent / "format1"


def bits(value):
    """Any part of a graph or solution, in a form that == compares exactly."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, qg.Channel):
        return bits(value._stored())
    if dataclasses.is_dataclass(value):
        return type(value), bits(
            {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        )
    if hasattr(value, "items"):
        return [(key, bits(item)) for key, item in value.items()]
    if isinstance(value, float):
        return value.hex()  # a bound that is not known is NaN
    return tuple(map(bits, value)) if isinstance(value, tuple) else value


def made_up(strategy, seed=0):
    """A result with valid random tensors, without a search."""
    tensors = random_tensors(strategy, np.random.default_rng(1))
    return qg.Result(
        Solution(
            strategy._freeze(),
            tensors,
            0.1 + 0.2,
            (0.1, 0.1 + 0.2),
            True,
            "why",
            seed,
            1.5,
            versions=library_versions(),
        )
    )


def small(seed=0):
    return made_up(qg.strategies.adaptive(random_channel(np.random.default_rng(0)), 2), seed)


@pytest.fixture
def saved(tmp_path):
    small().save(tmp_path / "run.npz")
    return tmp_path / "run.npz"


def edit(path, change):
    """Rewrite a file with NumPy alone, after `change(header, arrays)`."""
    with np.load(path) as file:
        arrays = dict(file)
    header = json.loads(arrays["header"].item())
    change(header, arrays)
    np.savez(path, **arrays | {"header": json.dumps(header)})


def refused(path, message, error=qg.FileFormatError):
    before = path.read_bytes()
    with pytest.raises(error, match=message) as caught:
        qg.load(path)
    assert isinstance(caught.value, qg.QMetroError) and path.name in str(caught.value)
    assert path.read_bytes() == before


@pytest.mark.parametrize("seed", range(30))
def test_random_protocols_return_bit_for_bit(seed, tmp_path):
    strategy, path = random_strategy(seed), tmp_path / "file"
    strategy.save(path)
    assert bits(qg.load(path)._freeze()) == bits(strategy._freeze())
    assert fingerprint(qg.load(path)._freeze()) == fingerprint(strategy._freeze())
    assert fingerprint(random_strategy(seed, theta=1e-9)._freeze()) != fingerprint(strategy._freeze())
    result = made_up(strategy)
    result.save(path)
    assert bits(qg.load(path)._solution) == bits(result._solution)
    assert os.listdir(tmp_path) == ["file"]


def test_a_long_product_of_channels_is_not_tidied_again(tmp_path):
    ch = random_channel(np.random.default_rng(3))
    for _ in range(14):
        ch = ch @ ch
    strategy = qg.strategies.single(ch)
    strategy.save(tmp_path / "s")
    assert bits(qg.load(tmp_path / "s")._freeze()) == bits(strategy._freeze())


@pytest.mark.parametrize("seed", [0, 2**53 + 1, 10**5000], ids=["zero", "past-float", "huge"])
def test_any_seed_is_kept(seed, tmp_path):
    small(seed).save(tmp_path / "r")
    assert qg.load(tmp_path / "r").seed == seed


def test_an_unfinished_strategy_can_be_continued(tmp_path):
    name = 'θ "0"/../<b>\n\ud800'
    strategy = qg.Strategy()
    strategy.save(tmp_path / "s")
    assert not qg.load(tmp_path / "s")._freeze().nodes
    strategy.state(2, name=name)
    strategy.add_edge(name, "later")
    strategy.save(tmp_path / "s")
    loaded = qg.load(tmp_path / "s")
    loaded.add_node("later", "measure", dims=2)
    assert loaded._freeze().edges == ((name, 0, "later", 0),)


def test_equal_channels_are_stored_once_and_numpy_reads_them(tmp_path):
    strategy = qg.Strategy()
    wire = strategy.state(2)
    for _ in range(50):
        wire = strategy.channel(qg.channels.par_amp_damping(0.64), wire)
    strategy.save(tmp_path / "s")
    with np.load(tmp_path / "s", allow_pickle=False) as file:
        header = json.loads(file["header"].item(), parse_constant=pytest.fail)
        (channel,) = header["content"]["channels"]
        np.testing.assert_allclose(file[channel["kraus"]["array"]], [np.diag([1, 0.8]), [[0, 0.6], [0, 0]]])
        assert len(file.files) <= 6
    assert (header["version"], header["written_with"]["numpy"]) == (1, np.__version__)


def test_the_first_versions_survive_saving_again(saved):
    assert qg.load(saved).versions["numpy"] == np.__version__
    edit(saved, lambda header, _: header["content"]["versions"].update(numpy="0.1"))
    qg.load(saved).save(saved)
    assert qg.load(saved).versions["numpy"] == "0.1"


def test_a_cut_file_says_so(saved):
    whole = saved.read_bytes()
    for size in (0, 2, 100, len(whole) // 2, len(whole) - 1):
        saved.write_bytes(whole[:size])
        refused(saved, "cut short")


def test_a_changed_byte_is_refused_or_harmless(saved):
    whole, expected, noticed = saved.read_bytes(), bits(qg.load(saved)._solution), 0
    for place in range(0, len(whole), 17):
        saved.write_bytes(whole[:place] + bytes([whole[place] ^ 0x41]) + whole[place + 1 :])
        try:
            assert bits(qg.load(saved)._solution) == expected
        except qg.QMetroError:
            noticed += 1
    assert noticed > len(whole) / 17 / 2


def test_foreign_files_say_so(tmp_path):
    path = tmp_path / "other.npz"
    for content in (b"n,qfi\n1,2\n", pickle.dumps({"qfi": 1})):
        path.write_bytes(content)
        refused(path, "not a file saved by qmetro-graph")
    for arrays in ({"x": np.eye(2)}, {"header": np.eye(2)}, {"header": "title"}, {"header": '{"format": 1}'}):
        np.savez(path, **arrays)
        refused(path, "not a file saved by qmetro-graph")
    with pytest.raises(FileNotFoundError, match="no such file"):
        qg.load(tmp_path / "absent")
    with pytest.raises(qg.FileAccessError, match="folder"):
        qg.load(tmp_path)
    with pytest.raises(qg.QMetroError, match="path must name a file"):
        qg.load(3)


def test_a_newer_file_says_so(saved):
    edit(saved, lambda header, _: header.update(version=3, content=None))
    refused(saved, "version 3, newer")


def node(header, name):
    return next(node for node in header["content"]["graph"]["nodes"] if node["name"] == name)


def scale(arrays, name, factor):
    arrays[name] = arrays[name] * factor


DAMAGE = {
    "lose trace": lambda h, a: scale(a, h["content"]["channels"][0]["kraus"]["array"], 0.5),
    "gain trace": lambda h, a: scale(a, h["content"]["tensors"]["C0"][0], 2),
    "tensors of 'rho0'": lambda h, a: scale(a, h["content"]["tensors"]["rho0"][0], 2),
    "finite": lambda h, a: scale(a, h["content"]["tensors"]["measurement"][0], np.nan),
    "is missing": lambda h, a: a.pop("a0"),
    "pickled": lambda h, a: a.update(a0=np.array([{}])),
    "variables at 'C0'": lambda h, a: h["content"]["tensors"].pop("C0"),
    "lacks the entry 'seed'": lambda h, a: h["content"].pop("seed"),
    "history": lambda h, a: h["content"].update(qfi=7.0),
    "no wire": lambda h, a: h["content"]["graph"]["edges"].pop(),
    "unknown type": lambda h, a: node(h, "C0").update(type="oracle"),
    "kind must be": lambda h, a: node(h, "C0").update(kind="any"),
    "dimensions": lambda h, a: node(h, "C0").update(in_dims=[-2]),
    "one name": lambda h, a: node(h, "C0").update(name="rho0"),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_contents_are_validated(saved, message):
    edit(saved, DAMAGE[message])
    refused(saved, message)


def test_sizes_are_checked_before_reading(saved):
    with zipfile.ZipFile(saved) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}

    def put(data):
        with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in (members | {"a0.npy": data}).items():
                archive.writestr(name, content)

    claim = io.BytesIO()
    np.lib.format.write_array_header_1_0(claim, {"descr": "<c16", "fortran_order": False, "shape": (10**12,)})
    put(claim.getvalue())
    refused(saved, "size that it declares")
    put(bytes(2_000_000))
    previous = qg.set_memory_limit(1e6)
    try:
        refused(saved, "over the limit", qg.TooLargeError)
    finally:
        qg.set_memory_limit(previous)


def test_a_failed_write_leaves_the_old_file(saved, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(qg.FileAccessError, match="No space left"):
        small(5).save(saved)
    assert saved.read_bytes() == before and os.listdir(saved.parent) == [saved.name]


@pytest.mark.skipif(os.name != "posix", reason="modes, links and pipes")
def test_files_behave_like_those_from_open(saved, tmp_path):
    (tmp_path / "plain").write_text("")
    assert saved.stat().st_mode == (tmp_path / "plain").stat().st_mode
    saved.chmod(0o640)
    (tmp_path / "link").symlink_to(saved)
    small(5).save(tmp_path / "link")
    assert qg.load(saved).seed == 5 and stat.S_IMODE(saved.stat().st_mode) == 0o640
    os.mkfifo(tmp_path / "pipe")
    for path, message in [("pipe", "pipe"), ("no/folder", "no folder"), (".", "is a folder")]:
        with pytest.raises(qg.FileAccessError, match=message):
            small().save(tmp_path / path)


def test_a_checkpoint_path_must_be_free_or_of_its_kind(saved, tmp_path):
    path = tmp_path / "progress"
    assert Keeper(path, "run checkpoint").held is None and not path.exists()
    write_archive(path, "run checkpoint", {"step": np.int64(3)}, {"x": np.arange(2)})
    held = Keeper(path, "run checkpoint").held
    assert held.content == {"step": 3} and held.arrays["x"].tolist() == [0, 1]
    refused(path, "Repeat its call with checkpoint=")
    with pytest.raises(qg.FileFormatError, match="holds a saved 'result'"):
        Keeper(saved, "run checkpoint")


def form(node):
    """A node's type, and how each of its options is filled in."""

    def shape(value):
        if isinstance(value, tuple):
            return f"{'several' if len(value) > 1 else 'one'} {shape(value[0])}"
        if isinstance(value, qg.Channel):
            return next(iter(value._stored())) + " with memory" * (value.env_dim != (1, 1))
        return f"rank {value.ndim}" if isinstance(value, np.ndarray) else "set"

    options = ("value", "dvalue", "channel", "bond_dim", "memory_dim", "tie", "povm")
    filled = [f"{key}: {shape(value)}" for key in options if (value := getattr(node, key, None)) is not None]
    return type(node).__name__, *filled, *[node.kind for _ in range(getattr(node, "kind", "cptp") != "cptp")]


# The files in format1/ are never written again: every later release must open them as they are.


def test_a_result_of_format_1_opens_whole():
    result = qg.load(FORMAT_1 / "result.npz")
    nodes = result.strategy._freeze().nodes
    assert (len(nodes), len(set(map(form, nodes.values())))) == (158, 34)
    assert (result.qfi, result.seed, len(result.history)) == (83.15264579483254, 2**70 + 1, 708)
    assert (result.converged, result.stop_reason) == (True, "converged")
    assert (result.versions["qmetro-graph"], result.versions["numpy"]) == ("0.1.0", "2.4.6")
    assert pre_qfi(result.strategy, result._solution.tensors) == pytest.approx(result.qfi, rel=1e-9)


def test_the_checkpoint_of_a_scan_of_format_1_opens():
    scan = qg.load(FORMAT_1 / "scan-checkpoint.npz")
    assert (scan.seed, scan["n"].tolist(), scan[1].started_from) == (5, [1, 2], 0)
    np.testing.assert_allclose(scan["qfi"], [0.25, 0.510417], rtol=1e-5)


def test_the_checkpoint_of_a_run_of_format_1_resumes(tmp_path):
    path = tmp_path / "run.npz"
    path.write_bytes((FORMAT_1 / "run-checkpoint.npz").read_bytes())
    strategy = qg.strategies.adaptive(qg.channels.par_dephasing(0.75), 3, 2)
    result = qg.optimize(strategy, checkpoint=path, max_time=0)  # no time: all of it comes from the file
    assert (result.seed, result.converged) == (5, True)
    assert result.qfi == pytest.approx(0.70439, rel=1e-5)


def test_a_strategy_and_a_scan_of_format_1_open_whole():
    graph = qg.load(FORMAT_1 / "strategy.npz")._freeze()
    assert graph.edges == (("ρ", 0, "use", 0), ("use", 0, "later", 0)) and graph.nodes["ρ"].out_dims == (2, 3)
    np.testing.assert_allclose(graph.nodes["use"].channel.dchoi, qg.channels.par_amp_damping(0.75).dchoi)
    scan = qg.load(FORMAT_1 / "scan.npz")
    assert (scan.seed, scan["p"].tolist(), scan["n"].tolist()) == (5, [0.75, 0.75, 1.5, 1.5], [1, 2, 1, 2])
    np.testing.assert_allclose(scan["qfi"], [0.25, 0.510417, np.nan, np.nan], rtol=1e-6)
    np.testing.assert_allclose(scan["bound"], [0.25, 0.571429, np.nan, np.nan], rtol=1e-6)
    assert (scan[1].uses, scan[1].started_from) == (2, 0) and scan[2].note.startswith("build failed")

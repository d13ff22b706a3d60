"""A channel's other θ in a file."""

import json

import numpy as np
import pytest

import qmetro_graph as qg
from qmetro_graph import Channel, channels
from qmetro_graph._model.channel import require_channel
from qmetro_graph._storage.archive import fingerprint

from .families import LOWER, X, Y, Z, close, held, refusal


def damping(rate):
    return [np.diag([1, np.sqrt(1 - rate)]), np.sqrt(rate) * LOWER]


def in_turn(*uses):
    s = qg.Strategy()
    wire = s.state(2)
    for k, ch in enumerate(uses):
        wire = s.channel(ch, wire, name=str(k))
    s.measure(wire)
    return s


def reloaded(path, *uses):
    s = in_turn(*uses)
    s.save(path)
    loaded = qg.load(path)
    assert fingerprint(loaded._freeze()) == fingerprint(s._freeze())
    return [held(loaded, str(k))["channel"] for k in range(len(uses))]


@pytest.fixture(scope="module")
def every_kind():
    evolution = Channel.from_lindblad(X, [0.3 * LOWER], dH=Y, djumps=[0.1 * Z], t=1)
    table = Channel.from_function(damping, 0.3)._tabulated(-0.1, 0.2)
    edge = Channel.from_function(lambda x: damping(np.tanh(x)), 0)._tabulated(0, 0.2)
    return [
        channels.per_amp_damping(0.6).at(0.3),
        0.3 * table.at(0.05) + 0.7 * evolution @ channels.signal(Y),
        require_channel(0.9 * edge, "node", repair=0.2),
    ]


def test_a_loaded_channel_keeps_its_range(tmp_path, every_kind):
    for ch, loaded in zip(every_kind, reloaded(tmp_path / "s", *every_kind), strict=True):
        close(loaded.at(0.1).choi, ch.at(0.1).choi)
        close(loaded.at(0.1).dchoi, ch.at(0.1).dchoi)


def test_equal_arrays_with_other_ranges_stay_apart_and_hash_alike(tmp_path):
    ch = channels.par_dephasing(0.8)
    point = Channel.from_kraus(ch.kraus, ch.dkraus)
    assert fingerprint(in_turn(ch, point)._freeze()) == fingerprint(in_turn(point, point)._freeze())
    first, second = reloaded(tmp_path / "s", ch, point)
    close(first.at(1).choi, ch.at(1).choi)
    assert "known at one θ only" in refusal(lambda: second.at(1), qg.ArgumentError)


def test_a_function_is_neither_saved_nor_called(tmp_path):
    calls = []
    ch = Channel.from_function(lambda x: calls.append(x) or damping(0.3 + x**2), 0)
    calls.clear()
    loaded, fixed = reloaded(tmp_path / "s", ch, Channel.from_kraus(ch.kraus))
    assert not calls and not loaded._is_constant and fixed._is_constant
    assert "left out on saving" in refusal(lambda: loaded.at(0.1), qg.ArgumentError)


def test_a_long_product_is_saved(tmp_path):
    ch = turn = channels.signal(Y)
    for _ in range(1100):
        ch = turn @ ch
    close(reloaded(tmp_path / "s", ch)[0]._value_at(0.01), turn._value_at(11.01), 1e-10)


def change(kind, place, value):
    return lambda steps, arrays: steps[kind].__setitem__(place, value)


def scale(kind, place, factor):
    return lambda steps, arrays: arrays.update({steps[kind][place]: factor * arrays[steps[kind][place]]})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (change("signal", 0, "oracle"), "unknown kind"),
        (change("signal", 1, [2, -2]), "positive integers"),
        (change("signal", 2, "far"), "no finite number"),
        (change("signal", 2, 0.5), "do not give the channel"),
        (change("signal", 4, "gone"), "missing"),
        (change("product", 3, [0, 99]), "no earlier step"),
        (change("product", 3, [0]), "incomplete"),
        (change("product", 4, "om,im->oi"), "no valid 'product'"),
        (change("product", 5, [["i", 2], ["m", 10**9], ["o", 2]]), "no valid 'product'"),
        (change("multiple", 4, -0.3), "no valid 'multiple'"),
        (scale("signal", 4, 1j), "no valid 'signal'"),
        (scale("signal", 4, 2), "do not give the channel"),
        (scale("lindblad", 5, 1j), "no valid 'lindblad'"),
        (scale("table", 4, -1), "no valid 'table'"),
        (scale("table", 5, 1.1), "no valid 'table'"),
    ],
)
def test_damaged_steps_are_refused(tmp_path, every_kind, damage, message):
    path = tmp_path / "s.npz"
    in_turn(*every_kind).save(path)
    with np.load(path) as file:
        arrays = dict(file)
    header = json.loads(arrays["header"].item())
    steps = [step for record in header["content"]["channels"] for step in record["steps"]]
    damage({step[0]: step for step in reversed(steps)}, arrays)
    np.savez(path, **arrays | {"header": json.dumps(header)})
    assert message in refusal(lambda: qg.load(path), qg.FileFormatError)

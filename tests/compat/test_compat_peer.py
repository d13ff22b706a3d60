"""compat against answers recorded from QMetro++ 1.1.2, by `compare_peer.py --record`."""

import json
import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from benchmarks import compare_peer, compat_calls

THEIRS = json.loads(Path(__file__).with_name("peer_answers.json").read_text())
CALLS = {
    f"{kind}-{k}": (kind, line) for kind, lines in compat_calls.CALLS.items() for k, line in enumerate(lines)
}


def test_every_name_has_the_peers_signature():
    ours = compat_calls.interface(compare_peer.OURS)
    assert compare_peer.interface_differences(THEIRS["interface"], ours) == []
    assert len(compare_peer.interface_differences(THEIRS["interface"], ours | {"hc": "(y)"})) == 1


@pytest.mark.parametrize(("kind", "line"), CALLS.values(), ids=CALLS)
def test_a_call_gives_the_peers_answer(kind, line, seeded_search):
    ours = compat_calls.call(compare_peer.OURS, line)
    assert compare_peer.call_difference(kind, THEIRS["calls"][line], ours) is None, line


@pytest.mark.parametrize(
    "other", [(1.9, [1j]), (2.0, [-1j]), (2.0, (1j,)), (2.0, [1j, 1j]), (float("nan"), [1j])]
)
def test_the_comparison_notices_a_difference(other):
    theirs = compat_calls.plain((2.0, [1j]))
    for kind in compat_calls.CALLS:
        assert compare_peer.call_difference(kind, theirs, compat_calls.plain(other))

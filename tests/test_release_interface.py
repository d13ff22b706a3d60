"""A program or a shell script written for a release still finds all that it calls."""

import json

import pytest
from release import FORMAT_1, FORMAT_2
from release.command import command_interface
from release.interface import breaks, parameters, python_interface


def broken(name, current):
    records = (json.loads((folder / f"{name}.json").read_text()) for folder in (FORMAT_1, FORMAT_2))
    return [fault for record in records for fault in breaks(record, current)]


def test_the_public_names_have_only_grown():
    assert broken("python", python_interface()) == []


def test_the_command_has_only_grown(tmp_path):
    assert broken("command", command_interface(tmp_path)) == []


@pytest.mark.parametrize(
    ("old", "new", "is_safe"),
    [
        (lambda a, b=1: 0, lambda a, b=1, c=2, *, d=3: 0, True),
        (lambda a, *, b: 0, lambda a=0, b=1: 0, True),
        (lambda a, /: 0, lambda b: 0, True),
        (lambda *, a=1, b=2: 0, lambda *, b=2, a=1, **more: 0, True),
        (lambda a, b=1: 0, lambda a: 0, False),
        (lambda a, b=1: 0, lambda a, c=1: 0, False),
        (lambda a, b=1: 0, lambda a, b=2: 0, False),
        (lambda a, b=1: 0, lambda a, b: 0, False),
        (lambda a, b=1: 0, lambda a, *, b=1: 0, False),
        (lambda a, b=1: 0, lambda a, c=0, b=1: 0, False),
        (lambda a: 0, lambda a, /: 0, False),
        (lambda a: 0, lambda a, *, b: 0, False),
        (lambda *rest: 0, lambda a=0, *rest: 0, False),
        (lambda **more: 0, lambda: 0, False),
    ],
)
def test_a_signature_may_grow_and_not_otherwise_change(old, new, is_safe):
    before, after = ({"f": {"parameters": parameters(function)}} for function in (old, new))
    assert (breaks(before, after) == []) == is_safe


def test_a_lost_name_base_or_exit_status_is_a_break():
    before = {"E": {"is": ["class", "ValueError"]}, "show": {"exit status": 1}}
    assert not breaks(before, before | {"E": {"is": ["class", "KeyError", "ValueError"]}, "new": {}})
    assert len(breaks(before, {"E": {"is": ["class"]}, "show": {"exit status": 2}})) == 2
    assert len(breaks(before, {})) == 2

"""The command's options, JSON keys and exit statuses, as entries that `interface.breaks` compares."""

import contextlib
import io
import json
import re
import runpy
import sys
from unittest import mock

import numpy as np

import qmetro_graph as qg

_NOISE = "par_amp_damping -p 0.75"
_LINES = (
    f"optimize {_NOISE} -n 2 --out result.npz",
    "optimize strategy.npz --no-bound",
    f"bound {_NOISE} -n 2",
    f"bound {_NOISE} --asymptotic",
    "bound correlated_dephasing -p 0.75 -c -0.5 -n 2",
    "bound strategy.npz",
    f"exact {_NOISE} -n 2",
    "scan par_dephasing -p 0.75,0.9 -n 1:2 --out scan.npz",
    "show result.npz",
    "show strategy.npz",
    "show scan.npz",
    "show missing.npz",
    f"bound {_NOISE}",
    *(f"bound {name} -p 0.75 -n 1" for name in ("per_dephasing", "per_amp_damping", "depolarization")),
    f"optimize {_NOISE} -n 2 --shots 100",
    f"optimize {_NOISE} -n 2 --prior 0.3",
    f"optimize {_NOISE} -n 3 --strategy parallel --mps-bond-dim auto --sld-bond-dim auto",
    "optimize field.npz -n 1 --ancilla-dim 2 --weight x=1,z=2 --cost sld",
    f"bound {_NOISE} -n 2,1000",
    "bound erasure -p 0.9 -n 2",
    "bound field.npz -n 1,2",
    f"exact {_NOISE} -n 1 --prior uniform:-0.5,0.5",
    f"exact {_NOISE} -n 2 --strategy switch",
    "exact photon_loss --eta 0.8 --cutoff 3 --mean 1",
    "exact field.npz --cost nagaoka-hayashi",
    "scan par_dephasing -p 0.9 -n 1:2 --prior 0.3",
)


def _run(line):
    out = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["qmetro-graph", *line.split()]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        try:
            runpy.run_module("qmetro_graph", run_name="__main__")
        except SystemExit as stop:
            return stop.code, out.getvalue()
    return 0, out.getvalue()


def _options(command):
    for usage in re.findall(r"^  (-\S+(?: \S+)*)", _run(f"{command} --help")[1], re.MULTILINE):
        words = usage.replace(", ", " ").split()
        choices = re.search(r"\{(.*?)\}", usage)
        traits = ["a switch"] if words[-1].startswith("-") else ["followed by a value"]
        traits += ["followed by several"] * ("..." in usage) + (choices[1].split(",") if choices else [])
        yield from ((f"{command} {word}".strip(), {"is": traits}) for word in words if word.startswith("-"))


def _keys(path, value):
    """The type at each path of a JSON value. A null may become anything."""
    yield path, {"is": [] if value is None else [type(value).__name__]}
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _keys(f"{path}.{key}", item)
    elif isinstance(value, list) and value:
        yield from _keys(f"{path}[0]", value[0])


def command_interface(folder):
    entries = {}
    for command in ("", "optimize", "bound", "exact", "scan", "show"):
        entries.update(_options(command))
    with contextlib.chdir(folder):
        qg.strategies.adaptive(qg.channels.par_dephasing(0.75), 2).save("strategy.npz")
        kraus = qg.channels.par_amp_damping(0.75).kraus
        np.savez("field.npz", kraus=kraus, generator_x=[[0, 1], [1, 0]], generator_z=np.diag([1, -1]))
        for line in _LINES:
            status, text = _run(f"{line} --json")
            entries[line] = {"exit status": status}
            entries.update(_keys(f"{line}: json", json.loads(text)) if text else ())
    return entries

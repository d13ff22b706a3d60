"""Run the same calls on QMetro++ and on qmetro_graph.compat, and compare names, signatures, shapes, values.

    python benchmarks/compare_peer.py

It exits with 1 if they differ in a way that docs/qmetro.md does not list.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parent.parent)

from benchmarks import compat_calls
from benchmarks.peer import peer_python

OURS = "qmetro_graph.compat"
TOLERANCES = {"algebra": 1e-9, "programs": 1e-3, "searches": 1e-3}  # relative to an array's largest entry
# The insides of the peer's own see-saw.
NOT_OFFERED = tuple(
    f"iss_opt.{name}." for name in ("artnoise", "consts", "iss_config", "iss_warnings", "optimize")
)


def interface_differences(theirs: dict[str, str], ours: dict[str, str]) -> list[str]:
    """The peer's names that are missing here, or have another signature."""
    return [
        f"{name}{signature}: " + (f"here {ours[name]}" if name in ours else "missing")
        for name, signature in theirs.items()
        if ours.get(name) != signature and not name.startswith(NOT_OFFERED)
    ]


def _array(data: dict[str, Any]) -> Any:
    real, *imaginary = (np.array(part, dtype=complex) for part in data["entries"])
    return real + 1j * sum(imaginary)


def difference(theirs: Any, ours: Any, tolerance: float) -> str | None:
    """Where two results of `compat_calls.plain` first differ; None if they agree."""
    if theirs == ours:
        return None
    if isinstance(theirs, dict) and isinstance(ours, dict) and theirs.keys() == ours.keys():
        if "shape" in theirs:
            if theirs["shape"] != ours["shape"]:
                return f"shape {theirs['shape']} there, {ours['shape']} here"
            a, b = _array(theirs), _array(ours)
            scale = np.abs(a[np.isfinite(a)]).max(initial=1e-2)
            close = np.isclose(a, b, rtol=0, atol=tolerance * scale)
            return None if close.all() else f"{a[~close][0]:.8g} there, {b[~close][0]:.8g} here"
        (left,), (right,) = theirs.values(), ours.values()
        if isinstance(left, list) and len(left) == len(right):
            found = (difference(a, b, tolerance) for a, b in zip(left, right, strict=True))
            return next((f"[{k}] {text}" for k, text in enumerate(found) if text), None)
    return f"{str(theirs)[:100]} there, {str(ours)[:100]} here"


def call_difference(kind: str, theirs: Any, ours: Any) -> str | None:
    """The same, but a search may find a larger QFI than the peer's did."""
    searched = kind == "searches" and "tuple" in theirs and "tuple" in ours
    if searched and _array(ours["tuple"][0]).real > _array(theirs["tuple"][0]).real:
        ours = {"tuple": [theirs["tuple"][0], *ours["tuple"][1:]]}
    return difference(theirs, ours, TOLERANCES[kind])


def run_peer() -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "peer.json"
        command = [peer_python(), "-I", compat_calls.__file__, "qmetro", out]
        if subprocess.run(command, capture_output=True).returncode:  # its tracebacks would quote its source
            raise SystemExit("The calls could not be run on the peer. Check that it imports.")
        return json.loads(out.read_text())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--record", type=Path, help="also write the peer's answers to this file")
    parser.add_argument("--recorded", type=Path, help="take the peer's answers from this file")
    options = parser.parse_args()
    theirs = json.loads(options.recorded.read_text()) if options.recorded else run_peer()
    if options.record:
        options.record.write_text(json.dumps(theirs, separators=(",", ":")) + "\n")

    problems = interface_differences(theirs["interface"], compat_calls.interface(OURS))
    left_out = sum(name.startswith(NOT_OFFERED) for name in theirs["interface"])
    print(f"names: {len(theirs['interface'])}, {left_out} left out on purpose, {len(problems)} differ")
    for kind, lines in compat_calls.CALLS.items():
        before = len(problems)
        for line in lines:
            answers = theirs["calls"][line], compat_calls.call(OURS, line)
            if text := call_difference(kind, *answers):
                problems.append(f"{line}\n    {text}")
            elif kind == "searches":
                there, here = (_array(answer["tuple"][0]).real[0] for answer in answers)
                print(f"  {there:9.5f} there {here:9.5f} here  {line[:70]}")
        print(f"{kind}: {len(lines)} lines of calls, {len(problems) - before} differ")
    print(*problems, sep="\n")
    return bool(problems)


if __name__ == "__main__":
    sys.exit(main())

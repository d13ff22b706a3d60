"""What a command found, printed as text or JSON and written to `--out`."""

import json
import math
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from qmetro_graph._storage.files import as_path, atomic_write, quoted, require_writable

from .parser import UsageError

FAILED, USAGE, INTERRUPTED = 1, 2, 130
PICTURES = (".png", ".pdf", ".svg")

Writer: TypeAlias = Callable[[str], object]

# The endings that name a format, and those among them that each command writes.
_FORMATS = {
    "optimize": (".npz", ".json"),
    "bound": (".csv", ".npz", ".json"),
    "exact": (".npz", ".json"),
    "scan": (".npz", ".csv", ".json"),
    "show": (*PICTURES, ".dot", ".csv", ".json"),
}
# No command writes these, and a file of another format under such a name would pass for one.
_FOREIGN = (
    ".eps .ps .jpg .jpeg .gif .tif .tiff .webp .pgf .tex .html .gv .xls .xlsx .ods .tsv .parquet .xml .yaml "
    ".yml .toml .npy .pkl .pickle .mat .h5 .hdf5 .nc .gz .bz2 .xz"
)
_ENDINGS = set(_FOREIGN.split()).union(*_FORMATS.values())


@dataclass(frozen=True, eq=False)
class Report:
    """`writers` has a function for each ending but ".json"; that under "" takes endings of no format."""

    text: str
    data: Mapping[str, Any]
    writers: Mapping[str, Writer] = field(default_factory=dict)
    status: int = 0


def _ending(path: str) -> str:
    ending = Path(path).suffix.lower()
    return ending if ending in _ENDINGS else ""


def _same_file(a: Path, b: Path) -> bool:
    """Also where names ignore their letter case, as on Windows and macOS."""
    try:
        return a.samefile(b)
    except OSError:  # One of them is yet to be written.
        return os.path.normcase(os.path.realpath(a)) == os.path.normcase(os.path.realpath(b))


def check_out(args: Namespace) -> None:
    """Find out before the work starts that its result could not be written, or would destroy an input."""
    if args.out is None:
        return
    if _ending(args.out) not in ("", *_FORMATS[args.command]):
        raise UsageError(
            f"{args.command} cannot write {_ending(args.out)}; use {', '.join(_FORMATS[args.command])}"
        )
    for option, role in (("source", "input"), ("prior", "prior"), ("checkpoint", "checkpoint")):
        other = getattr(args, option, None)
        if other and _same_file(as_path(args.out), as_path(other)):
            raise UsageError(f"--out {quoted(args.out)} would replace the {role}; choose another name")
    require_writable(args.out)


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null."""
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_text(path: str, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode(errors="backslashreplace"))


def _write(report: Report, path: str, as_json: str) -> None:
    ending = _ending(path)
    if ending in report.writers:
        report.writers[ending](path)
    elif ending in ("", ".json"):
        write_text(path, as_json + "\n")
    else:
        raise UsageError(f"this cannot be written as {ending}; use {', '.join([*report.writers, '.json'])}")


def deliver(report: Report, args: Namespace) -> None:
    """Write the file and print; if either fails, the other still happens."""
    as_json = json.dumps(_strict(report.data), allow_nan=False, indent=2)
    try:
        if args.out is not None:
            _write(report, args.out, as_json)
    finally:
        print(as_json if args.json else report.text, file=sys.stdout, flush=True)

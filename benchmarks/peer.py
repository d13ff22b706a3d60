"""The packages that the benchmarks compare with, each in a virtual environment of its own."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
VERSION, TNQMETRO = "1.1.2", "1.1.0"
RELEASED = "a22bd127efcaf4233f29979a251f517d6b0a19cb"  # this package's first release


class _Other(NamedTuple):
    """`mark` is the version, or the commit, that an installation must have."""

    distribution: str
    mark: str
    pip: tuple[str, ...]

    def is_in(self, python: Path) -> bool:
        if not python.is_file():
            return False
        ask = (
            f"from importlib.metadata import distribution; d = distribution({self.distribution!r}); "
            "print(d.version, d.read_text('direct_url.json'))"
        )
        answer = subprocess.run([python, "-I", "-c", ask], capture_output=True, text=True).stdout
        return self.mark in answer.replace('"', " ").split()


OTHERS = {
    "peer": _Other("qmetro", VERSION, (f"qmetro=={VERSION}",)),
    "tnqmetro": _Other("tnqmetro", TNQMETRO, (f"tnqmetro=={TNQMETRO}",)),
    # On today's libraries, so that a ratio measures this package alone.
    "released": _Other(
        "qmetro-graph", RELEASED, ("-c", str(ROOT / "constraints.txt"), f"git+{ROOT.as_uri()}@{RELEASED}")
    ),
}


def peer_python(side: str = "peer") -> Path:
    """An interpreter that can import QMetro++, or another of `OTHERS`.

    It is the one that QMETRO_<SIDE>_PYTHON names, if that is set. Otherwise the first call installs the
    package into `.venv-<side>` at the root of the checkout.
    """
    other, variable, venv = OTHERS[side], f"QMETRO_{side.upper()}_PYTHON", ROOT / f".venv-{side}"
    what = f"{other.distribution} {other.mark[:7]}"
    if named := os.environ.get(variable):
        python = Path(named).expanduser().absolute()  # not resolve(): a venv's python is a symlink out of it
        if not other.is_in(python):
            raise SystemExit(
                f"{variable} is {named!r}, which is not a Python with {what}. "
                f"Correct it, or unset it to install that into {venv}."
            )
        return python
    python = venv / "bin" / "python"
    if not other.is_in(python):
        print(f"Installing {what} into {venv}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", "--clear", venv], check=True)
        if subprocess.run([python, "-I", "-m", "pip", "install", "-q", *other.pip]).returncode:
            needs = "a clone with its whole history" if side == "released" else "a package index"
            raise SystemExit(f"Could not install {what}, which needs {needs}. Or run with --side ours.")
    return python

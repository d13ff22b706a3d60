"""QMetro++, the package that the benchmarks compare with, in a virtual environment of its own."""

import os
import subprocess
import sys
from pathlib import Path

VERSION = "1.1.2"
_VENV = Path(__file__).resolve().parent.parent / ".venv-peer"


def _has_peer(python: Path) -> bool:
    if not python.is_file():
        return False
    ask = "from importlib.metadata import version; print(version('qmetro'))"
    return subprocess.run([python, "-c", ask], capture_output=True, text=True).stdout.strip() == VERSION


def peer_python() -> Path:
    """An interpreter that can import the peer.

    It is the one that QMETRO_PEER_PYTHON names, if that is set. Otherwise the first call installs the peer
    into `.venv-peer` at the root of the checkout.
    """
    if named := os.environ.get("QMETRO_PEER_PYTHON"):
        python = Path(named).expanduser().absolute()  # not resolve(): a venv's python is a symlink out of it
        if not _has_peer(python):
            raise SystemExit(
                f"QMETRO_PEER_PYTHON is {named!r}, which is not a Python with qmetro {VERSION}. "
                f"Correct it, or unset it to install the peer into {_VENV}."
            )
        return python
    python = _VENV / "bin" / "python"
    if not _has_peer(python):
        print(f"Installing qmetro {VERSION} into {_VENV}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", _VENV], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", f"qmetro=={VERSION}"], check=True)
    return python

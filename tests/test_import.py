"""Importing the package stays light, and works from any clone."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest


def test_import_loads_no_heavy_library():
    code = "import sys, qmetro_graph; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = set(done.stdout.split())
    assert "qmetro_graph" in loaded
    assert not loaded & {"cvxpy", "matplotlib", "numba"}


def test_a_clone_without_symbolic_links_runs(tmp_path):
    root, skipped = Path(__file__).parents[1], shutil.ignore_patterns("__pycache__", "compiler", "solvers")
    for name in ("qmetro_graph", "compiler", "solvers"):
        shutil.copytree(root / name, tmp_path / name, ignore=skipped)
    for name in ("compiler", "solvers"):
        (tmp_path / "qmetro_graph" / name).write_text(f"../{name}")
    code = "import qmetro_graph as q; print(q.bounds.adaptive(q.channels.par_dephasing(1), 1)[0], q.__file__)"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    value, file = done.stdout.strip().split(maxsplit=1)
    assert float(value) == pytest.approx(1) and Path(file).parent.samefile(tmp_path / "qmetro_graph")

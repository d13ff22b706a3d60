"""Importing the package stays light."""

import subprocess
import sys


def test_import_loads_no_heavy_library():
    code = "import sys, qmetro_graph; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = set(done.stdout.split())
    assert "qmetro_graph" in loaded
    assert not loaded & {"cvxpy", "matplotlib", "numba"}

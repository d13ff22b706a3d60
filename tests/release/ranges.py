"""Files of format version 2: `PYTHONPATH=tests python -m release.ranges NEW_FOLDER` writes them."""

import json
import sys
from pathlib import Path

import numpy as np
from scipy import stats

import qmetro_graph as qg

from .__main__ import Interrupting

QUICK = {"seed": 1, "restarts": 3, "tol": 1e-3}
DELTA = 0.05


def lindblad():
    hamiltonian, jump = np.array([[0, 0.2j], [-0.2j, 0.1]]), np.array([[0, 0.4], [0.1j, 0]])
    return qg.Channel.from_lindblad(hamiltonian, [jump], dH=np.diag([0.5, -0.5]), t=1)


def function():
    return qg.Channel.from_function(
        lambda p: [np.diag([1, np.sqrt(1 - p)]), [[0, 1j * np.sqrt(p)], [0, 0]]], 0.3
    )


def memory():
    return qg.strategies.adaptive(qg.channels.correlated_dephasing(0.9, 0.5), 3)


CALLS = {
    "shots": (lambda: qg.strategies.adaptive(lindblad(), 3, 2), {"shots": 200}),
    "shots-mpo": (
        lambda: qg.strategies.parallel(qg.channels.par_amp_damping(0.8), 3, 1, 2, 2),
        {"shots": 500},
    ),
    "prior-function": (lambda: qg.strategies.adaptive(function(), 2), {"prior": stats.beta(3, 5, loc=-0.3)}),
    "prior-values": (memory, {"prior": ([-0.3, 0.1, 0.4], [1, 2, 1])}),
}


def record(result):
    """What a result says, and what it makes of the counts that `DELTA` gives on average."""
    m = result.measurement()
    counts = np.round(1000 * m.probabilities_at(DELTA))
    numbers = [
        result.qfi,
        result.cost,
        result.shots or 0,
        *result.history[-3:],
        *m.estimator,
        *m.estimate(counts),
    ]
    return [float(number) for number in numbers]


def scan(**options):
    return qg.scan(
        lambda n: qg.strategies.parallel(lindblad(), n), {"n": [1, 2]}, prior=stats.norm(0, 0.3), **options
    )


def main(folder):
    folder.mkdir(exist_ok=True)
    manifest = {}
    for name, (build, aim) in CALLS.items():
        whole = Interrupting()
        result = qg.optimize(
            build(), checkpoint=folder / f"{name}.finished.npz", executor=whole, **aim, **QUICK
        )
        result.save(folder / f"{name}.result.npz")
        cut = Interrupting(whole.count - 1)
        qg.optimize(build(), checkpoint=folder / f"{name}.cut.npz", executor=cut, **aim, **QUICK)
        manifest[name] = record(result)
    table = scan(checkpoint=folder / "scan-checkpoint.npz")
    table.save(folder / "scan.npz")
    manifest["scan"] = [table[column].tolist() for column in ("cost", "cost_bound")]
    (folder / "manifest.json").write_text(json.dumps(manifest) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

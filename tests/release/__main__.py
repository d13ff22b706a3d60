"""Freeze the installed release: `PYTHONPATH=tests python -m release NEW_FOLDER`.

With `--interfaces` before the folder, only its Python and command interfaces are recorded.
"""

import json
import math
import shutil
import sys
import tempfile
import warnings
from concurrent.futures import Executor, Future
from pathlib import Path

import qmetro_graph as qg

from .calls import RUNS, SCANS
from .command import command_interface
from .interface import python_interface
from .records import result_record, scan_record


class Interrupting(Executor):
    """Runs tasks in this process, and meets Ctrl-C after `limit` of them."""

    def __init__(self, limit=math.inf):
        self.limit, self.count = limit, 0

    def submit(self, function, /, *args, **kwargs):
        future = Future()
        self.count += 1
        if self.count > self.limit:
            future.set_exception(KeyboardInterrupt())
        else:
            future.set_result(function(*args, **kwargs))
        return future


def freeze_run(folder, name, run):
    strategy, whole = run.build(), Interrupting()
    options = run.options | {"init": run.init(folder)}
    strategy.save(folder / f"{name}.strategy.npz")
    result = qg.optimize(strategy, checkpoint=folder / f"{name}.finished.npz", executor=whole, **options)
    bound = result.bound
    result.save(folder / f"{name}.result.npz")
    held = {"finished": result.qfi}
    for cut, share in run.cuts.items():
        path, executor = folder / f"{name}.{cut}.npz", Interrupting(round(share * whole.count))
        stopped = qg.optimize(strategy, checkpoint=path, executor=executor, **options | {"seed": result.seed})
        assert stopped.stop_reason == "interrupted"
        with tempfile.TemporaryDirectory() as scratch:
            resumed = qg.optimize(strategy, checkpoint=shutil.copy(path, scratch), max_time=0, **options)
        held[cut] = resumed.qfi if share else 0.0
    return {"options": run.options, "result": result_record(result), "bound": bound, "held": held}


def freeze_scan(folder, name, build, grid, options):
    paths = {stage: folder / f"{name}.scan-{stage}.npz" for stage in ("saved", "finished", "cut")}
    scan = qg.scan(build, grid, checkpoint=paths["finished"], **options)
    scan.save(paths["saved"])
    with warnings.catch_warnings(action="ignore"):
        qg.scan(build, grid, checkpoint=paths["cut"], executor=Interrupting(len(scan) - 2), **options)
    tables = {stage: scan_record(qg.load(path)) for stage, path in paths.items()}
    return {"grid": grid, "options": options, "tables": tables}


def main(folder):
    folder.mkdir()
    manifest = {
        "runs": {name: freeze_run(folder, name, run) for name, run in RUNS.items()},
        "scans": {name: freeze_scan(folder, name, *call) for name, call in SCANS.items()},
    }
    (folder / "manifest.json").write_text(json.dumps(manifest, indent=1) + "\n")
    freeze_interfaces(folder)


def freeze_interfaces(folder):
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        interfaces = {"python": python_interface(), "command": command_interface(Path(scratch))}
    for entry in interfaces["python"].values():  # a constructor's optional private fields are no promise
        if "parameters" in entry:
            entry["parameters"] = [p for p in entry["parameters"] if len(p) == 2 or p[0][0] != "_"]
    for name, entries in interfaces.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in entries.items())
        with open(folder / f"{name}.json", "x") as record:
            record.write(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    (freeze_interfaces if sys.argv[1] == "--interfaces" else main)(Path(sys.argv[-1]))

"""Strategies, results and scans as the contents of a file."""

import math
from collections.abc import Mapping
from typing import Any

from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.solution import Solution
from qmetro_graph._result import Result
from qmetro_graph._scan.table import MEASURED, Scan, ScanRow
from qmetro_graph._strategy import Strategy

from .archive import library_versions, load_archive, write_archive
from .files import FileFormatError, PathLike, quoted
from .graphs import Packer, Unpacker, entry
from .npz import decoding
from .validate import check_nodes, check_solution

SCAN_CHECKPOINT = "scan checkpoint"

_NONE = type(None)


def save(obj: Result | Strategy | Scan, path: PathLike) -> None:
    """Write a result, a strategy or a scan to exactly `path`, atomically, replacing any file there."""
    packer = Packer()
    if isinstance(obj, Result):
        kind, content = "result", _pack_result(obj, packer)
    elif isinstance(obj, Strategy):
        kind, content = "strategy", {"graph": packer.graph(obj._freeze())}
    elif isinstance(obj, Scan):
        kind, content = "scan", pack_scan(obj, packer)
    else:
        raise ArgumentError(f"only a Result, a Strategy or a Scan can be saved; got a {type(obj).__name__}")
    write_archive(path, kind, content | {"channels": packer.channels}, packer.arrays)


def load(path: PathLike) -> Any:
    """Read the `Result`, `Strategy` or `Scan` that was saved at `path`, bit for bit.

    A scan's checkpoint gives the `Scan` so far. Nothing is unpickled, so a file cannot run code.

    Raises:
        QMetroError: If the file is missing, cut short, damaged, not ours, of a newer format, or too large
            for the memory limit. The file is never changed.
    """
    archive = load_archive(path)
    if archive.kind not in ("result", "strategy", "scan", SCAN_CHECKPOINT):
        resume = "Repeat its call with checkpoint=, or its command with --checkpoint, to get the result"
        cure = resume if "checkpoint" in archive.kind else "Upgrade qmetro-graph"
        raise FileFormatError(f"{quoted(path)} holds a {archive.kind!r}, which load does not open. {cure}.")
    with decoding(path):
        unpacker = Unpacker(archive.content, archive.arrays)
        if archive.kind == "result":
            return _unpack_result(archive.content, unpacker)
        if archive.kind != "strategy":
            return unpack_scan(archive.content, unpacker)
        graph = unpacker.graph(archive.content["graph"])
        check_nodes(graph)  # Not the wiring: the strategy may be unfinished.
        return Strategy._from_graph(graph)


def _pack_number(value: float) -> float | str:
    """JSON has no NaN or infinity, so these are spelt as text."""
    return float(value) if math.isfinite(value) else str(float(value))


def _unpack_number(value: object) -> float:
    if isinstance(value, str | int | float) and (
        type(value) in (int, float) or value in ("nan", "inf", "-inf")
    ):
        return float(value)
    raise ValueError(f"{value!r} stands where a number belongs")


def _pack_result(result: Result, packer: Packer) -> dict[str, Any]:
    solution = result._solution
    return {
        "graph": packer.graph(solution.graph),
        "tensors": packer.tensors(solution.tensors),
        "qfi": _pack_number(solution.qfi),
        "history": [_pack_number(value) for value in solution.history],
        "converged": bool(solution.converged),
        "stop_reason": solution.stop_reason,
        "seed": hex(solution.seed),  # As a JSON number, other readers would round it and Python cap it.
        "seconds": _pack_number(solution.seconds),
        # Both are cached on the result: saving starts no solver, and saving again keeps the first versions.
        "bound": _pack_number(vars(result).get("bound", math.nan)),
        "versions": vars(result).get("versions") or library_versions(),
    }


def _unpack_result(record: Mapping[str, Any], unpacker: Unpacker) -> Result:
    solution = Solution(
        graph=unpacker.graph(record["graph"]),
        tensors=unpacker.tensors(record),
        qfi=_unpack_number(record["qfi"]),
        history=tuple(map(_unpack_number, entry(record, "history", list))),
        converged=entry(record, "converged", bool),
        stop_reason=entry(record, "stop_reason", str),
        seed=int(entry(record, "seed", str), 16),
        seconds=_unpack_number(record["seconds"]),
    )
    check_solution(solution)
    versions = entry(record, "versions", dict)
    result = Result(solution)
    vars(result)["versions"] = {library: entry(versions, library, str) for library in versions}
    if not math.isnan(bound := _unpack_number(record["bound"])):
        vars(result)["bound"] = bound
    return result


def pack_scan(scan: Scan, packer: Packer) -> dict[str, Any]:
    rows = [
        {
            "params": dict(row.params),
            "uses": row.uses,
            "result": None if row.result is None else _pack_result(row.result, packer),
            "bound": _pack_number(row.bound),
            "seconds": _pack_number(row.seconds),
            "note": row.note,
            "started_from": row.started_from,
        }
        for row in scan.rows
    ]
    return {"parameters": list(scan.parameters), "seed": hex(scan.seed), "rows": rows}


def unpack_scan(content: Mapping[str, Any], unpacker: Unpacker) -> Scan:
    names = tuple(entry(content, "parameters", list))
    if len(set(names + MEASURED)) != len(names + MEASURED):
        raise ValueError("two columns have one name")
    rows = tuple(
        ScanRow(
            params={name: entry(row["params"], name, float, int, str, bool, _NONE) for name in names},
            uses=entry(row, "uses", int),
            result=None if row["result"] is None else _unpack_result(row["result"], unpacker),
            bound=_unpack_number(row["bound"]),
            seconds=_unpack_number(row["seconds"]),
            note=entry(row, "note", str),
            started_from=entry(row, "started_from", int, _NONE),
        )
        for row in entry(content, "rows", list)
    )
    if not rows or not all(0 <= (row.started_from or 0) < len(rows) for row in rows):
        raise ValueError("rows of the scan are missing")
    return Scan(names, rows, int(entry(content, "seed", str), 16))

"""Strategies, results and scans as the contents of a file."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qmetro_graph._model.graph import Graph
from qmetro_graph._model.parameters import THETA
from qmetro_graph._model.prior import Prior
from qmetro_graph._model.solution import Agreement, Solution
from qmetro_graph._model.table import MEASURED, Row, Table

from .archive import library_versions, load_archive, write_archive
from .files import FileFormatError, PathLike, quoted
from .graphs import Packer, Unpacker, entry
from .npz import decoding
from .validate import check_nodes, check_solution

SCAN_CHECKPOINT = "scan checkpoint"

_NONE = type(None)


def save(held: Graph | Solution | Table, path: PathLike) -> None:
    """Write to exactly `path`, atomically, replacing any file there."""
    packer = Packer()
    if isinstance(held, Solution):
        kind, content = "result", _pack_result(held, packer) | version_of([held])
    elif isinstance(held, Graph):
        kind, content = "strategy", {"graph": packer.graph(held)} | version_of([held])
    else:
        kind, content = "scan", pack_scan(held, packer)
    write_archive(path, kind, content | {"channels": packer.channels}, packer.arrays)


def load(path: PathLike) -> Graph | Solution | Table:
    """What `save` wrote, bit for bit; or the table so far, from a scan's checkpoint."""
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
        return graph


def version_of(held: Iterable[Graph | Solution]) -> dict[str, int]:
    """Version 1 knows no "auto", names, `outcomes` or gate; it overlooks a range, weight or mean."""
    return {"version": 2 if any(map(_is_new, held)) else 1}


def _is_new(held: Graph | Solution) -> bool:
    if isinstance(held, Graph):
        is_open = bool(held.free_bonds) or any(node.outcomes for node in held.measurements)
        is_limited = any(node.type == "gate" or getattr(node, "mean", None) for node in held.nodes.values())
        return is_open or is_limited or held.parameters != (THETA,)
    return not held.is_local or held.weight is not None or _is_new(held.question)


def _pack_number(value: float) -> float | str:
    """JSON has no NaN or infinity, so these are spelt as text."""
    return float(value) if math.isfinite(value) else str(float(value))


def _unpack_number(value: object) -> float:
    if isinstance(value, str | int | float) and (
        type(value) in (int, float) or value in ("nan", "inf", "-inf")
    ):
        return float(value)
    raise ValueError(f"{value!r} stands where a number belongs")


def _pack_result(solution: Solution, packer: Packer) -> dict[str, Any]:
    return {
        "graph": packer.graph(solution.graph),
        "tensors": packer.tensors(solution.tensors),
        "qfi": _pack_number(solution.qfi),
        "history": [_pack_number(value) for value in solution.history],
        "converged": bool(solution.converged),
        "stop_reason": solution.stop_reason,
        "seed": hex(solution.seed),  # As a JSON number, other readers would round it and Python cap it.
        "seconds": _pack_number(solution.seconds),
        "bound": _pack_number(solution.bound),
        "versions": solution.versions or library_versions(),
        **(
            {"growth": [(bonds, _pack_number(value)) for bonds, value in solution.growth]}
            if solution.growth
            else {}
        ),
        **({"agreement": list(solution.agreement)} if solution.agreement else {}),
        **({} if solution.is_local else {"range": _pack_range(solution, packer)}),
        **({} if solution.weight is None else {"weighed": _pack_weighed(solution, packer)}),
        **({"chosen_povms": list(solution.chosen_povms)} if solution.chosen_povms else {}),
    }


def _pack_weighed(solution: Solution, packer: Packer) -> dict[str, Any]:
    """What a result with a weight has more; with several parameters, their matrix and its cost too."""
    record: dict[str, Any] = {"weight": packer.array(np.asarray(solution.weight))}
    if solution.fisher is None:
        return record
    costs = {key: _pack_number(getattr(solution, key)) for key in ("cost", "cost_bound")}
    return record | costs | {"fisher": packer.array(solution.fisher), "cost_name": solution.cost_name}


def _unpack_weighed(record: Mapping[str, Any], unpacker: Unpacker) -> dict[str, Any]:
    found: dict[str, Any] = {"weight": unpacker.array(record["weight"])}
    if "fisher" not in record:
        return found
    found |= {key: _unpack_number(record[key]) for key in ("cost", "cost_bound")}
    return found | {"fisher": unpacker.array(record["fisher"]), "cost_name": entry(record, "cost_name", str)}


def _pack_range(solution: Solution, packer: Packer) -> dict[str, Any]:
    """What a result for `shots` or a prior has more."""
    record = {
        "shots": solution.shots,
        "bases": {name: packer.array(own) for name, own in solution.bases.items()},
    }
    if (prior := solution.prior) is None:
        return record
    arrays = {key: getattr(prior, key) for key in ("deltas", "weights", "edges")}
    stored = {key: packer.array(own) for key, own in arrays.items() if own is not None}
    costs = {"cost": solution.cost, "cost_bound": _pack_number(solution.cost_bound)}
    return record | costs | {"prior": {"mean": prior.mean, "variance": prior.variance, **stored}}


def _unpack_range(record: Mapping[str, Any], unpacker: Unpacker) -> dict[str, Any]:
    bases = {name: unpacker.array(own) for name, own in entry(record, "bases", dict).items()}
    if "prior" not in record:
        return {"shots": entry(record, "shots", int), "bases": bases}
    held = entry(record, "prior", dict)
    arrays = {key: unpacker.array(held[key]) for key in ("deltas", "weights", "edges") if key in held}
    prior = Prior(mean=entry(held, "mean", float), variance=entry(held, "variance", float), **arrays)
    return {"prior": prior, "bases": bases} | {
        key: _unpack_number(record[key]) for key in ("cost", "cost_bound")
    }


def _unpack_result(record: Mapping[str, Any], unpacker: Unpacker) -> Solution:
    solution = Solution(
        graph=unpacker.graph(record["graph"]),
        tensors=unpacker.tensors(record),
        qfi=_unpack_number(record["qfi"]),
        history=tuple(map(_unpack_number, entry(record, "history", list))),
        converged=entry(record, "converged", bool),
        stop_reason=entry(record, "stop_reason", str),
        seed=int(entry(record, "seed", str), 16),
        seconds=_unpack_number(record["seconds"]),
        bound=_unpack_number(record["bound"]),
        versions={
            library: entry(record["versions"], library, str) for library in entry(record, "versions", dict)
        },
        growth=tuple((dict(bonds), _unpack_number(value)) for bonds, value in record.get("growth", ())),
        agreement=Agreement(*entry(record, "agreement", list)) if "agreement" in record else None,
        **(_unpack_range(entry(record, "range", dict), unpacker) if "range" in record else {}),
        **(_unpack_weighed(entry(record, "weighed", dict), unpacker) if "weighed" in record else {}),
        chosen_povms=tuple(entry(record, "chosen_povms", list)) if "chosen_povms" in record else (),
    )
    check_solution(solution)
    return solution


def pack_scan(scan: Table, packer: Packer) -> dict[str, Any]:
    rows = [
        {
            "params": dict(row.params),
            "uses": row.uses,
            "result": None if row.solution is None else _pack_result(row.solution, packer),
            "bound": _pack_number(row.bound),
            "seconds": _pack_number(row.seconds),
            "note": row.note,
            "started_from": row.started_from,
        }
        for row in scan.rows
    ]
    version = version_of([row.solution for row in scan.rows if row.solution is not None])
    return {"parameters": list(scan.parameters), "seed": hex(scan.seed), "rows": rows} | version


def unpack_scan(content: Mapping[str, Any], unpacker: Unpacker) -> Table:
    names = tuple(entry(content, "parameters", list))
    if len(set(names + MEASURED)) != len(names + MEASURED):
        raise ValueError("two columns have one name")
    rows = tuple(
        Row(
            params={name: entry(row["params"], name, float, int, str, bool, _NONE) for name in names},
            uses=entry(row, "uses", int),
            solution=None if row["result"] is None else _unpack_result(row["result"], unpacker),
            bound=_unpack_number(row["bound"]),
            seconds=_unpack_number(row["seconds"]),
            note=entry(row, "note", str),
            started_from=entry(row, "started_from", int, _NONE),
        )
        for row in entry(content, "rows", list)
    )
    if not rows or not all(0 <= (row.started_from or 0) < len(rows) for row in rows):
        raise ValueError("rows of the scan are missing")
    return Table(names, rows, int(entry(content, "seed", str), 16))

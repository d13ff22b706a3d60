"""How a result, a strategy and a scan are reported, whether just computed or read from a file."""

import functools
import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from qmetro_graph._api.result import Result
from qmetro_graph._api.strategy import Strategy
from qmetro_graph._api.summary import summary
from qmetro_graph._api.table import Scan
from qmetro_graph._engine.readout import is_checkable, outcomes
from qmetro_graph._model.errors import QMetroError
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.prior import Prior
from qmetro_graph._model.solution import Solution
from qmetro_graph._model.table import describe
from qmetro_graph._model.text import printable, rounded_down
from qmetro_graph._storage.files import atomic_write
from qmetro_graph.compiler.checks import check

from .advice import in_options
from .output import PICTURES, Report, write_text

_FEW_OUTCOMES = 64  # whose law is followed over δ without being asked for


def _graph_data(graph: Graph) -> dict[str, Any]:
    counts = Counter(node.type for node in graph.nodes.values())
    variables = [name for name, node in graph.nodes.items() if node.is_variable]
    return {"uses": counts["channel"], "nodes": dict(counts), "variables": variables}


def _seed(seed: int) -> int | str:
    """Most readers of JSON round an integer past 2^53, so such a seed is hexadecimal text."""
    return seed if seed <= 2**53 else hex(seed)


def prior_data(prior: Prior | None) -> dict[str, float] | None:
    return None if prior is None else {"mean": prior.mean, "variance": prior.variance}


def _shots_needed(result: Result) -> float | None:
    """None under a prior, which is for one run, and for a measurement that is too large or sees nothing."""
    solution = result._solution
    is_large = max(map(outcomes, solution.graph.measurements)) > _FEW_OUTCOMES
    if solution.prior is not None or (result.shots is None and is_large):
        return None
    if solution.is_joint and not is_checkable(solution):
        return None
    try:
        return result._likelihood().shots_needed
    except QMetroError:
        return None


def _aim_data(result: Result) -> dict[str, Any]:
    prior = prior_data(result._solution.prior)
    return {"shots": result.shots, "shots_needed": _shots_needed(result), "prior": prior}


def _joint_data(solution: Solution) -> dict[str, Any]:
    matrices = {"fisher": solution.matrix.tolist(), "weight": np.asarray(solution.weight).tolist()}
    return {"parameters": solution.graph.parameters, "cost_kind": solution.cost_kind, **matrices}


def result_report(result: Result) -> Report:
    """It has the bound only if that is known already: reporting starts no solver."""
    solution = result._solution
    is_known = not math.isnan(solution.bound)
    data = {
        "kind": "result",
        "qfi": solution.qfi,
        "bound": result.bound if is_known else None,
        "gap": result.gap if is_known else None,
        "cost": result.cost,
        "cost_bound": result.cost_bound if is_known and solution.prior is None else solution.cost_bound,
        **(_joint_data(solution) if solution.is_joint else {}),
        **_aim_data(result),
        "converged": result.converged,
        "stop_reason": result.stop_reason,
        "agreement": result.agreement,
        "seed": _seed(result.seed),
        "seconds": result.seconds,
        **_graph_data(solution.graph),
        "history": result.history,
        **(
            {"growth": [{"bonds": own, "value": value} for own, value in result.growth]}
            if result.growth
            else {}
        ),
        "versions": result.versions,
    }
    return Report(_result_text(result, data), data)


def _result_text(result: Result, data: dict[str, Any]) -> str:
    rows = {}
    for label, text in summary(result._solution, result._likelihood).items():
        rows[label] = in_options(text) if label == "shots" else text
        if label == "shots" and result.shots is not None:
            if data["shots_needed"] is not None:
                rows["shots needed"] = f"about {data['shots_needed']:,.0f}"
            rows.setdefault("cost", f"{result.cost:.8g}  (mean squared error times shots, at best)")
            if not math.isnan(data["cost_bound"]):
                rows["cost bound"] = rounded_down(data["cost_bound"], 8)
    width = max(map(len, rows))
    return "\n".join(f"{label:<{width}}  {printable(text)}" for label, text in rows.items())


def strategy_report(strategy: Strategy) -> Report:
    graph = strategy._freeze()
    try:
        check(graph)
        fault = None
    except QMetroError as error:
        fault = str(error)
    text = repr(strategy).strip("<>") + (f"\nunfinished: {printable(fault)}" if fault else "")
    data = {"kind": "strategy", **_graph_data(graph), "fault": fault}
    return Report(text, data, {".dot": lambda path: write_text(path, strategy.to_dot())})


def scan_report(scan: Scan) -> Report:
    rows = [{column: row[column] for column in scan.columns} for row in scan]
    lines = [str(scan)]
    for row, entries in zip(scan, rows, strict=True):
        if row.result is not None and row.result.growth:
            entries.setdefault("bonds", row.result.growth[-1][0])
        if row.result is not None and row.result._solution.is_joint:
            entries.setdefault("fisher", row.result.fisher.tolist())
        if row.result is not None and not row.result._solution.is_local:
            aim = _aim_data(row.result)
            entries.update({key: value for key, value in aim.items() if key not in entries})
            if (aim["shots_needed"] or 0) > (aim["shots"] or math.inf):
                lines.append(
                    f"{describe(row.params)} needs about {aim['shots_needed']:,.0f} shots for its cost"
                )
    data = {"kind": "scan", "parameters": scan.parameters, "seed": _seed(scan.seed), "rows": rows}
    return Report("\n".join(lines), data, {".csv": scan.to_csv})


def with_pictures(report: Report, saved: Result | Strategy | Scan) -> Report:
    """The report, able also to draw a strategy, a result's convergence or a scan's curves."""

    def draw(ending: str, path: str) -> None:
        import matplotlib  # noqa: PLC0415

        matplotlib.use("agg")  # No window, also where there is a display.
        axes = saved.draw() if isinstance(saved, Strategy) else saved.plot()
        with atomic_write(path) as stream:
            axes.figure.savefig(stream, format=ending[1:], dpi=150, bbox_inches="tight")

    pictures = {ending: functools.partial(draw, ending) for ending in PICTURES}
    return replace(report, writers={**report.writers, **pictures})

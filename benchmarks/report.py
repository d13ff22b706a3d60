"""The report: the method and the tables, the verdicts on a run, and the plot of time against n."""

import math
import platform
import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

from . import cases, peer
from .runner import Record
from .table import MISSED, UNMEASURED, Table

_LEAST_CPU_SHARE = 0.9


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "cvxpy"))
    processor = model[1] if model else platform.machine()
    return f"{processor}, {platform.system()}, Python {platform.python_version()}, {libraries}"


def markdown(tables: Sequence[Table], where: str, clock: str) -> str:
    """The method and the figures, as the docs give them."""
    method = (
        f"Measured on {where}, beside qmetro {peer.VERSION}, tnqmetro {peer.TNQMETRO} and this package's "
        f"first release, {peer.RELEASED[:7]}. Each row runs in a process of its own, on one core with one "
        f"BLAS thread. Times are {'wall-clock' if clock == 'wall' else 'processor'} seconds for the default "
        "call, and include building and compiling the graph; MB is the peak of the whole process. Qubit "
        f"channels have p = {cases.P} unless another is given, and c = {cases.C} where correlated. Sizes are "
        "(ancilla) or (ancilla, MPS bond, MPO bond).\n"
    )
    return "\n".join([method, *(table.markdown(judged=False) for table in tables)])


def published(page: str, tables: Sequence[Table]) -> str:
    """`page` with the figures of each table in place of those under its title. The prose stays."""
    for table in tables:
        place = re.search(
            rf"^#+ {re.escape(table.title)}\n(?:(?![#|]).*\n)*((?:\|.*\n)+)", page, re.MULTILINE
        )
        if place is None:
            raise SystemExit(f"The page has no table under the heading {table.title!r}. Add one.")
        page = page[: place.start(1)] + table.grid(judged=False) + page[place.end(1) :]
    return page


def verdicts(tables: Sequence[Table], records: Mapping[str, Record], clock: str) -> str:
    """For whoever runs the benchmark: the tables against their targets, and the `records` to repeat."""
    parts = [table.markdown(judged=True) for table in tables]
    judged = [(table, row) for table in tables if table.header[-1] == "target" for row in table.rows]
    missed = [
        f"{table.title}: {', '.join(row[: 1 + ('what' in table.header)])}{row[-1].removeprefix(MISSED)}"
        for table, row in judged
        if MISSED in row[-1]
    ]
    unmeasured = sum(row[-1] == UNMEASURED for _, row in judged)
    parts.append(_listing("Targets missed", missed + [f"{unmeasured} not measured"] * bool(unmeasured)))
    if failures := [f"{key}: {record.error}" for key, record in records.items() if record.error]:
        parts.append(_listing("Calls that gave no answer", failures))
    if clock == "wall" and (disturbed := [key for key, record in records.items() if _disturbed(record)]):
        parts.append(
            _listing("Rows that had to share their core, so that their times are too long", disturbed)
        )
    return "\n".join(parts)


def _disturbed(record: Record) -> bool:
    timed = [run for run in record.runs if "wall" in run]
    return sum(run["cpu"] for run in timed) < _LEAST_CPU_SHARE * sum(run["wall"] for run in timed)


def _listing(title: str, items: Sequence[str]) -> str:
    return f"## {title}\n\n" + ("".join(f"- {item}\n" for item in items) or "None.\n")


def plot(table: Table, path: Path) -> None:
    """Draw the table's curves on logarithmic axes, if any has a point."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter, StrMethodFormatter

    curves = {key: [p for p in points if math.isfinite(p[1])] for key, points in table.curves.items()}
    if not any(curves.values()):
        return
    figure = Figure(figsize=(7, 4.8), layout="constrained")
    ax = figure.add_subplot(
        xscale="log", yscale="log", xlabel="channel uses, n", ylabel="seconds, on one core"
    )
    colours = {name: f"C{k}" for k, name in enumerate(dict.fromkeys(name for name, _ in curves))}
    for (name, package), points in sorted(curves.items(), key=lambda item: item[0][1] == "QMetro++"):
        if points:
            style = {"linestyle": "--", "markerfacecolor": "white"} if package == "QMetro++" else {}
            ax.plot(
                *zip(*points, strict=True),
                marker="o",
                color=colours[name],
                label=f"{package}: {name}",
                **style,
            )
    for axis in (ax.xaxis, ax.yaxis):
        axis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    ax.set_xticks(sorted({n for points in curves.values() for n, _ in points}))
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=8)
    figure.savefig(path, dpi=150)

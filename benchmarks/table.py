"""A table of measurements, as Markdown."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from .runner import Record

MET, MISSED, UNMEASURED = "met", "**missed**", "not measured"
_JUDGING = ("≥ best", "≥ 99 %", "needed", "target")  # the columns that only the verdicts need


@dataclass
class Table:
    """`curves` holds what is also plotted: (case, package) -> points (n, seconds)."""

    title: str
    method: str
    header: tuple[str, ...]
    targets: str = ""
    rows: list[list[str]] = field(default_factory=list)
    curves: dict[tuple[str, str], list[tuple[int, float]]] = field(default_factory=dict)

    def add(self, *cells: object) -> None:
        self.rows.append([str(cell) for cell in cells])

    def grid(self, judged: bool) -> str:
        """The figures; if `judged`, the verdicts too."""
        shown = [k for k, name in enumerate(self.header) if judged or name not in _JUDGING]
        lines = [[row[k] for k in shown] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        return "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in lines)

    def markdown(self, judged: bool) -> str:
        """The method and the figures; if `judged`, the targets and the verdicts too."""
        text = f"{self.method} {self.targets}".strip() if judged else self.method
        return f"## {self.title}\n\n{text}\n\n{self.grid(judged)}"


def number(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, with no exponent."""
    if not math.isfinite(value):
        return "–"
    decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:.{max(decimals, 0)}f}"


def verdict(records: Iterable[Record], figure: float, /, **checks: bool) -> str:
    """Whether a row meets its targets, and if not, which it misses.

    A missing `figure` is never "met". It is a miss if one of our `records` is of a call that failed.
    """
    if math.isnan(figure):
        failed = any(record.error for record in records)
        return f"{MISSED}: no answer" if failed else UNMEASURED
    missed = [name for name, passed in checks.items() if not passed]
    return f"{MISSED}: {', '.join(missed)}" if missed else MET

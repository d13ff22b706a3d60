"""The table that a scan returns."""

from __future__ import annotations

import csv
import html
import io
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError, MissingLibraryError
from qmetro_graph._model.solution import Solution
from qmetro_graph._model.table import COSTS, MEASURED, Label, Row, Table, describe, shown
from qmetro_graph._model.text import printable, rounded_down, rounded_up
from qmetro_graph._storage import objects
from qmetro_graph._storage.files import PathLike, atomic_write

from .result import Result

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
# A spreadsheet that splits at one of these starts a cell there, whatever quotes the comma's cell has. It may
# then drop blanks and quotes.
_OTHER_CELL = re.compile(r'[;\t\n\r\v\f\x1c-\x1e\x85\u2028\u2029][\s"\0]*')
_NOTE_WIDTH = 100


class _ColumnError(ArgumentError, KeyError):
    """No column has this name."""

    __str__ = Exception.__str__  # A KeyError would put the message in quotes.


@dataclass(frozen=True, eq=False)
class ScanRow:
    """One point of a scan. `row["n"]` and `row["qfi"]` read any column.

    Attributes:
        params: The point's parameters. A value that is no number or text appears as a label.
        uses: How many channel nodes its strategy has.
        result: The optimised protocol; None if the point failed or was not reached.
        bound: A proven upper bound on the QFI; NaN if there is none.
        seconds: The time that the optimisation took.
        note: Why the result or the bound is missing; otherwise empty.
        started_from: The index of the row whose result was offered as a warm start.
    """

    params: Mapping[str, Label]
    uses: int = 0
    result: Result | None = field(default=None, repr=False)
    bound: float = math.nan
    seconds: float = math.nan
    note: str = ""
    started_from: int | None = None

    @property
    def qfi(self) -> float:
        """The QFI that `result` attains; NaN if there is no result, or there are several parameters."""
        return self._plain().qfi

    @property
    def cost(self) -> float:
        """The mean squared error of one run; NaN if there is no result."""
        return self._plain().cost

    @property
    def cost_bound(self) -> float:
        """A proven lower bound on it; NaN if there is none."""
        return self._plain().cost_bound

    def _plain(self) -> Row:
        solution = None if self.result is None else self.result._solution
        return Row(self.params, self.uses, solution, self.bound, self.seconds, self.note, self.started_from)

    @property
    def converged(self) -> bool:
        """Whether the optimisation met its tolerance."""
        return self.result is not None and self.result.converged

    def __getitem__(self, column: str) -> Any:
        if column in self.params:
            return self.params[column]
        if column in MEASURED + COSTS:
            return getattr(self, column)
        raise _ColumnError(f"there is no column {column!r}; the columns are {[*self.params, *MEASURED]}")


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """A table with a row for each point of the grid. `scan["qfi"]` is a column and `scan[0]` a row.

    Attributes:
        parameters: The names of the grid's parameters.
        rows: The points, in the order of the grid: its last parameter changes fastest.
        seed: The seed with which every point was optimised.
    """

    parameters: tuple[str, ...]
    rows: tuple[ScanRow, ...]
    seed: int

    @property
    def columns(self) -> tuple[str, ...]:
        """The parameters, then `qfi`, `bound`, `seconds`, `converged` and `note`.

        With `shots`, a prior or a weight, `cost` and `cost_bound` come before `qfi`. With several
        parameters they take the place of `qfi` and `bound`.
        """
        return self.parameters + COSTS * self._has_costs + MEASURED[2 * self._is_joint :]

    @property
    def _solutions(self) -> list[Solution]:
        return [row.result._solution for row in self.rows if row.result is not None]

    @property
    def _is_joint(self) -> bool:
        return {own.is_joint for own in self._solutions} == {True}

    @property
    def _has_costs(self) -> bool:
        return any(not own.is_local or own.weight is not None for own in self._solutions)

    @property
    def missing(self) -> tuple[ScanRow, ...]:
        """The rows that failed or were not reached; each one's `note` says why."""
        return tuple(row for row in self.rows if row.result is None)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[ScanRow]:
        return iter(self.rows)

    @overload
    def __getitem__(self, key: str) -> Array: ...
    @overload
    def __getitem__(self, key: int) -> ScanRow: ...
    @overload
    def __getitem__(self, key: slice) -> tuple[ScanRow, ...]: ...
    def __getitem__(self, key: str | int | slice) -> Array | ScanRow | tuple[ScanRow, ...]:
        if not isinstance(key, str):
            return self.rows[key]
        values = [row[key] for row in self.rows]
        kinds = {type(value) for value in values}
        # NumPy would turn the numbers of a mixed column into text.
        return np.array(values, dtype=None if len(kinds) == 1 or kinds == {int, float} else object)

    def result(self, /, **params: Label) -> Result:
        """The result at the one point with these parameters, as in `scan.result(n=10, p=0.75)`."""
        rows = [row for row in self.rows if all(_same(row[name], value) for name, value in params.items())]
        if len(rows) != 1:
            raise ArgumentError(
                f"{len(rows)} points of the scan have {describe(params) or 'no condition'}; "
                f"give values of {', '.join(self.parameters)} that pick one"
            )
        if rows[0].result is None:
            raise ArgumentError(f"the point {describe(rows[0].params)} has no result: {rows[0].note}")
        return rows[0].result

    def save(self, path: PathLike) -> None:
        """Write the table and every point's result to one file, which `qmetro_graph.load` reads."""
        objects.save(self._plain(), path)

    @overload
    def to_csv(self, path: None = None) -> str: ...
    @overload
    def to_csv(self, path: PathLike) -> None: ...
    def to_csv(self, path: PathLike | None = None) -> str | None:
        """Write the table as CSV, or return that text if there is no `path`.

        Numbers keep all their digits, and a missing one is an empty cell. Text that a spreadsheet would
        run as a formula gets a leading apostrophe, also after a semicolon, a tab or a line break.
        """
        buffer = io.StringIO()
        for line in self._lines():
            splits = any(isinstance(value, str) and _OTHER_CELL.search(value) for value in line)
            writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL)
            writer.writerow(map(_csv_cell, line))
        text = buffer.getvalue()
        if path is None:
            return text
        with atomic_write(path) as stream:
            # Without a byte-order mark, spreadsheets read UTF-8 as a local code page.
            stream.write(text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace"))
        return None

    def to_pandas(self) -> Any:
        """The table as a `pandas.DataFrame`. It needs pandas, which is optional."""
        try:
            import pandas  # noqa: PLC0415  (optional)
        except ImportError as error:
            raise MissingLibraryError("to_pandas needs pandas: run `pip install pandas`") from error
        return pandas.DataFrame(self._lines()[1:], columns=list(self.columns))

    def plot(self, *args: Any, **options: Any) -> Any:
        """Plot the QFI per use with its bound. The arguments are those of `qmetro_graph.plot.scan`."""
        from qmetro_graph import _drawing  # noqa: PLC0415  (matplotlib)

        return _drawing.plot_scan(self._plain(), *args, **options)

    @classmethod
    def _of(cls, table: Table) -> Scan:
        rows = (
            ScanRow(params, uses, None if solution is None else Result(solution), bound, seconds, note, start)
            for params, uses, solution, bound, seconds, note, start in table.rows
        )
        return cls(table.parameters, tuple(rows), table.seed)

    def _plain(self) -> Table:
        return Table(self.parameters, tuple(row._plain() for row in self.rows), self.seed)

    def _lines(self) -> list[list[Any]]:
        columns = self.columns
        return [list(columns), *([row[column] for column in columns] for row in self.rows)]

    def _shown(self) -> list[list[str]]:
        """The header and the rows, rounded for reading. The last column is the note."""
        lines, has_costs = [[*map(printable, self.columns[:-1]), "note" * any(self["note"])]], self._has_costs
        has_qfi = not self._is_joint
        for row in self.rows:
            most = "-" if math.isnan(row.bound) else rounded_up(row.bound)
            least = rounded_down(row.cost_bound) if has_costs and not math.isnan(row.cost_bound) else "-"
            lines.append(
                [
                    *(shown(row.params[name]) for name in self.parameters),
                    *[_number(row.cost, ".7g"), least] * has_costs,
                    *[_number(row.qfi, ".7g"), most] * has_qfi,
                    _number(row.seconds, ".2f"),
                    "-" if row.result is None else "yes" if row.converged else "no",
                    printable(row.note),
                ]
            )
        return lines

    def _title(self) -> str:
        missing = f", {len(self.missing)} without a result" if self.missing else ""
        return f"Scan of {len(self)} point{'s' * (len(self) != 1)}{missing}"

    def __repr__(self) -> str:
        lines = self._shown()
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = [self._title()]
        for *cells, note in lines:
            short = note if len(note) <= _NOTE_WIDTH else note[: _NOTE_WIDTH - 3] + "..."
            text.append("  ".join([*map(str.rjust, cells, widths), short]).rstrip())
        return "\n".join(text)

    def _repr_html_(self) -> str:
        header, *body = (
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in line) + "</tr>"
            for tag, line in zip(["th"] + ["td"] * len(self), self._shown(), strict=True)
        )
        # The classes keep MathJax from typesetting a label that has dollar signs.
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><caption>{self._title()}</caption>'
            f"<thead>{header}</thead><tbody>{''.join(body)}</tbody></table>"
        )


def _same(held: Label, asked: Any) -> bool:
    """Equality that lets a typed 0.3 find the 0.30000000000000004 of a `linspace`."""
    if isinstance(asked, np.generic):
        asked = asked.item()
    if isinstance(held, float) and isinstance(asked, float):
        return math.isclose(held, asked, rel_tol=1e-14)
    return bool(held == asked)


def _number(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def _csv_cell(value: Label) -> Label:
    if not isinstance(value, str):
        return None if isinstance(value, float) and math.isnan(value) else value
    leads = value.replace("\0", "").lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r")
    text = _OTHER_CELL.sub(lambda gap: gap[0] + "'" * value.startswith(_FORMULA_STARTS, gap.end()), value)
    return "'" * leads + text

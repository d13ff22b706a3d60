"""A table of numbers in a text file, as NumPy, pandas, MATLAB, a spreadsheet or a person writes one."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.limits import require_memory
from qmetro_graph._storage.files import FileFormatError, as_path, open_for_reading, quoted

Columns: TypeAlias = Sequence[tuple[str, Array]]  # each with its heading, which may be empty

_SEPARATORS = "\t;|, "
_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_LE, codecs.BOM_BE)}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?( ?%)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SAMPLE = 200  # lines from which the separator is found


def _text(path: str, cure: str) -> str:
    with open_for_reading(path) as stream:
        require_memory(200 * as_path(path).stat().st_size, f"Reading {quoted(path)}", "Use fewer rows")
        data = stream.read()
    encoding = next((name for name, marks in _MARKS.items() if data.startswith(marks)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    text = data.decode(encoding, "replace")  # Digits are the same in every code page.
    if "\0" in text or data.startswith(b"\x93NUMPY"):
        raise FileFormatError(f"{quoted(path)} is not text. {cure}.")
    text = "".join(char for char in text if unicodedata.category(char) != "Cf" and char != "\x1a")
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")


def _cells(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    try:
        cells = [
            cell.strip(" \t'")
            for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:
        return [line]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return len(filled) > 1 and all(map(_NUMBER.fullmatch, filled))


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%"))


def read_table(path: str, cure: str) -> Columns:
    """Its columns, or its rows if it has two long ones. Titles may stand above, and comments anywhere."""
    lines = {
        k: line for k, line in enumerate(_text(path, cure).splitlines(), 1) if line.strip(_SEPARATORS + '"')
    }
    bare = {k: line.partition("#")[0] for k, line in lines.items() if not _is_comment(line)}
    sample = list(bare.values())[-_SAMPLE:]
    separator = max(_SEPARATORS, key=lambda mark: sum(_is_data(_cells(line, mark)[-2:]) for line in sample))
    rows = {k: _cells(line, separator) for k, line in bare.items()}

    def fault(k: int, problem: str) -> FileFormatError:
        return FileFormatError(f"{quoted(path)}, line {k}: {lines[k].strip()[:60]!r} {problem}. {cure}.")

    first = next((k for k, cells in rows.items() if _is_data(cells)), None)
    if first is None:
        named = {k: cells for k, cells in rows.items() if _is_data(cells[1:])}
        if len(named) != 2 or len({len(cells) for cells in named.values()}) > 1:
            raise FileFormatError(f"{quoted(path)} has no line with two numbers. {cure}.")
        table = _numbers(path, {k: cells[1:] for k, cells in named.items()})
        return list(zip((cells[0] for cells in named.values()), table, strict=True))
    data = {k: cells for k, cells in rows.items() if k >= first}
    filled = [bool(cell) for cell in data[first]]
    for k, cells in data.items():
        if not _is_data(cells):
            raise fault(k, "is not a row of numbers")
        if [bool(cell) for cell in cells] != filled:
            raise fault(k, f"has other columns than line {first}")
    above = max((k for k in rows if k < first), default=None)
    if above is not None and len(rows[above]) <= len(filled) and any(map(_NUMBER.fullmatch, rows[above])):
        raise fault(above, "is neither a row of numbers nor a heading")
    table = _numbers(path, {k: list(filter(None, cells)) for k, cells in data.items()})
    heading = lines.get(max((k for k in lines if k < first), default=0), "").lstrip("#% ")
    splits = (_cells(heading, mark) for mark in (separator, *_SEPARATORS))
    names = next((cells for cells in splits if len(cells) == len(filled)), None)
    if names is None and len(table) == 2 < table.shape[1]:
        return [("", row) for row in table]
    if names is None and data[first] == ["0", "1"] and len(table) > 1 and table[1, 0] < 0:
        raise fault(first, "may be the numbers of the columns, as pandas writes them; write their names")
    names = [name for name, used in zip(names or [""] * len(filled), filled, strict=True) if used]
    return list(zip(names, table.T, strict=True))


def _numbers(path: str, rows: dict[int, list[str]]) -> Array:
    """A comma in a cell is a decimal comma, unless it could as well mark thousands."""
    cells = [(k, cell) for k, row in rows.items() for cell in row]
    commas = [(k, cell) for k, cell in cells if "," in cell]
    if commas and (any("." in cell for _, cell in cells) or all(_THOUSANDS.fullmatch(c) for _, c in commas)):
        raise FileFormatError(
            f"{quoted(path)}, line {commas[0][0]}: the comma in {commas[0][1]!r} may mark decimals or "
            "thousands. Write every number with a decimal point, and no other mark."
        )

    def number(cell: str) -> float:
        return float(cell.lower().replace(",", ".").replace("d", "e").rstrip("%")) / (
            100 if "%" in cell else 1
        )

    return np.array([[number(cell) for cell in row] for row in rows.values()])

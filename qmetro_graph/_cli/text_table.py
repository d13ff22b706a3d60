"""A table of numbers in a text file, as NumPy, pandas, MATLAB, a spreadsheet or a person writes one."""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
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
_ERROR_CELL = re.compile(r"#[^\sa-z\d.+-][^\sa-z,;|]*[,;|\t]+ *[-+.\d]")  # a spreadsheet's #N/A, and a number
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


def _places(cells: list[str]) -> tuple[int, ...]:
    """Which of the cells hold numbers."""
    return tuple(k for k, cell in enumerate(cells) if _NUMBER.fullmatch(cell))


def _rows(lines: dict[int, str]) -> dict[int, list[str]]:
    """The cells of each line that is no comment, split at whatever gives numbers and little else."""
    bare = {
        k: line if _ERROR_CELL.match(line) else line.partition("#")[0]
        for k, line in lines.items()
        if _ERROR_CELL.match(line) or not line.lstrip().startswith(("#", "%"))
    }

    def merit(separator: str) -> tuple[int, int]:
        rows = [_cells(line, separator) for line in list(bare.values())[-_SAMPLE:]]
        others = [len(cells) - count for cells in rows if (count := len(_places(cells))) > 1]
        return len(others), -sum(others)

    separator = max(_SEPARATORS, key=merit)
    return {k: _cells(line, separator) for k, line in bare.items()}


def read_table(path: str, is_name: Callable[[str], bool], cure: str) -> Columns:
    """Its columns of numbers; or its rows, if it has two that are long or start with a name.

    Titles may stand above it, text beside it, and comments anywhere.
    """
    numbered = enumerate(_text(path, cure).splitlines(), 1)
    lines = {k: line for k, line in numbered if line.strip(_SEPARATORS + '"`')}
    rows = _rows(lines)
    shapes = Counter(own for cells in rows.values() if len(own := _places(cells)) > 1)
    if not shapes:
        raise FileFormatError(f"{quoted(path)} has no line with two numbers. {cure}.")
    places = shapes.most_common(1)[0][0]
    first = next(k for k, cells in rows.items() if _places(cells) == places)
    data = {k: cells for k, cells in rows.items() if k >= first}
    size = max(map(len, data.values()))

    def fault(k: int, problem: str) -> FileFormatError:
        return FileFormatError(f"{quoted(path)}, line {k}: {lines[k].strip()[:60]!r} {problem}. {cure}.")

    above = max((k for k in rows if k < first), default=None)
    for k, cells in rows.items():
        is_row = k >= first or len(_places(cells)) == len(cells) or (k == above and len(cells) <= size)
        if is_row and _places(cells) != places and (k >= first or _places(cells)):
            raise fault(k, f"does not have its numbers as line {first} has")
    table = _numbers(path, {k: [cells[place] for place in places] for k, cells in data.items()})
    if len(table) == 2 and all(is_name(cells[0]) for cells in data.values()):
        return list(zip((cells[0] for cells in data.values()), table, strict=True))
    heading = lines.get(max((k for k in lines if k < first), default=0), "").lstrip("#% ")
    splits = (_cells(heading, separator) for separator in _SEPARATORS)
    fitting = (cells for cells in splits if len(cells) <= size or sum(map(is_name, cells)) > 1)
    if names := next((cells for cells in fitting if len(cells) > places[-1]), None):
        return list(zip((names[place] for place in places), table.T, strict=True))
    if data[first] == ["0", "1"] and len(table) > 1 and table[1, 0] < 0:
        raise fault(first, "may be the numbers of the columns, as pandas writes them; write their names")
    return [("", part) for part in (table if len(table) == 2 < len(places) else table.T)]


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

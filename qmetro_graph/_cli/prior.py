"""The prior of `--prior`: a named distribution, or a file of deltas and weights."""

import re
import zipfile
from argparse import ArgumentTypeError
from typing import Any

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.prior import Prior, as_prior
from qmetro_graph._storage.files import FileFormatError, as_path, quoted
from qmetro_graph._storage.npz import open_npz

from .matlab import is_mat, open_mat
from .parser import PRIOR_FORMS, UsageError
from .text_table import Columns, read_table
from .values import real

_NAMED = re.compile(r"(normal|norm|gauss|gaussian|uniform)\s*[:=(](.*?)\)?", re.IGNORECASE)
_DELTA = re.compile(r"(deltas?|δ|offsets?|x)(?![a-z])|arr_0$")
_WEIGHT = re.compile(r"(weights?|w|p|probs?|probabilit(y|ies)|pdf|density)(?![a-z])|arr_1$")
_CURE = (
    "Give two columns of text, delta and weight, or np.savez(path, deltas=deltas, weights=weights); a delta "
    "is an offset from the channel's own θ"
)


def read_prior(spec: str) -> Prior:
    try:
        distribution = _distribution(spec.strip())
    except ArgumentTypeError as error:
        if not as_path(spec or ".").is_file():
            raise UsageError(f"--prior {spec!r}: {error}; give {PRIOR_FORMS}") from None
    else:
        return as_prior(distribution)
    pair = _pair(spec, _columns(spec))
    try:
        return as_prior(pair)
    except ArgumentError as error:
        raise FileFormatError(f"{quoted(spec)}: {error}") from None


def _distribution(spec: str) -> Any:
    if named := _NAMED.fullmatch(spec):
        numbers = [real(part) for part in named[2].split(",")]
    elif re.fullmatch(r"[\d\s.,eE+\-\N{MINUS SIGN}]*", spec):
        numbers = [0.0, real(spec)]
    else:
        raise ArgumentTypeError("there is no such file or distribution")
    if len(numbers) != 2:
        raise ArgumentTypeError(f"it needs two numbers, and has {len(numbers)}")
    first, second = numbers
    is_uniform = named is not None and named[1].lower() == "uniform"
    if second <= (first if is_uniform else 0):
        raise ArgumentTypeError("HIGH must be above LOW" if is_uniform else "the width must be above 0")

    from scipy import stats  # noqa: PLC0415

    return stats.uniform(first, second - first) if is_uniform else stats.norm(first, second)


def _plays(role: re.Pattern[str], name: str) -> bool:
    return bool(role.match(name.strip().lower()))


def _playing(role: re.Pattern[str], columns: Columns) -> list[int]:
    """The columns named for a role. A whole name wins over one that only begins so: delta over x0."""
    named = [k for k, (name, _) in enumerate(columns) if _plays(role, name)]
    return [k for k in named if role.fullmatch(columns[k][0].strip().lower())] or named


def _is_name(name: str) -> bool:
    return _plays(_DELTA, name) or _plays(_WEIGHT, name)


def _columns(path: str) -> Columns:
    is_matlab = is_mat(path)
    if not is_matlab and not zipfile.is_zipfile(as_path(path)) and as_path(path).suffix.lower() != ".npz":
        return read_table(path, _is_name, _CURE)
    with open_mat(path) if is_matlab else open_npz(path, f"an .npz file. {_CURE}") as file:
        names = [n for n in file.names if len(file.names) <= 2 or _is_name(n)]
        arrays = [(name, np.squeeze(array)) for name, array in file.read(names).items()]
    if len(arrays) == 1 and (table := arrays[0][1]).ndim == 2 and 2 in table.shape:
        return [("", column) for column in (table.T if table.shape[1] == 2 else table)]
    if not any(map(_is_name, names)):
        raise FileFormatError(f"{quoted(path)} has no arrays named deltas and weights. {_CURE}.")
    return arrays


def _pair(path: str, columns: Columns) -> tuple[Array, Array]:
    """The columns that are named as deltas and weights; of just two, the first is the deltas by default."""
    deltas, weights = (_playing(role, columns) for role in (_DELTA, _WEIGHT))
    if len(columns) == 2 and 0 not in weights and 1 not in deltas:
        deltas, weights = [0], [1]
    if len(deltas) != 1 or len(weights) != 1:
        raise FileFormatError(
            f"{quoted(path)} has {len(columns)} column(s), and not one named delta and one named weight. "
            f"{_CURE}."
        )
    return columns[deltas[0]][1], columns[weights[0]][1]

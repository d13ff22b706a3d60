"""For a matrix that is no channel or comb as it was read: the other conventions in which it is one."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from . import representations as forms
from .arrays import Array
from .causality import Sizes, peel, totals
from .conditions import choi_defects
from .defects import MENDED, repair_for, worst
from .linalg import dagger, largest, trace_output

KRAUS, CHOI, PTM, CHI = "from_kraus", "from_choi", "from_ptm", "from_chi"
STACKINGS = {"column": forms.from_columns, "row": forms.from_rows}


class Reading(NamedTuple):
    """The Choi matrix that a matrix stands for in one convention, and what the user should then do."""

    choi: Array
    sizes: Sizes
    advice: str


def _fitting(readings: Iterable[Reading], tolerance: float) -> list[str]:
    found = []
    for choi, sizes, advice in readings:
        d_in = totals(sizes)[0]
        if largest(trace_output(choi, d_in) - np.eye(d_in)) <= tolerance:  # the cheap condition first
            size = worst(choi_defects(choi, sizes))
            if size <= tolerance:
                found.append(f"{advice}, with {repair_for(size)}." if size > MENDED else f"{advice}.")
    return found


def _joined(advice: list[str]) -> str:
    several = "Several readings fit, and only its source can tell which is meant. " * (len(advice) > 1)
    return several + " ".join(advice)


def _reordering(array: str, sizes: Sizes) -> str:
    shape, axes = forms.time_axes(sizes)
    size = math.prod(totals(sizes))
    return f"{array}.reshape{tuple(shape)}.transpose{tuple(axes)}.reshape({size}, {size})"


def _rescaled(
    readings: list[Reading], matrix: Array, sizes: Sizes, derivative: str = "dchoi"
) -> list[Reading]:
    """The readings, and each of them, and the matrix itself, as normalised to trace one."""
    d_in = totals(sizes)[0]
    if d_in == 1:
        return readings
    scale = f"It looks normalised to trace one, but must have trace d_in: multiply it by {d_in}"
    scale += f", and {derivative} too"
    both = [
        Reading(d_in * choi, sizes, f"{scale}. {advice.replace('It looks', 'It also looks')}")
        for choi, _, advice in readings
    ]
    return [Reading(d_in * matrix, sizes, scale), *readings, *both]


def _as_choi(matrix: Array, dims: tuple[int, int], array: str) -> list[Reading]:
    """The neighbours of this package's convention for a Choi matrix."""
    if min(dims) == 1:
        return _rescaled([], matrix, [dims])
    order = (
        "It looks ordered input ⊗ output, but must be output ⊗ input: for it and its derivative dchoi, use "
        + _reordering(array, [dims])
    )
    readings = _rescaled([Reading(forms.from_time_order(matrix, [dims]), [dims], order)], matrix, [dims])
    exchanged = f"It would be right with dims={dims[::-1]}: dims is (d_in, d_out)"
    return readings + [Reading(matrix, [dims[::-1]], exchanged)] * (dims[0] != dims[1])


def _teeth_in_time_order(matrix: Array, tolerance: float) -> Sizes | None:
    """The teeth of a matrix on in_0 ⊗ out_0 ⊗ in_1 ⊗ …, peeled from the last; None if there are none."""
    size, trace = len(matrix), float(np.trace(matrix).real)
    inputs = round(trace)
    if not 1 <= inputs <= size or size % inputs or abs(trace - inputs) > tolerance * inputs:
        return None
    if inputs == 1:
        return [(1, size)] * (size > 1)
    for d_out in (d for d in range(2, size // inputs + 1) if size // inputs % d == 0):
        for d_in in (d for d in range(inputs, 1, -1) if inputs % d == 0):
            rest = size // (d_in * d_out)
            last = matrix.reshape((rest, d_in, d_out) * 2).transpose(0, 2, 1, 3, 5, 4)
            earlier, signal = peel(last, [(1, rest), (d_in, d_out)])
            if (
                largest(signal) <= tolerance
                and (teeth := _teeth_in_time_order(earlier, tolerance)) is not None
            ):
                return [*teeth, (d_in, d_out)]
    return None


def _representations(matrix: Array, tried: str, tolerance: float) -> Iterator[Reading]:
    """The matrix as each constructor but the one that was `tried` would read it."""
    if dims := forms.superoperator_dims(matrix.shape):
        for stacking, to_choi in STACKINGS.items():
            if stacking != tried:
                origin = ", as in QuTiP and Qiskit" * (stacking == "column")
                advice = (
                    f"It looks like a superoperator on stacked {stacking}s{origin}: use "
                    f'Channel.from_superoperator(value, stacking="{stacking}")'
                )
                yield Reading(to_choi(matrix), [dims], advice)
    if dims and forms.is_on_qubits(matrix.shape):
        if tried != PTM:
            advice = "It looks like a Pauli transfer matrix: use Channel.from_ptm(value)"
            yield Reading(forms.from_ptm(matrix), [dims], advice)
        choi, d = forms.from_chi(matrix), dims[0]
        if tried != CHI:
            yield Reading(choi, [dims], "It looks like a χ matrix: use Channel.from_chi(value)")
        advice = f"It looks like a χ matrix of trace {d}, as in Qiskit: use Channel.from_chi(value / {d})"
        yield Reading(choi / d, [dims], advice)
        advice = (
            f"It looks like a χ matrix of trace {d**2}, as in QuTiP, which also gives Y another sign: pass "
            "the Qobj itself to Channel.from_chi"
        )
        yield Reading(choi / d**2, [dims], advice)
    if matrix.shape[0] == matrix.shape[1]:
        d_in = round(float(np.trace(matrix).real))
        if tried != CHOI and d_in > 1 and len(matrix) % d_in == 0 and len(matrix) > d_in:
            advice = "It looks like a Choi matrix: use Channel.from_choi(value)"
            yield Reading(matrix, [(d_in, len(matrix) // d_in)], advice)
        teeth = _teeth_in_time_order(matrix, tolerance)
        if teeth and len(teeth) > 1:
            advice = f'It looks like a process tensor in time order: use s.comb({teeth}, value, order="time")'
            yield Reading(forms.from_time_order(matrix, teeth), teeth, advice)


def channel_hint(
    matrix: Array,
    tried: str,
    dims: tuple[int, int] | None,
    array: str,
    tolerance: float,
    is_returned: bool = False,
) -> str:
    """Advice for a matrix that the constructor or stacking `tried` refuses. `array` spells it for NumPy.

    One that `is_returned` by a function of θ has no derivative.
    """
    if largest(matrix) > 1e100:
        return ""
    readings = _as_choi(matrix, dims, array) if tried == CHOI and dims else []
    advice = _fitting(readings, tolerance)
    others = _fitting(_representations(matrix, tried, tolerance), tolerance)
    then = "Let the function return that." if is_returned else "Pass its derivative too, in the same way."
    advice += [f"{other} {then}" for other in others]
    if tried != KRAUS and largest(dagger(matrix) @ matrix - np.eye(matrix.shape[1])) <= min(
        tolerance, MENDED
    ):
        advice.append("It looks like a unitary or an isometry: use Channel.from_kraus(value).")
    return _joined(advice)


def generator_hint(choi: Array, d_in: int, tolerance: float) -> str:
    """Advice for another library's superoperator whose output has no trace."""
    if not largest(trace_output(choi, d_in)) < min(tolerance, MENDED) * largest(choi):
        return ""
    return "It looks like a Liouvillian: use Channel.from_lindblad(value, [], dH=derivative, t=t)."


def comb_hint(matrix: Array, sizes: Sizes, in_time: bool, array: str, tolerance: float) -> str:
    """Advice for a matrix that is no comb, as read in time order or not."""
    if largest(matrix) > 1e100:
        return ""
    timed, whole = forms.from_time_order(matrix, sizes), [totals(sizes)]
    if in_time:
        others = [Reading(matrix, sizes, "It looks ordered all outputs ⊗ all inputs: leave order out")]
    else:
        advice = (
            'It looks ordered in time, in_0 ⊗ out_0 ⊗ in_1 ⊗ …: pass order="time" to s.comb; elsewhere, for '
            f"it and its derivative, use {_reordering(array, sizes)}"
        )
        others = [Reading(timed, sizes, advice)]
        inputs_first = forms.from_time_order(matrix, whole)
        if not np.array_equal(inputs_first, timed):
            advice = (
                "It looks ordered input ⊗ output, but must be all outputs ⊗ all inputs: for it and its "
                f"derivative, use {_reordering(array, whole)}"
            )
            others.append(Reading(inputs_first, sizes, advice))
    return _joined(
        _fitting(_rescaled(others, timed if in_time else matrix, sizes, "its derivative"), tolerance)
    )

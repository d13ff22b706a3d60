"""Which axis of a file's Kraus operators is which.

ΣK†K = 1 tells only which axis is the input. Exchanging the other two gives the complementary channel, which
keeps the trace just as well, so the numbers alone seldom fix a layout.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import InvalidChannelError
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.linalg import hermitian_part, kraus_overlap, largest
from qmetro_graph._model.tidy import DERIVATIVE_TOLERANCE, TOLERANCE

NUMPY, MATLAB, H5PY = "count,out,in", "out,in,count", "count,in,out"
_ORIGINS = {NUMPY: "a Python list of matrices", MATLAB: "MATLAB's K(:,:,k)", H5PY: "MATLAB's, read by h5py"}
_LAYOUTS = (*_ORIGINS, "in,out,count", "out,count,in", "in,count,out")
_ROUGH = 0.05  # a defect that measured or rounded operators may have in their right layout


class Operators(NamedTuple):
    """An array of a file. If it is `listed`, the matrices came one by one, and its first axis counts them."""

    array: Array
    listed: bool

    @property
    def is_counted(self) -> bool:
        return self.listed or self.array.ndim == 2

    def stack(self, layout: str) -> Array:
        """The operators as (count, out, in). What is no stack is left for `Channel` to refuse."""
        array = self.array[np.newaxis] if self.array.ndim == 2 else self.array
        axes = layout.split(",")
        if self.is_counted:
            axes = ["count", *(axis for axis in axes if axis != "count")]
        return array.transpose([axes.index(axis) for axis in NUMPY.split(",")]) if array.ndim == 3 else array


def choose_layout(
    kraus: Operators, dkraus: Operators, usual: str, env: tuple[int, int], repair: float | None
) -> str:
    """The `usual` layout, unless another fits far better. It raises if that leaves several channels."""
    if not all(_is_numeric(part.stack(usual)) for part in (kraus, dkraus)):
        return usual
    require_memory(
        6 * 16 * kraus.array.size, "Checking the Kraus operators", "Describe the noise with fewer of them"
    )
    counted = kraus.is_counted and dkraus.is_counted
    if counted:
        usual = NUMPY
    stacks = {
        layout: (kraus.stack(layout), dkraus.stack(layout))
        for layout in ((NUMPY, H5PY) if counted else _LAYOUTS)
    }
    # With one output level every stack of norm one is a channel, the trace. Nobody means that by accident.
    defects = {
        layout: _defect(*pair, env) if pair[0].shape[1] > 1 or layout == usual == NUMPY else math.inf
        for layout, pair in stacks.items()
    }

    def shown(layout: str) -> str:
        if counted:
            return f"--layout {layout.removeprefix('count,')}"
        return f"--layout {layout}" + (f" ({_ORIGINS[layout]})" if layout in _ORIGINS else "")

    own, rough = defects[usual], max(repair or 0, _ROUGH)
    better = [name for name in stacks if defects[name] <= max(TOLERANCE, min(own / 10, rough))]
    if own > TOLERANCE and better:
        if own <= rough:
            better.append(usual)
        if any(_differ(stacks[better[0]], stacks[name]) for name in better[1:]):
            raise InvalidChannelError(
                f"the Kraus operators do not fit the axes ({usual.replace(',', ', ')}), and other orders of "
                f"the axes give different channels. Name the file's: {' or '.join(map(shown, better))}."
            )
        warnings.warn(
            f"the Kraus operators are read with {shown(better[0])}, as nothing else fits", stacklevel=1
        )
        return better[0]
    # A unital channel from h5py or from savemat is a channel in the usual layout too, but another one.
    rival = H5PY if usual == NUMPY else NUMPY
    both_fit = own <= rough and defects[rival] <= max(TOLERANCE, 3 * own)
    is_unitary = len(stacks[usual][0]) == 1 and env == (1, 1)  # Its transpose has the same QFI.
    if both_fit and not is_unitary and _differ(stacks[usual], stacks[rival]):
        warnings.warn(
            f"the Kraus operators are read with {shown(usual)}, but {shown(rival)} gives another valid "
            "channel. Name the file's layout to silence this.",
            stacklevel=1,
        )
    return usual


def _is_numeric(stack: Array) -> bool:
    return stack.ndim == 3 and stack.size > 0 and stack.dtype.kind in "biufc"


def _defect(kraus: Array, dkraus: Array, env: tuple[int, int]) -> float:
    """How far ΣK†K is from 1 and its derivative from 0; at most `TOLERANCE` for a channel."""
    count, d_out, d_in = kraus.shape
    if kraus.shape != dkraus.shape or d_in > count * d_out or d_in % env[0] or d_out % env[1]:
        return math.inf
    kraus, dkraus = kraus.astype(complex), dkraus.astype(complex)
    if not (largest(kraus) < 2 and largest(dkraus) < 1e300):  # NaN too
        return math.inf
    drift = largest(hermitian_part(kraus_overlap(kraus, dkraus)))
    drift /= DERIVATIVE_TOLERANCE * largest(dkraus) + 2e-15
    return max(largest(kraus_overlap(kraus, kraus) - np.eye(d_in)), TOLERANCE * drift)


def _differ(a: tuple[Array, Array], b: tuple[Array, Array]) -> bool:
    """Whether two maps or their derivatives differ, by ⟨φ|Λ(ψ)|φ⟩ on a few generic states."""
    if a[0].shape[1:] != b[0].shape[1:]:
        return True
    rng = np.random.default_rng(0)
    outs, ins = (rng.normal(size=(8, dim, 2)) @ [1, 1j] for dim in a[0].shape[1:])

    def seen(kraus: Array, dkraus: Array) -> tuple[Array, Array, float]:
        value, slope = (np.einsum("so,kos->sk", outs, stack @ ins.T) for stack in (kraus, dkraus))
        change = (value.conj() * slope).sum(1)
        return (np.abs(value) ** 2).sum(1), change.real, largest(np.abs(value * slope).sum(1))

    (p, dp, scale), (q, dq, _) = seen(*a), seen(*b)
    return largest(p - q) > TOLERANCE * largest(p) or largest(dp - dq) > TOLERANCE * scale

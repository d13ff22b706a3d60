"""Many steps of a recursion at once, where its values are wanted at only some numbers of uses.

Each step adds a concave function of F. A line above that function holds for every F, so one line can serve a
whole stride, which then has a closed form. Taken at the stride's middle, it costs about 1e-6 of tightness.
"""

import math

import numpy as np

from qmetro_graph._model.arrays import Array

SINGLY = 1000  # steps that are taken one by one
_GROWTH = 3e-3  # then a stride's share of the steps so far


def stops(wanted: Array) -> Array:
    """The rising numbers of steps after each stride, among them the `wanted` ones."""
    last = int(wanted.max())
    count = math.ceil(math.log(max(last / SINGLY, 1)) / _GROWTH)
    later = (SINGLY * np.exp(_GROWTH * np.arange(count))).astype(np.int64)
    return np.unique(np.concatenate([np.arange(1, min(last, SINGLY) + 1), later, wanted]))


def after(qfi: Array | float, constant: Array | float, slope: Array | float, count: int) -> Array:
    """F after `count` steps of F ← F + constant + slope·F."""
    slope = np.maximum(slope, 1e-100)
    with np.errstate(over="ignore"):
        return np.asarray(qfi + (constant + slope * qfi) * (np.expm1(count * np.log1p(slope)) / slope))

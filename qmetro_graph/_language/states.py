"""The value of a fixed state: a ket, a density matrix or a chain of sites, with its derivatives."""

import math
from functools import partial
from typing import Any

import numpy as np

from .._model.defects import silence
from .._model.inputs import is_mapping
from .._model.nodes import Dims
from .._model.parameters import for_each, named
from .._model.states import read_state
from .._model.subsystems import require_on_wires
from . import chains
from .derivatives import Held, read_named


def as_state_value(value: Any, dvalue: Any, dims: Dims, where: str, repair: float | None) -> Held:
    def read(slope: Any, as_dense: bool = False) -> tuple[Any, Any]:
        if chains.is_chain(value):
            state, derivative = chains.mended_chain(value, slope, dims, where, repair, as_dense)
        else:
            require_on_wires((value, slope), dims, where)
            state, derivative = read_state(value, slope, math.prod(dims), where, repair)
        return state, None if slope is None else derivative

    as_dense = False  # a short MPO becomes a dense state if any of its derivatives must be mended
    if chains.is_chain(value) and is_mapping(dvalue):
        with silence():
            found = for_each(named(dvalue, f"{where}: dvalue"), read)
        as_dense = any(isinstance(state, np.ndarray) for state, _ in found.values())
    return read_named(dvalue, partial(read, as_dense=as_dense), 1, where)

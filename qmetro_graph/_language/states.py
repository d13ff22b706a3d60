"""The value of a fixed state: a ket, a density matrix or a chain of sites, with its derivatives."""

import math
from typing import Any

from .._model.defects import silence
from .._model.inputs import is_mapping, listed
from .._model.nodes import Dims
from .._model.parameters import for_each, named
from .._model.states import read_state
from .._model.subsystems import require_on_wires
from . import chains
from .derivatives import Held, read_named


def as_state_value(value: Any, dvalue: Any, dims: Dims, where: str, repair: float | None) -> Held:
    value, kinds = listed(value), set()

    def read(slope: Any, dense: bool = False) -> tuple[Any, Any]:
        if chains.is_chain(value):
            state, derivative = chains.mended_chain(value, slope, dims, where, repair, dense)
        else:
            require_on_wires((value, slope), dims, where)
            state, derivative = read_state(value, slope, math.prod(dims), where, repair)
        kinds.add(type(state))
        return state, None if slope is None else derivative

    def read_alike(slope: Any) -> tuple[Any, Any]:
        """A short MPO becomes a dense state if any of its derivatives must be mended."""
        return read(slope, len(kinds) > 1)

    if chains.is_chain(value) and is_mapping(dvalue):
        with silence():
            for_each(named(dvalue, f"{where}: dvalue"), read)
    return read_named(dvalue, read_alike, 1, where)

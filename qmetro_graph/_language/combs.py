"""A comb's teeth and value as users give them, and the passage from its teeth to one channel."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from .._model.arrays import Array
from .._model.channel import Channel, require_channel
from .._model.channel_reading import read_kraus
from .._model.errors import InvalidChannelError, WiringError
from .._model.limits import require_memory
from .._model.nodes import CombNode, Dims
from .._model.validate import as_array, as_comb, as_state, as_state_derivative
from .arguments import depth, dimensions, is_ordered

Teeth = tuple[tuple[Dims, Dims], ...]


def read_teeth(teeth: Any, where: str) -> list[tuple[Any, ...]]:
    """`teeth` as a list of pairs, whose members are still as the user gave them."""
    pairs = [tuple(tooth) if is_ordered(tooth) else () for tooth in teeth] if is_ordered(teeth) else []
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise WiringError(
            f"{where}: teeth must be a list of one or more pairs (in_dims, out_dims), such as "
            f"[([], [2]), ([2], [2, 2])]; got {teeth!r:.80}."
        )
    return pairs


def tooth_dims(teeth: Any, where: str) -> Teeth:
    return tuple(
        (dimensions(ins, f"{where}: tooth {k}'s in_dims"), dimensions(outs, f"{where}: tooth {k}'s out_dims"))
        for k, (ins, outs) in enumerate(read_teeth(teeth, where))
    )


def as_value(value: Any, dvalue: Any, teeth: Teeth, where: str) -> tuple[Any, Array | None]:
    """The `value` and `dvalue` of a fixed comb's node."""
    d_in, d_out = (math.prod(math.prod(tooth[side]) for tooth in teeth) for side in (0, 1))
    if isinstance(value, Channel):
        if dvalue is not None:
            raise _derivative_given_twice(where)
        if value.dims != (d_in, d_out):
            raise WiringError(
                f"{where}: the teeth take dimension {d_in} to {d_out} in all, but the value is {value!r}. "
                "Give the whole comb, or a list of one map for each tooth."
            )
        value, dvalue = value.choi, value.dchoi
    elif _lists_maps(value, len(teeth), d_in * d_out):
        return as_teeth(value, dvalue, teeth, where), None
    choi, dchoi = as_comb(value, dvalue, teeth, where)
    return choi, dchoi if dchoi is not None and dchoi.any() else None


def _lists_maps(value: Any, count: int, choi_size: int) -> bool:
    """Tell a list of maps, the first of which may be a ket, from a Choi matrix given as a list of rows."""
    if not isinstance(value, list | tuple | np.ndarray) or not depth(value):
        return False
    if any(depth(item) > 1 for item in value):
        return True
    return depth(value) == 2 and len(value) == count != choi_size


def as_teeth(maps: Any, dmaps: Any, teeth: Teeth, where: str) -> tuple[Channel, ...]:
    """One exact channel for each tooth, whose `env_dim` is the memory that its shape implies."""
    dmaps = [None] * len(maps) if dmaps is None else dmaps
    if len(maps) != len(teeth):
        raise WiringError(f"{where} has {len(teeth)} teeth, but {len(maps)} maps. Give one for each tooth.")
    if not isinstance(dmaps, list | tuple | np.ndarray) or len(dmaps) != len(teeth):
        raise InvalidChannelError(
            f"{where}: dvalue must list one derivative for each of the {len(teeth)} maps, or None where a "
            "map does not depend on θ."
        )
    channels, memory = [], 1
    for k, (ins, outs) in enumerate(teeth):
        here, d_in, d_out = f"tooth {k} of {where}", memory * math.prod(ins), math.prod(outs)
        tooth = _as_map(maps[k], dmaps[k], d_in, here)
        if tooth.dims[0] != d_in or tooth.dims[1] % d_out:
            raise WiringError(
                f"{here}: the map takes dimension {tooth.dims[0]} to {tooth.dims[1]}, but must take {d_in} "
                f"(a memory of {memory} ⊗ wires {list(ins)}) to a multiple of {d_out} (memory ⊗ wires "
                f"{list(outs)}). Each operator has shape (out, in)."
            )
        tooth = require_channel(tooth, here)
        channels.append(Channel._of(tooth._form, tooth.dims, (memory, tooth.dims[1] // d_out), exact=True))
        memory = tooth.dims[1] // d_out
    if memory > 1:
        channels[-1] = _without_last_memory(channels[-1])
    return tuple(channels)


def _as_map(value: Any, dvalue: Any, d_in: int, where: str) -> Channel:
    """A tooth's map, its trace unchecked. A tooth with no input may be the state that it prepares."""
    if isinstance(value, Channel):
        if dvalue is not None:
            raise _derivative_given_twice(where)
        return value
    if depth(value) == 1:
        value, dvalue = (
            part if part is None else as_array(part, where).reshape(-1, 1) for part in (value, dvalue)
        )
    elif d_in == 1 and depth(value) == 2 and (shape := as_array(value, where).shape)[0] == shape[-1] > 1:
        derivative = None if dvalue is None else as_state_derivative(dvalue, value, where)
        return Channel.from_choi(as_state(value, None, where), derivative, dims=(1, shape[0]))
    return Channel._of(*read_kraus(value, dvalue, where), (1, 1))


def _without_last_memory(tooth: Channel) -> Channel:
    (d_in, d_out), (memory_in, memory) = tooth.dims, tooth.env_dim
    d_out //= memory
    if tooth._form.is_kraus:  # the memory's index joins that of the Kraus operators
        parts = [part.reshape(-1, d_out, d_in) for part in tooth._form]
    else:
        parts = [np.einsum("mamb->ab", part.reshape((memory, d_out * d_in) * 2)) for part in tooth._form]
    return Channel._of(type(tooth._form)(*parts), (d_in, d_out), (memory_in, 1), exact=True)


def _derivative_given_twice(where: str) -> InvalidChannelError:
    return InvalidChannelError(f"{where}: a Channel carries its own derivative, so give it no dvalue.")


def join(teeth: Sequence[Channel], node: CombNode) -> Channel:
    """The whole comb as one channel, from all its inputs to all its outputs."""
    size = math.prod(node.in_dims) * math.prod(node.out_dims)
    count = min(size, math.prod(len(tooth.kraus) for tooth in teeth))
    require_memory(4 * 16 * size * count, f"The whole comb {node.name!r}", "Read it with result.teeth")
    return reduce(Channel.link_env, teeth)

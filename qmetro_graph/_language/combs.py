"""A comb's teeth and value as users give them: one Choi matrix, or a map for each tooth."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._model.arrays import Array
from .._model.causality import totals
from .._model.channel import Channel, as_given
from .._model.channel_forms import Form
from .._model.channel_reading import Given, read_choi, read_kraus
from .._model.combs import tooth_totals, tooth_wires
from .._model.defects import Repair, settle_each, through
from .._model.errors import ArgumentError, InvalidChannelError, WiringError
from .._model.family import Fixed, composed
from .._model.foreign import foreign_choi, is_foreign_channel, spelling
from .._model.inputs import as_array, as_matrix, is_mapping
from .._model.mend import exact_comb
from .._model.nodes import Dims
from .._model.parameters import for_each, named
from .._model.readings import comb_hint
from .._model.representations import from_time_order
from .._model.subsystems import require_fit, require_on_wires, require_ports, subsystems_of
from .._model.tidy import require_choi_memory
from .arguments import depth, dimensions, is_ordered
from .derivatives import Held, read_named

Teeth = tuple[tuple[Dims, Dims], ...]

_TEETH = "Give the teeth the dimensions of its subsystems, or permute those."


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


def as_value(
    value: Any, dvalue: Any, teeth: Teeth, where: str, in_time: bool = False, repair: float | None = None
) -> Held:
    """The value of a fixed comb's node, and its derivatives."""
    d_in, d_out = totals(tooth_totals(teeth))
    by_tooth = _lists_maps(value, len(teeth), d_in * d_out)
    if in_time and (by_tooth or isinstance(value, Channel)):
        raise ArgumentError(
            f"{where}: order is for a Choi matrix, but the value holds maps. Leave order out."
        )
    if isinstance(value, Channel):
        if dvalue is not None:
            raise _derivative_given_twice(where)
        if value.dims != (d_in, d_out):
            raise WiringError(
                f"{where}: the teeth take dimension {d_in} to {d_out} in all, but the value is {value!r}. "
                "Give the whole comb, or a list of one map for each tooth."
            )
        ins, outs = ([dim for tooth in teeth for dim in tooth[side]] for side in (0, 1))
        require_ports(value._factors, ins, outs, where, _TEETH)
        value, dvalue = value.choi, {value._name: value.dchoi} if value._name else value.dchoi
    elif by_tooth:
        return Held(as_teeth(value, dvalue, teeth, where, repair))

    def read(slope: Any) -> tuple[Array, Array | None]:
        choi, dchoi = as_comb(value, slope, teeth, where, in_time, repair)
        return choi, dchoi if dchoi is not None and dchoi.any() else None

    return read_named(dvalue, read, d_in, where)


def _as_matrix(value: Any, teeth: Sequence[Any], in_time: bool, where: str) -> Array:
    """A comb or its derivative, with its factors still in the order in which they were given."""
    wires, (d_in, d_out) = tooth_wires(teeth), totals(tooth_totals(teeth))
    ins, outs = ([dim for tooth in wires for dim in tooth[side]] for side in (0, 1))
    if is_foreign_channel(value):
        if in_time:
            raise ArgumentError(
                f"{where}: order is for a matrix, and a channel knows its own. Leave order out."
            )
        value, _, factors = foreign_choi(value, where)
        for own, dims, side in zip(factors, (ins, outs), ("input", "output"), strict=True):
            require_fit(own, dims, where, f"the {side}", "those of the teeth have dimensions")
    elif in_time:
        require_on_wires(
            value, [dim for tooth in wires for side in tooth for dim in side], where, "time order is"
        )
    else:
        require_on_wires(value, outs + ins, where, 'without order="time", all outputs ⊗ all inputs is')
    return as_matrix(value, where, (d_in * d_out, d_in * d_out))


def as_comb(
    choi: Any,
    dchoi: Any,
    teeth: Sequence[Any],
    where: str,
    in_time: bool = False,
    repair: float | None = None,
) -> tuple[Array, Array | None]:
    """A comb's exact Choi matrix and derivative (None if none was given); `teeth` lists (in, out) dims.

    If `in_time`, the two are given on in_0 ⊗ out_0 ⊗ in_1 ⊗ …
    """
    sizes = tooth_totals(teeth)
    require_choi_memory(math.prod(totals(sizes)), where)
    value = _as_matrix(choi, teeth, in_time, f"{where}: value")
    form = Form(value, 0 * value if dchoi is None else _as_matrix(dchoi, teeth, in_time, f"{where}: dvalue"))
    if in_time:
        form = Form(*(from_time_order(part, sizes) for part in form))
    hint = None if is_foreign_channel(choi) else partial(comb_hint, value, sizes, in_time, spelling(choi))
    value, derivative = exact_comb(form, sizes, where, Repair(repair, through("comb")), hint)
    return value, None if dchoi is None else derivative


def _lists_maps(value: Any, count: int, choi_size: int) -> bool:
    """Tell a list of maps, the first of which may be a ket, from a Choi matrix given as a list of rows."""
    if not isinstance(value, list | tuple | np.ndarray) or not depth(value):
        return False
    if any(depth(item) > 1 for item in value):
        return True
    return depth(value) == 2 and len(value) == count != choi_size


def as_teeth(
    maps: Any, dmaps: Any, teeth: Teeth, where: str, repair: float | None = None
) -> tuple[Channel, ...]:
    """One exact channel for each tooth, whose `env_dim` is the memory that its shape implies."""
    if len(maps) != len(teeth):
        raise WiringError(f"{where} has {len(teeth)} teeth, but {len(maps)} maps. Give one for each tooth.")
    dmaps = _by_tooth(dmaps, len(teeth), where)
    readers, memory, mending = [], 1, Repair(repair, through("comb"))
    for k, (ins, outs) in enumerate(teeth):
        here = f"tooth {k} of {where}"
        build = partial(_unchecked, memory=memory, ins=ins, outs=outs, where=here)
        if not isinstance(maps[k], Channel):
            tooth = Channel._by_name(dmaps[k], partial(build, maps[k]), f"{here}: dvalue")
        elif dmaps[k] is None:
            tooth = Channel._across(partial(build, dvalue=None), maps[k])
        else:
            raise _derivative_given_twice(here)
        readers.append(partial(tooth._mended, here, mending))
        memory = tooth.env_dim[1]
    channels = settle_each(readers)
    if memory > 1:
        channels[-1] = Channel._across(_without_last_memory, channels[-1])
    return tuple(channels)


def _by_tooth(dmaps: Any, count: int, where: str) -> Any:
    """Each tooth's derivative. A mapping to such lists becomes a list of mappings."""
    if is_mapping(dmaps):
        lists = for_each(named(dmaps, f"{where}: dvalue"), partial(_by_tooth, count=count, where=where))
        idle = {name for name, own in lists.items() if all(item is None for item in own)}
        return [
            {name: own[k] for name, own in lists.items() if own[k] is not None or name in idle} or None
            for k in range(count)
        ]
    if dmaps is not None and (not isinstance(dmaps, list | tuple | np.ndarray) or len(dmaps) != count):
        raise InvalidChannelError(
            f"{where}: dvalue must list one derivative for each of the {count} maps, or None where a "
            "map does not depend on θ."
        )
    return [None] * count if dmaps is None else dmaps


def _unchecked(value: Any, dvalue: Any, memory: int, ins: Dims, outs: Dims, where: str) -> Channel:
    """A tooth of one parameter that takes this memory."""
    d_in, d_out = memory * math.prod(ins), math.prod(outs)
    tooth = _as_map(value, dvalue, d_in, where)
    if tooth.dims[0] != d_in or tooth.dims[1] % d_out:
        raise WiringError(
            f"{where}: the map takes dimension {tooth.dims[0]} to {tooth.dims[1]}, but must take {d_in} "
            f"(a memory of {memory} ⊗ wires {list(ins)}) to a multiple of {d_out} (memory ⊗ wires "
            f"{list(outs)}). Each operator has shape (out, in)."
        )
    env = memory, tooth.dims[1] // d_out
    wires = [(size,) * (size > 1) + dims for size, dims in zip(env, (ins, outs), strict=True)]
    require_ports(tooth.factors, wires[0], wires[1], where, _TEETH)
    exact = isinstance(value, Channel) and value._exact
    return Channel._of(tooth.form, tooth.dims, env, exact, family=tooth.family, precision=tooth.precision())


def _as_map(value: Any, dvalue: Any, d_in: int, where: str) -> Given:
    """A tooth's map, its trace unchecked. A tooth with no input may be the state that it prepares."""
    if isinstance(value, Channel):
        return as_given(value, where)
    if is_foreign_channel(value) or not (depth(value) == 1 or (d_in == 1 and depth(value) == 2)):
        return read_kraus(value, dvalue, where)
    factors = (), max(subsystems_of((value, dvalue), where), key=len)
    array = as_array(value, where)
    if array.ndim == 2 and array.shape[0] == array.shape[1] > 1:
        return read_choi(value, dvalue, (1, len(array)), where)._replace(factors=factors)
    if array.ndim == 1 or array.shape[1] == 1:
        value, dvalue = (
            array.reshape(-1, 1),
            None if dvalue is None else as_array(dvalue, where).reshape(-1, 1),
        )
    return read_kraus(value, dvalue, where)._replace(factors=factors)


def _without_last_memory(tooth: Channel) -> Channel:
    (d_in, d_out), (memory_in, memory) = tooth.dims, tooth.env_dim
    d_out //= memory
    if tooth._held.is_kraus:  # the memory's index joins that of the Kraus operators
        parts = [part.reshape(-1, d_out, d_in) for part in tooth._held]
    else:
        parts = [np.einsum("mamb->ab", part.reshape((memory, d_out * d_in) * 2)) for part in tooth._held]
    family = None
    if not tooth._is_constant:
        trace = np.eye(memory * d_out).reshape(memory, d_out, -1)
        family = composed(Fixed((memory * d_out, d_out), trace), tooth._family)
    return Channel._of(
        Form(*parts), (d_in, d_out), (memory_in, 1), True, family=family, precision=tooth._precision
    )


def _derivative_given_twice(where: str) -> InvalidChannelError:
    return InvalidChannelError(f"{where}: a Channel carries its own derivative, so give it no dvalue.")

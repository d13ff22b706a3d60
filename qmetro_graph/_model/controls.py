"""The fixed value of a control, read from users' input and made exact. `where` names the node."""

from typing import Any

from .channel import Channel, require_channel
from .channel_reading import read_kraus
from .defects import Repair
from .errors import WiringError


def as_control(
    value: Any, d_in: int | None, d_out: int | None, where: str, repair: float | None = None
) -> Channel:
    """An exact channel, from a `Channel`, a unitary, an isometry, Kraus operators or a foreign channel.

    A dimension that is None may be anything. A `Channel` keeps its derivative.
    """
    given = None
    if not isinstance(value, Channel):
        given = read_kraus(value, None, where)
        size = (d_in or 0) * (d_out or d_in or 0)
        if given.form.value.shape == (1, size, size) and size > max(1, d_in or 0):
            raise WiringError(
                f"{where}: the value takes dimension {size} to {size}, but the wires need a {d_out or d_in}×"
                f"{d_in} operator. If it is a Choi matrix, pass Channel.from_choi(matrix); there are also "
                "from_superoperator, from_ptm and from_chi."
            )
        value = Channel._cp_map(given, 1, where)
    if d_in not in (None, value.dims[0]) or d_out not in (None, value.dims[1]):
        raise WiringError(
            f"{where}: the value takes dimension {value.dims[0]} to {value.dims[1]}, but the wires take "
            f"{d_in or value.dims[0]} to {d_out or value.dims[1]}. Check the wires and out_dims."
        )
    if given is None:
        return require_channel(value, where, repair)
    return value._mended(where, Repair(repair, "pass Channel.from_kraus(value, {0})"), given.hint)

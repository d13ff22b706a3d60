"""The fixed value of a control, made exact and held to its kind. `where` names the node."""

from typing import Any

import numpy as np

from .._model.channel import Channel, require_channel
from .._model.channel_forms import moves
from .._model.channel_reading import read_kraus
from .._model.defects import Repair
from .._model.errors import InvalidChannelError, WiringError
from .._model.tidy import TOLERANCE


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


def control_value(
    value: Any, d_in: int, d_out: int | None, kind: str, where: str, repair: float | None = None
) -> Channel:
    """The same, if it does not depend on θ and is of this `kind`."""
    channel = as_control(value, d_in, d_out, where, repair)
    if any(moves(channel._along(name)._held) for name in channel.parameters):
        raise InvalidChannelError(
            f"{where}: the value depends on θ, which a control may not. Use s.channel(ch, wires) for it; or, "
            "for the same noise without the signal, pass ch.kraus."
        )
    channel = next((own for own in channel._axes.values() if not own._is_constant), channel._first)
    if kind == "cptp":
        return channel
    kraus = channel.kraus
    weights = np.linalg.svd(kraus.reshape(len(kraus), -1), compute_uv=False) ** 2
    if channel.dims[1] != d_in:
        reason = f"it takes dimension {d_in} to {channel.dims[1]}"
    elif kind == "unitary" and weights[1:].sum() > TOLERANCE * d_in:
        reason = "it has more than one independent Kraus operator"
    elif np.abs(np.einsum("kij,klj->il", kraus, kraus.conj()) - np.eye(d_in)).max() > TOLERANCE:
        reason = "ΣKK† is not the identity"
    else:
        return channel
    raise InvalidChannelError(f"{where}: the value is not {kind}: {reason}. Correct it, or leave kind out.")

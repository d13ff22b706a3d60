"""The value of a control, held to its kind. `where` names the node."""

from typing import Any

import numpy as np

from .._model.channel import Channel
from .._model.channel_forms import moves
from .._model.controls import as_control
from .._model.errors import InvalidChannelError
from .._model.tidy import TOLERANCE


def control_value(
    value: Any, d_in: int, d_out: int | None, kind: str, where: str, repair: float | None = None
) -> Channel:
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

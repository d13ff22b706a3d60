"""The fixed values of nodes, read from users' input, checked and tidied. `where` names the node."""

from typing import Any

from .channel import Channel, require_channel
from .channel_reading import read_kraus
from .combs import as_comb, comb_to_teeth, teeth_to_choi
from .errors import WiringError
from .inputs import as_array, as_matrix
from .states import as_povm, as_state, as_state_derivative

__all__ = [
    "as_array",
    "as_comb",
    "as_control",
    "as_matrix",
    "as_povm",
    "as_state",
    "as_state_derivative",
    "comb_to_teeth",
    "teeth_to_choi",
]


def as_control(value: Any, d_in: int | None, d_out: int | None, where: str) -> Channel:
    """An exact channel, from a `Channel`, a unitary, an isometry, Kraus operators or a foreign channel.

    A dimension that is None may be anything. A `Channel` keeps its derivative.
    """
    if not isinstance(value, Channel):
        form, dims = read_kraus(value, None, where)
        size = (d_in or 0) * (d_out or 0)
        if form.value.shape == (1, size, size) and size > 1:
            raise WiringError(
                f"{where}: the wires need a {d_out}×{d_in} operator, but the value is {size}×{size}. "
                "If it is a Choi matrix, pass Channel.from_choi(value)."
            )
        value = Channel._of(form, dims, (1, 1))
    if d_in not in (None, value.dims[0]) or d_out not in (None, value.dims[1]):
        raise WiringError(
            f"{where}: the value takes dimension {value.dims[0]} to {value.dims[1]}, but the wires take "
            f"{d_in or value.dims[0]} to {d_out or value.dims[1]}. Check the wires and out_dims."
        )
    return require_channel(value, where)

"""Exact optima, with an unlimited ancilla. `kwargs`, the options of a solver, have no effect."""

from typing import Any

from qmetro_graph import exact

from .._inputs import Array
from ..param_channel.param_channel import ParamChannel
from ._uses import as_one_system, repeats, warn_of_single_use

__all__ = ["mop_adaptive_qfi", "mop_channel_qfi", "mop_parallel_qfi"]


def mop_channel_qfi(channel: ParamChannel, env_inp_state: Array | None = None, **kwargs: Any) -> float:
    """The QFI of one use."""
    warn_of_single_use(channel)
    as_one_system(channel)
    return mop_parallel_qfi(channel, 1, env_inp_state)


def mop_parallel_qfi(
    channel: ParamChannel, number_of_channels: int, env_inp_state: Array | None = None, **kwargs: Any
) -> float:
    """The QFI of the best entangled probes."""
    count = repeats(channel, number_of_channels)
    state = None if channel.trivial_env_inp else env_inp_state
    return float(exact.parallel_qfi(channel.to_channel(), count, env_state=state))


def mop_adaptive_qfi(
    channel: ParamChannel,
    number_of_channels: int,
    env_control: bool | tuple[bool, bool] = False,
    env_inp_state: Array | None = None,
    input_pure_qfi: float = 0,
    **kwargs: Any,
) -> float:
    """The QFI of the best adaptive protocol.

    Args:
        channel: The channel or comb.
        number_of_channels: How often it is used.
        env_control: Whether the protocol prepares the first environment, and whether it measures the last.
        env_inp_state: The first environment, if the protocol does not prepare it.
        input_pure_qfi: The QFI of a pure state that the protocol is handed at the start.
        **kwargs: No effect.
    """
    return float(_adaptive_optimum(channel, number_of_channels, env_control, env_inp_state, input_pure_qfi))


def _adaptive_optimum(
    channel: ParamChannel, count: int, env_control: Any, env_inp_state: Array | None, input_qfi: float
) -> exact.ExactResult:
    count = repeats(channel, count)
    first, last = env_control if isinstance(env_control, tuple | list) else (env_control, env_control)
    return exact.adaptive_qfi(
        channel.to_channel(),
        count,
        env_state=None if first or channel.trivial_env_inp else env_inp_state,
        env_control=(bool(first), bool(last)),
        input_qfi=input_qfi,
        teeth=channel._teeth if channel.is_comb else None,
    )

"""Reading a gate's generators, limits and angles. `where` names the node."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from .._model.arrays import Array
from .._model.channel import Channel, require_channel
from .._model.clock import Step
from .._model.conditions import hermitian
from .._model.defects import warn
from .._model.equations import as_jumps, equations_of
from .._model.errors import ArgumentError, InvalidChannelError, WiringError
from .._model.gate import GateNode, Limits
from .._model.inputs import as_array, as_real
from .._model.kind import Dims
from .._model.limits import require_memory
from .._model.linalg import EPS, frozen
from .._model.subsystems import require_on_wires, require_ports
from .arguments import is_ordered

_SAME_TIME = 1e-9  # of a step's length, and at least the rounding of its times


def read_generators(value: Any, dims: Dims | None, where: str, name: str = "generators") -> Array:
    """A dense stack of Hermitian matrices, from a list of them or from one."""
    stack = as_array(value, f"{where}: {name}", sparse=True)
    if stack.ndim not in (2, 3) or not stack.size or stack.shape[-1] != stack.shape[-2]:
        raise InvalidChannelError(
            f"{where}: {name} must be one or more square matrices, but has shape {stack.shape}."
        )
    side = stack.shape[-1]
    if dims is not None and math.prod(dims) != side:
        raise WiringError(
            f"{where}: the {name} are {side}×{side}, but the wires have dimensions {list(dims)}. Each acts "
            "on all the wires together; extend it with np.kron, or give it only its own wires."
        )
    require_on_wires(value, dims or (side,), where)
    require_memory(4 * 16 * stack.size, f"{where}: its {name}", "Use fewer or smaller wires")
    each = enumerate(np.asarray(stack).reshape(-1, side, side))
    return frozen(np.array([hermitian(matrix, f"{name}[{k}]", where) for k, matrix in each]))


def _end(value: Any, none: float, where: str) -> float | None:
    if value is None or (isinstance(value, float | np.floating) and value == none):
        return None
    return as_real(value, f"{where}: each of the limits")


def read_limits(value: Any, count: int, where: str) -> Limits:
    """From one pair for all angles, or a pair for each. None or an infinity stands for no limit."""
    items = [None, None] if value is None else list(value) if is_ordered(value) else []
    pairs = [items] * count if len(items) == 2 and not any(map(is_ordered, items)) else items
    pairs = [[None, None] if own is None else list(own) if is_ordered(own) else [] for own in pairs]
    if [len(pair) for pair in pairs] != [2] * count:
        raise ArgumentError(
            f"{where}: limits must be (low, high), or a list of {count} such pair{'s' * (count > 1)}, one "
            f"for each generator, and not (lows, highs); got {value!r:.80}."
        )
    limits = tuple((_end(low, -math.inf, where), _end(high, math.inf, where)) for low, high in pairs)
    is_like_scipy = count == 2 and isinstance(value, tuple) and isinstance(value[0], list | np.ndarray)
    for k, (low, high) in enumerate(limits):
        if low is not None and high is not None and low > high:
            raise ArgumentError(
                f"{where}: in the limits of generator {k}, low = {low:g} is above high = {high:g}. Swap them."
                + " Each pair is one generator's (low, high), not all the lows or highs." * is_like_scipy
            )
    if is_like_scipy and all(a is not None and b is not None and a < b for a, b in zip(*limits, strict=True)):
        warn(
            f"{where}: limits are read as one (low, high) for each generator, so the first angle is held to "
            f"{limits[0]} and the second to {limits[1]}. For (lows, highs), pass list(zip(lows, highs)); "
            "if this is meant, write a list of tuples."
        )
    return limits


def read_angles(node: GateNode, value: Any, where: str) -> Array:
    """One real number for each generator, within its limits but for rounding."""
    angles = np.atleast_1d(as_array(value, where))
    if angles.shape != (len(node.limits),) or angles.imag.any():
        raise ArgumentError(
            f"{where} must be the angles of the gate: {len(node.limits)} real number(s); got {value!r:.60}."
        )
    clipped = angles.real.clip(*node.box)
    for k in np.flatnonzero(~np.isclose(clipped, angles.real, rtol=1e-12, atol=0)):
        raise ArgumentError(f"{where}: angle {k} is {angles[k].real:g}, outside its limits {node.limits[k]}.")
    return clipped


def read_during(value: Any, dims: Dims, where: str) -> Channel:
    """A channel whose family is its equation, even if that does not depend on θ."""
    channel = require_channel(value, f"{where}: during")
    if channel._equation is not None:
        channel = channel._under(channel._equation)
    if not (equations := equations_of(channel._family)):
        raise InvalidChannelError(
            f"{where}: a drive acts together with H and the jumps, so its channel must come straight from "
            "Channel.from_lindblad or channels.signal. For a gate between two channels, leave during out."
        )
    if channel.dims[0] != math.prod(dims):
        raise WiringError(
            f"{where}: the generators have dimension {math.prod(dims)}, but the channel that they drive has "
            f"{channel.dims[0]}. Both act on all the wires together; extend one with np.kron."
        )
    require_ports(channel._factors, dims, dims, where)
    for equation in equations.values():
        if equation.edges[0] == equation.edges[-1]:
            raise InvalidChannelError(f"{where}: its channel lasts no time, so it cannot be driven. Raise t.")
        try:
            as_jumps(equation)
        except InvalidChannelError as error:
            raise InvalidChannelError(f"{where}: {error}") from None
    return channel


def shared_out(value: Any, steps: Sequence[Step], where: str) -> list[Channel]:
    """Each step's own part of one channel.

    If either side does not depend on time, it has no clock, and the first step begins with the channel.
    """
    first, names = steps[0].node, {step.node.in_dims: step.node.name for step in reversed(steps)}
    whole, *_ = [read_during(value, dims, f"{where} {name!r}") for dims, name in names.items()]
    node, spans = first.with_channels([whole]), np.array([step[1:] for step in steps])
    (start, stop), lengths = node.equation.edges[[0, -1]], np.diff(spans)
    slack = max(_SAME_TIME * lengths.min(), 4 * len(steps) * EPS * np.abs(spans).max())
    if not node.has_times and np.abs(lengths - (stop - start)).max() <= slack:
        return [whole] * len(steps)
    has_clock = node.has_times and any(step.node.has_times for step in steps)
    spans += 0.0 if has_clock else start - spans.min()
    if spans.min() < start - slack or spans.max() > stop + slack:
        told = "runs from t = {:.10g} to {:.10g}" if has_clock else "lasts {2:.10g}"
        given, needed = (told.format(a, b, b - a) for a, b in ((start, stop), (spans.min(), spans.max())))
        raise ArgumentError(
            f"{where} {first.name!r} {given}, but the driving {needed}. Give a channel that covers that "
            "time, and each step takes its own part; or replace single steps by a mapping {name: channel}."
        )
    spans = spans.clip(start, stop) if node.has_times else lengths * [0, 1]
    part = cache(lambda a, b: read_during(node.between(a, b), first.in_dims, f"{where} {first.name!r}"))
    return [part(*span) for span in spans.tolist()]

"""An evolution cut into equal steps."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._model.channel import Channel
from .._model.errors import InvalidChannelError, QMetroError
from .._model.evolution.driven import Driven, evolutions
from .._model.evolution.lindblad import Evolution
from .._model.evolution.reading import WHERE
from .._model.evolution.timed_reading import as_times
from .._model.foreign.common import Factors


def in_steps(H: Any, jumps: Any, dH: Any, djumps: Any, t: Any, steps: int, where: str) -> list[Channel]:
    """`Channel.from_lindblad` on each step. Functions are read once, and equal steps are one channel."""
    times = as_times(t, where)
    edges = np.linspace(times[0], times[-1], steps + 1)
    if np.diff(edges).min() <= 0:
        raise InvalidChannelError(f"{where}: the steps last no time. Raise t.")

    def channel(start: float, stop: float) -> Channel:
        def step(item: Any) -> tuple[Evolution, Factors]:
            whole, factors = read(item)
            own = (
                whole.during(start, stop) if isinstance(whole, Driven) else replace(whole, time=stop - start)
            )
            return own, factors

        return Channel._solved(items, step, 1)

    try:
        items, read = evolutions(H, jumps, dH, djumps, times)
        if any(
            isinstance(own, Driven) for own in (items.values() if isinstance(items, Mapping) else [items])
        ):
            return [channel(*pair) for pair in pairwise(edges.tolist())]
        return [channel(0.0, float(times[-1] - times[0]) / steps)] * steps
    except QMetroError as error:
        error.args = (str(error).replace(f"{WHERE}:", f"{where}:"),)
        raise

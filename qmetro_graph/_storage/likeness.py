"""Whether two calls pose one problem, though another processor rounded the arithmetic that built them."""

import contextlib
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.channel_forms import Form, image
from qmetro_graph._model.errors import InvalidChannelError
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.linalg import largest
from qmetro_graph._model.prior import Prior

_VALUES, _DERIVATIVES = 5e-13, 1e-7  # relative; a numerical derivative has fewer digits


def _close(a: Array, b: Array, tolerance: float) -> bool:
    return a.shape == b.shape and largest(a - b) <= tolerance * largest(a)


@cache
def _same_channels(a: Channel, b: Channel) -> bool:
    if (a.dims, a.env_dim, a.parameters) != (b.dims, b.env_dim, b.parameters):
        return False
    marks = ((image(a._along(name)._held), image(b._along(name)._held)) for name in a.parameters)
    return all(all(map(_close, own, other, (_VALUES, _DERIVATIVES))) for own, other in marks)


def _same(a: Any, b: Any, tolerance: float) -> bool:
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return _close(a, b, tolerance)
    if isinstance(a, Channel) and isinstance(b, Channel):
        return _same_channels(a, b)
    if isinstance(a, dict) and isinstance(b, dict):
        return list(a) == list(b) and _same(tuple(a.values()), tuple(b.values()), tolerance)
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(_same(*pair, tolerance) for pair in zip(a, b, strict=True))
    return type(a) is type(b) and a == b


def same_graph(first: Graph, second: Graph) -> bool:
    """Equal names, order, wiring and options, and values that agree up to rounding."""
    if list(first.nodes) != list(second.nodes) or first.edges != second.edges:
        return False
    try:
        return all(
            type(a) is type(b)
            and _same(getattr(a, "terms", ()), getattr(b, "terms", ()), _DERIVATIVES)
            and all(
                _same(
                    getattr(a, own.name),
                    getattr(b, own.name),
                    _DERIVATIVES if own.name == "dvalue" else _VALUES,
                )
                for own in fields(a)
            )
            for a, b in zip(first.nodes.values(), second.nodes.values(), strict=True)
        )
    finally:
        _same_channels.cache_clear()


def _away(graph: Graph, delta: float) -> float:
    """A mark of all the channels at δ."""
    total = 0.0
    for channel, count in Counter(own for node in graph.nodes.values() for own in node.channels).items():
        with contextlib.suppress(InvalidChannelError):  # a prior that leaves the range is refused elsewhere
            value = channel._held_at(delta)
            total += count * float(image(Form(value, value))[0].sum().real)
    return total


def aim_of(graph: Graph, shots: int | None, prior: Prior | None) -> list[float]:
    """A few numbers that tell one `shots` or `prior` from another; none without either.

    Under a prior, channels that agree at δ = 0 must also agree at a δ that it expects.
    """
    if prior is None:
        return [] if shots is None else [shots]
    phases = np.outer([1, 3], (prior.deltas - prior.mean) / prior.width)
    shape = (np.cos(phases) + np.sin(phases)) @ prior.weights.ravel()
    return [
        prior.mean / prior.width,
        math.log(prior.width),
        *shape.tolist(),
        _away(graph, prior.span(0.3)[1]),
    ]


def same_numbers(first: Sequence[float | None], second: Sequence[float | None]) -> bool:
    """Equal but for rounding and gauge, where they are not whole numbers."""
    return len(first) == len(second) and all(
        math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-10)
        if isinstance(a, float) and isinstance(b, float)
        else a == b
        for a, b in zip(first, second, strict=True)
    )

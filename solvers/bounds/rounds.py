"""A component with several parameters as rounds of uses. No use influences another of its round.

Every memory is handed to the controller, so each step counts as a channel.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel_forms import Form, kraus_form
from qmetro_graph._model.spans import independent
from qmetro_graph.compiler.blocks import DEPENDENT, LARGE, Block
from qmetro_graph.compiler.channel_order import ChannelOrder
from qmetro_graph.compiler.checks import Event

from .reduced import shortest

_DENSE_STATE = 256


@dataclass(frozen=True, eq=False)
class Use:
    """Orthogonal Kraus operators (input, output, count), and their shortest derivative by each parameter."""

    value: Array
    slopes: Array


Rounds = tuple[tuple[tuple[Use, int], ...], ...]  # in order of time, each use with its number


class Reader:
    """Gives equal steps one `Use`, in whichever component they stand."""

    def __init__(self) -> None:
        self._uses: dict[tuple[Block | None, ...], Use | None] = {}

    def rounds(self, orders: Sequence[ChannelOrder]) -> Rounds | None:
        """From the component's order along each parameter; None if a step is too large."""
        found = [_steps(order) for order in orders]
        layers = [steps for steps in found if steps is not None]
        if len(layers) < len(found):
            return None
        uses = {}
        for event in dict.fromkeys(event for steps in layers for event in steps):
            blocks = tuple(steps.get(event) for steps in layers)
            if blocks not in self._uses:
                self._uses[blocks] = _use(blocks)
            if (use := self._uses[blocks]) is None:
                return None
            if use.slopes.any():
                uses[event] = use
        depths = orders[0].depths([(event,) for event in uses])[0]
        rounds: list[Counter[Use]] = [Counter() for _ in range(max(depths, default=-1) + 1)]
        for depth, use in zip(depths, uses.values(), strict=True):
            rounds[depth][use] += 1
        return tuple(tuple(own.items()) for own in rounds)


def _steps(order: ChannelOrder) -> dict[Event, Block] | None:
    """The steps that move. A state is one without an input; None if one has no small Kraus form."""
    steps = {event: b for event, b in order.steps.items() if b.has_derivative}
    for node in order.states:
        if (dim := math.prod(node.out_dims)) > _DENSE_STATE:
            return None
        form, smooth = kraus_form(Form(*node.with_derivative()), (1, dim))
        if not smooth:
            return None
        steps[Event(node.name)] = Block.from_map(*form)
    return steps


def _use(blocks: Sequence[Block | None]) -> Use | None:
    given = [block for block in blocks if block is not None]
    first = given[0]
    if math.prod(first.shape) > LARGE:
        return None
    if any(b.shape != first.shape or not np.allclose(b.kraus, first.kraus, 0, 1e-14) for b in given):
        return None
    d_in, flat = first.memory[0] * first.teeth[0][0], first.kraus.reshape(first.shape[0], -1).T
    mixing = independent(flat, DEPENDENT)
    value, slopes = flat @ mixing, []
    norms = np.linalg.norm(value, axis=0)
    for block in blocks:
        slope = 0 * value if block is None else block.dkraus.reshape(len(mixing), -1).T @ mixing
        overlap = value.conj().T @ slope
        gauge = value @ ((overlap - overlap.conj().T) / np.add.outer(norms**2, norms**2))
        slopes.append(shortest(slope, gauge, d_in))
    # Only the outputs that are reached matter, whatever the parameters' units.
    parts = np.array([value / norms, *(slope for slope, _ in slopes)]).reshape(
        len(blocks) + 1, d_in, -1, len(norms)
    )
    outputs = independent(parts.swapaxes(2, 3).reshape(-1, parts.shape[2]), DEPENDENT)
    parts = outputs.T @ parts
    return Use(parts[0] * norms, parts[1:] * np.array([unit for _, unit in slopes])[:, None, None, None])

"""From a user's channels and options to one checked sequence of uses."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from qmetro_graph._language.combs import as_comb
from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel, require_channel
from qmetro_graph._model.combs import comb_to_teeth
from qmetro_graph._model.errors import ArgumentError, WiringError
from qmetro_graph._model.inputs import as_count, as_counts, as_real
from qmetro_graph._model.linalg import round_off
from qmetro_graph._model.parameters import THETA, Names, several, union
from qmetro_graph._model.states import as_state
from qmetro_graph._model.subsystems import require_fit
from qmetro_graph.compiler.blocks import Block
from qmetro_graph.solvers.exact import costs
from qmetro_graph.solvers.exact.chain import Step, reduced

_SLOW_TO_REDUCE = 2**21  # entries of Kraus operators, from which they are taken to be independent


@dataclass(frozen=True, eq=False)
class Uses:
    """Channels in order of time. The first environment starts in `env_state`; the last is discarded."""

    channels: tuple[Channel, ...]
    env_state: Array | None

    @property
    def parameters(self) -> Names:
        return union(ch._names for ch in self.channels) or (THETA,)

    def along(self, name: str) -> "Uses":
        """The uses of this parameter alone, with the same Kraus operators."""
        return Uses(tuple(ch._along(name) for ch in self.channels), self.env_state)

    def one_large_block(self) -> Block | None:
        """The only use, if it has no environment and more than a few levels."""
        first, *others = self.channels
        if others or first.env_dim != (1, 1) or math.prod(first.dims) <= 100:
            return None
        return Block.from_channel(first)

    def steps(self) -> list[Step]:
        """The same uses with both ends of the environment turned into Kraus indices."""
        distinct = {id(ch): ch for ch in self.channels}
        shapes = [ch._as_kraus[0].value.shape for ch in self.channels]
        if max(map(math.prod, shapes)) > _SLOW_TO_REDUCE:
            rank = math.prod(shape[0] for shape in shapes)
            costs.require(costs.chain_memory([(1, *shapes[-1][1:])], rank), len(shapes))
        known = {key: reduced(_step(ch)) for key, ch in distinct.items()}
        steps = [known[id(ch)] for ch in self.channels]
        if self.env_state is not None:
            weights, vectors = np.linalg.eigh(self.env_state)
            kept = weights > round_off(weights)
            root = vectors[:, kept] * np.sqrt(weights[kept])
            k = next(k for k, ch in enumerate(self.channels) if ch.env_dim[0] > 1)
            steps[k] = reduced(steps[k].mapped(lambda operators: _fed(operators, root)))
        steps[-1] = reduced(
            steps[-1].mapped(lambda operators: operators.reshape(-1, 1, *operators.shape[2:]))
        )
        return steps


def _step(ch: Channel) -> Step:
    (env_in, env_out), (d_in, d_out) = ch.env_dim, ch._system_dims
    return Step(ch.kraus, ch.dkraus).mapped(lambda part: part.reshape(-1, env_out, d_out, env_in, d_in))


def _fed(operators: Array, root: Array) -> Array:
    fed = np.einsum("kaoei,ej->kjaoi", operators, root)
    return fed.reshape(-1, *fed.shape[2:4], 1, fed.shape[4])


def read_channels(ch: Any, n: Any, where: str) -> tuple[list[Channel], int]:
    """One round of channels, and how many times it is repeated."""
    if isinstance(ch, Sequence | Iterator) and not isinstance(ch, str):
        channels = [require_channel(item, f"{where}: ch[{k}]") for k, item in enumerate(ch)]
        if not channels:
            raise ArgumentError(f"{where}: the list of channels is empty. Give at least one.")
        return channels, 1 if n is None else as_count(n, f"{where}: n")
    channel = require_channel(ch, where)
    if n is None:
        raise ArgumentError(f"{where}: say how many times the channel is used, as in {where}(ch, 3).")
    return [channel], as_count(n, f"{where}: n")


def unordered_steps(one_round: list[Channel], n: int, where: str, switch: bool) -> list[Step]:
    """`n` rounds of channels that may come in any order. Equal ones give the same object."""
    for ch in one_round:
        if ch.env_dim != (1, 1):
            raise ArgumentError(
                f"{where}: {ch!r} has memory, which fixes the order of its uses. Use adaptive_qfi."
            )
        if switch and {*ch.dims} != {one_round[0].dims[0]}:
            raise WiringError(
                f"{where}: the switch feeds each use's output to any other, so all need one dimension, but "
                f"their dims are {sorted({own.dims for own in one_round})}. Use superposition_qfi."
            )
    known: dict[Block, Step] = {}
    blocks = {id(ch): Block.from_channel(ch) for ch in one_round}
    for ch in read_uses(one_round, n, where).channels[: len(one_round)]:
        if blocks[id(ch)] not in known:
            (known[blocks[id(ch)]],) = Uses((ch,), None).steps()
    return [known[blocks[id(ch)]] for ch in one_round] * n


def require_one_parameter(channels: Sequence[Channel], where: str) -> None:
    if len(names := union(ch._names for ch in channels)) > 1:
        raise several(names, where)


def tooth_sizes(teeth: Any, where: str) -> list[tuple[int, int]]:
    """Each tooth's total (d_in, d_out)."""
    try:
        pairs = [(ins, outs) for ins, outs in teeth]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise ArgumentError(f"{where}: teeth must list (in_dims, out_dims) for each tooth; got {teeth!r}.")
    label = f"{where}: a dimension in teeth"
    return [(math.prod(as_counts(ins, label)), math.prod(as_counts(outs, label))) for ins, outs in pairs]


def split_comb(choi: Any, dchoi: Any, sizes: list[tuple[int, int]], where: str) -> list[Channel]:
    """A comb as one channel for each tooth, joined by memory."""
    choi, dchoi = as_comb(choi, dchoi, sizes, where)
    return list(comb_to_teeth(choi, sizes, dchoi))


def require_on_teeth(ch: Channel, sizes: list[tuple[int, int]], where: str) -> None:
    """Raise unless the subsystems that a channel's system is known to have fit the teeth."""
    for side, name in enumerate(("the input", "the output")):
        wires = [tooth[side] for tooth in sizes]
        cure = "List the teeth in the order of its subsystems, or permute those."
        require_fit(ch._subsystems(side)[1], wires, where, name, "those of the teeth have dimensions", cure)


def split_channel(ch: Channel, sizes: list[tuple[int, int]], where: str) -> list[Channel]:
    """A channel whose system is a comb. Its environment enters the first tooth and leaves the last."""
    totals = math.prod(d for d, _ in sizes), math.prod(d for _, d in sizes)
    if totals != ch._system_dims:
        raise WiringError(
            f"{where}: the teeth take {totals[0]} dimensions and give {totals[1]}, but the system of {ch!r} "
            f"has {ch._system_dims}. List every input and output once, without the environment."
        )
    require_on_teeth(ch, sizes, where)
    env_in, env_out = ch.env_dim
    sizes = [(env_in * sizes[0][0], sizes[0][1]), *sizes[1:]]
    shape = (env_out, totals[1] // sizes[-1][1], sizes[-1][1] * ch.dims[0]) * 2
    sizes[-1] = (sizes[-1][0], env_out * sizes[-1][1])
    choi, dchoi = (
        part.reshape(shape).transpose(1, 0, 2, 4, 3, 5).reshape(part.shape) for part in (ch.choi, ch.dchoi)
    )
    parts = split_comb(choi, dchoi, sizes, where)
    parts[0] = parts[0]._relabelled((env_in, parts[0].env_dim[1]))
    parts[-1] = parts[-1]._relabelled((parts[-1].env_dim[0], env_out))
    return parts


def read_uses(
    one_round: list[Channel],
    n: int,
    where: str,
    env_state: Any = None,
    env_control: Any = False,
    input_qfi: Any = 0,
) -> Uses:
    """`n` rounds of the channels, with the environment's ends settled."""
    count = n * len(one_round)
    costs.require(20 * count**2, count, what="Even a part of the exact optimum")
    channels = one_round * n
    for k, (before, after) in enumerate(pairwise(channels)):
        if before.env_dim[1] != after.env_dim[0]:
            raise WiringError(
                f"{where}: use {k} leaves an environment of dimension {before.env_dim[1]}, but use {k + 1} "
                f"takes one of dimension {after.env_dim[0]}. Give consecutive channels matching env_dim."
            )
    prepares, measures = _read_ends(env_control, where)
    if prepares:
        channels[0] = channels[0]._relabelled((1, channels[0].env_dim[1]))
    if measures:
        channels[-1] = channels[-1]._relabelled((channels[-1].env_dim[0], 1))
    env, state = channels[0].env_dim[0], None
    if env > 1:
        state = np.eye(env) / env if env_state is None else as_state(env_state, env, f"{where}: env_state")
    elif env_state is not None and np.size(env_state) != 1:
        reason = "the controller prepares it" if prepares else "the channel takes no environment"
        raise ArgumentError(f"{where}: env_state was given, but {reason}. Leave env_state out.")
    known = as_real(input_qfi, f"{where}: input_qfi")
    if known < 0:
        raise ArgumentError(f"{where}: input_qfi is a Fisher information, so not negative; got {known}.")
    if known > 0:
        channels.insert(0, Channel.from_kraus([[[1], [0]]], [[[0], [math.sqrt(known) / 2]]]))
    return Uses(tuple(channels), state)


def _read_ends(env_control: Any, where: str) -> tuple[bool, bool]:
    several = isinstance(env_control, tuple | list) or np.ndim(env_control) == 1
    ends = list(env_control) if several else [env_control] * 2
    if len(ends) != 2 or not all(
        isinstance(end, int | np.integer | np.bool_) and end in (0, 1) for end in ends
    ):
        raise ArgumentError(
            f"{where}: env_control must be True, False or a pair (incoming, outgoing); got {env_control!r}."
        )
    return bool(ends[0]), bool(ends[1])

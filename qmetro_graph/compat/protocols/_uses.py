"""Repeated uses of a `ParamChannel` in a strategy, one tooth at a time."""

import warnings
from typing import Any

import numpy as np

from qmetro_graph import Channel, Strategy, Wire

from .._inputs import as_count
from ..param_channel.param_channel import ParamChannel, _expect
from .errors import EnvDimsError
from .warnings import COMB_FOR_SINGLE, ENV_FOR_SINGLE


def repeats(channel: ParamChannel, count: int) -> int:
    """`count`, if the channel can be used that often."""
    count = as_count(count, "number_of_channels")
    if _expect(channel).env_inp_dim != channel.env_out_dim and count > 1:
        raise EnvDimsError(channel.env_inp_dim, channel.env_out_dim)
    return count


def as_one_system(channel: ParamChannel) -> Channel:
    """The channel for a function that puts no control between its teeth."""
    if _expect(channel).is_comb:
        warnings.warn(COMB_FOR_SINGLE, stacklevel=3)
    return channel.to_channel()


def as_comb(channel: ParamChannel) -> Channel:
    """The channel with its outputs in order of time: the environment leaves with the last tooth."""
    whole, last = channel.to_channel(), channel.output_dims[-1]
    rows = np.arange(whole.dims[1]).reshape(channel.env_out_dim, -1, last).swapaxes(0, 1).ravel()
    return Channel.from_kraus(whole.kraus[:, rows], whole.dkraus[:, rows])


def warn_of_single_use(channel: ParamChannel) -> None:
    if not _expect(channel).trivial_env:
        warnings.warn(ENV_FOR_SINGLE, stacklevel=3)


class Uses:
    """Calling it sends a probe through the next tooth. The environment is prepared, handed on and discarded.

    Attributes:
        strategy: The strategy being written.
        inputs: The probe's dimension before each tooth of each use.
        outputs: Its dimension after them.
    """

    def __init__(self, channel: ParamChannel, count: int, env_state: Any) -> None:
        count = repeats(channel, count)
        self.strategy = Strategy()
        self.inputs, self.outputs = channel.input_dims * count, channel.output_dims * count
        self._channel, self._teeth, self._done = channel.to_channel(), channel._teeth, 0
        size = channel.env_inp_dim
        self._env_in, self._env_out = ([dim] * (dim > 1) for dim in self._channel.env_dim)
        self._environment: list[Wire] = []
        if size > 1:
            state = np.eye(size) / size if env_state is None else env_state
            self._environment = [self.strategy.state(size, state, name="env_inp_state")]
        self._whole = as_comb(channel) if channel.is_comb else self._channel

    def __call__(self, probe: Wire) -> Wire:
        s, k = self.strategy, self._done % len(self._teeth)
        wires = [*self._environment, probe]
        if len(self._teeth) == 1:
            leaving = s.channel(self._channel, wires, out_dims=[*self._env_out, self.outputs[0]])
        else:
            if k == 0:
                teeth = [([d_in], [d_out]) for d_in, d_out in self._teeth]
                teeth[0][0][:0], teeth[-1][1][:0] = self._env_in, self._env_out
                self._comb = s.comb(teeth, self._whole.choi, dvalue=self._whole.dchoi)
            leaving = self._comb.tooth(k, wires)
        self._environment = list(leaving[:-1])
        self._done += 1
        if self._done == len(self.inputs):
            s.discard(self._environment)
        return leaving[-1]

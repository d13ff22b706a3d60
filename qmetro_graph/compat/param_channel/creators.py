"""Ready-made channels: a phase exp(−iθσz/2) with noise. `kwargs` go to `ParamChannel`."""

from typing import Any

import numpy as np

from qmetro_graph import InvalidChannelError

from .. import qtools
from .._inputs import Array
from .param_channel import ParamChannel, _expect

__all__ = [
    "cmarkov_channel",
    "depolarization",
    "par_amp_damping",
    "par_dephasing",
    "per_amp_damping",
    "per_dephasing",
]


def _channel(operators: qtools.Krauses, **kwargs: Any) -> ParamChannel:
    return ParamChannel(krauses=operators[0], dkrauses=operators[1], **kwargs)


def par_dephasing(
    p: float,
    noise_first: bool = True,
    eps: float | None = None,
    rot_like: bool = False,
    c: float | None = None,
    **kwargs: Any,
) -> ParamChannel:
    """Dephasing along z, as in `qtools.par_dephasing_krauses`.

    With `c`, the sign of the rotation is kept in an environment and repeats with probability (1 + c)/2.
    """
    operators = qtools.par_dephasing_krauses(p, noise_first, eps, rot_like or c is not None)
    if c is None:
        return _channel(operators, **kwargs)
    turns = [([np.sqrt(2) * k], [np.sqrt(2) * dk]) for k, dk in zip(*operators, strict=True)]
    transition = np.array([[1 + c, 1 - c], [1 - c, 1 + c]]) / 2
    return _channel(qtools._markov_krauses(turns, transition), **{**kwargs, "env_dim": 2})


def per_dephasing(p: float, noise_first: bool = True, **kwargs: Any) -> ParamChannel:
    """Dephasing along x."""
    return _channel(qtools.per_dephasing_krauses(p, noise_first), **kwargs)


def per_amp_damping(p: float, noise_first: bool = True, **kwargs: Any) -> ParamChannel:
    """Decay from |+⟩ to |−⟩."""
    return _channel(qtools.per_amp_damping_krauses(p, noise_first), **kwargs)


def par_amp_damping(p: float, noise_first: bool = True, **kwargs: Any) -> ParamChannel:
    """Decay from |1⟩ to |0⟩."""
    return _channel(qtools.par_amp_damping_krauses(p, noise_first), **kwargs)


def depolarization(
    p: float, noise_first: bool = True, eta: float | None = None, **kwargs: Any
) -> ParamChannel:
    """Depolarisation, as in `qtools.depolarization_krauses`."""
    return _channel(qtools.depolarization_krauses(p, noise_first, eta), **kwargs)


def cmarkov_channel(channels: list[ParamChannel], trans_mat: Array) -> ParamChannel:
    """With the environment in |i⟩, `channels[i]` acts; then it moves to |j⟩ with chance `trans_mat[i, j]`."""
    shapes = {(_expect(ch, "cmarkov_channel")._dims, ch.trivial_env) for ch in channels}
    if len(shapes) != 1 or not channels[0].trivial_env:
        raise InvalidChannelError("cmarkov_channel needs channels of equal dimensions, without environments.")
    return _channel(
        qtools._markov_krauses([ch.dkrauses() for ch in channels], trans_mat), env_dim=len(channels)
    )

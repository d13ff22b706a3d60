"""`ParamChannel` and the ready-made channels."""

from .creators import (
    cmarkov_channel,
    depolarization,
    par_amp_damping,
    par_dephasing,
    per_amp_damping,
    per_dephasing,
)
from .param_channel import ParamChannel

__all__ = [
    "ParamChannel",
    "cmarkov_channel",
    "depolarization",
    "par_amp_damping",
    "par_dephasing",
    "per_amp_damping",
    "per_dephasing",
]

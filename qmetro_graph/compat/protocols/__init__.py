"""The QFI of the standard protocols."""

from .iss import (
    iss_adaptive_qfi,
    iss_channel_qfi,
    iss_parallel_qfi,
    iss_tnet_adaptive_qfi,
    iss_tnet_collisional_qfi,
    iss_tnet_parallel_qfi,
)
from .mop import mop_adaptive_qfi, mop_channel_qfi, mop_parallel_qfi
from .other import multiple_measurements_qfi, state_cfi, state_qfi

__all__ = [
    "iss_adaptive_qfi",
    "iss_channel_qfi",
    "iss_parallel_qfi",
    "iss_tnet_adaptive_qfi",
    "iss_tnet_collisional_qfi",
    "iss_tnet_parallel_qfi",
    "mop_adaptive_qfi",
    "mop_channel_qfi",
    "mop_parallel_qfi",
    "multiple_measurements_qfi",
    "state_cfi",
    "state_qfi",
]

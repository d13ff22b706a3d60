"""Functions that make tensors and chains of them."""

from .single import choi_identity, const_tensor_from_fun, cptp_var, zero
from .structures import (
    comb_var,
    comb_var_tnet,
    input_state_var,
    measure_var,
    mpo_measure_var_tnet,
    mps_var_tnet,
)

__all__ = [
    "choi_identity",
    "comb_var",
    "comb_var_tnet",
    "const_tensor_from_fun",
    "cptp_var",
    "input_state_var",
    "measure_var",
    "mpo_measure_var_tnet",
    "mps_var_tnet",
    "zero",
]

"""Tensors on named spaces, from which networks for `iss_opt` are built."""

from .classes.tensors import (
    DEFAULT_SDICT,
    ConstTensor,
    GeneralTensor,
    ParamTensor,
    SpaceDict,
    Tensor,
    TensorNetwork,
    VarTensor,
)
from .creators import (
    choi_identity,
    comb_var,
    comb_var_tnet,
    const_tensor_from_fun,
    cptp_var,
    input_state_var,
    measure_var,
    mpo_measure_var_tnet,
    mps_var_tnet,
    zero,
)
from .operations import Tr, contr, kron

__all__ = [
    "ConstTensor",
    "DEFAULT_SDICT",
    "GeneralTensor",
    "ParamTensor",
    "SpaceDict",
    "Tensor",
    "TensorNetwork",
    "Tr",
    "VarTensor",
    "choi_identity",
    "comb_var",
    "comb_var_tnet",
    "const_tensor_from_fun",
    "contr",
    "cptp_var",
    "input_state_var",
    "kron",
    "measure_var",
    "mpo_measure_var_tnet",
    "mps_var_tnet",
    "zero",
]

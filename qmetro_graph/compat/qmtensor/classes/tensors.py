"""The tensor classes, and the register of their spaces."""

from typing import TypeAlias

from ._const import ConstTensor, ParamTensor
from ._general import GeneralTensor
from ._network import TensorNetwork
from ._spaces import DEFAULT_SDICT, SpaceDict
from ._var import VarTensor

__all__ = [
    "ConstTensor",
    "DEFAULT_SDICT",
    "GeneralTensor",
    "ParamTensor",
    "Scalar",
    "SpaceDict",
    "Tensor",
    "TensorNetwork",
    "VarTensor",
]

SpaceDict._constant = ConstTensor

Tensor: TypeAlias = GeneralTensor | ParamTensor | VarTensor | TensorNetwork
Scalar: TypeAlias = int | float | complex

"""Products and traces as functions, and tests of what kind a tensor is."""

from collections.abc import Hashable
from numbers import Number
from typing import Any

from qmetro_graph import ArgumentError

from .classes.tensors import ConstTensor, GeneralTensor, ParamTensor, VarTensor

__all__ = [
    "Tr",
    "contr",
    "is_comb_var",
    "is_const",
    "is_cptp_var",
    "is_full_sld",
    "is_measurement",
    "is_mps",
    "is_mps_var",
    "is_param",
    "is_scalar",
    "is_sld_mpo",
    "is_var",
    "kron",
]


def Tr(tensor: GeneralTensor, *spaces: Hashable, full: bool = False) -> Any:
    """The partial trace over `spaces`, or the `full` one."""
    return tensor.choi_trace(*spaces, full=full)


def contr(*args: Any) -> Any:
    """Contract tensors and numbers, from left to right."""
    first, *rest = _tensors_first(args)
    return first.contr(*rest)


def kron(*args: Any) -> Any:
    """The product of numbers and of tensors that share no space."""
    first, *rest = _tensors_first(args)
    return first.kron(*rest)


def _tensors_first(args: tuple[Any, ...]) -> list[Any]:
    if not any(isinstance(arg, GeneralTensor) for arg in args):
        raise ArgumentError("contr and kron need at least one tensor. For plain arrays, use numpy.kron.")
    return sorted(args, key=lambda arg: not isinstance(arg, GeneralTensor))


def is_scalar(x: Any) -> bool:
    """Whether `x` is a number."""
    return isinstance(x, Number)


def is_const(x: Any) -> bool:
    """Whether `x` is a tensor with a value, with or without a derivative."""
    return isinstance(x, ConstTensor)


def is_param(x: Any) -> bool:
    """Whether `x` has a θ-derivative."""
    return isinstance(x, ParamTensor)


def is_var(x: Any) -> bool:
    """Whether `x` is a variable."""
    return isinstance(x, VarTensor)


def is_measurement(x: Any) -> bool:
    """Whether `x` is a pre-SLD, or a site of one."""
    return is_var(x) and bool(x.is_measurement)


def is_full_sld(x: Any) -> bool:
    """Whether `x` is a dense pre-SLD."""
    return is_measurement(x) and not x.bond_spaces


def is_sld_mpo(x: Any) -> bool:
    """Whether `x` is a site of a pre-SLD."""
    return is_measurement(x) and bool(x.bond_spaces)


def is_cptp_var(x: Any) -> bool:
    """Whether `x` is a variable dense state, channel or comb."""
    return is_var(x) and not x.is_measurement and not x.bond_spaces


def is_comb_var(x: Any) -> bool:
    """Whether `x` is a variable comb of several teeth."""
    return is_cptp_var(x) and x.is_comb


def is_mps_var(x: Any) -> bool:
    """Whether `x` is a site of a variable MPS."""
    return is_var(x) and not x.is_measurement and bool(x.bond_spaces)


def is_mps(x: Any) -> bool:
    """The same as `is_mps_var`."""
    return is_mps_var(x)

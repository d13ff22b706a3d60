"""Functions that make one tensor. Their `kwargs` go to its constructor."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ..._inputs import Array
from ...qtools import choi_from_krauses, dchoi_from_krauses
from ..classes.tensors import DEFAULT_SDICT, ConstTensor, ParamTensor, SpaceDict, VarTensor

__all__ = ["choi_identity", "const_tensor_from_fun", "cptp_var", "tensor_from_krauses", "zero"]


def choi_identity(
    spaces: list[Hashable] | None = None, sdict: SpaceDict = DEFAULT_SDICT, **kwargs: Any
) -> ConstTensor:
    """The identity matrix on `spaces`: contracting with it traces them out."""
    return sdict.choi_identity(spaces, **kwargs)


def zero(
    spaces: list[Hashable] | None = None, sdict: SpaceDict = DEFAULT_SDICT, **kwargs: Any
) -> ConstTensor:
    """A tensor of zeros."""
    return sdict.zero(spaces, **kwargs)


def const_tensor_from_fun(
    fun: Callable[[Array], Array],
    input_spaces: list[Hashable],
    output_spaces: list[Hashable],
    sdict: SpaceDict = DEFAULT_SDICT,
    **kwargs: Any,
) -> ConstTensor:
    """The tensor of a linear map, given as a function of the input's density matrix."""
    tensor = ConstTensor([*output_spaces, *input_spaces], sdict=sdict, output_spaces=output_spaces, **kwargs)
    units = np.eye(tensor.input_dim**2, dtype=complex).reshape(-1, tensor.input_dim, tensor.input_dim)
    tensor.update_choi(tensor.spaces, np.sum([np.kron(fun(unit.copy()), unit) for unit in units], axis=0))
    return tensor


def tensor_from_krauses(
    krauses: list[Array],
    input_spaces: list[Hashable],
    output_spaces: list[Hashable],
    sdict: SpaceDict = DEFAULT_SDICT,
    dkrauses: list[Array] | None = None,
    **kwargs: Any,
) -> ConstTensor:
    """The tensor of a map given by Kraus operators; a `ParamTensor` if they have derivatives."""
    spaces, choi = [*output_spaces, *input_spaces], choi_from_krauses(krauses)
    if dkrauses is None:
        return ConstTensor(spaces, choi, sdict, output_spaces=output_spaces, **kwargs)
    dchoi = dchoi_from_krauses(krauses, dkrauses)
    return ParamTensor(spaces, choi, sdict, dchoi=dchoi, output_spaces=output_spaces, **kwargs)


def cptp_var(
    input_spaces: list[Hashable],
    output_spaces: list[Hashable],
    name: str,
    sdict: SpaceDict = DEFAULT_SDICT,
    **kwargs: Any,
) -> VarTensor:
    """A variable channel; with `is_unital=True`, a unital one."""
    return VarTensor([*input_spaces, *output_spaces], sdict, name, output_spaces, **kwargs)

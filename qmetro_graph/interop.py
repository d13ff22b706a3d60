"""Export of channels to QuTiP and Qiskit. Their objects need no import: pass them wherever arrays go.

An operator has the same matrix in all three libraries. So wires are in QuTiP's order, and in the reverse
of Qiskit's, whose subsystem 0 is the last factor of a Kronecker product.
"""

import importlib
import math
from typing import Any

from ._model.channel import Channel, require_channel
from ._model.errors import MissingLibraryError, WiringError
from ._model.inputs import as_counts
from ._model.linalg import swap_factors
from ._model.subsystems import require_fit

__all__ = ["to_qiskit", "to_qutip"]


def _library(module: str) -> Any:
    name = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingLibraryError(
            f"to_{name} needs {name}, which could not be imported. Install it: pip install {name}"
        ) from error


def _wires(channel: Channel, in_dims: Any, out_dims: Any, where: str) -> tuple[list[int], list[int]]:
    """The dimensions of the input and output wires: as given, or the environment and the system."""
    if out_dims is None and channel.dims[0] == channel.dims[1] and channel.env_dim[0] == channel.env_dim[1]:
        out_dims = in_dims = None if in_dims is None else as_counts(in_dims, f"{where}: in_dims")
    sides = []
    for k, (name, given) in enumerate((("in_dims", in_dims), ("out_dims", out_dims))):
        total, env = channel.dims[k], channel.env_dim[k]
        default = [env, total // env] if 1 < env < total else [total]
        dims = default if given is None else list(as_counts(given, f"{where}: {name}"))
        if math.prod(dims) != total:
            raise WiringError(f"{where}: {name} = {dims} must multiply to the channel's dimension, {total}.")
        if given is not None:
            require_fit(channel._factors[k], dims, where, "the channel", f"{name} is")
        sides.append(dims)
    return sides[0], sides[1]


def to_qutip(channel: Channel, in_dims: Any = None, out_dims: Any = None) -> Any:
    """The channel, without its derivative, as a QuTiP superoperator with `superrep="super"`.

    Args:
        channel: A `Channel`, such as `result.channel(name)`.
        in_dims: The dimensions of the input wires, which become QuTiP's subsystems in the same order.
            If left out there is one wire, after the environment if the channel has memory.
        out_dims: The same for the output; `in_dims` if left out and the sizes agree.
    """
    channel = require_channel(channel, "to_qutip")
    ins, outs = _wires(channel, in_dims, out_dims, "to_qutip")
    d_in, d_out = channel.dims
    # Stacked columns: S[(o', o), (i', i)] takes ρ[i, i'] to ρ[o, o'].
    stacked = channel.choi.reshape(d_out, d_in, d_out, d_in).transpose(2, 0, 3, 1).reshape(d_out**2, d_in**2)
    return _library("qutip").Qobj(stacked.copy(), dims=[[outs, outs], [ins, ins]], superrep="super")


def to_qiskit(channel: Channel, in_dims: Any = None, out_dims: Any = None) -> Any:
    """The channel, without its derivative, as a `qiskit.quantum_info.Choi`.

    Args:
        channel: A `Channel`, such as `result.channel(name)`.
        in_dims: The dimensions of the input wires, in this package's order. The **last** wire becomes
            Qiskit's subsystem 0. If left out, Qiskit splits a power of two into qubits.
        out_dims: The same for the output; `in_dims` if left out and the sizes agree.
    """
    channel = require_channel(channel, "to_qiskit")
    ins, outs = _wires(channel, in_dims, out_dims, "to_qiskit")
    input_dims, output_dims = (
        dims[0] if len(dims) == 1 and in_dims is None and out_dims is None else tuple(dims[::-1])
        for dims in (ins, outs)
    )
    d_in, d_out = channel.dims
    choi = swap_factors(channel.choi, d_out, d_in).copy()
    return _library("qiskit.quantum_info").Choi(choi, input_dims=input_dims, output_dims=output_dims)

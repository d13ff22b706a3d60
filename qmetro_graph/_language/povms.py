"""A measurement's fixed or variable POVMs: one for all its wires, or one for each."""

import math
from typing import Any

import numpy as np

from .._model.defects import MENDED
from .._model.errors import InvalidChannelError, WiringError
from .._model.foreign import qiskit
from .._model.inputs import as_array, as_counts
from .._model.nodes import Bond, Dims
from .arguments import depth


def read_outcomes(outcomes: Any, dims: Dims, bond_dim: Bond, where: str) -> Dims | None:
    """One number for all the wires together, or one for each, as an MPO needs."""
    if outcomes is None:
        return None
    counts = as_counts(outcomes, f"{where}: outcomes")
    if len(counts) not in (1, len(dims)):
        raise WiringError(
            f"{where} has {len(dims)} wires, but outcomes lists {len(counts)} POVMs. Give one number, or one "
            "for each wire."
        )
    return counts * len(dims) if bond_dim is not None and len(counts) == 1 else counts


def acts_on_all_wires(povm: Any, dims: Dims, where: str) -> bool:
    """Whether `povm` is one list of effects or of kets, and not a list of those for each wire."""
    levels = depth(povm)
    if levels != 3 or len(dims) == 1:
        return levels <= 3
    first = as_array((qiskit.effects(povm) if qiskit.is_readout(povm) else povm)[0], f"{where}: povm")
    if math.prod(dims) in first.shape or dims[0] not in first.shape:
        return True
    # The rows of the first item are the kets of a whole POVM. As an effect, it would leave room for no other.
    lists_kets = not qiskit.is_readout(povm) and len(povm) == len(dims) and first.shape[1] == dims[0]
    if lists_kets and np.allclose(first.conj().T @ first, np.eye(dims[0]), atol=MENDED):
        return False
    raise InvalidChannelError(
        f"{where}: povm has the size of one wire, but there are {len(dims)}. "
        + (
            f"To measure each with it, pass povm=[povm] * {len(dims)}."
            if len(set(dims)) == 1
            else "Give one POVM for each wire."
        )
    )

"""Reading other libraries' objects. No library is imported: an object of theirs has loaded it already.

An operator keeps its matrix, entry for entry. A channel becomes a Choi matrix ordered output ⊗ input.
"""

import math
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ..arrays import Array
from ..linalg import kraus_outer
from . import pennylane, qiskit, qutip
from .common import UNKNOWN, Factors, require_dense


def is_foreign(value: Any) -> bool:
    """Whether this is a state, an operator or a channel of QuTiP, Qiskit or PennyLane."""
    return qutip.owns(value) or qiskit.owns(value) or pennylane.owns(value)


def is_foreign_channel(value: Any) -> bool:
    """Whether it is a map of operators, in any representation."""
    return qutip.is_channel(value) or qiskit.is_channel(value) or pennylane.is_channel(value)


def foreign_kraus(value: Any, where: str) -> list[Array] | None:
    """The Kraus operators of a channel that is defined by them; None for anything else."""
    return pennylane.kraus(value, where) if pennylane.is_channel(value) else qiskit.kraus(value)


def foreign_choi(
    value: Any, where: str, expected: tuple[int, int] | None = None, *, sparse: bool = False
) -> tuple[Array, tuple[int, int], Factors]:
    """The Choi matrix, (d_in, d_out) and subsystems of a channel, or of a derivative with `expected` dims."""
    if qutip.owns(value):
        return (sparse and qutip.sparse_choi(value)) or qutip.choi(value, where, expected)
    kraus = foreign_kraus(value, where)
    if kraus is None:
        return qiskit.choi(value, where)
    stack = np.array(kraus, dtype=complex)
    require_dense(stack[0].size ** 2, where)
    return kraus_outer(stack, stack), (stack.shape[2], stack.shape[1]), foreign_factors(value)


def foreign_array(value: Any, where: str) -> Array | None:
    """The array of a foreign ket, bra or operator, or of a sparse matrix; None for anything else."""
    for library in (qutip, qiskit, pennylane):
        if library.owns(value):
            return np.asarray(library.array(value, where))
    if issparse(value):
        require_dense(math.prod(value.shape), where)
        return np.asarray(value.toarray())
    return None


def foreign_sparse(value: Any, where: str) -> Any:
    """A matrix of SciPy, for an operator that is kept without its zeros; None for anything else."""
    if qutip.owns(value):
        return qutip.sparse(value)
    return value if issparse(value) else qiskit.sparse(value, where)


def foreign_factors(value: Any) -> Factors:
    """The subsystems of an object's columns and rows. Qubits alone fit any wires, so they may go untold."""
    if qutip.owns(value):
        return qutip.factors(value)
    return qiskit.factors(value) if qiskit.owns(value) else UNKNOWN


def spelling(value: Any) -> str:
    """How a user who holds `value` writes its NumPy array."""
    if qutip.owns(value):
        return "value.full()"
    if qiskit.owns(value):
        return "value.data"
    return "value" if type(value) is np.ndarray else "np.array(value)"

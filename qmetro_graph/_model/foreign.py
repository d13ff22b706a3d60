"""Reading QuTiP and Qiskit objects. Neither library is imported: an object of theirs has loaded it already.

An operator keeps its matrix, entry for entry. A channel becomes a Choi matrix ordered output ⊗ input.
"""

import math
import sys
from typing import Any

import numpy as np

from .arrays import Array
from .errors import InvalidChannelError
from .limits import require_memory
from .linalg import swap_factors


def _is_qobj(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("qutip"), "Qobj", ()))


def _is_qiskit(value: object, *names: str) -> bool:
    module = sys.modules.get("qiskit.quantum_info")
    return isinstance(value, tuple(getattr(module, name) for name in names if hasattr(module, name)))


def _require_dense(entries: int, where: str) -> None:
    require_memory(16 * entries, f"{where}, as a dense array,", "Use fewer or smaller systems")


def is_foreign_channel(value: Any) -> bool:
    """Whether this is a QuTiP superoperator or a Qiskit channel, in any representation."""
    if _is_qobj(value):
        return bool(value.issuper)
    return _is_qiskit(value, "Kraus", "Choi", "SuperOp", "Stinespring", "Chi", "PTM")


def is_circuit(value: Any) -> bool:
    """Whether this is a Qiskit circuit or gate, which stands for its unitary."""
    module = sys.modules.get("qiskit.circuit")
    return module is not None and isinstance(value, module.QuantumCircuit | module.Gate)


def foreign_kraus(value: Any) -> list[Array] | None:
    """The operators that a Qiskit `Kraus` holds; None for anything else, a two-sided `Kraus` included."""
    return value.data if _is_qiskit(value, "Kraus") and isinstance(value.data, list) else None


def _qutip_choi(value: Any, where: str) -> tuple[Array, int, int]:
    """QuTiP's own Choi matrix, input ⊗ output, and the (d_in, d_out) with which it is labelled."""
    _require_dense(math.prod(value.shape), where)
    if value.superrep == "chi":
        value = sys.modules["qutip"].to_choi(value)
    (a, b), (c, d) = ([math.prod(dims) for dims in side] for side in value.dims)
    if value.superrep == "super" and a == b and c == d:
        # Stacked columns: S[(o', o), (i', i)] takes ρ[i, i'] to ρ[o, o'].
        return value.full().reshape(a, a, c, c).transpose(3, 1, 2, 0).reshape(a * c, a * c), c, a
    if value.superrep == "choi" and (a, b) == (c, d):
        return value.full(), a, b
    raise InvalidChannelError(
        f"{where}: a superoperator with superrep {value.superrep!r} and dims {value.dims} does not take "
        "square matrices to square matrices. Correct its dims, or pass Kraus operators."
    )


def foreign_choi(
    value: Any, where: str, expected: tuple[int, int] | None = None
) -> tuple[Array, tuple[int, int]]:
    """The Choi matrix and (d_in, d_out) of a foreign channel, or of a derivative with `expected` dims."""
    if _is_qobj(value):
        theirs, d_in, d_out = _qutip_choi(value, where)
        # QuTiP's kraus_to_choi and kraus_to_super label a map between unequal dimensions the wrong way round.
        # A channel's trace, d_in, tells; a derivative has trace 0 and goes by its channel.
        trace = np.trace(theirs)
        if abs(trace - d_out) < 1e-3 or (expected == (d_out, d_in) and abs(trace - d_in) >= 1e-3):
            d_in, d_out = d_out, d_in
    else:
        d_in, d_out = (int(dim) for dim in value.dim)
        _require_dense((d_in * d_out) ** 2, where)
        theirs = np.asarray(sys.modules["qiskit.quantum_info"].Choi(value).data)
    return swap_factors(theirs, d_in, d_out), (d_in, d_out)


def foreign_array(value: Any, where: str) -> Array | None:
    """The array of a foreign ket, operator or channel, or of a sparse matrix; None for anything else."""
    if is_foreign_channel(value):
        return foreign_choi(value, where)[0]
    if _is_qobj(value):
        _require_dense(math.prod(value.shape), where)
        if value.isoperket:
            value = sys.modules["qutip"].vector_to_operator(value)
        return np.asarray((value.dag() if value.isbra else value).full())
    if _is_qiskit(value, "Statevector", "DensityMatrix", "Operator"):
        return np.asarray(value.data)
    if _is_qiskit(value, "Pauli", "SparsePauliOp", "Clifford", "ScalarOp", "CNOTDihedral"):
        _require_dense(math.prod(value.dim), where)
        return np.asarray(value.to_matrix())
    if _is_qiskit(value, "StabilizerState"):
        _require_dense(4**value.num_qubits, where)
        return np.asarray(value.clifford.to_matrix()[:, 0])
    if is_circuit(value):
        _require_dense(4**value.num_qubits, where)
        try:
            return np.asarray(sys.modules["qiskit.quantum_info"].Operator(value).data)
        except sys.modules["qiskit"].QiskitError as error:
            raise InvalidChannelError(
                f"{where}: Qiskit finds no unitary for this circuit ({error}). "
                "If it resets qubits or is noisy, pass qiskit.quantum_info.SuperOp(circuit)."
            ) from None
    sparse = sys.modules.get("scipy.sparse")
    if sparse is not None and sparse.issparse(value):
        _require_dense(math.prod(value.shape), where)
        return np.asarray(value.toarray())
    return None

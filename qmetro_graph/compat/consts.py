"""Pauli matrices, generators of rotations in space, and common kets."""

import numpy as np

__all__ = [
    "LINE_WIDTH",
    "LS",
    "LX",
    "LY",
    "LZ",
    "PAULIS",
    "PAULI_X",
    "PAULI_Y",
    "PAULI_Z",
    "QubitStates",
    "TwoQubitStates",
]

LINE_WIDTH = 120

PAULI_X = np.array([[0, 1], [1, 0]], dtype=complex)
PAULI_Y = np.array([[0, -1j], [1j, 0]])
PAULI_Z = np.diag([1, -1]).astype(complex)
PAULIS = (PAULI_X, PAULI_Y, PAULI_Z)

# L_k v = e_k × v
LX, LY, LZ = LS = tuple(np.cross(np.eye(3), axis) for axis in np.eye(3))


class QubitStates:
    """The eigenvectors of σz, σx and σy."""

    ZERO, ONE = np.eye(2, dtype=int)
    PLUS, MINUS = (ZERO + ONE) / np.sqrt(2), (ZERO - ONE) / np.sqrt(2)
    PLUS_I, MINUS_I = (ZERO + 1j * ONE) / np.sqrt(2), (ZERO - 1j * ONE) / np.sqrt(2)


class TwoQubitStates:
    """The computational basis and the Bell basis."""

    ZERO, ONE, TWO, THREE = np.eye(4, dtype=int)
    PHI_PLUS, PHI_MINUS = (ZERO + THREE) / np.sqrt(2), (ZERO - THREE) / np.sqrt(2)
    PSI_PLUS, PSI_MINUS = (ONE + TWO) / np.sqrt(2), (ONE - TWO) / np.sqrt(2)

"""Correlated dephasing on environment ⊗ qubit, in NumPy alone so that both packages can be given it."""

import itertools

import numpy as np

from .cases import C, P


def correlated_kraus(*, split: bool) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """A z rotation by ±ε whose sign the environment holds, and the derivatives of its Kraus operators.

    Unsplit, the sign is redrawn after the rotation. Split, half of that happens before it and half after.
    """
    before, after = (np.sqrt(abs(C)), np.sign(C) * np.sqrt(abs(C))) if split else (1.0, C)
    half_angle, z = np.arccos(np.sqrt(P)), np.array([1, -1])
    kraus = []
    for old, sign, new in itertools.product((1, -1), repeat=3):
        probability = (1 + old * sign * before) * (1 + sign * new * after) / 4
        if probability > 0:
            jump = np.outer(z == new, z == old)
            kraus.append(np.sqrt(probability) * np.kron(jump, np.diag(np.exp(-1j * sign * half_angle * z))))
    generator = np.kron(np.eye(2), np.diag(-0.5j * z))
    return kraus, [generator @ operator for operator in kraus]

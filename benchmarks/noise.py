"""Channels in NumPy alone, so that every package can be given them."""

import itertools
import math

import numpy as np

from .cases import DAMPING, DEPHASING, ERASURE, ETA, C, P


def correlated_kraus(*, split: bool) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """A z rotation by ±ε whose sign the environment holds: Kraus operators on it ⊗ qubit, and derivatives.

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


def qubit_noise(name: str, p: float) -> np.ndarray:
    """Kraus operators of a noise that commutes with rotations about z."""
    keep, lose = math.sqrt(p), math.sqrt(1 - p)
    kinds = {
        DEPHASING: [keep * np.eye(2), lose * np.diag([1, -1])],
        DAMPING: [np.diag([1, keep]), lose * np.eye(2, k=1)],
        ERASURE: [keep * np.eye(3, 2), *(lose * np.outer([0, 0, 1], level) for level in np.eye(2))],
    }
    return np.array(kinds[name])


def loss_kraus(levels: int) -> np.ndarray:
    """Operator k loses k photons."""
    chances = [
        [math.comb(n, k) * ETA ** (n - k) * (1 - ETA) ** k for n in range(k, levels)] for k in range(levels)
    ]
    return np.array([np.diag(np.sqrt(own), k) for k, own in enumerate(chances)])


def dense_kraus(levels: int, count: int = 20) -> np.ndarray:
    """Random operators without a zero."""
    gaussian = np.random.default_rng(0).normal(size=(count * levels, levels, 2)) @ [1, 1j]
    return np.linalg.qr(gaussian)[0].reshape(count, levels, levels)

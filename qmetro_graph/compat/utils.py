"""Small helpers. The random ones draw fresh entropy and leave NumPy's global generator alone."""

import bisect
import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.linalg

from ._inputs import Array
from .consts import LINE_WIDTH

__all__ = [
    "enhance_hermiticity",
    "flatten",
    "fst",
    "get_random_den_mat",
    "get_random_hermitian_matrix",
    "get_random_positive_matrix",
    "get_random_pure_state",
    "in_sorted",
    "is_perfect_square",
    "kron",
    "limited_print",
    "matrix_exp_derivative",
    "schmidt",
    "snd",
]


def _gaussian(*shape: int) -> Array:
    real, imaginary = np.random.default_rng().normal(size=(2, *shape))
    return real + 1j * imaginary


def get_random_hermitian_matrix(d: int) -> Array:
    """A random Hermitian d × d matrix."""
    return enhance_hermiticity(_gaussian(d, d))[0]


def get_random_positive_matrix(d: int, trace: float = 1.0) -> Array:
    """A random positive d × d matrix with the given trace."""
    root = _gaussian(d, d)
    return root @ root.conj().T * (trace / np.linalg.norm(root) ** 2)


def get_random_den_mat(d: int) -> Array:
    """A random density matrix of full rank."""
    return get_random_positive_matrix(d)


def get_random_pure_state(d: int) -> Array:
    """A Haar-random ket."""
    ket = _gaussian(d)
    return ket / np.linalg.norm(ket)


def matrix_exp_derivative(x: Array, y: Array, t0: float = 0.0) -> Array:
    """d/dt exp(x + t·y) at t = t0."""
    return scipy.linalg.expm_frechet(np.asarray(x) + t0 * np.asarray(y), y, compute_expm=False)


def schmidt(state: Array, dims: list[int], eps: float = 1e-05) -> tuple[list[float], list[list[Array]]]:
    """Write a ket as a sum of orthogonal product kets, splitting off one system at a time.

    Returns:
        The weights above `eps`, and for each of them one unit vector for each system.
    """
    terms: list[tuple[float, list[Array]]] = [(1.0, [np.ravel(state)])]
    for dim in dims[:-1]:
        terms = [
            (weight * value, [*done, left, right])
            for weight, (*done, rest) in terms
            for u, values, vh in [np.linalg.svd(rest.reshape(dim, -1), full_matrices=False)]
            for left, value, right in zip(u.T, values, vh, strict=True)
            if weight * value > eps
        ]
    return [weight for weight, _ in terms], [factors for _, factors in terms]


def kron(*vs: Any) -> Any:
    """The Kronecker product of any number of arrays."""
    return functools.reduce(np.kron, vs, np.ones((), dtype=complex))[()]


def enhance_hermiticity(m: Array) -> tuple[Array, float]:
    """The Hermitian part of `m`, and the largest entry of what was taken away."""
    m = np.asarray(m)
    hermitian = (m + m.conj().T) / 2
    return hermitian, float(np.abs(m - hermitian).max())


def fst(x: tuple[Any, ...]) -> Any:
    """The first item."""
    return x[0]


def snd(x: tuple[Any, ...]) -> Any:
    """The second item."""
    return x[1]


def in_sorted(a: Any, x: Any) -> bool:
    """Whether the sorted sequence `a` holds `x`."""
    return bisect.bisect_left(a, x) != bisect.bisect_right(a, x)


def flatten(seq: Iterable[Any], depth: int = 1) -> list[Any]:
    """Take away `depth` levels of nesting."""
    return list(seq) if depth < 1 else flatten([item for inner in seq for item in inner], depth - 1)


def limited_print(*args: Any) -> None:
    """Print, cutting the text at `LINE_WIDTH` characters."""
    text = " ".join(map(str, args))
    print(text if len(text) <= LINE_WIDTH else text[: LINE_WIDTH - 3] + "...")


def is_perfect_square(n: int) -> bool:
    """Whether `n` is the square of a whole number."""
    return n >= 0 and math.isqrt(n) ** 2 == n

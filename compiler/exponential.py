"""Ordered products of matrix exponentials, many at once, with their θ-derivatives and the way back.

An array's first axis has the layers: a value, and its derivative by each parameter. Matrices come last.
SciPy's `expm` has neither layers nor a way back, and takes a stack one matrix at a time.
"""

import math
from collections.abc import Callable

import numpy as np

from qmetro_graph._model.arrays import Array

# Taylor's series to X¹⁶ is exact to rounding for ‖X‖ ≤ 1. Row j has the factors of (X⁴)ʲ·(X, X², X³, X⁴).
_SERIES = np.array([1 / math.factorial(k) for k in range(1, 17)]).reshape(4, 4)
PRODUCTS = 8
"""About how many an exponential takes."""
COPIES = 40
"""About how many copies of the exponents the way there and back holds."""


def product(a: Array, b: Array) -> Array:
    """By the product rule."""
    out = a[0] @ b
    out[1:] += a[1:] @ b[0]
    return out


def _back(a: Array, b: Array, by_product: Array) -> tuple[Array, Array]:
    """The gradients by both factors, from that by their product."""
    a, b = a.swapaxes(-1, -2), np.ascontiguousarray(b.swapaxes(-1, -2))
    by_a, by_b = by_product @ b[0], a[0] @ by_product
    for layer in range(1, len(a)):
        by_a[0] += by_product[layer] @ b[layer]
        by_b[0] += a[layer] @ by_product[layer]
    return by_a, by_b


def _mixed(factors: Array, stack: Array) -> Array:
    return (factors @ stack.reshape(len(stack), -1)).reshape(stack.shape)


def ordered_exponential(exponents: Array) -> tuple[Array, Callable[[Array], Array]]:
    """exp(X_0)·exp(X_1)·… along axis −3, whose length is a power of two.

    The function takes a gradient by the result to the gradient by the exponents.
    """
    side = exponents.shape[-1]
    norm = float((np.abs(exponents[0]).reshape(-1, side) @ np.ones(side)).max())
    squarings = max(0, math.frexp(norm)[1])
    powers = np.empty((4, *exponents.shape))
    np.multiply(exponents, 0.5**squarings, out=powers[0])
    for k in range(1, 4):
        powers[k] = product(powers[k - 1], powers[0])
    sums = _mixed(_SERIES, powers)
    for j in (2, 1, 0):
        sums[j] += product(sums[j + 1], powers[3])
    sums[0, 0] += np.eye(side)
    made = [sums[0]]
    for _ in range(squarings):
        made.append(product(made[-1], made[-1]))
    while made[-1].shape[-3] > 1:
        made.append(product(made[-1][..., ::2, :, :], made[-1][..., 1::2, :, :]))

    def back(gradient: Array) -> Array:
        gradient = gradient[..., None, :, :]
        for own in reversed(made[squarings:-1]):
            halves = _back(own[..., ::2, :, :], own[..., 1::2, :, :], gradient)
            gradient = np.stack(halves, axis=-3).reshape(own.shape)
        for own in reversed(made[:squarings]):
            gradient = np.add(*_back(own, own, gradient))
        by_sums, by_fourth = np.empty_like(sums), np.zeros_like(gradient)
        by_sums[0] = gradient
        for j in range(3):
            by_sums[j + 1], share = _back(sums[j + 1], powers[3], by_sums[j])
            by_fourth += share
        by_powers = _mixed(_SERIES.T, by_sums)
        by_powers[3] += by_fourth
        for k in (3, 2, 1):
            lower, first = _back(powers[k - 1], powers[0], by_powers[k])
            by_powers[k - 1] += lower
            by_powers[0] += first
        return by_powers[0] * 0.5**squarings

    return made[-1][..., 0, :, :], back

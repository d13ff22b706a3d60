"""The hand-written linear algebra, beside its plain form."""

from itertools import product

import numpy as np
import pytest

from qmetro_graph.solvers.seesaw import layout, products
from qmetro_graph.solvers.seesaw.board import ALONE
from qmetro_graph.solvers.seesaw.kernels import ALWAYS, load
from qmetro_graph.solvers.seesaw.native import PLAIN, TRANSPOSED
from qmetro_graph.solvers.seesaw.quasinewton import accept, direction_of, new_history


@pytest.mark.parametrize("has_tiles", [True, False])
def test_a_product_of_any_shape_is_numpys_and_writes_nothing_else(has_tiles, monkeypatch):
    monkeypatch.setattr(products.blas_copies, "value", has_tiles)
    rng = np.random.default_rng(0)
    sizes, forms = (1, 2, 3, 4, 5, 8, 9, 13, 23), (PLAIN, TRANSPOSED)
    for m, n, k, first, second, kept in product(sizes, sizes, (1, 6, 256), forms, forms, (False, True)):
        a, b, out = rng.normal(size=(m, k)), rng.normal(size=(k, n)), rng.normal(size=m * n + 8)
        expected = np.append(-0.7 * (a @ b).ravel() + kept * out[:-8], out[-8:])
        left, right = (own.flatten("C" if form == PLAIN else "F") for own, form in ((a, first), (b, second)))
        products.multiply(m, n, k, -0.7, left, first, right, second, kept, out)
        np.testing.assert_allclose(out, expected, rtol=0, atol=1e-12)


def two_loops(pairs, gradient, curvature):
    direction, weights = gradient.copy(), []
    for step, fall in reversed(pairs):
        weights.append(step @ direction / (step @ fall))
        direction -= weights[-1] * fall
    direction /= curvature
    for step, fall in pairs[-1:]:
        direction *= step @ fall / (fall @ (fall / curvature))
    for (step, fall), weight in zip(pairs, reversed(weights), strict=True):
        direction += (weight - fall @ direction / (step @ fall)) * step
    return direction


@pytest.mark.parametrize("entries", [7, 1024, 2500])
def test_the_quasi_newton_direction_is_that_of_the_two_loops(entries):
    load([direction_of, accept], ALWAYS)
    rng, size, pairs = np.random.default_rng(entries), 4, []
    stiffness, curvature = rng.uniform(1, 9, (2, entries))
    x, history, direction = rng.normal(size=entries), new_history(size, entries), np.empty(entries)
    slopes, free = np.stack([-stiffness * x, curvature]), np.zeros((0, layout.TRAITS + 1), np.int64)
    for _ in range(3 * size):
        direction_of(ALONE, 0, free, x, slopes, history, direction)
        expected = two_loops(pairs[-size:], slopes[0], curvature)
        np.testing.assert_allclose(direction, expected, rtol=0, atol=1e-11 * abs(expected).max())
        moved = rng.normal(size=entries)
        pairs.append((moved - x, stiffness * (moved - x)))
        accept(history, x, slopes, moved, np.stack([-stiffness * moved, curvature]))

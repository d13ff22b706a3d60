"""The real form keeps inner products, and its two constructions agree."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import random_channel, random_density

from qmetro_graph.compiler.network import Role, Shape
from qmetro_graph.compiler.realform import butterflies, pair_table, real_form
from qmetro_graph.compiler.sites import Constants, bond_dims

wires = st.lists(st.integers(1, 3), min_size=1, max_size=3).map(tuple)


@given(wires, st.integers(0, 100))
def test_the_dot_product_is_the_trace(dims, seed):
    rng = np.random.default_rng(seed)
    a, b = (random_density(rng, math.prod(dims)) for _ in range(2))
    assert real_form(a, dims) @ real_form(b, dims) == pytest.approx(np.trace(a @ b).real)


@given(wires, wires)
def test_contracting_with_a_channel_applies_it(in_dims, out_dims):
    rng, shape = np.random.default_rng(0), Shape.quantum(Role.FIXED, in_dims, out_dims)
    ch, rho = random_channel(rng, shape.d_in, shape.d_out), random_density(rng, shape.d_in)
    constant = Constants().of_channel(ch, shape)
    image = real_form(rho, in_dims) @ constant.layers(0.0)[0].reshape(shape.d_in**2, -1)
    np.testing.assert_allclose(image, real_form(ch(rho)[0], out_dims), atol=1e-13)


@given(wires, st.data())
def test_butterflies_and_tables_give_the_wire_by_wire_form(dims, data):
    inputs = data.draw(st.integers(0, len(dims)))
    matrix = random_density(np.random.default_rng(0), math.prod(dims))
    flat = (matrix.real + matrix.imag).ravel()
    for group in butterflies(dims).reshape(-1, 4):
        flat[group] = flat[group].sum() / 2 - flat[group[::-1]]
    found = flat[pair_table(dims, inputs, tuple(range(len(dims))))]
    np.testing.assert_allclose(found, real_form(matrix, dims, inputs), atol=1e-13)


def test_no_bond_is_larger_than_either_side_can_fill():
    assert bond_dims([2, 3, 2, 2, 2], 5) == [1, 2, 5, 4, 2, 1]

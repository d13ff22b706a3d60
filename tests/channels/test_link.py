import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference.values import gaussian, random_density

import qmetro_graph as qg
from qmetro_graph._language.combs import as_comb

from .families import act, choi_of, close, family, kraus_pair, slope


def property_test(test):
    dims = st.fixed_dictionaries(dict.fromkeys("abcdef", st.integers(1, 3)))
    rngs = st.integers(0, 2**32).map(np.random.default_rng)
    return settings(max_examples=25, deadline=None, derandomize=True)(given(dims, rngs)(test))


def operator(rng, labels, dims, make=lambda rng, size: gaussian(rng, size, size)):
    return make(rng, math.prod(dims[label] for label in labels)), rng.permutation(list(labels)).tolist()


def ordered(linked, labels, dims):
    matrix, spaces = linked
    assert sorted(spaces) == sorted(labels)
    axes = [spaces.index(label) for label in labels]
    tensor = matrix.reshape([dims[label] for label in spaces] * 2)
    return tensor.transpose(axes + [len(axes) + axis for axis in axes]).reshape(matrix.shape)


def channel(rng, d_in, d_out):
    return kraus_pair(rng, d_in, d_out, d_in + 1)[0]


def choi(kraus):
    return choi_of(lambda unit: act(kraus, unit), kraus.shape[2])


@property_test
def test_associative(dims, rng):
    a, b, c = (operator(rng, labels, dims) for labels in ("abf", "bcd", "def"))
    left, right = qg.link(*qg.link(*a, *b, dims), *c, dims), qg.link(*a, *qg.link(*b, *c, dims), dims)
    close(ordered(left, "ace", dims), ordered(right, "ace", dims))


@property_test
def test_commutative(dims, rng):
    a, b = operator(rng, "abcd", dims), operator(rng, "cde", dims)
    close(ordered(qg.link(*a, *b, dims), "abe", dims), ordered(qg.link(*b, *a, dims), "abe", dims))


@property_test
def test_composes_shared_wires(dims, rng):
    first, second = channel(rng, dims["a"], dims["b"]), channel(rng, dims["b"], dims["c"])
    matrix, spaces = qg.link(choi(second), ["c", "b"], choi(first), ["b", "a"], dims)
    assert spaces == ["c", "a"]
    close(matrix, choi_of(lambda unit: act(second, act(first, unit)), dims["a"]))


@property_test
def test_kronecker_product_on_no_shared_wire(dims, rng):
    a, b = operator(rng, "ab", dims), operator(rng, "cd", dims)
    matrix, spaces = qg.link(*a, *b, dims)
    assert spaces == a[1] + b[1]
    close(matrix, np.kron(a[0], b[0]))


@property_test
def test_identity_channel_is_the_unit(dims, rng):
    dims = dims | {"z": dims["b"]}
    a = operator(rng, "abc", dims)
    linked = qg.link(*a, choi(np.eye(dims["b"])[None]), ["z", "b"], dims)
    close(ordered(linked, "azc", dims), ordered(a, "abc", dims))


@property_test
def test_keeps_positivity(dims, rng):
    a, b = (
        operator(rng, labels, dims, lambda rng, size: random_density(rng, size, 1))
        for labels in ("abc", "bcd")
    )
    matrix = qg.link(*a, *b, dims)[0]
    close(matrix, matrix.conj().T)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-14


@property_test
def test_keeps_the_comb_conditions(dims, rng):
    a, b, c, d, memory = (dims[label] for label in "abcde")
    first, second = choi(channel(rng, a, memory * b)), choi(channel(rng, memory * c, d))
    comb = ordered(qg.link(first, list("eba"), second, list("dec"), dims), "bdac", dims)
    marginal = np.einsum("bdacBdAC->bacBAC", comb.reshape((b, d, a, c) * 2)).reshape(b * a * c, -1)
    earlier = np.einsum("exey->xy", first.reshape((memory, b * a) * 2))
    close(marginal, np.kron(earlier, np.eye(c)))
    close(as_comb(comb, None, [(a, b), (c, d)], "comb")[0], comb)


@property_test
def test_leibniz_rule(dims, rng):
    (f, df), (g, dg) = family(rng, dims["a"], dims["b"] + 1, 3), family(rng, dims["b"] + 1, dims["c"] + 1, 3)
    dims = dims | {"b": dims["b"] + 1, "c": dims["c"] + 1}
    first, second = qg.Channel.from_kraus(f(0), df), qg.Channel.from_kraus(g(0), dg)

    def linked(a, b):
        return qg.link(a, ["b", "a"], b, ["c", "b"], dims)[0]

    expected = slope(lambda t: linked(choi(f(t)), choi(g(t))))
    close(linked(first.dchoi, second.choi) + linked(first.choi, second.dchoi), expected, 1e-8)


def test_a_ket_and_a_full_contraction():
    matrix, spaces = qg.link([0.6, 0.8j], [0], [[1, 1j], [-1j, 0]], [0], {0: 2})
    assert spaces == []
    close(matrix, [[0.36 + 2 * 0.48]])


def test_bad_input():
    for spaces, message in ((["a", "a"], "repeats"), (["z"], "not in dims"), (["a", "b"], "dimension 4")):
        with pytest.raises(qg.WiringError, match=message):
            qg.link(np.eye(2), spaces, np.eye(2), ["b"], {"a": 2, "b": 2})
    with pytest.raises(qg.TooLargeError):
        qg.link(np.eye(300), ["a"], np.eye(300), ["b"], {"a": 300, "b": 300})

"""The fast updates reach the optimum of their semidefinite programs, on complex environments."""

import numpy as np
import pytest
from reference import random_isometry
from reference.updates import best_comb, best_control, best_unital_control
from reference.values import gaussian

from qmetro_graph.compiler.network import Role, Shape
from qmetro_graph.compiler.realform import wire_operator
from qmetro_graph.solvers.seesaw.dense import orthonormalise
from qmetro_graph.solvers.seesaw.environment import formed
from qmetro_graph.solvers.seesaw.isometry import ascend, lanczos, top_eigenvector
from qmetro_graph.solvers.seesaw.presld import mpo_descend


def environment(rng, side):
    matrix = gaussian(rng, side, side)
    return matrix + matrix.conj().T


def operator(matrix):
    return formed(matrix, np.zeros(1, np.int64))


def start(rng, role, d_in, d_out):
    """An isometry (input) × (output · Kraus index), of the rank that the search gives it."""
    rank = Shape.quantum(role, (d_in,), (d_out,)).kraus_rank
    if role == Role.CPTP:
        return np.ascontiguousarray(random_isometry(rng, d_out * rank, d_in).T)
    return np.dstack([random_isometry(rng, d_in, d_in) for _ in range(rank)]).reshape(d_in, -1) / rank**0.5


def value(w, matrix):
    vectors = w.reshape(len(matrix), -1)
    return np.vdot(vectors, matrix @ vectors).real


def climb(w, matrix, unital=False):
    values = [value(w, matrix)]
    for _ in range(40):
        ascend(w, operator(matrix), unital, 20)
        values.append(value(w, matrix))
    assert np.all(np.diff(values) >= -1e-10 * abs(values[-1]))
    np.testing.assert_allclose(w @ w.conj().T, np.eye(len(w)), rtol=0, atol=1e-9)
    return values[-1]


@pytest.mark.parametrize("dims", [(2, 2), (2, 3), (3, 2), (4, 2), (1, 3), (3, 1), (4, 4)])
@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_control(dims, scale):
    rng = np.random.default_rng([*dims, int(scale)])
    matrix = scale * environment(rng, dims[0] * dims[1])
    choi, best = best_control(matrix, *dims)
    assert np.trace(matrix @ choi).real == pytest.approx(best, rel=1e-6, abs=0)
    assert climb(start(rng, Role.CPTP, *dims), matrix) == pytest.approx(best, rel=1e-6, abs=0)


@pytest.mark.parametrize("dim", [2, 3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_unital_control(dim, seed):
    rng = np.random.default_rng(seed)
    matrix, w = environment(rng, dim * dim), start(rng, Role.UNITAL, dim, dim)
    matrix += 2 * np.kron(np.eye(dim), environment(rng, dim))  # favours some outputs
    best = best_unital_control(matrix, dim)[1]
    assert best < best_control(matrix, dim, dim)[1] - 1e-3  # so the constraint is felt
    assert climb(w, matrix, unital=True) == pytest.approx(best, rel=1e-5)
    kraus = w.reshape(dim, dim, -1)
    np.testing.assert_allclose(np.einsum("iak,ibk->ab", kraus, kraus.conj()), np.eye(dim), rtol=0, atol=1e-9)


def test_unitary_control():
    """Unital qubit channels are mixtures of unitaries, so there the two optima are equal."""
    rng = np.random.default_rng(0)
    matrix = environment(rng, 4)
    best = best_unital_control(matrix, 2)[1]
    assert climb(start(rng, Role.UNITARY, 2, 2), matrix) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("teeth", [[(1, 2), (3, 2)], [(2, 2), (2, 3)], [(3, 2), (2, 1)]])
def test_comb_as_a_chain_of_teeth(teeth):
    (a, b), (c, d) = teeth
    rng, memory = np.random.default_rng(0), a * b
    whole = environment(rng, a * b * c * d)
    matrix = whole.reshape(a, b, c, d, a, b, c, d)
    first, second = start(rng, Role.CPTP, a, memory * b), start(rng, Role.CPTP, memory * c, d)

    def update(w, formula, other):
        own = np.einsum(formula, matrix, other.conj(), other, optimize=True)
        own = np.ascontiguousarray(own).reshape(round(own.size**0.5), -1)
        ascend(w, operator(own), False, 20)
        return value(w, own)

    for _ in range(300):
        update(first, "abcdABCD,mcdk,MCDk->ambAMB", second.reshape(memory, c, d, -1))
        reached = update(second, "abcdABCD,ambk,AMBk->mcdMCD", first.reshape(a, memory, b, -1))
    assert reached == pytest.approx(best_comb(whole, teeth)[1], rel=1e-5)


def test_a_comb_cannot_signal_backwards():
    """A reward for sending the second input to the first output: a channel wins it, and a comb guesses."""
    levels = np.indices((1, 2, 2, 1)).reshape(4, -1)
    reward = np.diag(levels[1] == levels[2]).astype(complex)
    assert best_comb(reward, [(1, 2), (2, 1)])[1] == pytest.approx(1, abs=1e-6)
    assert best_control(reward, 2, 2)[1] == pytest.approx(2, abs=1e-6)


def test_state():
    rng = np.random.default_rng(0)
    matrix, w = environment(rng, 6), start(rng, Role.CPTP, 1, 6)
    top_eigenvector(w, matrix.copy())
    assert value(w, matrix) == pytest.approx(np.linalg.eigvalsh(matrix)[-1])


@pytest.mark.parametrize("offset", [0.0, 1e6])
def test_lanczos_steps_rise_to_the_top_eigenvector(offset):
    rng = np.random.default_rng(0)
    matrix, w = environment(rng, 40) + offset * np.eye(40), start(rng, Role.CPTP, 1, 40)
    values = [value(w, matrix)]
    for _ in range(200):
        lanczos(w, operator(matrix), 4)
        values.append(value(w, matrix))
    assert np.diff(values).min() > -1e-8 and np.linalg.norm(w) == pytest.approx(1, abs=1e-13)
    assert values[-1] == pytest.approx(np.linalg.eigvalsh(matrix)[-1], abs=1e-8)


def test_conjugate_gradients_solve_for_an_mpo_site():
    rng, (left, d, right) = np.random.default_rng(0), (2, 3, 4)
    root = gaussian(rng, 24, 40)
    matrix, linear, x = root @ root.conj().T, *rng.normal(size=(2, 72))
    basis = wire_operator(np.eye(72).reshape(72, left, d, d, right), 2, 3).swapaxes(3, 4).reshape(72, 24, d)
    hessian = np.einsum("xuk,uv,yvk->xy", basis.conj(), matrix, basis).real
    for _ in range(3):
        mpo_descend(x, left, d, right, linear, operator(matrix), 40)
    np.testing.assert_allclose(x, np.linalg.solve(hessian, linear), rtol=0, atol=1e-10)


@pytest.mark.parametrize("overlap", [0.0, 1.0, 1e3, 1e9])
def test_many_rows_are_orthonormalised_as_few_are(overlap):
    rng = np.random.default_rng(0)
    rows = gaussian(rng, 12, 50) + overlap * gaussian(rng, 50)
    basis, triangle = np.linalg.qr(rows.T)
    orthonormalise(rows)
    np.testing.assert_allclose(rows @ rows.conj().T, np.eye(12), rtol=0, atol=1e-13)
    expected = (basis * np.sign(triangle.diagonal().real)).T
    np.testing.assert_allclose(rows, expected, rtol=0, atol=1e-13 * (1 + overlap))


def test_an_environment_of_zeros_leaves_a_control_alone():
    w = start(np.random.default_rng(0), Role.CPTP, 2, 3)
    before = w.copy()
    ascend(w, operator(np.zeros((6, 6), complex)), False, 20)
    np.testing.assert_array_equal(w, before)

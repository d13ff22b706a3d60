"""The Fisher matrix and the costs of a state, against closed forms and the programs as they are published."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import qmetro_graph as qg

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
BOUNDS = qg.holevo_bound, qg.nagaoka_hayashi_bound


def random_state(rng, dim, rank, count):
    root, *slopes = rng.normal(size=(count + 1, dim, rank, 2)) @ [1, 1j]
    root /= np.linalg.norm(root)
    rho = root @ root.conj().T
    drhos = [slope @ root.conj().T + root @ slope.conj().T for slope in slopes]
    return rho, [drho - np.trace(drho).real * rho for drho in drhos]


def published(rho, drhos, asked, separate):
    """For W = asked·askedᵀ: min Σ Tr(ρ L_ii) over L ⪰ X·Xᵀ, with L_ij = L_ji, or only their means equal."""
    dim, count = len(rho), asked.shape[1]
    values, vectors = np.linalg.eigh(rho)
    root = (vectors * np.sqrt(values.clip(0)))[:, values > 1e-12]
    rank = root.shape[1]
    xs = [cp.Variable((dim, dim), hermitian=True) for _ in range(count)]
    moments, row = cp.Variable((count * rank,) * 2, hermitian=True), cp.hstack([x @ root for x in xs])
    constraints = [cp.bmat([[moments, row.H], [row, np.eye(dim)]]) >> 0]
    constraints += [cp.real(cp.trace(drhos[i] @ xs[j])) == r for (i, j), r in np.ndenumerate(asked)]
    for i, j in itertools.combinations(range(count), 2):
        block = moments[i * rank : (i + 1) * rank, j * rank : (j + 1) * rank]
        constraints.append(block == block.H if separate else cp.imag(cp.trace(block)) == 0)
    return cp.Problem(cp.Minimize(cp.real(cp.trace(moments))), constraints).solve(solver="CLARABEL")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("dim", "rank", "count", "asked"), [(3, 3, 2, 2), (4, 2, 3, 3), (3, 2, 4, 2), (3, 1, 3, 3)]
)
def test_random_states_agree_with_the_published_programs(dim, rank, count, asked):
    rng = np.random.default_rng(dim + rank)
    rho, drhos = random_state(rng, dim, rank, count)
    root = rng.normal(size=(count, asked))
    weight = root @ root.T
    slds = [qg.sld(rho, drho) for drho in drhos]
    fisher = qg.state_qfim(rho, drhos)
    assert np.allclose(fisher, [[np.trace(rho @ a @ b).real for a in slds] for b in slds])
    units = np.geomspace(1e9, 1e-9, count)
    for separate, bound in enumerate(BOUNDS):
        value = bound(rho, drhos, weight)
        assert value == pytest.approx(published(rho, drhos, root, separate), rel=2e-5)
        rescaled = bound(rho, units[:, None, None] * drhos, weight * np.outer(units, units))
        assert rescaled == pytest.approx(value, rel=1e-7)


def test_a_dephased_bell_state():
    ket, flip = np.array([0, 1, 1, 0]) / 2**0.5, np.kron(PAULI[2], np.eye(2))
    pure = np.outer(ket, ket)
    turns = [-0.5j * (np.kron(s, np.eye(2)) @ pure - pure @ np.kron(s, np.eye(2))) for s in PAULI]
    rho, *drhos = (0.85 * matrix + 0.15 * flip @ matrix @ flip for matrix in (pure, *turns))
    found = [bound(rho, drhos[:count]) for count in (2, 3) for bound in BOUNDS]
    assert found == pytest.approx([2, 2.3529412, 4.0408163, 4.3937575], rel=1e-7)


@pytest.mark.parametrize("length", [0, 0.6, 1 - 1e-9])
def test_a_qubit(length):
    rho, drhos = np.diag([1 + length, 1 - length]) / 2, dict(zip("xyz", PAULI / 2, strict=True))
    variance = (1 + length) * (1 - length)
    assert qg.holevo_bound(rho, drhos) == pytest.approx(2 + variance + 2 * length, rel=1e-8)
    assert qg.nagaoka_hayashi_bound(rho, drhos) == pytest.approx((2 + variance**0.5) ** 2, rel=1e-6)
    assert qg.nagaoka_hayashi_bound(rho, drhos, {"x": 1, "y": 9}) == pytest.approx(16, rel=1e-7)


@pytest.mark.parametrize("bound", BOUNDS)
def test_what_a_ket_cannot_see_is_named(bound):
    ket = np.array([0.6, 0.8j]) * np.exp(0.3j)
    other = np.array([0.8, -0.6j])
    drhos = {"y": 0.5j * other, "x": 0.5 * other, "phase": 0.7j * ket}
    assert np.allclose(qg.state_qfim(ket, drhos), np.diag([0, 1, 1]))
    assert bound(ket, drhos, {"x": 1, "y": 1}) == pytest.approx(4, rel=1e-8)
    with pytest.warns(RuntimeWarning, match="cannot see phase,"):
        assert bound(ket, drhos) == np.inf
    twice = {"a": drhos["x"], "b": 2 * drhos["x"]}
    assert bound(ket, twice, [[1, 2], [2, 4]]) == pytest.approx(1)
    with pytest.warns(RuntimeWarning, match="cannot see a − 0.5·b"):
        assert bound(ket, twice, {"a": 1}) == np.inf


def test_holevo_adds_over_copies_and_nagaoka_hayashi_falls_towards_it():
    rho, drhos = random_state(np.random.default_rng(1), 2, 2, 3)
    many, dmany, values = rho, drhos, []
    for copies in range(1, 7):
        assert copies * qg.holevo_bound(many, dmany) == pytest.approx(qg.holevo_bound(rho, drhos), rel=1e-7)
        values += [copies * qg.nagaoka_hayashi_bound(many, dmany)] if copies < 4 else []
        dmany = [np.kron(a, rho) + np.kron(many, b) for a, b in zip(dmany, drhos, strict=True)]
        many = np.kron(many, rho)
    assert values[0] > values[1] > values[2] > qg.holevo_bound(rho, drhos)


@pytest.mark.parametrize(
    ("drhos", "weight", "message"),
    [
        (PAULI[0], None, "a list such as"),
        ([], None, "for each parameter"),
        ({0: PAULI[0]}, None, "mapping from names"),
        ({"x": PAULI[0], "y": np.eye(3)}, None, "for y.*dimension 2"),
        ({"x": PAULI[0], "y": PAULI[1]}, {"z": 1}, "'z'"),
        (PAULI, np.eye(2), "3×3"),
    ],
)
def test_bad_input_is_named(drhos, weight, message):
    with pytest.raises(qg.QMetroError, match=message):
        qg.holevo_bound(np.eye(2) / 2, drhos, weight)


def test_a_large_state_is_refused_at_once():
    rho, drhos = random_state(np.random.default_rng(2), 64, 64, 3)
    with pytest.raises(qg.TooLargeError, match="rank 64"):
        qg.nagaoka_hayashi_bound(rho, drhos)

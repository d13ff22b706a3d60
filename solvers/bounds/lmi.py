"""Small semidefinite programs in Hermitian matrix variables, many of one shape at a time.

The problem is: minimise Σ_j Tr(cost_j H_j) subject to Z = constant + Σ_j Σ_a L_ja H_j R_ja† ⪰ 0.
A primal-dual interior-point method (HKM direction, Mehrotra's corrector) solves it. Its Newton matrix
is a short sum of Kronecker products, and every array carries a leading axis over the batch. The
unknowns are the real coordinates of `hermitian`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.linalg import dagger, hermitian_part
from qmetro_graph.solvers import sdp
from qmetro_graph.solvers.hermitian import to_hermitian

GAP = 2e-10
ITERATIONS = 120
_FACTOR_ONCE = 64  # unknowns from which a loop over SciPy's factors beats NumPy's batched solve


class Term(NamedTuple):
    """H ↦ Σ_a left_a H right_a†, which must be Hermitian. The axes are (batch, row of Z, a, row of H)."""

    left: Array
    right: Array


def paired(left: Array, right: Array) -> Term:
    """H ↦ Σ_a left_a H right_a† and its adjoint."""
    return Term(np.concatenate([left, right], 2), np.concatenate([right, left], 2))


def placed(factors: Array, size: int, start: int) -> Array:
    """A batch of factors in the rows from `start` of `size`."""
    padded = np.zeros((len(factors), size, *factors.shape[2:]), complex)
    padded[:, start : start + factors.shape[1]] = factors
    return padded


def identity_term(batch: int, size: int, start: int, dual: int, d_in: int) -> Term:
    """Q ↦ Q ⊗ 1 in the rows from `start`."""
    embedding = np.eye(dual * d_in).reshape(1, dual * d_in, dual, d_in).swapaxes(2, 3).repeat(batch, axis=0)
    factors = placed(embedding, size, start)
    return Term(factors, factors)


@dataclass(frozen=True, eq=False)
class Lmi:
    """A batch of problems, with one term for each variable and `cost` of shape (batch, unknowns).

    If `directions` is given, the unknowns move from their start only along its columns.
    """

    constant: Array
    terms: tuple[Term, ...]
    cost: Array
    directions: Array | None = None

    def take(self, items: Array) -> "Lmi":
        """A part of the batch."""
        terms = tuple(Term(left[items], right[items]) for left, right in self.terms)
        return replace(self, constant=self.constant[items], terms=terms, cost=self.cost[items])

    def unpack(self, y: Array) -> list[Array]:
        """The Hermitian variables, from their real coordinates."""
        variables, start = [], 0
        for term in self.terms:
            size = term.left.shape[-1]
            variables.append(to_hermitian(y[:, start : start + size**2].reshape(-1, size, size)))
            start += size**2
        return variables

    def apply(self, y: Array) -> Array:
        """Z without its constant."""
        total = np.zeros_like(self.constant)
        for (left, right), variable in zip(self.terms, self.unpack(y), strict=True):
            moved = left.reshape(len(left), -1, left.shape[-1]) @ variable
            total += _flat(moved.reshape(left.shape)) @ dagger(_flat(right))
        return total

    def adjoint(self, x: Array) -> Array:
        """The gradient of Tr(xZ) in the unknowns, for Hermitian x."""
        parts = []
        for left, right in self.terms:
            tall = (len(left), -1, left.shape[-1])
            parts.append(dagger(right.reshape(tall)) @ (x @ _flat(left)).reshape(tall))
        return pack(parts)

    def newton_matrix(self, x: Array, inverse: Array) -> Array:
        """Re Tr(F_i x F_j Z⁻¹), where F_i is the derivative of Z in unknown i."""
        left = np.concatenate([_flat(term.left) for term in self.terms], axis=2)
        right = dagger(np.concatenate([_flat(term.right) for term in self.terms], axis=2))
        first, second = right @ x @ left, right @ inverse @ left
        batch, unknowns = self.cost.shape
        shapes = [term.left.shape[2:] for term in self.terms]
        columns = _slices([a * p for a, p in shapes])
        places = _slices([p * p for _, p in shapes])
        matrix = np.empty((batch, unknowns, unknowns))
        for j, (a, p) in enumerate(shapes):
            for k, (b, q) in enumerate(shapes[: j + 1]):
                one = first[:, columns[j], columns[k]].reshape(batch, a, p, b, q).transpose(0, 2, 4, 1, 3)
                two = second[:, columns[k], columns[j]].reshape(batch, b, q, a, p).transpose(0, 3, 1, 2, 4)
                product = one.reshape(batch, p * q, a * b) @ two.reshape(batch, a * b, q * p)
                # t[r, c, r', c'] belongs to the matrix units |r⟩⟨c| of H_j and |r'⟩⟨c'| of H_k.
                t = product.reshape(batch, p, q, q, p).transpose(0, 4, 1, 2, 3)
                part = t.real.swapaxes(3, 4) - t.imag
                part += (t.real + t.imag.swapaxes(3, 4)).swapaxes(1, 2)
                matrix[:, places[j], places[k]] = part.reshape(batch, p * p, q * q) / 2
                if k < j:
                    matrix[:, places[k], places[j]] = matrix[:, places[j], places[k]].swapaxes(1, 2)
        return matrix

    def real_columns(self, moves: Array) -> scipy.sparse.csc_array:
        """For a batch of one: what each column of `moves` adds to the `real_form` of Z, as a column."""
        rows = [scipy.sparse.csr_array(real_form(self.apply(own[None])[0]).reshape(1, -1)) for own in moves.T]
        return scipy.sparse.csc_array(scipy.sparse.vstack(rows).T)


def real_form(z: Array) -> Array:
    """The real symmetric matrix that is positive exactly if z is."""
    return np.block([[z.real, -z.imag], [z.imag, z.real]])


def pack(variables: Sequence[Array]) -> Array:
    """The real coordinates (batch, unknowns) of Hermitian variables."""
    return np.concatenate([(v.real + v.imag).reshape(len(v), -1) for v in variables], axis=1)


def _flat(factors: Array) -> Array:
    return factors.reshape(*factors.shape[:2], -1)


def _slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def minimise(problem: Lmi, start: Array, solver: str | None = None) -> tuple[list[Array], Array]:
    """Near-optimal variables, and for each problem an estimate of the objective's relative excess.

    `start` must be strictly feasible. A named `solver` is run through cvxpy instead; the point that it
    returns may be slightly infeasible.
    """
    y, excess = _interior_point(problem, start) if solver is None else _by_cvxpy(problem, start, solver)
    return problem.unpack(y), excess


def _interior_point(problem: Lmi, start: Array) -> tuple[Array, Array]:
    best, excess = start.copy(), np.full(len(start), np.inf)
    alive, y = np.arange(len(start)), start
    z = problem.constant + problem.apply(y)
    size = z.shape[-1]
    initial = np.abs((problem.cost * y).sum(1))
    x = np.linalg.inv(z) * initial[:, None, None]
    infeasible = np.ones(len(y))  # the share of its first residual that x still has
    for _ in range(ITERATIONS):
        (x_root, x_sound), (z_root, z_sound) = inverse_root(x), inverse_root(z)
        sound = x_sound & z_sound
        objective = np.abs((problem.cost * y).sum(1))
        drift = np.abs(((problem.cost - problem.adjoint(x)) * y).sum(1))
        gap = (inner(x, z) + drift) / np.maximum(objective, 1e-12 * initial[alive]) + infeasible
        better = sound & (gap < excess[alive])
        best[alive[better]], excess[alive[better]] = y[better], gap[better]
        # Close to the end, rounding makes the gap rise again: the best point so far is then the answer.
        going = sound & (gap > GAP) & (inner(x, z) > 0) & (better | (excess[alive] > 1e-7))
        if not going.all():
            if not going.any():
                break
            problem = problem.take(going)
            alive, x, y, z, x_root, z_root, infeasible = (
                array[going] for array in (alive, x, y, z, x_root, z_root, infeasible)
            )
        inverse = dagger(z_root) @ z_root
        newton = _Newton(problem, x, inverse)

        dx, _, dz = newton.direction(np.zeros_like(x))
        x_step, z_step = safe_step(x_root, dx, 1.0), safe_step(z_root, dz, 1.0)
        shortest = np.minimum(x_step, z_step)
        mu = inner(x, z)
        shrink = np.clip(inner(x + x_step * dx, z + z_step * dz) / mu, 0, 1)[:, None, None]
        centre = shrink ** np.maximum(1, 3 * shortest**2) * (mu / size)[:, None, None]

        dx, dy, dz = newton.direction(centre * inverse - dx @ dz @ inverse)
        caution = 0.9 + 0.08 * shortest
        x_step, z_step = safe_step(x_root, dx, caution), safe_step(z_root, dz, caution)
        x, y, z = x + x_step * dx, y + z_step[:, 0] * dy, z + z_step * dz
        infeasible = infeasible * (1 - x_step[:, 0, 0])
    return best, excess


class _Newton:
    """The linearised optimality conditions at one point, factored for several right-hand sides."""

    def __init__(self, problem: Lmi, x: Array, inverse: Array) -> None:
        self.problem, self.x, self.inverse = problem, x, inverse
        matrix = problem.newton_matrix(x, inverse)
        if problem.directions is not None:
            matrix = problem.directions.T @ matrix @ problem.directions
        self.scale = 1 / np.sqrt(np.maximum(np.abs(np.einsum("bii->bi", matrix)), 1e-300))
        matrix *= self.scale[:, :, None]
        matrix *= self.scale[:, None, :]
        # Where the optimum is not unique, the matrix is singular in the limit.
        np.einsum("bii->bi", matrix)[...] += 1e-14
        self.matrix = matrix
        large = matrix.shape[-1] >= _FACTOR_ONCE
        self.factors = [scipy.linalg.lu_factor(m.T, True, False) for m in matrix] if large else []

    def direction(self, target: Array) -> tuple[Array, Array, Array]:
        """(dx, dy, dz) such that x + dx is feasible and equals target − x dz Z⁻¹."""
        problem, basis = self.problem, self.problem.directions
        right = problem.adjoint(hermitian_part(target)) - problem.cost
        right = self.scale * (right if basis is None else right @ basis)
        if self.factors:
            pairs = zip(self.factors, right, strict=True)
            dy = np.array([scipy.linalg.lu_solve(factor, b, check_finite=False) for factor, b in pairs])
        else:
            dy = np.linalg.solve(self.matrix, right[..., None])[..., 0]
        dy = np.nan_to_num(self.scale * dy, posinf=0, neginf=0)
        dy = dy if basis is None else dy @ basis.T
        dz = problem.apply(dy)
        dx = target - self.x @ dz @ self.inverse
        return hermitian_part(dx) - self.x, dy, dz


def inner(a: Array, b: Array) -> Array:
    return np.asarray((a.conj() * b).real.sum((1, 2)))


def inverse_root(matrices: Array) -> tuple[Array, Array]:
    """The inverse Cholesky factors, and which of the matrices are positive enough to have one."""
    try:
        return np.linalg.inv(np.linalg.cholesky(matrices)), np.ones(len(matrices), bool)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.zeros_like(matrices), np.zeros(1, bool)
    roots, sound = zip(*(inverse_root(half) for half in np.array_split(matrices, 2)), strict=True)
    return np.concatenate(roots), np.concatenate(sound)


def safe_step(root: Array, move: Array, caution: Array | float) -> Array:
    """The share `caution` of the way to the edge of the cone, but at most one full step."""
    lowest = np.linalg.eigvalsh(root @ move @ dagger(root))[:, :1, None]
    return np.asarray(caution / np.maximum(-lowest, caution))


def _by_cvxpy(problem: Lmi, start: Array, solver: str) -> tuple[Array, Array]:
    import cvxpy  # noqa: PLC0415

    basis = np.eye(start.shape[1]) if problem.directions is None else problem.directions
    points, excess = start.copy(), np.zeros(len(start))
    for item in range(len(start)):
        one = problem.take(np.array([item]))
        # Only the part of the start that cannot move is kept.
        fixed = start[item] - basis @ np.linalg.lstsq(basis, start[item], rcond=None)[0]
        constant = real_form(one.constant[0] + one.apply(fixed[None])[0])
        move = cvxpy.Variable(basis.shape[1])
        z = constant + cvxpy.reshape(one.real_columns(basis) @ move, constant.shape, order="C")
        program = cvxpy.Problem(cvxpy.Minimize((one.cost[0] @ basis) @ move), [z >> 0])
        accurate = sdp.solve(program, solver)
        points[item] = fixed + basis @ np.asarray(move.value)
        excess[item] = 0.0 if accurate else np.inf
    return points, excess

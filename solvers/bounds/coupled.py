"""One semidefinite program of several inequalities, whose Hermitian variables share their unknowns.

Each variable is an *affine map*: a sparse matrix from (1, unknowns) to its real coordinates. Zero must be
strictly feasible, and every iterate of the interior-point method stays so. The steps are those of `lmi`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import SolverError
from qmetro_graph._model.linalg import dagger, hermitian_part
from qmetro_graph.solvers import sdp
from qmetro_graph.solvers.certificate import require_finite
from qmetro_graph.solvers.hermitian import from_real, positive_solver, to_real

from .lmi import GAP, ITERATIONS, Lmi, Term, inner, inverse_root, real_form, safe_step

BYTES_A_PAIR = 40  # of unknowns, at the peak of a Newton step
_WIDE = 150  # unknowns of one inequality, from which it pays to eliminate them by themselves
_PATIENCE = 3  # steps without a better point, near the end


class Unknowns:
    """Hands out affine maps, for a problem with `count` unknowns."""

    def __init__(self, count: int) -> None:
        self._identity, self._used = csr_array(scipy.sparse.identity(1 + count)), 1

    def free(self, count: int) -> csr_array:
        """The next `count` unknowns."""
        self._used += count
        return self._identity[self._used - count : self._used]

    def fixed(self, matrix: Array) -> csr_array:
        """A Hermitian matrix that does not move."""
        return csr_array(to_real(matrix)[:, None]) @ self._identity[:1]

    def real(self, size: int, sign: int) -> csr_array:
        """A real symmetric matrix for the sign 1, and i times an antisymmetric one for −1."""
        rows, columns = np.triu_indices(size, int(sign < 0))
        basis = np.zeros((size, size, len(rows)))
        basis[rows, columns, np.arange(len(rows))], basis[columns, rows, np.arange(len(rows))] = 1, sign
        return csr_array(basis.reshape(size**2, len(rows))) @ self.free(len(rows))


@dataclass(frozen=True, eq=False)
class Inequality:
    """A batch of inequalities, and the affine map to the coordinates of all their variables."""

    lmi: Lmi
    spread: csr_array

    @classmethod
    def of(cls, terms: Sequence[Term], variables: Sequence[Sequence[csr_array]]) -> "Inequality":
        """Σ_j terms[j](variables[b][j]) ⪰ 0 for each b of the batch."""
        spread = scipy.sparse.vstack([variable for own in variables for variable in own], format="csr")
        batch, size = terms[0].left.shape[:2]
        offsets = spread[:, :1].toarray().reshape(batch, -1)
        lmi = Lmi(np.zeros((batch, size, size), complex), tuple(terms), 0 * offsets)
        return cls(replace(lmi, constant=lmi.apply(offsets)), spread[:, 1:])

    def apply(self, y: Array) -> Array:
        return self.lmi.apply((self.spread @ y).reshape(self.lmi.cost.shape))

    def adjoint(self, x: Array) -> Array:
        return np.asarray(self._transposed @ self.lmi.adjoint(hermitian_part(x)).ravel())

    @cached_property
    def _transposed(self) -> scipy.sparse.csc_array:
        return self.spread.T

    @cached_property
    def gathers(self) -> list[tuple[Array, Array | csr_array]]:
        """For each of the batch: the unknowns that it has, and its `spread` of those, transposed."""
        width, found = self.lmi.cost.shape[1], []
        for start in range(0, self.spread.shape[0], width):
            rows = self.spread[start : start + width]
            used = np.unique(rows.indices)
            gather = rows[:, used].T.tocsr()
            found.append((used, gather.toarray() if 30 * gather.nnz > len(used) * width else gather))
        return found

    def newton_blocks(self, x: Array, inverse: Array) -> Iterator[tuple[Array, Array]]:
        """For each of the batch: its unknowns, and its term of the Newton matrix in those."""
        for (used, gather), block in zip(self.gathers, self.lmi.newton_matrix(x, inverse), strict=True):
            yield used, gather @ (gather @ block).T


class Solved(NamedTuple):
    """A point near the optimum, and the multipliers of each batch. Neither proves anything."""

    point: Array
    multipliers: list[Array]
    excess: float = np.inf  # an estimate of the objective's relative error

    def numbers(self, variable: csr_array) -> Array:
        return np.asarray(variable @ np.append(1.0, self.point))

    def matrix(self, variable: csr_array) -> Array:
        return from_real(self.numbers(variable))


def minimise(
    cost: csr_array, parts: Sequence[Inequality], solver: str | None = None, gap: float = GAP
) -> Solved:
    """Minimise the affine map `cost`, of one row, to a relative `gap`; by cvxpy if a `solver` is named."""
    row = cost.toarray()[0]
    if solver is not None:
        return _by_cvxpy(row[1:], parts, solver)
    return _interior_point(row[0], row[1:], parts, gap)


def _interior_point(offset: float, cost: Array, parts: Sequence[Inequality], goal: float) -> Solved:
    y, zs = np.zeros(len(cost)), [part.lmi.constant for part in parts]
    rows = sum(z.shape[0] * z.shape[1] for z in zs)
    xs = [np.linalg.inv(z) * offset for z in zs]
    best, least, idle, infeasible = Solved(y, xs), np.inf, 0, 1.0
    for _ in range(ITERATIONS):
        roots, sound = zip(*map(inverse_root, xs + zs), strict=True)
        if not np.concatenate(sound).all():
            break
        x_roots, z_roots = roots[: len(xs)], roots[len(xs) :]
        mu, residual = _inner(xs, zs), cost - sum(p.adjoint(x) for p, x in zip(parts, xs, strict=True))
        gap = (mu + abs(float(residual @ y))) / max(
            abs(offset + float(cost @ y)), 1e-14 * offset
        ) + infeasible
        idle = 0 if gap < 0.9 * least or least > 1e-5 else idle + 1
        if gap < least or least > 1e-2:
            best, least = Solved(y, xs, gap), gap
        if gap <= goal or idle == _PATIENCE:
            break
        inverses = [dagger(root) @ root for root in z_roots]
        try:
            direction = partial(_direction, cost, parts, xs, inverses, _factorised(parts, xs, inverses))
            dxs, _, dzs = direction([0 * x for x in xs])
        except (np.linalg.LinAlgError, RuntimeError):
            break  # the caller evaluates the point, and so sees how far this got
        x_step, z_step = _step(x_roots, dxs, 1.0), _step(z_roots, dzs, 1.0)
        shortest = min(x_step, z_step)
        shrink = np.clip(_inner(_moved(xs, x_step, dxs), _moved(zs, z_step, dzs)) / mu, 0, 1)
        centre = shrink ** max(1, 3 * shortest**2) * mu / rows

        dxs, dy, dzs = direction(
            [centre * w - dx @ dz @ w for dx, dz, w in zip(dxs, dzs, inverses, strict=True)]
        )
        caution = 0.9 + 0.08 * shortest
        x_step, z_step = _step(x_roots, dxs, caution), _step(z_roots, dzs, caution)
        xs, y, zs = _moved(xs, x_step, dxs), y + z_step * dy, _moved(zs, z_step, dzs)
        infeasible *= 1 - x_step
    return best


def _inner(xs: Sequence[Array], zs: Sequence[Array]) -> float:
    return float(sum(inner(x, z).sum() for x, z in zip(xs, zs, strict=True)))


def _moved(points: Sequence[Array], length: float, moves: Sequence[Array]) -> list[Array]:
    return [point + length * move for point, move in zip(points, moves, strict=True)]


def _step(roots: Sequence[Array], moves: Sequence[Array], caution: float) -> float:
    return min(float(safe_step(root, move, caution).min()) for root, move in zip(roots, moves, strict=True))


def _direction(
    cost: Array,
    parts: Sequence[Inequality],
    xs: list[Array],
    inverses: list[Array],
    invert: Callable[[Array], Array],
    targets: list[Array],
) -> tuple[list[Array], Array, list[Array]]:
    """(dx, dy, dz) such that x + dx is feasible and equals target − x dz Z⁻¹."""
    dy, dzs = 0 * cost, [0 * x for x in xs]
    for _ in range(2):  # the second round is iterative refinement
        more = np.nan_to_num(invert(sum(p.adjoint(t) for p, t in zip(parts, targets, strict=True)) - cost))
        moves = [part.apply(more) for part in parts]
        targets = [t - x @ dz @ w for t, x, dz, w in zip(targets, xs, moves, inverses, strict=True)]
        dy, dzs = dy + more, _moved(dzs, 1.0, moves)
    return [hermitian_part(target) - x for target, x in zip(targets, xs, strict=True)], dy, dzs


def _factorised(
    parts: Sequence[Inequality], xs: list[Array], inverses: list[Array]
) -> Callable[[Array], Array]:
    """The inverse of the Newton matrix, which is sparse if the inequalities are many and small."""
    count, (batch, width) = parts[0].spread.shape[1], parts[0].lmi.cost.shape
    if len(parts) == 1 and batch > 1 and width > _WIDE:
        return _by_elimination(parts[0], xs[0], inverses[0])
    is_sparse = sum(part.lmi.cost.size * part.lmi.cost.shape[1] for part in parts) < count**2 / 8
    matrix: Any = csr_array((count, count)) if is_sparse else np.zeros((count, count))
    for part, x, inverse in zip(parts, xs, inverses, strict=True):
        if is_sparse:
            own = part.lmi.newton_matrix(x, inverse)
            blocks = scipy.sparse.bsr_array((own, np.arange(len(own)), np.arange(len(own) + 1)))
            matrix += part.spread.T @ (blocks.tocsr() @ part.spread)
        else:
            for used, block in part.newton_blocks(x, inverse):
                matrix[np.ix_(used, used)] += block
    if not is_sparse:
        return positive_solver(matrix)
    matrix += scipy.sparse.diags(1e-14 * matrix.diagonal())
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lambda vector: factors.solve(vector)  # noqa: PLW0108


def _by_elimination(part: Inequality, x: Array, inverse: Array) -> Callable[[Array], Array]:
    """The same for a batch of large inequalities: each first eliminates the unknowns that no other has."""
    is_shared = np.bincount(np.concatenate([used for used, _ in part.gathers])) > 1
    shared, found = np.flatnonzero(is_shared), []
    rest = np.zeros((len(shared),) * 2)
    for used, matrix in part.newton_blocks(x, inverse):
        common = is_shared[used]
        solve, places = positive_solver(matrix[~common][:, ~common]), np.searchsorted(shared, used[common])
        pulled = np.zeros((len(used) - len(places), len(shared)))
        pulled[:, places] = solve(matrix[:, common][~common])
        found.append((used[~common], solve, pulled))
        rest[np.ix_(places, places)] += (
            matrix[common][:, common] - matrix[common][:, ~common] @ pulled[:, places]
        )
    solve_shared = partial(np.linalg.solve, rest)

    def invert(vector: Array) -> Array:
        result = np.zeros_like(vector)
        result[shared] = solve_shared(vector[shared] - sum(vector[own] @ pulled for own, _, pulled in found))
        for own, solve, pulled in found:
            result[own] = solve(vector[own]) - pulled @ result[shared]
        return result

    return invert


def _by_cvxpy(cost: Array, parts: Sequence[Inequality], solver: str) -> Solved:
    import cvxpy  # noqa: PLC0415

    y, constraints = cvxpy.Variable(len(cost)), []
    for part in parts:
        width = part.lmi.cost.shape[1]
        for item in range(len(part.lmi.cost)):
            one = part.lmi.take(np.array([item]))
            linear = one.real_columns(np.eye(width)) @ part.spread[item * width : (item + 1) * width]
            constant = real_form(one.constant[0])
            constraints.append(constant + cvxpy.reshape(linear @ y, constant.shape, order="C") >> 0)
    sdp.solve(cvxpy.Problem(cvxpy.Minimize(cost @ y), constraints), solver)
    if any(constraint.dual_value is None for constraint in constraints):
        raise SolverError(f"The solver {solver} gave no multipliers, and so no protocol. Try solver='SCS'.")
    halves = (require_finite(c.dual_value).reshape(2, c.shape[0] // 2, 2, -1) for c in constraints)
    duals = (x[0, :, 0] + x[1, :, 1] + 1j * (x[1, :, 0] - x[0, :, 1]) for x in halves)
    multipliers = [np.array([next(duals) for _ in part.lmi.cost]) for part in parts]
    return Solved(require_finite(np.asarray(y.value)), multipliers)

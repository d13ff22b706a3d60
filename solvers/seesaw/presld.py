"""The pre-SLD: a dense one from the Lyapunov equation, an MPO site from a linear system.

An MPO site is stored as real coefficients x[left, (row, column), right] of Hermitian operators. With the rest
fixed, F = 2 b·x − xᵀ A x, where b is the environment of L and A follows from the environment of L².
"""

import math

from qmetro_graph._model.arrays import Array

from .arrays import Complex, Real, Vector
from .dense import add, assign, dot, eigenpairs, factorise, hermitise, product, solve_factorised
from .environment import Environment, act, add_diagonal, room
from .gram import diagonal_of, gram_gradient, hermitian
from .kernels import Need, inlined, kernel, kernel_for
from .native import ADJOINT, PLAIN
from .views import COMPLEX, INDEX, REAL, address, empty, reals, zeros

RIDGE = 1e-11
"""Added to every probability during the search, so that rounding errors in ρ cannot pose as information."""
_DAMPING = 1e-7


@kernel
def dense_sld(rho: Real, drho: Real, turn_back: bool) -> tuple[Complex, float]:
    """The L that maximises 2 Tr(ρ̇ L) − Tr((ρ + RIDGE) L²), and that maximum, from real forms.

    Without `turn_back`, L stays in the eigenbasis of ρ, which saves two products.
    """
    n = len(rho)
    weights, bras = eigenpairs(hermitian(rho), n)
    sld = product(product(bras, PLAIN, hermitian(drho), PLAIN), PLAIN, bras, ADJOINT)
    hermitise(sld)  # on ρ's kernel rounding grows by 1 / RIDGE, and L L† must still be the square of L
    value = 0.0 * weights[0]  # NaN if the eigenproblem failed
    for i in range(n):
        for j in range(n):
            factor = 2.0 / (abs(weights[i]) + abs(weights[j]) + 2.0 * RIDGE)
            value += factor * (sld[i, j].real ** 2 + sld[i, j].imag ** 2)
            sld[i, j] *= factor
    if turn_back:
        sld = product(product(bras, ADJOINT, sld, PLAIN), PLAIN, bras, PLAIN)
    return sld, value


@kernel_for(Need.MPO)
def mpo_factor(x: Vector, left: int, d: int, right: int) -> Complex:
    """The site as W[(left, row, right), column], whose Gram matrix is the site of L²."""
    w = empty((left * d * right, d), COMPLEX)
    for a in range(left):
        for i in range(d):
            for k in range(d):
                for c in range(right):
                    one, other = x[((a * d + i) * d + k) * right + c], x[((a * d + k) * d + i) * right + c]
                    w[(a * d + i) * right + c, k] = complex(0.5 * (one + other), 0.5 * (one - other))
    return w


@kernel_for(Need.MPO)
def mpo_gradient(
    x: Vector, left: int, d: int, right: int, linear: Vector, slope: Complex, out: Vector
) -> float:
    """Write 2 b − 2 A x to `out`, and return F. `slope` is 2 M W, for the environment M of L²."""
    for a in range(left):
        for i in range(d):
            for k in range(d):
                for c in range(right):
                    one, other = slope[(a * d + i) * right + c, k], slope[(a * d + k) * right + c, i]
                    place = ((a * d + i) * d + k) * right + c
                    out[place] = 2.0 * linear[place] - 0.5 * (one.real + one.imag + other.real - other.imag)
    return dot(linear, x) + 0.5 * dot(out, x)


@kernel
def _mpo_hessian(left: int, d: int, right: int, square: Real) -> Real:
    """2 A, over coefficients in the order ((row, column), (left, right)), in which its rows are sums of rows.

    An entry of W holds the coefficient at its own place and the one at the transposed place.
    """
    pairs = left * right
    n = d * d * pairs
    out, even, odd = zeros((n, n), REAL), empty(pairs, REAL), empty(pairs, REAL)
    for i in range(d):
        for j in range(d):
            for p in range(pairs):
                u = (p // right * d + i) * right + p % right
                for b in range(left):
                    for e in range(right):
                        one, other = square[u, (b * d + j) * right + e], square[(b * d + j) * right + e, u]
                        even[b * right + e], odd[b * right + e] = 0.5 * (one + other), 0.5 * (one - other)
                for k in range(d):
                    direct, swapped = ((i * d + k) * pairs + p) * n, ((k * d + i) * pairs + p) * n
                    jk, kj = (j * d + k) * pairs, (k * d + j) * pairs
                    _add_row(address(out, direct + jk), 1.0, address(even, 0), pairs)
                    _add_row(address(out, direct + kj), 1.0, address(odd, 0), pairs)
                    _add_row(address(out, swapped + kj), 1.0, address(even, 0), pairs)
                    _add_row(address(out, swapped + jk), -1.0, address(odd, 0), pairs)
    return out


@inlined
def _add_row(target: Array, weight: float, source: Array, size: int) -> None:
    for i in range(size):
        target[i] += weight * source[i]


@kernel_for(Need.MPO)
def mpo_curvature(left: int, d: int, right: int, diagonal: Vector, out: Vector) -> None:
    """The diagonal of 2 A from that of M, with a floor under the entries that the state hardly sees."""
    mean = 0.0
    for u in range(len(diagonal)):
        mean += abs(diagonal[u]) / len(diagonal)
    for a in range(left):
        for i in range(d):
            for k in range(d):
                for c in range(right):
                    u, v = (a * d + i) * right + c, (a * d + k) * right + c
                    out[((a * d + i) * d + k) * right + c] = abs(diagonal[u] + diagonal[v]) + 1e-4 * mean


@kernel_for(Need.MPO)
def mpo_update(x: Vector, left: int, d: int, right: int, linear: Vector, square: Real) -> None:
    """Step to x + δ with (A + λ diag A) δ = b − A x, which never lowers F and needs no cut-off."""
    n = x.size
    gradient, diagonal, step, places = empty(n, REAL), empty(n, REAL), empty(n, REAL), empty(n, INDEX)
    mpo_gradient(x, left, d, right, linear, gram_gradient(square, mpo_factor(x, left, d, right)), gradient)
    mpo_curvature(left, d, right, diagonal_of(square), diagonal)
    for p in range(d * d):
        for a in range(left):
            for c in range(right):
                places[(p * left + a) * right + c] = (a * d * d + p) * right + c
    for damping in (_DAMPING, 1e-4, 1e-1):
        hessian = _mpo_hessian(left, d, right, square)
        for i in range(n):
            hessian[i, i] += damping * diagonal[places[i]]
            step[i] = gradient[places[i]]
        if factorise(hessian):
            solve_factorised(hessian, step)
            for i in range(n):
                x[places[i]] += step[i]
            return


@kernel_for(Need.WIDE_MPO)
def mpo_descend(
    x: Vector, left: int, d: int, right: int, linear: Vector, square: Environment, steps: int
) -> None:
    """Conjugate-gradient steps on the same system, which only apply M. Each raises F."""
    n, slope = x.size, empty((left * d * right, d), COMPLEX)
    residual, curvature, image = empty(n, REAL), empty(n, REAL), empty(n, REAL)
    direction, zero = zeros(n, REAL), zeros(n, REAL)
    diagonal, spare, before = zeros(len(slope), REAL), room(square, slope.size), math.inf
    add_diagonal(square, diagonal)
    mpo_curvature(left, d, right, diagonal, curvature)
    for step in range(steps + 1):
        act(square, mpo_factor(direction if step else x, left, d, right), slope, spare)
        assign(reals(slope), 2.0, reals(slope))
        mpo_gradient(x, left, d, right, zero if step else linear, slope, image if step else residual)
        if step:
            for i in range(n):
                image[i] -= _DAMPING * curvature[i] * direction[i]
            bending = -dot(direction, image)
            if not 0.0 < bending < math.inf:
                return
            add(x, before / bending, direction)
            add(residual, before / bending, image)
        size = 0.0
        for i in range(n):
            size += residual[i] * residual[i] / curvature[i]
        if not 0.0 < size < math.inf:
            return
        for i in range(n):
            direction[i] = residual[i] / curvature[i] + size / before * direction[i]
        before = size

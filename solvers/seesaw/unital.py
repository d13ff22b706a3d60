"""The second constraint of a unital control, Σ K K† = 1, met by Newton's method and no SDP.

Both functions correct W by a Hermitian B on its output, W → (1 + B) W, followed by the correction on its
input that keeps the trace. Together these change Σ K K† by 2 (1 − Φ Φ†) B to first order, where Φ is the
channel.
"""

import math

from .arrays import Complex, Vector
from .dense import (
    add,
    dot,
    eigenpairs,
    factorise,
    keep_rows_orthonormal,
    orthonormalise,
    product,
    real_product,
    solve_factorised,
)
from .gram import gram, hermitian
from .kernels import Need, kernel, kernel_for
from .native import ADJOINT, PLAIN, TRANSPOSED
from .views import COMPLEX, REAL, empty, reals, zeros


@kernel
def _exchange(w: Complex) -> Complex:
    """Swap the input and the output index."""
    d = len(w)
    rank = w.shape[1] // d
    out = empty(w.shape, COMPLEX)
    for i in range(d):
        for o in range(d):
            for k in range(rank):
                out[o, i * rank + k] = w[i, o * rank + k]
    return out


@kernel
def _output_overlap(a: Complex, b: Complex) -> Vector:
    """The flat real form of the Hermitian part of Σ A B† over the Kraus operators."""
    d = len(a)
    overlap = product(_exchange(a), PLAIN, _exchange(b), ADJOINT)
    out = empty(d * d, REAL)
    for i in range(d):
        for j in range(d):
            mean = 0.5 * (overlap[i, j] + overlap[j, i].conjugate())
            out[i * d + j] = mean.real + mean.imag
    return out


@kernel
def _correction(w: Complex, change: Vector, ridge: float) -> Complex:
    """The correction for (1 − Φ Φ† + ridge) B = change. The matrix is singular, wholly so for a unitary."""
    d = len(w)
    choi = gram(w.reshape(d * d, w.shape[1] // d))
    transfer = empty((d * d, d * d), REAL)
    for i in range(d):
        for j in range(d):
            for a in range(d):
                for b in range(d):  # Re J[ia, jb] + Im J[ja, ib], from the real form of J
                    even = choi[i * d + a, j * d + b] + choi[j * d + b, i * d + a]
                    odd = choi[j * d + a, i * d + b] - choi[i * d + b, j * d + a]
                    transfer[i * d + j, a * d + b] = 0.5 * (even + odd)
    normal = real_product(transfer, TRANSPOSED, transfer, PLAIN)
    for _ in range(16):
        factor = empty((d * d, d * d), REAL)
        for i in range(d * d):
            for j in range(d * d):
                factor[i, j] = -normal[i, j]
            factor[i, i] += 1.0 + ridge
        if factorise(factor):
            break
        ridge *= 10.0
    solve_factorised(factor, change)
    correction = _exchange(product(hermitian(change.reshape(d, d)), PLAIN, _exchange(w), PLAIN))
    keep_rows_orthonormal(w, correction)  # near a unitary B is large, and nearly all of B W cancels here
    return correction


@kernel_for(Need.UNITAL)
def is_unitary(w: Complex) -> bool:
    """Whether only the first Kraus operator is in use. Gradient steps then keep it so, and keep W unital."""
    kraus = w.reshape(len(w) ** 2, w.shape[1] // len(w))
    for i in range(len(kraus)):
        for k in range(1, kraus.shape[1]):
            if kraus[i, k] != 0.0:
                return False
    return True


@kernel_for(Need.UNITAL)
def leading_unitary(w: Complex) -> tuple[Complex, float]:
    """The unitary near the largest Kraus operator, and that operator's share of the channel."""
    kraus = w.reshape(len(w) ** 2, w.shape[1] // len(w))
    weights, bras = eigenpairs(product(kraus, ADJOINT, kraus, PLAIN), 1)
    leading, out = product(kraus, PLAIN, bras, ADJOINT), zeros(kraus.shape, COMPLEX)
    for i in range(len(kraus)):
        out[i, 0] = leading[i, 0]
    orthonormalise(out.reshape(w.shape))
    return out.reshape(w.shape), weights[0] / len(w)


@kernel_for(Need.UNITAL)
def unital_normal(w: Complex, step: Complex) -> Complex:
    """The part of a trace-preserving `step` that breaks unitality."""
    return _correction(w, _output_overlap(step, w), 1e-9)


@kernel_for(Need.UNITAL)
def restore_unitality(w: Complex) -> bool:
    """Make a trace-preserving W unital to 1e-11, by damped Newton steps; False if they do not get there."""
    d = len(w)
    for _ in range(60):
        excess = _output_overlap(w, w)
        for i in range(d):
            excess[i * d + i] -= 1.0
        size = math.sqrt(dot(excess, excess))
        if not size > 1e-11:
            return bool(size >= 0.0)
        add(reals(w), -0.5, reals(_correction(w, excess, 2.0 * size)))
        orthonormalise(w)
    return False

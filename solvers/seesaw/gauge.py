"""Move the centre of an MPS or MPO along its chain without changing what the chain represents."""

import math

from .arrays import Complex, Vector
from .dense import dot, orthonormalise, product
from .kernels import kernel
from .native import ADJOINT, PLAIN, TRANSPOSED
from .views import COMPLEX, empty, reals


@kernel
def _read(x: Vector, rows: int, is_real: bool) -> Complex:
    """A copy of a site as a complex matrix; the two layouts then share one code."""
    size = x.size if is_real else x.size // 2
    out = empty(size, COMPLEX)
    for i in range(size):
        out[i] = complex(x[i], 0.0) if is_real else complex(x[2 * i], x[2 * i + 1])
    return out.reshape(rows, size // rows)


@kernel
def _write(x: Vector, matrix: Complex, scale: float, is_real: bool) -> None:
    flat = matrix.ravel()
    for i in range(flat.size):
        if is_real:
            x[i] = scale * flat[i].real
        else:
            x[2 * i], x[2 * i + 1] = scale * flat[i].real, scale * flat[i].imag


@kernel
def _transposed(a: Complex) -> Complex:
    out = empty((a.shape[1], a.shape[0]), COMPLEX)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j, i] = a[i, j]
    return out


@kernel
def shift(first: Vector, second: Vector, bond: int, rightwards: bool, is_real: bool) -> None:
    """Make one neighbour orthogonal along their bond, and let the other absorb the rest.

    An MPS site becomes an isometry. An MPO site takes over its neighbour's scale: a norm of its own would
    pile the chain's whole scale, which can be exponential in its length, on the centre.
    """
    a = _transposed(_read(first, first.size // bond // (1 if is_real else 2), is_real))
    b = _read(second, bond, is_real)
    centre, other = (a, b) if rightwards else (b, a)
    weight = dot(reals(other), reals(other)) / bond
    norm = math.sqrt(weight) if is_real and weight > 0.0 else 1.0
    basis = centre.copy()
    orthonormalise(basis)
    other = product(product(centre, PLAIN, basis, ADJOINT), TRANSPOSED, other, PLAIN)
    _write(first, _transposed(basis if rightwards else other), norm if rightwards else 1.0 / norm, is_real)
    _write(second, other if rightwards else basis, 1.0 / norm if rightwards else norm, is_real)

"""Dense linear algebra for compiled code, on C-ordered arrays.

LAPACK reads a C-ordered Hermitian matrix as its conjugate, and the functions here undo that.
"""

import math

from qmetro_graph._model.arrays import Array

from .arrays import Complex, Real, Spare, Vector
from .kernels import Need, inlined, kernel, kernel_for
from .native import ADJOINT, PLAIN, TRANSPOSED, fortran
from .products import SMALL, has_tiles, multiply
from .views import COMPLEX, INDEX, REAL, address, empty, reals, view, zeros

_LOWER, _VECTORS, _BY_INDEX = map(ord, "LVI")

FEW_PRODUCTS = 2048  # complex multiplications, under which a call costs more than they do

zgemm, zgemv, _dtrsv = (fortran("blas", name) for name in ("zgemm", "zgemv", "dtrsv"))
_zheev, _zheevr, _dpotrf = (fortran("lapack", name) for name in ("zheev", "zheevr", "dpotrf"))


@kernel_for(Need.UNITAL)
def real_product(a: Real, a_form: int, b: Real, b_form: int) -> Real:
    """op(a) op(b) for real matrices."""
    m, k = a.shape if a_form == PLAIN else (a.shape[1], a.shape[0])
    n = b.shape[1] if b_form == PLAIN else b.shape[0]
    out = empty((m, n), REAL)
    multiply(m, n, k, 1.0, reals(a), a_form, reals(b), b_form, False, reals(out))
    return out


@kernel
def product(a: Complex, a_form: int, b: Complex, b_form: int) -> Complex:
    """op(a) op(b) for complex matrices."""
    m, k = a.shape if a_form == PLAIN else (a.shape[1], a.shape[0])
    n = b.shape[1] if b_form == PLAIN else b.shape[0]
    out = empty((m, n), COMPLEX)
    zgemm((b_form, a_form, n, m, k, 1.0 + 0j, b, b.shape[1], a, a.shape[1], 0j, out, n))
    return out


@kernel
def times_rows(
    a: Complex, b: Complex, out: Complex, weight: float, kept: bool, adjoint: bool, spare: Spare
) -> None:
    """out = weight · a b, or the same with b†, given room for 2 b.size numbers in `spare`; see `multiply`.

    Only the sizes of `a`, `b` and `out` and the rows of `a` count: `b` is read as the matrix that fits. A
    small one is a real product with the rows of b and of i b, since only real products have a short cut.
    """
    m = len(a)
    k, n = a.size // m, out.size // m
    if m * n * k > (SMALL // 4 if has_tiles() else FEW_PRODUCTS):
        form, width = (ADJOINT, k) if adjoint else (PLAIN, n)
        zgemm((form, PLAIN, n, m, k, weight + 0j, b, width, a, k, kept + 0j, out, n))
        return
    source, doubled = address(b, 0), address(spare, 0)
    down, along, sign = (1, k, -1.0) if adjoint else (n, 1, 1.0)
    for i in range(k):
        for j in range(n):
            entry = source[i * down + j * along]
            doubled[2 * i * n + j] = complex(entry.real, sign * entry.imag)
            doubled[(2 * i + 1) * n + j] = complex(-sign * entry.imag, entry.real)
    multiply(m, 2 * n, 2 * k, weight, reals(a), PLAIN, reals(spare), PLAIN, kept, reals(out))


@kernel
def copied(a: Complex) -> Complex:
    out = empty(a.shape, COMPLEX)
    assign(reals(out), 1.0, reals(a))
    return out


@kernel
def dot(a: Vector, b: Vector) -> float:
    """The dot product of flat real arrays."""
    first = second = third = fourth = 0.0  # four sums, which do not wait for each other
    whole = a.size // 4 * 4
    x, y = address(a, 0), address(b, 0)
    for i in range(0, whole, 4):
        first += x[i] * y[i]
        second += x[i + 1] * y[i + 1]
        third += x[i + 2] * y[i + 2]
        fourth += x[i + 3] * y[i + 3]
    for i in range(whole, a.size):
        first += x[i] * y[i]
    return (first + second) + (third + fourth)


@inlined
def combine(out: Array, a: Array, weight: float, b: Array) -> None:
    """out = a + weight · b, for flat real arrays."""
    for i in range(out.size):
        out[i] = a[i] + weight * b[i]


@inlined
def add(out: Array, weight: float, b: Array) -> None:
    """out += weight · b, for flat real arrays."""
    for i in range(out.size):
        out[i] += weight * b[i]


@inlined
def assign(out: Array, weight: float, b: Array) -> None:
    """out = weight · b, for flat real arrays."""
    for i in range(out.size):
        out[i] = weight * b[i]


@kernel
def hermitise(a: Complex) -> None:
    """Replace a square matrix by its Hermitian part."""
    for i in range(len(a)):
        for j in range(i + 1):
            a[i, j] = 0.5 * (a[i, j] + a[j, i].conjugate())
            a[j, i] = a[i, j].conjugate()


@kernel
def keep_rows_orthonormal(a: Complex, step: Complex) -> None:
    """Remove the part of `step` that changes the overlaps of the orthonormal rows of `a` to first order."""
    overlap, spare = empty((len(a), len(a)), COMPLEX), empty(2 * a.size, COMPLEX)
    times_rows(step, a, overlap, 1.0, False, True, spare)
    hermitise(overlap)
    times_rows(overlap, a, step, -1.0, True, False, spare)


@kernel
def eigenpairs(matrix: Complex, count: int) -> tuple[Vector, Complex]:
    """The `count` largest eigenvalues of a Hermitian matrix, ascending, and their bras ⟨v| as rows.

    The eigenvalues are NaN if the matrix is not finite or LAPACK fails.
    """
    n = len(matrix)
    a, values, info = copied(matrix), empty(n, REAL), zeros(2, INDEX)
    bras, info[0] = a, 1
    if math.isfinite(dot(reals(a), reals(a))):
        work, real_work = empty(34 * n, COMPLEX), empty(24 * n, REAL)
        if n > 24 or count < n:  # for all of a small matrix, the QR algorithm is the quicker one
            bras = empty((count, n), COMPLEX)
            support, integer_work = empty(2 * n, INDEX), empty(10 * n, INDEX)
            problem = (_VECTORS, _BY_INDEX, _LOWER, n, a, n, 0.0, 0.0, n - count + 1, n, 0.0)
            spaces = (work, len(work), real_work, 24 * n, integer_work, 10 * n, info)
            _zheevr(problem + (address(info, 1), values, bras, n, support) + spaces)
        # Among equal eigenvalues, zheevr may find fewer than it is asked for, and report no error.
        if info[0] != 0 or info[1] != count:
            a = copied(matrix)
            _zheev((_VECTORS, _LOWER, n, a, n, values, work, len(work), real_work, info))
            values, bras = view(values, n - count, count, REAL), view(a, (n - count) * n, (count, n), COMPLEX)
    if info[0] != 0:
        assign(values, math.nan, values)
    return view(values, 0, count, REAL), view(bras, 0, (count, n), COMPLEX)


@kernel
def factorise(a: Real) -> bool:
    """Overwrite a real symmetric matrix by its Cholesky factor; False if it is not positive."""
    info = zeros(1, INDEX)
    _dpotrf((_LOWER, len(a), a, len(a), info))
    return bool(info[0] == 0)


@kernel
def solve_factorised(factor: Real, b: Vector) -> None:
    """Overwrite the vector b by A⁻¹ b, given the result of `factorise`."""
    for form in (PLAIN, TRANSPOSED):
        _dtrsv((_LOWER, form, PLAIN, len(b), factor, len(b), b, 1))


@kernel
def orthogonalise_row(a: Complex, i: int, overlaps: Spare) -> float:
    """Remove the earlier rows from row i, and return its squared norm."""
    width = a.shape[1]
    if i * width <= 96:  # too little to be worth two calls
        row = address(a, i * width)
        for j in range(i):
            earlier, overlap = address(a, j * width), 0j
            for k in range(width):
                overlap += earlier[k].conjugate() * row[k]
            for k in range(width):
                row[k] -= overlap * earlier[k]
    else:
        zgemv((ADJOINT, width, i, 1.0 + 0j, a, width, address(a, i * width), 1, 0j, overlaps, 1))
        zgemv((PLAIN, width, i, -1.0 + 0j, a, width, overlaps, 1, 1.0 + 0j, address(a, i * width), 1))
    return _row_weight(a, i)


@inlined
def _row_weight(a: Array, i: int) -> float:
    real = imaginary = 0.0
    for k in range(a.shape[1]):
        real += a[i, k].real * a[i, k].real
        imaginary += a[i, k].imag * a[i, k].imag
    return real + imaginary


@kernel_for(Need.MANY_ROWS)
def _orthonormalise_at_once(a: Complex) -> bool:
    """The same result from the Cholesky factor of the overlaps, unless that would lose digits."""
    n = len(a)
    overlaps, inverse = product(a, PLAIN, a, ADJOINT), zeros((n, n), COMPLEX)
    for i in range(n):  # overlaps = L L†, with L written over them and `inverse` = L⁻¹
        weight = overlaps[i, i].real
        for j in range(i):
            entry = overlaps[i, j]
            for k in range(j):
                entry -= overlaps[i, k] * overlaps[j, k].conjugate()
            overlaps[i, j] = entry = entry * inverse[j, j].real
            weight -= entry.real * entry.real + entry.imag * entry.imag
            for k in range(j + 1):
                inverse[i, k] -= entry * inverse[j, k]
        inverse[i, i], magnified = 1.0, 0.0
        for k in range(i + 1):
            inverse[i, k] *= 1.0 / math.sqrt(weight)
            magnified += (inverse[i, k].real ** 2 + inverse[i, k].imag ** 2) * overlaps[k, k].real
        if not magnified < 30.0:
            return False
    assign(reals(a), 1.0, reals(product(inverse, PLAIN, a, PLAIN)))
    return True


@kernel
def orthonormalise(a: Complex) -> None:
    """Gram–Schmidt on the rows of a complex matrix. A dependent row is replaced by a new direction.

    Unlike a Householder QR it flips no sign, so it is continuous and leaves orthonormal rows as they are.
    """
    if len(a) * a.size > FEW_PRODUCTS and _orthonormalise_at_once(a):
        return
    width, overlaps = a.shape[1], empty(len(a), COMPLEX)
    for i in range(len(a)):
        before = _row_weight(a, i)
        weight = orthogonalise_row(a, i, overlaps)
        spare = 0
        while weight <= 1e-26 * before and spare < width:
            for k in range(width):
                a[i, k] = 1.0 if k == spare else 0.0
            weight, before, spare = orthogonalise_row(a, i, overlaps), 0.5e26 / width, spare + 1
        if weight < 0.1 * before:  # cancellation has cost digits, and a second pass restores them
            weight = orthogonalise_row(a, i, overlaps)
        scale = 1.0 / math.sqrt(weight)
        for k in range(width):
            a[i, k] = complex(a[i, k].real * scale, a[i, k].imag * scale)

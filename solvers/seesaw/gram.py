"""Every variable enters the network as a Gram matrix J = W W†, in the real form R = Re J + Im J.

W holds the Kraus operators of a control, a ket, an MPS site, or an MPO site (whose Gram matrix is a site of
L²). The network is linear in J, F = ⟨E, R⟩ = Tr(M J), where M is the Hermitian matrix whose real form is the
environment E.
"""

from .arrays import Complex, Real, Vector
from .kernels import kernel
from .native import PLAIN, TRANSPOSED
from .products import multiply
from .views import COMPLEX, REAL, empty, reals


@kernel
def gram(w: Complex) -> Real:
    """The real form of W W†: one real product of W and (1 + i) W, each read as a real matrix."""
    n, k = len(w), 2 * w.shape[1]
    out, turned = empty((n, n), REAL), empty((k, n), REAL)
    for i in range(n):
        for j in range(w.shape[1]):
            turned[2 * j, i], turned[2 * j + 1, i] = w[i, j].real - w[i, j].imag, w[i, j].real + w[i, j].imag
    multiply(n, n, k, 1.0, reals(w), PLAIN, reals(turned), PLAIN, False, reals(out))
    return out


@kernel
def gram_gradient(environment: Real, w: Complex) -> Complex:
    """2 M W = Eᵀ (1 − i) W + E (1 + i) W: the gradient of F in the real and imaginary parts of W."""
    n, k = len(w), 2 * w.shape[1]
    out, turned = empty(w.shape, COMPLEX), empty(w.shape, COMPLEX)
    for form in (TRANSPOSED, PLAIN):
        sign = 1.0 if form == PLAIN else -1.0
        for i in range(n):
            for j in range(w.shape[1]):
                turned[i, j] = complex(w[i, j].real - sign * w[i, j].imag, w[i, j].imag + sign * w[i, j].real)
        multiply(n, k, n, 1.0, reals(environment), form, reals(turned), PLAIN, form == PLAIN, reals(out))
    return out


@kernel
def hermitian(form: Real) -> Complex:
    """The Hermitian matrix with this real form."""
    n = len(form)
    out = empty((n, n), COMPLEX)
    for i in range(n):
        for j in range(n):
            out[i, j] = complex(0.5 * (form[i, j] + form[j, i]), 0.5 * (form[i, j] - form[j, i]))
    return out


@kernel
def real_form(matrix: Complex) -> Real:
    """Re H + Im H."""
    n = len(matrix)
    out = empty((n, n), REAL)
    for i in range(n):
        for j in range(n):
            out[i, j] = matrix[i, j].real + matrix[i, j].imag
    return out


@kernel
def diagonal_of(form: Real) -> Vector:
    out = empty(len(form), REAL)
    for i in range(len(form)):
        out[i] = form[i, i]
    return out

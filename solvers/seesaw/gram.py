"""Every variable enters the network as a Gram matrix J = W W†, in the real form R = Re J + Im J.

W holds the Kraus operators of a control, a ket, an MPS site, or an MPO site (whose Gram matrix is a site of
L²). The network is linear in J, F = ⟨E, R⟩ = Tr(M J), where M is the Hermitian matrix whose real form is the
environment E.
"""

from .arrays import Complex, Real, Vector
from .dense import PLAIN, TRANSPOSED, dgemm
from .kernels import kernel
from .views import COMPLEX, REAL, empty


@kernel
def _turned(w: Complex) -> Complex:
    turned = empty(w.shape, COMPLEX)
    for i in range(w.shape[0]):
        for k in range(w.shape[1]):
            turned[i, k] = complex(w[i, k].real + w[i, k].imag, w[i, k].imag - w[i, k].real)  # (1 − i) w
    return turned


@kernel
def gram(w: Complex) -> Real:
    """The real form of W W†: one real product of (1 − i) W and W, each read as a real matrix."""
    n, k = len(w), 2 * w.shape[1]
    out = empty((n, n), REAL)
    dgemm((TRANSPOSED, PLAIN, n, n, k, 1.0, w, k, _turned(w), k, 0.0, out, n))
    return out


@kernel
def gram_gradient(environment: Real, w: Complex) -> Complex:
    """2 M W = Eᵀ (1 − i) W + E (1 + i) W: the gradient of F in the real and imaginary parts of W."""
    n, k = len(w), 2 * w.shape[1]
    out, turned = empty(w.shape, COMPLEX), _turned(w)
    dgemm((PLAIN, TRANSPOSED, k, n, n, 1.0, turned, k, environment, n, 0.0, out, k))
    for i in range(n):
        for j in range(w.shape[1]):
            turned[i, j] = complex(-turned[i, j].imag, turned[i, j].real)
    dgemm((PLAIN, PLAIN, k, n, n, 1.0, turned, k, environment, n, 1.0, out, k))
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

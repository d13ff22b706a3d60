"""The kernels of `limit.py`, on the sites (left, physical, right) of a state in the eigenbases of its terms.

A row of `shapes` has those three sizes, the site's start in `amplitudes`, and that of its levels in
`heights`. Those lie between 0 and 1.
"""

import math

from .arrays import Complex, Rows, Spare, Vector
from .dense import assign, dot, keep_rows_orthonormal, product
from .gauge import shift
from .kernels import kernel
from .native import ADJOINT, PLAIN
from .views import COMPLEX, reals, view, zeros


@kernel
def _weight(height: float, beta: float) -> float:
    """exp(−β·height), but for a common factor that keeps it from overflowing."""
    if beta == math.inf:
        return 0.0 if height else 1.0
    return math.exp(-beta * (height - 1.0 if beta < 0.0 else height))


@kernel
def _trace(a: Complex, row: int) -> float:
    total = 0.0
    for i in range(a.shape[1]):
        total += a[row + i, i].real
    return total


@kernel
def moments(amplitudes: Spare, shapes: Rows, heights: Vector, beta: float) -> tuple[float, float]:
    """The mean and the variance after a tilt; NaN if it leaves nothing. A bond carries 1, H and H²."""
    carried = zeros((3, 1), COMPLEX)
    carried[0, 0] = 1.0
    for k in range(len(shapes)):
        left, d, right, start = shapes[k, 0], shapes[k, 1], shapes[k, 2], shapes[k, 3]
        half = product(carried, PLAIN, view(amplitudes, start, (left, d * right), COMPLEX), PLAIN)
        for level in range(d):
            e = heights[shapes[k, 4] + level]
            weight = _weight(e, beta)
            for a in range(left):
                for j in range(level * right, (level + 1) * right):
                    plain, once = weight * half[a, j], weight * half[left + a, j]
                    half[2 * left + a, j] = weight * half[2 * left + a, j] + e * (2.0 * once + e * plain)
                    half[left + a, j], half[a, j] = once + e * plain, plain
        carried, norm = zeros((3 * right, right), COMPLEX), 1.0
        site = view(amplitudes, start, (left * d, right), COMPLEX)
        for power in range(3):
            part = product(site, ADJOINT, view(half, power * site.size, site.shape, COMPLEX), PLAIN)
            norm = norm if power else _trace(part, 0)
            if not norm > 1e-250:
                return math.nan, math.nan
            assign(reals(view(carried, power * part.size, part.size, COMPLEX)), 1.0 / norm, reals(part))
    mean = _trace(carried, carried.shape[1])
    return mean, abs(_trace(carried, 2 * carried.shape[1]) - mean * mean)


@kernel
def tilt(amplitudes: Spare, shapes: Rows, heights: Vector, beta: float) -> None:
    """Apply exp(−βH/2), and give every site orthonormal rows again."""
    later = reals(amplitudes)
    for k in range(len(shapes) - 1, -1, -1):
        left, d, right = shapes[k, 0], shapes[k, 1], shapes[k, 2]
        site = view(amplitudes, shapes[k, 3], (left, d * right), COMPLEX)
        for level in range(d):
            weight = _weight(heights[shapes[k, 4] + level], 0.5 * beta)
            for a in range(left):
                for j in range(level * right, (level + 1) * right):
                    site[a, j] *= weight
        own = reals(site)
        if k + 1 < len(shapes):
            shift(own, later, right, False, False)
        assign(own, 1.0 / math.sqrt(dot(own, own)), own)
        later = own


@kernel
def normal(amplitudes: Spare, shapes: Rows, heights: Vector, out: Spare) -> None:
    """Half the gradient of the mean along the sites' constraints, which hide the terms on earlier wires."""
    last = shapes[len(shapes) - 1, 2]
    later = zeros((last, last), COMPLEX)
    for k in range(len(shapes) - 1, -1, -1):  # H on a site and on all after it
        left, d, right, start = shapes[k, 0], shapes[k, 1], shapes[k, 2], shapes[k, 3]
        site = view(amplitudes, start, (left * d, right), COMPLEX)
        image, own = product(site, PLAIN, later, PLAIN), view(out, start, site.shape, COMPLEX)
        for i in range(left * d):
            for j in range(right):
                own[i, j] = image[i, j] + heights[shapes[k, 4] + i % d] * site[i, j]
        wide = (left, d * right)
        later = product(view(own, 0, wide, COMPLEX), PLAIN, view(site, 0, wide, COMPLEX), ADJOINT)
    density = zeros((1, 1), COMPLEX)
    density[0, 0] = 1.0
    for k in range(len(shapes)):
        left, d, right, start = shapes[k, 0], shapes[k, 1], shapes[k, 2], shapes[k, 3]
        site = view(amplitudes, start, (left, d * right), COMPLEX)
        own = view(out, start, site.shape, COMPLEX)
        assign(reals(own), 1.0, reals(product(density, PLAIN, own, PLAIN)))
        keep_rows_orthonormal(site, own)
        image, tall = product(density, PLAIN, site, PLAIN), (left * d, right)
        density = product(view(site, 0, tall, COMPLEX), ADJOINT, view(image, 0, tall, COMPLEX), PLAIN)

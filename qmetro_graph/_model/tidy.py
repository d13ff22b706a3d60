"""Telling rounding from a defect, and removing the rounding.

Arrays that are exact to double precision are returned as they are, so tidying twice changes nothing.
"""

import numpy as np

from .arrays import Array
from .causality import Sizes, signals, totals, without_signals
from .limits import require_memory
from .linalg import (
    dagger,
    hermitian_part,
    inverse_sqrt,
    kraus_overlap,
    largest,
    resolution,
    round_off,
    times_input,
    trace_output,
)
from .sparse import identity_like

TOLERANCE = 2e-5  # six digits leave 5e-7 in each entry, and a condition sums several entries
DERIVATIVE_TOLERANCE = 1e-4  # relative to the largest entry, which six decimals may give to fewer digits
EXACT = 1e-13


def is_rounding(defect: Array, derivative: Array) -> bool:
    """Whether a derivative misses a linear condition by no more than rounding, in any unit of θ."""
    # The absolute term lets through a derivative that is zero but for the round-off of computing it.
    return largest(defect) <= DERIVATIVE_TOLERANCE * largest(derivative) + 2e-15


def require_choi_memory(size: int, where: str, cure: str = "") -> None:
    """Refuse a Choi matrix of `size` rows if it, its derivative and their work space pass the limit."""
    require_memory(
        6 * 16 * size**2,
        f"{where}: a matrix of {size} rows, with its derivative and work space,",
        cure or 'Split it into nodes on fewer wires (for a state or measurement, give bond_dim="auto")',
    )


def clipped(matrix: Array) -> Array:
    """A Hermitian matrix with the negative eigenvalues that rounding left set to zero."""
    values = np.linalg.eigvalsh(matrix)
    if values[0] >= -4 * round_off(values):
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    below = vectors[:, values < 0]
    return hermitian_part(matrix - (below * values[values < 0]) @ dagger(below))


def tidy_kraus(kraus: Array, dkraus: Array) -> tuple[Array, Array]:
    """K·S^(−1/2) with S = ΣK†K, and a derivative that keeps the trace."""
    total = kraus_overlap(kraus, kraus)
    if largest(total - identity_like(total)) > EXACT:
        root = inverse_sqrt(total)
        kraus, dkraus = kraus @ root, dkraus @ root
    drift = hermitian_part(kraus_overlap(kraus, dkraus))
    if largest(drift) > EXACT * largest(dkraus):
        dkraus = dkraus - kraus @ drift
    return kraus, dkraus


def kernel_block(matrix: Array, derivative: Array, *, strictly: bool = False) -> Array:
    """P·dM·P, for P the projector on the kernel of M ⪰ 0. It is 0 if M(θ) stays positive on both sides.

    The kernel reaches up to round-off; or `strictly`, only as far as the eigenvalues are in doubt.
    """
    if not derivative.any():
        return derivative
    values, vectors = np.linalg.eigh(matrix)
    kernel = vectors[:, values <= (resolution(matrix, values) if strictly else round_off(values))]
    return hermitian_part(kernel @ (dagger(kernel) @ derivative @ kernel) @ dagger(kernel))


def without_kernel_rounding(matrix: Array, derivative: Array) -> Array:
    """The derivative without its kernel block, if that is only rounding."""
    block = kernel_block(matrix, derivative, strictly=True)
    if largest(block) > EXACT * largest(derivative) and is_rounding(block, derivative):
        return derivative - block
    return derivative


def tidy_choi(choi: Array, dchoi: Array, d_in: int) -> tuple[Array, Array]:
    """Restore Tr_out J = 1 and Tr_out dJ = 0 for J ⪰ 0, by the congruence that `tidy_kraus` makes."""
    total = trace_output(choi, d_in)
    if largest(total - np.eye(d_in)) > EXACT:
        root = inverse_sqrt(total)
        choi, dchoi = (hermitian_part(times_input(dagger(times_input(m, root)), root)) for m in (choi, dchoi))
    dchoi = without_kernel_rounding(choi, dchoi)
    drift = trace_output(dchoi, d_in)
    if largest(drift) > EXACT * largest(dchoi):
        dchoi = dchoi - hermitian_part(times_input(choi, drift))
    return choi, dchoi


def tidy_comb(choi: Array, dchoi: Array, sizes: Sizes) -> tuple[Array, Array]:
    """Project on the comb conditions, then add as little white noise as restores positivity.

    The noise is of the size of the rounding. It leaves no kernel, so any derivative is a smooth one.
    """
    if _is_causal(choi, sizes, 1.0) and _is_causal(dchoi, sizes, largest(dchoi)):
        return choi, dchoi
    choi, dchoi = (hermitian_part(without_signals(matrix, sizes)) for matrix in (choi, dchoi))
    d_out = totals(sizes)[1]
    lowest = float(np.linalg.eigvalsh(choi)[0])
    if lowest < -EXACT:
        weight = -2 * lowest * d_out
        choi = (choi + weight * np.eye(len(choi)) / d_out) / (1 + weight)
    return choi, dchoi


def _is_causal(matrix: Array, sizes: Sizes, scale: float) -> bool:
    return all(largest(signal) <= 10 * EXACT * scale for signal in signals(matrix, sizes).values())

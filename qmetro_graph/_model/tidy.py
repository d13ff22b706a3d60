"""Checking that arrays are a channel up to rounding, and removing the rounding.

Arrays that are exact to double precision are returned as they are, so tidying twice changes nothing.
"""

import numpy as np

from .arrays import Array
from .errors import InvalidChannelError
from .limits import require_memory
from .linalg import (
    dagger,
    hermitian_part,
    inverse_sqrt,
    kraus_overlap,
    largest,
    round_off,
    swap_factors,
    times_input,
    trace_output,
)

TOLERANCE = 2e-5  # six digits leave 5e-7 in each entry, and a condition sums several entries
DERIVATIVE_TOLERANCE = 1e-4  # relative to the largest entry, which six decimals may give to fewer digits
COARSE = 1e-2  # what entries of three or four digits can leave
EXACT = 1e-13


def is_rounding(defect: Array, derivative: Array) -> bool:
    """Whether a derivative misses a linear condition by no more than rounding, in any unit of θ."""
    # The absolute term lets through a derivative that is zero but for the round-off of computing it.
    return largest(defect) <= DERIVATIVE_TOLERANCE * largest(derivative) + 2e-15


def _if_rounded(defect: Array, scale: Array) -> str:
    """The first cure for a defect that is small enough to come from too few digits."""
    return (
        "If the entries are rounded, give six digits. " if largest(defect) < COARSE * largest(scale) else ""
    )


def require_choi_memory(size: int, where: str) -> None:
    """Refuse a Choi matrix of `size` rows if it, its derivative and their work space pass the limit."""
    require_memory(
        6 * 16 * size**2,
        f"{where}: a matrix of {size} rows, with its derivative and work space,",
        "Split it into nodes on fewer wires (for a state or measurement, give bond_dim)",
    )


def hermitian(matrix: Array, where: str, what: str) -> Array:
    """The Hermitian part of a matrix of any scale, which must be Hermitian up to rounding."""
    if not is_rounding(matrix - dagger(matrix), matrix):
        raise InvalidChannelError(
            f"{where}: {what} is not Hermitian (it differs from its adjoint by "
            f"{largest(matrix - dagger(matrix)):.3g}). Look for a missing conjugate or factor of i."
        )
    return hermitian_part(matrix)


def positive(matrix: Array, where: str, what: str, cure: str) -> Array:
    """A Hermitian matrix with the negative eigenvalues that rounding left set to zero."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -TOLERANCE * max(1.0, largest(matrix), len(matrix) ** 0.5 / 8):
        raise InvalidChannelError(
            f"{where}: {what} is not positive: it has the negative eigenvalue {values[0]:.3g}. {cure}"
        )
    if values[0] >= -4 * round_off(values):
        return matrix
    below = vectors[:, values < 0]
    return hermitian_part(matrix - (below * values[values < 0]) @ dagger(below))


def check_kraus(kraus: Array, dkraus: Array, where: str) -> None:
    """Raise unless ΣK†K = 1 and its derivative vanishes, up to rounding."""
    identity = np.eye(kraus.shape[2])
    total = kraus_overlap(kraus, kraus) if largest(kraus) < 1e100 else 1e200 * identity
    if largest(total - identity) > TOLERANCE:
        values = np.linalg.eigvalsh(total)
        cure = "Look for a missing operator or square root; the weights of a mixture must add up to 1."
        cure = _if_rounded(total - identity, identity) + cure
        if largest(kraus) < 2:
            other = kraus_overlap(dagger(kraus), dagger(kraus))
            if largest(other - np.eye(len(other))) <= TOLERANCE:
                cure = "ΣKK† is the identity, so they look transposed: each must have shape (out, in)."
        raise InvalidChannelError(
            f"{where}: the Kraus operators {'lose' if values[0] + values[-1] < 2 else 'gain'} trace: ΣK†K "
            f"must be the identity, but has eigenvalues from {values[0]:.6g} to {values[-1]:.6g}. {cure}"
        )
    drift = hermitian_part(kraus_overlap(kraus, dkraus))
    if not is_rounding(drift, dkraus):
        raise InvalidChannelError(
            f"{where}: the derivative does not keep the trace: Σ(dK†K + K†dK) must be 0, but has an entry of "
            f"{2 * largest(drift):.3g}. {_if_rounded(drift, dkraus)}Look in dkraus for a missing factor of i "
            "or a wrong order, or let Channel.from_function differentiate."
        )


def tidy_kraus(kraus: Array, dkraus: Array) -> tuple[Array, Array]:
    """K·S^(−1/2) with S = ΣK†K, and a derivative that keeps the trace."""
    total = kraus_overlap(kraus, kraus)
    if largest(total - np.eye(len(total))) > EXACT:
        root = inverse_sqrt(total)
        kraus, dkraus = kraus @ root, dkraus @ root
    drift = hermitian_part(kraus_overlap(kraus, dkraus))
    if largest(drift) > EXACT * largest(dkraus):
        dkraus = dkraus - kraus @ drift
    return kraus, dkraus


def _choi_cure(choi: Array, d_in: int, d_out: int) -> str:
    """Which of the usual other conventions, if any, makes this matrix keep the trace."""
    swapped = swap_factors(choi, d_in, d_out)
    order = (
        f"ordered input ⊗ output, but must be output ⊗ input: use J.reshape({d_in}, {d_out}, {d_in}, "
        f"{d_out}).transpose(1, 0, 3, 2).reshape({len(choi)}, {len(choi)})"
    )
    scale = f"normalised to trace one, but must have trace d_in: multiply it by {d_in}"
    for candidate, dim, cure in (
        (d_in * choi, d_in, f"It looks {scale}."),
        (swapped, d_in, f"It looks {order}."),
        (d_in * swapped, d_in, f"It looks {scale}. It also looks {order}."),
        (choi, d_out, f"It would be right with dims=({d_out}, {d_in}): dims is (d_in, d_out)."),
    ):
        if largest(trace_output(candidate, dim) - np.eye(dim)) <= TOLERANCE * d_in:
            return cure
    return "Check its entries and dims; the weights of a mixture must add up to 1."


def check_choi(choi: Array, dchoi: Array, d_in: int, where: str) -> tuple[Array, Array]:
    """Raise unless these are a channel and its derivative up to rounding; return them Hermitian, J ⪰ 0."""
    require_choi_memory(len(choi), where)
    choi = hermitian(choi, where, "the Choi matrix")
    clipped = positive(
        choi,
        where,
        "the Choi matrix",
        "The map is not completely positive, or this is a superoperator or a partial transpose.",
    )
    defect = largest(trace_output(choi, d_in) - np.eye(d_in))
    if defect > TOLERANCE:
        raise InvalidChannelError(
            f"{where}: the Choi matrix does not keep the trace: tracing out its first factor must leave the "
            f"identity, but misses it by {defect:.3g}. {_choi_cure(choi, d_in, len(choi) // d_in)}"
        )
    dchoi = hermitian(dchoi, where, "the derivative of the Choi matrix")
    drift = trace_output(dchoi, d_in)
    if not is_rounding(drift, dchoi):
        raise InvalidChannelError(
            f"{where}: the derivative does not keep the trace: tracing the output out of dchoi must leave 0, "
            f"but leaves an entry of {largest(drift):.3g}. Check that dchoi is ordered as the Choi matrix "
            "is, or let Channel.from_function differentiate."
        )
    return clipped, dchoi


def kernel_block(matrix: Array, derivative: Array) -> Array:
    """P·dM·P, for P the projector on the kernel of M ⪰ 0. It is 0 if M(θ) stays positive on both sides."""
    if not derivative.any():
        return derivative
    values, vectors = np.linalg.eigh(matrix)
    kernel = vectors[:, values <= round_off(values)]
    return hermitian_part(kernel @ (dagger(kernel) @ derivative @ kernel) @ dagger(kernel))


def without_kernel_rounding(matrix: Array, derivative: Array) -> Array:
    """The derivative without its kernel block, if that is only rounding."""
    block = kernel_block(matrix, derivative)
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

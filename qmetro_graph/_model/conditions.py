"""By how much arrays miss being a channel, a comb, a state or a POVM, or the derivative of one."""

import math

import numpy as np

from .arrays import Array
from .causality import Sizes, signals, totals
from .defects import STRICT, Defect, Repair, settle
from .diagonal_blocks import eigenvalues
from .linalg import dagger, hermitian_part, kraus_overlap, largest, trace_output
from .sparse import identity_like
from .tidy import TOLERANCE, is_rounding

COARSE = 1e-2  # what entries of three or four digits can leave
SINGULAR = 1e-10  # below this eigenvalue of ΣK†K, an input is lost, and nothing says what becomes of it


def absolute(size: float, fault: str, cure: str, slack: float = 1.0) -> Defect:
    """A defect of a value. Rounding adds up over the entries of a large one, which `slack` allows for."""
    return Defect(size, size <= TOLERANCE * max(1.0, slack), fault, cure)


def relative(miss: Array, scale: Array, fault: str, cure: str) -> Defect:
    """A defect of an array of any scale, such as a derivative."""
    return Defect(largest(miss) / (largest(scale) or 1.0), is_rounding(miss, scale), fault, cure)


def _if_rounded(size: float) -> str:
    return "If the entries are rounded, give six digits. " if size < COARSE else ""


def unhermitian(matrix: Array, what: str) -> Defect:
    miss = matrix - dagger(matrix)
    fault = f"{what} is not Hermitian (it differs from its adjoint by {largest(miss):.3g})"
    return relative(miss, matrix, fault, "Look for a missing conjugate or factor of i.")


def hermitian(matrix: Array, name: str, where: str, cure: str = "") -> Array:
    """Its Hermitian part. It is checked at unit scale, since energies in joules are below any round-off."""
    if scale := largest(matrix):
        defect = unhermitian(matrix / scale, f"{name}, divided by its largest entry,")
        mending = Repair(None, f"pass the Hermitian part of {name}")
        settle([defect._replace(cure=cure or defect.cure)], where, mending)
    return hermitian_part(matrix)


def negative(matrix: Array, what: str, cure: str, quality: str = "positive") -> Defect:
    lowest = float(np.linalg.eigvalsh(hermitian_part(matrix))[0])
    fault = f"{what} is not {quality}: it has the negative eigenvalue {lowest:.3g}"
    return absolute(max(0.0, -lowest), fault, cure, max(largest(matrix), len(matrix) ** 0.5 / 8))


def kraus_defects(kraus: Array, dkraus: Array) -> tuple[list[Defect], list[Defect]]:
    """Those of the operators, ΣK†K = 1, and those of their derivative."""
    identity = identity_like(kraus)
    total = kraus_overlap(kraus, kraus) if largest(kraus) < 1e100 else 1e200 * identity
    size, fault, cure = largest(total - identity), "", ""
    if size > TOLERANCE:
        values = eigenvalues(total)
        fault = (
            f"the Kraus operators {'lose' if values[0] + values[-1] < 2 else 'gain'} trace: ΣK†K must be the "
            f"identity, but has eigenvalues from {values[0]:.6g} to {values[-1]:.6g}"
        )
        cure = "Look for a missing operator or square root; the weights of a mixture must add up to 1."
        cure = _if_rounded(size) + cure
        if largest(kraus) < 2:
            other = kraus_overlap(dagger(kraus), dagger(kraus))
            if largest(other - identity_like(other)) <= TOLERANCE:
                cure = (
                    "ΣKK† is the identity, so they look transposed, or are the adjoints: each must have "
                    "shape (out, in), and act as KρK†."
                )
        if values[0] < SINGULAR or largest(kraus) >= 1e100:
            return [Defect(math.inf, False, fault, cure)], []
    drift = hermitian_part(kraus_overlap(kraus, dkraus))
    of_derivative = relative(
        drift,
        dkraus,
        "the derivative does not keep the trace: Σ(dK†K + K†dK) must be 0, but has an entry of "
        f"{2 * largest(drift):.3g}",
        f"{_if_rounded(largest(drift) / (largest(dkraus) or 1.0))}Look in dkraus for a missing factor of i "
        "or a wrong order, or let Channel.from_function differentiate.",
    )
    return [absolute(size, fault, cure)], [of_derivative]


def check_kraus(kraus: Array, dkraus: Array, where: str) -> None:
    """Raise unless ΣK†K = 1 and its derivative vanishes, up to rounding."""
    of_value, of_derivative = kraus_defects(kraus, dkraus)
    settle(of_value + of_derivative, where, STRICT)


def state_defects(state: Array) -> list[Defect]:
    """Those of a ket or a density matrix."""
    if state.ndim == 1:
        norm = float(np.linalg.norm(state)) if largest(state) < 1e100 else math.inf
        size = abs(norm - 1) if norm**2 > SINGULAR else math.inf
        return [absolute(size, f"the state is a ket of norm {norm:.6g}, not 1", "Divide it by its norm.")]
    what, trace = "the density matrix", float(np.trace(state).real)
    fault = f"{what} has trace {trace:.6g}, not 1"
    return [
        unhermitian(state, what),
        absolute(abs(trace - 1), fault, "Divide it by its trace.", len(state) / 32),
        negative(state, what, "Check its off-diagonal entries."),
    ]


def state_derivative_defects(derivative: Array, scale: Array) -> list[Defect]:
    """Those of a density matrix's derivative, which was given as `scale`."""
    trace = np.trace(derivative).real
    fault = f"the derivative does not keep the trace: its own trace must be 0, but is {trace:.3g}"
    return [
        unhermitian(derivative, "the state's derivative"),
        relative(trace, scale, fault, "Differentiate the normalised state."),
    ]


def choi_defects(choi: Array, sizes: Sizes) -> list[Defect]:
    """Those of the Choi matrix of a channel or a comb."""
    d_in = totals(sizes)[0]
    if d_in == 1:
        return state_defects(choi)
    what, part = "the Choi matrix", hermitian_part(choi)
    miss = largest(trace_output(part, d_in) - np.eye(d_in))
    return [
        unhermitian(choi, what),
        negative(choi, "the map", "Check the entries of its Choi matrix.", "completely positive"),
        absolute(
            miss,
            f"{what} does not keep the trace: tracing out the output must leave the identity, but misses it "
            f"by {miss:.3g}",
            "Check its entries and dims; the weights of a mixture must add up to 1.",
        ),
        *(
            absolute(largest(signal), *_backwards("comb", k, signal))
            for k, signal in signals(part, sizes).items()
        ),
    ]


def dchoi_defects(dchoi: Array, sizes: Sizes) -> list[Defect]:
    """Those of the derivative of a Choi matrix."""
    d_in = totals(sizes)[0]
    if d_in == 1:
        return state_derivative_defects(dchoi, dchoi)
    part = hermitian_part(dchoi)
    drift = trace_output(part, d_in)
    return [
        unhermitian(dchoi, "the derivative of the Choi matrix"),
        relative(
            drift,
            part,
            "the derivative does not keep the trace: tracing the output out of dchoi must leave 0, but "
            f"leaves an entry of {largest(drift):.3g}",
            "Check that it is in the convention of the value, or let Channel.from_function differentiate.",
        ),
        *(
            relative(signal, part, *_backwards("derivative of the comb", k, signal))
            for k, signal in signals(part, sizes).items()
        ),
    ]


def _backwards(what: str, tooth: int, signal: Array) -> tuple[str, str]:
    return (
        f"the {what} signals backwards in time: the input of tooth {tooth} changes the output of an earlier "
        f"tooth (by {largest(signal):.3g})",
        "Check the order of the teeth, and that of the matrix's factors.",
    )


def povm_defects(povm: Array) -> list[Defect]:
    """Those of effects (outcome, row, column)."""
    defects = [unhermitian(povm, "a POVM element")]
    for k, element in enumerate(povm):
        defects.append(negative(element, f"POVM element {k}", "Probabilities would be negative."))
    miss = largest(povm.sum(axis=0) - np.eye(povm.shape[1]))
    fault = f"the POVM elements must sum to the identity, but miss it by {miss:.3g}"
    cure = "Add the missing outcome, or correct the weights."
    return [*defects, absolute(miss, fault, cure, len(povm) ** 0.5 / 8)]

"""A Lindblad equation solved by the exponential of its generator, block by block."""

import math

import numpy as np
from scipy.linalg import expm, expm_frechet

from ..arrays import Array
from ..channel_forms import Form, cancelled, kraus_form
from ..defects import MENDED, Repair, warn
from ..diagonal_blocks import Blocks, eigenvalues
from ..errors import InvalidChannelError
from ..linalg import EPS, hermitian_part, kraus_overlap, largest, trace_output
from ..mend import exact_form
from ..representations import from_rows
from ..sparse import Sparse, einsum, gathered, held, identity_like
from ..tidy import require_choi_memory, tidy_kraus
from .reading import WHERE

SMALL_DIM = 16  # up to here the generator is one dense matrix
_UNSEEN = 1e-9


def _kron(a: Array, b: Array) -> Array:
    if len(a) <= SMALL_DIM:
        return np.kron(a, b)
    return einsum("ab,cd->acbd", a, b, f"{WHERE}: the generator").reshape(len(a) ** 2, -1)


def drift_of(hamiltonian: Array, left: Array, right: Array) -> Array:
    """G = −iH − Σ (A†B + B†A)/4."""
    return -1j * hamiltonian - hermitian_part(kraus_overlap(left, right)) / 2


def generator_of(hamiltonian: Array, left: Array, right: Array) -> Array:
    """ρ → Gρ + ρG† + Σ (AρB† + BρA†)/2 on stacked rows; linear in (H, A)."""
    identity, drift = identity_like(hamiltonian), drift_of(hamiltonian, left, right)
    generator = _kron(drift, identity) + _kron(identity, drift.conj())
    for a, b in zip(left, right, strict=True):
        generator += (_kron(a, b.conj()) + _kron(b, a.conj())) / 2
    return generator


def work_of(size: int, norm: float) -> float:
    """The multiplications that the exponential of one block takes, with its derivative."""
    return (25 + 3 * math.log2(max(1.0, norm))) * float(size) ** 3


def _exponentials(blocks: Array, dblocks: Array, shares: Array) -> Array:
    """exp and its derivative, for a batch or a matrix, each times its share."""
    if blocks.shape[-1] == 1:
        value = shares.reshape(blocks.shape) * np.exp(blocks)
        return np.array([value, value * dblocks])
    found = np.zeros((2, len(shares), *blocks.shape[-2:]), complex)
    for k in np.flatnonzero(shares):
        block, dblock = (part.reshape(found.shape[1:])[k] for part in (blocks, dblocks))
        if dblock.any():
            found[:, k] = expm_frechet(block, dblock)
        else:
            found[0, k] = expm(block)
    return (found * shares[:, None, None]).reshape(2, *blocks.shape)


def exponential(generator: Array, dgenerator: Array) -> Form:
    """The Choi form of exp(generator), which is sparse if the generator is."""
    unit, dim = largest(dgenerator) or 1.0, math.isqrt(len(generator))
    blocks, batches = Blocks(generator, dgenerator / unit), []
    for rows, batch in zip(blocks.rows, blocks, strict=True):
        # ρ → ρ† takes each block to its conjugate, which the Hermitian part of the Choi matrix restores.
        ket, bra = np.divmod(rows[:, 0], dim)
        shares = 1 + np.sign(blocks.labels[bra * dim + ket] - blocks.labels[rows[:, 0]])
        batches.append(_exponentials(batch[0], batch[1], shares))
    choi, dchoi = (hermitian_part(from_rows(blocks.joined(part))) for part in zip(*batches, strict=True))
    return Form(choi, unit * cancelled(dchoi, 1 / max(1.0, largest(generator))))


def _kraus_by_blocks(form: Form, dim: int, size: float) -> tuple[Form, bool]:
    """`kraus_form` of a Choi form that may be sparse, without the eigenvalues below its error.

    That error grows with `size`, the generator's largest entry.
    """
    if not isinstance(form.value, Sparse):
        (kraus, dkraus), smooth = kraus_form(Form(*map(np.asarray, form)), (dim, dim))
        weights = np.sum(np.abs(kraus) ** 2, axis=(1, 2))
        real = weights > EPS * size * weights[0]
        return Form(kraus[real], dkraus[real]), smooth
    blocks, found, smooth, unseen = Blocks(*form), [], True, _UNSEEN * largest(form.derivative)
    for rows, (values, slopes) in zip(blocks.rows, blocks, strict=True):
        for k in np.flatnonzero(values.any(axis=(1, 2)) | slopes.any(axis=(1, 2))):
            own, is_smooth = kraus_form(Form(values[k], slopes[k]), (rows.shape[1], 1))
            smooth &= is_smooth or largest(slopes[k]) <= unseen
            found += [(np.vdot(a, a).real, rows[k], a[0], b[0]) for a, b in zip(*own, strict=True)]
    found.sort(key=lambda item: -item[0])
    _, columns, *parts = zip(
        *(item for item in found if item[0] > EPS * max(1.0, size) * found[0][0]), strict=True
    )
    places = np.concatenate([k * dim**2 + own for k, own in enumerate(columns)])
    return Form(
        *held(*(gathered((len(columns), dim, dim), places, np.concatenate(p)) for p in parts))
    ), smooth


def _dense(form: Form) -> Form:
    require_choi_memory(len(form.value), f"{WHERE}: the evolution has no smooth Kraus operators as it stands")
    return Form(*map(np.asarray, form))


def is_exact(form: Form, dim: int) -> bool:
    """Whether a Choi form is sparse and needs no mending, which would fill it."""
    if not isinstance(form.value, Sparse):
        return False
    total, lowest = trace_output(form.value, dim), eigenvalues(form.value)[0]
    if lowest < -MENDED:
        raise InvalidChannelError(
            f"{WHERE}: after the time t the map is not completely positive: its Choi matrix has the negative "
            f"eigenvalue {lowest:.3g}. Look for a negative rate in the superoperators."
        )
    return bool(max(-lowest, largest(total - identity_like(total))) <= _UNSEEN)


def as_kraus(form: Form, size: float, slope: float, repair: Repair | None) -> Form:
    """The exact form of a solved equation, whose generator and its derivative have this `size` and `slope`.

    With no `repair`, the generator is built of operators, and gives a channel on both sides of θ.
    """
    dim, where = math.isqrt(len(form.value)), f"{WHERE}: after the time t"
    if repair is not None and not is_exact(form, dim):
        form = exact_form(_dense(form), (dim, dim), where, repair)
    kraus, smooth = _kraus_by_blocks(form, dim, size)
    if not smooth and repair is not None:  # as when θ is a rate, at 0
        return _dense(form)
    if not smooth and largest(form.derivative) > 1e6 * EPS * max(1.0, size) * (slope or 1.0):
        warn(
            f"{WHERE}: θ acts through jumps that happen with a probability below 1e-15, which double "
            "precision loses, so a QFI will be far too small. Give the Kraus operators to Channel.from_kraus."
        )
    return Form(*tidy_kraus(*kraus))  # whatever else dchoi has on the kernel is round-off

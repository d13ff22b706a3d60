"""The channel of a Lindblad equation, differentiated by the Fréchet derivative of the exponential."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm_frechet

from .arrays import Array
from .channel_forms import Form, cancelled, kraus_form
from .channel_reading import Given
from .conditions import unhermitian
from .defects import MENDED, Repair, settle
from .errors import InvalidChannelError
from .foreign import foreign_choi, is_foreign_channel
from .foreign.common import Factors
from .inputs import as_array, as_matrix, as_parameter, as_square, listed
from .limits import require_memory
from .linalg import EPS, dagger, hermitian_part, kraus_overlap, largest, trace_output
from .mend import exact_form
from .representations import from_rows
from .subsystems import agreed, subsystems_of
from .tidy import tidy_kraus

WHERE = "Channel.from_lindblad"


class _Term(NamedTuple):
    """An operator, or a superoperator on stacked rows, which is a part of the generator as it stands."""

    matrix: Array
    is_super: bool = False


def _superoperator(value: Any, name: str, dim: int | None) -> tuple[_Term, Factors]:
    choi, dims, factors = foreign_choi(value, f"{WHERE}: {name}")
    dim, choi = dim or dims[0], as_matrix(choi, f"{WHERE}: {name}")
    if dims != (dim, dim):
        raise InvalidChannelError(
            f"{WHERE}: {name} is a superoperator with (d_in, d_out) = {dims}, but must keep dimension {dim}."
        )
    if max(largest(trace_output(choi, dim)), largest(choi - dagger(choi))) > MENDED * largest(choi):
        raise InvalidChannelError(
            f"{WHERE}: {name} is a superoperator, so it is read as a part of dρ/dt, but it does not keep ρ "
            "Hermitian and of trace one. If it is the evolution itself, use Channel.from_choi(value)."
        )
    return _Term(from_rows(choi), True), factors  # for a square map, from_rows is its own inverse


def _hamiltonian(matrix: Array, name: str) -> _Term:
    """Checked at unit scale, since energies in joules are smaller than any absolute round-off."""
    if scale := largest(matrix):
        defect = unhermitian(matrix / scale, f"{name}, divided by its largest entry,")
        dim = math.isqrt(len(matrix))
        if dim**2 == len(matrix) and largest(np.eye(dim).ravel() @ matrix) <= MENDED * scale:
            defect = defect._replace(
                cure="If it is a Liouvillian on stacked columns, pass "
                f"qutip.Qobj({name}, dims=[[[{dim}], [{dim}]]] * 2)."
            )
        settle([defect], WHERE, Repair(None, f"pass the Hermitian part of {name}"))
    return _Term(hermitian_part(matrix))


def _items(jumps: Any) -> list[Any]:
    """The jumps one by one if some are superoperators, and else all together, in any layout of an array."""
    items = (
        list(jumps) if isinstance(jumps, list | tuple) or getattr(jumps, "dtype", None) == "O" else [jumps]
    )
    return items if any(map(is_foreign_channel, items)) else [[] if jumps is None else jumps]


def _jumps(value: Any, dim: int, name: str) -> list[_Term]:
    stack = as_array(value, f"{WHERE}: {name}")
    if stack.size and (stack.ndim > 3 or stack.shape[-2:] != (dim, dim)):
        raise InvalidChannelError(
            f"{WHERE}: {name} must be a list of {dim}×{dim} matrices, like H, but has shape {stack.shape}."
        )
    return [_Term(matrix) for matrix in stack.reshape(-1, dim, dim)]


def _read(H: Any, jumps: Any, dH: Any, djumps: Any) -> tuple[list[_Term], list[_Term], int, Factors]:
    """H and the jumps, their derivatives, the dimension and the subsystems."""
    jumps, djumps = listed(jumps), listed(djumps)
    factors = subsystems_of((H, jumps, dH, djumps), WHERE)
    dim = 0

    def read(value: Any, name: str) -> list[_Term]:
        nonlocal factors, dim
        if is_foreign_channel(value):
            term, own = _superoperator(value, name, dim)
            factors, dim = agreed(factors, own, WHERE), math.isqrt(len(term.matrix))
            return [term]
        if name.endswith("jumps"):
            return _jumps(value, dim, name)
        matrix = (
            as_matrix(value, f"{WHERE}: {name}", (dim, dim)) if dim else as_square(value, f"{WHERE}: {name}")
        )
        dim = len(matrix)
        return [_hamiltonian(matrix, name)]

    energy = read(H, "H")
    zero = _Term(np.zeros((dim, dim), complex))
    denergy = [zero] if dH is None else read(dH, "dH")
    noise, dnoise = (
        [term for item in _items(value) for term in read(item, name)]
        for value, name in ((jumps, "jumps"), (djumps, "djumps"))
    )
    dnoise = [zero] * len(noise) if djumps is None else dnoise
    if len(dnoise) != len(noise):
        raise InvalidChannelError(
            f"{WHERE}: jumps has length {len(noise)} but djumps has length {len(dnoise)}. Give one "
            "derivative for each jump operator, a zero matrix where it does not depend on θ."
        )
    for k, (jump, djump) in enumerate(zip(noise, dnoise, strict=True)):
        if jump.is_super and not djump.is_super and djump.matrix.any():
            raise InvalidChannelError(
                f"{WHERE}: jumps[{k}] is a superoperator, so djumps[{k}] must be one too, or zero."
            )
    return energy + noise, denergy + dnoise, dim, factors


def _generator(hamiltonian: Array, left: Array, right: Array) -> Array:
    """ρ → Gρ + ρG† + Σ (AρB† + BρA†)/2, G = −iH − (A†B + B†A)/4, on stacked rows; linear in (H, A)."""
    identity = np.eye(len(hamiltonian))
    drift = -1j * hamiltonian - hermitian_part(kraus_overlap(left, right)) / 2
    generator = np.kron(drift, identity) + np.kron(identity, drift.conj())
    for a, b in zip(left, right, strict=True):
        generator += (np.kron(a, b.conj()) + np.kron(b, a.conj())) / 2
    return generator


def unitary_evolution(hamiltonian: Array, dhamiltonian: Array) -> Form:
    """exp(−iH) and its derivative, as one Kraus operator, from the divided differences of the exponential."""
    energies, basis = np.linalg.eigh(hamiltonian)
    half = np.exp(-0.5j * energies)
    divided = -1j * np.outer(half, half) * np.sinc((energies[:, None] - energies) / (2 * np.pi))
    derivative = basis @ (divided * (dagger(basis) @ dhamiltonian @ basis)) @ dagger(basis)
    return Form(((basis * half**2) @ dagger(basis))[None], derivative[None])


def evolve(H: Any, jumps: Any, dH: Any, djumps: Any, t: Any) -> Given:
    """The exact form of exp(t·Lindbladian)."""
    time = as_parameter(t, f"{WHERE}: t")
    if time < 0:
        raise InvalidChannelError(f"{WHERE}: t must not be negative; got {time}.")
    terms, dterms, dim, factors = _read(H, jumps, dH, djumps)
    operators, doperators = (
        np.array([np.zeros((dim, dim), complex) if term.is_super else term.matrix for term in side])
        for side in (terms, dterms)
    )
    whole, dwhole = ([term.matrix for term in side if term.is_super] for side in (terms, dterms))
    energy, denergy, noise, dnoise = operators[0], doperators[0], operators[1:], doperators[1:]
    if time == 0 or not (noise.any() or whole or dwhole):
        return Given(unitary_evolution(time * energy, time * denergy), (dim, dim), factors)

    require_memory(30 * 16 * dim**4, f"{WHERE} in dimension {dim}", "Truncate the system or the bath")
    generator = time * sum(whole, _generator(energy, noise, noise))
    dgenerator = time * sum(dwhole, _generator(denergy, 2 * dnoise, noise))
    return Given(_exponential(generator, dgenerator, dim, not (whole or dwhole)), (dim, dim), factors)


def _exponential(generator: Array, dgenerator: Array, dim: int, of_operators: bool) -> Form:
    """A generator that is built `of_operators` gives a channel on both sides of θ; another may not."""

    size, unit = largest(generator), largest(dgenerator) or 1.0
    if not size < 1e11:
        raise InvalidChannelError(
            f"{WHERE}: t times the largest rate or energy is {size:.3g}, which double precision cannot "
            "follow. Check the units, or move to a rotating frame."
        )
    choi, dchoi = (hermitian_part(from_rows(part)) for part in expm_frechet(generator, dgenerator / unit))
    form = Form(choi, unit * cancelled(dchoi, 1 / max(1.0, size)))
    if not of_operators:
        how = "exponentiate the generator yourself, and pass it to Channel.from_choi with {0}"
        form = exact_form(form, (dim, dim), f"{WHERE}: after the time t", Repair(None, how))
    (kraus, dkraus), smooth = kraus_form(form, (dim, dim))
    if not smooth and not of_operators:  # as when θ is a rate, at 0
        return form
    # Whatever dchoi has on the kernel is round-off. So are eigenvalues below the error of the exponential,
    # which grows with the generator.
    weights = np.sum(np.abs(kraus) ** 2, axis=(1, 2))
    real = weights > EPS * size * weights[0]
    return Form(*tidy_kraus(kraus[real], dkraus[real]))

"""The channel of a Lindblad equation, differentiated by the Fréchet derivative of the exponential."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm, expm_frechet

from .arrays import Array
from .channel_forms import Form, cancelled, kraus_form
from .channel_reading import Given
from .conditions import unhermitian
from .defects import MENDED, Repair, settle, silence, warn
from .errors import InvalidChannelError
from .family import Family
from .foreign import foreign_choi, is_foreign_channel
from .foreign.common import Factors
from .inputs import as_array, as_matrix, as_parameter, as_square, listed
from .limits import require_memory
from .linalg import EPS, dagger, hermitian_part, kraus_overlap, largest, trace_output
from .mend import defect_of, exact_form
from .precision import Precision, last_digit
from .representations import from_rows
from .subsystems import agreed, subsystems_of
from .tidy import tidy_choi, tidy_kraus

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


def hermitian(matrix: Array, name: str, where: str) -> Array:
    """Checked at unit scale, since energies in joules are smaller than any absolute round-off."""
    if scale := largest(matrix):
        defect = unhermitian(matrix / scale, f"{name}, divided by its largest entry,")
        dim = math.isqrt(len(matrix))
        if (
            where == WHERE
            and dim**2 == len(matrix)
            and largest(np.eye(dim).ravel() @ matrix) <= MENDED * scale
        ):
            defect = defect._replace(
                cure="If it is a Liouvillian on stacked columns, pass "
                f"qutip.Qobj({name}, dims=[[[{dim}], [{dim}]]] * 2), and its derivative likewise."
            )
        settle([defect], where, Repair(None, f"pass the Hermitian part of {name}"))
    return hermitian_part(matrix)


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
        return [_Term(hermitian(matrix, name, WHERE))]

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
    if whole or dwhole:
        _require_room(dim)
    stacks = (np.array(side, complex).reshape(-1, dim**2, dim**2) for side in (whole, dwhole))
    family = Lindblad((dim, dim), time, operators, doperators, *stacks)
    moves = time > 0 and (doperators.any() or family.dwhole.any())
    how = "exponentiate the generator yourself, and pass it to Channel.from_choi with {0}"
    form, precision = family.evolved(0.0, Repair(None, how)), family.precision(0.0)
    return Given(form, (dim, dim), factors, None, family if moves else None, lambda: precision)


def _require_room(dim: int) -> None:
    require_memory(30 * 16 * dim**4, f"{WHERE} in dimension {dim}", "Truncate the system or the bath")


@dataclass(frozen=True, eq=False, repr=False)
class Lindblad(Family):
    """Evolution under `operators` + x·`doperators`, H first, and superoperators Σ`whole` + x·Σ`dwhole`."""

    time: float
    operators: Array
    doperators: Array
    whole: Array
    dwhole: Array

    @property
    def _of_operators(self) -> bool:
        """Then the evolution is a channel at every x."""
        return not (len(self.whole) or len(self.dwhole))

    def _moved(self, x: float) -> Array:
        return self.operators + x * self.doperators if x else self.operators

    def _is_unitary(self, operators: Array) -> bool:
        return self.time == 0 or (self._of_operators and not operators[1:].any())

    def _exponent(self, x: float) -> Array:
        _require_room(self.dims[0])
        operators = self._moved(x)
        generator = sum(self.whole, _generator(operators[0], operators[1:], operators[1:]))
        generator = self.time * (sum(x * self.dwhole, generator) if x else generator)
        if not (size := largest(generator)) < 1e11:
            raise InvalidChannelError(
                f"{WHERE}: t times the largest rate or energy is {size:.3g}, which double precision cannot "
                "follow. Check the units, or move to a rotating frame."
            )
        return generator

    def _alone(self, x: float) -> Form:
        choi = hermitian_part(from_rows(expm(self._exponent(x))))
        return Form(choi, np.zeros_like(choi))

    @cached_property
    def _mending(self) -> Repair:
        """A defect that the superoperators had from the start is not the end of θ's range."""
        return Repair(2 * defect_of(self._alone(0.0), self.dims), "")

    def evolved(self, x: float, repair: Repair) -> Form:
        operators, denergy, dnoise = self._moved(x), self.doperators[0], self.doperators[1:]
        if self._is_unitary(operators):
            return unitary_evolution(self.time * operators[0], self.time * denergy)
        generator = self._exponent(x)
        dgenerator = self.time * sum(self.dwhole, _generator(denergy, 2 * dnoise, operators[1:]))
        return _exponential(generator, dgenerator, self.dims[0], None if self._of_operators else repair)

    def precision(self, x: float) -> Precision:
        """Rounded operators err relative to themselves, so what they add to a short evolution is small."""
        operators = self._moved(x)
        given = [*self.operators, *self.doperators, *self.whole, *self.dwhole]
        typed = max(last_digit(part)[0] for part in given)
        rate = self.time * (largest(operators[1:]) ** 2 + largest(self.whole) + abs(x) * largest(self.dwhole))
        size = rate + self.time * largest(operators[0])
        round_off = EPS * max(1.0, size)
        if self._is_unitary(operators):
            return Precision(typed + round_off)
        weight = round_off + (0.0 if self._of_operators else typed * min(1.0, size))
        return Precision(typed, typed * min(1.0, size) * math.sqrt(min(1.0, rate)), weight)

    def hides_noise(self) -> bool:
        """Whether round-off takes Kraus operators that the evolution has with all its terms of order one."""
        operators = self._moved(self.offset)
        if self._is_unitary(operators) or not self._of_operators:
            return False
        centred = [
            operators[0] - np.trace(operators[0]) / self.dims[0] * np.eye(self.dims[0]),
            *operators[1:],
        ]
        strong = np.array([part / (np.linalg.norm(part, 2) or 1.0) for part in centred])
        full = replace(self, time=1.0, operators=strong).form(0.0, ()).value
        return int(np.sum(np.linalg.norm(full, axis=(1, 2)) > 1e-3)) > len(self.form(self.offset, ()).value)

    def measured(self, x: float, parts: Sequence[Form]) -> tuple[Form, Precision]:
        return self.form(x, parts), self.precision(x)

    def value(self, x: float, parts: Sequence[Array]) -> Array:
        operators = self._moved(x)
        if self._is_unitary(operators):
            energies, basis = np.linalg.eigh(self.time * operators[0])
            return ((basis * np.exp(-1j * energies)) @ dagger(basis))[None]
        if self._of_operators:
            return tidy_choi(*self._alone(x), self.dims[0])[0]
        try:
            with silence():
                return exact_form(self._alone(x), self.dims, WHERE, self._mending).value
        except InvalidChannelError as error:
            raise InvalidChannelError(
                f"δ = {x - self.offset:.6g} is outside the channel's range: the superoperators given to "
                f"{WHERE} generate no channel there, as when a rate turns negative. Use a smaller δ."
            ) from error

    def form(self, x: float, parts: Sequence[Form]) -> Form:
        if not self._of_operators:
            self.value(x, ())  # raises outside the range
        with silence():
            return self.evolved(x, Repair(None))


def _exponential(generator: Array, dgenerator: Array, dim: int, repair: Repair | None) -> Form:
    """With no `repair`, the generator is built of operators, and gives a channel on both sides of θ."""
    size, unit = largest(generator), largest(dgenerator) or 1.0
    choi, dchoi = (hermitian_part(from_rows(part)) for part in expm_frechet(generator, dgenerator / unit))
    form = Form(choi, unit * cancelled(dchoi, 1 / max(1.0, size)))
    if repair is not None:
        form = exact_form(form, (dim, dim), f"{WHERE}: after the time t", repair)
    (kraus, dkraus), smooth = kraus_form(form, (dim, dim))
    if not smooth and repair is not None:  # as when θ is a rate, at 0
        return form
    if not smooth and largest(form.derivative) > 1e6 * EPS * max(1.0, size) * unit:
        warn(
            f"{WHERE}: θ acts through jumps that happen with a probability below 1e-15, which double "
            "precision loses, so a QFI will be far too small. Give the Kraus operators to Channel.from_kraus."
        )
    # Whatever else dchoi has on the kernel is round-off. So are eigenvalues below the error of the
    # exponential, which grows with the generator.
    weights = np.sum(np.abs(kraus) ** 2, axis=(1, 2))
    real = weights > EPS * size * weights[0]
    return Form(*tidy_kraus(kraus[real], dkraus[real]))

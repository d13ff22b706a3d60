"""The channel of a Lindblad equation at every θ, by the method that suits its size and structure."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..channel_forms import Form
from ..channel_reading import Given
from ..defects import STRICT, Repair, silence
from ..diagonal_blocks import Blocks, blockwise
from ..errors import InvalidChannelError
from ..family import Family
from ..foreign.common import Factors
from ..limits import memory_limit, patience, require_memory
from ..linalg import EPS, dagger, largest
from ..mend import defect_of, exact_form
from ..precision import PERFECT, Precision, last_digit
from ..tidy import tidy_choi
from .doubling import TooManyOperatorsError, by_doubling
from .exponential import SMALL_DIM, as_kraus, exponential, generator_of, is_exact, work_of
from .reading import WHERE

# Complex multiplications, of which a core does some 3e9 in a second.
_QUICK = 2e9
_MOST_DOUBLING = 2e11  # for each 4 GB of the memory limit


def unitary_evolution(hamiltonian: Array, dhamiltonian: Array) -> list[Array]:
    """exp(−iH) and its derivative, of matrices or batches, by divided differences of the exponential."""
    energies, basis = np.linalg.eigh(hamiltonian)
    half, gaps = np.exp(-0.5j * energies)[..., None, :], energies[..., None] - energies[..., None, :]
    divided = -1j * (half.swapaxes(-1, -2) * half) * np.sinc(gaps / (2 * np.pi))
    derivative = basis @ (divided * (dagger(basis) @ dhamiltonian @ basis)) @ dagger(basis)
    return [(basis * half**2) @ dagger(basis), derivative]


def require_followed(size: float) -> None:
    if not size < 1e11:
        raise InvalidChannelError(
            f"{WHERE}: t times the largest rate or energy is {size:.3g}, which double precision cannot "
            "follow. Check the units, or move to a rotating frame."
        )


def given_of(family: "Evolution", factors: Factors) -> Given:
    """The exact form of an evolution at δ = 0."""
    moves = family._lasts and (family.doperators.any() or family.dwhole.any())
    how = "exponentiate the generator yourself, and pass it to Channel.from_choi with {0}"
    form, precision = family.evolved(0.0, Repair(None, how))
    return Given(form, family.dims, factors, None, family if moves else None, lambda: precision)


def _cost(generators: Sequence[Array]) -> tuple[float, float]:
    """The multiplications and the bytes that the exponential takes."""
    blocks, norm = Blocks(*generators), largest(generators[0])
    work = sum(len(rows) * work_of(rows.shape[1], norm) for rows in blocks.rows)
    return work, max(30 * 16 * blocks.rows[-1].shape[1] ** 2, 200 * blocks.size)


class Evolution(Family):
    """What the solutions of Lindblad equations share, whether or not their operators depend on time."""

    operators: Array
    doperators: Array
    whole: Array
    dwhole: Array

    def evolved(self, x: float, repair: Repair) -> tuple[Form, Precision]:
        raise NotImplementedError

    def _alone(self, x: float) -> Form:
        """The Choi form with no derivative, as it comes."""
        raise NotImplementedError

    def _with_whole(self, x: float, dwhole: Array) -> Array:
        """`whole` + x·`dwhole`."""
        raise NotImplementedError

    @property
    def _lasts(self) -> bool:
        return True

    @property
    def _of_operators(self) -> bool:
        """Then the evolution is a channel at every x."""
        return not (len(self.whole) or len(self.dwhole))

    def _moved(self, x: float) -> Array:
        return self.operators + x * self.doperators if x else self.operators

    def moved_by(self, other: "Evolution") -> "Evolution":
        """The same, with the parameter of `other`, which has the same terms at 0, held at its offset."""
        whole = self._with_whole(other.offset, other.dwhole) if len(other.dwhole) else self.whole
        terms: dict[str, Any] = {
            "operators": self.operators + other.offset * other.doperators,
            "whole": whole,
        }
        moved = replace(self, **terms)
        if not moved._of_operators:
            vars(moved)["_mending"] = self._mending
        return moved

    @cached_property
    def _mending(self) -> Repair:
        """A defect that the superoperators had from the start is not the end of θ's range."""
        form = self._alone(0.0)
        if form.is_kraus or is_exact(form, self.dims[0]):
            return STRICT
        return Repair(2 * defect_of(Form(*map(np.asarray, form)), self.dims), "")

    @contextmanager
    def _in_range(self, x: float) -> Iterator[None]:
        try:
            with silence():
                yield
        except InvalidChannelError as error:
            raise InvalidChannelError(
                f"δ = {x - self.offset:.6g} is outside the channel's range: the superoperators given to "
                f"{WHERE} generate no channel there, as when a rate turns negative. Use a smaller δ."
            ) from error

    def measured(self, x: float, parts: Sequence[Form]) -> tuple[Form, Precision]:
        if not self._of_operators:
            self.value(x, ())  # raises outside the range
        with silence():
            return self.evolved(x, Repair(None))

    def form(self, x: float, parts: Sequence[Form]) -> Form:
        return self.measured(x, parts)[0]


@dataclass(frozen=True, eq=False, repr=False)
class Lindblad(Evolution):
    """Evolution under `operators` + x·`doperators`, H first, and superoperators Σ`whole` + x·Σ`dwhole`."""

    time: float
    operators: Array
    doperators: Array
    whole: Array
    dwhole: Array

    @property
    def _lasts(self) -> bool:
        return self.time > 0

    def _with_whole(self, x: float, dwhole: Array) -> Array:
        return np.concatenate([self.whole, x * dwhole])

    def _is_unitary(self, operators: Array) -> bool:
        return self.time == 0 or (self._of_operators and not operators[1:].any())

    def _exponent(self, x: float) -> Array:
        operators = self._moved(x)
        generator = sum(self.whole, generator_of(operators[0], operators[1:], operators[1:]))
        generator = self.time * (sum(x * self.dwhole, generator) if x else generator)
        require_followed(largest(generator))
        return generator

    def _exponents(self, x: float) -> tuple[Array, Array]:
        """t times the generator and its derivative."""
        dgenerator = generator_of(self.doperators[0], 2 * self.doperators[1:], self._moved(x)[1:])
        return self._exponent(x), self.time * sum(self.dwhole, dgenerator)

    def _still(self, x: float) -> "Lindblad":
        """The evolution at x, as one that does not depend on θ."""
        whole = self._with_whole(x, self.dwhole) if x else self.whole
        zero = np.zeros_like(self.doperators)
        return replace(self, operators=self._moved(x), doperators=zero, whole=whole, dwhole=self.dwhole[:0])

    def _alone(self, x: float) -> Form:
        generator = self._exponent(x)
        return exponential(generator, 0 * generator)

    def evolved(self, x: float, repair: Repair) -> tuple[Form, Precision]:
        operators = self._moved(x)
        if self._is_unitary(operators):
            parts = blockwise(unitary_evolution, self.time * operators[0], self.time * self.doperators[0])
            return Form(parts[0][None], parts[1][None]), self.precision(x)
        form, added = self._noisy(x, repair)
        return form, self.precision(x).or_worse(added)

    def _by_exponential(self, generators: tuple[Array, Array], repair: Repair) -> Form:
        cure = "Truncate the system or the bath"
        require_memory(_cost(generators)[1], f"{WHERE} in dimension {self.dims[0]}", cure)
        return as_kraus(
            exponential(*generators),
            largest(generators[0]),
            largest(generators[1]),
            None if self._of_operators else repair,
        )

    def _noisy(self, x: float, repair: Repair) -> tuple[Form, Precision]:
        """By the exponential if that is quick or has small blocks; else by doubling, if that is quicker."""
        operators, dim = self._moved(x), self.dims[0]
        if dim <= SMALL_DIM or not self._of_operators:
            return self._by_exponential(self._exponents(x), repair), PERFECT
        norm = self.time * (largest(operators[0]) + largest(operators[1:]) ** 2)
        generators, work, size = None, work_of(dim**2, norm), 30.0 * 16 * dim**4
        filled = [
            int(max(map(np.count_nonzero, pair))) for pair in zip(operators, self.doperators, strict=True)
        ]
        if max(filled[1:]) <= dim**2 / 8:
            size = min(size, 400 * (2 * dim * (dim + filled[0]) + sum(count**2 for count in filled[1:])))
            if size <= memory_limit():  # the sparse generator can be built, and tells its blocks
                generators = self._exponents(x)
                work, size = _cost(generators)
        fits = size <= memory_limit()
        if not fits or (work > _QUICK and size > 30 * dim**4):
            require_followed(norm)
            allowed = work / 4 if fits else _MOST_DOUBLING * patience()
            try:
                form, lost = by_doubling(operators, self.doperators, self.time, allowed, rough=not fits)
                return form, Precision(weight=lost, slope=lost * largest(form.derivative) * math.sqrt(dim))
            except TooManyOperatorsError:
                require_memory(
                    size,
                    f"{WHERE}: the evolution has too many Kraus operators of size {dim}×{dim} to build up, "
                    "and its generator has no small blocks, or too many. Its exponential",
                    "Use fewer levels, a shorter time for each use, or a frame that conserves a number",
                )
        return self._by_exponential(generators or self._exponents(x), repair), PERFECT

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
        operators = np.asarray(self._moved(self.offset))
        if self._is_unitary(operators) or not self._of_operators:
            return False
        centred = [
            operators[0] - np.trace(operators[0]) / self.dims[0] * np.eye(self.dims[0]),
            *operators[1:],
        ]
        strong = np.array([part / (np.linalg.norm(part, 2) or 1.0) for part in centred])
        full = np.asarray(replace(self, time=1.0, operators=strong).form(0.0, ()).value)
        return int(np.sum(np.linalg.norm(full, axis=(1, 2)) > 1e-3)) > len(self.form(self.offset, ()).value)

    @cached_property
    def _noise_alone(self) -> Array | None:
        """The Kraus operators at x = 0, if x only turns them: dH commutes with H, and [dH, L] ∝ L."""
        signal = self.doperators[0]
        if not self._of_operators or self.doperators[1:].any():
            return None
        for k, own in enumerate(self.operators):
            turned = signal @ own - own @ signal
            rate = np.vdot(own, turned).real / np.vdot(own, own).real if k and own.any() else 0.0
            if largest(turned - rate * own) > 16 * EPS * largest(signal) * largest(own):
                return None
        return self._still(0.0)._noisy(0.0, Repair(None))[0].value

    def value(self, x: float, parts: Sequence[Array]) -> Array:
        operators, is_large = self._moved(x), self.dims[0] > SMALL_DIM
        if self._is_unitary(operators):
            return blockwise(unitary_evolution, self.time * operators[0], 0 * operators[0])[0][None]
        if is_large and self._noise_alone is not None:
            turn = self.time * x * self.doperators[0]
            return blockwise(unitary_evolution, turn, 0 * turn)[0] @ self._noise_alone
        if is_large and self._of_operators:
            return self._still(x)._noisy(0.0, Repair(None))[0].value
        if self._of_operators:
            return tidy_choi(*self._alone(x), self.dims[0])[0]
        with self._in_range(x):
            if is_large:
                return self._still(x)._noisy(0.0, self._mending)[0].value
            return exact_form(self._alone(x), self.dims, WHERE, self._mending).value

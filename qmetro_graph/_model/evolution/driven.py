"""The channel, at every θ, of a Lindblad equation whose operators depend on time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ..arrays import Array
from ..channel_forms import Form, cancelled
from ..defects import Repair
from ..diagonal_blocks import blockwise
from ..foreign.common import Factors
from ..inputs import listed
from ..limits import require_memory
from ..linalg import EPS, hermitian_part
from ..precision import Precision
from ..representations import from_rows
from ..sparse import held
from ..tidy import tidy_kraus
from .driven_reading import read_equations
from .exponential import SMALL_DIM, as_kraus, exponential, generator_of
from .lindblad import Evolution, Lindblad, require_followed, unitary_evolution
from .propagation import Generator, propagated
from .reading import WHERE, by_parameter, read_terms
from .timed_reading import as_times, is_timed
from .timeline import Timeline


@dataclass(frozen=True, eq=False, repr=False)
class Driven(Evolution):
    """As `Lindblad`, but each array has a first axis more: its parts in a `Timeline` of `edges` and `series`.

    `whole` and `dwhole` have one superoperator for each part, or none.
    """

    edges: Array
    series: Array
    operators: Array
    doperators: Array
    whole: Array
    dwhole: Array

    @property
    def line(self) -> Timeline:
        return Timeline(self.edges, self.series.real, self.operators)

    def _with_whole(self, x: float, dwhole: Array) -> Array:
        return x * dwhole if not len(self.whole) else self.whole + x * dwhole

    def _is_unitary(self, operators: Array) -> bool:
        return self._of_operators and not operators[:, 1:].any()

    def _generator(self, x: float, with_slope: bool) -> Generator:
        """Of the unitary if there are no jumps, and else of the superoperator on stacked rows."""
        operators, doperators = self._moved(x), with_slope * self.doperators
        if self._is_unitary(operators):
            pairs = np.c_[np.zeros(len(operators), int), np.arange(len(operators))]
            return Generator(self.line, pairs, list(-1j * operators[:, 0]), list(-1j * doperators[:, 0]))
        products, terms, dterms = self.terms(x, with_slope)
        return Generator(self.line, np.array(products), terms, dterms)

    def terms(self, x: float, with_slope: bool) -> tuple[list[tuple[int, int]], list[Array], list[Array]]:
        """The pairs (a, b), the superoperator that c_a·c_b multiplies for each, and its derivative."""
        operators, dim = self._moved(x), self.dims[0]
        doperators, count = with_slope * self.doperators, len(operators)
        filled = np.count_nonzero(np.abs(operators).sum(axis=0) + np.abs(doperators).sum(axis=0), axis=(1, 2))
        size = min(dim**4, 2 * dim * (dim + filled[0]) + int(np.sum(filled[1:] ** 2)))
        acts = np.count_nonzero(np.c_[operators, doperators][:, 1:], axis=(2, 3)) > 0
        pairs = [
            (a, b) for a, b in product(range(count), repeat=2) if a <= b and (not a or acts[a] @ acts[b])
        ]
        require_memory(
            200 * size * len(pairs), f"{WHERE} in dimension {dim}", "Truncate the system or the bath"
        )
        whole = self._with_whole(x, self.dwhole) if len(self.dwhole) else self.whole
        terms, dterms = [], []
        for a, b in pairs:
            # The jumps give Σ_ab c_a·c_b·D(L_a, L_b), and H gives its part b where a = 0.
            both, share = 1 + np.flatnonzero(acts[a] & acts[b]), 1.0 + (a != b)
            (left, right), (dleft, dright) = operators[[a, b]][:, both], doperators[[a, b]][:, both]
            terms.append(_term((not a) * operators[b, 0], share * left, right))
            sides = share * np.concatenate([dleft, dright]), np.concatenate([right, left])
            dterms.append(_term((not a) * doperators[b, 0], *sides))
            if not a and len(whole):
                terms[-1] = np.asarray(terms[-1]) + whole[b]
            if not a and len(self.dwhole) and with_slope:
                dterms[-1] = np.asarray(dterms[-1]) + self.dwhole[b]
        return pairs, terms, dterms

    def _solved(self, x: float, with_slope: bool) -> tuple[Form, float, float]:
        """The unitary or the Choi form; its error; and the size of dG·t, to which that of its slope goes."""
        generator, is_unitary = self._generator(x, with_slope), self._is_unitary(self._moved(x))
        require_followed(generator.size)
        shaped = np.asarray if self.dims[0] <= SMALL_DIM else lambda matrix: held(matrix)[0]
        if generator.commutes():
            exponents, error = list(map(shaped, generator.integrated())), EPS * max(1.0, generator.size)
            if not is_unitary:
                form = exponential(*exponents)
                return Form(form.value, cancelled(form.derivative, generator.slope)), error, generator.slope
            found = blockwise(unitary_evolution, *(1j * part for part in exponents))
        else:
            found, error = propagated(generator)
        value, slope = (
            shaped(own)[None] if is_unitary else hermitian_part(from_rows(shaped(own))) for own in found
        )
        return Form(value, cancelled(slope, generator.slope)), error, generator.slope

    def _alone(self, x: float) -> Form:
        return self._solved(x, False)[0]

    def _exact(self, x: float, repair: Repair, with_slope: bool) -> tuple[Form, Precision]:
        form, error, slope = self._solved(x, with_slope)
        if form.is_kraus:
            return Form(*tidy_kraus(*held(*form))), Precision(error, slope=error * slope)
        form = as_kraus(form, error / EPS, slope, None if self._of_operators else repair)
        return form, Precision(weight=error, slope=error * slope)

    def evolved(self, x: float, repair: Repair) -> tuple[Form, Precision]:
        return self._exact(x, repair, True)

    def value(self, x: float, parts: Sequence[Array]) -> Array:
        if self._of_operators:
            return self._exact(x, Repair(None), False)[0].value
        with self._in_range(x):
            return self._exact(x, self._mending, False)[0].value

    def during(self, start: float, stop: float) -> "Driven":
        """The evolution over a part of its time."""
        line = self.line.during(start, stop)
        return replace(self, edges=line.edges, series=line.series)


def _term(hamiltonian: Array, left: Array, right: Array) -> Array:
    stack = held(np.concatenate([hamiltonian[None], left, right]))[0]
    return generator_of(stack[0], stack[1 : 1 + len(left)], stack[1 + len(left) :])


def evolutions(H: Any, jumps: Any, dH: Any, djumps: Any, t: Any) -> tuple[Any, Any]:
    """For `from_lindblad`: an item, or one for each name; and the way from one to its evolution."""
    H, jumps, dH, djumps = map(listed, (H, jumps, dH, djumps))
    times, pairs = as_times(t, WHERE), by_parameter(dH, djumps)
    if not any(map(is_timed, (H, jumps, dH, djumps))):

        def evolve(pair: Any) -> tuple[Evolution, Factors]:
            stacks, factors = read_terms(H, jumps, *(pair or (None, None)))
            return Lindblad((stacks[0].shape[1],) * 2, float(times[-1] - times[0]), *stacks), factors

        return pairs, evolve
    named = pairs if isinstance(pairs, Mapping) else {None: pairs}
    tables, factors = read_equations(H, jumps, named, times)
    families = {name: evolution_of(*table) for name, table in tables.items()}
    items = families if isinstance(pairs, Mapping) else families[None]
    return items, lambda family: (family or next(iter(families.values())), factors)


def evolution_of(edges: Array, series: Array, *stacks: Array) -> Evolution:
    """With constant operators, the plain one. Those have no way to be stiff."""
    dims = (stacks[0].shape[-1],) * 2
    if series.shape[-1] > 1:
        return Driven(dims, edges, series, *stacks)
    operators = (held(own[0])[0] for own in stacks[:2])
    return Lindblad(dims, float(edges[-1] - edges[0]), *operators, *stacks[2:])

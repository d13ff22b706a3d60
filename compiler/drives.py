"""The dial of a driven step: the evolution under a Lindblad equation with H + Σ u_k G_k.

In real form the tensor T[input, output] solves Ṫ = T·(A(t) + Σ u_k D_k). Where A is constant, it is one
exponential. Otherwise the step is cut into slices, each with Magnus' exponent of fourth order, B + [B, M]:
B is the generator's integral over the slice, and M its first moment. So every exponent is affine in the u_k.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import islice
from typing import Self

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import InvalidChannelError
from qmetro_graph._model.evolution.driven import Driven
from qmetro_graph._model.evolution.exponential import generator_of
from qmetro_graph._model.evolution.propagation import Generator, propagated
from qmetro_graph._model.evolution.timeline import GAUSS, GAUSS_WEIGHTS, Timeline
from qmetro_graph._model.kind import Dims
from qmetro_graph._model.limits import patience
from qmetro_graph._model.representations import from_rows

from .dials import Dial
from .exponential import COPIES, PRODUCTS, ordered_exponential, product
from .realform import real_form

_EXACT = 1e-11  # of a tensor that a reported value comes from
_BATCH = 2**18  # entries of the exponents that are held at once, outside the search
_HALVINGS = 10  # of a step's pieces, after which a general solver is quicker
_MOST_WORK, _LEAST_WORK = 1e9, 3000  # multiplications for one step; and those of the smallest product


def real_generators(superoperators: Sequence[Array], dims: Dims) -> Array:
    """Each as a real matrix [input, output], from one on stacked rows."""
    side = math.prod(dims)
    chois = np.array([from_rows(np.asarray(own)) for own in superoperators]).reshape(-1, *[side] * 4)
    return real_form(chois.transpose(0, 2, 1, 4, 3), dims + dims, len(dims)).reshape(-1, side**2, side**2)


def turns_of(generators: Array, dims: Dims) -> Array:
    """The D_k, of ρ → −i[G_k, ρ]."""
    return real_generators([generator_of(own, generators[:0], generators[:0]) for own in generators], dims)


def terms_of(equations: Sequence[Sequence[Driven]], dims: Dims, with_slopes: bool) -> tuple[Array, Array]:
    """The `pairs` and `terms` of a `Drive`, from the equation at each point and by each parameter."""
    found = [[own.terms(0.0, with_slopes) for own in point] for point in equations]
    pairs = sorted({pair for point in found for own in point for pair in own[0]})
    terms = np.zeros((1 + with_slopes * len(found[0]), len(found), len(pairs), *[math.prod(dims) ** 2] * 2))
    for point, each in enumerate(found):
        layers = [each[0][:2], *((own[0], own[2]) for own in each)]
        for layer, (own, matrices) in zip(terms, layers, strict=False):
            layer[point, list(map(pairs.index, own))] = real_generators(matrices, dims)
    return np.array(pairs).T, terms


@dataclass(frozen=True, eq=False)
class Drive(Dial):
    """A(t) = Σ_m c_a(t)·c_b(t)·`terms[m]`, for (a, b) = `pairs[:, m]` and the coefficients c of `line`.

    Attributes:
        generators: The G_k times the step's duration.
        turns: The D_k.
        terms: (layer, point, m, input, output). The layers after the first are by the parameters `along`.
        is_stacked: Whether it has the points of a prior, or just one.
    """

    name: str  # of one of its nodes
    turns: Array
    line: Timeline
    pairs: Array
    terms: Array
    along: tuple[int, ...]
    is_stacked: bool

    @cached_property
    def is_steady(self) -> bool:
        """Whether A is constant."""
        return len(self.line.series) == 1 and not self.line.series[:, 1:].any()

    @property
    def entries(self) -> int:
        """Those that a search holds for each slice."""
        return COPIES * self.terms[:, :, 0].size

    def _weights(self, edges: Array) -> tuple[Array, Array]:
        """(piece, node, m): Gauss' weights times c_a·c_b; and the times of the nodes."""
        values, halves = self.line.cut(edges).coefficients(GAUSS), np.diff(edges)[:, None] / 2
        weights = (
            (halves * GAUSS_WEIGHTS)[:, :, None] * values[..., self.pairs[0]] * values[..., self.pairs[1]]
        )
        return weights, edges[:-1, None] - edges[0] + halves * (1 + GAUSS)

    @cached_property
    def _areas(self) -> Array:
        """About ∫|A| of each layer."""
        areas = np.abs(self._weights(self.line.edges)[0]).sum(axis=(0, 1))
        return np.abs(self.terms).max(axis=(1, 3, 4)) @ areas

    @property
    def duration(self) -> float:
        return float(np.ptp(self.line.edges))

    @property
    def drift(self) -> float:
        """About the most radians in a unit of time by which the undriven equation turns a state."""
        return float(self._areas[0]) / self.duration * self.generators.shape[-1]

    @cached_property
    def samples(self) -> tuple[Array, Array]:
        """Times, and weights that integrate against the part of A and its derivatives that moves."""
        weights, times = self._weights(self.line.edges)
        sizes = np.abs(self.terms).max(axis=(1, 3, 4)).sum(axis=0)
        return self.line.edges[0] + times.ravel(), (weights[..., 1:] @ sizes[1:]).ravel()

    @property
    def slopes(self) -> dict[int, Array]:
        """The size of each derivative, by parameter."""
        return dict(zip(self.along, self._areas[1:], strict=True))

    def steepness(self, slope: Array) -> float:
        return float(slope)

    def in_units(self, units: Sequence[float]) -> Self:
        scales = np.array([1.0, *(units[k] for k in self.along)])
        return replace(self, terms=self.terms / scales[:, None, None, None, None])

    def without_zeros(self) -> Self:
        """Without the derivatives that vanish throughout the step."""
        kept = np.flatnonzero(self._areas[1:])
        if len(kept) == len(self.along):
            return self
        return replace(self, terms=self.terms[np.r_[0, 1 + kept]], along=tuple(self.along[k] for k in kept))

    def _moments(self, edges: Array) -> tuple[Array, Array]:
        """∫A and ∫A·(t − middle)/length on each slice, as (layer, point, slice, input, output)."""
        own, lengths = self.line.edges, np.diff(edges)
        fine = np.union1d(edges, own[(edges[0] < own) & (own < edges[-1])])
        (weights, times), slices = self._weights(fine), np.searchsorted(edges, fine[:-1], side="right") - 1
        places = (times - (edges[slices, None] - edges[0])) / lengths[slices, None] - 0.5
        sums = np.zeros((2, len(lengths), weights.shape[2]))
        np.add.at(sums[0], slices, weights.sum(axis=1))
        if not self.is_steady:
            np.add.at(sums[1], slices, (places[:, None] @ weights)[:, 0])
        flat, shape = self.terms.reshape(*self.terms.shape[:3], -1), self.terms.shape
        mean, moment = ((own @ flat).reshape(*shape[:2], -1, *shape[3:]) for own in sums)
        return mean, moment

    def exponents(self, edges: Array) -> Array:
        """(1 + drives, layer, point, slice, input, output): those at u = 0, and their derivatives by u."""
        (mean, moment), lengths = self._moments(edges), np.diff(edges)[:, None, None]
        turns = self.turns[:, None, None, None] * lengths
        directions = turns @ moment - moment @ turns
        directions[:, :1] += turns
        return np.concatenate([[mean + product(mean, moment) - product(moment, mean)], directions])

    def _on(self, edges: Array, amplitudes: Array) -> Array:
        """The tensor (layer, point, input, output) with these slices."""
        count, turn = 2 ** int(math.log2(max(1, _BATCH // self.terms[:, :, 0].size))), amplitudes @ self._flat
        parts = []
        for start in range(0, len(edges) - 1, count):
            mean, moment = self._moments(own := edges[start : start + count + 1])
            mean[0] += np.diff(own)[:, None, None] * turn.reshape(mean.shape[-2:])
            parts.append(ordered_exponential(mean + product(mean, moment) - product(moment, mean))[0])
        return reduce(product, parts)

    @property
    def _flat(self) -> Array:
        return self.turns.reshape(len(self.turns), -1)

    def _grids(self) -> Iterator[Array]:
        """Ever finer edges, which include those of the pieces. Empty slices fill up to a power of two."""
        edges, side = self.line.edges, self.terms.shape[-1]
        work = PRODUCTS * self.terms[:, :, 0, 0, 0].size * max(side**3, _LEAST_WORK)
        edges = np.pad(edges, (0, 2 ** math.ceil(math.log2(len(edges) - 1)) + 1 - len(edges)), "edge")
        for count in range(30):
            if count > 2 and work * len(edges) > _MOST_WORK * patience():
                return
            yield edges
            edges = np.insert(edges, range(1, len(edges)), (edges[:-1] + edges[1:]) / 2)

    def _agree(self, a: Array, b: Array, tolerances: tuple[float, float]) -> bool:
        allowed = np.r_[tolerances[0], tolerances[1] * self._areas[1:]]
        return bool(np.all(np.abs(a - b).max(axis=(1, 2, 3)) <= allowed))

    def exact(self, amplitudes: Array) -> Array:
        """The tensor (layer, point, input, output) of the true evolution.

        Slices are halved until Richardson's extrapolation, which removes the errors in h⁴ and h⁶, is settled.
        """
        if self.is_steady:
            return self._on(self.line.edges, amplitudes)
        tolerance = _EXACT * max(1.0, 1e-3 * (self._areas[0] + np.abs(amplitudes) @ self.rates))
        before: list[Array] = []
        with np.errstate(all="ignore"):  # a slice that is far too long may overflow
            for edges in islice(self._grids(), _HALVINGS):
                row = [self._on(edges, amplitudes)]
                for old, factor in zip(before, (15, 63), strict=False):
                    row.append(row[-1] + (row[-1] - old) / factor)
                if len(before) > 1 and self._agree(row[-1], before[-1], (tolerance, tolerance)):
                    return row[-1]
                before = row
        return self._integrated(amplitudes)

    def _integrated(self, amplitudes: Array) -> Array:
        """By the solver of `from_lindblad`, which takes one point at a time, but copes with stiff decay."""
        terms = self.terms.swapaxes(-1, -2).copy()
        terms[0, :, 0] += np.tensordot(amplitudes, self.turns, 1).T  # the first pair is (0, 0)
        found = np.empty_like(terms[:, :, 0])
        for point, (value, *slopes) in enumerate(terms.swapaxes(0, 1)):
            for layer, slope in enumerate(slopes or [0 * value], bool(slopes)):
                made, _ = propagated(Generator(self.line, self.pairs.T, value, slope))
                found[layer, point], found[0, point] = (np.asarray(own).real.T for own in made[::-1])
        return found

    def slices(self, phase: float, tolerances: tuple[float, float], longest: float) -> Array:
        """Few edges that give the value and the derivatives to these, where the drives turn by `phase`.

        Pieces are not merged into slices that last more than `longest`.
        """
        if (key := (phase, tolerances, longest)) not in self._known:
            self._known[key] = self.line.edges if self.is_steady else self._few(*key)
        return self._known[key]

    @cached_property
    def _known(self) -> dict[object, Array]:
        return {}

    def _few(self, phase: float, tolerances: tuple[float, float], longest: float) -> Array:
        reach = phase / self.rates / math.sqrt(len(self.rates))
        trial = np.where(self.box[1] > -self.box[0], reach, -reach).clip(*self.box)
        found: list[tuple[Array, Array]] = []
        with np.errstate(all="ignore"):
            for edges in self._grids():
                found = [*found[-1:], (edges, self._on(edges, trial))]
                if found[1:] and self._agree(found[0][1], found[1][1], tolerances):
                    break
            else:
                raise InvalidChannelError(
                    f"gate {self.name!r}: its operators depend on time, and turn or decay too far within the "
                    "step to be followed. Move to a rotating frame, or use more steps."
                )
            (edges, _), (_, best) = found
            for power in range(int(math.log2(len(edges) - 1)) if len(self.line.edges) > 2 else 0):
                even = np.linspace(edges[0], edges[-1], 2**power + 1)
                if even[1] - even[0] <= longest and self._agree(self._on(even, trial), best, tolerances):
                    return even
        return edges

"""A limit Tr(ρH) ≤ limit on a state. H is one term on all the wires, or a sum with a term for each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from .arrays import Array
from .linalg import dagger, is_diagonal

Mean: TypeAlias = tuple[tuple[Array | None, ...], float]
"""The terms, None for a wire without one, and the limit."""

ROUNDING = 1e-13  # of a term's eigenvalues, beside the largest
_PRESSED = 1e-3  # the share of the limit that a top level may carry unremarked


@dataclass(frozen=True, eq=False)
class Levels:
    """A term is `least` + Σ heights[k] |k⟩⟨k|, over the columns of `basis`; None if it is diagonal."""

    least: float
    heights: Array
    basis: Array | None

    @classmethod
    def of(cls, term: Array | None, dim: int) -> Self:
        if term is None:
            return cls(0.0, np.zeros(dim), None)
        values, basis = (term.diagonal().real, None) if is_diagonal(term) else np.linalg.eigh(term)
        heights = values - values.min()
        return cls(float(values.min()), heights * (heights > ROUNDING * heights.max()), basis)

    def turned(self, site: Array, *, back: bool = False) -> Array:
        """Amplitudes (…, level, …), with one axis on each side, in the eigenbasis."""
        return site if self.basis is None else (self.basis if back else dagger(self.basis)) @ site


def levels_of(mean: Mean, dims: Sequence[int]) -> tuple[list[Levels], float]:
    """Those of each term, and the *room*: what the limit leaves above the least eigenvalue."""
    terms, limit = mean
    levels = list(map(Levels.of, terms, dims if len(terms) > 1 else [math.prod(dims)]))
    room = limit - math.fsum(own.least for own in levels)
    return levels, room if abs(room) > slack(levels, limit) else 0.0


def part_on(term: Array, dims: Sequence[int], wires: Sequence[int]) -> tuple[Array, Array]:
    """A on these wires, in this order, and the rest B of `term` = A ⊗ 1 + B, which has no part on them."""
    order, size = (
        [*wires, *(k for k in range(len(dims)) if k not in wires)],
        math.prod(dims[k] for k in wires),
    )
    kept = [k for k, dim in enumerate(dims) if dim > 1]  # NumPy allows only so many axes
    places = np.arange(len(term)).reshape([dims[k] for k in kept])
    places = places.transpose([kept.index(k) for k in order if k in kept]).reshape(size, -1)
    entries = places[:, None], places[None]
    own, rest = term[entries].mean(axis=2), term.copy()
    rest[entries] -= own[:, :, None]
    return own, rest


def populations(levels: Sequence[Levels], parts: Sequence[Array]) -> list[Array]:
    """The probability of each level of each term, in a ket, the kets of a mixture, or an MPS."""
    if parts[0].ndim < 3:
        kets, found, later = parts[0], list[Array](), parts[0].shape[-1]
        for own in levels:
            later //= len(own.heights)
            kets = kets.reshape(-1, len(own.heights), later)
            found.append((abs(own.turned(kets)) ** 2).sum(axis=(0, 2)))
        return found
    sites, lefts = [own.turned(site) for own, site in zip(levels, parts, strict=True)], [np.ones((1, 1))]
    for site in sites[:-1]:
        left = np.tensordot(site.conj(), np.tensordot(lefts[-1], site, 1), ([0, 1], [0, 1]))
        lefts.append(left / np.trace(left))
    right, found = np.ones((1, 1)), []
    for left, site in zip(reversed(lefts), reversed(sites), strict=True):
        weights = (site.conj() * np.tensordot(left, site @ right, 1)).real.sum(axis=(0, 2))
        right = np.tensordot(site @ right, site.conj(), ([1, 2], [1, 2]))
        right, found = right / np.trace(right), [*found, weights / weights.sum()]
    return found[::-1]


def slack(levels: Sequence[Levels], limit: float) -> float:
    """What rounding may add to a mean."""
    return ROUNDING * math.fsum([abs(limit), *(abs(own.least) + own.heights.max() for own in levels)])


def mean_of(mean: Mean, dims: Sequence[int], parts: Sequence[Array]) -> float:
    levels, _ = levels_of(mean, dims)
    pairs = zip(levels, populations(levels, parts), strict=True)
    return math.fsum(own.least + own.heights @ weights for own, weights in pairs)


def holds(mean: Mean, dims: Sequence[int], parts: Sequence[Array]) -> bool:
    return mean_of(mean, dims, parts) <= mean[1] + 100 * slack(levels_of(mean, dims)[0], mean[1])


def pressing(mean: Mean, dims: Sequence[int], parts: Sequence[Array]) -> str:
    """A notice if the state uses the top level of a mode, which is a term of three levels or more."""
    (levels, room), found = levels_of(mean, dims), list[tuple[float, int]]()
    for wire, (own, weights) in enumerate(zip(levels, populations(levels, parts), strict=True)):
        top = own.heights.max()
        is_top = own.heights >= (1 - 1e-9) * top
        is_mode = own.heights[~is_top].any()
        if is_mode and room > 0 and (weight := weights[is_top].sum()) * top > _PRESSED * room:
            found.append((float(weight), -wire))
    if not found:
        return ""
    weight, wire = max(found)
    where = f" of wire {-wire}" * (len(levels) > 1) + f" (and of {len(found) - 1} more)" * (len(found) > 1)
    return (
        f"presses on the cutoff{where}: its top level has probability {weight:.2g}, so more levels may gain"
    )

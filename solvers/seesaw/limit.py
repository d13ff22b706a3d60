"""Keep a state under the limit on its mean. A dense state is a chain of one site.

The way back to the limit is a *tilt*, ψ → exp(−βH/2) ψ. For a sum of terms it acts wire by wire, so bonds
stay as they are. Where the gradient presses on the limit, it loses its part across it.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler.budgets import Budget
from qmetro_graph.compiler.network import Network

from .tilt import moments, normal, tilt
from .tuning import TUNING as T

_UNDER = 1e-12  # the share of the room that a tilt leaves free, for rounding
_GROUNDED = 1e-28  # a mean that is only rounding, beside the highest level
_MOST_STEPS = 100


class Limit:
    """One state, whose sites (left, physical, right) lie at `places` of the vector of variables.

    `is_pressed` tells whether the last gradient pressed on it. Every move starts without.
    """

    def __init__(self, budgets: Sequence[Budget], places: Sequence[slice], lefts: Sequence[int]) -> None:
        heights = [reduce(np.add.outer, (own.heights for own in budget.levels)).ravel() for budget in budgets]
        sizes, dims = (
            np.array([(own.stop - own.start) // 2 for own in places]),
            np.array([*map(len, heights)]),
        )
        starts, firsts = np.cumsum(sizes) - sizes, np.cumsum(dims) - dims
        self._shapes = np.column_stack([lefts, dims, sizes // dims // lefts, starts, firsts]).astype(np.int64)
        scale = max(own.max() for own in heights) or 1.0
        self._heights, self._entries = np.concatenate(heights) / scale, np.r_[tuple(places)]
        self._room = math.fsum(budget.room for budget in budgets) / scale
        self._lowest = starts + [own.argmin() for own in heights] * self._shapes[:, 2]
        self._is_ground = np.concatenate(
            [np.tile(own.repeat(row[2]) == 0, row[0]) for own, row in zip(heights, self._shapes, strict=True)]
        )
        self._turns = []
        for budget, start, size, rows in zip(budgets, starts, sizes, lefts, strict=True):
            for k, own in enumerate(budget.levels):
                shape = (
                    rows * math.prod(len(past.heights) for past in budget.levels[:k]),
                    len(own.heights),
                    -1,
                )
                self._turns += [(own, slice(start, start + size), shape)] * (own.basis is not None)
        self.is_pressed = self._is_reached = False

    def _turned(self, flat: Array, *, back: bool = False) -> Array:
        """In place, to the eigenbases."""
        for levels, span, shape in self._turns:
            flat[span] = levels.turned(flat[span].reshape(shape), back=back).ravel()
        return flat

    def _read(self, x: Array) -> Array:
        return self._turned(x[self._entries].view(complex))

    def _moments(self, sites: Array, beta: float) -> tuple[float, float]:
        return moments(sites, self._shapes, self._heights, beta)

    def _tilt_to_limit(self, sites: Array, mean: float, variance: float) -> float:
        """β, by Newton's method on the logarithm of the mean, within a bracket; NaN if there is none."""
        if not self._room:
            return math.inf if self._moments(sites, math.inf)[0] == 0 else math.nan
        target, beta, low, high = self._room * (1 - _UNDER), 0.0, -math.inf, math.inf
        for _ in range(_MOST_STEPS):
            if abs(mean - target) <= _UNDER / 2 * target:
                return beta
            low, high = (beta, high) if mean > target else (low, beta)
            if mean > 0:
                reach = 8 + 2 * abs(beta)
                beta += min(max(math.log(mean / target) * mean / (variance + 1e-300), -reach), reach)
            if not low < beta < high and not math.isfinite(beta := (low + high) / 2):
                break
            mean, variance = self._moments(sites, beta)
        return math.nan

    def hold(self, x: Array) -> bool:
        """Tilt the state down to the limit, or up if it is pressed; False if that failed."""
        sites = self._read(x)
        mean, variance = self._moments(sites, 0.0)
        self._is_reached = mean >= self._room * (1 - 2 * _UNDER)
        is_under = mean <= (self._room or _GROUNDED)
        is_near = not self._is_reached and self._room - mean < T.near_limit * variance**0.5
        if math.isnan(mean) or (is_under and not (self.is_pressed and is_near)):
            return is_under
        if math.isnan(beta := self._tilt_to_limit(sites, mean, variance)) and not is_under:
            sites[self._lowest] += T.ground_amplitude
            beta = self._tilt_to_limit(sites, *self._moments(sites, 0.0))
        if math.isnan(beta):
            return is_under
        tilt(sites, self._shapes, self._heights, beta)
        x[self._entries], self._is_reached = self._turned(sites, back=True).view(float), True
        return True

    def project(self, x: Array, slopes: Array) -> None:
        """Take from the gradient what presses on the limit, at the `x` last held."""
        self.is_pressed = False
        if not self._room:
            kept = self._read(slopes[0]) * self._is_ground
            slopes[0, self._entries] = self._turned(kept, back=True).view(float)
        elif self._is_reached:
            normal(self._read(x), self._shapes, self._heights, out := np.empty(len(self._is_ground), complex))
            across, gradient = self._turned(out, back=True).view(float), slopes[0, self._entries]
            scaled = across / (slopes[1, self._entries] + 1e-200)
            self.is_pressed = bool((push := scaled @ gradient) > 0)
            if self.is_pressed:
                slopes[0, self._entries] = gradient - push / (scaled @ across) * across


def limits_of(network: Network, places: Mapping[int, slice]) -> list[Limit]:
    """One for each state with a limit. `places` has each of their sites."""
    states = [chain for chain in network.chains if chain[0] in places]
    states += [(i,) for i in places if not network.sites[i].shape.role.is_chain]
    return [
        Limit(
            [own for i in state if (own := network.sites[i].budget)],
            [places[i] for i in state],
            [network.sites[i].shape.d_in for i in state],
        )
        for state in states
    ]

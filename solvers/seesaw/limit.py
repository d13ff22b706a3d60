"""Keep a state under the limit on its mean. A dense state is a chain of one site.

The way back to the limit is a *tilt*, ψ → exp(−βH/2) ψ. For a sum of terms it acts wire by wire, so bonds
stay as they are. Where the gradient presses on the limit, it loses its part across it.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.linalg import dagger
from qmetro_graph.compiler.budgets import Budget
from qmetro_graph.compiler.network import Network

_UNDER = 1e-12  # the share of the room that a tilt leaves free, for rounding
_GROUNDED = 1e-28  # a mean that is only rounding, beside the highest level
_NEAR = 0.3  # standard deviations of H, from which a pressing state is drawn up to the limit
_GROUND = 1e-2  # the amplitude given to the lowest level, where a tilt finds none
_MOST_STEPS = 100


def _turned(budget: Budget, site: Array, *, back: bool = False) -> Array:
    rows = len(site)
    for own in budget.levels:
        if own.basis is not None:
            site = own.turned(site.reshape(rows, len(own.heights), -1), back=back).reshape(site.shape)
        rows *= len(own.heights)
    return site


def _weights(heights: Array, beta: float) -> Array:
    return (
        1.0 * (heights == 0) if beta == math.inf else np.exp(-beta * (heights - (beta < 0) * heights.max()))
    )


def _canonical(sites: list[Array]) -> None:
    """Give every site orthonormal rows, turning the bonds as little as a small change needs."""
    for k in range(len(sites) - 1, 0, -1):
        q, r = np.linalg.qr(sites[k].reshape(len(sites[k]), -1).T)
        signs = np.where(r.diagonal().real < 0, -1.0, 1.0)
        sites[k] = (q * signs).T.reshape(sites[k].shape)
        sites[k - 1] = sites[k - 1] @ (r.T * (signs / np.linalg.norm(r)))
    sites[0] = sites[0] / np.linalg.norm(sites[0])


class Limit:
    """One state, whose sites (left, physical, right) lie at `places` of the vector of variables.

    `is_pressed` tells whether the last gradient pressed on it. Every move starts without.
    """

    def __init__(self, budgets: Sequence[Budget], places: Sequence[slice], lefts: Sequence[int]) -> None:
        sums = {b: reduce(np.add.outer, (own.heights for own in b.levels)).ravel() for b in set(budgets)}
        scale = max(own.max() for own in sums.values()) or 1.0
        self._heights = {budget: own / scale for budget, own in sums.items()}
        self._budgets, self._places, self._lefts = budgets, places, lefts
        self._entries = np.r_[tuple(places)]
        room = math.fsum(budget.room for budget in budgets) / scale
        self._room, self.is_pressed, self._is_reached = room, False, False

    def _read(self, x: Array) -> list[Array]:
        return [
            _turned(budget, x[place].view(complex).reshape(left, len(self._heights[budget]), -1))
            for budget, place, left in zip(self._budgets, self._places, self._lefts, strict=True)
        ]

    def _flat(self, sites: Sequence[Array]) -> Array:
        pairs = zip(self._budgets, sites, strict=True)
        return np.concatenate([_turned(budget, site, back=True).ravel() for budget, site in pairs]).view(
            float
        )

    def _moments(self, sites: Sequence[Array], beta: float) -> tuple[float, float]:
        """The mean and variance after a tilt; NaN if it leaves nothing. A bond carries 1, H and H²."""
        steps = {}
        for budget, e in self._heights.items():
            none, one = 0 * e, 0 * e + 1
            step = np.array([[one, none, none], [e, one, none], [e * e, 2 * e, one]]) * _weights(e, beta)
            steps[budget] = step.transpose(2, 0, 1).astype(complex)
        carried = np.array([1, 0, 0], complex).reshape(3, 1, 1)
        for budget, site in zip(self._budgets, sites, strict=True):
            left, d, right = site.shape
            by_level = site.swapaxes(0, 1)
            mixed = (steps[budget] @ carried.reshape(3, -1)).reshape(d, 3 * left, left) @ by_level
            mixed = mixed.reshape(d, 3, left, right).transpose(1, 2, 0, 3).reshape(3, -1, right)
            carried = site.reshape(-1, right).conj().T @ mixed
            if not (norm := carried[0].trace().real) > 1e-250:
                return math.nan, math.nan
            carried /= norm
        _, mean, square = carried.trace(axis1=1, axis2=2).real.tolist()
        return mean, max(square - mean**2, 0.0)

    def _tilt_to_limit(self, sites: Sequence[Array], mean: float, variance: float) -> float:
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
        is_drawn = self.is_pressed and not self._is_reached and self._room - mean < _NEAR * variance**0.5
        if math.isnan(mean) or (is_under and not is_drawn):
            return is_under
        if math.isnan(beta := self._tilt_to_limit(sites, mean, variance)) and not is_under:
            sites = [site.copy() for site in sites]
            for budget, site in zip(self._budgets, sites, strict=True):
                site[0, self._heights[budget].argmin(), 0] += _GROUND
            beta = self._tilt_to_limit(sites, *self._moments(sites, 0.0))
        if math.isnan(beta):
            return is_under
        roots = {budget: _weights(own, beta / 2)[:, None] for budget, own in self._heights.items()}
        _canonical(sites := [site * roots[budget] for budget, site in zip(self._budgets, sites, strict=True)])
        x[self._entries], self._is_reached = self._flat(sites), True
        return True

    def _normal(self, sites: Sequence[Array]) -> list[Array]:
        """Half the gradient of the mean along the sites' constraints, which hide the earlier terms."""
        right, later = np.zeros((sites[-1].shape[2],) * 2), []
        for budget, site in zip(reversed(self._budgets), reversed(sites), strict=True):
            later.append((self._heights[budget][:, None] * site + site @ right).reshape(len(site), -1))
            right = later[-1] @ site.reshape(len(site), -1).conj().T
        found, density = [], np.ones((1, 1))
        for site, own in zip(sites, reversed(later), strict=True):
            rows, bra = site.reshape(len(site), -1), site.reshape(-1, site.shape[2]).conj().T
            slope = density @ own
            along = slope @ dagger(rows)
            found.append((slope - (along + dagger(along)) / 2 @ rows).reshape(site.shape))
            density = bra @ (density @ rows).reshape(-1, site.shape[2])
        return found

    def project(self, x: Array, slopes: Array) -> None:
        """Take from the gradient what presses on the limit, at the `x` last held."""
        gradient, curvature = slopes[0, self._entries], slopes[1, self._entries] + 1e-200
        if not self._room:
            pairs = zip(self._budgets, self._read(slopes[0]), strict=True)
            slopes[0, self._entries] = self._flat(
                [own * (self._heights[b] == 0)[:, None] for b, own in pairs]
            )
            return
        self.is_pressed = False
        if self._is_reached:
            normal = self._flat(self._normal(self._read(x)))
            self.is_pressed = (push := (normal / curvature) @ gradient) > 0
            if self.is_pressed:
                slopes[0, self._entries] = gradient - push / ((normal / curvature) @ normal) * normal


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

"""Outcome probabilities as a piecewise Chebyshev series in δ, grown outwards from 0 as far as is asked."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import InvalidChannelError, SolverError
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.threads import quietly

_DEGREE = 32
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_SLOPE = np.vstack([chebyshev.chebder(np.eye(_DEGREE + 1)), np.zeros(_DEGREE + 1)])
_FIRST_STEP = 3.5  # in units of the scale; a qubit's law turns within π
_ROUNDING = 1e-15
_TOLERANCE = 1e-13
_NOISE = 1e-6  # the most, as a share of the law's swing, that passes for an integrator's error
_CLEAR = 1e-3  # an error this far below a swing, or another error, is clearly something else
_CLOSE_UP = 0.02
_SLIVER = 1e-5  # a panel this short, as a share of its distance from 0, holds a jump or a root singularity
_TOWARDS_EDGE = 0.75  # the share of the way to a root singularity over which a series converges
_EDGE_PRECISION = 1e-10
_MOST_HALVINGS = 60
_MOST_FITS = 2000


class _Panel(NamedTuple):
    low: float
    high: float
    series: Array  # (degree, outcome)
    tails: Array  # the size of each outcome's last terms
    middle: float  # the largest term in the upper half
    swings: Array


class Curve:
    """`law` maps an array of δ to rows of probabilities, which change by order one over `scale` or less.

    A side is −1 or 1. `ends` holds how far each side is known, and `edges` where a channel's range stops.
    """

    def __init__(self, law: Callable[[Array], Array], outcomes: int, scale: float) -> None:
        self._law, self.outcomes, self.scale = law, outcomes, scale
        self._panels: list[_Panel] = []
        self._steps = dict.fromkeys((-1, 1), _FIRST_STEP * scale)
        self._swing, self._noise, self._fits = 0.0, _TOLERANCE, 0
        self.ends = dict.fromkeys((-1, 1), 0.0)
        self.edges: dict[int, float] = {}

    def __call__(self, deltas: Array, order: int = 0) -> Array:
        """The probabilities and `order` derivatives, as (derivative, δ, outcome), for δ between `ends`.

        A probability is raised by the error of its series, so it is never 0.
        """
        found = np.empty((order + 1, len(deltas), self.outcomes))
        places = np.searchsorted([panel.high for panel in self._panels[:-1]], deltas)
        for k in np.unique(places):
            low, high, series, tails, *_ = self._panels[k]
            own, half = places == k, (high - low) / 2
            terms = chebyshev.chebvander(((deltas[own] - low) / half - 1).clip(-1, 1), _DEGREE)
            found[0, own] = (terms @ series).clip(0) + tails + _ROUNDING
            for n in range(1, order + 1):
                terms = terms @ _SLOPE / half
                found[n, own] = terms @ series
        return found

    def cover(self, low: float, high: float) -> tuple[float, float]:
        """Grow over [low, high], and return the part of it that is in the channels' range."""
        for side, target in ((-1, min(low, 0.0)), (1, max(high, 0.0))):
            while side * self.ends[side] < side * target and self.grow(side):
                pass
        return max(low, self.ends[-1]), min(high, self.ends[1])

    def grid(self, low: float, high: float) -> Array:
        """Points from `low` to `high`, between neighbours of which the probabilities are nearly straight."""
        points = np.concatenate([np.linspace(p.low, p.high, 2 * _DEGREE + 1) for p in self._panels])
        return np.union1d(points[(points > low) & (points < high)], [low, high])

    def grow(self, side: int) -> bool:
        """Add one panel; False if that side has reached the edge of the range."""
        start = self.ends[side]
        while start != self.edges.get(side):
            stop = start + side * self._steps[side]
            if at_edge := side in self.edges and side * stop >= side * self.edges[side]:
                stop = self.edges[side]
            length = abs(stop - start)
            panel = self._fit(start, stop)
            if panel is None:
                self._find_edge(side, start, stop)
                continue
            tail, swing = panel.tails.max(), max(self._swing, panel.swings.max())
            if tail < _TOLERANCE or length < _SLIVER * abs(start) or self._is_noise(panel, swing):
                panel = panel._replace(tails=panel.tails.clip(0, _NOISE * swing))
                self._panels.insert(len(self._panels) if side > 0 else 0, panel)
                self.ends[side], self._swing = stop, swing
                growth = 8 if panel.middle < _TOLERANCE else 2 if tail < 10 * _ROUNDING else 1
                self._steps[side] = length * growth
                return True
            self._steps[side] = length * (_TOWARDS_EDGE if at_edge else 0.5 if tail < 1e-3 * swing else 0.2)
        return False

    def _is_noise(self, panel: _Panel, swing: float) -> bool:
        """Whether the series has stopped converging at the level of an integrator's error."""
        tail = panel.tails.max()
        if not panel.middle < 10 * tail < 10 * _NOISE * swing:
            return False
        if (panel.tails > np.maximum(self._noise, _CLEAR * panel.swings)).any():
            # A rare outcome that swings fast looks the same, but is smooth from nearby.
            nearby = self._fit(panel.low, panel.low + _CLOSE_UP * (panel.high - panel.low))
            if nearby is None or nearby.tails.max() < _CLEAR * tail:
                return False
            self._noise = 10 * tail
        return True

    def _fit(self, start: float, stop: float) -> _Panel | None:
        self._count_fit(start)
        low, high = sorted((start, stop))
        values = self._probe((low + (high - low) * (1 + _NODES) / 2).clip(low, high))
        if values is None:
            return None
        series = _TO_SERIES @ values
        tails, middle = np.abs(series[-4:]).max(axis=0), np.abs(series[_DEGREE // 2 :]).max()
        return _Panel(low, high, series, tails, middle, np.ptp(values, axis=0))

    def _count_fit(self, delta: float) -> None:
        self._fits += 1
        if self._fits > _MOST_FITS:
            raise SolverError(
                f"The outcome probabilities are too rough to follow beyond δ = {delta:.3g}. Make the channel "
                "a smooth function of θ (tighten an integrator's tolerances), or narrow the prior."
            )
        size = 8 * (_DEGREE + 1) * self.outcomes * (len(self._panels) + 16)
        require_memory(size, "Following the outcome probabilities along δ", "Use fewer outcomes")

    def _probe(self, deltas: Array) -> Array | None:
        """None outside the range. The user did not ask for these δ, so is not warned about them."""
        try:
            with quietly(), np.errstate(all="ignore"):
                values = self._law(deltas)
        except InvalidChannelError:
            return None
        return values if np.isfinite(values).all() else None

    def _find_edge(self, side: int, inside: float, outside: float) -> None:
        if self._probe(np.array([outside])) is not None:  # the range has a gap
            self._steps[side] = abs(outside - inside) * _TOWARDS_EDGE
            return
        for _ in range(_MOST_HALVINGS):
            middle = (inside + outside) / 2
            if self._probe(np.array([middle])) is None:
                outside = middle
            else:
                inside = middle
            if abs(outside - inside) < _EDGE_PRECISION * abs(inside):
                break
        self.edges[side] = inside

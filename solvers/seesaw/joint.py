"""The objective for several parameters: one over the cost of the best locally unbiased observables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtri

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.linalg import dagger
from qmetro_graph._model.weight import asks_for, weight_root, whitening

from .frames import Frame, frame_of
from .holevo import Smoothing, holevo_saddle, sld_saddle
from .objective import ROUNDING, Solved
from .outlets import Outlets, Output
from .presld import RIDGE

_KNOWN = 1e-9
"""Added to the Fisher matrix during the search, so that a protocol which misses a parameter has a slope."""
_LEAST_WEIGHT = 1e-6  # of a root, beside the largest: with less, the search would let a parameter go unseen
_UNSEEN = 1e-13  # of the largest Fisher information: what is left where the search wanted none
_DENSE = Smoothing(1e-5, 1 - 1e-5, 1e-13)
_CHAINED = Smoothing(2e-3, 1 - 1e-5, 1e-13)  # an MPO has a kink wherever its operators commute on average
_ROUGH = Smoothing(5e-2, 1 - 1e-5, 1e-13)  # ten times as fast uphill, to within 2 % of the top
_EXACT = [Smoothing(1e-11, 1 - 10.0**-digits, 1e-26) for digits in (5, 7, 9, 11)]


def _shares(frames: Sequence[Frame], y: Array) -> list[Array]:
    """The observables of each measurement."""
    ends = np.cumsum([len(frame.skew) for frame in frames]).tolist()
    return [own.observables(y[end - len(own.skew) : end]) for own, end in zip(frames, ends, strict=True)]


def _real(rows: Array) -> Array:
    """Real rows with the same Fisher matrix. Their triangular factor keeps digits that D†D would lose."""
    return np.concatenate([rows.real, rows.imag])


def _cost(y: Array, skew: Array, is_holevo: bool) -> float:
    kink = abs(np.linalg.eigvalsh(dagger(y) * skew @ y)).sum() if is_holevo else 0.0
    return float(np.vdot(y, y).real + kink)


@dataclass(frozen=True, eq=False)
class JointCost:
    """`scale` over the cost. Behind POVMs, the SLD cost and the Holevo cost are both the classical one.

    Attributes:
        root: R, of norm 1, where `scale` · R Rᵀ is the weight in the network's units.
    """

    root: Array
    scale: float
    is_holevo: bool
    is_rough: bool = False

    @classmethod
    def of(cls, weight: Array, cost: str, units: Sequence[float]) -> Self:
        root = weight_root(weight) / np.array(units)[:, None]
        size = float(np.linalg.norm(root))
        return cls(root / size, size**2, cost == "holevo" and root.shape[1] > 1)

    @cached_property
    def rough(self) -> Self:
        return replace(self, is_rough=True)

    def cost_of(self, value: float) -> float:
        """In the user's units."""
        return self.scale / value if value > 0 else math.inf

    @cached_property
    def _searched(self) -> Array:
        vectors, sizes, _ = np.linalg.svd(self.root, full_matrices=False)
        return vectors * np.maximum(sizes, _LEAST_WEIGHT)

    def value(self, outlets: Outlets, mpos: float, seed: bool) -> float:
        try:
            with np.errstate(all="ignore"):
                outputs = [outlet.read() for outlet in outlets.each]
                is_finite = all(math.isfinite(abs(own.value.sum() + own.derivative.sum())) for own in outputs)
                return self._value(outlets, outputs, seed) if is_finite else math.nan
        except np.linalg.LinAlgError:
            return math.nan

    def _value(self, outlets: Outlets, outputs: Sequence[Output], seed: bool) -> float:
        frames, p = [frame_of(output, RIDGE) for output in outputs], len(self.root)
        rows = np.concatenate([*(frame.rows for frame in frames), math.sqrt(_KNOWN) * np.eye(p)])
        skew = np.concatenate([*(frame.skew for frame in frames), np.zeros(p)])
        white = dtrtri(np.triu(dgeqrf(_real(rows))[0][:p]))[0]
        rows, root = rows @ white, white.T @ self._searched
        if self.is_holevo and any(output.value.ndim == 2 for output in outputs):  # even where skew = 0
            chained = _ROUGH if self.is_rough else _CHAINED
            smoothing = chained if any(output.is_moments for output in outputs) else _DENSE
            saddle = holevo_saddle(rows, skew, root, smoothing, outlets.hint)
            outlets.hint = saddle.angles if math.isfinite(saddle.cost) else None
        else:
            saddle = sld_saddle(rows, root)
        if not saddle.cost > 0:
            return math.nan
        if seed:
            slope = saddle.factor / saddle.cost / saddle.cost
            omega, multipliers = (
                slope * (np.eye(len(saddle.h)) + saddle.h),
                slope * white @ saddle.multipliers,
            )
            for outlet, frame, x in zip(outlets.each, frames, _shares(frames, saddle.y), strict=True):
                linear = (multipliers @ x.reshape(len(x), -1)).reshape(p, *x.shape[1:])
                outlet.write(frame.square(x, omega), linear)
        return 1 / saddle.cost

    def _best(self, rows: Array, skew: Array, root: Array) -> Array:
        """For D†D = 1: coordinates L with D†L = 1, such that L R has the least Holevo cost.

        A radius near 1 loses digits where ρ is singular, so each is judged by the cost that it attains.
        """
        found, angles = [rows], None
        for smoothing in _EXACT:
            saddle = holevo_saddle(rows, skew, root, smoothing, angles)
            change, angles = (saddle.y - rows @ root) @ np.linalg.pinv(root, 1e-9), saddle.angles
            found.append(rows + change - rows @ (dagger(rows) @ change))
        return min(found, key=lambda own: _cost(own @ root, skew, is_holevo=True))

    def solve(self, outputs: Sequence[Output | float]) -> Solved:
        """Pre-SLDs with Tr(ρ̇_k L_j) = F[k, j]. For the SLD cost, they are the SLDs."""
        frames = [frame_of(output, 0.0) for output in outputs if isinstance(output, Output)]
        rows = np.concatenate([frame.rows for frame in frames])
        skew, seen = np.concatenate([frame.skew for frame in frames]), (abs(rows) ** 2).sum(axis=0)
        rows = rows * (seen > max(_UNSEEN * seen.max(), ROUNDING))
        fisher = (dagger(rows) @ rows).real
        white, kernel = whitening(fisher)
        if asks_for(self.root @ self.root.T, kernel):
            return Solved([*_shares(frames, rows)], 0.0, fisher)
        white = white @ np.linalg.inv(np.linalg.qr(_real(rows) @ white, mode="r"))
        slds, root = rows @ white, white.T @ self.root
        best = self._best(slds, skew, root) if self.is_holevo and skew.any() else slds
        parts = _shares(frames, rows + (best - slds) @ white.T @ fisher)
        return Solved([*parts], 1 / _cost(best @ root, skew, self.is_holevo), fisher)

    def stake(self, value: float) -> float:
        return abs(value)

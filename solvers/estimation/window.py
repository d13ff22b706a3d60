"""The window of δ around 0 in which the law of the outcomes keeps moving away from that at 0."""

import numpy as np

from qmetro_graph._model.arrays import Array

from .curve import Curve

_NEAR_ZERO = np.geomspace(1e-8, 0.1, 120)  # a dark fringe of probability p turns the law at √p of the scale
_DIP = 1e-8  # the least fall in the distance that is no rounding
_SETTLED = 1e-4  # the gain in distance, as δ doubles, of a law that has reached its limit
_ZOOMS = 8


def _distances(curve: Curve, deltas: Array) -> Array:
    """‖√p(δ) − √p(0)‖."""
    roots = np.sqrt(curve(np.append(deltas, 0.0))[0])
    return np.linalg.norm(roots[:-1] - roots[-1], axis=1)


def _peak(curve: Curve, deltas: Array, best: int) -> float:
    for _ in range(_ZOOMS):
        deltas = np.linspace(deltas[max(best - 1, 0)], deltas[min(best + 1, len(deltas) - 1)], 17)
        best = int(_distances(curve, deltas).argmax())
    return float(deltas[best])


def window_end(curve: Curve, side: int) -> float:
    """Where the law turns back, settles or leaves the channels' range."""
    if curve.ends[side] == 0 and not curve.grow(side):
        return 0.0
    sizes = np.sort(np.abs(curve.grid(*sorted((0.0, curve.ends[side])))))
    deltas = side * np.union1d(sizes, _NEAR_ZERO * min(curve.scale, sizes[-1]))
    distances = _distances(curve, deltas)
    while True:
        falls = np.flatnonzero(distances < np.maximum.accumulate(distances) - _DIP)
        if len(falls):
            return _peak(curve, deltas, int(distances[: falls[0]].argmax()))
        halfway = np.interp(side * deltas / 2, side * deltas, distances)
        settled = np.flatnonzero((distances - halfway < _SETTLED * distances) & (halfway > _DIP / _SETTLED))
        if len(settled):
            return float(deltas[settled[0]])
        if not curve.grow(side):
            return float(deltas[-1])
        more = curve.grid(*sorted((deltas[-1], curve.ends[side])))[::side][1:]
        deltas, distances = np.append(deltas, more), np.append(distances, _distances(curve, more))

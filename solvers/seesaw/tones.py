"""The frequencies at which the equations of driven steps oscillate."""

import math
from collections.abc import Sequence

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler.drives import Drive

from .tuning import TUNING as T

_PADDING = 4  # places a peak to an eighth of its width
_BAND = 4  # samples in the shortest period; any faster, and their uneven spacing shows


def tones_of(drives: Sequence[Drive]) -> Array:
    """The angular frequencies of the highest peaks in the spectrum of what depends on time."""
    samples = [own.samples for own in dict.fromkeys(drives) if not own.is_steady]
    if not samples:
        return np.zeros(0)
    times, weights = map(np.concatenate, zip(*samples, strict=True))
    signal, edges = np.histogram(times, len(times), weights=weights)
    count = _PADDING * len(times)
    heights = np.abs(np.fft.rfft(signal, count))[: count // _BAND]
    inner = heights[1:-1]
    peaks = 1 + np.flatnonzero(
        (inner > heights[:-2]) & (inner >= heights[2:]) & (inner > T.faintest_tone * heights.max())
    )
    return 2 * math.pi / (count * (edges[1] - edges[0])) * peaks[np.argsort(-heights[peaks])[: T.tones]]

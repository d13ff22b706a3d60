"""The frequencies at which the equations of driven steps oscillate."""

import math
from collections.abc import Sequence

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler.drives import Drive

SLICE_TONE = 3.2  # radians of a tone in one slice, beyond which a resonance is lost from sight
_TONES = 4  # peaks of the spectrum
_FAINTEST = 0.25  # of the highest; the side lobes of a plain tone have 0.22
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
        (inner > heights[:-2]) & (inner >= heights[2:]) & (inner > _FAINTEST * heights.max())
    )
    return 2 * math.pi / (count * (edges[1] - edges[0])) * peaks[np.argsort(-heights[peaks])[:_TONES]]

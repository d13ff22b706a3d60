"""A start for driven steps: the best of many constant drives.

A drive that turns the probe at the signal's frequency gathers phase throughout. That peak is only 2π/T wide
for a whole duration T, so random amplitudes miss it, and no slope leads there.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qmetro_graph.compiler.drives import Drive

from .machine import Machine, Values
from .tones import tones_of
from .tuning import TUNING as T


def _trials(drives: Sequence[Drive]) -> Iterator[tuple[int, float]]:
    """The number of a drive, and the angular frequency at which it is to turn the probe.

    These are the signal's own, and a grid that reaches past them by what H may add or take away.
    """
    tones, spacing = tones_of(drives), math.pi / sum(own.duration for own in drives)
    reach = tones.max(initial=0.0) + max(own.drift for own in drives) + T.screened_margin * spacing
    count = max(len(own.rates) for own in drives)
    for k in range(count):
        ends = np.array([own.box[:, k] * own.rates[k] / own.duration for own in drives if k < len(own.rates)])
        low, high = np.clip([-reach, reach], ends.min(), ends.max())
        grid = np.linspace(low, high, min(1 + math.ceil((high - low) / spacing), T.screened_drives // count))
        yield from ((k, own) for own in np.unique(np.r_[grid, tones, -tones].clip(low, high)).tolist())


def screened(machine: Machine, values: Values, rng: np.random.Generator) -> Values:
    """The values, with the constant drive that serves them best, shaken off any saddle."""
    sites = machine.routine.network.sites
    drives = {i: site.dial for i, site in enumerate(sites) if isinstance(site.dial, Drive)}
    units = {own: np.diag(own.duration / own.rates) for own in drives.values()}

    def driven(k: int, frequency: float) -> Values:
        made = {own: (frequency * unit[k % len(unit)]).clip(*own.box) for own, unit in units.items()}
        return values | {i: made[own] for i, own in drives.items()}

    def merit(trial: tuple[int, float]) -> float:
        value = machine.value(machine.pack(driven(*trial)))
        return value if math.isfinite(value) else -math.inf

    machine.set_noise(0.0)
    best = driven(*max(_trials([*drives.values()]), key=merit))
    size = T.screened_shake / math.sqrt(len(drives))
    return best | {
        i: best[i] + size / own.rates * rng.standard_normal(len(own.rates)) for i, own in drives.items()
    }

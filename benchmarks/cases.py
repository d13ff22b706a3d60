"""The problems that are measured. The peer's interpreter imports this file too, so it needs no library."""

from dataclasses import dataclass
from typing import NamedTuple

P = 0.75  # of every channel
C = -0.75  # the correlation of correlated dephasing
SHOTS, WIDTH, POINTS = 1000, 0.5, 16  # repetitions; of a normal prior; of a register, or a hidden chain

DEPHASING, DAMPING, CORRELATED = "par_dephasing", "par_amp_damping", "correlated_dephasing"
UNSPLIT = "unsplit_dephasing"


@dataclass(frozen=True)
class Case:
    """One call. `sizes` is (ancilla), (ancilla, MPS bond, MPO bond), or (block size) for a correlated bound.

    `variant` is "shuffled", a kind of control, one of those in `RANGE_ROWS`, or empty.
    """

    call: str
    channel: str
    n: int
    sizes: tuple[int, ...] = ()
    variant: str = ""

    def __str__(self) -> str:
        sizes = f"({', '.join(map(str, self.sizes))})" if self.sizes else ""
        return ", ".join(filter(None, (self.call, self.channel, f"n = {self.n}", sizes, self.variant)))


class Known(NamedTuple):
    """What one earlier run of the peer attained, and the most that any run of any program has."""

    peer: float
    best: float


PEER_ROWS = {
    Case("adaptive", DEPHASING, 3, (2,)): Known(0.70439, 0.70439),
    Case("adaptive", DEPHASING, 10, (2,)): Known(1.6144, 1.6144),
    Case("adaptive", DAMPING, 10, (2,)): Known(39.23, 40.334),
    Case("adaptive", CORRELATED, 10, (2,)): Known(24.983, 25.153),
    Case("adaptive", DAMPING, 30, (2,)): Known(38.17, 120.19),
    Case("parallel", DEPHASING, 10, (2, 2, 4)): Known(2.7183, 2.7241),
    Case("parallel", DAMPING, 10, (2, 2, 4)): Known(22.58, 23.8),
    Case("parallel", CORRELATED, 10, (2, 2, 4)): Known(22.32, 22.679),
    Case("parallel", DEPHASING, 30, (2, 2, 4)): Known(8.468, 8.5275),
    Case("parallel", DAMPING, 30, (2, 2, 4)): Known(65.23, 76.09),
    Case("collisional", DEPHASING, 10, (2, 2, 4)): Known(2.6923, 2.7436),
    Case("collisional", DAMPING, 10, (2, 2, 4)): Known(27.098, 32.672),
}

# The most that any run of any program, ours included, has attained.
LONG_ROWS = {
    Case("adaptive", DEPHASING, 100, (2,)): 12.5484,
    Case("adaptive", DEPHASING, 1000, (2,)): 122.88,
    Case("adaptive", DEPHASING, 10, (4,)): 2.5708,
    Case("adaptive", DEPHASING, 100, (4,)): 22.8261,
    Case("adaptive", DEPHASING, 1000, (4,)): 226.6,
    Case("adaptive", DAMPING, 100, (2,)): 344.212,
    Case("adaptive", DAMPING, 1000, (2,)): 3058.25,
    Case("adaptive", DAMPING, 10, (4,)): 44.6283,
    Case("adaptive", DAMPING, 100, (4,)): 857.847,
    Case("adaptive", DAMPING, 1000, (4,)): 10714.3,
    Case("adaptive", "per_dephasing", 100, (2,)): 2627.55,
    Case("adaptive", "per_dephasing", 1000, (2,)): 251129.0,
    Case("parallel", DEPHASING, 100, (1, 4, 4)): 30.3196,
    Case("parallel", DEPHASING, 1000, (1, 4, 4)): 318.97,
    Case("parallel", DAMPING, 100, (1, 4, 4)): 332.7,
}

# How many times faster than the peer each has to be.
EXACT_ROWS = {
    Case("exact parallel", DAMPING, 4): 20,
    Case("exact adaptive", DAMPING, 4): 20,
    Case("adaptive bound", DAMPING, 100): 20,
    Case("correlated bound", UNSPLIT, 9, (3,)): 5,
}

REACH_ROWS = (
    Case("exact parallel", DAMPING, 7),
    Case("exact adaptive", DAMPING, 5),
    Case("parallel bound", DAMPING, 1000),
    Case("adaptive bound", DAMPING, 1000),
    Case("superposition bound", DAMPING, 1000),
    Case("correlated bound", CORRELATED, 1000, (1,)),
)

# Each is followed over n, for the growth table and the plot.
FAMILIES = (
    Case("adaptive", DAMPING, 10, (2,)),
    Case("parallel", DEPHASING, 10, (2, 2, 4)),
    Case("collisional", DEPHASING, 10, (2, 2, 4)),
)

LARGE_ROWS = (
    Case("adaptive", DAMPING, 10, (8,)),
    Case("parallel", DAMPING, 20, (2, 8, 16)),
)

RANGE_ROWS = (
    Case("adaptive", DAMPING, 10, (2,), "shots"),
    Case("adaptive", DAMPING, 20, (2,), "prior"),
    Case("adaptive", DAMPING, 20, (2,), "points"),
    Case("parallel", DAMPING, 20, (2, 2, 4), "points"),
    Case("adaptive", DAMPING, 20, (2,), "hidden states"),
    Case("parallel", DAMPING, 20, (2, 2, 4), "hidden states"),
)

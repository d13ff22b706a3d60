"""The problems that are measured. The peer's interpreter imports this file too, so it needs no library."""

import math
from dataclasses import dataclass
from typing import NamedTuple

P = 0.75  # of every qubit channel whose case names no other
C = -0.75  # the correlation of correlated dephasing
SHOTS, WIDTH, POINTS = 1000, 0.5, 16  # repetitions; of a normal prior; of a register, or a hidden chain

DEPHASING, DAMPING, CORRELATED = "par_dephasing", "par_amp_damping", "correlated_dephasing"
UNSPLIT, ERASURE, LOSS = "unsplit_dephasing", "erasure", "photon_loss"
FIVE_STATES, PHASE_NOISE = "five hidden rotations", "Gaussian phase"
FIELD = "damped field"  # three components, after amplitude damping
OSCILLATOR, DENSE = "damped oscillator", "20 dense Kraus operators"
SEE_SAWS = ("single", "adaptive", "parallel", "collisional")

ETA = 0.8  # of photon loss
ROUGH = 1e-2  # the tolerance beside TNQMetro
OLD_SIZES = (1, 4, 4)  # what the first release gets in place of "auto"


@dataclass(frozen=True)
class Case:
    """One call. `sizes` is (ancilla), (ancilla, MPS bond, MPO bond), or (block size) for a correlated bound.

    If `call` is "problem", `channel` is a name in problems.py.

    `variant` is "shuffled", a kind of control, a cost, "built in", "one start", "scan", one of those in
    `RANGE_ROWS`, or empty. For bonds that choose themselves it is "auto", or "auto, rough" for `ROUGH`.
    """

    call: str
    channel: str
    n: int
    sizes: tuple[int, ...] = ()
    variant: str = ""
    levels: int = 0
    p: float = P

    def __str__(self) -> str:
        if self.call == "problem":
            return self.channel
        sizes = f"({', '.join(map(str, self.sizes))})" if self.sizes else ""
        channel = self.channel if self.p == P else f"{self.channel}({self.p})"
        levels = f"cutoff {self.levels - 1}" if self.channel == LOSS else f"{self.levels} levels"
        size = levels if self.levels else "" if self.call == "asymptotic bound" else f"n = {self.n}"
        return ", ".join(filter(None, (self.call, channel, size, sizes, self.variant)))


class Known(NamedTuple):
    """What one earlier run of the peer attained, and the most that any run of any program has."""

    peer: float
    best: float


PEER_ROWS = {
    Case("adaptive", DEPHASING, 3, (2,)): Known(0.70439, 0.70439),
    Case("adaptive", DEPHASING, 10, (2,)): Known(1.6144, 1.6145),
    Case("adaptive", DAMPING, 10, (2,)): Known(39.23, 40.336),
    Case("adaptive", CORRELATED, 10, (2,)): Known(24.983, 25.153),
    Case("adaptive", DAMPING, 30, (2,)): Known(38.17, 120.37),
    Case("parallel", DEPHASING, 10, (2, 2, 4)): Known(2.7183, 2.7241),
    Case("parallel", DAMPING, 10, (2, 2, 4)): Known(22.58, 24.0),
    Case("parallel", CORRELATED, 10, (2, 2, 4)): Known(22.32, 22.679),
    Case("parallel", DEPHASING, 30, (2, 2, 4)): Known(8.468, 8.5275),
    Case("parallel", DAMPING, 30, (2, 2, 4)): Known(65.23, 76.37),
    Case("collisional", DEPHASING, 10, (2, 2, 4)): Known(2.6923, 2.7466),
    Case("collisional", DAMPING, 10, (2, 2, 4)): Known(27.098, 33.04),
}

# The most that any run of any program, ours included, has attained.
LONG_ROWS = {
    Case("adaptive", DEPHASING, 100, (2,)): 12.5484,
    Case("adaptive", DEPHASING, 1000, (2,)): 122.909,
    Case("adaptive", DEPHASING, 10, (4,)): 2.5708,
    Case("adaptive", DEPHASING, 100, (4,)): 22.8261,
    Case("adaptive", DEPHASING, 1000, (4,)): 226.618,
    Case("adaptive", DAMPING, 100, (2,)): 345.237,
    Case("adaptive", DAMPING, 1000, (2,)): 3058.25,
    Case("adaptive", DAMPING, 10, (4,)): 44.6283,
    Case("adaptive", DAMPING, 100, (4,)): 857.847,
    Case("adaptive", DAMPING, 1000, (4,)): 10714.3,
    Case("adaptive", "per_dephasing", 100, (2,)): 2631.15,
    Case("adaptive", "per_dephasing", 1000, (2,)): 251194.0,
    Case("parallel", DEPHASING, 100, (1, 4, 4)): 30.3218,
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

REACH_SECONDS = {  # the rows whose target is not a minute
    **{
        Case(f"exact {kind}", DAMPING, n): seconds
        for n, seconds in ((2, 1), (3, 120))
        for kind in ("switch", "superposition", "indefinite")
    },
    Case("three bounds at 60 n", DAMPING, 10**6): 10,
}
REACH_ROWS = (
    Case("exact parallel", DAMPING, 7),
    Case("exact adaptive", DAMPING, 5),
    *(
        Case(f"least {kind} cost", FIELD, 3, (), cost)
        for kind in ("parallel", "adaptive")
        for cost in ("sld", "holevo", "nagaoka-hayashi")
    ),
    *REACH_SECONDS,
    Case("parallel bound", DAMPING, 1000),
    Case("adaptive bound", DAMPING, 1000),
    Case("superposition bound", DAMPING, 1000),
    Case("correlated bound", CORRELATED, 1000, (1,)),
    Case("asymptotic bound", FIVE_STATES, 1, (2,)),
    Case("asymptotic bound", FIVE_STATES, 1, (3,)),
    Case("bound per qubit with noise between neighbours", PHASE_NOISE, 30),
)

# Each is followed over n, for the growth table and the plot.
FAMILIES = (
    Case("adaptive", DAMPING, 10, (2,)),
    Case("parallel", DEPHASING, 10, (2, 2, 4)),
    Case("collisional", DEPHASING, 10, (2, 2, 4)),
)


class Goal(NamedTuple):
    """The range of a right value, the seconds that it may take, and the `max_time` of the first release."""

    least: float
    most: float
    seconds: float
    old_seconds: float | None = None


# By cutoff: the most that is known without an ancilla, and the optimum with one.
_LOSS = {30: (154.418, 154.42727), 60: (372.874, 372.93778), 100: (701.479, 701.51383)}
_COHERENT = 16 * math.exp(-0.1)

LEVEL_ROWS = {
    **{
        Case("single", LOSS, 1, (), variant, cutoff + 1): Goal(0.999 * alone, best * (1 + 1e-7), 10, 30)
        for cutoff, (alone, best) in _LOSS.items()
        for variant in ("built in", "")
    },
    **{
        Case("single bound", LOSS, 1, levels=cutoff + 1): Goal(best * (1 - 1e-7), best * (1 + 1e-6), 10)
        for cutoff, (_, best) in _LOSS.items()
    },
    **{
        Case("coherent state", OSCILLATOR, 1, levels=levels): Goal(
            _COHERENT * (1 - 1e-6), _COHERENT * (1 + 1e-6), 2, 30
        )
        for levels in (40, 100)
    },
}

AUTO_ROWS = {
    Case("parallel", DEPHASING, 100, (1,), "auto"): Goal(30.37, math.inf, 10, 30),
    Case("parallel", ERASURE, 100, (1,), "auto", p=0.9): Goal(0.998 * 571.2, math.inf, 30, 30),
    Case("parallel", ERASURE, 200, (1,), "auto", p=0.9): Goal(0.995 * 1273.8, math.inf, 120, 60),
}

TNQMETRO_ROWS = (
    Case("parallel", DEPHASING, 100, (1,), "auto, rough"),
    Case("parallel", DAMPING, 100, (1,), "auto, rough", p=0.5),
)

# The most seconds for a sweep, and how many times faster than the first release it has to be.
SWEEP_ROWS = {
    Case("parallel", DAMPING, 100, (1, 16, 3)): (0.1, 1),
    Case("adaptive", DAMPING, 20, (8,)): (math.inf, 3),
}

RATE_ROWS = (
    Case("adaptive", DAMPING, 20, (8,)),
    Case("parallel", DAMPING, 100, (1, 16, 3)),
    Case("parallel", DAMPING, 100, (1, 32, 4)),
    Case("parallel", DAMPING, 20, (2, 8, 16)),
    Case("single", LOSS, 1, levels=101),
    Case("single", DENSE, 1, levels=60),
)

RANGE_ROWS = (
    Case("adaptive", DAMPING, 10, (2,), "shots"),
    Case("adaptive", DAMPING, 20, (2,), "prior"),
    Case("adaptive", DAMPING, 20, (2,), "points"),
    Case("parallel", DAMPING, 20, (2, 2, 4), "points"),
    Case("adaptive", DAMPING, 20, (2,), "hidden states"),
    Case("parallel", DAMPING, 20, (2, 2, 4), "hidden states"),
)

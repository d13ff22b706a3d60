"""The tables for several parameters."""

import math
from dataclasses import replace

from .bench import Bench, megabytes
from .cases import FIELD, Case
from .table import Table, number, verdict

_PARAMETERS = 3
_CALLS = (Case("adaptive", FIELD, 100, (2,)), Case("parallel", FIELD, 100, (1,), "auto"))
_CHAINS = (_CALLS[0], Case("parallel", FIELD, 100, (1, 2, 8)))
_DENSE = (_CALLS[0], Case("adaptive", FIELD, 20, (4,)), Case("parallel", FIELD, 6, (1,)))


def calls(bench: Bench) -> Table:
    table = Table(
        "Three parameters",
        "The Holevo cost of a field's three components, after amplitude damping. Medians over the seeds.",
        ("case", "cost", "seconds", "MB", "target"),
        "Targets: 120 s and 1 GB.",
    )
    for case in [replace(_CALLS[0], n=10)] if bench.quick else _CALLS:
        ours = bench.ours(case, bench.long_seeds)
        seconds, peak = bench.seconds(ours), megabytes(ours)
        met = verdict((ours,), seconds, time=seconds <= 120, memory=peak < 1000)
        table.add(case, number(ours.median("value"), 5), number(seconds), number(peak), met)
    return table


def sweeps(bench: Bench) -> Table:
    table = Table(
        "A sweep for three parameters",
        "The two sweeps of a row take turns in one process.",
        ("case", "beside", "ms", "the other's ms", "ratio", "target"),
        f"Targets: 12 times a tenth of the uses, and {_PARAMETERS + 1} times one parameter.",
    )
    for rows, measure, other, limit in (
        (_CHAINS, "sweep", "n = 10", 12),
        (_DENSE, "parameters", "one parameter", _PARAMETERS + 1),
    ):
        for case in bench.choose(rows, lambda case: case == _CALLS[0]):
            ours = bench.ours(case, measure=measure)
            own, short = (1e3 * ours.median(key) for key in ("value", "short"))
            ratio = own / short if short else math.nan
            met = verdict((ours,), ratio, time=ratio <= limit)
            table.add(case, other, number(own), number(short), number(ratio), met)
    return table

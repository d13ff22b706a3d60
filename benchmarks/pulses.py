"""The table for pulses."""

from .bench import Bench
from .cases import Case
from .table import Table, number, verdict

ECHO, ROTATING, STEADY = "oscillating field", "rotating field", "steady field"
_STEPS, _SECONDS = 200, 10


def calls(bench: Bench) -> Table:
    table = Table(
        "Pulses",
        f"A qubit over {_STEPS} steps, from its operators to the result. The oscillating field has dephasing "
        "and two limited drives, the steady one damping and three free ones. The rotating field has no "
        "noise, and its QFI tends to 81. Medians over the seeds.",
        ("case", "QFI", "seconds", "target"),
        f"Target: {_SECONDS} s.",
    )
    for field in (ECHO,) if bench.quick else (ECHO, ROTATING, STEADY):
        ours = bench.ours(case := Case("pulse", field, _STEPS), bench.long_seeds)
        met = verdict((ours,), seconds := bench.seconds(ours), time=seconds <= _SECONDS)
        table.add(case, number(ours.median("value"), 5), number(seconds), met)
    return table

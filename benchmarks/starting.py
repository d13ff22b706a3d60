"""The tables for how soon a call starts, and for what a second core gains."""

from .bench import SAME_SPEED, Bench
from .cases import DAMPING, DEPHASING, Case
from .peer import RELEASED
from .runner import Job
from .table import Table, number, verdict

_README = Case("adaptive", DAMPING, 10, (2,))
_CORE_ROWS = (
    Case("adaptive", DEPHASING, 3, (2,)),
    _README,
    Case("adaptive", DAMPING, 10, (4,)),
    Case("adaptive", DAMPING, 100, (2,)),
    Case("collisional", DEPHASING, 100, (2, 2, 4)),
    Case("parallel", DAMPING, 100, (1, 16, 3), variant="one start"),
    Case("adaptive", DAMPING, 30, (2,), variant="scan"),
)


def first_call(bench: Bench) -> Table:
    table = Table(
        "The first call",
        "A new process imports the package, optimises the README's protocol and bounds it. In the other "
        "tables, every process has made a small call before.",
        ("Numba's cache", f"{RELEASED[:7]} s", "our s", "time ratio", "target"),
        f"Targets: with an empty cache a third of the time, and with a filled one within {SAME_SPEED} times.",
    )
    for measure, label, most in [("cached", "filled", SAME_SPEED), ("cold", "empty", 1 / 3)][
        : 2 - bench.quick
    ]:
        ours, old = (bench.get(Job(_README, side, measure, row=measure)) for side in ("ours", "released"))
        seconds = bench.seconds(old), bench.seconds(ours)
        ratio = seconds[1] / seconds[0]
        table.add(label, *map(number, (*seconds, ratio)), verdict((ours, old), ratio, time=ratio <= most))
    return table


def cores(bench: Bench) -> Table:
    table = Table(
        "Two cores",
        "`workers=1` and `workers=2` take turns in one process. The scan has four points.",
        ("case", "one core, s", "two, s", "times faster", "target"),
        f"Targets: equal values; 1.6 times faster above a second, and within {SAME_SPEED} times below.",
    )
    for case in bench.choose(_CORE_ROWS, lambda case: case.n <= 10 and case.sizes == (2,)):
        ours = bench.ours(case, bench.long_seeds, "cores")
        one, two = ours.median("alone"), ours.median("wall")
        is_fast = one / two >= (1.6 if one > 1 else 1 / SAME_SPEED)
        met = verdict((ours,), two, time=is_fast, value=all(ours.column("same")))
        table.add(case, *map(number, (one, two, one / two)), met)
    return table

"""The tables for large tensors, and for what is measured in turns with the first release or with TNQMetro."""

import math
import statistics
from dataclasses import replace

from . import cases
from .bench import SAME_SPEED, Bench, megabytes
from .cases import Case
from .peer import RELEASED
from .runner import Job, Record
from .table import Table, number, verdict

_OLD = RELEASED[:7]
_OLD_TIMEOUT = 30  # seconds for a call of the first release, beyond its `max_time`


def _in_turns(
    bench: Bench, case: Case, old: Case, seeds: int, max_time: float | None = None, measure: str = "turn"
) -> tuple[Record, Record]:
    """Our record of `case`, and the first release's of `old`. Only that one is given `max_time`."""
    row = f"{measure}: {old}"
    return (
        bench.get(Job(case, "ours", measure, seeds, bench.timeout, row=row)),
        bench.get(Job(old, "released", measure, seeds, _OLD_TIMEOUT + (max_time or 0), max_time, row)),
    )


def _beside(bench: Bench, ours: Record, old: Record, max_time: float | None) -> tuple[str, str, str]:
    """The other side's value and seconds, and how many times faster we are."""
    if old.error and not old.timed_out_after:
        return "refused" if old.error.startswith("TooLargeError") else "failed", "–", "–"
    ratio, at_least = bench.speed_up(ours, old)
    if max_time and old.median("wall") >= max_time:
        at_least = "> "
    value = "no answer" if old.timed_out_after else number(old.median("value"), 7)
    return value, at_least + number(old.timed_out_after or bench.seconds(old)), at_least + number(ratio)


def _goals(bench: Bench, table: Table, goals: dict[Case, cases.Goal], quick: bool) -> Table:
    for case in bench.choose(goals, lambda case: quick and 0 < case.levels < 40):
        goal = goals[case]
        old_case = replace(case, variant="", sizes=cases.OLD_SIZES if case.variant == "auto" else case.sizes)
        ours, old = _in_turns(bench, case, old_case, bench.long_seeds, goal.old_seconds)
        value, seconds, peak = ours.median("value"), bench.seconds(ours), megabytes(ours)
        old_value, old_seconds, ratio = _beside(bench, ours, old, goal.old_seconds)
        good = goal.least <= value <= goal.most
        met = verdict((ours,), value, value=good, time=seconds <= goal.seconds, memory=peak < 1000)
        needed = f"{goal.least:.7g} in {goal.seconds:g} s"
        figures = old_value, number(value, 7), old_seconds, number(seconds), ratio
        table.add(case, *figures, number(megabytes(old)), number(peak), needed, met)
    return table


_GOAL_HEADER = (
    "case",
    f"{_OLD} value",
    "our value",
    f"{_OLD} s",
    "our s",
    "times faster",
    f"{_OLD} MB",
    "our MB",
    "needed",
    "target",
)
_STOPPED = '">" marks a call that was stopped.'


def levels(bench: Bench) -> Table:
    table = Table(
        "Many levels beside the first release",
        f"Photon loss has η = {cases.ETA}, and is given as plain Kraus arrays unless it is built in. The "
        "oscillator's row builds the channel with `from_lindblad`, and finds the QFI of a coherent state "
        f"through it. {_STOPPED}",
        _GOAL_HEADER,
        "Targets: the value and time that are needed, and 1 GB.",
    )
    return _goals(bench, table, cases.LEVEL_ROWS, quick=True)


def auto(bench: Bench) -> Table:
    table = Table(
        "Bonds that choose themselves, beside the first release",
        f"{_OLD} cannot choose, and is given the sizes {cases.OLD_SIZES}. {_STOPPED}",
        _GOAL_HEADER,
        "Targets: the value and time that are needed, and 1 GB.",
    )
    return _goals(bench, table, cases.AUTO_ROWS, quick=False)


def sweeps(bench: Bench) -> Table:
    table = Table(
        "A sweep beside the first release",
        "Each repeats its third sweep from the same random start; the QFI is where that sweep begins.",
        ("case", f"{_OLD} QFI", "our QFI", f"{_OLD} ms", "our ms", "times faster", "needed", "target"),
    )
    for case in bench.choose(cases.SWEEP_ROWS, lambda case: case.call == "adaptive"):
        (most, times), (ours, old) = cases.SWEEP_ROWS[case], _in_turns(bench, case, case, 3, 60, "sweeps")
        seconds, old_seconds = ours.median("seconds"), old.median("seconds")
        ratio = old_seconds / seconds
        table.add(
            case,
            *(number(record.median("value"), 5) for record in (old, ours)),
            *map(number, (1e3 * old_seconds, 1e3 * seconds, ratio)),
            f"{1e3 * most:g} ms" if math.isfinite(most) else f"{times} times",
            verdict((ours,), ratio, time=seconds <= most and ratio >= times),
        )
    return table


def tnqmetro(bench: Bench) -> Table:
    table = Table(
        "Bonds that choose themselves, beside TNQMetro",
        f"Ours has `tol={cases.ROUGH}`, and TNQMetro `imprecision={cases.ROUGH}`.",
        ("case", "TNQMetro QFI", "our QFI", "TNQMetro s", "our s", "times faster", "target"),
        "Targets: 10 times faster, and 99.9 % of its value.",
    )
    for case in bench.choose(cases.TNQMETRO_ROWS, lambda case: False):
        ours, other = (
            bench.get(Job(case, side, "turn", bench.long_seeds, timeout, row=str(case)))
            for side, timeout in (("ours", bench.timeout), ("tnqmetro", bench.peer_timeout))
        )
        (value, seconds, shown), (ratio, _) = _beside(bench, ours, other, None), bench.speed_up(ours, other)
        good = not ours.median("value") < 0.999 * other.median("value")
        met = verdict((ours,), ratio, time=ratio >= 10, value=good)
        table.add(
            case, value, number(ours.median("value"), 7), seconds, number(bench.seconds(ours)), shown, met
        )
    return table


def no_slower(bench: Bench) -> Table:
    table = Table(
        "Small tensors beside the first release",
        "The see-saw's rows beside QMetro++. Medians over the seeds, with which the two take turns.",
        ("case", f"{_OLD} QFI", "our QFI", f"{_OLD} s", "our s", "time ratio", "target"),
        f"Targets: a time within {SAME_SPEED} times, and 99.9 % of the value. For the mean: no slower.",
    )
    ratios = []
    for case in bench.choose(cases.PEER_ROWS, lambda c: c.n == 3 or (c.n == 10 and c.call == "parallel")):
        pair = ours, old = _in_turns(bench, case, case, min(bench.seeds, 5))
        values, seconds = [own.median("value") for own in pair], [bench.seconds(own) for own in pair]
        ratios.append(ratio := seconds[0] / seconds[1])
        met = verdict((ours,), ratio, time=ratio <= SAME_SPEED, value=values[0] >= 0.999 * values[1])
        table.add(case, *(number(v, 5) for v in values[::-1]), *map(number, (*seconds[::-1], ratio)), met)
    mean = math.exp(statistics.fmean(map(math.log, ratios)))
    label = f"geometric mean of {len(ratios)} rows"
    table.add(label, "", "", "", "", number(mean), verdict((), mean, time=mean <= 1))
    return table


def rate(bench: Bench) -> Table:
    table = Table(
        "Useful operations over the dgemm rate",
        "Operations are twice the real multiplications in a sweep's matrix products and factorisations. "
        "Sweeps take turns with a product of 1024 × 1024 matrices in one process.",
        ("case", "sweep, ms", "GFLOP/s", "dgemm GFLOP/s", "share, %", "target"),
        "Target: a third.",
    )
    for case in bench.choose(cases.RATE_ROWS, lambda case: case.n <= 20):
        ours = bench.ours(case, 5, "rate")
        share = ours.median("value")
        figures = 1e3 * ours.median("seconds"), ours.median("rate") / 1e9, ours.median("dgemm") / 1e9
        table.add(case, *map(number, (*figures, 100 * share)), verdict((ours,), share, share=share >= 1 / 3))
    return table

"""The benchmark's tables and their targets. Those for large tensors are in `large.py`."""

import math
import statistics
from collections.abc import Callable, Iterable
from dataclasses import replace

from . import cases, finding, large, pulses, several, starting
from .bench import SAME_SPEED, Bench, megabytes
from .cases import Case
from .runner import Record
from .table import Table, number, verdict

SHORT, LONG = 100, 1000


def _nine_in_ten(record: Record, good: Iterable[bool]) -> tuple[str, bool]:
    """A seed that gave no answer counts as bad."""
    count = sum(good)
    return f"{count}/{record.seeds}" if record.seeds else "–", 10 * count >= 9 * record.seeds


def _reaching(record: Record, floor: float) -> tuple[str, bool]:
    return _nine_in_ten(record, (value >= floor for value in record.column("value")))


def _without_n(case: Case) -> str:
    return str(case).replace(f", n = {case.n}", "")


def see_saw(bench: Bench) -> Table:
    table = Table(
        "The see-saw beside QMetro++",
        "Ours is the median over the seeds, with the slowest seed in brackets; the peer ran once. "
        '"≥ peer" counts the seeds that reach 99.9 % of the peer\'s value, the higher of two runs.',
        (
            "case",
            "peer QFI",
            "our QFI",
            "peer s",
            "our s",
            "times faster",
            "MB",
            "≥ peer",
            "≥ best",
            "target",
        ),
        "Targets, for nine seeds of ten: 10 times faster, ≥ peer, and 99 % of the best known. For the mean: "
        "100 times faster.",
    )
    ratios = []
    for case in bench.choose(cases.PEER_ROWS, lambda c: c.n == 3 or (c.n == 10 and c.call == "parallel")):
        known, ours, peer = cases.PEER_ROWS[case], bench.ours(case, bench.seeds), bench.peer(case)
        ratio, at_least = bench.speed_up(ours, peer)
        ratios.append(ratio)
        peer_seconds = peer.timed_out_after or bench.seconds(peer)
        _, fast = _nine_in_ten(ours, (peer_seconds >= 10 * seconds for seconds in ours.column(bench.clock)))
        near_peer, as_good = _reaching(ours, 0.999 * max([known.peer, *peer.column("value")]))
        near_best, good = _reaching(ours, 0.99 * known.best)
        slowest = max(ours.column(bench.clock), default=math.nan)
        table.add(
            case,
            number(peer.median("value"), 5),
            number(ours.median("value"), 5),
            at_least + number(peer_seconds),
            f"{number(bench.seconds(ours))} ({number(slowest)})",
            at_least + number(ratio),
            number(megabytes(ours)),
            near_peer,
            near_best,
            verdict((ours,), ratio, time=fast, value=as_good and good),
        )
    mean = math.exp(statistics.fmean(map(math.log, ratios)))
    label = f"geometric mean of {len(ratios)} rows"
    table.add(label, "", "", "", "", number(mean), "", "", "", verdict((), mean, time=mean >= 100))
    return table


def exact(bench: Bench) -> Table:
    table = Table(
        "Exact optima and bounds beside QMetro++",
        "One run each. The correlated bound is in blocks of three, on the paper's unsplit channel.",
        ("case", "peer value", "our value", "peer s", "our s", "times faster", "needed", "target"),
    )
    for case in bench.choose(cases.EXACT_ROWS, lambda case: case.call == "exact parallel"):
        ours, peer, needed = bench.ours(case), bench.peer(case), cases.EXACT_ROWS[case]
        ratio, at_least = bench.speed_up(ours, peer)
        table.add(
            case,
            number(peer.median("value"), 7),
            number(ours.median("value"), 7),
            at_least + number(peer.timed_out_after or bench.seconds(peer)),
            number(bench.seconds(ours)),
            at_least + number(ratio),
            needed,
            verdict((ours,), ratio, time=ratio >= needed),
        )
    return table


def reach(bench: Bench) -> Table:
    table = Table(
        "How far exact optima and bounds reach",
        "A bound is computed for every number of uses up to n, unless the row gives their count.",
        ("case", "value", "seconds", "MB", "target"),
        "Targets: 2 GB and 60 s; for orders that are not fixed 1 s at n = 2 and 120 s at 3; for 60 n, 10 s.",
    )
    for case in bench.choose(cases.REACH_ROWS, lambda case: case.call == "parallel bound"):
        ours = bench.ours(case)
        seconds, peak = bench.seconds(ours), megabytes(ours)
        met = verdict((ours,), seconds, time=seconds <= cases.REACH_SECONDS.get(case, 60), memory=peak < 2000)
        table.add(case, number(ours.median("value"), 7), number(seconds), number(peak), met)
    return table


def long_rows(bench: Bench) -> Table:
    table = Table(
        "Longer and larger",
        'Medians over the seeds. "Best known" is the most that any program has attained, this one included: '
        "a floor, not an optimum.",
        ("case", "best known", "our QFI", "% of best", "≥ 99 %", "seconds", "MB", "target"),
        "Targets, for nine seeds of ten: 99 % of the best known, 120 s and 1 GB.",
    )
    for case in bench.choose(cases.LONG_ROWS, lambda c: c.n == 10 or (c.n == 100 and c.sizes == (2,))):
        best, ours = cases.LONG_ROWS[case], bench.ours(case, bench.long_seeds)
        value, peak = ours.median("value"), megabytes(ours)
        near_best, good = _reaching(ours, 0.99 * best)
        _, fast = _nine_in_ten(ours, (seconds <= 120 for seconds in ours.column(bench.clock)))
        table.add(
            case,
            f"{best:g}",
            number(value, 6),
            number(100 * value / best, 4),
            near_best,
            number(bench.seconds(ours)),
            number(peak),
            verdict((ours,), value, value=good, time=fast, memory=peak < 1000),
        )
    return table


def growth(bench: Bench) -> Table:
    sizes = (SHORT // 10, SHORT) if bench.quick else (SHORT, LONG)
    table = Table(
        f"Growth from n = {sizes[0]} to n = {sizes[1]}",
        "The two sweeps take turns in one process.",
        ("case", "what", f"n = {sizes[0]}", f"n = {sizes[1]}", "growth", "target"),
        "Targets: a sweep and the peak memory of the process grow at most 12 times, the whole call 20 times.",
    )
    for family in cases.FAMILIES:
        pair = [replace(family, n=n) for n in sizes]
        calls = [bench.ours(case, bench.long_seeds) for case in pair]
        sweeps = bench.ours(pair[1], measure="sweep")
        added = [megabytes(call) - call.median("bytes_before") / 1e6 for call in calls]
        for what, records, (short, long), limit in (
            ("a sweep, ms", [sweeps], [1e3 * sweeps.median(key) for key in ("short", "value")], 12),
            ("the call, s", calls, [bench.seconds(call) for call in calls], 20),
            ("peak memory, MB", calls, [megabytes(call) for call in calls], 12),
            ("of which the call added, MB", calls, added, None),
        ):
            ratio = long / short if short else math.nan
            check = {"memory" if "MB" in what else "time": limit is None or ratio <= limit}
            met = verdict(records, ratio, **check) if limit else ""
            table.add(_without_n(family), what, number(short), number(long), number(ratio), met)
    return table


def scaling(bench: Bench) -> Table:
    sizes = (3, 10, 30, SHORT) if bench.quick else (3, 10, 30, SHORT, LONG)
    table = Table(
        "Time against n",
        "Seconds for the whole call: the points of the plot.",
        ("case", "package", *(f"n = {n}" for n in sizes)),
    )
    for family in cases.FAMILIES:
        row = [replace(family, n=n) for n in sizes]
        name = _without_n(family)
        for_peer = [case for case in row if case.n == 3 or (case in cases.PEER_ROWS and not bench.quick)]
        ours = [bench.seconds(bench.ours(case, bench.long_seeds)) for case in row]
        peer = [bench.seconds(bench.peer(case)) if case in for_peer else math.nan for case in row]
        for package, seconds in (("qmetro-graph", ours), ("QMetro++", peer)):
            table.add(name, package, *map(number, seconds))
            table.curves[name, package] = list(zip(sizes, seconds, strict=True))
    return table


def shuffled(bench: Bench) -> Table:
    table = Table(
        "The same graph, shuffled and renamed",
        "Each seed shuffles anew, and the two graphs take turns in one process.",
        ("case", "QFI", "shuffled QFI", "seconds", "shuffled s", "time ratio", "target"),
        f"Targets: a median time within {SAME_SPEED} times the ready-made graph's, and at least 99.9 % of "
        "its median value.",
    )
    rows = [*cases.FAMILIES, Case("adaptive", cases.CORRELATED, 10, (2,)), replace(cases.FAMILIES[0], n=30)]
    for case in bench.choose(rows, lambda case: case in cases.FAMILIES):
        renamed = bench.ours(replace(case, variant="shuffled"), bench.seeds)
        pair = [replace(renamed, runs=renamed.column("ready-made")), renamed]
        values, seconds = [run.median("value") for run in pair], [bench.seconds(run) for run in pair]
        ratio = seconds[1] / seconds[0]
        met = verdict(pair, ratio, time=ratio <= SAME_SPEED, value=values[1] >= 0.999 * values[0])
        table.add(case, *(number(value, 5) for value in values), *map(number, seconds), number(ratio), met)
    return table


def constraints(bench: Bench) -> Table:
    table = Table(
        "Constrained controls",
        "Medians over the seeds.",
        ("case", "QFI", "seconds", "unconstrained s", "time ratio", "target"),
        "Target: at most 5 times the time of the unconstrained call.",
    )
    for case in bench.choose(cases.FAMILIES[::2], lambda case: case.call == "adaptive"):
        free = bench.ours(case, bench.seeds)
        for kind in ("unital", "unitary"):
            constrained = replace(case, variant=kind)
            ours = bench.ours(constrained, bench.seeds)
            seconds = bench.seconds(ours), bench.seconds(free)
            ratio = seconds[0] / seconds[1]
            met = verdict((ours, free), ratio, time=ratio <= 5)
            table.add(constrained, number(ours.median("value"), 5), *map(number, seconds), number(ratio), met)
    return table


def ranges(bench: Bench) -> Table:
    table = Table(
        "Shots, priors and classical memory",
        f"Whole calls for {cases.SHOTS} shots or a normal prior of width {cases.WIDTH}, and sweeps with "
        f"{cases.POINTS} points or hidden states. Each takes turns with its plain twin in one process.",
        ("case", "cost", "seconds", "time ratio", "memory ratio", "target"),
        "Targets: 5 times the plain call with shots, 60 s with a prior, and 1.5 plain sweeps for each point.",
    )
    for case in cases.RANGE_ROWS:
        ours = bench.ours(case, bench.seeds, "range")
        value, seconds, ratio = map(ours.median, ("value", "seconds", "ratio"))
        if case.variant in ("shots", "prior"):
            met = verdict((ours,), ratio, time=ratio <= 5 if case.variant == "shots" else seconds <= 60)
            table.add(case, number(value, 4), number(seconds), number(ratio), "", met)
        else:
            met = verdict(
                (ours,), ratio, time=ratio <= 1.5 * cases.POINTS, memory=value <= 1.5 * cases.POINTS
            )
            table.add(case, "", number(seconds), number(ratio), number(value), met)
    return table


SECTIONS: dict[str, Callable[[Bench], Table]] = {
    "warm-up": starting.first_call,
    "cores": starting.cores,
    "see-saw": see_saw,
    "optima": finding.optima,
    "exact": exact,
    "reach": reach,
    "long": long_rows,
    "growth": growth,
    "scaling": scaling,
    "shuffled": shuffled,
    "constraints": constraints,
    "ranges": ranges,
    "parameters": several.calls,
    "parameter-sweeps": several.sweeps,
    "pulses": pulses.calls,
    "levels": large.levels,
    "sweeps": large.sweeps,
    "auto": large.auto,
    "tnqmetro": large.tnqmetro,
    "no-slower": large.no_slower,
    "rate": large.rate,
}

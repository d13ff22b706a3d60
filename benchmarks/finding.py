"""The table of how often the default call finds the best value known."""

from .bench import Bench
from .cases import Case
from .problems import HELD_OUT, TUNING
from .table import Table, number, verdict


def optima(bench: Bench) -> Table:
    table = Table(
        "Finding the optimum",
        "The problems of benchmarks/problems.py. The search was not tuned on those that are held out. "
        '"Our runs" marks a best value that is only the most that we have reached. With a prior, the '
        "value is its variance less the mean squared error.",
        ("problem", "set", "best known", "source", "worst seed", "seeds at 99 %", "s", "target"),
        "Target: nine seeds of ten reach 99 % of the best.",
    )
    for group, problems in (("tuning", TUNING), ("held out", HELD_OUT)):
        cases = [Case("problem", name, 1) for name in problems]
        for case in bench.choose(cases, lambda case: "Kerr" in case.channel):
            problem, ours = problems[case.channel], bench.ours(case, bench.seeds)
            values = ours.column("value")
            good, worst = sum(v >= 0.99 * problem.best for v in values), min(values, default=float("nan"))
            table.add(
                case,
                group,
                number(problem.best, 6),
                problem.source,
                number(worst, 6),
                f"{good}/{ours.seeds}" if ours.seeds else "–",
                number(bench.seconds(ours)),
                verdict((ours,), worst, value=10 * good >= 9 * ours.seeds),
            )
    return table

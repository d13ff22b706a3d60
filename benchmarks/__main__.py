"""Measure qmetro-graph against its speed targets, beside QMetro++, TNQMetro and its own first release.

Records are kept in OUT/results.json as they arrive, and a later run replaces only those that it measures
again. The tables, in OUT/tables.md, are made from all of them. The verdicts on the targets are printed.
"""

import argparse
import json
import shutil
import sys
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path

from . import cases, report
from .bench import Bench
from .peer import OTHERS, ROOT, peer_python
from .runner import Job, Record, cores, run, run_all
from .sections import SECTIONS
from .table import number

_PLOT, _PAGE = "time-against-n.png", ROOT / "docs" / "performance.md"


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1; got {text!r}")
    return int(text)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="only the small rows, with fewer seeds")
    add(
        "--sections",
        nargs="+",
        choices=SECTIONS,
        default=list(SECTIONS),
        help="what to measure (default: all)",
    )
    add("--match", default="", help="measure only the jobs whose name, as --list shows it, has this text")
    add(
        "--side",
        choices=("both", "ours", *OTHERS, "none"),
        default="both",
        help="peer is QMetro++, and both is every side; none only remakes the tables",
    )
    add("--resume", action="store_true", help="skip the jobs that already have an answer for every seed")
    add("--list", action="store_true", help="name the jobs, and run none")
    add("--seeds", type=_positive, help="for the short rows (default: 10, or 3 if quick)")
    add("--long-seeds", type=_positive, default=1, help="for the long and the large rows (default: 1)")
    add("--jobs", type=int, default=1, choices=range(1, len(cores()) + 1), help="rows at once, a core each")
    add("--timeout", type=_positive, default=300, help="seconds for one of our calls (default: 300)")
    add("--peer-timeout", type=_positive, default=600, help="seconds for one of the peer's (default: 600)")
    add("--clock", choices=("wall", "cpu"), default="wall", help="which of the two recorded times to show")
    add("--out", type=Path, help="default: benchmarks/results/full, or benchmarks/results/quick")
    add("--publish", action="store_true", help=f"also put the sections' figures into docs/{_PAGE.name}")
    options = parser.parse_args()
    if options.publish and options.quick:
        parser.error("--publish needs whole tables, which --quick does not make")
    return options


def _asked(bench: Bench, sections: Iterable[str]) -> dict[str, Job]:
    asking = replace(bench, asked={})
    for name in sections:
        SECTIONS[name](asking)
    return asking.asked


def _jobs(bench: Bench, options: argparse.Namespace) -> list[Job]:
    every = _asked(bench, SECTIONS)  # a job that two tables share runs as many seeds as either needs

    def done(job: Job) -> bool:
        return options.resume and len(bench.records.get(job.key, Record()).runs) >= job.seeds

    jobs = [every[key] for key in _asked(bench, options.sections)]
    return [
        job
        for job in jobs
        if options.side in ("both", job.side) and options.match in job.key and not done(job)
    ]


def _measure(jobs: list[Job], bench: Bench, at_once: int, store: Path) -> None:
    for side in {job.side for job in jobs} & OTHERS.keys():
        peer_python(side)
    for side in {job.side for job in jobs if job.case.call in cases.SEE_SAWS} & {"ours", "released"}:
        print(f"Filling Numba's cache: {side}", file=sys.stderr)
        run(Job(cases.FAMILIES[0], side, "fill"), cores()[0])
    left = {job.key for job in jobs}

    def keep(job: Job, record: Record) -> None:
        bench.records[job.key] = record
        draft = store.with_suffix(".part")
        records = {key: asdict(record) for key, record in bench.records.items()}
        draft.write_text(json.dumps({"machine": report.machine(), "records": records}, indent=1))
        draft.replace(store)
        left.remove(job.key)
        found = [
            f"{name} {number(record.median(name), 5)}" for name in ("value", "wall") if _has(record, name)
        ]
        outcome = ", ".join(filter(None, [*found, record.error]))
        print(f"[{len(jobs) - len(left)}/{len(jobs)}] {job.key}: {outcome}", file=sys.stderr, flush=True)

    try:
        run_all(jobs, at_once, keep)
    except KeyboardInterrupt:
        print("Interrupted; --resume runs the rest.", file=sys.stderr)


def _has(record: Record, name: str) -> bool:
    return bool(record.runs) and record.runs[0].get(name) is not None


def main() -> None:
    options = _arguments()
    out = options.out or ROOT / "benchmarks" / "results" / ("quick" if options.quick else "full")
    store = out / "results.json"
    saved = json.loads(store.read_text()) if store.exists() else {"machine": report.machine(), "records": {}}
    bench = Bench(
        options.quick,
        options.seeds or (3 if options.quick else 10),
        options.long_seeds,
        options.timeout,
        options.peer_timeout,
        options.clock,
        {key: Record(**record) for key, record in saved["records"].items()},
    )
    jobs = _jobs(bench, options)
    if options.list:
        print(*(f"{job.key} (seeds: {job.seeds})" for job in jobs), sep="\n")
        return
    if jobs and saved["machine"] != report.machine():
        sys.exit(f"{store} was measured on {saved['machine']}. Remove it, or choose another --out.")
    out.mkdir(parents=True, exist_ok=True)
    _measure(jobs, bench, options.jobs, store)

    tables = {name: section(bench) for name, section in SECTIONS.items()}
    used = {key: record for key, record in bench.records.items() if key in bench.asked}
    (out / "tables.md").write_text(
        report.markdown([*tables.values()], saved["machine"], bench.clock), "utf-8"
    )
    chosen = [tables[name] for name in options.sections]
    print(report.verdicts(chosen, used, bench.clock))
    report.plot(tables["scaling"], out / _PLOT)
    print(f"Records, tables and plot are in {out}", file=sys.stderr)
    if options.publish:
        if missing := [key for key in _asked(bench, options.sections) if key not in bench.records]:
            sys.exit(f"Nothing is published: {len(missing)} jobs have no record. Run them with --resume.")
        _PAGE.write_text(report.published(_PAGE.read_text("utf-8"), chosen), "utf-8")
        if "scaling" in options.sections:
            shutil.copy(out / _PLOT, _PAGE.parent / "img" / _PLOT)


if __name__ == "__main__":
    main()

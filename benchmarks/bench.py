"""What the tables are made from.

A section asks its `Bench` for the records that it needs and makes a table of them. Made once from no
records, the tables therefore list the jobs to run.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from .cases import Case
from .runner import Job, Record

SAME_SPEED = 1.25  # times that differ by less than this factor count as equal


@dataclass
class Bench:
    """The settings of a run, the records so far, and the jobs that the tables have asked for."""

    quick: bool
    seeds: int
    long_seeds: int
    timeout: float
    peer_timeout: float
    clock: str = "wall"
    records: dict[str, Record] = field(default_factory=dict)
    asked: dict[str, Job] = field(default_factory=dict)

    def get(self, job: Job) -> Record:
        if job.key not in self.asked or job.seeds > self.asked[job.key].seeds:
            self.asked[job.key] = job
        return self.records.get(job.key, Record())

    def ours(self, case: Case, seeds: int = 1, measure: str = "call") -> Record:
        return self.get(Job(case, "ours", measure, seeds, self.timeout))

    def peer(self, case: Case) -> Record:
        return self.get(Job(case, "peer", timeout=self.peer_timeout))

    def seconds(self, record: Record) -> float:
        return record.median(self.clock)

    def speed_up(self, ours: Record, peer: Record) -> tuple[float, str]:
        """The ratio of times, and "> " if the peer timed out so that it is a lower bound."""
        if peer.timed_out_after:
            return peer.timed_out_after / self.seconds(ours), "> "
        return self.seconds(peer) / self.seconds(ours), ""

    def choose(self, rows: Iterable[Case], quick: Callable[[Case], bool]) -> list[Case]:
        return [case for case in rows if not self.quick or quick(case)]


def megabytes(record: Record) -> float:
    return max(record.column("bytes_peak"), default=math.nan) / 1e6

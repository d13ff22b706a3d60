"""Decide for each of a machine's lists whether it runs alone or in lanes."""

import time
from dataclasses import dataclass, field

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler import instructions as ins

from . import layout as at
from .executor import execute
from .lanes import Lane, execute_lane, execute_timed, layouts_for, shared_out, typical
from .layout import Layout, Places
from .strands import strands_of
from .team import Team
from .tuning import TUNING as T


@dataclass
class _Record:
    """The seconds of a list: in all, and in one run alone. Its plans are by size, and empty if of no use."""

    spent: float = 0.0
    alone: float = 0.0
    times: Array | None = None
    plans: dict[int, list[Lane]] = field(default_factory=dict)


class Sharing:
    """Runs lists on a layout. The first one of `layouts` is the caller's; its memory moves as lanes join."""

    def __init__(self, layout: Layout, places: Places) -> None:
        self.layouts, self._places = [layout], places
        self._records: dict[int, _Record] = {}

    def _plan(self, code: Array, times: Array, size: int) -> list[Lane]:
        layout, places = self.layouts[0], self._places
        # A chain's updates follow each other, so there the lanes had better make one environment together.
        updated = layout.variables[code[code[:, ins.CODE] == ins.UPDATE, ins.SITE], at.TRAITS]
        private = places.scratch if (updated & at.CHAIN).any() else places.environments
        strands = strands_of(code, layout, places, private)
        lanes, expected = shared_out(code, places, strands, private, times, size)
        if expected * 1e-9 + T.lane_call > T.lane_share * times.sum() * 1e-9:
            return []
        if size > len(self.layouts):
            self.layouts[:] = layouts_for(layout, places, size)
        return lanes

    def execute(self, team: Team | None, code: Array, x: Array, slopes: Array) -> float:
        """As `executor.execute`. A plan is made once the list has run for longer than that would take."""
        if team is None:
            return execute(code, self.layouts[0], x, slopes)
        record = self._records.get(id(code)) or self._records.setdefault(id(code), _Record())
        planning = T.lane_planning[0] + T.lane_planning[1] * len(code)
        is_due = record.alone > 2 * T.lane_call and record.spent >= planning
        size = team.gather() if is_due else 1
        if size > 1:
            if record.times is None:
                times = np.empty(len(code))
                value = execute_timed(code, self.layouts[0], x, slopes, times)
                record.times = typical(times, code, self.layouts[0])
                return value
            if size not in record.plans:
                record.plans[size] = self._plan(code, record.times, size)
        if lanes := record.plans.get(size):
            began = time.perf_counter()
            shares = [(lane, layout, x, slopes) for lane, layout in zip(lanes, self.layouts, strict=False)]
            value = team.run(execute_lane, shares)
            team.ledger.account(record.alone - (time.perf_counter() - began))
            return value
        began = time.thread_time()  # which does not count the turns of other programs
        value = execute(code, self.layouts[0], x, slopes)
        taken = time.thread_time() - began
        record.spent, record.alone = record.spent + taken, (taken + (record.alone or taken)) / 2
        return value

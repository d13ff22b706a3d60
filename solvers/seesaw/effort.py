"""How much work a search does, counted from the program, so that a seed gives one result under any load."""

import math
from collections import Counter
from collections.abc import Sequence

from qmetro_graph.compiler.cells import Run
from qmetro_graph.compiler.drives import Drive
from qmetro_graph.compiler.exponential import PRODUCTS
from qmetro_graph.compiler.instructions import Factors
from qmetro_graph.compiler.network import Role, Shape
from qmetro_graph.compiler.routine import Routine

from .binding import update_of
from .state import Cells
from .tuning import TUNING as T
from .tuning import Round
from .turning import slices_of


def _update_work(shape: Shape, factors: Factors | None) -> float:
    side, (steps, is_exact), product = math.prod(shape.dims), update_of(shape), T.sweep_work[2]
    if shape.role.has_angles:
        return 0.0
    if factors is not None:
        width = factors.inner * (factors.rows + factors.columns) + 4 * shape.d_in * shape.role.is_control
        return T.control_work[0] + 4 * product * steps * side * shape.rank * width
    if shape.role.is_control:
        call, plain, ranked = T.control_work
        return call + side**2 * (plain + ranked * shape.rank)
    if shape.role == Role.SCORE:
        return T.score_work * side
    if shape.role.is_searched and not is_exact:
        return T.control_work[0] + side**2 * (T.control_work[1] + 4 * product * steps * shape.rank)
    if shape.role == Role.MPO:
        return T.mpo_work[0] + T.mpo_work[1] * shape.unknowns**2 + T.mpo_work[2] * shape.unknowns**3
    call, square, cube = T.eigen_work
    whole = T.sld_work[1] if shape.role == Role.SLD and side > T.sld_work[0] else 0.0
    return call + square * side**2 + (cube + whole) * side**3


def _angle_work(routine: Routine) -> float:
    """That of one gradient's exponentials."""
    (work, each, cube), edges = T.angle_work, slices_of(routine)
    for site in routine.network.sites:
        if isinstance(site.dial, Drive):
            layers, points, _, side, _ = site.dial.terms.shape
            products = 3 * PRODUCTS * (2 * layers - 1) * points * (len(edges[site.dial]) - 1)
            work += products * (each + cube * side**3)
        elif site.dial:
            work += T.gate_products * (each + cube * site.shape.d_in**3)
    return work


class Effort:
    """The sizes of the search on one network.

    Attributes:
        sweep: The work of one sweep.
        rungs: The ladder from a short network up to the user's.
        is_rough: Whether to expect many optima, as controls and fixed POVMs make them.
        tolerance: The default share of F under which a round's gain ends the search.
    """

    def __init__(self, routine: Routine, runs: Sequence[Run] | None = None, is_hasty: bool = False) -> None:
        self._routine, network = routine, routine.network
        messages = routine.messages
        shapes = Counter((network.sites[i].shape, messages.factors.get(i)) for i in messages.leaves)
        self._dials = dials = sum(site.dial is not None for site in network.sites)
        self.controls = dials + sum(count for (shape, _), count in shapes.items() if shape.role.is_control)
        self._runs = runs = routine.runs if runs is None else runs
        self.is_rough = self.controls > 0 or network.has_povm
        self.has_chains = bool(network.chains)
        (products, instructions), (call, instruction, product) = routine.sweep_cost, T.sweep_work
        updates = sum(count * _update_work(*own) for own, count in shapes.items())
        self.sweep = call + instruction * instructions + product * products + updates
        self.has_moments = network.is_joint and bool(network.mpos)
        self.sweep *= T.moments_work if self.has_moments else 1
        climbed = [len(own) for own in network.chains if self.has_moments or network.sites[own[0]].budget]
        self.growth_shake = T.growth_shake / math.sqrt(max(climbed)) if climbed else 0.0
        if dials:  # quasi-Newton steps stand in for the sweep
            self.sweep = T.climbs_per_sweep * (self.sweep + _angle_work(routine))
        self._longest = max((run.cells for run in runs), default=0)
        self.is_long = self._longest > T.long
        lengths = [self._longest]
        while lengths[-1] > T.least_rise * T.first_rung:
            rise = T.hasty_rise if is_hasty else T.far_rise if lengths[-1] > T.out_of_reach else T.rise
            lengths.append(max(T.first_rung, round(lengths[-1] / rise)))
        self.rungs = [tuple(min(run.cells, length) for run in runs) for length in reversed(lengths)]
        (least, most), (uses, power) = T.tolerances, T.chain_slack if self.has_chains else T.dense_slack
        most = most if self.has_chains else min(most, network.signals * T.slack_per_use)
        self.tolerance = max(least, min(least * (network.signals / uses) ** power, most))

    def starts(self, spread: float) -> int:
        """The size of a race whose starts disagree, so far by this share of the best one's value."""
        network, runs = self._routine.network, self._runs
        removed = sum((run.cells - kept) * run.period for run, kept in zip(runs, self.rungs[0], strict=True))
        first = self.sweep * (1 - removed / len(network.sites))
        each = T.start_sweeps * first
        if len(self.rungs) == 1 and not self.has_chains:
            count, work = T.fewest_lone_starts
            affordable = max(T.lone_race_work / each, min(count, work / each))
        else:
            affordable = max(T.race_work, T.long_race_sweeps * (self.sweep - first) * self.is_long) / each
        affordable = max(affordable, T.angle_race_work / each * (self._dials > 0))
        if self.is_rough:
            count, work = T.fewest_rough_starts
            most = max(T.rough_race_work / each, min(count, work / each))
            affordable = max(affordable, min(spread / T.start_spacing[self.has_chains], most))
        factor, power = T.hills_per_control
        hills = T.base_hills + factor * self.controls**power + self._longest // T.cells_per_hill
        hills += T.mixed_hills * (self.has_chains and self.controls > 0)
        return int(min(T.most_starts, math.inf if network.has_povm else hills, affordable))

    @property
    def tied_starts(self) -> int:
        """On the full network. A tied control that is best there need not be so on any shorter one."""
        most, work = T.last_line_starts
        return int(min(most, max(T.line_starts, work / (T.line_sweeps * self.sweep))))

    def affords_passes(self, count: int, rounds: int) -> bool:
        """Whether to search so many times over, if each finish has these rounds.

        That pays where a race is a poor guide: to a ladder's last rung, or to the end of a chain's climb.
        """
        work = count * (T.pass_sweeps * self.sweep + self.round_length(rounds)[1])
        is_uncertain = self.is_rough and (len(self.rungs) > 1 or self.has_chains)
        return is_uncertain and count <= T.most_passes and work <= T.pass_work

    def takes_fresh_starts(self, cells: Cells) -> bool:
        return self.controls > 0 and max(cells) <= T.out_of_reach

    def width(self, cells: Cells) -> int:
        """How many protocols are kept on a rung."""
        if max(cells, default=0) > T.out_of_reach or len(self.rungs) == 1:
            return 1
        return T.widths[self.is_long + (max(cells) > T.long)]

    @property
    def round_mix(self) -> Round:
        if not self.has_chains:
            return T.dense_round
        return T.mixed_round if self.controls else T.chain_round

    def round_length(self, done: int) -> tuple[int, float]:
        """The length of the finish's next round, and the work of all its rounds once that one is over."""
        length, spent = T.round_lengths[0], 0.0
        for _ in range(done):
            spent += (work := T.round_sweeps * length * self.sweep)
            if T.round_growth * work < T.round_work and length < T.round_lengths[1]:
                length = int(T.round_growth * length)
        return length, spent + T.round_sweeps * length * self.sweep

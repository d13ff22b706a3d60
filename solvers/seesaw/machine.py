"""A compiled network bound to memory, for one choice of ties and Kraus ranks."""

import math
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import TypeAlias

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler import instructions as ins
from qmetro_graph.compiler.network import Constant, Role
from qmetro_graph.compiler.realform import wire_operator
from qmetro_graph.compiler.routine import Routine, compile_network

from . import layout as at
from .binding import lay_out, members_of
from .executor import execute
from .layout import Layout
from .limit import limits_of
from .loading import load_kernels
from .objective import Objective
from .outlets import Outlets, Output
from .ports import read_output
from .quasinewton import retract_all
from .sharing import Sharing
from .team import Team
from .tuning import TUNING as T
from .turning import Turning

_TRUST = 2e-9  # the most by which two roundings of a value may differ

Values: TypeAlias = dict[int, Array]
"""By site: an isometry W[input, output, Kraus index], an MPO site x[left, physical², right], or angles."""


class Machine:
    """Evaluates, differentiates and sweeps a vector `x` that holds all the variables of one network.

    `x` ends in the coordinates of any angles. The executor's own vector has the gates' isometries there.
    `has_ties` tells whether sweeps leave out some variable: a tied one, an angle, or a state with a limit
    beside controls or repeated cells. It `climbs` wherever quasi-Newton steps must stand in for sweeps.

    Args:
        routine: The compiled network.
        objective: What `value` returns, and the other methods raise.
        ties: A label for each site that is to share its variable, beyond the user's own ties.
        ranks: Kraus ranks above the usual one, by site.
    """

    def __init__(
        self,
        routine: Routine,
        objective: Objective,
        ties: Mapping[int, Hashable] | None = None,
        ranks: Mapping[int, int] | None = None,
    ) -> None:
        limited = [i for i, site in enumerate(routine.network.sites) if site.budget]
        ties = {i: tie for i, tie in (ties or {}).items() if not routine.network.sites[i].budget}
        self.members = members_of(routine, ties)
        if ranks:
            most = {i: max(ranks.get(j, 0) for j in sites) for sites in self.members for i in sites}
            routine = compile_network(routine.network.with_ranks(most))
        load_kernels(routine)
        self.routine, self.objective = routine, objective
        has_angles = any(site.dial for site in routine.network.sites)
        others = (site.shape.role for site in routine.network.sites if not site.budget)
        is_held = bool(limited and (routine.runs or any(role.is_control for role in others)))
        self.has_ties = has_angles or is_held or len(self.members) < len(routine.messages.leaves)
        self.climbs = self.has_ties or bool(limited or (routine.network.is_joint and routine.network.mpos))
        self._variable_of = np.zeros(len(routine.network.sites), np.int64)
        for v, sites in enumerate(self.members):
            self._variable_of[sites] = v
        layout, places = lay_out(routine, self.members)
        self._sharing, self._addresses = Sharing(layout, places), places.addresses
        self.team: Team | None = None
        network, schedules, rows = routine.network, routine.schedules, layout.variables
        self.size = self._common = int(rows[-1, at.STOP])
        self._unused, self._turning = np.zeros((2, self.size)), None
        if has_angles:
            starts = zip(self.members, rows[:, at.START].tolist(), strict=True)
            gates = {sites[0]: start for sites, start in starts if network.sites[sites[0]].dial}
            self._turning, self._own = Turning(routine, ties, gates, self._addresses), np.zeros(self.size)
            self._common = min(gates.values(), default=self.size)
            self.size = self._common + self._turning.size
        self.angles = self.size - self._common
        self._outlets = Outlets(routine, self._sharing.layouts, self._addresses, self._variable_of)
        self._rise = self._bind(schedules.rise, once=True)
        self._fall = self._bind(schedules.fall, once=True)
        self._prime = (
            self._bind(schedules.prime, once=True) if network.mpos and not network.is_joint else self._rise
        )
        self._sweep = self._bind(schedules.sweep, once=False)
        spans = rows[self._variable_of[limited], at.START : at.STOP + 1].tolist()
        self._limits = limits_of(network, {i: slice(*span) for i, span in zip(limited, spans, strict=True)})
        if limited:
            self._sweep = self._sweep_but(np.isin(self._sweep[:, ins.SITE], self._variable_of[limited]))
        self._prelude = self._bind(routine.messages.prelude, once=False)
        self._noise = -1.0
        self.set_noise(0.0)

    def _bind(self, code: Array, *, once: bool) -> Array:
        """Turn buffers into addresses and sites into variables; `once` visits a tied one only once."""
        code = code.copy()
        code[:, ins.TARGET : ins.B + 1] = self._addresses[code[:, ins.TARGET : ins.B + 1]]
        code[:, ins.SITE : ins.NEIGHBOUR + 1] = self._variable_of[code[:, ins.SITE : ins.NEIGHBOUR + 1]]
        if not once or not self.has_ties:
            return code
        kept = np.ones(len(code), bool)
        for kind, order in ((ins.FORM, 1), (ins.DIFFERENTIATE, -1)):  # the first, and the last
            lines = np.flatnonzero(code[:, ins.CODE] == kind)[::order]
            kept[lines] = False
            kept[lines[np.unique(code[lines, ins.SITE], return_index=True)[1]]] = True
        return code[kept]

    @property
    def layout(self) -> Layout:
        return self._sharing.layouts[0]

    @property
    def multiplications(self) -> int:
        """In the matrix products and factorisations of all the calls so far."""
        return sum(int(layout.tally[0]) for layout in self._sharing.layouts)

    def load(self, others: Mapping[Constant, Constant], noise: float = 0.0) -> None:
        """Write the fixed tensors, with others of the same shape in the place of some."""
        for (constant, form), buffers in self.routine.messages.constants.items():
            for buffer, tensor in zip(
                buffers, others.get(constant, constant).layers(noise, form), strict=True
            ):
                self.layout.memory[self._addresses[buffer] :][: tensor.size] = tensor.ravel()
        execute(self._prelude, self.layout, self._unused[0], self._unused)

    def set_noise(self, noise: float) -> None:
        """Follow every fused θ-dependent map by depolarisation of this strength."""
        self._outlets.hint = None
        for limit in self._limits:
            limit.is_pressed = False
        if noise != self._noise:
            self._noise = noise
            self.load({}, noise)

    def clear(self) -> None:
        """Forget whatever an interrupted call left half done."""
        self.layout.memory.fill(0.0)
        self._noise = -1.0
        if self._turning:
            self._turning.forget()

    def _views(self, x: Array) -> list[tuple[list[int], Array]]:
        views = []
        for sites, row in zip(self.members, self.layout.variables.tolist(), strict=True):
            share, (a, b, c) = x[: self._common][row[at.START] : row[at.STOP]], row[at.FIRST : at.THIRD + 1]
            if row[at.TRAITS] & at.ISOMETRY:
                views.append((sites, share.view(np.complex128).reshape(a, b, c)))
            elif share.size:
                views.append((sites, share.reshape(a, b * b, c)))
        return views

    def pack(self, values: Values) -> Array:
        """The vector of these values, put on their constraints. Tied sites take their middle one's."""
        x = np.zeros(self.size)
        for sites, view in self._views(x):
            value = values[sites[len(sites) // 2]]
            view[:, :, : value.shape[2]] = value[:, :, : view.shape[2]]
        if self._turning:
            x[self._common :] = self._turning.pack(values)
        return x if self.retract(x) else np.full(self.size, np.nan)

    def unpack(self, x: Array) -> Values:
        angles = self._turning.unpack(x[self._common :]) if self._turning else {}
        return {i: view for sites, view in self._views(x.copy()) for i in sites} | angles

    def retract(self, x: Array) -> bool:
        return retract_all(self.team, self.layout.variables, x) and self._hold(x)

    def _hold(self, x: Array) -> bool:
        return all(limit.hold(x) for limit in self._limits)

    def _inner(self, x: Array, *, is_exact: bool = False) -> Array:
        """The executor's vector. Driven steps are followed as closely as a search needs, or exactly."""
        if self._turning is None:
            return x
        self._own[: self._common] = x[: self._common]
        self._turning.write(x[self._common :], self._own, self.layout.memory, is_exact)
        return self._own

    def _run(self, code: Array, x: Array, slopes: Array, seed: bool) -> float:
        """Run a list that ends at the outputs, and hand them to the objective."""
        mpos = self._sharing.execute(self.team, code, inner := self._inner(x), slopes)
        if self._turning:
            x[: self._common] = inner[: self._common]
        return self.objective.value(self._outlets, mpos, seed)

    def value(self, x: Array) -> float:
        """The objective, in the network's units."""
        return self._run(self._rise, x, self._unused, False)

    def trusted_value(self, x: Array) -> float:
        """`value`, or −inf if that is not finite or is spoilt by rounding.

        An MPO may be huge where the state has no weight, and F is then a difference of huge numbers. So F is
        computed again with each MPO site rescaled, which changes every rounding error but not F.
        """
        value = self.value(x)
        again = self.value(x * self._regauge) if self.routine.network.mpos else value
        allowed = _TRUST * abs(value) + 1e-14  # without a signal, F is nothing but rounding
        return value if math.isfinite(value) and abs(again - value) <= allowed else -math.inf

    @cached_property
    def _regauge(self) -> Array:
        """Factors for `x` whose product along each MPO is 1."""
        factors = np.ones(self.size)
        for chain in self.routine.network.mpos:
            rows = self.layout.variables[self._variable_of[list(chain)]].tolist()
            for first, second in zip(rows[::2], rows[1::2], strict=False):
                factors[first[at.START] : first[at.STOP]] *= 1.3
                factors[second[at.START] : second[at.STOP]] /= 1.3
        return factors

    def differentiate(self, x: Array) -> tuple[float, Array]:
        """`value`, and two rows: its gradient along the constraints, and an estimate of its curvature.

        It first puts `x` within any limits on a mean.
        """
        if self._limits and not self._hold(x):
            return -math.inf, np.zeros((2, self.size))
        slopes = np.empty_like(self._unused)
        value = self._run(self._rise, x, slopes, True)
        self._sharing.execute(self.team, self._fall, self._own if self._turning else x, slopes)
        if self._turning:
            slopes = np.hstack([slopes[:, : self._common], self._turning.pull(slopes, self.layout.memory)])
        for limit in self._limits:
            limit.project(x, slopes)
        return value, slopes

    def sweep(self, x: Array) -> float:
        """Update every untied variable in turn, in place, and return the new value."""
        return self._improve(self._sweep, x)

    def _improve(self, code: Array, x: Array) -> float:
        """A cost of several parameters is not linear in the seed's terms, so a sweep may overshoot."""
        before = self._run(self._prime, x, self._unused, True)
        if not self.routine.network.is_joint:
            return self._run(code, x, self._unused, False)
        start = x.copy()
        value = self._run(code, x, self._unused, False)
        way = x - start
        for share in T.shortened_sweeps:
            if value > before:
                return value
            x[:] = start + share * way
            value = self.value(x) if self.retract(x) else math.nan
        return value

    def _sweep_but(self, lines: Array) -> Array:
        """The sweep, in which an update on one of these lines only clears its environment."""
        code = self._sweep.copy()
        code[lines & (code[:, ins.CODE] == ins.UPDATE), ins.CODE] = ins.DIFFERENTIATE
        return code

    @cached_property
    def _fit(self) -> Array:
        return self._sweep_but(self.layout.variables[self._sweep[:, ins.SITE], at.TRAITS] & at.ISOMETRY != 0)

    def fit(self, x: Array) -> float:
        """Update the MPO sites alone, in place, and return the new value."""
        return self._improve(self._fit, x)

    def outputs(self, x: Array) -> list[Output | float]:
        """For each root, the output at a dense measurement, or the pre-QFI of an MPO."""
        network, found = self.routine.network, list[Output | float]()
        ends = 1 + np.flatnonzero(self._rise[:, ins.CODE] == ins.DIFFERENTIATE)
        x = self._inner(x, is_exact=True)
        mpos = iter([execute(part, self.layout, x, self._unused) for part in np.split(self._rise, ends)])
        if network.is_joint:
            return [outlet.read() for outlet in self._outlets.each]
        for root in network.roots:
            if (role := network.sites[root].shape.role).is_solved:
                forms = read_output(self.layout, self._variable_of[root])
                rho, drho = (form[0] if role == Role.SCORE else wire_operator(form, 0, 1) for form in forms)
                found.append(Output(rho, drho))
            else:
                found.append(next(mpos))
        return found

"""The least cost of a sequence of uses: under a prior, without one, or of several parameters."""

import math
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.channel_forms import Form
from qmetro_graph._model.prior import Prior
from qmetro_graph._model.threads import one_blas_thread
from qmetro_graph._model.weight import ATTAINED_BY, unseen
from qmetro_graph.solvers.exact import costs
from qmetro_graph.solvers.exact.averaged import Averaged, averaged
from qmetro_graph.solvers.exact.chain import Step, build_chain
from qmetro_graph.solvers.exact.driver import AGREEMENT, Optimum, optimum, planned
from qmetro_graph.solvers.exact.levels import PhaseLevels, phase_levels
from qmetro_graph.solvers.exact.several import joint_optimum
from qmetro_graph.solvers.quadrature import frequency_of
from qmetro_graph.solvers.rules import Rule, checked_rules

from .uses import Uses

# As shares of the prior's variance.
_GOOD_RULE = 1e-8
_ROUNDING = 1e-11
_LEFT_OUT = 2e-13  # the weight beyond the last panels of a `Prior`


class _Problem(NamedTuple):
    """The uses averaged by one rule; they act on `levels`, if there are any."""

    average: Averaged
    offsets: Array
    weights: Array
    levels: PhaseLevels | None


def least_joint_cost(
    uses: Uses, parallel: bool, weight: Array, cost: str, method: str, solver: str | None
) -> tuple[Optimum, str]:
    """A proven `lower` and an attained `upper` cost of several parameters, and what that cost means."""
    layers = [uses.along(name).steps() for name in uses.parameters]
    found, fisher = joint_optimum(layers, parallel, weight, cost, method, solver)
    note = f"{cost} cost of {', '.join(uses.parameters)}: {ATTAINED_BY[cost]}"
    blind = unseen(fisher, uses.parameters)
    return found, note + f"; no protocol sees {blind}" * bool(blind)


def least_cost(uses: Uses, parallel: bool, prior: Prior | None, method: str, solver: str | None) -> Optimum:
    """A proven `lower` and an attained `upper` mean squared error, with the protocol that attains it."""
    if prior is None:
        found = optimum(uses.steps(), parallel, method, solver)
        lower, upper = (1 / qfi if qfi else math.inf for qfi in (found.upper, found.lower))
        return replace(found, lower=lower, upper=upper)

    with one_blas_thread():
        averaging = _Averaging(uses, parallel or len(uses.channels) == 1, prior, method, solver)
        (steps, error), offsets, weights, levels = averaging.best()
    found = optimum(steps, parallel, method, averaging.solver_for(steps))
    teeth = found.teeth if levels is None else (levels.ket(found.teeth[0]),)

    # Tails that the rule leaves out can only add to the cost, and no more than ∫ (|x| + reach)² over them.
    moment, reach = float(weights @ offsets**2), float(np.abs(offsets).max())
    outside = max(1 - weights.sum(), 0.0) + _LEFT_OUT * (prior.edges is not None)
    tails = (math.sqrt(max(1 - moment, 0.0)) + reach * math.sqrt(outside)) ** 2
    error += _ROUNDING + _misfit(prior)
    error += max(float(weights.sum()) - 1, 0.0) * (2 * reach) ** 2  # at a pole, a rule may be too heavy
    error += 0.0 if levels is None else 2 * levels.error * (1 + reach) ** 2
    lower = max(moment - found.upper - error, 0.0)
    upper = min(moment - found.lower + error + tails, max(moment, 1.0))
    converged = upper - lower <= AGREEMENT
    return Optimum(lower * prior.variance, upper * prior.variance, converged, teeth, found.method)


def _misfit(prior: Prior) -> float:
    """What the panels' weights get wrong, as at a pole of the density, going by the mean and the variance."""
    offsets = (prior.deltas - prior.mean) / prior.width
    return float(2 * abs(np.vdot(prior.weights, offsets)) + abs(np.vdot(prior.weights, offsets**2) - 1))


def _held_at(channel: Channel, delta: float) -> Channel:
    """The channel at δ, without the derivative that an average does not need."""
    value = channel._value_at(delta)
    return Channel._of(Form(value, np.zeros_like(value)), channel.dims, channel.env_dim, exact=True)


def _stacked(operators: list[Array]) -> Array:
    """The Kraus operators of one use at each point, with zeros where a point has fewer."""
    stack = np.zeros((len(operators), *max(kraus.shape for kraus in operators)), complex)
    for place, kraus in zip(stack, operators, strict=True):
        place[: len(kraus)] = kraus
    return stack


class _Averaging:
    def __init__(self, uses: Uses, parallel: bool, prior: Prior, method: str, solver: str | None) -> None:
        self.uses, self.parallel, self.prior, self.method, self.solver = uses, parallel, prior, method, solver
        self.counts = Counter(uses.channels)

    def best(self) -> _Problem:
        """The average by the first rule that its check bears out, or else by the best one."""
        typical = self._steps_at(self.prior.span(0.25)[0])
        if not self.parallel or phase_levels([step.kraus[None] for step in typical]) is None:
            # One δ needs less than all together, and tells much sooner that they will not fit.
            build_chain(typical, partial(self._watch, typical))
        frequency = sum(
            count * frequency_of(partial(self._choi_at, ch), self.prior) for ch, count in self.counts.items()
        )
        tried = []
        for rule, check in checked_rules(self.prior, frequency, self._shape):
            tried.append(self._by(rule, check))
            if tried[-1].average.error <= _GOOD_RULE:
                break
        return min(tried, key=lambda problem: problem.average.error)

    def _by(self, rule: Rule, check: Rule) -> _Problem:
        deltas, weights = map(np.concatenate, zip(rule, check, strict=True))
        offsets, count = (deltas - self.prior.mean) / self.prior.width, len(rule[0])
        first = self._steps_at(deltas[0])
        costs.require(160 * len(deltas) * sum(step.kraus.size for step in first), len(first))
        kraus = [[step.kraus for step in self._steps_at(delta)] for delta in deltas]
        uses = [_stacked(list(use)) for use in zip(*kraus, strict=True)]
        levels = phase_levels(uses) if self.parallel else None
        uses = uses if levels is None else [levels.as_use()]
        shapes = [Step(use[0], use[0]) for use in uses]
        average = averaged(uses, offsets, weights, count, lambda bonds: self._watch(shapes, bonds, bonds))
        return _Problem(average, offsets[:count], weights[:count], levels)

    def _watch(self, steps: list[Step], ranks: list[int], bonds: list[int]) -> None:
        planned(steps, self.parallel, self.method, self.solver, ranks, bonds)

    def solver_for(self, steps: list[Step]) -> str | None:
        """The cvxpy solver, if any, that suits the true size of the average."""
        sizes = [*(step.kraus.shape[3] for step in steps), len(steps[-1].kraus)]
        return planned(steps, self.parallel, self.method, self.solver, sizes, sizes)[1]

    def _steps_at(self, delta: float) -> list[Step]:
        held = {channel: _held_at(channel, float(delta)) for channel in self.counts}
        return Uses(tuple(held[channel] for channel in self.uses.channels), self.uses.env_state).steps()

    def _choi_at(self, channel: Channel, delta: float) -> Array:
        return _held_at(channel, float(delta)).choi

    def _shape(self, delta: float) -> Array:
        return np.concatenate([self._choi_at(channel, delta).ravel() for channel in self.counts])

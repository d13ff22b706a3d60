"""From the arguments of `qmetro_graph.exact` to a solver, and from what it found to a result."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from qmetro_graph._engine.uses import Uses, read_channels, read_uses, require_one_parameter, unordered_steps
from qmetro_graph._language.mean import dims_for, operator_and_limit, read_mean
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.mean import pressing
from qmetro_graph._model.prior import as_prior
from qmetro_graph._model.weight import COSTS, read_cost, read_weight, require_no_weight

from .exact_result import ExactCost, ExactResult, UnorderedResult

_CURE = "another method or solver"


def of_one_parameter(ch: Any, n: Any, where: str) -> tuple[list[Channel], int]:
    channels, rounds = read_channels(ch, n, where)
    require_one_parameter(channels, where)
    return channels, rounds


def qfi(uses: Uses, parallel: bool, method: str, solver: str | None) -> ExactResult:
    from qmetro_graph.solvers.exact.driver import optimum, optimum_in_sectors  # noqa: PLC0415  (much of SciPy)

    block = uses.one_large_block()
    found = block and optimum_in_sectors(block, method, solver)
    result = ExactResult._of(found or optimum(uses.steps(), parallel, method, solver), uses, parallel)
    result._warn_if_apart(_CURE)
    return result


def limited_qfi(uses: Uses, mean: Any, method: str, solver: str | None) -> ExactResult:
    from qmetro_graph._engine.limited import optimum_under  # noqa: PLC0415  (much of SciPy)

    mean = operator_and_limit(mean, "channel_qfi")
    dims = dims_for(mean, uses.channels[0]._system_dims[0], "channel_qfi")
    limit = read_mean(mean, dims, "channel_qfi")
    found = optimum_under(uses, limit, dims, method, solver)
    notice = pressing(limit, dims, [found.teeth[0].reshape(-1, math.prod(dims))])
    result = replace(ExactResult._of(found, uses, True), _notice=notice and f"; its state {notice}")
    result._warn_if_apart("another method")
    return result


def cost(
    ch: Any,
    n: Any,
    weight: Any,
    kind: Any,
    prior: Any,
    env_state: Any,
    env_control: Any,
    parallel: bool,
    method: str,
    solver: str | None,
) -> ExactCost:
    from qmetro_graph._engine.least_cost import least_cost, least_joint_cost  # noqa: PLC0415  (much of SciPy)

    where = "parallel_cost" if parallel else "adaptive_cost"
    channels, rounds = read_channels(ch, n, where)
    if prior is not None:
        require_one_parameter(channels, f"{where} with a prior")
        require_no_weight(weight, where)
        prior = as_prior(prior)
        for k, channel in enumerate(channels):
            channel._require_family(f"{where}: ch[{k}]" if len(channels) > 1 else where)
    uses = read_uses(channels, rounds, where, env_state, env_control)
    weight, kind = read_weight(weight, uses.parameters, where), read_cost(kind, COSTS, where)
    if len(weight) > 1:
        found, note = least_joint_cost(uses, parallel, weight, kind, method, solver)
    else:
        found, note = least_cost(uses, parallel, prior, method, solver), ""
        found = replace(found, lower=found.lower * weight.item(), upper=found.upper * weight.item())
    result = replace(ExactCost._of(found, uses, parallel), _note=note)
    result._warn_if_apart(_CURE if prior is None else f"{_CURE}, or a prior with shorter tails,")
    return result


def unordered_qfi(ch: Any, n: Any, kind: str, solver: str | None) -> UnorderedResult:
    from qmetro_graph.solvers.exact.unordered import process, unordered_optimum  # noqa: PLC0415  (much of SciPy)

    where = f"{kind}_qfi"
    channels, rounds = of_one_parameter(ch, n, where)
    steps = unordered_steps(channels, rounds, where, kind == "switch")
    found = unordered_optimum(steps, kind, solver)
    sides = found.lower, found.upper, bool(found.converged), found.method
    uses, (amplitude,) = Uses(tuple(channels) * rounds, None), found.teeth
    result = UnorderedResult(*sides, amplitude.shape[1], (), uses, partial(process, amplitude, steps))
    result._warn_if_apart("another solver")
    return result
